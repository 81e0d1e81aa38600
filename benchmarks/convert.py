"""All of Canada to GeoTIFF and back, beside gdal_translate recompressing the same tiles."""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cells import tenfold_canada
from benchmarks.harness import MAX_MB, TERRAIN, Row, Timing, measure, reference, remove
from benchmarks.warp import gdal_program, gdal_version
from tests.makers import data_files, write_recipe

_TARGET = "no slower, under 1 GB"
_RECOMPRESS = (
    'ls "$0" | xargs -P "$2" -I {} "$3" -q'
    ' -co COMPRESS=DEFLATE -co PREDICTOR=2 -co TILED=YES "$0/{}" "$1/{}"'
)
_THROUGH_XARRAY = (
    "import sys, xarray; from pipelines.maintain import convert;"
    " convert(xarray.open_datatree(sys.argv[1], engine='crc', chunks={}), sys.argv[2], 'imw')"
)


def run(work: Path, scale: int) -> Iterator[Row]:
    cells = reference("data/dted/canada") if scale == 1 else tenfold_canada(work / "cells")
    recipe = write_recipe(work, cells, datum="NAD27" if scale == 1 else "WGS84")
    measure([TERRAIN, "build", recipe], repeats=1)
    db, tiles, back = work / "db", work / "tiles", work / "back"
    repeats = 3 if scale == 1 else 1

    outward = _convert(db, tiles, "geotiff", repeats)
    homeward = _convert(tiles, back, "imw", repeats)
    program = gdal_program("gdal_translate")
    peer = _recompress(program, tiles, work / "peer", repeats) if program else None
    theirs = f"{gdal_version()}, on every core: {peer}" if peer else "GDAL is missing"
    for job, ours in (("IMW to GeoTIFF", outward), ("GeoTIFF to IMW", homeward)):
        is_met = ours.seconds <= peer.seconds and ours.peak_mb < MAX_MB if peer else None
        yield Row(job, ours, theirs, _TARGET, is_met)
    yield _sameness("GeoTIFF", db, back)

    command = [sys.executable, "-c", _THROUGH_XARRAY, db, back]
    lazily = measure(command, before=partial(remove, back), repeats=1)
    yield Row("a lazy DataTree to IMW", lazily, "", "under 1 GB", lazily.peak_mb < MAX_MB)
    yield _sameness("xarray", db, back)

    for to in ("cog", "zarr", "netcdf", "zone", "imw-pre1992") if scale == 1 else ():
        yield Row(f"IMW to {to}", _convert(db, work / to, to, 1))
        yield Row(f"{to} to IMW", _convert(work / to, back, "imw", 1))
        yield _sameness(to, db, back)


def _convert(source: Path, destination: Path, to: str, repeats: int) -> Timing:
    command = [TERRAIN, "convert", source, destination, "--to", to]
    return measure(command, before=partial(remove, destination), repeats=repeats)


def _recompress(program: str, tiles: Path, folder: Path, repeats: int) -> Timing:
    def empty_folder() -> None:
        remove(folder)
        folder.mkdir()

    command = ["sh", "-c", _RECOMPRESS, tiles, folder, os.cpu_count() or 1, program]
    return measure(command, before=empty_folder, repeats=repeats)


def _sameness(route: str, db: Path, back: Path) -> Row:
    before, after = data_files(db), data_files(back)
    same = sum(after.get(name) == data for name, data in before.items())
    figure = f"{same} of {len(before)} files"
    return Row(f"same bytes through {route}", figure, target="all", is_met=before == after)
