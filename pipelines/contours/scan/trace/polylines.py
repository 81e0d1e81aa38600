"""Many polylines in one flat array, so that numpy can work on all of them at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from terrain_io.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Polylines:
    """Lines of (column, row) points, which are about a pixel apart."""

    points: Floats
    counts: Ints  # This is the number of points in each line.
    # Each point has the probability that it is on an index line, or NaN if it is in a bridged gap.
    weights: Floats

    @classmethod
    def of(cls, lines: Sequence[Floats], weights: Sequence[Floats]) -> Self:
        return cls(
            np.concatenate([np.empty((0, 2)), *lines]),
            np.array([len(line) for line in lines], int),
            np.concatenate([np.empty(0), *weights]),
        )

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, line: int) -> Floats:
        return self.points[self.span(line)]

    def __add__(self, other: "Polylines") -> "Polylines":
        return Polylines(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.counts, other.counts]),
            np.concatenate([self.weights, other.weights]),
        )

    def __iter__(self) -> Iterator[Floats]:
        return (self[line] for line in range(len(self)))

    def take(self, at: Ints) -> Floats:
        """Give `points[at]`, several times faster than indexing does."""
        return self.points.take(at, axis=0)

    def span(self, line: int) -> slice:
        return slice(self.firsts[line], self.lasts[line] + 1)

    @cached_property
    def firsts(self) -> Ints:
        """The index of each line's first point."""
        return np.asarray(np.cumsum(self.counts) - self.counts)

    @cached_property
    def lasts(self) -> Ints:
        """The index of each line's last point."""
        return np.asarray(np.cumsum(self.counts) - 1)

    @cached_property
    def owners(self) -> Ints:
        """The line that each point is on."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.counts)

    @cached_property
    def lengths(self) -> Floats:
        strides = np.diff(self.points, axis=0, append=self.points[-1:])
        steps = np.sqrt(dot(strides, strides))
        steps[self.lasts] = 0
        return self.sums(steps)

    @cached_property
    def chords(self) -> Floats:
        """The distance between each line's ends."""
        return np.asarray(np.hypot(*(self.points[self.lasts] - self.points[self.firsts]).T))

    @cached_property
    def heaviness(self) -> Floats:
        """The mean over each line's ink of the probability that it is an index line."""
        inked = self.sums(np.isfinite(self.weights)).clip(1)
        return np.asarray(self.sums(np.nan_to_num(self.weights)) / inked)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    def middle(self, line: int) -> tuple[float, float]:
        """Find a point to click on: halfway through the line's ink."""
        inked = self[line][np.isfinite(self.weights[self.span(line)])]
        column, row = inked[len(inked) // 2]
        return round(float(column), 1), round(float(row), 1)

    def sums(self, values: Floats | Bools) -> Floats:
        """Total, line by line, a value given for each point."""
        return np.bincount(self.owners, values, len(self)).astype(float)

    def along(self, at: Ints, steps: Ints | int) -> Ints:
        """Find the points some steps further on, stopping at their line's ends."""
        line = self.owners[at]
        return np.asarray(np.clip(at + steps, self.firsts[line], self.lasts[line]))

    def normals(self, at: Ints, reach: int = 3) -> Floats:
        """Find unit vectors square to the lines, which all point to their line's front."""
        ahead = self.take(self.along(at, reach)) - self.take(self.along(at, -reach))
        return unit(np.column_stack([ahead[:, 1], -ahead[:, 0]]))

    def every(self, step: int) -> Ints:
        """Pick every `step`-th point, with at least one on each line."""
        skipped = np.minimum(self.counts, step) // 2
        counts = -((skipped - self.counts) // step)
        starts = self.firsts + skipped - step * (np.cumsum(counts) - counts)
        return np.asarray(starts.repeat(counts) + step * np.arange(counts.sum()))

    def smoothed(self, passes: int) -> "Polylines":
        """Smooth away the pixels' staircase. The ends stay where they are."""
        points = self.points.copy()
        ends = np.concatenate([self.firsts, self.lasts])
        for _ in range(passes):
            points[1:-1] = (points[:-2] + points[1:-1] + points[2:]) / 3
            points[ends] = self.points[ends]
        return Polylines(points, self.counts, self.weights)

    def only(self, lines: Bools) -> "Polylines":
        """Keep the lines that are marked."""
        kept = np.flatnonzero(lines.repeat(self.counts))
        return Polylines(self.take(kept), self.counts[lines], self.weights[kept])

    def without(self, points: Bools) -> "Polylines":
        """Take points out, cutting the lines there."""
        begins = np.roll(points, 1)
        begins[self.firsts] = True
        kept = np.flatnonzero(~points)
        counts = np.bincount(np.cumsum(begins[kept]))[1:]
        cut = Polylines(self.take(kept), counts, self.weights[kept])
        return cut.only(counts > 1)


def unit(vectors: Floats) -> Floats:
    """Scale each row to a length of 1."""
    return np.asarray(vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-9)[:, None])


def as_complex(vectors: Floats) -> NDArray[np.complex128]:
    """Write (x, y) vectors as x + y * 1j, which are easy to rotate."""
    return np.asarray(vectors[..., 0] + 1j * vectors[..., 1])


def dot(first: Floats, second: Floats) -> Floats:
    """Give the dot product of each pair of rows."""
    return np.asarray(np.einsum("ij,ij->i", first, second))
