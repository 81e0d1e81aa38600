"""Opening any input as a `Terrain`, for a format that looks up heights along its own lines."""

from dataclasses import replace

from pipelines.convert.blocks import sample_grid
from pipelines.convert.database import read_as_database
from pipelines.convert.detection import Input
from pipelines.convert.geotiff import MAX_GRID_POSTS, geotiff_blocks
from pipelines.convert.grids import open_one_grid, whole_terrain
from pipelines.convert.request import Request
from terrain_io.exchange.geotiff import save_geotiff
from terrain_io.raster.door import open_raster
from terrain_io.support.findings import in_file
from terrain_io.terrain import Terrain, as_terrain

# With this height offset, a scratch data base can hold the lowest land on Earth.
_BELOW_SEA_OFFSET_M = 500


def read_as_terrain(request: Request, source: Input) -> Terrain:
    """Open the input. A single DEM keeps its own posts, but several are joined on the lattice."""
    if source.is_one_dem:
        open_dem = _cropped_dem if request.options.area else _checked_dem
        return open_dem(request, source)
    if source.kind == "raster":
        request.warn(
            "resampled",
            "its rasters were joined on the 500 m lattice first; convert one"
            " file, or a VRT of them all, to keep finer detail",
            path=request.source,
        )
        worldwide = replace(request.options, datum="WGS84", elevation_offset_m=_BELOW_SEA_OFFSET_M)
        request = replace(request, options=worldwide)
    return as_terrain(read_as_database(request, source))


def _checked_dem(request: Request, source: Input) -> Terrain:
    """Read the DEM through once for its warnings, which the workers' lookups would not return."""
    with open_raster(source.path, request.options.overrides) as raster:
        raster.check()
        request.findings.extend(in_file(request.source, sorted(raster.findings)))
    return whole_terrain(request, source)


def _cropped_dem(request: Request, source: Input) -> Terrain:
    """Copy the part of the DEM that lies in the area to a scratch GeoTIFF, and open that."""
    request = replace(request, options=replace(request.options, as_float=True))
    sampled = sample_grid(request, source, open_one_grid(request, source), MAX_GRID_POSTS)
    path = request.scratch_folder() / f"{source.path.stem}.tif"
    save_geotiff(path, sampled.grid, geotiff_blocks(request, sampled))
    return as_terrain(path)
