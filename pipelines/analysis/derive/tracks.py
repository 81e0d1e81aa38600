"""The thesis's analysis of scaled tracks: gradient errors (2.2), and redrawn contours (Appendix C).

Between two tracks a contour must run wherever one track is above it and the other below. Every
such stretch begins and ends at a scaled point, or at the map's edge, so those are joined.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from pipelines.handscaled.tracks import quantized
from terrain_io.support.arrays import Floats, true_runs
from terrain_io.support.errors import DataError, UsageError

_NUDGE = 1e-10  # of a track's length: it parts points that share a position
_MAX_SKIPPED = 1000
THESIS_VARIANCE = 0.09  # of a quantized distance between contours, in track spacings squared
_MATCH_PROBES = 257  # along a track; more match its neighbour more finely, and more slowly


@dataclass(frozen=True, eq=False)
class _Track:
    """Heights count in contour intervals. Stretch i ends at crossing i; the last, at the edge."""

    offset: float
    positions: Floats
    keys: Floats  # the positions, all different, also from the neighbouring tracks'
    levels: Floats
    bands: Floats  # the middle of each stretch's band

    def heights(self, at: Floats) -> Floats:
        """Interpolate straight from each crossing to the band's middle, half way to the next."""
        bands = self.bands[np.searchsorted(self.keys, at)]
        if not self.keys.size:
            return bands
        knots = np.concatenate([self.keys, (self.keys[:-1] + self.keys[1:]) / 2])
        order, levels = np.argsort(knots), np.concatenate([self.levels, self.bands[1:-1]])
        between: Floats = np.interp(at, knots[order], levels[order], self.bands[0], self.bands[-1])
        return between.clip(bands - 0.499999, bands + 0.499999)


def redraw_contours(
    tracks: Mapping[float, ArrayLike], interval: float, extent: tuple[float, float] | None = None
) -> dict[float, list[Floats]]:
    """Draw contours every `interval` through the points of parallel tracks, in any units.

    `tracks` maps each track's offset, such as its easting, to its (position, height) points in
    order. `extent` is where the tracks begin and end, by default at the outermost points. Heights
    that are no contour's are left out. Returns lines by height, each [vertex, (offset, position)].
    """
    if not interval > 0 or len(tracks) < 2:
        raise UsageError("contours need two tracks or more, and an interval above 0")
    points = {offset: _crossings(offset, tracks[offset], interval) for offset in sorted(tracks)}
    positions = np.concatenate([each[:, 0] for each in points.values()])
    if not positions.size:
        return {}
    start, end = extent or (positions.min(), positions.max())
    if not start <= positions.min() <= positions.max() <= end:
        raise UsageError(f"some points lie beyond the extent, {start:g} to {end:g}")
    pieces: dict[int, list[Floats]] = {}
    for first, second in pairwise(_with_bands(points, start, end)):
        for level, line in _join(first, second, start, end):
            pieces.setdefault(level, []).append(line)
    return {level * interval: _merge(pieces[level]) for level in sorted(pieces)}


def _crossings(offset: float, given: ArrayLike, interval: float) -> Floats:
    """List (position, level), completed so that each takes the track into the next band."""
    points = np.asarray(given, float).reshape(-1, 2) / (1, interval)
    steps = np.diff(points, axis=0)
    if (
        not np.isfinite(points).all()
        or (steps[:, 0] < 0).any()
        or (abs(steps[:, 1]) > _MAX_SKIPPED).any()
    ):
        raise DataError(
            "its points are out of order, or their heights are wild",
            "List (position, height) by rising position.",
            place=f"track {offset:g}",
        )
    on_contours = [(at, round(level)) for at, level in points if abs(level - round(level)) < 1e-6]
    runs = [list(run) for _, run in groupby(on_contours, key=lambda point: point[1])]
    complete: list[tuple[float, int]] = []
    for before, run, after in zip([None, *runs], runs, [*runs[1:], None], strict=False):
        at, level = run[-1]
        if before and after:
            turns_back = (before[0][1] > level) == (after[0][1] > level)
            if len(run) % 2 == turns_back:  # a touch counts twice
                run = [*run, run[-1]]
        complete += run
        if after:  # contours skipped on a cliff
            count = abs(after[0][1] - level) + 1
            complete += np.linspace((at, level), after[0], count)[1:-1].tolist()
    return np.reshape(complete, (-1, 2))


