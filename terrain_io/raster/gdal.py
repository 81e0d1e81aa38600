"""Reading whatever GDAL reads, and mending what it gets wrong about heights."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pyproj
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from terrain_io.geo.crs import WGS84, frame_of
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.words import MAX_HEIGHT_M, Surface
from terrain_io.raster.archives import FETCH_AGAIN, Address, is_other_archive
from terrain_io.raster.gdal_blocks import blocks_of, gather_by_block, is_past_limit, window_of
from terrain_io.raster.gdal_gaps import (
    PostMask,
    arcinfo_unit,
    is_cded,
    is_cut_short,
    is_shared_edge_cell,
)
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.tile_notes import ZONE_TAG, TileNotes
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import DataError, FormatError, NotARasterError
from terrain_io.support.units import metres_per

SURFACE_BAND_NAME = "surface"

_GDAL_OPTIONS = {
    "GDAL_CACHEMAX": 64 * 2**20,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # or GDAL leaves files among the sources
    "DTED_VERIFY_CHECKSUM": "YES",
}
_NAMELESS_UNITS = ("", "unknown", "unspecified", "none", "elevation", "height")
_HIGHEST_SHORE_M = 50


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Wrap GDAL calls on one file: apply our settings, and raise its failures as FormatError."""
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
                problem = "is an archive that is not read"
                raise NotARasterError(problem, "Unpack it.", path=label) from error
            problem = "is not a raster that GDAL can read, or is cut short"
            raise NotARasterError(problem, FETCH_AGAIN, path=label) from error
        raise FormatError(f"is cut short or damaged ({reason})", FETCH_AGAIN, path=label) from error


def open_dataset(address: Address) -> rasterio.DatasetReader:
    if re.search("[\udc80-\udcff]", str(address)):
        cause = "has a name that is not UTF-8"
        raise FormatError(cause, "Rename it, for GDAL's sake.", path=str(address))
    with reading(str(address)), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(address.for_gdal)


