"""The datum of a lattice, and the one pinned shift between NAD27 and WGS84.

Left alone, PROJ chooses a shift point by point, or silently none. Nothing here lets it.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj.exceptions import ProjError

from terrain_io.geo.lattice import wrap_longitude, zone_of
from terrain_io.support.arrays import Bools, Floats, Ints, call_flat
from terrain_io.support.errors import UsageError

DatumName: TypeAlias = Literal["NAD27", "NAD83", "WGS84"]
Pair: TypeAlias = tuple[Floats, Floats]

DEFAULT_SHIFT = "EPSG:1172"
SOUTHERN_FALSE_NORTHING_M = 10_000_000

_GEOGRAPHIC_EPSG = {"NAD27": 4267, "NAD83": 4269, "WGS84": 4326}
_ELLIPSOID = {"NAD27": "clrk66", "NAD83": "GRS80", "WGS84": "WGS84"}
_UTM_EPSG_BASE_AND_LAST_ZONE = {"NAD27": (26700, 22), "NAD83": (26900, 23)}

pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]


@dataclass(frozen=True, slots=True)
class Datum:
    """A horizontal datum, with the UTM lattice on it.

    `name` is "NAD27", "NAD83" or "WGS84"; NAD83 counts as WGS84. `shift` takes NAD27 to WGS84: an
    EPSG operation, or the path of a grid file. It matters on a NAD83 or WGS84 lattice too, where it
    moves the NAD27 sources.
    """

    name: DatumName = "NAD27"
    shift: str = DEFAULT_SHIFT

    def __post_init__(self) -> None:
        if self.name not in get_args(DatumName):
            raise UsageError(f"{self.name!r} is not a datum", "Use NAD27, NAD83 or WGS84.")

    @property
    def is_nad27(self) -> bool:
        """Whether it is NAD27, the only one that needs a shift."""
        return self.name == "NAD27"

    @property
    def geographic_crs(self) -> str:
        """The EPSG code of its longitudes and latitudes, such as "EPSG:4267"."""
        return f"EPSG:{_GEOGRAPHIC_EPSG[self.name]}"

    def utm_crs(self, zone: int, *, south: bool = False) -> pyproj.CRS:
        """Make the zone's CRS, for other programs' files. `south` adds the false northing."""
        if self.name == "WGS84":
            return pyproj.CRS.from_epsg((32700 if south else 32600) + zone)
        base, last_zone = _UTM_EPSG_BASE_AND_LAST_ZONE[self.name]
        if zone <= last_zone and not south:
            return pyproj.CRS.from_epsg(base + zone)
        return pyproj.CRS(f"+proj=utm +zone={zone} +datum={self.name}{' +south' * south}")

    def project(self, zone: int, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Project longitudes and latitudes on this datum to lattice (easting_m, northing_m)."""
        return transform_arrays(_utm(_ELLIPSOID[self.name], zone), lon, lat)

    def unproject(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert lattice coordinates to (lon, lat) on this datum."""
        return transform_arrays(_utm(_ELLIPSOID[self.name], zone), easting_m, northing_m, True)

    def to_wgs84(self, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Convert degrees on this datum to WGS84 (lon, lat)."""
        return self._shifted(lon, lat, inverse=False)

    def from_wgs84(self, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Convert WGS84 degrees to (lon, lat) on this datum."""
        return self._shifted(lon, lat, inverse=True)

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert UTM coordinates on this datum to WGS84 (lat, lon)."""
        lon, lat = self.to_wgs84(*self.unproject(zone, easting_m, northing_m))
        return lat, lon

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Ints, Floats, Floats]:
        """Find (zone, easting_m, northing_m) of WGS84 points; zone 0 and NaN for no place."""
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        lon, lat = self.from_wgs84(wrap_longitude(lon), lat)
        placed = np.isfinite(lon) & (np.abs(lat) <= 90)
        zones = np.where(placed, zone_of(np.where(placed, lon, 0)), 0)
        easting_m, northing_m = np.full((2, *lon.shape, 1), np.nan)
        for zone in np.flatnonzero(np.bincount(zones[placed])):
            here = zones == zone
            easting_m[here, 0], northing_m[here, 0] = self.project(int(zone), lon[here], lat[here])
        return zones, easting_m[..., 0], northing_m[..., 0]

    def _shifted(self, lon: ArrayLike, lat: ArrayLike, inverse: bool) -> Pair:
        if not self.is_nad27:
            return np.asarray(lon, float), np.asarray(lat, float)
        lat, lon = transform_arrays(shift_operation(self.shift), lat, lon, inverse)
        return lon, lat


def in_north_america(lon: ArrayLike, lat: ArrayLike) -> Bools:
    """Tell where NAD27 means something: Panama to Ellesmere, with the Aleutians but not Hawaii."""
    lon, lat = wrap_longitude(np.asarray(lon, float), -110), np.asarray(lat, float)
    west = np.where(lat >= 45, -193, -135)
    inside: Bools = (lat >= 7) & (lon >= west) & (lon <= -47)
    return inside


def transform_arrays(
    operation: pyproj.Transformer, first: ArrayLike, second: ArrayLike, inverse: bool = False
) -> Pair:
    """Run a PROJ operation on arrays of any shape. Points that it cannot move are infinite."""
    direction = "INVERSE" if inverse else "FORWARD"
    first, second = call_flat(operation.transform, first, second, direction=direction)
    return first, second


def is_grid_shift(shift: str) -> bool:
    return "gridshift" in shift_operation(shift).definition


@cache
def shift_operation(shift: str) -> pyproj.Transformer:
    """Make the operation from NAD27 to WGS84 in degrees, latitude first."""
    remedy = (
        "Set datum_shift to an EPSG operation from NAD27, such as EPSG:1172, or to a grid file."
    )
    is_code = shift.upper().startswith("EPSG:")
    if not is_code and not Path(shift).is_file():
        raise UsageError(f"the datum shift grid {shift} does not exist", remedy)
    try:
        operation = pyproj.Transformer.from_pipeline(shift.upper() if is_code else _by_grid(shift))
        operation.transform(50, -100)
    except ProjError as error:
        needs = "is unknown, or needs a grid that is not installed" if is_code else "is not a grid"
        raise UsageError(f"the datum shift {shift} {needs}", remedy) from error
    if is_code and not _joins_nad27_to_wgs84(operation):
        raise UsageError(f"{shift} is {operation.description}, not NAD27 to WGS84 or NAD83", remedy)
    return operation


def _joins_nad27_to_wgs84(operation: pyproj.Transformer) -> bool:
    source, target = operation.source_crs, operation.target_crs
    if source is None or target is None:
        return False
    return source.name == "NAD27" and target.name.startswith(("WGS 84", "NAD83"))


def _by_grid(path: str) -> str:
    quoted = str(Path(path).resolve()).replace('"', '""')
    return (
        "+proj=pipeline +step +proj=axisswap +order=2,1"
        " +step +proj=unitconvert +xy_in=deg +xy_out=rad"
        f' +step +proj=hgridshift +grids="{quoted}"'
        " +step +proj=unitconvert +xy_in=rad +xy_out=deg +step +proj=axisswap +order=2,1"
    )


@cache
def _utm(ellipsoid: str, zone: int) -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad"
        f" +step +proj=utm +zone={zone} +ellps={ellipsoid}"
    )
