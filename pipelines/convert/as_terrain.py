"""Any input as a terrain, for a format that looks heights up along lines of its own."""

from dataclasses import replace

from pipelines.convert.blocks import sample_grid
from pipelines.convert.database import read_as_database
from pipelines.convert.detection import Input
from pipelines.convert.geotiff import MAX_GRID_POSTS, blocks_of
from pipelines.convert.grids import open_one_grid, whole_terrain
from pipelines.convert.request import Request
from terrain_io.exchange.geotiff import save_geotiff
from terrain_io.raster.door import open_raster
from terrain_io.support.findings import in_file
from terrain_io.terrain import Terrain, as_terrain

_DEEPEST_LAND_M = 500


def read_as_terrain(request: Request, source: Input) -> Terrain:
    """Open the input. One DEM keeps its own posts. Many are first joined on the lattice."""
    if source.is_one_dem:
        return _cropped(request, source) if request.options.area else _checked(request, source)
    if source.kind == "raster":
        request.warn(
            "resampled",
            "its rasters were joined on the 500 m lattice first; convert one"
            " file, or a VRT of them all, to keep finer detail",
            path=request.source,
        )
        anywhere = replace(request.options, datum="WGS84", elevation_offset_m=_DEEPEST_LAND_M)
        request = replace(request, options=anywhere)
    return as_terrain(read_as_database(request, source))


def _checked(request: Request, source: Input) -> Terrain:
    """Read through once here, because what a worker finds odd in it would not come back."""
    with open_raster(source.path, request.options.overrides) as raster:
        raster.check()
        request.findings.extend(in_file(request.source, sorted(raster.findings)))
    return whole_terrain(request, source)


def _cropped(request: Request, source: Input) -> Terrain:
    request = replace(request, options=replace(request.options, as_float=True))
    sampled = sample_grid(request, source, open_one_grid(request, source), MAX_GRID_POSTS)
    path = request.scratch_folder() / f"{source.path.stem}.tif"
    save_geotiff(path, sampled.grid, blocks_of(request, sampled))
    return as_terrain(path)
