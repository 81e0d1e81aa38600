"""Cast rays square to the lines, to find what lies beside them."""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.trace.polylines import Polylines, dot
from terrain_io.support.arrays import Floats, Ints

PAPER, HIDDEN = -1, -2


@dataclass(frozen=True, eq=False)
class LineImage:
    """A raster in which each cell holds the index of a line's point, `PAPER` or `HIDDEN`.

    A ray crosses `PAPER`, and is lost at `HIDDEN`: a cliff, a speck or the image's edge.
    """

    cells: Ints
    cell_px: float

    @classmethod
    def of(
        cls, lines: Polylines, width_px: float, size: tuple[int, int], hidden: Floats
    ) -> "LineImage":
        cell_px = max(width_px / 2.5, float(np.mean(lines.lengths / lines.counts)) * 0.8)
        columns, rows = (int(side / cell_px) + 6 for side in size)
        canvas = cls(np.full((rows, columns), PAPER, np.int32), cell_px)
        canvas._paint(hidden, HIDDEN)
        canvas._paint(lines.points, np.arange(len(lines.points)))
        canvas.cells[[0, 1, -2, -1]] = canvas.cells[:, [0, 1, -2, -1]] = HIDDEN
        return canvas

    def at(self, points: Floats) -> Ints:
        return np.asarray(self.cells.ravel().take(self._index(points), mode="clip"))

    def _index(self, points: Floats) -> Ints:
        cells = points / self.cell_px
        cells += 3
        columns, rows = cells.astype(np.int32).T
        return np.asarray(rows * np.int64(self.cells.shape[1]) + columns)

    def _paint(self, points: Floats, values: Ints | int) -> None:
        """Paint points two cells thick, so that no ray steps over a line."""
        corner, down = self._index(points - self.cell_px / 2), self.cells.shape[1]
        for offset in (0, 1, down, down + 1):
            self.cells.ravel().put(corner + offset, values, mode="clip")


@dataclass(frozen=True, eq=False)
class Rays:
    """Two rays from each of some points: first all those to the front, then those to the back."""

    starts: Ints  # These are indices of the lines' points.
    sides: Ints  # A ray to the front has +1, and one to the back has -1.
    hits: Ints  # These are the points that were met, and negative for none.
    gaps_px: Floats  # It is NaN where no line was met.
    cosines: Floats  # The angle is between the ray and the normal of the line met.

    @classmethod
    def cast(cls, lines: Polylines, canvas: LineImage, at: Ints, longest_px: float) -> "Rays":
        starts, sides = np.tile(at, 2), np.repeat([1, -1], len(at))
        headings = lines.normals(starts) * sides[:, None]
        hits = _cast(lines, canvas, starts, headings, longest_px)
        gaps_px = np.hypot(*(lines.take(hits) - lines.take(starts)).T)
        cosines = dot(headings, lines.normals(hits.clip(0)))
        return cls(starts, sides, hits, np.where(hits >= 0, gaps_px, np.nan), cosines * (hits >= 0))

    def evenness(self) -> Floats:
        """Score from 0 to 1 how nearly each gap equals the gap on its line's other side."""
        behind_px = np.roll(self.gaps_px, len(self.gaps_px) // 2)
        unevenness = np.nan_to_num(np.log((self.gaps_px + 1) / (behind_px + 1)), nan=0.7)
        return np.asarray(np.exp(-((unevenness / 0.7) ** 2)))


def _cast(
    lines: Polylines, canvas: LineImage, starts: Ints, headings: Floats, longest_px: float
) -> Ints:
    """Find the point at which each ray first meets a line; negative if it meets none."""
    hits = np.full(len(starts), PAPER)
    rays, places, strides = np.arange(len(starts)), lines.take(starts), headings * canvas.cell_px
    for count in range(int(longest_px / canvas.cell_px)):
        places += strides
        found = canvas.at(places)
        # The ray is still on its own line's paint.
        if count < 3:
            found[lines.owners[found] == lines.owners[starts[rays]]] = PAPER
        hits[rays] = found
        going = np.flatnonzero(found == PAPER)
        rays, places, strides = rays[going], places.take(going, 0), strides.take(going, 0)
        if not len(rays):
            break
    return hits
