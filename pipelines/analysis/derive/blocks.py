"""Compute a grid lazily, one block at a time, with dask.

Each block reads its own posts and any margin that it needs, so no block waits for another.
"""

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

from pipelines.analysis.area import Area as Area  # The package's stub exports it from here.
from pipelines.runtime.arguments import check_geotiff_outputs, check_within
from pipelines.runtime.workers import Progress, Workers
from terrain_io.exchange.dem import writing_floats
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, StrPath
from terrain_io.terrain import MetricGrid, TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray

DEFAULT_CHUNK_POSTS = 512
MAX_POSTS = 10**10

# GDAL's own limit is a share of the machine's memory, which it would fill with written blocks.
_GDAL_CACHE_BYTES = 2**26


@dataclass
class ValueSummary:
    """The number of known values in a grid, with the least and the greatest of them."""

    count: int = 0
    least: float = math.inf
    most: float = -math.inf


@dataclass(frozen=True, eq=False)
class Derived:
    """A lazy grid, as returned by `slope`, `aspect`, `smooth` and `trend`.

    Attributes
    ----------
    values : dask.array.Array of float32
        The value at each post of `grid`, with the northern row first, or NaN where it is unknown.
        The terrain is not read until some of the values are computed.
    grid : MetricGrid
        The posts, with their `crs` and `transform`.
    name : str
        The name of the quantity, such as "slope".
    unit : str
        The unit of the values, such as "degree".
    notes : mapping of str to str
        How the grid was made. The notes become the tags of a GeoTIFF.

    Examples
    --------
    >>> steepness = slope("sample/db", Area(centre="49.4,-123.1", size_km=20))
    >>> steepness.name, steepness.unit, steepness.values.shape
    ('slope', 'degree', (41, 41))
    """

    values: da.Array
    grid: MetricGrid
    name: str
    unit: str
    notes: Mapping[str, str] = field(default_factory=dict)

    def compute(self) -> Floats:
        """Compute the whole grid in memory.

        Returns
        -------
        ndarray of float32
            The values, with the northern row first.
        """
        return np.asarray(self.values)

    def to_xarray(self) -> "xarray.DataArray":
        """Convert the grid to xarray, without computing it.

        Returns
        -------
        xarray.DataArray
            The lazy values, with their coordinates and CRS.
        """
        import rioxarray  # noqa: F401 - Importing it adds the `.rio` accessor.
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
    ) -> ValueSummary:
        """Compute the grid and write it as a GeoTIFF, with only a few blocks in memory at once.

        Parameters
        ----------
        path : path
            The file to write. Its name must end in ".tif" or ".tiff".
        overwrite : bool, default False
            Whether to replace a file that already exists.
        progress : callable, optional
            A function that is called as ``progress(label, done, total)`` after each block.
        workers : Workers, optional
            The pool that shares out the work. By default, every core is used.

        Returns
        -------
        ValueSummary
            The `count` of the known values, and the `least` and the `most` of them.

        Raises
        ------
        UsageError
            If the name is not that of a GeoTIFF.
        DataError
            If no value is known.
        OutputError
            If the file exists and `overwrite` is false, or if it cannot be written.
        """
        check_geotiff_outputs(path, overwrite=overwrite, inputs=self.grid.terrain.files)
        grid = self.grid
        with (
            rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES),
            writing_floats(path, grid.shape, grid.crs, grid.transform, overwrite) as file,
        ):
            file.units, file.descriptions = (self.unit,), (self.name,)
            file.update_tags(**{PRODUCT_TAG: self.name})
            file.update_tags(**{name.upper(): text for name, text in self.notes.items()})
            band: Any = _BandWriter(file, self.values.npartitions, progress)
            da.store(self.values, band, lock=False, **(workers or Workers()).dask_options)
            if not band.summary.count:
                raise no_heights_error(self.grid, f"no {self.name}")
        summary: ValueSummary = band.summary
        return summary


def no_heights_error(grid: MetricGrid, what: str) -> DataError:
    terrain = grid.terrain
    remedy = f"The data lies within {terrain.bounds}."
    return DataError(f"gives {what} in that area", remedy, path=terrain.path, code="no-height")


def grid_for_area(terrain: TerrainLike, area: Area | None) -> MetricGrid:
    """Lay a grid over an area, or over the whole terrain, unless it would be too large."""
    grid = (area or Area()).grid(as_terrain(terrain))
    check_within("the number of posts in the area", math.prod(grid.shape), 1, MAX_POSTS)
    return grid


def map_windows(compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int) -> da.Array:
    """Make a lazy array whose every block is `compute` of that window of the grid."""
    check_within("a chunk's side", chunk, 4, 8192)
    values: da.Array = da.map_blocks(
        partial(_compute_block, compute, grid, chunk),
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
    parts = (workers or Workers()).map_threads(
        partial(_compute_window, compute, grid, chunk), blocks
    )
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


def _compute_window(
    compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int, block: tuple[int, ...]
) -> Floats:
    return compute(grid.window(*(slice(at * chunk, (at + 1) * chunk) for at in block)))


def _compute_block(
    compute: Callable[[MetricGrid], Floats], grid: MetricGrid, chunk: int, block_id: tuple[int, ...]
) -> Floats:
    return _compute_window(compute, grid, chunk, block_id).astype(np.float32, copy=False)


class _BandWriter:
    """An open file as the target of `dask.array.store`."""

    def __init__(self, file: Any, blocks: int, progress: Progress | None) -> None:
        self._done, self._blocks, self._progress = 0, blocks, progress
        self._file, self._lock, self.summary = file, threading.Lock(), ValueSummary()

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
