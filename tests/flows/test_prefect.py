import configparser
import io
import json
import logging
import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer
import yaml

from pipelines.recipe.reading import recipe_from
from tests.handscaled.sheets import write_sheets
from tests.makers import build_database, data_files, write_dted, write_recipe

ZONES = [f"OUTDATA, REPLICATE zone {zone}" for zone in (17, 18, 19)]
CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """What `session.py` saw, and its folder."""
    folder = tmp_path_factory.mktemp("session")
    for name in ("flows", "pipelines"):
        (folder / name).mkdir()
        (folder / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    for west in (-82, -76, -70):
        write_dted(folder / "dted", west, 45)
    write_sheets(folder / "sheets", "41H-13")
    sources = "dted", {"kind": "nsline", "path": "sheets"}
    build_database(folder, *sources, output="direct")
    recipe = write_recipe(folder, *sources)
    recipe.write_text(recipe.read_text() + "[gate]\nmax_lost_percent = 1\n")
    settings = {"PREFECT_HOME": str(folder / "prefect"), "PYTHONPATH": str(CONFIGS.parent)}
    outcome = subprocess.run(
        [sys.executable, "-P", "-m", "tests.flows.session"],
        cwd=folder,
        env={k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | settings,
        capture_output=True,
        text=True,
        start_new_session=True,  # It sends Ctrl-C to its own process group.
    )
    assert (outcome.returncode, outcome.stderr) == (0, "")
    return json.loads(outcome.stdout) | {"folder": folder}


def test_the_flows_on_a_new_embedded_server(session):
    """One test, so that parallel workers do not each start a server."""
    check_the_graph_and_the_bytes(session)
    check_retries(session)
    check_held_and_failed_runs(session)
    check_logs_and_notifications(session)


def check_the_graph_and_the_bytes(session):
    for label in ("build", "convert", "reindex", "verify", "flaky", "accepted"):
        assert (session[label]["exit"], session[label]["state"]) == (0, "Completed")
        assert session[label]["artifacts"]["markdown"]
    assert data_files(session["folder"] / "first") == data_files(session["folder"] / "direct")
    assert {name: task["after"] for name, task in session["build"]["tasks"].items()} == {
        "RASTER": [],
        "NSLINE": [],
        "CHECK": ["NSLINE"],
        "HANDOUT": ["CHECK"],
        "SORT": ["HANDOUT"],
        "NSGRID": ["SORT"],
        "SURFACE": ["NSGRID"],
        "PLAN": ["RASTER", "SURFACE"],
        **{zone: ["PLAN"] for zone in ZONES},
        "VERIFY": ZONES,
        "GATE": ["VERIFY"],
        "REPORT": ["GATE"],
        "PUBLISH": ["REPORT"],
    }
    artifacts = session["build"]["artifacts"]
    assert (artifacts["progress"], "3 written" in artifacts["markdown"]) == (100, True)
    assert artifacts["image"] in (session["folder"] / "first/report/terrain-build.html").read_text()


def check_retries(session):
    assert session["built"] == ["NL17", "NL18", "NL18", "NL18", "NL19"]
    assert [session["flaky"]["tasks"][zone]["tries"] for zone in ZONES] == [1, 3, 1]
    assert [session["convert"]["tasks"][n]["tries"] for n in ("DOWNLOAD", "UPLOAD")] == [2, 2]
    assert len(list((session["folder"] / "www/tiles").glob("*.tif"))) == 3


def check_held_and_failed_runs(session):
    held, bad = session["held"], session["bad"]
    assert [(run["exit"], run["state"]) for run in (held, bad)] == [(1, "Held"), (1, "Failed")]
    assert "error: the gate held this build" in held["err"]
    assert ("PUBLISH" in held["tasks"], "image" in held["artifacts"]) == (False, True)
    assert "41H-13:2" in bad["err"]
    states = {name: (task["state"], task["tries"]) for name, task in bad["tasks"].items()}
    assert states == {"RASTER": ("Completed", 1), "NSLINE": ("Failed", 1), "CHECK": ("Failed", 1)}
    assert (session["interrupted"]["exit"], session["interrupted"]["state"]) == (130, "Crashed")
    assert [call["state"] for call in session["notifications"]] == ["Crashed", "Held", "Failed"]
    assert "max_lost_percent = 1" in session["notifications"][1]["text"]


def check_logs_and_notifications(session):
    row = session["bad"]["artifacts"]["markdown"].splitlines()[2]
    assert row.startswith("| error | sheet-syntax |") and r"41H-13\:2" in row
    assert not any("Traceback" in line for line in session["bad"]["log"])
    assert "hunter2" not in json.dumps(session["verify"])
    assert "files to compute: 3 of 3" in session["build"]["log"]
    failed, mended = session["notifications of all events"]
    assert (failed["events"], failed["run"]) == (["failed"], session["bad again"]["name"])
    assert mended["events"] == ["recovered", "changed", "warning"]
    assert [(each["code"], each["file"]) for each in mended["new_findings"]] == [
        ("vanished-source", "sheets/X41H-13")
    ]


def test_the_sample_service_gives_real_options():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(CONFIGS / "terrain-build.service")
    _, name, *words = shlex.split(unit["Service"]["ExecStart"])
    app = typer.Typer()
    app.command()(resolve_name(f"flows.cli.commands.{name}:command"))
    assert typer.main.get_command(app).make_context(name, words).params["cron"] == "0 2 * * *"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "1 false"),
        ({"DO_NOT_TRACK": "true", "PREFECT_SERVER_ANALYTICS_ENABLED": "0"}, "true 0"),
    ],
)
def test_analytics_are_off_unless_the_user_set_them(given, expected):
    switches = ["DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED"]
    environment = {name: value for name, value in os.environ.items() if name not in switches}
    script = f"import os, flows.embedded; print(*map(os.environ.get, {switches}))"
    # With an address, which nothing here contacts, the embedded server is not imported.
    environment |= given | {"CI": "true", "PREFECT_API_URL": "http://127.0.0.1:1/api"}
    shown = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert shown.strip() == expected


def test_the_sample_deployments_name_real_flows_and_parameters():
    deployments = yaml.safe_load((CONFIGS / "prefect.yaml").read_text())["deployments"]
    assert len(deployments) == 2
    for deployment in deployments:
        flow = resolve_name(deployment["entrypoint"])
        assert flow.validate_parameters(deployment["parameters"])
    assert recipe_from(tomllib.loads((CONFIGS / "recipe.toml").read_text()), CONFIGS).sources


def test_a_runs_log_cannot_steer_the_terminal():
    import flows.embedded  # noqa: F401

    logger, handler = logging.getLogger("prefect.flow_runs"), logging.StreamHandler(io.StringIO())
    logger.addHandler(handler)
    try:
        raise ValueError("b\x1b[2J")
    except ValueError:
        logger.exception("%s", "a\x07", extra={"flow_run_name": "x", "send_to_api": False})
    finally:
        logger.removeHandler(handler)
    log = handler.stream.getvalue()
    assert r"a\x07" in log and r"ValueError: b\x1b[2J" in log
