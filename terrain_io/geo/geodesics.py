"""Shortest paths on the WGS84 ellipsoid. Azimuths are degrees clockwise from true north."""

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from terrain_io.support.arrays import Floats, call_flat

_WGS84 = pyproj.Geod(ellps="WGS84")
_POLYNOMIAL_REACH_M = 400_000
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2


def travel(
    lat: ArrayLike, lon: ArrayLike, azimuth_deg: ArrayLike, distance_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Find the (lat, lon) reached. The arguments broadcast."""
    end_lon, end_lat, _ = call_flat(_WGS84.fwd, lon, lat, azimuth_deg, distance_m)
    return end_lat, end_lon


def rays(
    lat: float | Floats, lon: float | Floats, azimuths_deg: Floats, distances_m: Floats
) -> tuple[Floats, Floats]:
    """Do `travel` for each [azimuth, distance], to a millimetre and several times as fast.

    The rays share one start, or each has its own in a column of them.
    """
    reach_m = float(distances_m.max())
    if not 0 < reach_m <= _POLYNOMIAL_REACH_M:
        return travel(lat, lon, azimuths_deg[:, None], distances_m)
    # The direction of the vertical changes smoothly along a ray, even over a pole.
    phi, lam = np.radians(travel(lat, lon, azimuths_deg[:, None], _KNOTS * reach_m))
    verticals = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    weights = np.linalg.solve(np.vander(_KNOTS).T, np.vander(distances_m / reach_m, len(_KNOTS)).T)
    x, y, z = np.einsum("cak,kd->cad", verticals, weights)
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def course(
    lat: ArrayLike, lon: ArrayLike, end_lat: ArrayLike, end_lon: ArrayLike
) -> tuple[Floats, Floats]:
    """Measure (azimuth_deg, distance_m) from the first points to the second."""
    azimuth_deg, _, distance_m = call_flat(_WGS84.inv, lon, lat, end_lon, end_lat)
    return azimuth_deg % 360, distance_m
