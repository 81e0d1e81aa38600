PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Start-up is slow without byte code, which Python may be set not to write for itself.
COMPILE := $(BIN)/python -m compileall -q terrain_io pipelines flows

.PHONY: setup demo test lint docs bench model

setup: $(READY)

$(INSTALLED): pyproject.toml constraints.txt
	@echo "Installing crc-terrain and its libraries into $(VENV): about 1.5 GB, once."
	@echo "This prints nothing for some three minutes."
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --editable ".[ocr]"
	@$(COMPILE)
	@touch $@

$(READY): $(INSTALLED)
	@echo "Installing the tools for tests and docs. This takes a minute or two, once."
	@$(INSTALL) --editable ".[dev]"
	@$(BIN)/python -m tests.scans.stand_in_models
	@touch $@

demo: $(INSTALLED)
	@echo "Fetching the optional models that read the margins of scanned maps: 31 MB from Hugging Face, once."
	@$(BIN)/terrain models || echo "The demo does not need them, and goes on. To try again later: $(BIN)/terrain models"
	$(BIN)/terrain demo demo --overwrite
	@echo "Building through Prefect, whose embedded server may take a minute to start."
	PREFECT_HOME="$(CURDIR)/demo/.prefect" $(BIN)/terrain build demo/recipe.toml --prefect
	$(BIN)/terrain verify demo/db
	$(BIN)/terrain convert demo/db demo/geotiff --to geotiff --overwrite
	$(BIN)/terrain view map demo/db/NM10 -o demo/map.png --overwrite
	$(BIN)/terrain view oblique demo/rasters/jacksboro.tif --azimuth 330 --exaggeration 2.5 -o demo/relief.png --overwrite
	@echo
	@echo "demo/relief.png                    the sample's finest real ground, in Tennessee: open this first"
	@echo "demo/map.png                       the data base round Vancouver, from a 2.4 km sample grid"
	@echo "demo/db/report/terrain-build.html  what was built"
	@echo "Next: source $(BIN)/activate, and follow docs/tutorial.md"

test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist worksteal -ra

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m docs.generate
	$(BIN)/mkdocs build

# Choose with, for example: make bench BENCH="build --scale 1"
bench: $(READY)
	$(COMPILE)
	$(BIN)/python -m benchmarks $(BENCH)

# Trains the scan networks anew, in about an hour and a half on two cores: see docs/reference/scan-networks.md.
# PyTorch is for this alone, so it has an environment of its own.
DATA ?= ../shared/data
model:
	$(PYTHON) -m venv build/venv
	build/venv/bin/python -m pip install --quiet --constraint constraints.txt --editable ".[training]"
	OMP_NUM_THREADS=1 build/venv/bin/python -m training $(DATA) $(MODEL)
