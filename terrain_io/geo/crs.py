"""Move points between any two coordinate systems, by a datum shift that is chosen once.

Left alone, PROJ may choose a different shift for each point, or silently none. Here a CRS is taken
apart into a `Frame`, and every conversion passes through longitude and latitude on NAD27 or WGS84.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from terrain_io.geo.datums import DEFAULT_SHIFT, Datum, DatumName, Pair, transform_arrays
from terrain_io.support.errors import DataError

WGS84 = "EPSG:4326"

_CLARKE_1866_AXES_M = (6378206.4, 6356583.8)
_GRS80_AXES_M = (6378137.0, 6356752.314)
# A datum that lies closer than this to WGS84, which is about 5 m, is taken to be WGS84.
_NEGLIGIBLE_SHIFT_DEG = 5e-5


@dataclass(frozen=True)
class Frame:
    """A CRS taken apart into its projection and its datum.

    x is always the easting or longitude, whatever axis order the CRS declares.

    Attributes
    ----------
    family : {"NAD27", "WGS84", "other"}
        What its datum counts as. NAD83 counts as WGS84.
    projection : pyproj.Transformer or None
        The conversion from longitude and latitude on its own datum, if it is projected.
    shift_to_wgs84 : pyproj.Transformer or None
        The datum shift, for the family "other".
    metres_per_unit : float or None
        The length of its unit, or None if its coordinates are angles.
    turn : float
        A whole circle in a geographic CRS's unit, such as 360 degrees or 400 grads.
    """

    family: Literal["NAD27", "WGS84", "other"]
    projection: pyproj.Transformer | None = None
    shift_to_wgs84: pyproj.Transformer | None = None
    metres_per_unit: float | None = None
    turn: float = 360.0

    @property
    def is_geographic(self) -> bool:
        return self.metres_per_unit is None

    @property
    def nearest_datum(self) -> DatumName:
        """The datum, NAD27 or WGS84, that its points reach without the NAD27 shift."""
        return "NAD27" if self.family == "NAD27" else "WGS84"

    @cached_property
    def period(self) -> float | None:
        """The range of x once round the world, in a geographic or cylindrical CRS. Else None."""
        if self.is_geographic:
            return self.turn
        # A projection is cylindrical if x is the same at two latitudes.
        lon, lat = np.meshgrid([-135.0, -45, 45, 135], [10.0, 60])
        x, _ = _apply(self.projection, lon, lat)
        if not np.isfinite(x).all() or not np.allclose(x[0], x[1], rtol=0, atol=1e-3):
            return None
        # The four meridians are a quarter of a turn apart.
        return 4 * float(np.median(np.diff(x[0])))

    def to_lonlat(self, x: ArrayLike, y: ArrayLike, datum: Datum) -> Pair:
        """Convert to longitude and latitude on `datum`."""
        lon, lat = _apply(self.shift_to_wgs84, *_apply(self.projection, x, y, inverse=True))
        if (self.family == "NAD27") == datum.is_nad27:
            return lon, lat
        nad27 = Datum("NAD27", datum.shift)
        return nad27.from_wgs84(lon, lat) if datum.is_nad27 else nad27.to_wgs84(lon, lat)

    def from_lonlat(self, lon: ArrayLike, lat: ArrayLike, datum: Datum) -> Pair:
        """Convert longitudes and latitudes on `datum` to (x, y)."""
        if (self.family == "NAD27") != datum.is_nad27:
            nad27 = Datum("NAD27", datum.shift)
            lon, lat = nad27.to_wgs84(lon, lat) if datum.is_nad27 else nad27.from_wgs84(lon, lat)
        return _apply(self.projection, *_apply(self.shift_to_wgs84, lon, lat, inverse=True))


def reproject(
    x: ArrayLike, y: ArrayLike, source_crs: str, target_crs: str, shift: str = DEFAULT_SHIFT
) -> Pair:
    """Move points between two CRSs, each given as a code or as WKT.

    Use this rather than `pyproj.Transformer.from_crs`, which would choose its own datum shift.
    """
    if source_crs == target_crs:
        return np.asarray(x, float), np.asarray(y, float)
    source, target = frame_of(source_crs), frame_of(target_crs)
    via = Datum(source.nearest_datum, shift)
    return target.from_lonlat(*source.to_lonlat(x, y, via), via)


@cache
def frame_of(crs_text: str) -> Frame:
    """Take apart a CRS, given as a code or as WKT. Raises `DataError` if it cannot be used."""
    if crs_text == WGS84:
        return Frame("WGS84")
    full_crs = parse_crs(crs_text)
    crs = full_crs.source_crs if full_crs.is_bound and full_crs.source_crs else full_crs
    geographic = crs.geodetic_crs
    if geographic is None or not (crs.is_geographic or crs.is_projected):
        raise _bad_crs(f"its CRS, {crs.name!r}, is not tied to the earth")
    projection = None
    if crs.is_projected or crs.is_derived:
        geographic = crs.source_crs or geographic
        projection = pyproj.Transformer.from_crs(geographic, crs, always_xy=True)
    unit = crs.axis_info[0].unit_conversion_factor
    family = _datum_family(geographic, full_crs)
    shift = _best_shift(geographic, full_crs) if family == "other" else None
    if family == "other" and shift is None:
        raise _bad_crs(f"no shift is known from its datum, {geographic.name!r}, to WGS84")
    return Frame(
        family=family,
        projection=projection,
        shift_to_wgs84=shift,
        metres_per_unit=unit if crs.is_projected else None,
        turn=round(math.tau / unit, 6),
    )


def parse_crs(crs_text: str) -> pyproj.CRS:
    """Parse a CRS, and keep its horizontal part."""
    try:
        crs = pyproj.CRS.from_user_input(crs_text)
    except ProjError as error:
        raise _bad_crs(f"{crs_text[:60]!r} is not a coordinate system") from error
    return crs.sub_crs_list[0] if crs.is_compound else crs.to_2d()


def _datum_family(
    geographic: pyproj.CRS, full_crs: pyproj.CRS
) -> Literal["NAD27", "WGS84", "other"]:
    """Classify a datum. Those on GRS80 or WGS84 count as WGS84, unless known to lie metres off."""
    name = (geographic.datum.name if geographic.datum else "").lower().replace("_", " ")
    if "north american" in name and "1927" in name:
        return "NAD27"
    meridian = geographic.prime_meridian
    unit = geographic.axis_info[0].unit_conversion_factor
    if (meridian and meridian.longitude) or not math.isclose(unit, math.pi / 180):
        return "other"
    if _has_axes(geographic, _CLARKE_1866_AXES_M) and "unknown" in name and not full_crs.is_bound:
        raise _bad_crs("its CRS names the Clarke 1866 ellipsoid, but no datum")
    # By convention, latitudes on a sphere are those of WGS84, unchanged.
    if _is_spherical_earth(geographic):
        return "WGS84"
    if not _has_axes(geographic, _GRS80_AXES_M):
        return "other"
    if name.startswith(("world geodetic", "wgs", "north american", "nad83")):
        return "WGS84"
    shift = _best_shift(geographic, full_crs)
    area = geographic.area_of_use
    lon, lat = (area.west, area.south) if area else (0.0, 0.0)
    moved_deg = math.dist(shift.transform(lon, lat), (lon, lat)) if shift else 0
    return "other" if moved_deg > _NEGLIGIBLE_SHIFT_DEG else "WGS84"


def _is_spherical_earth(crs: pyproj.CRS) -> bool:
    shape = crs.ellipsoid
    if shape is None or shape.semi_major_metre != shape.semi_minor_metre:
        return False
    # Every sphere that is used for the earth has a radius within half a percent of the equator's.
    return abs(shape.semi_major_metre / _GRS80_AXES_M[0] - 1) < 0.005


def _has_axes(crs: pyproj.CRS, axes_m: tuple[float, float]) -> bool:
    ellipsoid = crs.ellipsoid
    if ellipsoid is None:
        return False
    return math.dist((ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre), axes_m) < 0.1


def _bad_crs(cause: str) -> DataError:
    remedy = 'Name the right one with `crs`, such as crs = "EPSG:26918".'
    return DataError(cause, remedy, code="bad-crs")


def _best_shift(geographic: pyproj.CRS, full_crs: pyproj.CRS) -> pyproj.Transformer | None:
    """Find the CRS's own shift to WGS84, or else the first that PROJ ranks and can run."""
    if full_crs.is_bound and full_crs.coordinate_operation and full_crs.target_crs:
        geographic = pyproj.crs.BoundCRS(
            geographic, full_crs.target_crs, full_crs.coordinate_operation
        )
    # PROJ warns of better grids that are not installed.
    with warnings.catch_warnings(action="ignore"):
        group = TransformerGroup(geographic, WGS84, always_xy=True, allow_ballpark=False)
    if not group.transformers:
        return None
    # A group's transformers work in one thread only, so an equal one is made from its pipeline.
    return pyproj.Transformer.from_pipeline(group.transformers[0].to_proj4() or "+proj=noop")


def _apply(
    operation: pyproj.Transformer | None, x: ArrayLike, y: ArrayLike, inverse: bool = False
) -> Pair:
    if operation is None:
        return np.asarray(x, float), np.asarray(y, float)
    return transform_arrays(operation, x, y, inverse)
