"""How wrong a gradient is when it comes from quantized tracks: section 2.2 of the thesis."""

import math
from typing import NamedTuple

from terrain_io.errors import UsageError

THESIS_VARIANCE = 0.09  # of a quantized distance between contours, in track spacings squared


class GradientError(NamedTuple):
    """The three figures of a cell in the thesis's Table 4."""

    deviation: float  # the gradient's standard deviation
    gradient: float
    ratio: float  # of the two


def gradient_error(
    east_gap_m: float,
    north_gap_m: float,
    *,
    interval_m: float,
    track_spacing_m: float,
    variance: float = THESIS_VARIANCE,
) -> GradientError:
    """The gaps are the mean distances between contours, measured west-east and south-north.

    A gap is infinite along contours that run that way. The thesis's equation 3 is printed with
    u + v where it needs u² + v².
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
    """The widest spacing in metres that gives gradients to `accuracy`: 0.05 for 5%."""
    if not 0 < accuracy <= 1:
        raise UsageError(f"an accuracy is a share up to 1, not {accuracy:g}", "Write 5% as 0.05.")
    at_one_metre = gradient_error(
        east_gap_m, north_gap_m, interval_m=1, track_spacing_m=1, variance=variance
    )
    return accuracy / at_one_metre.ratio
