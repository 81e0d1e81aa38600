"""Reading whatever GDAL reads, and mending what it gets wrong about heights."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyproj
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from terrain_io.arrays import Codes, Floats, Ints
from terrain_io.errors import DataError, FormatError, NotARasterError
from terrain_io.formats.gdal_gaps import (
    Coverage,
    arcinfo_unit,
    is_cded,
    is_shared_edge_cell,
    missing_bytes,
)
from terrain_io.geo.crs import WGS84, frame_of
from terrain_io.rasters.archives import FETCH_AGAIN, Address, is_other_archive
from terrain_io.rasters.posts import Overrides, PostGrid, Raster
from terrain_io.units import metres_per
from terrain_io.words import Surface

SURFACE_BAND_NAME = "surface"
MAX_POSTS = 2**40

_BLOCK_SIDE = 2048
_GDAL_OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # or GDAL leaves files among the sources
    "DTED_VERIFY_CHECKSUM": "YES",
}
_NAMELESS_UNITS = ("", "unknown", "unspecified", "none", "elevation", "height")
_HIGHEST_SHORE_M = 50


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Around GDAL calls on one file: our settings, and GDAL's failures as FormatError."""
    try:
        with rasterio.Env(**_GDAL_OPTIONS):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        reason = " ".join(str(cause).split())
        if re.search(r"not recognized as (being in )?a supported file format", reason):
            if is_other_archive(label):
                raise NotARasterError(
                    "is an archive that is not read", "Unpack it.", path=label
                ) from error
            raise NotARasterError(
                "is not a raster that GDAL can read, or is cut short", FETCH_AGAIN, path=label
            ) from error
        raise FormatError(f"is cut short or damaged ({reason})", FETCH_AGAIN, path=label) from error


def open_dataset(address: Address) -> rasterio.DatasetReader:
    if re.search("[\udc80-\udcff]", str(address)):
        raise FormatError(
            "has a name that is not UTF-8", "Rename it, for GDAL's sake.", path=str(address)
        )
    with reading(str(address)), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(address.for_gdal)


