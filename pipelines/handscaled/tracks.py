"""Interpolate heights along one straight track, from the places where contours cross it.

`positions` must not decrease, but may repeat. A point on several crossings takes their mean, and a
track with no crossings gives NaN. Any units will do. The spline and quantized methods are those of
appendices A and B of the 1978 Durham thesis.
"""

from typing import Literal, TypeAlias

import numpy as np

from terrain_io.support.arrays import Floats, Ints

TrackMethod: TypeAlias = Literal["linear", "spline", "quantized"]


def along_track(
    method: TrackMethod, positions: Floats, heights: Floats, at: Floats, interval: float
) -> Floats:
    """Interpolate the heights at `at`. Only the quantized method uses the contour `interval`."""
    if method == "quantized":
        return quantized(positions, heights, at, interval)
    if method == "spline":
        return spline(positions, heights, at)
    return linear(positions, heights, at)


def linear(positions: Floats, heights: Floats, at: Floats) -> Floats:
    """Interpolate linearly between crossings. The ground is level beyond the first and last."""
    if not len(positions):
        return np.full(len(at), np.nan)
    return _mean_on_crossings(np.interp(at, positions, heights), positions, heights, at)


def spline(positions: Floats, heights: Floats, at: Floats) -> Floats:
    """Follow a cubic Hermite curve whose slopes are central differences, one-sided at the ends."""
    result = linear(positions, heights, at)
    after = np.searchsorted(positions, at, "right")
    between = (after > 0) & (after < len(positions)) & (after == np.searchsorted(positions, at))
    end = after[between]
    start = end - 1

    def slope(index: Ints) -> Floats:
        ahead, behind = np.minimum(index + 1, len(positions) - 1), np.maximum(index - 1, 0)
        return (heights[ahead] - heights[behind]) / (positions[ahead] - positions[behind])

    length, rise = positions[end] - positions[start], heights[end] - heights[start]
    t = (at[between] - positions[start]) / length
    bend = (1 - t) * (slope(start) * length - rise) - t * (slope(end) * length - rise)
    result[between] += t * (1 - t) * bend
    return result


def quantized(
    positions: Floats, heights: Floats, at: Floats, interval: float, base: float = 0
) -> Floats:
    """Take the middle of the band between two contours, which lie at `base` plus whole intervals.

    Between equal crossings, and beyond the ends, the trend tells which band that is. Where nothing
    gives a trend, or the height is no contour's (a lake), the height is the crossing's own.
    """
    if not len(positions):
        return np.full(len(at), np.nan)
    padded = np.concatenate([heights[:1], heights, heights[-1:]]).astype(float)
    steps = (padded[1:] - base) / interval
    is_contour = np.abs(steps - np.round(steps)) < 1e-6
    sides = np.where(is_contour, _level_stretch_sides(np.diff(padded)), 0)
    middles = (padded[:-1] + padded[1:]) / 2 + sides * interval / 2
    return _mean_on_crossings(middles[np.searchsorted(positions, at)], positions, heights, at)


def _level_stretch_sides(rises: Floats) -> Floats:
    """Give +1 for a level stretch that lies above its contour, -1 for one below, and else 0.

    The ground carries on as it was going, and changes side at each further crossing.
    """
    sloping = np.flatnonzero(rises)
    if not sloping.size:
        return np.zeros(len(rises))
    stretch = np.arange(len(rises))
    # The reference is the last sloping stretch before each one, or else the first of all.
    reference = sloping[np.maximum(np.searchsorted(sloping, stretch, "right") - 1, 0)]
    turns = np.where(stretch > reference, stretch - reference - 1, reference - stretch)
    return np.where(rises == 0, np.sign(rises[reference]) * (1 - 2 * (turns % 2)), 0)


def _mean_on_crossings(result: Floats, positions: Floats, heights: Floats, at: Floats) -> Floats:
    """Overwrite the result at each point that lies on crossings with the mean of their heights."""
    first = positions.searchsorted(at)
    counts = positions.searchsorted(at, "right") - first
    sums = np.zeros(len(heights) + 1)
    np.cumsum(heights, out=sums[1:])
    np.divide(sums[first + counts] - sums[first], counts, out=result, where=counts > 0)
    return result
