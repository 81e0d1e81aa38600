"""Run each flow as its command does, in one process, so that the embedded server starts once.

Prints, as JSON, what each run left on that server and at a webhook.
"""

import errno
import io
import json
import os
import shutil
import signal
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from flows.cli import main
from pipelines.build import staging
from pipelines.runtime.network import transfers
from tests.network.server import serving

RUNS = {}


def terrain(label, command):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as err:
        try:
            main([*command.split(), "--prefect"])
        except SystemExit as stop:
            RUNS[label] = {"exit": stop.code or 0, "err": err.getvalue()}


def run_all(site):
    notifications, built, refusals = [], [], {"GET": 1, "PUT": 1}

    def answer(handler):
        if handler.path == "/hook":
            notifications.append(json.loads(handler.body))
            return 200, {}, b""
        if "NL18" in handler.path and refusals.get(handler.command):
            refusals[handler.command] -= 1
            return 503, {}, b""
        return None

    def flaky(folder, unit, compute=staging.compute_unit):
        built.append(unit.name)
        if unit.name == "NL18" and built.count("NL18") < 3:
            raise OSError(errno.EIO, "Input/output error")
        return compute(folder, unit)

    def press_ctrl_c(folder, unit):
        os.killpg(os.getpid(), signal.SIGINT)  # A terminal signals the whole process group.

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    site.intercept, os.environ["TERRAIN_WEBHOOK_URL"] = answer, f"{site.url}/hook"
    terrain("build", "build recipe.toml --workers 2")
    from flows import tasks

    tasks.RETRY_DELAYS_S[:], transfers.RETRY_PAUSES_S = [0, 0, 0], ()
    shutil.copytree("db", "first")
    shutil.copytree("db", site.folder / "db", ignore=shutil.ignore_patterns(".*", "report"))
    terrain("convert", f"convert {site.url}/db/ {site.url}/tiles --to geotiff --workers 1")
    terrain("reindex", "reindex db --workers 1")
    terrain("verify", f"verify {site.url.replace('//', '//me:hunter2@')}/db?sig=hunter2")
    with patch.object(staging, "compute_unit", press_ctrl_c):
        terrain("interrupted", "build recipe.toml --full --workers 1")
    with patch.object(staging, "compute_unit", flaky):
        terrain("flaky", "build recipe.toml --full --workers 1")
    shutil.rmtree("dted/w070")
    terrain("held", "build recipe.toml --workers 1")
    terrain("accepted", "build recipe.toml --workers 1 --accept")
    sheet = Path("sheets/41H-13").read_text()
    Path("sheets/41H-13").write_text("NS LINE 22.5\nnot an entry\n")
    terrain("bad", "build recipe.toml --workers 1")
    default_notifications, notifications[:] = notifications[:], []
    os.environ["TERRAIN_WEBHOOK_EVENTS"] = "all"
    terrain("bad again", "build recipe.toml --workers 1")
    terrain("still bad", "build recipe.toml --workers 1")
    Path("sheets/41H-13").write_text(sheet)
    Path("sheets/X41H-13").unlink()
    terrain("mended", "build recipe.toml --workers 1")
    terrain("quiet", "build recipe.toml --workers 1")
    return {
        "notifications": default_notifications,
        "notifications of all events": notifications,
        "built": built,
    }


def describe(run, ask):
    of_run = {"flow_runs": {"id": {"any_": [run["id"]]}}}
    tasks = ask("task_runs", **of_run)
    names = {task["id"]: task["name"] for task in tasks}
    return {
        "state": run["state_name"],
        "tasks": {
            task["name"]: {
                "state": task["state_name"],
                "tries": task["run_count"],
                "after": sorted(
                    names.get(each["id"], "") for v in task["task_inputs"].values() for each in v
                ),
            }
            for task in tasks
        },
        "artifacts": {each["type"]: each["data"] for each in ask("artifacts", **of_run)},
        "name": run["name"],
        "parameters": run["parameters"],
        "keys": [each["key"] for each in ask("artifacts", **of_run)],
        "log": [
            each["message"] for each in ask("logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        ],
    }


def read_back():
    from prefect import get_client

    with get_client(sync_client=True) as client:

        def ask(path, **body):
            return client.request("POST", f"/{path}/filter", json=body).json()

        # The server records tasks in order, a moment after they run. The limit only stops a hang.
        deadline = time.monotonic() + 300
        runs = ask("flow_runs", sort="START_TIME_ASC")
        while time.monotonic() < deadline:
            last = describe(runs[-1], ask)
            is_logged = any("No file changed" in line for line in last["log"])
            if is_logged and last["tasks"].get("PUBLISH", {}).get("state") == "Completed":
                break
            time.sleep(0.5)
        return [describe(run, ask) for run in runs]


if __name__ == "__main__":
    with serving(Path("www").absolute()) as site:
        observations = run_all(site)
    for run_record, recorded in zip(RUNS.values(), read_back(), strict=True):
        run_record |= recorded
    json.dump(RUNS | observations, sys.stdout)
