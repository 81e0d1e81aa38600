"""Building from DTED, beside gdalbuildvrt and gdalwarp making the same 500 m UTM grids."""

import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cells import srtm_cells, tenfold_canada
from benchmarks.harness import TERRAIN, Row, Timing, measure, reference, remove
from benchmarks.warp import BILINEAR, against, warp
from tests.makers import write_recipe

# Start-up, with the imports that any build needs, and one pass over the bytes.
_FLOOR = """
import sys, pathlib, numpy, pyproj, pydantic.main, typer, dask.multiprocessing, filelock
buffer = bytearray(2**18)
for path in pathlib.Path(sys.argv[1]).glob("*/*"):
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
"""


def run(work: Path, scale: int) -> Iterator[Row]:
    canada = reference("data/dted/canada")
    if scale == 1:
        yield from _race(work / "canada", "All of Canada, level 0", canada, "NAD27", 2)
    else:
        yield from _growth(work, canada)
    for level, factor in ((1, 1), (2, 8)):
        cells = srtm_cells(work / f"cells{level}", level, 24 * scale)
        job = f"{24 * scale} level {level} cells"
        yield from _race(
            work / f"level{level}", job, cells, "NAD27", factor if scale == 1 else None
        )
        remove(cells)


def _growth(work: Path, canada: Path) -> Iterator[Row]:
    once, once_km2 = _build(work / "once", canada, "WGS84")
    cells = tenfold_canada(work / "cells0")
    tenfold, tenfold_km2 = _build(work / "tenfold", cells, "WGS84", repeats=1)
    area, time = tenfold_km2 / once_km2, tenfold.seconds / once.seconds
    yield Row("Ten Canadas, level 0", tenfold, against(tenfold, _warp(work / "tenfold", cells, 1)))
    yield Row(
        f"Time for {area:.1f} times the area",
        f"{time:.1f} times {once.seconds:.2f} s",
        "",
        f"at most {1.1 * area:.1f} times",
        time <= 1.1 * area,
    )
    memory = tenfold.peak_mb / once.peak_mb
    yield Row(
        "Memory for the same",
        f"{memory:.2f} times {once.peak_mb:.0f} MB",
        "",
        "the same, within 25%",
        memory <= 1.25,
    )
    remove(cells, work / "tenfold")


def _race(folder: Path, job: str, cells: Path, datum: str, factor: int | None) -> Iterator[Row]:
    repeats = 3 if factor else 1
    ours, _ = _build(folder, cells, datum, repeats)
    peer = _warp(folder, cells, repeats)
    is_met = (
        peer.seconds >= factor * ours.seconds and ours.peak_mb < 1024 if peer and factor else None
    )
    yield Row(
        job, ours, against(ours, peer), f"{factor} times, under 1 GB" if factor else "", is_met
    )
    floor = measure([sys.executable, "-c", _FLOOR, cells])
    yield Row(
        "Its floor",
        f"{floor.seconds:.2f} s; the build takes {ours.seconds / floor.seconds:.1f} times that",
    )
    if "Canada" in job:
        again = measure([TERRAIN, "build", folder / "recipe.toml"])
        yield Row("The same, nothing changed", again, "", "1 s", again.seconds <= 1)
        start = measure([TERRAIN, "--help"], repeats=5)
        yield Row("`terrain --help`", start, "", "0.3 s", start.seconds <= 0.3)


def _build(folder: Path, cells: Path, datum: str, repeats: int = 3) -> tuple[Timing, float]:
    command = [TERRAIN, "build", write_recipe(folder, cells, datum=datum), "--json"]
    timing = measure(command, before=partial(remove, folder / "db"), repeats=repeats)
    return timing, json.loads(timing.stdout)["area_km2"]


def _warp(folder: Path, cells: Path, repeats: int) -> Timing | None:
    return warp(folder, sorted(cells.glob("*/*")), BILINEAR, repeats)
