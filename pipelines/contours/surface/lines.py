"""Many polylines in flat arrays, and where they cross a grid's rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pipelines.contours.surface.cells import Cells
from terrain_io.support.arrays import Bools, Floats, Ints, owners_and_ranks


@dataclass(frozen=True, eq=False)
class Lines:
    """Straight segments, in order along each line."""

    starts: Floats  # [segment, (x, y)]
    ends: Floats
    heights_m: Floats  # NaN for a line that has no label, but still parts two bands
    owners: Ints  # the line that each segment belongs to

    @classmethod
    def of(cls, polylines: Sequence[Floats], heights_m: Floats) -> Self:
        """Split polylines into segments. One given twice, as index lines may be, counts once."""
        once = {
            (min(line.tobytes(), line[::-1].tobytes()), str(height_m)): index
            for index, (line, height_m) in enumerate(zip(polylines, heights_m, strict=True))
        }.values()
        polylines, heights_m = [polylines[index] for index in once], heights_m[list(once)]
        points = np.concatenate([np.empty((0, 2)), *polylines])
        owners = np.repeat(np.arange(len(polylines)), [len(line) for line in polylines])
        moves = (owners[1:] == owners[:-1]) & (points[1:] != points[:-1]).any(axis=1)
        owners = owners[1:][moves]
        return cls(points[:-1][moves], points[1:][moves], heights_m[owners], owners)

    @cached_property
    def lengths(self) -> Floats:
        return np.asarray(np.hypot(*(self.ends - self.starts).T))

    @cached_property
    def travelled(self) -> Floats:
        """The length of all the segments before each one, and last the total."""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @property
    def firsts(self) -> Ints:
        """Each line's first segment."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @property
    def lasts(self) -> Ints:
        return np.flatnonzero(np.diff(self.owners, append=-1))

    def where(self, keep: Bools) -> "Lines":
        """Keep some of the segments. A line that loses its middle becomes two."""
        owners = self.parted_by(keep).owners
        return Lines(self.starts[keep], self.ends[keep], self.heights_m[keep], owners[keep])

    def parted_by(self, marked: Bools) -> "Lines":
        """Return the same segments, with a new line beginning wherever the mark changes."""
        begins = (np.diff(self.owners, prepend=-1) != 0) | np.diff(marked, prepend=False)
        return replace(self, owners=np.cumsum(begins))

    def near(self, bounds: tuple[float, float, float, float], margin: float) -> "Lines":
        low, high = np.subtract(bounds[:2], margin), np.add(bounds[2:], margin)
        is_near = np.maximum(self.starts, self.ends) >= low
        is_near &= np.minimum(self.starts, self.ends) <= high
        return self if is_near.all() else self.where(is_near[:, 0] & is_near[:, 1])

    def samples(self, step: float) -> Floats:
        """Sample the labelled lines evenly, at most `step` apart, as [point, (x, y, height_m)]."""
        begin, end = self.travelled[self.firsts], self.travelled[self.lasts + 1]
        counts = np.maximum(np.ceil((end - begin) / step), 3).astype(int)
        line, rank = owners_and_ranks(np.where(np.isnan(self.heights_m[self.firsts]), 0, counts))
        along = begin[line] + (rank + 0.5) * ((end - begin) / counts)[line]
        at = np.minimum(np.searchsorted(self.travelled, along, "right") - 1, self.lasts[line])
        share = ((along - self.travelled[at]) / self.lengths[at])[:, None]
        points = self.starts[at] + share * (self.ends[at] - self.starts[at])
        return np.column_stack([points, self.heights_m[at]])


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where lines cross the tracks through a grid's centres, in order along each track."""

    tracks: Ints  # a row for west-east tracks, a column for north-south ones
    along: Floats  # the other coordinate, in cells
    segments: Ints


def crossings(lines: Lines, cells: Cells) -> tuple[Crossings, Crossings]:
    """Find the crossings on the west-east tracks, and those on the north-south ones."""
    starts, ends = cells.positions(lines.starts), cells.positions(lines.ends)
    rows, columns = cells.shape
    return _crossings(starts, ends, rows), _crossings(starts[:, ::-1], ends[:, ::-1], columns)


def _crossings(starts: Floats, ends: Floats, track_count: int) -> Crossings:
    # Half-open, so that a vertex on a track counts once if the line goes on, else twice or never.
    before, after = (np.ceil(p[:, 1]).clip(0, track_count).astype(int) for p in (starts, ends))
    segments, rank = owners_and_ranks(np.abs(after - before))
    tracks = np.minimum(before, after)[segments] + rank
    start, step = starts[segments], ends[segments] - starts[segments]
    along = start[:, 0] + (tracks - start[:, 1]) / step[:, 1] * step[:, 0]
    order = np.argsort(tracks * (np.abs(along).max(initial=0) * 2 + 1) + along)
    return Crossings(tracks[order], along[order], segments[order])
