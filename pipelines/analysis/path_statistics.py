"""A path's effective antenna height and terrain roughness, as ITU-R broadcasting methods use."""

import math

import numpy as np

from terrain_io.support.arrays import Floats

# ITU-R P.1546 averages the ground over this stretch, or from a fifth of the way on a short path.
_AVERAGING_RANGE_M = 3000.0, 15_000.0
_SHORT_PATH_START_SHARE = 0.2
_ROUGHNESS_RANGE_M = 10_000, 50_000
_MIN_ROUGHNESS_STEPS = 50
_SAME_POINT_M = 0.01


def effective_height_m(distance_m: Floats, elevation_m: Floats, height_m: float) -> float:
    """Compute the transmitter's height over the mean ground from 3 to 15 km, as in ITU-R P.1546.

    On a shorter path of length d, the mean is taken from 0.2d to d. The result is NaN if any of
    that ground is unknown.
    """
    length_m = float(distance_m[-1])
    near_m, far_m = _AVERAGING_RANGE_M
    if round(length_m, 3) < far_m:
        near_m, far_m = _SHORT_PATH_START_SHARE * length_m, length_m
    points_m = _points_between_m(distance_m, near_m, far_m)
    ground_m = np.interp(points_m, distance_m, elevation_m)
    mean_m = np.average((ground_m[1:] + ground_m[:-1]) / 2, weights=np.diff(points_m))
    return float(elevation_m[0] + height_m - mean_m)


def roughness_m(distance_m: Floats, elevation_m: Floats) -> float:
    """Compute the interdecile range of the ground's heights from 10 to 50 km, known as delta h.

    A shorter path is measured to its end. The result is NaN if the path is no longer than 10 km,
    or if any of that ground is unknown.
    """
    near_m = _ROUGHNESS_RANGE_M[0]
    far_m = min(_ROUGHNESS_RANGE_M[1], round(float(distance_m[-1]), 3))
    if far_m <= near_m:
        return math.nan
    points_m = _points_between_m(distance_m, near_m, far_m)
    if points_m.size <= _MIN_ROUGHNESS_STEPS:
        points_m = np.linspace(near_m, far_m, _MIN_ROUGHNESS_STEPS + 1)
    low_m, high_m = np.percentile(np.interp(points_m, distance_m, elevation_m), [10, 90])
    return float(high_m - low_m)


def _points_between_m(distance_m: Floats, near_m: float, far_m: float) -> Floats:
    """List the two ends of a stretch, and the distances of the profile's points between them."""
    is_between = (distance_m > near_m + _SAME_POINT_M) & (distance_m < far_m - _SAME_POINT_M)
    points_m: Floats = np.r_[near_m, distance_m[is_between], far_m]
    return points_m
