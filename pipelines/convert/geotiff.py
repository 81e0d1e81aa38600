"""A terrain as one GeoTIFF in any CRS."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.convert.canvas import Canvas, Readable, parts_with_data, whole_metres
from pipelines.convert.outputs import nothing_to_convert, single_file
from pipelines.convert.request import Request
from terrain_io.exchange.datasets import NODATA_M
from terrain_io.exchange.geotiff import Block, optimise_for_cloud, write_geotiff
from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid
from terrain_io.raster.archives import Address
from terrain_io.raster.gdal import GdalRaster
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import FormatError, OutputError, UsageError
from terrain_io.terrain import MetricGrid, Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

MAX_MOSAIC_POSTS = 2**32

_BLOCK_POSTS = 768  # three of the file's tiles


def output_grid(
    request: Request, terrain: Terrain, max_posts: int, crs: str | None = None
) -> tuple[Readable, Grid]:
    """In the CRS asked for, or else `crs`; failing both, the terrain's own posts if they suit."""
    resolution_m = request.options.resolution_m or terrain.spacing_m
    whole: Canvas | MetricGrid
    if crs := request.options.to_crs or crs:
        whole = Canvas.over(terrain, crs, resolution_m)
        grid = whole.grid
    else:
        whole = terrain.grid(spacing_m=resolution_m)
        grid = whole.posts
    if math.prod(whole.shape) > max_posts:
        cause = f"the output would have {grid.columns:,} by {grid.rows:,} posts"
        raise UsageError(f"{cause}, past the limit of {max_posts:,}", "Raise --resolution.")
    return whole, grid


def to_mosaic(request: Request, terrain: Terrain) -> list[str]:
    spans_zones = isinstance(terrain, DatabaseTerrain) and len(terrain.database.zones) > 1
    whole, grid = output_grid(request, terrain, MAX_MOSAIC_POSTS, WGS84 if spans_zones else None)
    if spans_zones and not request.options.to_crs:
        request.warnings.append(
            f"{request.source}: spans several UTM zones, so it was resampled to {WGS84};"
            " --to-crs chooses another CRS, and a folder as the output keeps every node"
        )
    return write_mosaic(request, whole, grid)


def write_mosaic(request: Request, whole: Readable, grid: Grid) -> list[str]:
    with single_file(request) as path:
        save = partial(_save_block, request.scratch_folder())
        parts = list(parts_with_data(whole, _BLOCK_POSTS))
        saved = request.step("SAMPLE", partial(request.workers.map, "sample", save, parts))
        if not any(saved):
            raise nothing_to_convert(request)
        request.step("CONVERT", partial(_assemble, request, grid, list(filter(None, saved)), path))
    return [request.destination.name]


def _save_block(folder: Path, job: tuple[int, int, Readable]) -> Path | None:
    """Blocks wait on the disk, so that memory does not grow with the area."""
    top, left, part = job
    heights_m, codes = part.read()
    if np.isnan(heights_m).all() and not codes.any():
        return None
    path = folder / f"{top}-{left}.npz"
    np.savez(path, corner=[top, left], heights_m=whole_metres(heights_m, NODATA_M), codes=codes)
    return path


def _load_blocks(paths: list[Path]) -> Iterator[Block]:
    for path in paths:
        with np.load(path) as saved:
            top, left = saved["corner"].tolist()
            yield Block(top, left, saved["heights_m"], saved["codes"])


def _assemble(request: Request, grid: Grid, saved: list[Path], path: Path) -> None:
    plain = request.scratch_folder() / "plain.tif" if request.to == "cog" else path
    write_geotiff(plain, grid, _load_blocks(saved))
    if plain != path:
        optimise_for_cloud(plain, path)
    if not _holds(path, saved):
        remedy = "Check the disk's free space, and that GeoTIFF can express the CRS."
        raise OutputError("does not read back as it was written", remedy, path=request.destination)


def _holds(path: Path, saved: list[Path]) -> bool:
    """GDAL writes much of a file as it closes it, and a full disk then raises no error."""
    try:
        with GdalRaster(Address(str(path)), Overrides()) as raster:
            for top, left, heights_m, codes in _load_blocks(saved):
                span = slice(top, top + len(codes)), slice(left, left + codes.shape[1])
                is_blank = np.isnan(raster.read(*span)).all() and (heights_m != NODATA_M).any()
                if is_blank or (raster.read_codes(*span) != codes).any():
                    return False
    except FormatError:
        return False
    return True
