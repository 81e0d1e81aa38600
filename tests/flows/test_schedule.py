"""`terrain schedule`, against a real server on loopback."""

import os
import signal
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from tests.makers import build_database, data_files, write_recipe

NEW_YEAR = "0 0 1 1 *"


class Schedule:
    """A running `terrain schedule`, and its server."""

    def __init__(self, process, port, until):
        self.process, self._until = process, until
        self._url = f"http://127.0.0.1:{port}/api"
        self.wait(lambda: "Stop with" in process.log.read_text())

    def wait(self, condition):
        return self._until(condition, self.process)

    def post(self, path, **body):
        for _ in range(20):  # the server answers 503 while its SQLite file is busy
            answer = httpx.post(f"{self._url}/{path}", json=body, trust_env=False, timeout=120)
            if answer.status_code != 503:
                break
        return answer.raise_for_status().json()

    def runs(self, *states):
        return self.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": states}}})

    def missed(self, *states):
        return [run for run in self.runs(*states) if "missed" in run["tags"]]

    def miss(self, deployment, days_ago):
        """Queue a run as Prefect's scheduler did on that day."""
        when = (datetime.now(UTC) - timedelta(days=days_ago)).isoformat()
        self.post(
            f"deployments/{deployment['id']}/create_flow_run",
            state={"type": "SCHEDULED", "state_details": {"scheduled_time": when}},
            tags=["missed"],
        )


@pytest.fixture
def serve(project, port, start, until, tmp_path):
    def run(*arguments):
        own = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_HOME": str(tmp_path / "prefect")}
        options = "--timezone", "America/Toronto", "--port", port, "--workers", 1
        process = start("terrain", "schedule", "recipe.toml", *arguments, *options, **own)
        return Schedule(process, port, until)

    return run


def test_the_runs_of_two_recipes_fire_on_a_real_server(serve, port, tmp_path):
    second = write_recipe(tmp_path, "dted/w076", name="second.toml", output="second")
    schedule = serve(second, "--cron", "* * * * *")
    schedule.wait(lambda: len({run["deployment_id"] for run in schedule.runs("COMPLETED")}) == 2)
    deployments = {each["id"]: each for each in schedule.post("deployments/filter")}
    for run in schedule.runs("COMPLETED"):
        deployment = deployments[run["deployment_id"]]
        assert run["auto_scheduled"] and run["name"].startswith(deployment["name"])
        assert deployment["schedules"][0]["schedule"]["timezone"] == "America/Toronto"
    assert len({each["key"] for each in schedule.post("artifacts/filter") if each["key"]}) == 4
    steps = {"RASTER", "PLAN", "VERIFY", "GATE", "PUBLISH", "REPORT"}
    schedule.wait(lambda: steps <= {task["name"] for task in schedule.post("task_runs/filter")})
    assert f"Prefect UI: http://127.0.0.1:{port}" in schedule.process.log.read_text()
    schedule.process.send_signal(signal.SIGTERM)
    assert schedule.process.wait(120) == 0
    with pytest.raises(httpx.ConnectError):
        schedule.post("deployments/filter")
    direct = build_database(tmp_path, "dted", output="direct")
    assert data_files(tmp_path / "db") == data_files(direct)


def miss_nights(schedule, home, count):
    """Queue runs while the schedule is frozen, as a machine's sleep or a power cut leaves them."""
    (deployment,) = schedule.wait(lambda: schedule.post("deployments/filter"))
    schedule.process.send_signal(signal.SIGSTOP)
    for days_ago in range(1, count + 1):
        schedule.miss(deployment, days_ago)
    with closing(sqlite3.connect(home / "prefect.db", timeout=60)) as store, store:
        store.execute("UPDATE flow_run SET auto_scheduled = 1")  # the API cannot set it


def server_id(schedule):
    own = schedule.process.pid
    return int(Path(f"/proc/{own}/task/{own}/children").read_text().split()[0])


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the server's process in /proc")
def test_missed_runs_and_a_dead_server(serve, tmp_path):
    schedule = serve("--cron", NEW_YEAR)
    miss_nights(schedule, tmp_path / "prefect", 5)
    schedule.process.send_signal(signal.SIGCONT)
    schedule.wait(lambda: schedule.missed("COMPLETED"))
    assert len(schedule.missed("SCHEDULED", "PENDING", "RUNNING", "COMPLETED")) == 1

    miss_nights(schedule, tmp_path / "prefect", 3)
    os.kill(server_id(schedule), signal.SIGKILL)
    schedule.process.send_signal(signal.SIGCONT)
    assert schedule.process.wait(120) == 1
    said = schedule.process.log.read_text()
    assert "error: the Prefect server has died" in said and "Traceback" not in said

    schedule = serve("--cron", "5 0 1 1 *")
    schedule.wait(lambda: not schedule.missed("SCHEDULED"))
    assert len(schedule.missed("PENDING", "RUNNING", "COMPLETED")) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "at two"], "not a cron expression"),
        (["--cron", "0 0 2 * * *"], "has 6 fields"),
        (["--cron", "0 2 30 2 *"], "never comes"),
        (["--cron", "0 2 * * *", "--timezone", "Ottawa"], "not a time zone"),
    ],
)
def test_a_bad_schedule_is_bad_usage(terrain, project, options, message):
    outcome = terrain("schedule", project, *options)
    assert (outcome.code, message in outcome.err) == (2, True)


def test_two_recipes_may_not_share_an_output(terrain, project):
    second = write_recipe(project.parent, "dted", name="second.toml")
    outcome = terrain("schedule", project, second, "--cron", NEW_YEAR)
    assert (outcome.code, "same output" in outcome.err) == (2, True)


def test_an_unknown_event_is_refused_at_the_start(terrain, project, monkeypatch):
    monkeypatch.setenv("TERRAIN_WEBHOOK_EVENTS", "failed, canceled")
    outcome = terrain("schedule", project, "--cron", NEW_YEAR)
    assert (outcome.code, "'cancelled'?" in outcome.err) == (2, True)


def test_verbose_logs_the_steps_of_that_command_only(terrain, project):
    assert "PUBLISH" in terrain("build", project, "--workers", 1, "--verbose").err
    assert terrain("build", project, "--workers", 1).err == ""
