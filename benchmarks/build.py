"""Building from DTED, beside gdalbuildvrt and gdalwarp making the same 500 m UTM grids."""

import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cells import srtm_cells, tenfold_canada
from benchmarks.harness import TERRAIN, Row, Timing, measure, reference, remove
from benchmarks.warp import BILINEAR, Race, race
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
        yield from _with_floor(work / "canada", "All of Canada, level 0", canada, 4)
        again = measure([TERRAIN, "build", work / "canada/recipe.toml"])
        yield Row("All of Canada, nothing changed", again, "", "1 s", again.seconds <= 1)
        start = measure([TERRAIN, "--help"], repeats=5)
        yield Row("`terrain --help`", start, "", "0.3 s", start.seconds <= 0.3)
    else:
        yield from _growth(work, canada)
    for level, speed_up in ((1, 1), (2, 5)):
        cells = srtm_cells(work / f"cells{level}", level, 24 * scale)
        folder, job = work / f"level{level}", f"{24 * scale} level {level} cells"
        if scale == 1:
            yield from _with_floor(folder, job, cells, speed_up)
        else:
            yield _race(folder, cells, "NAD27", 1).row(job)
        remove(cells)


def _growth(work: Path, canada: Path) -> Iterator[Row]:
    once = _builder(work / "once", canada, "WGS84")(repeats=3)
    cells = tenfold_canada(work / "cells0")
    tenfold = _race(work / "tenfold", cells, "WGS84", 1)
    yield tenfold.row("Ten Canadas, level 0")
    once_km2, tenfold_km2 = (json.loads(run.stdout)["area_km2"] for run in (once, tenfold.ours))
    area, time = tenfold_km2 / once_km2, tenfold.ours.seconds / once.seconds
    yield Row(
        f"Time for {area:.1f} times the area",
        f"{time:.1f} times {once.seconds:.2f} s",
        "",
        f"at most {1.1 * area:.1f} times",
        time <= 1.1 * area,
    )
    memory = tenfold.ours.peak_mb / once.peak_mb
    yield Row(
        "Memory for the same",
        f"{memory:.2f} times {once.peak_mb:.0f} MB",
        "",
        "the same, within 25%",
        memory <= 1.25,
    )
    remove(cells, work / "tenfold")


def _with_floor(folder: Path, job: str, cells: Path, speed_up: int) -> Iterator[Row]:
    both = _race(folder, cells, "NAD27", 3)
    yield both.row(job, speed_up)
    floor = measure([sys.executable, "-c", _FLOOR, cells])
    times = both.ours.seconds / floor.seconds
    yield Row("Its floor", f"{floor.seconds:.2f} s; the build takes {times:.1f} times that")


def _race(folder: Path, cells: Path, datum: str, rounds: int) -> Race:
    ours = partial(_builder(folder, cells, datum), repeats=1)
    return race(ours, folder / "db", sorted(cells.glob("*/*")), BILINEAR, rounds)


def _builder(folder: Path, cells: Path, datum: str) -> partial[Timing]:
    command = [TERRAIN, "build", write_recipe(folder, cells, datum=datum), "--json"]
    return partial(measure, command, before=partial(remove, folder / "db"))
