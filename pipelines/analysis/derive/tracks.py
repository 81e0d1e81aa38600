"""Redraw contours from the points at which they cross parallel tracks.

A track is a straight line on a map, such as an NS line, along which each contour crossing was read.
This does the job of Appendix C of the Durham thesis (Owczarczyk 1978).

Between two neighbouring tracks, a contour must run wherever one track is above it and the other is
below. Every such stretch begins and ends at a crossing or at the edge of the map, so those points
are joined. Inside this module, heights are counted in contour intervals and are called levels.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import shapely
from numpy.typing import ArrayLike

from pipelines.handscaled.tracks import quantized
from terrain_io.support.arrays import Floats, true_runs
from terrain_io.support.errors import DataError, UsageError

# Crossings at the same position are moved apart by this share of the track's length.
_TIE_BREAK_SHARE = 1e-10
_MAX_SKIPPED_CONTOURS = 1000
# Between crossings the ground stays this near the middle of its band, so it is never on a contour.
_WITHIN_BAND_LEVELS = 0.499999
# A track is compared with its neighbour at this many points. More would be finer, but slower.
_COMPARISON_POINTS = 257


@dataclass(frozen=True, eq=False)
class _Track:
    """A track's contour crossings, and the band between two contours that each stretch lies in.

    Attributes
    ----------
    offset : float
        Where the track lies, measured across the tracks.
    positions : ndarray
        Where each crossing lies along the track.
    unique_positions : ndarray
        The positions, moved slightly so that no two coincide here or on a neighbouring track.
    levels : ndarray
        The level of the contour at each crossing.
    bands : ndarray
        The level midway between the contours that bound each stretch. Stretch i ends at crossing
        i, and the last stretch ends at the edge of the map.
    """

    offset: float
    positions: Floats
    unique_positions: Floats
    levels: Floats
    bands: Floats

    def heights(self, at: Floats) -> Floats:
        """Interpolate levels linearly, passing through the band's middle between crossings."""
        bands = self.bands[np.searchsorted(self.unique_positions, at)]
        if not self.unique_positions.size:
            return bands
        knots = np.concatenate(
            [self.unique_positions, (self.unique_positions[:-1] + self.unique_positions[1:]) / 2]
        )
        order, levels = np.argsort(knots), np.concatenate([self.levels, self.bands[1:-1]])
        between: Floats = np.interp(at, knots[order], levels[order], self.bands[0], self.bands[-1])
        return between.clip(bands - _WITHIN_BAND_LEVELS, bands + _WITHIN_BAND_LEVELS)


def redraw_contours(
    tracks: Mapping[float, ArrayLike], interval: float, extent: tuple[float, float] | None = None
) -> dict[float, list[Floats]]:
    """Redraw contours from the points at which they cross parallel tracks.

    The lines pass through the given points themselves, and lines of different heights never cross.
    Positions and heights may be in any units.

    Parameters
    ----------
    tracks : mapping of float to array_like of shape (n, 2)
        The (position, height) points of each track, in order of rising position. The key is the
        track's offset, such as its easting. A point whose height is not a contour's is ignored.
    interval : float
        The contour interval, in the unit of the heights.
    extent : (float, float), optional
        The positions at which the tracks begin and end. By default, they are those of the
        outermost points.

    Returns
    -------
    dict of float to list of ndarray
        The lines at each height. A line has one (offset, position) row for each vertex.

    Raises
    ------
    UsageError
        If there are fewer than two tracks, the interval is not positive, or a point lies outside
        the extent.
    DataError
        If a track's points are out of order or not finite, or if they skip over 1,000 contours.

    Examples
    --------
    >>> tracks = {22.0: [(67.5, 750), (68.4, 800)], 22.5: [(67.2, 750), (68.1, 800)]}
    >>> lines = redraw_contours(tracks, interval=50, extent=(67, 70))
    >>> sorted(lines)
    [750, 800]
    >>> sorted(lines[800][0][[0, -1]].tolist())
    [[22.0, 68.4], [22.5, 68.1]]
    """
    if not interval > 0 or len(tracks) < 2:
        raise UsageError("contours need two tracks or more, and an interval above 0")
    points = {
        offset: _complete_crossings(offset, tracks[offset], interval) for offset in sorted(tracks)
    }
    positions = np.concatenate([each[:, 0] for each in points.values()])
    if not positions.size:
        return {}
    start, end = extent or (positions.min(), positions.max())
    if not start <= positions.min() <= positions.max() <= end:
        raise UsageError(f"some points lie beyond the extent, {start:g} to {end:g}")
    pieces: dict[int, list[Floats]] = {}
    for first, second in pairwise(_assign_bands(points, start, end)):
        for level, line in _contours_between(first, second, start, end):
            pieces.setdefault(level, []).append(line)
    return {level * interval: _merge_lines(pieces[level]) for level in sorted(pieces)}


