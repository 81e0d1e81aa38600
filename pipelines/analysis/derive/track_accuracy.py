"""Estimate how accurately gradients can be read from heights that were sampled along tracks.

The method is that of section 2.2 of the Durham thesis (Owczarczyk 1978).
"""

import math
from typing import NamedTuple

from terrain_io.support.errors import UsageError

# The thesis gives this variance for a quantized gap between contours, in track spacings squared.
THESIS_VARIANCE = 0.09


class GradientError(NamedTuple):
    """The result of `gradient_error`: the three figures in a cell of the thesis's Table 4."""

    deviation: float
    gradient: float
    ratio: float


def gradient_error(
    east_gap_m: float,
    north_gap_m: float,
    *,
    interval_m: float,
    track_spacing_m: float,
    variance: float = THESIS_VARIANCE,
) -> GradientError:
    """Estimate the error in a gradient that is read from contours sampled along tracks.

    Parameters
    ----------
    east_gap_m, north_gap_m : float
        The mean distances between contours, measured west to east and south to north, in metres.
        A gap is infinite if the contours run in its direction.
    interval_m : float
        The contour interval, in metres.
    track_spacing_m : float
        The distance between tracks, in metres.
    variance : float, default 0.09
        The variance of a quantized gap, in track spacings squared. The default is the thesis's.

    Returns
    -------
    GradientError
        A named tuple of the gradient's standard `deviation`, the `gradient` itself in metres per
        metre, and the `ratio` of the first to the second.

    Raises
    ------
    UsageError
        If an argument is not positive, or if both gaps are infinite.

    Notes
    -----
    This is equation 3 of the Durham thesis (Owczarczyk 1978), which is printed there with u + v
    where it needs u² + v².

    Examples
    --------
    >>> round(gradient_error(420, 392, interval_m=100, track_spacing_m=200).ratio, 3)
    0.105
    """
    given = east_gap_m, north_gap_m, interval_m, track_spacing_m, variance
    if not all(value > 0 for value in given) or math.isinf(min(east_gap_m, north_gap_m)):
        raise UsageError("the lengths and the variance must be above 0, and one gap finite")
    east, north = 1 / east_gap_m, 1 / north_gap_m
    gradient = interval_m * math.hypot(east, north)
    gap_deviation_m = math.sqrt(variance) * track_spacing_m
    deviation = interval_m**2 / gradient * math.hypot(east**3, north**3) * gap_deviation_m
    return GradientError(deviation, gradient, deviation / gradient)


def track_spacing(
    east_gap_m: float, north_gap_m: float, *, accuracy: float, variance: float = THESIS_VARIANCE
) -> float:
    """Find the widest spacing of tracks that still gives gradients to some accuracy.

    Parameters
    ----------
    east_gap_m, north_gap_m : float
        The mean distances between contours, measured west to east and south to north, in metres.
    accuracy : float
        The standard deviation allowed, as a share of the gradient. Write 5% as 0.05.
    variance : float, default 0.09
        The variance of a quantized gap, in track spacings squared. The default is the thesis's.

    Returns
    -------
    float
        The spacing, in metres.

    Raises
    ------
    UsageError
        If an argument is not positive, `accuracy` is above 1, or both gaps are infinite.

    Examples
    --------
    >>> round(track_spacing(420, 392, accuracy=0.05))
    95
    """
    if not 0 < accuracy <= 1:
        raise UsageError(f"an accuracy is a share up to 1, not {accuracy:g}", "Write 5% as 0.05.")
    at_one_metre = gradient_error(
        east_gap_m, north_gap_m, interval_m=1, track_spacing_m=1, variance=variance
    )
    return accuracy / at_one_metre.ratio