class GdalRaster(Raster):
    """Band 1 is the heights."""

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self._address = address
        self._dataset = dataset = open_dataset(address)
        try:
            self._require_heights()
            if missing_bytes(dataset, address):
                raise self._refusal("is cut short", FETCH_AGAIN)
            self.grid = self._post_grid(overrides.crs or self._crs())
            self._metres_per_unit = self._unit_length(overrides.unit)
        except BaseException:
            dataset.close()
            raise
        self._nodata = dataset.nodata if overrides.nodata is None else overrides.nodata
        self._coverage = Coverage(dataset)
        self.has_codes = dataset.count > 1 and self._is_surface_band()

    def read(self, rows: slice, columns: slice) -> Floats:
        return self._decode(self._stored(rows, columns))

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        return [
            self._decode(posts)
            for posts in _gather(self._stored, self._block_shape, rows, columns, span)
        ]

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        with reading(str(self._address)):
            stored = self._dataset.read(2, window=_window(rows, columns))
        is_blank = (stored == self._dataset.nodatavals[1]) | np.isnan(stored)
        stored = np.where(is_blank, 0, stored)
        if ((stored < 0) | (stored > max(Surface))).any():
            raise self._refusal("band 2 holds values that are not surface codes", "Use 0 to 7.")
        return stored.astype(np.uint8)

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        return _gather(self.read_codes, self._block_shape, rows, columns, 1)[0]

    def check(self) -> None:
        self._address.check_packing()
        has_zeros, least_other_m = False, math.inf
        for rows, columns in self._blocks():
            sizes_m = np.abs(self.read(rows, columns))
            has_zeros |= bool((sizes_m == 0).any())
            least_other_m = min(least_other_m, sizes_m.min(where=sizes_m > 0, initial=math.inf))
            if self.has_codes:
                self.read_codes(rows, columns)
        if has_zeros and _HIGHEST_SHORE_M < least_other_m < math.inf:
            self.warnings.add(
                f"has posts at 0 m, and no other below {least_other_m:.0f} m; if those are"
                " gaps and not sea, set nodata = 0"
            )

    def tags(self) -> dict[str, str]:
        return dict(self._dataset.tags())

    def close(self) -> None:
        self._dataset.close()

    @property
    def _block_shape(self) -> tuple[int, int]:
        """How much is read at once: whole tiles or strips of the file, as near square as may be."""
        own_rows, own_columns = self._dataset.block_shapes[0]
        columns = min(self._dataset.width, own_columns * max(1, _BLOCK_SIDE // own_columns))
        rows = max(1, _BLOCK_SIDE**2 // columns)
        return rows - rows % own_rows or rows, columns  # a vast strip is decoded in slices

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        (height, width), (step_y, step_x) = self._dataset.shape, self._block_shape
        for top in range(0, height, step_y):
            for left in range(0, width, step_x):
                yield slice(top, min(top + step_y, height)), slice(left, min(left + step_x, width))

    def _stored(self, rows: slice, columns: slice) -> Floats | Ints:
        with reading(str(self._address)):
            stored: Floats | Ints = self._dataset.read(1, window=_window(rows, columns))
            if self._coverage.is_partial:
                return np.where(self._coverage.read(rows, columns), stored, np.nan)
        return stored

    def _decode(self, stored: Floats | Ints) -> Floats:
        scale, offset = self._dataset.scales[0], self._dataset.offsets[0]
        with np.errstate(over="ignore", invalid="ignore"):
            if (scale, offset, self._metres_per_unit) == (1, 0, 1):
                heights_m = stored.astype(np.float32)
            else:
                scaled = (stored.astype(float) * scale + offset) * self._metres_per_unit
                heights_m = scaled.astype(np.float32)
            if self._nodata is not None:
                heights_m[stored == self._nodata] = np.nan
        self.void_fills(stored, heights_m)
        return heights_m

    def _require_heights(self) -> None:
        dataset = self._dataset
        if not dataset.count:
            names = ", ".join(name.rsplit(":")[-1] for name in dataset.subdatasets[:6])
            remedy = "Save the heights as a file of their own, with gdal_translate."
            raise self._refusal(f"holds several rasters ({names}), not one", remedy)
        if dataset.colorinterp[:3] == (ColorInterp.red, ColorInterp.green, ColorInterp.blue) or (
            dataset.colorinterp[0] == ColorInterp.palette and dataset.dtypes[0] == "uint8"
        ):
            remedy = "Scanned maps go in a `scan` source, and land cover in a `landcover` source."
            raise self._refusal("is a picture or a class map, not a grid of heights", remedy)
        if "complex" in dataset.dtypes[0]:
            raise self._refusal("holds complex numbers, not heights", "Take it out of the sources.")
        if dataset.width * dataset.height > MAX_POSTS or math.prod(dataset.block_shapes[0]) > 2**29:
            cause = f"claims {dataset.width} by {dataset.height} posts, or blocks, past the limit"
            raise self._refusal(cause, "Cut it into tiles.")

    def _crs(self) -> str:
        crs = self._dataset.crs
        if not crs:
            is_in_degrees = max(map(abs, self._dataset.bounds)) <= 361
            remedy = (
                f'Name it with `crs`, such as crs = "{WGS84 if is_in_degrees else "EPSG:26918"}".'
            )
            raise self._refusal("has no coordinate system", remedy)
        wkt: str = crs.to_wkt()
        if is_cded(self._dataset, self._address):
            return "EPSG:4269"
        return WGS84 if re.search(r'"EPSG","4326"\]\]$', wkt) else wkt

    def _post_grid(self, crs: str) -> PostGrid:
        dataset = self._dataset
        a, b, c, d, e, f = dataset.transform[:6]
        if dataset.transform.is_identity or not 0 < abs(a * e - b * d) < math.inf:
            raise self._refusal("is not georeferenced", "Give it a world file or a geotransform.")
        try:
            frame = frame_of(crs)
        except DataError as error:
            raise self._refusal(error.cause, error.remedy) from error
        origin = c + (a + b) / 2, f + (d + e) / 2
        is_cell = frame.is_geographic and is_shared_edge_cell(dataset)
        return PostGrid(crs, dataset.height, dataset.width, origin, (a, d), (b, e), is_cell)

    def _unit_length(self, override: str | None) -> float:
        dataset, axes = self._dataset, pyproj.CRS(self.grid.crs).axis_info
        if "down" in (axes[-1].direction, dataset.tags(1).get("positive")):
            raise self._refusal("holds depths, not heights", "Negate it, with gdal_calc.")
        if "ellipsoidal" in axes[-1].name.lower():
            self.warnings.add("has heights above the ellipsoid, not above sea level")
        unit = override or dataset.units[0] or dataset.tags(1).get("units") or arcinfo_unit(dataset)
        if unit.strip().lower() not in _NAMELESS_UNITS:
            length_m = metres_per(unit) or metres_per(unit.split()[0])
            if length_m is None:
                raise self._refusal(f"gives its heights in {unit!r}", 'Set unit = "m" or "ft".')
            return length_m
        if len(axes) > 2:
            return axes[2].unit_conversion_factor
        if frame_of(self.grid.crs).metres_per_unit not in (None, 1):
            self.warnings.add(
                f"its map unit is the {axes[0].unit_name}, but it names no unit of height;"
                " metres are assumed unless you set `unit`"
            )
        return 1.0

    def _is_surface_band(self) -> bool:
        """Band 2 is named so; or it is nameless, as some tools leave it, in a 500 m grid."""
        dataset = self._dataset
        if dataset.descriptions[1]:
            return str(dataset.descriptions[1]).lower().startswith(SURFACE_BAND_NAME)
        is_alpha = dataset.colorinterp[1] == ColorInterp.alpha
        return dataset.count == 2 and dataset.res == (500, 500) and not is_alpha

    def _refusal(self, cause: str, remedy: str) -> FormatError:
        return FormatError(cause, remedy, path=str(self._address))


def _window(rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    return (rows.start, rows.stop), (columns.start, columns.stop)


def _gather(
    read: Callable[[slice, slice], Any],
    block_shape: tuple[int, int],
    rows: Ints,
    columns: Ints,
    span: int,
) -> list[np.ndarray[Any, Any]]:
    """Read scattered posts a bounded block at a time, however large the raster."""
    shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
    blocks = (rows // block_shape[0]).astype(np.int64) << 32 | columns // block_shape[1]
    order = np.argsort(blocks, kind="stable")
    gathered = None
    for at in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if rows.size else ():
        row, column = rows[at], columns[at]
        top, left = int(row.min()), int(column.min())
        block = read(slice(top, int(row.max()) + span), slice(left, int(column.max()) + span))
        if gathered is None:
            gathered = np.empty((span * span, rows.size), block.dtype)
        starts = (row - top) * block.shape[1] + column - left
        for corner, (j, i) in enumerate(np.ndindex(span, span)):
            gathered[corner, at] = block.take(starts + j * block.shape[1] + i)
    if gathered is None:
        return [np.zeros(shape, np.uint8)] * span**2
    return [posts.reshape(shape) for posts in gathered]