def _complete_crossings(offset: float, given: ArrayLike, interval: float) -> Floats:
    """List (position, level) pairs, adding any that are needed to step one band at a time."""
    points = np.asarray(given, float).reshape(-1, 2) / (1, interval)
    steps = np.diff(points, axis=0)
    if (
        not np.isfinite(points).all()
        or (steps[:, 0] < 0).any()
        or (abs(steps[:, 1]) > _MAX_SKIPPED_CONTOURS).any()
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
            # The ground turns back after an even number of crossings, and goes on after an odd
            # number. Otherwise one point only touched the contour, and so it counts twice.
            is_odd = len(run) % 2 == 1
            if is_odd == turns_back:
                run = [*run, run[-1]]
        complete += run
        if after:  # Contours that were skipped, as on a cliff, are spaced evenly.
            count = abs(after[0][1] - level) + 1
            complete += np.linspace((at, level), after[0], count)[1:-1].tolist()
    return np.reshape(complete, (-1, 2))


def _assign_bands(points: Mapping[float, Floats], start: float, end: float) -> list[_Track]:
    """Decide which band each stretch lies in, working outward from the most varied track.

    A track that crosses only one level, or none, is ambiguous. It takes the bands that best match
    the neighbouring track, which has been decided already.
    """
    offsets, probes = list(points), np.linspace(start, end, _COMPARISON_POINTS)
    seed = int(np.argmax([len(set(each[:, 1])) for each in points.values()]))
    tracks: dict[int, _Track] = {}
    for index in [*range(seed, len(offsets)), *range(seed - 1, -1, -1)]:
        positions, levels = points[offsets[index]].T
        ranks = np.arange(len(levels)) + (0.5 if index % 2 else 0)  # Neighbours never tie.
        unique_positions = positions + ranks * _TIE_BREAK_SHARE * ((end - start) or 1)
        neighbour = tracks.get(index - 1 if index > seed else index + 1)
        neighbour_levels = neighbour.heights(probes) if neighbour else np.array(-np.inf)
        choices = [
            _Track(offsets[index], positions, unique_positions, levels, bands)
            for bands in _possible_bands(levels, neighbour_levels)
        ]
        tracks[index] = min(
            choices, key=lambda each: abs(each.heights(probes) - neighbour_levels).sum()
        )
    return [tracks[index] for index in sorted(tracks)]


def _possible_bands(levels: Floats, neighbour_levels: Floats) -> list[Floats]:
    """List the ways in which a track's stretches could lie between the contours."""
    stretches = np.arange(len(levels) + 1.0)
    if not levels.size:
        return [np.floor([np.median(neighbour_levels)]) + 0.5]
    if np.ptp(levels):
        return [quantized(stretches[:-1] + 0.5, levels, stretches, 1)]
    return [levels[0] + side * (stretches % 2 - 0.5) for side in (1, -1)]


def _contours_between(
    first: _Track, second: _Track, start: float, end: float
) -> list[tuple[int, Floats]]:
    """Find the pieces of contour between two tracks, as (level, line) pairs.

    Every level is interpolated at the same positions, which keeps the pieces from crossing.
    """
    unique_positions = np.concatenate([first.unique_positions, second.unique_positions])
    if not unique_positions.size:
        return []
    order = np.argsort(unique_positions)
    crossings = np.array([(t.offset, at) for t in (first, second) for at in t.positions])
    unique_positions, crossings = unique_positions[order], crossings[order]
    probes = np.concatenate(
        [[-np.inf], (unique_positions[:-1] + unique_positions[1:]) / 2, [np.inf]]
    )
    places = np.concatenate([[start], (crossings[:-1, 1] + crossings[1:, 1]) / 2, [end]])
    near, far = first.heights(probes), second.heights(probes)
    pieces = []
    for level in range(int(np.ceil(min(*near, *far))), int(np.ceil(max(*near, *far)))):
        is_between = (near > level) != (far > level)
        for begin, stop in true_runs(is_between):
            span = slice(begin, stop)
            shares = (level - near[span]) / (far[span] - near[span])
            offsets = first.offset + shares * (second.offset - first.offset)
            middle = np.column_stack([offsets, places[span]])
            ends = crossings[max(begin - 1, 0) : begin], crossings[stop - 1 : stop]
            line = np.concatenate([ends[0], middle, ends[1]])
            if (line[0] != line[-1]).any():  # A line of no length only touches the track.
                pieces.append((level, line))
    return pieces


def _merge_lines(pieces: list[Floats]) -> list[Floats]:
    merged = shapely.line_merge(shapely.MultiLineString(pieces))
    return [shapely.get_coordinates(line) for line in shapely.get_parts(merged)]
