"""A terrain as GeoTIFFs: a data base's own nodes, or one mosaic in any CRS."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.convert.canvas import DemPosts, Readable, parts_with_data, whole_metres
from pipelines.convert.detection import Input
from pipelines.convert.outputs import nothing_to_convert, single_file
from pipelines.convert.parts import by_zone, write_file_per_sheet
from pipelines.convert.reading import output_grid, read_as_database, read_as_terrain
from pipelines.convert.request import Request
from terrain_io.exchange.datasets import NODATA_M, LatticePart
from terrain_io.exchange.geotiff import (
    Block,
    encode_geotiff,
    optimise_for_cloud,
    save_geotiff,
    write_geotiff,
)
from terrain_io.exchange.read_back import is_whole_geotiff
from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.database import Database
from terrain_io.raster.door import open_raster
from terrain_io.support.errors import FormatError
from terrain_io.terrain import Terrain, as_terrain
from terrain_io.terrain.of_database import DatabaseTerrain

MAX_MOSAIC_POSTS = 2**32

_BLOCK_POSTS = 768  # three of the file's tiles


def write_geotiffs(request: Request, source: Input) -> list[str]:
    options = request.options
    if source.is_one_dem and request.is_one_grid and not options.asks_for_lattice:
        with read_as_terrain(request, source) as terrain:
            posts = DemPosts.of(terrain.path, options.overrides)
            if posts and not options.is_regridded:
                return _write_mosaic(request, posts, posts.grid)
            return _resample(request, terrain)
    database = read_as_database(request, source)
    if options.is_regridded or (request.is_one_grid and len(database.zones) > 1):
        return _resample(request, as_terrain(database))
    return _copy_nodes(request, database)


def _copy_nodes(request: Request, database: Database) -> list[str]:
    """Write a file a sheet; or, for a .tif name and a data base of one zone, one file."""
    encode = partial(_encode_geotiff, request.to == "cog")
    if not request.names_one_file:
        return write_file_per_sheet(request, database, encode, ".tif")
    (part,) = by_zone(request, database)
    with single_file(request) as path:
        request.step("CONVERT", lambda: path.write_bytes(encode(part)))
    return [request.destination.name]


def _encode_geotiff(is_cloud_optimised: bool, part: LatticePart) -> bytes:
    return encode_geotiff(part.dataset(), part.grid, is_cloud_optimised=is_cloud_optimised)


def _resample(request: Request, terrain: Terrain) -> list[str]:
    spans_zones = isinstance(terrain, DatabaseTerrain) and len(terrain.database.zones) > 1
    whole, grid = output_grid(request, terrain, MAX_MOSAIC_POSTS, WGS84 if spans_zones else None)
    if spans_zones and not request.options.to_crs:
        request.warn(
            "resampled",
            f"spans several UTM zones, so it was resampled to {WGS84};"
            " --to-crs chooses another CRS, and a folder as the output keeps every node",
            path=request.source,
        )
    return _write_mosaic(request, whole, grid)


def _write_mosaic(request: Request, whole: Readable, grid: Grid) -> list[str]:
    saved: list[Path] = []
    with single_file(request, partial(_holds, saved)) as path:
        save = partial(_save_block, request.scratch_folder())
        parts = list(parts_with_data(whole, _BLOCK_POSTS))
        sample = partial(request.workers.map, "sample", save, parts)
        saved += filter(None, request.step("SAMPLE", sample))
        if not saved:
            raise nothing_to_convert(request)
        request.step("CONVERT", partial(_assemble, request, grid, saved, path))
    return [request.destination.name]


def _save_block(folder: Path, job: tuple[int, int, Readable]) -> Path | None:
    """Save a block to wait on the disk, so that the whole mosaic is never in memory."""
    top, left, part = job
    heights_m, codes = part.read()
    if np.isnan(heights_m).all() and not codes.any():
        return None
    path = folder / f"{top}-{left}.npz"
    content = io.BytesIO()
    np.savez(content, corner=[top, left], heights_m=whole_metres(heights_m, NODATA_M), codes=codes)
    path.write_bytes(content.getbuffer())
    return path


def _load_blocks(paths: list[Path]) -> Iterator[Block]:
    for path in paths:
        with np.load(path) as saved:
            top, left = saved["corner"].tolist()
            yield Block(top, left, saved["heights_m"], saved["codes"])


def _assemble(request: Request, grid: Grid, saved: list[Path], path: Path) -> None:
    if request.to == "cog":
        plain = request.scratch_folder() / "plain.tif"
        save_geotiff(plain, grid, _load_blocks(saved))
        optimise_for_cloud(plain, path)
    else:
        write_geotiff(path, grid, _load_blocks(saved))


def _holds(saved: list[Path], path: Path) -> bool:
    """Check the file: GDAL writes much of it on closing, when a full disk raises no error."""
    if not is_whole_geotiff(path):
        return False
    try:
        with open_raster(path) as raster:
            for top, left, heights_m, codes in _load_blocks(saved):
                span = slice(top, top + len(codes)), slice(left, left + codes.shape[1])
                is_blank = np.isnan(raster.read(*span)).all() and (heights_m != NODATA_M).any()
                if is_blank or (raster.read_codes(*span) != codes).any():
                    return False
    except FormatError:
        return False
    return True
