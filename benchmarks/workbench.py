"""How long the workbench keeps an operator waiting, from a request to the lines' new states."""

import csv
import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

from benchmarks.harness import TERRAIN, Row, reference, run_tool

_LABELS = 10
_DIRECT = build_opener(ProxyHandler({}))


def run(work: Path, scale: int) -> Iterator[Row]:
    km = round(10 * scale**0.5)
    dem = reference("data/srtm/N47W122.hgt")
    run_tool("make_scan", dem, 47.8, -121.5, work, "--km", km, "--interval", 40, "--worn")
    with (work / "labels-index.csv").open() as file:
        clicks = list(csv.reader(file))[1 : _LABELS + 1]

    serving = [TERRAIN, "serve", work / "scan.png", "--interval", "40", "--port", "0"]
    with subprocess.Popen(serving, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            api = f"{server.stdout.readline().decode().strip()}api"
            yield Row(f"Trace a {km} km block", f"{_seconds(f'{api}/status'):.2f} s")
            worst_s = max(
                _change_s(api, "label_line", place=place, height=height)
                for *place, height in clicks
            )
            target = ("1 s", worst_s < 1) if scale == 1 else ()
            yield Row(f"The slowest of {len(clicks)} labels", f"{worst_s:.2f} s", "", *target)
            yield Row("The shaded preview", f"{_seconds(f'{api}/preview.png'):.2f} s")
            erasure_s = _change_s(api, "erase", place=clicks[0][:2], radius_px=10)
            yield Row("An erasure", f"{erasure_s:.2f} s")
        finally:
            server.terminate()


def _change_s(api: str, name: str, **arguments: object) -> float:
    body, headers = json.dumps(arguments).encode(), {"Content-Type": "application/json"}
    return _seconds(Request(f"{api}/changes/{name}", body, headers)) + _seconds(f"{api}/status")


def _seconds(request: str | Request) -> float:
    started = time.perf_counter()
    with _DIRECT.open(request) as reply:
        reply.read()
    return time.perf_counter() - started
