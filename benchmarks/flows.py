"""A build as a Prefect flow, on a server that is already running, beside the direct build."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.cells import tenfold_canada
from benchmarks.harness import TERRAIN, Row, measure, reference, remove
from tests.makers import data_files, write_recipe

_SERVER = """
import sys
from flows.prefect_server import persistent_server
from prefect.settings import get_current_settings
with persistent_server(None, lambda message: None, "."):
    print(get_current_settings().api.url, flush=True)
    sys.stdin.read()
"""


def run(work: Path, scale: int) -> Iterator[Row]:
    cells = reference("data/dted/canada") if scale == 1 else tenfold_canada(work / "cells")
    recipe = write_recipe(work, cells, datum="NAD27" if scale == 1 else "WGS84")
    build = [TERRAIN, "build", recipe, "--json"]
    afresh = partial(measure, before=partial(remove, work / "db"), repeats=3 if scale == 1 else 1)
    direct = afresh(build)
    expected = hash(tuple(data_files(work / "db").items()))
    with _server(work) as settings:
        flow = afresh(["env", *settings, *build, "--prefect"])
    if hash(tuple(data_files(work / "db").items())) != expected:
        raise RuntimeError("the flow and the direct build gave different bytes")
    job, target = "Canada" if scale == 1 else "Ten Canadas", "within 15% and 1 s"
    flow_s, direct_s = (json.loads(each.stdout)["seconds"] for each in (flow, direct))
    is_met = flow_s <= 1.15 * direct_s + 1
    yield Row(f"{job} in a flow", f"{flow_s:.2f} s", f"direct: {direct_s:.2f} s", target, is_met)
    is_met = flow.seconds <= 1.15 * direct.seconds + 1
    yield Row("The whole command, importing Prefect", flow, f"direct: {direct}", target, is_met)


@contextmanager
def _server(work: Path) -> Iterator[list[str]]:
    """Run a server of our own on loopback, and yield the variables that lead to it."""
    own = {"PREFECT_HOME": str(work / "prefect"), "DO_NOT_TRACK": "1"}
    rest = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        cwd=work,
        env=rest | own,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        if not (url := server.stdout.readline().strip()):
            raise RuntimeError("the Prefect server did not start")
        yield [f"{name}={value}" for name, value in (own | {"PREFECT_API_URL": url}).items()]
