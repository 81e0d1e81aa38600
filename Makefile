PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
# Start-up is slow without byte code, which Python may be set not to write for itself.
COMPILE := $(BIN)/python -m compileall -q terrain_io pipelines flows

.PHONY: setup demo test lint bench

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(COMPILE)
	touch $@

demo: $(READY)
	$(BIN)/terrain demo demo --overwrite
	PREFECT_HOME="$(CURDIR)/demo/.prefect" $(BIN)/terrain build demo/recipe.toml --prefect
	$(BIN)/terrain verify demo/db
	$(BIN)/terrain convert demo/db demo/geotiff --to geotiff --overwrite
	$(BIN)/terrain view map demo/db/NM10 -o demo/map.png --overwrite
	@echo "Open demo/map.png and demo/db/report/terrain-build.html"

test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist worksteal -ra

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Choose with, for example: make bench BENCH="build --scale 1"
bench: $(READY)
	$(COMPILE)
	$(BIN)/python -m benchmarks $(BENCH)
