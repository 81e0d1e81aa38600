"""Polylines stored as flat arrays of segments, and where they cross a grid's rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pipelines.contours.surface.cells import Cells
from terrain_io.support.arrays import Bools, Floats, Ints, groups_and_ranks

_MIN_SAMPLES_PER_LINE = 3  # Even the smallest ring then encloses some ground.


@dataclass(frozen=True, eq=False)
class Lines:
    """The straight segments of many polylines, in order along each line."""

    starts: Floats
    """The first end of each segment, as [segment, (x, y)]."""
    ends: Floats
    heights_m: Floats
    """Each segment's level. It is NaN on a line with no label, which still separates two bands."""
    line_ids: Ints
    """The line that each segment belongs to."""

    @classmethod
    def of(cls, polylines: Sequence[Floats], heights_m: Floats) -> Self:
        """Split polylines into segments. A line that is given twice, even reversed, counts once."""
        distinct = {
            (min(line.tobytes(), line[::-1].tobytes()), str(height_m)): index
            for index, (line, height_m) in enumerate(zip(polylines, heights_m, strict=True))
        }.values()
        polylines, heights_m = [polylines[index] for index in distinct], heights_m[list(distinct)]
        points = np.concatenate([np.empty((0, 2)), *polylines])
        line_ids = np.repeat(np.arange(len(polylines)), [len(line) for line in polylines])
        is_segment = (line_ids[1:] == line_ids[:-1]) & (points[1:] != points[:-1]).any(axis=1)
        line_ids = line_ids[1:][is_segment]
        return cls(points[:-1][is_segment], points[1:][is_segment], heights_m[line_ids], line_ids)

    @cached_property
    def lengths(self) -> Floats:
        return np.asarray(np.hypot(*(self.ends - self.starts).T))

    @cached_property
    def cumulative_lengths(self) -> Floats:
        """The total length of the segments before each one, followed by the length of them all."""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @property
    def first_segments(self) -> Ints:
        """The index of each line's first segment."""
        return np.flatnonzero(np.diff(self.line_ids, prepend=-1))

    @property
    def last_segments(self) -> Ints:
        """The index of each line's last segment."""
        return np.flatnonzero(np.diff(self.line_ids, append=-1))

    def where(self, keep: Bools) -> "Lines":
        """Keep some of the segments. A line that loses its middle becomes two."""
        line_ids = self.split_at_changes(keep).line_ids
        return Lines(self.starts[keep], self.ends[keep], self.heights_m[keep], line_ids[keep])

    def split_at_changes(self, marked: Bools) -> "Lines":
        """Return the same segments, with a new line beginning wherever the mark changes."""
        starts_line = (np.diff(self.line_ids, prepend=-1) != 0) | np.diff(marked, prepend=False)
        return replace(self, line_ids=np.cumsum(starts_line))

    def near(self, bounds: tuple[float, float, float, float], margin: float) -> "Lines":
        """Keep the segments whose bounding boxes come within `margin` of `bounds`."""
        low, high = np.subtract(bounds[:2], margin), np.add(bounds[2:], margin)
        is_near = np.maximum(self.starts, self.ends) >= low
        is_near &= np.minimum(self.starts, self.ends) <= high
        return self if is_near.all() else self.where(is_near[:, 0] & is_near[:, 1])

    def samples(self, step: float) -> Floats:
        """Sample the labelled lines evenly, at most `step` apart, as [point, (x, y, height_m)]."""
        begin = self.cumulative_lengths[self.first_segments]
        end = self.cumulative_lengths[self.last_segments + 1]
        counts = np.maximum(np.ceil((end - begin) / step), _MIN_SAMPLES_PER_LINE).astype(int)
        is_unlabelled = np.isnan(self.heights_m[self.first_segments])
        line, rank = groups_and_ranks(np.where(is_unlabelled, 0, counts))
        along = begin[line] + (rank + 0.5) * ((end - begin) / counts)[line]
        at = np.searchsorted(self.cumulative_lengths, along, "right") - 1
        at = np.minimum(at, self.last_segments[line])
        share = ((along - self.cumulative_lengths[at]) / self.lengths[at])[:, None]
        points = self.starts[at] + share * (self.ends[at] - self.starts[at])
        return np.column_stack([points, self.heights_m[at]])


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where lines cross a set of tracks through a grid's centres, in order along each track."""

    tracks: Ints
    """The track of each crossing: a row if the tracks run west to east, or else a column."""
    along: Floats
    """Its position along the track, in cells."""
    segments: Ints
    """The index of the segment that crosses there."""


def find_crossings(lines: Lines, cells: Cells) -> tuple[Crossings, Crossings]:
    """Find the crossings on the west-east tracks, and those on the north-south ones."""
    starts, ends = cells.positions(lines.starts), cells.positions(lines.ends)
    rows, columns = cells.shape
    west_east = _crossings_on_rows(starts, ends, rows)
    return west_east, _crossings_on_rows(starts[:, ::-1], ends[:, ::-1], columns)


def _crossings_on_rows(starts: Floats, ends: Floats, track_count: int) -> Crossings:
    # Each segment covers a half-open range of rows. So a vertex on a track counts once if the line
    # passes through, and twice or not at all if it turns back.
    before, after = (np.ceil(p[:, 1]).clip(0, track_count).astype(int) for p in (starts, ends))
    segments, rank = groups_and_ranks(np.abs(after - before))
    tracks = np.minimum(before, after)[segments] + rank
    start, step = starts[segments], ends[segments] - starts[segments]
    along = start[:, 0] + (tracks - start[:, 1]) / step[:, 1] * step[:, 0]
    # One key sorts by track, and then along the track.
    order = np.argsort(tracks * (np.abs(along).max(initial=0) * 2 + 1) + along)
    return Crossings(tracks[order], along[order], segments[order])
