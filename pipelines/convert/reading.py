"""Any input as what a format's writer wants: a data base, a terrain, or one grid."""

import math
from dataclasses import replace
from pathlib import Path

from pipelines.convert.canvas import Canvas, Readable
from pipelines.convert.database import open_checked, scratch_database, unclamped_database
from pipelines.convert.detection import Input
from pipelines.convert.request import Request
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.database import Database
from terrain_io.raster.door import open_raster
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import in_file
from terrain_io.terrain import Terrain, as_terrain
from terrain_io.terrain.base import MetricGrid
from terrain_io.terrain.of_raster import RasterTerrain

_DEEPEST_LAND_M = 500


def read_as_database(request: Request, source: Input) -> Database:
    if source.kind == "database" and not (request.options.asks_for_lattice or request.options.area):
        return open_checked(request, source.path)
    if request.is_one_grid and request.options.elevation_offset_m is None:
        return unclamped_database(request, source)
    return scratch_database(request, source)


def read_as_terrain(request: Request, source: Input) -> Terrain:
    """Open the input. One DEM is sampled as it is. Many are first joined on the lattice."""
    if source.is_one_dem:
        return RasterTerrain(_checked_dem(request, source), request.options.overrides)
    if source.kind == "raster":
        request.warn(
            "resampled",
            "its rasters were joined on the 500 m lattice first; convert one"
            " file, or a VRT of them all, to keep finer detail",
            path=request.source,
        )
        anywhere = replace(request.options, datum="WGS84", elevation_offset_m=_DEEPEST_LAND_M)
        return as_terrain(unclamped_database(replace(request, options=anywhere), source))
    if source.kind == "tiles":
        return as_terrain(unclamped_database(request, source))
    return as_terrain(read_as_database(request, source))


def _checked_dem(request: Request, source: Input) -> Path:
    """Read through once here, because what a worker finds odd in it would not come back."""
    with open_raster(source.path, request.options.overrides) as raster:
        raster.check()
        request.findings.extend(in_file(request.source, sorted(raster.findings)))
    return source.path.absolute()


def output_grid(
    request: Request, terrain: Terrain, max_posts: int, crs: str | None = None
) -> tuple[Readable, Grid]:
    """Lay a grid in the CRS asked for, or else `crs`, or else on the terrain's own posts."""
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
