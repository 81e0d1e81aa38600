"""An area of a TIFF on the web: fetching just what its conversion will read."""

from dataclasses import replace
from pathlib import Path

from pipelines.convert.cropping import needed_posts
from pipelines.convert.detection import Input, detect
from pipelines.convert.request import Request
from pipelines.runtime.cache import Cache
from pipelines.runtime.finder import Finder
from terrain_io.geo.grid import lattice_place
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster
from terrain_io.raster.fills import LIKE_DEPTHS_REACH_POSTS

_MOST_POSTS_CHECKED = 2048  # a side


def detect_remote(request: Request, url: str, *, keeps_posts: bool) -> tuple[Request, Input]:
    """Fetch enough for it to convert as a local file does, unless a build will fetch its own."""
    cache = Cache(request.scratch_folder())
    (found,) = Finder(cache=cache, workers=request.workers).files([url], by_range=True)
    with open_raster(found.path, request.options.overrides) as raster:
        if isinstance(raster, BlockRaster) and raster.is_remote:
            if lattice_place(raster.grid):  # so it is small, and may be a tile of ours
                rows, columns = slice(None), slice(None)
            elif keeps_posts:
                reach = LIKE_DEPTHS_REACH_POSTS
                spans = needed_posts(raster.grid, request)
                rows, columns = (slice(span.start - reach, span.stop + reach) for span in spans)
            else:
                return request, Input("raster", request.source, [], is_remote=True)
            jobs = {found.path: (raster.overview_level, [(rows, columns)])}
            cache.fetch_posts(jobs, request.workers)
            if raster.overview_level is not None:
                _check_overview(request, cache, found.path, raster.grid.shape, (rows, columns))
    return replace(request, source_url=None), detect(request, Path(found.path))


def _check_overview(
    request: Request, cache: Cache, path: str, shape: tuple[int, int], fetched: tuple[slice, slice]
) -> None:
    """Read the middle of the fetched posts, with the full-resolution blocks that check them."""
    reach, spans = LIKE_DEPTHS_REACH_POSTS, []
    for span, size in zip(fetched, shape, strict=True):
        start, stop = max((span.start or 0) + reach, 0), min((span.stop or size) - reach, size)
        start += max(stop - start - _MOST_POSTS_CHECKED, 0) // 2
        spans.append(slice(start, min(stop, start + _MOST_POSTS_CHECKED)))
    with open_raster(path, request.options.overrides) as raster:
        probes = raster.overview_probes(*spans)
    cache.fetch_posts({path: (None, probes)}, request.workers)
    with open_raster(path, request.options.overrides) as raster:
        raster.read(*spans)
