"""Two figures of a path's ground that the ITU-R's methods for broadcasting take."""

import math

import numpy as np

from terrain_io.support.arrays import Floats

_AVERAGED_M = 3000.0, 15_000.0
_SHORT_PATH_SHARE = 0.2
_ROUGH_M = 10_000, 50_000
_FEWEST_STEPS = 50
_SAME_POINT_M = 0.01


def effective_height_m(distance_m: Floats, elevation_m: Floats, height_m: float) -> float:
    """Compute P.1546's height of the first antenna over the mean ground from 3 to 15 km.

    On a shorter path, of length d, the mean is from 0.2d to d. NaN if any of that is unknown.
    """
    length_m, (near_m, far_m) = float(distance_m[-1]), _AVERAGED_M
    if round(length_m, 3) < far_m:
        near_m, far_m = _SHORT_PATH_SHARE * length_m, length_m
    at_m = _points_between_m(distance_m, near_m, far_m)
    ground_m = np.interp(at_m, distance_m, elevation_m)
    mean_m = np.average((ground_m[1:] + ground_m[:-1]) / 2, weights=np.diff(at_m))
    return float(elevation_m[0] + height_m - mean_m)


def roughness_m(distance_m: Floats, elevation_m: Floats) -> float:
    """Compute the gap between the heights that 10% and 90% of the ground from 10 to 50 km exceed.

    A shorter path is taken to its end. NaN if it stops by 10 km, or if any of that is unknown.
    """
    near_m, far_m = _ROUGH_M[0], min(_ROUGH_M[1], round(float(distance_m[-1]), 3))
    if far_m <= near_m:
        return math.nan
    at_m = _points_between_m(distance_m, near_m, far_m)
    if at_m.size <= _FEWEST_STEPS:
        at_m = np.linspace(near_m, far_m, _FEWEST_STEPS + 1)
    low_m, high_m = np.percentile(np.interp(at_m, distance_m, elevation_m), [10, 90])
    return float(high_m - low_m)


def _points_between_m(distance_m: Floats, near_m: float, far_m: float) -> Floats:
    """Give both ends of a stretch once each, and the profile's own points between them."""
    is_between = (distance_m > near_m + _SAME_POINT_M) & (distance_m < far_m - _SAME_POINT_M)
    at_m: Floats = np.r_[near_m, distance_m[is_between], far_m]
    return at_m
