"""Building from DTED, beside gdalbuildvrt and gdalwarp making the same 500 m UTM grids."""

import json
import shlex
import sys
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path

from benchmarks.cells import srtm_cells, tenfold_canada
from benchmarks.harness import TERRAIN, Row, Timing, has_peer, measure, reference, remove
from terrain_io import Window, open_database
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
    yield Row("Ten Canadas, level 0", tenfold, _against(tenfold, _warp(work / "tenfold", cells, 1)))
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
        job, ours, _against(ours, peer), f"{factor} times, under 1 GB" if factor else "", is_met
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
    """GDAL's best of two ways to use both cores, with one call a zone and no compression.

    It gets the kernel that we use (XSCALE=1), which is also its quicker one, and no checksums.
    """
    if not has_peer("gdalwarp"):
        return None
    database = open_database(folder / "db")
    zones: dict[tuple[int, bool], list[Window]] = {}
    for sheet, window in database.sheet_windows().items():
        zones.setdefault((sheet.zone, sheet.band < 0), []).append(window)
    mosaic, listing = folder / "all.vrt", folder / "cells.txt"
    listing.write_text("\n".join(map(str, sorted(cells.glob("*/*")))))
    calls = []
    for (zone, is_south), windows in zones.items():
        w = reduce(Window.union, windows)
        box = [500 * edge - 250 for edge in (w.x0, w.y0, w.x1, w.y1)]
        ellipsoid = (
            "+ellps=clrk66 +towgs84=-10,158,187" if database.datum.is_nad27 else "+datum=WGS84"
        )
        crs = f"+proj=utm +zone={zone} {ellipsoid}"
        words = [
            "-q",
            "-overwrite",
            "-r",
            "bilinear",
            "-wo",
            "XSCALE=1",
            "-wo",
            "YSCALE=1",
            "-wm",
            256,
        ]
        words += [
            "-t_srs",
            crs,
            "-tr",
            500,
            500,
            "-te",
            *box,
            mosaic,
            folder / f"{zone}-{is_south}.tif",
        ]
        calls.append(shlex.join(map(str, words)))
    (folder / "calls.txt").write_text("\n".join(calls) + "\n")
    join = ["gdalbuildvrt", "-q", "-resolution", "highest", "-input_file_list", listing, mosaic]
    each = ["xargs", "-a", folder / "calls.txt", "-L", 1]
    ways = [[*each, "-P", 2, "gdalwarp"], [*each, "gdalwarp", "-multi", "-wo", "NUM_THREADS=2"]]
    ways = ways if repeats > 1 else ways[:1]  # at ten times the size, one is slow enough
    return min((measure(join, way, repeats=repeats) for way in ways), key=lambda run: run.seconds)


def _against(ours: Timing, peer: Timing | None) -> str:
    return (
        f"GDAL {peer}: {peer.seconds / ours.seconds:.1f} times ours" if peer else "GDAL is missing"
    )
