"""The horizontal datums of the lattice, and the shift between NAD27 and WGS84.

Left alone, PROJ may choose a different shift for each point, or silently none. So every shift here
is one named operation, and PROJ's network access is turned off.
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
    """A horizontal datum, with the UTM projections of the lattice on it.

    Northings are negative south of the equator, because the lattice has no false northing.

    Parameters
    ----------
    name : {"NAD27", "NAD83", "WGS84"}, default "NAD27"
        The datum. No shift is made between NAD83 and WGS84.
    shift : str, default "EPSG:1172"
        The shift from NAD27 to WGS84, as an EPSG operation or the path of a grid file. It matters
        on a NAD83 or WGS84 lattice too, where it moves the NAD27 sources.

    Raises
    ------
    UsageError
        If the name is none of the three.

    Examples
    --------
    >>> easting_m, northing_m = Datum("WGS84").project(10, -123, 49)
    >>> round(float(easting_m)), round(float(northing_m))
    (500000, 5427456)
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
        """Make the CRS of a UTM zone on this datum, to write in other programs' files.

        Parameters
        ----------
        zone : int
            The UTM zone, from 1 to 60.
        south : bool, default False
            Whether to add the southern hemisphere's false northing of 10,000 km.

        Returns
        -------
        pyproj.CRS
            The CRS, with its EPSG code if it has one.
        """
        if self.name == "WGS84":
            return pyproj.CRS.from_epsg((32700 if south else 32600) + zone)
        base, last_zone = _UTM_EPSG_BASE_AND_LAST_ZONE[self.name]
        if zone <= last_zone and not south:
            return pyproj.CRS.from_epsg(base + zone)
        hemisphere = " +south" if south else ""
        return pyproj.CRS(f"+proj=utm +zone={zone} +datum={self.name}{hemisphere}")

    def project(self, zone: int, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Project longitudes and latitudes on this datum into a UTM zone.

        Parameters
        ----------
        zone : int
            The UTM zone, from 1 to 60.
        lon, lat : array_like
            The points, in degrees on this datum.

        Returns
        -------
        easting_m : ndarray
            The eastings, in metres.
        northing_m : ndarray
            The northings, in metres.
        """
        return transform_arrays(_utm_projection(_ELLIPSOID[self.name], zone), lon, lat)

    def unproject(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert UTM coordinates to longitudes and latitudes, all on this datum.

        Parameters
        ----------
        zone : int
            The UTM zone, from 1 to 60.
        easting_m, northing_m : array_like
            The points, in metres.

        Returns
        -------
        lon : ndarray
            The longitudes, in degrees on this datum.
        lat : ndarray
            The latitudes, in degrees on this datum.
        """
        return transform_arrays(
            _utm_projection(_ELLIPSOID[self.name], zone), easting_m, northing_m, inverse=True
        )

    def to_wgs84(self, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Shift longitudes and latitudes from this datum to WGS84.

        Parameters
        ----------
        lon, lat : array_like
            The points, in degrees on this datum.

        Returns
        -------
        lon : ndarray
            The longitudes, in WGS84 degrees.
        lat : ndarray
            The latitudes, in WGS84 degrees.
        """
        return self._apply_shift(lon, lat, inverse=False)

    def from_wgs84(self, lon: ArrayLike, lat: ArrayLike) -> Pair:
        """Shift longitudes and latitudes from WGS84 to this datum.

        Parameters
        ----------
        lon, lat : array_like
            The points, in WGS84 degrees.

        Returns
        -------
        lon : ndarray
            The longitudes, in degrees on this datum.
        lat : ndarray
            The latitudes, in degrees on this datum.
        """
        return self._apply_shift(lon, lat, inverse=True)

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert UTM coordinates on this datum to WGS84 latitudes and longitudes.

        Parameters
        ----------
        zone : int
            The UTM zone, from 1 to 60.
        easting_m, northing_m : array_like
            The points, in metres.

        Returns
        -------
        lat : ndarray
            The latitudes, in WGS84 degrees.
        lon : ndarray
            The longitudes, in WGS84 degrees.
        """
        lon, lat = self.to_wgs84(*self.unproject(zone, easting_m, northing_m))
        return lat, lon

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Ints, Floats, Floats]:
        """Find the UTM zone of each WGS84 point, and its coordinates there on this datum.

        Parameters
        ----------
        lon, lat : array_like
            The points, in WGS84 degrees.

        Returns
        -------
        zone : ndarray of int
            The zones, or 0 for a point that is NaN or beyond a pole.
        easting_m, northing_m : ndarray
            The UTM coordinates in metres, or NaN where the zone is 0.
        """
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        lon, lat = self.from_wgs84(wrap_longitude(lon), lat)
        is_valid = np.isfinite(lon) & (np.abs(lat) <= 90)
        zones = np.where(is_valid, zone_of(np.where(is_valid, lon, 0)), 0)
        # The extra axis lets a single point be assigned through a mask, like any array.
        easting_m, northing_m = np.full((2, *lon.shape, 1), np.nan)
        for zone in np.flatnonzero(np.bincount(zones[is_valid])):
            in_zone = zones == zone
            easting_m[in_zone, 0], northing_m[in_zone, 0] = self.project(
                int(zone), lon[in_zone], lat[in_zone]
            )
        return zones, easting_m[..., 0], northing_m[..., 0]

    def _apply_shift(self, lon: ArrayLike, lat: ArrayLike, inverse: bool) -> Pair:
        if not self.is_nad27:
            return np.asarray(lon, float), np.asarray(lat, float)
        lat, lon = transform_arrays(shift_operation(self.shift), lat, lon, inverse)
        return lon, lat


def in_north_america(lon: ArrayLike, lat: ArrayLike) -> Bools:
    """Mark where NAD27 is defined: Panama to Ellesmere, with the Aleutians but not Hawaii."""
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
    """Tell whether a shift interpolates in a grid, rather than following a formula."""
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
        operation = pyproj.Transformer.from_pipeline(
            shift.upper() if is_code else _grid_shift_pipeline(shift)
        )
        operation.transform(50, -100)
    except ProjError as error:
        reason = "is unknown, or needs a grid that is not installed" if is_code else "is not a grid"
        raise UsageError(f"the datum shift {shift} {reason}", remedy) from error
    if is_code and not _joins_nad27_to_wgs84(operation):
        raise UsageError(f"{shift} is {operation.description}, not NAD27 to WGS84 or NAD83", remedy)
    return operation


def _joins_nad27_to_wgs84(operation: pyproj.Transformer) -> bool:
    source, target = operation.source_crs, operation.target_crs
    if source is None or target is None:
        return False
    return source.name == "NAD27" and target.name.startswith(("WGS 84", "NAD83"))


def _grid_shift_pipeline(path: str) -> str:
    quoted = str(Path(path).resolve()).replace('"', '""')
    return (
        "+proj=pipeline +step +proj=axisswap +order=2,1"
        " +step +proj=unitconvert +xy_in=deg +xy_out=rad"
        f' +step +proj=hgridshift +grids="{quoted}"'
        " +step +proj=unitconvert +xy_in=rad +xy_out=deg +step +proj=axisswap +order=2,1"
    )


@cache
def _utm_projection(ellipsoid: str, zone: int) -> pyproj.Transformer:
    return pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad"
        f" +step +proj=utm +zone={zone} +ellps={ellipsoid}"
    )
