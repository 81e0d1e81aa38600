"""Shortest paths on the WGS84 ellipsoid. Azimuths are degrees clockwise from true north."""

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from terrain_io.support.arrays import Floats, call_flat

_WGS84 = pyproj.Geod(ellps="WGS84")
# Up to this range, a polynomial through the knots follows a geodesic to a millimetre.
_MAX_INTERPOLATED_RANGE_M = 400_000
# These are five Chebyshev points, as fractions of a ray's length.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2


def destination(
    lat: ArrayLike, lon: ArrayLike, azimuth_deg: ArrayLike, distance_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Find the (lat, lon) at an azimuth and a distance from a point. The arguments broadcast."""
    end_lon, end_lat, _ = call_flat(_WGS84.fwd, lon, lat, azimuth_deg, distance_m)
    return end_lat, end_lon


def rays(
    lat: float | Floats, lon: float | Floats, azimuths_deg: Floats, distances_m: Floats
) -> tuple[Floats, Floats]:
    """Find (lat, lon) along rays, as [azimuth, distance], several times as fast as `destination`.

    Five points of each ray are found exactly, and the rest by polynomial interpolation, to a
    millimetre. The rays share one start, or `lat` and `lon` are columns with a start for each.
    """
    range_m = float(distances_m.max())
    if not 0 < range_m <= _MAX_INTERPOLATED_RANGE_M:
        return destination(lat, lon, azimuths_deg[:, None], distances_m)
    # The ellipsoid's normal is what is interpolated, because it changes smoothly even over a pole.
    phi, lam = np.radians(destination(lat, lon, azimuths_deg[:, None], _KNOTS * range_m))
    normals = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    weights = np.linalg.solve(np.vander(_KNOTS).T, np.vander(distances_m / range_m, len(_KNOTS)).T)
    x, y, z = np.einsum("cak,kd->cad", normals, weights)
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def azimuth_and_distance(
    lat: ArrayLike, lon: ArrayLike, end_lat: ArrayLike, end_lon: ArrayLike
) -> tuple[Floats, Floats]:
    """Measure (azimuth_deg, distance_m) from the first points to the second."""
    azimuth_deg, _, distance_m = call_flat(_WGS84.inv, lon, lat, end_lon, end_lat)
    return azimuth_deg % 360, distance_m
