"""A grid computed a block at a time. Each block reads its own posts, so none waits for another."""

import math
import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import rasterio
from rasterio.windows import Window

from pipelines.analysis.area import Area as Area
from pipelines.runtime.arguments import check_geotiff_outputs, check_within
from pipelines.runtime.workers import Progress, Workers
from terrain_io.exchange.dem import writing_floats
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, StrPath
from terrain_io.terrain import MetricGrid, TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray


CHUNK = 512
MAX_POSTS = 10**10

_CACHE_BYTES = 2**26


@dataclass
class Summary:
    """Of the values that are known."""

    count: int = 0
    least: float = math.inf
    most: float = -math.inf


@dataclass(frozen=True, eq=False)
class Derived:
    """A lazy grid of results, from `slope`, `aspect`, `smooth` or `trend`.

    `values` is a dask array of float32 at the posts of `grid`, northern row first, and NaN where
    unknown. `name` says what they are, `unit` what they are in, and `notes` how they were made.
    """

    values: da.Array  # nothing is read until it is computed
    grid: MetricGrid
    name: str
    unit: str
    notes: Mapping[str, str] = field(default_factory=dict)  # how it was made

    def compute(self) -> Floats:
        """Compute all of it, in memory."""
        return np.asarray(self.values)

    def to_xarray(self) -> "xarray.DataArray":
        """Wrap it for xarray, still lazy, with its coordinates and CRS."""
        import rioxarray  # noqa: F401 - it adds `.rio`
        import xarray

        coordinates = {"y": self.grid.northings_m, "x": self.grid.eastings_m}
        attributes = {"units": self.unit, **self.notes}
        array = xarray.DataArray(self.values, coordinates, ("y", "x"), self.name, attributes)
        located: xarray.DataArray = array.rio.write_crs(self.grid.crs)
        return located

    def write(
        self,
        path: StrPath,
        *,
        overwrite: bool = False,
        progress: Progress | None = None,
        workers: Workers | None = None,
    ) -> Summary:
        """Write a GeoTIFF to `path`, holding only a few blocks at once.

        `progress` is called with (label, done, total). The result has the `count`, `least` and
        `most` of the known values; having none is an error.
        """
        check_geotiff_outputs(path, overwrite=overwrite, inputs=self.grid.terrain.files)
        grid = self.grid
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
            writing_floats(path, grid.shape, grid.crs, grid.transform, overwrite) as file,
        ):
            file.units, file.descriptions = (self.unit,), (self.name,)
            file.update_tags(**{PRODUCT_TAG: self.name})
            file.update_tags(**{name.upper(): text for name, text in self.notes.items()})
            band: Any = _Band(file, self.values.npartitions, progress)
            da.store(self.values, band, lock=False, **(workers or Workers()).dask_options)
            if not band.summary.count:
                raise nothing_known(self.grid, f"no {self.name}")
        summary: Summary = band.summary
        return summary


def nothing_known(grid: MetricGrid, what: str) -> DataError:
    terrain = grid.terrain
    remedy = f"The data lies within {terrain.bounds}."
    return DataError(f"gives {what} in that area", remedy, path=terrain.path, code="no-height")


def grid_of(terrain: TerrainLike, area: Area | None) -> MetricGrid:
    grid = (area or Area()).grid(as_terrain(terrain))
    check_within("the number of posts in the area", math.prod(grid.shape), 1, MAX_POSTS)
    return grid


def map_windows(compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int) -> da.Array:
    """Make a lazy array whose every block is `compute` of that window of the grid."""
    check_within("a chunk's side", chunk, 4, 8192)
    values: da.Array = da.map_blocks(
        partial(_block, compute, grid, chunk),
        chunks=da.core.normalize_chunks(chunk, grid.shape),
        meta=np.empty((0, 0), np.float32),
        dtype=np.float32,
        name=f"derive-{uuid.uuid4().hex}",
    )
    return values


def sum_windows(
    compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int, workers: Workers | None
) -> Floats:
    """Add up `compute` over the grid's windows."""
    check_within("a chunk's side", chunk, 4, 8192)
    blocks = list(np.ndindex(*(math.ceil(count / chunk) for count in grid.shape)))
    parts = (workers or Workers()).map_threads(partial(_of_window, compute, grid, chunk), blocks)
    return np.asarray(np.sum(parts, axis=0))


def read_with_margin(window: MetricGrid, posts: int) -> Floats:
    """Read a window's heights and a margin on every side, even beyond the area asked for."""
    margin_m, (rows, columns) = posts * window.spacing_m, window.shape
    wider = replace(
        window,
        west_m=window.west_m - margin_m,
        north_m=window.north_m + margin_m,
        shape=(rows + 2 * posts, columns + 2 * posts),
    )
    return wider.read().elevation_m


def _of_window(
    compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int, block: tuple[int, ...]
) -> Floats:
    return compute(grid.window(*(slice(at * chunk, (at + 1) * chunk) for at in block)))


def _block(
    compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int, block_id: tuple[int, ...]
) -> Floats:
    return _of_window(compute, grid, chunk, block_id).astype(np.float32, copy=False)


class _Band:
    """An open file as the target of `dask.array.store`."""

    def __init__(self, file: Any, blocks: int, progress: Progress | None) -> None:
        self._done, self._blocks, self._progress = 0, blocks, progress
        self._file, self._lock, self.summary = file, threading.Lock(), Summary()

    def __setitem__(self, where: tuple[slice, slice], values: Floats) -> None:
        known, summary = values[np.isfinite(values)], self.summary
        with self._lock:
            self._done += 1
            if self._progress:
                self._progress("Blocks", self._done, self._blocks)
            if not known.size:
                return
            self._file.write(values, 1, window=Window.from_slices(*where))
            summary.count += known.size
            summary.least = min(summary.least, float(known.min()))
            summary.most = max(summary.most, float(known.max()))