class GdalRaster(Raster):
    """Band 1 is the heights. Another kind of band overrides `check_band` and `unit_length_m`."""

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self.address = address
        self.dataset = dataset = open_dataset(address)
        try:
            self.check_band()
            if is_cut_short(dataset, address):
                raise self.refusal("is cut short", FETCH_AGAIN)
            self.grid = self._post_grid(overrides.crs or self._crs())
            self._metres_per_unit = self.unit_length_m(overrides.unit)
        except BaseException:
            dataset.close()
            raise
        self._nodata = dataset.nodata if overrides.nodata is None else overrides.nodata
        self._mask = PostMask(dataset)
        self.has_codes = dataset.count > 1 and self._is_surface_band()

    def read(self, rows: slice, columns: slice) -> Floats:
        return self._decode(self._stored(rows, columns))

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        return [
            self._decode(posts)
            for posts in gather_by_block(self._stored, self.dataset, rows, columns, span)
        ]

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        with reading(str(self.address)):
            stored = self.dataset.read(2, window=window_of(rows, columns))
        is_blank = (stored == self.dataset.nodatavals[1]) | np.isnan(stored)
        stored = np.where(is_blank, 0, stored)
        if ((stored < 0) | (stored > max(Surface))).any():
            raise self.refusal("band 2 holds values that are not surface codes", "Use 0 to 7.")
        return stored.astype(np.uint8)

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        return gather_by_block(self.read_codes, self.dataset, rows, columns, 1)[0]

    def check(self) -> None:
        self.address.check_packing()
        has_zeros, least_other_m = False, math.inf
        for rows, columns in blocks_of(self.dataset):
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
        return dict(self.dataset.tags())

    def void_fills(self, stored: Floats | Ints, heights_m: Floats) -> None:
        """Blank undeclared fills. In a file of ours, what the data base could hold is no fill."""
        if self._own_floor_m is None:
            return super().void_fills(stored, heights_m)
        is_odd = (heights_m < self._own_floor_m) | (heights_m > self._own_floor_m + MAX_HEIGHT_M)
        odd_m = heights_m[is_odd]
        super().void_fills(stored[is_odd], odd_m)
        heights_m[is_odd] = odd_m
        return None

    @cached_property
    def _own_floor_m(self) -> int | None:
        tags = self.tags()
        if ZONE_TAG not in tags:
            return None
        return -TileNotes.from_tags(tags, str(self.address)).elevation_offset_m

    def close(self) -> None:
        self.dataset.close()

    def check_band(self) -> None:
        dataset = self.dataset
        if not dataset.count:
            names = ", ".join(name.rsplit(":")[-1] for name in dataset.subdatasets[:6])
            remedy = "Save the heights as a file of their own, with gdal_translate."
            raise self.refusal(f"holds several rasters ({names}), not one", remedy)
        if dataset.colorinterp[:3] == (ColorInterp.red, ColorInterp.green, ColorInterp.blue) or (
            dataset.colorinterp[0] == ColorInterp.palette and dataset.dtypes[0] == "uint8"
        ):
            remedy = "Scanned maps go in a `scan` source, and land cover in a `landcover` source."
            raise self.refusal("is a picture or a class map, not a grid of heights", remedy)
        if "complex" in dataset.dtypes[0]:
            raise self.refusal("holds complex numbers, not heights", "Take it out of the sources.")
        if is_past_limit(dataset):
            cause = f"claims {dataset.width} by {dataset.height} posts, or blocks, past the limit"
            raise self.refusal(cause, "Cut it into tiles.")

    def unit_length_m(self, override: str | None) -> float:
        dataset, axes = self.dataset, pyproj.CRS(self.grid.crs).axis_info
        if "down" in (axes[-1].direction, dataset.tags(1).get("positive")):
            raise self.refusal("holds depths, not heights", "Negate it, with gdal_calc.")
        if "ellipsoidal" in axes[-1].name.lower():
            self.warnings.add("has heights above the ellipsoid, not above sea level")
        unit = override or dataset.units[0] or dataset.tags(1).get("units") or arcinfo_unit(dataset)
        if unit.strip().lower() not in _NAMELESS_UNITS:
            length_m = metres_per(unit) or metres_per(unit.split()[0])
            if length_m is None:
                raise self.refusal(f"gives its heights in {unit!r}", 'Set unit = "m" or "ft".')
            return length_m
        if len(axes) > 2:
            return axes[2].unit_conversion_factor
        if frame_of(self.grid.crs).metres_per_unit not in (None, 1):
            self.warnings.add(
                f"its map unit is the {axes[0].unit_name}, but it names no unit of height;"
                " metres are assumed unless you set `unit`"
            )
        return 1.0

    def refusal(self, cause: str, remedy: str) -> FormatError:
        return FormatError(cause, remedy, path=str(self.address))

    def _stored(self, rows: slice, columns: slice) -> Floats | Ints:
        with reading(str(self.address)):
            stored: Floats | Ints = self.dataset.read(1, window=window_of(rows, columns))
            if self._mask.is_partial:
                return np.where(self._mask.read(rows, columns), stored, np.nan)
        return stored

    def _decode(self, stored: Floats | Ints) -> Floats:
        scale, offset = self.dataset.scales[0], self.dataset.offsets[0]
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

    def _crs(self) -> str:
        crs = self.dataset.crs
        if not crs:
            is_in_degrees = max(map(abs, self.dataset.bounds)) <= 361
            remedy = (
                f'Name it with `crs`, such as crs = "{WGS84 if is_in_degrees else "EPSG:26918"}".'
            )
            raise self.refusal("has no coordinate system", remedy)
        wkt: str = crs.to_wkt()
        if is_cded(self.dataset, self.address):
            return "EPSG:4269"
        return WGS84 if re.search(r'"EPSG","4326"\]\]$', wkt) else wkt

    def _post_grid(self, crs: str) -> Grid:
        dataset = self.dataset
        if dataset.transform.is_identity or not 0 < abs(dataset.transform.determinant) < math.inf:
            raise self.refusal("is not georeferenced", "Give it a world file or a geotransform.")
        try:
            frame = frame_of(crs)
        except DataError as error:
            raise self.refusal(error.cause, error.remedy) from error
        is_cell = frame.is_geographic and is_shared_edge_cell(dataset)
        return Grid.from_corners(crs, dataset.transform, dataset.shape, is_cell=is_cell)

    def _is_surface_band(self) -> bool:
        """Tell if band 2 is named so, or is nameless, as some tools leave it, in a 500 m grid."""
        dataset = self.dataset
        if dataset.descriptions[1]:
            return str(dataset.descriptions[1]).lower().startswith(SURFACE_BAND_NAME)
        is_alpha = dataset.colorinterp[1] == ColorInterp.alpha
        return dataset.count == 2 and dataset.res == (500, 500) and not is_alpha
