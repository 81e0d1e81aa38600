import os
import pkgutil
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer

from flows.cli import commands, main
from flows.cli.app import create_app
from pipelines.build import build
from pipelines.sources.kinds import KINDS
from terrain_io import FormatError
from tests.makers import data_files, write_dted, write_recipe

ROOT = Path(__file__).parents[1]
COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
HEAVY = {"matplotlib", "prefect", "rasterio", "scipy", "xarray", "distributed"}


def modules_loaded_by(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    command = [sys.executable, "-c", f"{script}from flows.cli import main; main()", *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example(terrain, name):
    outcome = terrain(name, "--help")
    assert outcome.code == 0
    assert re.search(rf"terrain {name}\s", outcome.out.partition("Example")[2])


def parameters_of(command):
    yield from command.params
    for subcommand in getattr(command, "commands", {}).values():
        yield from parameters_of(subcommand)


def test_each_option_is_explained_in_a_sentence_with_its_unit():
    units = {"M": "metres", "KM": "kilometres", "DEG": "degrees", "MHZ": "MHz", "DBW": "dBW"}
    for parameter in parameters_of(typer.main.get_command(create_app())):
        assert re.fullmatch(r"[A-Z].*\.( \[default: .*])?", parameter.help), parameter.name
        assert units.get(parameter.metavar, "") in parameter.help, parameter.name


def test_the_list_of_commands_cuts_no_summary_short(terrain, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = terrain("--help").out.partition("Commands:\n")[2].splitlines()
    assert len(lines) >= len(COMMANDS)
    assert [line for line in lines if line.endswith("...")] == []


def test_help_loads_nothing_heavy():
    assert modules_loaded_by("--help") & {*HEAVY, "numpy", "pydantic", "pyproj", "rich"} == set()


def test_a_build_from_dted_loads_neither_gdal_nor_prefect(tmp_path):
    recipe = write_recipe(tmp_path, write_dted(tmp_path, -76, 45))
    assert modules_loaded_by("build", recipe) & HEAVY == set()


@pytest.mark.parametrize("arguments", [["bild"], ["build"], ["build", "r.toml", "--workers", "0"]])
def test_bad_usage_exits_2(terrain, arguments):
    outcome = terrain(*arguments)
    assert (outcome.code, outcome.out) == (2, "")


def test_only_debug_shows_a_traceback(terrain, tmp_path):
    outcome = terrain("info", tmp_path / "no\x1b[31mwhere")
    assert outcome.code == 1
    assert outcome.err == f"error: {tmp_path}/no\\x1b[31mwhere: does not exist. Check the path.\n"
    with pytest.raises(FormatError):
        main(["info", str(tmp_path / "nowhere"), "--debug"])


def test_the_demo_uses_every_kind_and_replaces_nothing_unasked(terrain, sample, tmp_path):
    assert terrain("demo", tmp_path).code == 0
    shutil.copytree(sample / "db", tmp_path / "db")  # Its cache saves tracing the scan again.
    summary = build(tmp_path / "recipe.toml")
    assert {share.kind for share in summary.sources} == set(KINDS)
    assert all(share.heights or share.codes for share in summary.sources)
    assert summary.warnings == []
    (tmp_path / "recipe.toml").write_text("mine")
    assert "--overwrite" in terrain("demo", tmp_path).err
    assert (tmp_path / "recipe.toml").read_text() == "mine"


def test_the_wheel_holds_everything_and_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    packages = ("terrain_io", "pipelines", "flows")
    files = {
        p
        for name in packages
        for p in (ROOT / name).rglob("*")
        if p.is_file() and "__pycache__" not in p.parts
    }
    assert {p.relative_to(ROOT).as_posix() for p in files} <= set(zipfile.ZipFile(wheel).namelist())

    site, project = tmp_path / "site", tmp_path / "project"
    install = [
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        site,
        wheel,
    ]
    subprocess.run([sys.executable, "-m", *install], check=True)
    write_recipe(project, write_dted(project, -76, 45))
    for name in packages:
        (project / name).mkdir()
        (project / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    command = [site / "bin/terrain", "build", "recipe.toml"]
    subprocess.run(command, cwd=project, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert list(data_files(project / "db")) == ["NL18"]
