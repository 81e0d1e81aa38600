"""`terrain schedule`, against a real server on loopback."""

import os
import signal
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pytest

from tests.makers import build_database, data_files, write_recipe

NEW_YEAR = "0 0 1 1 *"
TORONTO = ZoneInfo("America/Toronto")
QUICK_SERVER = {
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
}


class Schedule:
    """A running `terrain schedule`, and its server."""

    def __init__(self, process, client, until):
        self.process, self._client, self._until = process, client, until
        self.wait(lambda: "Stop with" in process.log.read_text())

    def wait(self, condition):
        return self._until(condition, self.process)

    def post(self, path, **body):
        for _ in range(20):  # The server answers 503 while its SQLite file is busy.
            response = self._client.post(path, json=body)
            if response.status_code != 503:
                break
        return response.raise_for_status().json()

    def runs(self, *states):
        return self.post("flow_runs/filter", flow_runs={"state": {"type": {"any_": states}}})

    def make_overdue(self, runs):
        """Move queued runs into the past, so that no test waits for the time that cron gives."""
        for days_ago, run in enumerate(runs, 1):
            when = (datetime.now(UTC) - timedelta(days=days_ago)).isoformat()
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": when}}
            self.post(f"flow_runs/{run['id']}/set_state", state=state, force=True)

    @contextmanager
    def frozen(self):
        """Stop the schedule but not its server, so that runs pile up as after a power cut."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def kill_server(self):
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        os.kill(int(children[0]), signal.SIGKILL)


@pytest.fixture
def serve(project, port, start, until, tmp_path):
    def run(*arguments):
        environment = QUICK_SERVER | {"PREFECT_HOME": str(tmp_path / "prefect")}
        options = "--timezone", TORONTO.key, "--port", port, "--workers", 1
        process = start("terrain", "schedule", *arguments, *options, **environment)
        return Schedule(process, client, until)

    api_url = f"http://127.0.0.1:{port}/api"
    with httpx.Client(base_url=api_url, trust_env=False, timeout=120) as client:
        yield run


def ids(runs):
    return {run["id"] for run in runs}


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the server's process in /proc")
def test_two_recipes_through_missed_runs_a_dead_server_and_a_restart(serve, port, tmp_path):
    """This is one test because a server takes many seconds to start."""
    write_recipe(tmp_path, "dted/w076", name="second.toml", output="second")
    hour = 9 if datetime.now(TORONTO).hour >= 12 else 21  # It is hours away.
    schedule = serve("recipe.toml", "second.toml", "--cron", f"17 {hour} * * *")
    assert f"Prefect UI: http://127.0.0.1:{port}" in schedule.process.log.read_text()
    first_runs, second_runs = queued_runs_by_recipe(schedule, hour)

    # Of three missed runs, one is made up.
    with schedule.frozen():
        schedule.make_overdue([*first_runs, second_runs[0]])
    schedule.wait(lambda: len(schedule.runs("COMPLETED")) == 2)
    remaining = schedule.runs("SCHEDULED", "PENDING", "RUNNING", "COMPLETED")
    assert ids(remaining) & ids(first_runs) == {first_runs[-1]["id"]}
    check_the_completed_runs(schedule)
    direct = build_database(tmp_path, "dted", output="direct")
    assert data_files(tmp_path / "db") == data_files(direct)

    with schedule.frozen():
        schedule.make_overdue(second_runs[1:])
        schedule.kill_server()
    assert schedule.process.wait(120) == 1
    log = schedule.process.log.read_text()
    assert "error: the Prefect server has died" in log and "Traceback" not in log
    assert "temporary server" not in log

    # Runs that were missed under an earlier schedule are not made up.
    schedule = serve("second.toml", "--cron", f"18 {hour} * * *")
    schedule.wait(lambda: not ids(schedule.runs("SCHEDULED")) & ids(second_runs))
    assert len(schedule.runs("PENDING", "RUNNING", "COMPLETED")) == 2

    # A build that is under way is cancelled with its schedule. A pipe for a recipe holds it up.
    (tmp_path / "second.toml").unlink()
    os.mkfifo(tmp_path / "second.toml")
    schedule.post(f"deployments/{second_runs[0]['deployment_id']}/create_flow_run")
    schedule.wait(lambda: schedule.runs("RUNNING"))
    schedule.process.send_signal(signal.SIGTERM)
    assert schedule.process.wait(120) == 0
    log = schedule.process.log.read_text()
    assert "Cancelled flow run" in log and "Traceback" not in log and "Error logging" not in log
    with pytest.raises(httpx.TransportError):
        schedule.post("deployments/filter")


def queued_runs_by_recipe(schedule, hour):
    """Wait for the server to queue three runs of each recipe, and check their times."""
    schedule.wait(lambda: len(schedule.runs("SCHEDULED")) == 6)
    runs = schedule.runs("SCHEDULED")
    for run in runs:
        due = datetime.fromisoformat(run["expected_start_time"]).astimezone(TORONTO)
        assert (run["auto_scheduled"], due.hour, due.minute) == (True, hour, 17)
    return [
        [run for run in runs if run["parameters"]["recipe"].endswith(name)]
        for name in ("recipe.toml", "second.toml")
    ]


def check_the_completed_runs(schedule):
    names = {each["id"]: each["name"] for each in schedule.post("deployments/filter")}
    runs = schedule.runs("COMPLETED")
    assert {run["deployment_id"] for run in runs} == set(names)
    assert all(run["name"].startswith(names[run["deployment_id"]]) for run in runs)
    assert len({each["key"] for each in schedule.post("artifacts/filter") if each["key"]}) == 4
    steps = {"RASTER", "PLAN", "VERIFY", "GATE", "PUBLISH", "REPORT"}
    schedule.wait(lambda: steps <= {task["name"] for task in schedule.post("task_runs/filter")})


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
