"""The peer of a build: gdalbuildvrt and gdalwarp making the same 500 m UTM grids."""

import shlex
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

from benchmarks.harness import Timing, has_peer, measure
from terrain_io import Window, open_database

BILINEAR = "-r bilinear -wo XSCALE=1 -wo YSCALE=1"  # our kernel, which is also GDAL's quicker one


def warp(folder: Path, files: Sequence[Path], resampling: str, repeats: int) -> Timing | None:
    """Time the better of two ways to use both cores, on the grids of the data base in `folder`.

    There is one call a zone, with no compression and no checksums.
    """
    if not has_peer("gdalwarp"):
        return None
    database = open_database(folder / "db")
    zones: dict[tuple[int, bool], list[Window]] = {}
    for sheet, window in database.sheet_windows().items():
        zones.setdefault((sheet.zone, sheet.band < 0), []).append(window)
    mosaic, listing = folder / "all.vrt", folder / "cells.txt"
    listing.write_text("\n".join(map(str, files)))
    ellipsoid = "+ellps=clrk66 +towgs84=-10,158,187" if database.datum.is_nad27 else "+datum=WGS84"
    calls = []
    for (zone, is_south), windows in zones.items():
        w = reduce(Window.union, windows)
        box = " ".join(str(500 * edge - 250) for edge in (w.x0, w.y0, w.x1, w.y1))
        grid = f"-t_srs '+proj=utm +zone={zone} {ellipsoid}' -tr 500 500 -te {box}"
        paths = shlex.join(map(str, (mosaic, folder / f"{zone}-{is_south}.tif")))
        calls.append(f"-q -overwrite -wm 256 -ovr NONE {resampling} {grid} {paths}")
    (folder / "calls.txt").write_text("\n".join(calls) + "\n")
    join = ["gdalbuildvrt", "-q", "-resolution", "highest", "-input_file_list", listing, mosaic]
    each = ["xargs", "-a", folder / "calls.txt", "-L", 1]
    ways = [[*each, "-P", 2, "gdalwarp"], [*each, "gdalwarp", "-multi", "-wo", "NUM_THREADS=2"]]
    ways = ways if repeats > 1 else ways[:1]  # at ten times the size, one is slow enough
    return min((measure(join, way, repeats=repeats) for way in ways), key=lambda run: run.seconds)


def against(ours: Timing, peer: Timing | None) -> str:
    return (
        f"GDAL {peer}: {peer.seconds / ours.seconds:.2f} times ours" if peer else "GDAL is missing"
    )
