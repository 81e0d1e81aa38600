import json
import os
import signal
import sqlite3
import subprocess
import sys
import tomllib
import urllib.request
from pathlib import Path
from pkgutil import resolve_name

import pytest
import yaml

from pipelines.build.recipe import recipe_from
from tests.makers import build_database, data_files

# One process, so that the embedded server starts once. It runs each flow as its command does.
SESSION = """
import errno, json, sys
from flows.cli import main
def terrain(*words):
    try:
        main([*words, "--prefect"])
    except SystemExit as stop:
        print("exit", stop.code or 0)
terrain("build", "recipe.toml")
terrain("convert", "db", "tiles", "--to", "geotiff")
terrain("reindex", "db")
terrain("verify", "db")

from flows import tasks
from pipelines.build import run
tasks.RETRY_DELAYS_S[:] = [0, 0, 0]
make_plan, failures = run.make_plan, [OSError(errno.EIO, "Input/output error")] * 2
def flaky(*arguments, **keywords):
    if failures:
        raise failures.pop()
    return make_plan(*arguments, **keywords)
run.make_plan = flaky
terrain("build", "recipe.toml")
open("dted/bad.dt0", "w").close()
terrain("build", "recipe.toml")
"""


def test_the_flows_on_a_new_embedded_server(project, tmp_path):
    home = tmp_path / "prefect"
    outcome = subprocess.run(
        [sys.executable, "-P", "-c", SESSION],
        cwd=tmp_path,
        env=os.environ | {"PREFECT_HOME": str(home)},
        capture_output=True,
        text=True,
    )
    exits = [line for line in outcome.stdout.splitlines() if line.startswith("exit")]
    assert exits == ["exit 0"] * 5 + ["exit 1"], outcome.stderr
    (complaint,) = outcome.stderr.splitlines()
    assert complaint.startswith(f"error: {tmp_path}/dted/bad.dt0: is empty.")
    (tmp_path / "dted/bad.dt0").unlink()
    assert data_files(tmp_path / "db") == data_files(
        build_database(tmp_path, "dted", output="direct")
    )

    with sqlite3.connect(home / "prefect.db") as records:
        artifacts = records.execute(
            "select key, data from artifact where key not null order by created"
        ).fetchall()
        logs = [message for (message,) in records.execute("select message from log")]
    assert [key for key, _ in artifacts] == [
        f"terrain-{n}" for n in ("build", "convert", "reindex", "verify", "build")
    ]
    assert "3 written" in artifacts[0][1]
    assert "build: 3 of 3" in logs
    retries = [message for message in logs if "Retry " in message and "will start" in message]
    assert len(retries) == 2
    assert all("Input/output error" in message for message in retries)


def test_a_scheduled_run_fires_on_a_real_server(project, port, start, until, tmp_path):
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_HOME": str(tmp_path / "prefect")}
    every_ten_seconds = "* * * * * */10"
    process = start(
        "terrain",
        "schedule",
        "recipe.toml",
        "--cron",
        every_ten_seconds,
        "--timezone",
        "America/Toronto",
        "--port",
        port,
        **quick,
    )

    def ask(path, **body):
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/{path}/filter",
            json.dumps(body).encode(),
            {"Content-Type": "application/json"},
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.load(answer)

    until((tmp_path / "db/terrain.json").exists, process)
    done = {"state": {"type": {"any_": ["COMPLETED"]}}}
    run, *_ = until(lambda: ask("flow_runs", flow_runs=done), process)
    steps = {"READ SOURCES", "PLAN", "OUTDATA, REPLICATE", "VERIFY", "PUBLISH", "REPORT"}
    until(lambda: steps <= {task["name"].rsplit("-", 1)[0] for task in ask("task_runs")}, process)
    assert run["auto_scheduled"]
    assert ask("deployments")[0]["schedules"][0]["schedule"]["timezone"] == "America/Toronto"
    assert f"Prefect UI: http://127.0.0.1:{port}" in process.log.read_text()
    process.send_signal(signal.SIGTERM)
    process.wait(120)
    with pytest.raises(OSError, match="refused"):
        ask("deployments")
    assert data_files(tmp_path / "db") == data_files(
        build_database(tmp_path, "dted", output="direct")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "at two"], "not a cron expression"),
        (["--cron", "0 2 * * *", "--timezone", "Ottawa"], "not a time zone"),
    ],
)
def test_a_bad_schedule_is_bad_usage(terrain, project, options, message):
    outcome = terrain("schedule", project, *options)
    assert (outcome.code, message in outcome.err) == (2, True)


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
    shown = subprocess.check_output(
        [sys.executable, "-c", script], env=environment | given | {"CI": "true"}, text=True
    )
    assert shown.strip() == expected


def test_the_sample_deployments_name_real_flows_and_parameters():
    configs = Path(__file__).parents[2] / "configs"
    deployments = yaml.safe_load((configs / "prefect.yaml").read_text())["deployments"]
    assert len(deployments) == 2
    for deployment in deployments:
        flow = resolve_name(deployment["entrypoint"])
        assert flow.validate_parameters(deployment["parameters"])
    assert recipe_from(tomllib.loads((configs / "recipe.toml").read_text()), configs).sources
