"""The contour interval, and the stretches of line whose labels their neighbours contradict."""

from dataclasses import dataclass, replace

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines, crossings
from terrain_io.arrays import Bools, Floats, Ints

_TRACKS = 1000  # each way, at the most
_COMMON_SHARE = 0.5  # of the commonest step; a wrong label on a small map makes rarer ones
_STRETCH_CROSSINGS = 40
_FEWEST_WITNESSES = 3


@dataclass(frozen=True, eq=False)
class Neighbours:
    """At each crossing of a track, the heights of the lines before and after; NaN for none."""

    segments: Ints
    before_m: Floats
    own_m: Floats
    after_m: Floats
    meets_itself: tuple[Bools, Bools]  # whether those are the same line again


def neighbours_of(lines: Lines, cells: Cells) -> Neighbours:
    tracks = cells.resized(cells.side * max(cells.shape) / min(_TRACKS, 2 * max(*cells.shape, 100)))
    west_east, north_south = crossings(lines, tracks)
    track = np.concatenate([west_east.tracks, north_south.tracks + tracks.shape[0]])
    segments = np.concatenate([west_east.segments, north_south.segments])
    own_m, owners = lines.heights_m[segments], lines.owners[segments]
    before_m, after_m = (
        np.where(np.roll(track, by) == track, np.roll(own_m, by), np.nan) for by in (1, -1)
    )
    again = np.roll(owners, 1) == owners, np.roll(owners, -1) == owners
    return Neighbours(segments, before_m, own_m, after_m, again)


def usual_interval_m(neighbours: Neighbours) -> float | None:
    """The largest step that is common between neighbouring lines, if any two differ."""
    steps_m = np.abs(neighbours.after_m - neighbours.own_m).round(4)
    steps_m, counts = np.unique(steps_m[steps_m > 0], return_counts=True)
    if not len(steps_m):
        return None
    return float(steps_m[counts >= _COMMON_SHARE * counts.max()].max())


def contradicted(lines: Lines, neighbours: Neighbours, interval_m: float) -> Bools:
    """The segments that most tracks find out of step with lines that agree with each other."""
    own_m, (same_before, same_after) = neighbours.own_m, neighbours.meets_itself
    # A ring has one neighbour, and a single lost line could explain a jump of two intervals.
    before_m = np.where(same_before, neighbours.after_m, neighbours.before_m)
    after_m = np.where(same_after, neighbours.before_m, neighbours.after_m)
    allowed = np.where(same_before | same_after, 2.5, 1.5)
    jump = np.maximum(np.abs(own_m - before_m), np.abs(own_m - after_m)) / interval_m
    is_witness = np.isfinite(jump) & ~(same_before & same_after)
    blames = is_witness & (jump > allowed) & (np.abs(after_m - before_m) < 2.5 * interval_m)

    stretches = _stretches(lines, neighbours.segments)
    witnesses, blame = (
        np.bincount(stretches[neighbours.segments], votes, stretches[-1] + 1)
        for votes in (is_witness, blames)
    )
    return np.asarray(((blame > witnesses / 2) & (blame >= _FEWEST_WITNESSES))[stretches])


def without_labels(lines: Lines, segments: Bools) -> Lines:
    """The same lines, with these stretches split off as unlabelled lines."""
    parts = np.cumsum((np.diff(lines.owners, prepend=-1) != 0) | np.diff(segments, prepend=False))
    return replace(lines, heights_m=np.where(segments, np.nan, lines.heights_m), owners=parts)


def _stretches(lines: Lines, crossed: Ints) -> Ints:
    """Number each segment's stretch. A line traced onto its neighbour is wrong only in part."""
    counts = np.bincount(crossed, minlength=len(lines.owners))
    before = np.cumsum(counts) - counts
    line = np.cumsum(np.diff(lines.owners, prepend=-1) != 0) - 1
    totals = np.bincount(line, counts).clip(min=1)
    pieces = np.ceil(totals / _STRETCH_CROSSINGS).astype(int)
    piece = ((before - before[lines.firsts][line]) * (pieces / totals)[line]).astype(int)
    return np.asarray((np.cumsum(pieces) - pieces)[line] + np.minimum(piece, pieces[line] - 1))
