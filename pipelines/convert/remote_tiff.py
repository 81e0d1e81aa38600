"""Detecting a TIFF on a server from its header, so that only the area wanted is fetched."""

from pathlib import Path

from pipelines.convert.detection import Input, detect
from pipelines.convert.request import Request
from pipelines.runtime.finder import Finder
from terrain_io.geo.grid import lattice_place
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster


def detect_remote(request: Request, url: str) -> Input:
    """Describe a remote TIFF. One on the lattice is small and may be ours, so it is all read."""
    cache, workers = request.cache, request.workers
    (found,) = Finder(cache=cache, workers=workers).files([url], by_range=True)
    with open_raster(found.path, request.options.overrides) as raster:
        if isinstance(raster, BlockRaster) and raster.is_remote:
            if not lattice_place(raster.grid):
                return Input("raster", Path(found.path), [], url=url)
            everything = [(slice(None), slice(None))]
            cache.fetch_posts({found.path: (raster.overview_level, everything)}, workers)
    return detect(request, Path(found.path))