def _with_bands(points: Mapping[float, Floats], start: float, end: float) -> list[_Track]:
    """Band the tracks. One with no trend takes the best match to its settled neighbour."""
    offsets, probes = list(points), np.linspace(start, end, _MATCH_PROBES)
    seed = int(np.argmax([len(set(each[:, 1])) for each in points.values()]))
    tracks: dict[int, _Track] = {}
    for index in [*range(seed, len(offsets)), *range(seed - 1, -1, -1)]:
        positions, levels = points[offsets[index]].T
        keys = positions + (np.arange(len(levels)) + index % 2 / 2) * _NUDGE * ((end - start) or 1)
        neighbour = tracks.get(index - 1 if index > seed else index + 1)
        nearby = neighbour.heights(probes) if neighbour else np.array(-np.inf)
        choices = [
            _Track(offsets[index], positions, keys, levels, bands)
            for bands in _possible_bands(levels, nearby)
        ]
        tracks[index] = min(choices, key=lambda each: abs(each.heights(probes) - nearby).sum())
    return [tracks[index] for index in sorted(tracks)]


def _possible_bands(levels: Floats, nearby: Floats) -> list[Floats]:
    stretches = np.arange(len(levels) + 1.0)
    if not levels.size:
        return [np.floor([np.median(nearby)]) + 0.5]
    if np.ptp(levels):
        return [quantized(stretches[:-1] + 0.5, levels, stretches, 1)]
    return [levels[0] + side * (stretches % 2 - 0.5) for side in (1, -1)]


def _join(first: _Track, second: _Track, start: float, end: float) -> list[tuple[int, Floats]]:
    """Join two tracks by pieces of contour. Sharing their probes keeps these from crossing."""
    keys = np.concatenate([first.keys, second.keys])
    if not keys.size:
        return []
    order = np.argsort(keys)
    scaled = np.array([(t.offset, at) for t in (first, second) for at in t.positions])
    keys, scaled = keys[order], scaled[order]
    probes = np.concatenate([[-np.inf], (keys[:-1] + keys[1:]) / 2, [np.inf]])
    places = np.concatenate([[start], (scaled[:-1, 1] + scaled[1:, 1]) / 2, [end]])
    near, far = first.heights(probes), second.heights(probes)
    pieces = []
    for level in range(int(np.ceil(min(*near, *far))), int(np.ceil(max(*near, *far)))):
        is_between = (near > level) != (far > level)
        for begin, stop in true_runs(is_between):
            span = slice(begin, stop)
            shares = (level - near[span]) / (far[span] - near[span])
            offsets = first.offset + shares * (second.offset - first.offset)
            middle = np.column_stack([offsets, places[span]])
            ends = scaled[max(begin - 1, 0) : begin], scaled[stop - 1 : stop]
            line = np.concatenate([ends[0], middle, ends[1]])
            if (line[0] != line[-1]).any():  # or the contour only touches the track
                pieces.append((level, line))
    return pieces


def _merge(pieces: list[Floats]) -> list[Floats]:
    merged = shapely.line_merge(shapely.MultiLineString(pieces))
    return [shapely.get_coordinates(line) for line in shapely.get_parts(merged)]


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
    """Estimate the error of a gradient that is read from quantized tracks.

    - `east_gap_m` and `north_gap_m` are the mean gaps between contours, west-east and south-north.
      A gap is infinite along contours that run that way.
    - `interval_m` is the contour interval, and `track_spacing_m` the distance between tracks.
    - `variance` is that of a quantized gap, in track spacings squared; by default the thesis's.

    The result has the `gradient`, its standard `deviation`, and their `ratio`. The thesis's
    equation 3 is printed with u + v where it needs u² + v².

    Example:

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
    """Find the widest track spacing, in metres, that gives gradients to `accuracy`.

    Write 5% as 0.05. `east_gap_m`, `north_gap_m` and `variance` are as for `gradient_error`.

    Example:

        >>> round(track_spacing(420, 392, accuracy=0.05))
        95
    """
    if not 0 < accuracy <= 1:
        raise UsageError(f"an accuracy is a share up to 1, not {accuracy:g}", "Write 5% as 0.05.")
    at_one_metre = gradient_error(
        east_gap_m, north_gap_m, interval_m=1, track_spacing_m=1, variance=variance
    )
    return accuracy / at_one_metre.ratio
