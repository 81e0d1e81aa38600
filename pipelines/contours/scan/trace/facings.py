"""Which lines face each other across open paper, found by rays cast square to them.

Two lines that face each other bound the same band of heights. Either the ground goes on rising
from one to the other, or it turns in between and they have the same height.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.trace.polylines import Polylines, dot
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Floats, Ints

PAPER, HIDDEN = -1, -2

_RAY_SPACING = 3  # line widths
_LONGEST_RAY = 400
_BRIDGE_WEIGHT = 0.2  # of a ray from or to a stretch that was guessed


@dataclass(frozen=True, eq=False)
class LineImage:
    """A raster of what lies where: the index of a line's point, PAPER or HIDDEN."""

    cells: Ints
    cell_px: float

    @classmethod
    def of(cls, lines: Polylines, strokes: Strokes) -> "LineImage":
        cell_px = max(strokes.width_px / 2.5, float(np.mean(lines.lengths / lines.counts)) * 0.8)
        columns, rows = (int(side / cell_px) + 6 for side in strokes.size)
        canvas = cls(np.full((rows, columns), PAPER, np.int32), cell_px)
        canvas._paint(strokes.clutter, HIDDEN)
        canvas._paint(lines.points, np.arange(len(lines.points)))
        canvas.cells[[0, 1, -2, -1]] = canvas.cells[:, [0, 1, -2, -1]] = HIDDEN
        return canvas

    def at(self, points: Floats) -> Ints:
        return np.asarray(self.cells.ravel().take(self._index(points), mode="clip"))

    def _index(self, points: Floats) -> Ints:
        cells = (points / self.cell_px + 3).astype(int)
        return np.asarray(cells[:, 1] * self.cells.shape[1] + cells[:, 0])

    def _paint(self, points: Floats, values: Ints | int) -> None:
        """Paint points two cells thick, so that no ray steps over a line."""
        corner, down = self._index(points - self.cell_px / 2), self.cells.shape[1]
        for offset in (0, 1, down, down + 1):
            self.cells.ravel().put(corner + offset, values, mode="clip")


@dataclass(frozen=True, eq=False)
class Facings:
    """One row for each pair of line sides. A side is +1 for a line's front and -1 for its back."""

    lines: Ints  # [pair, 2]
    sides: Ints  # [pair, 2]
    weights: Floats  # how long they face each other, in units of the distance between them
    steadiness: Floats  # the part of that weight in which they look like steps of one slope
    places: Floats  # [pair, (column, row)], a point between them


def find_facings(lines: Polylines, strokes: Strokes) -> Facings:
    canvas = LineImage.of(lines, strokes)
    step = max(2, round(_RAY_SPACING * strokes.width_px / canvas.cell_px))
    starts = np.tile(lines.every(step), 2)
    sides = np.repeat([1, -1], len(starts) // 2)
    headings = lines.normals(starts) * sides[:, None]
    hits = _cast(lines, canvas, starts, headings, _LONGEST_RAY * strokes.width_px)
    gaps = np.where(hits >= 0, np.hypot(*(lines.points[hits] - lines.points[starts]).T), np.nan)
    gaps_behind = np.roll(gaps, len(gaps) // 2)

    met = (hits >= 0) & (lines.owners[hits] != lines.owners[starts])
    starts, hits, sides, gaps = starts[met], hits[met], sides[met], gaps[met]
    cosines = dot(headings[met], lines.normals(hits))
    spacing_px = (lines.lengths / lines.counts)[lines.owners[starts]] * step
    weights = np.abs(cosines) * spacing_px / (2 * gaps + 4 * strokes.width_px)
    weights[np.isnan(lines.weights[starts] + lines.weights[hits])] *= _BRIDGE_WEIGHT
    unevenness = np.nan_to_num(np.log((gaps + 1) / (gaps_behind[met] + 1)), nan=0.7)
    steadiness = weights * cosines**8 * np.exp(-((unevenness / 0.7) ** 2))

    faces = np.column_stack(
        [2 * lines.owners[starts] + (sides > 0), 2 * lines.owners[hits] + (cosines < 0)]
    )
    faces.sort(axis=1)
    keys = faces[:, 0].astype(np.int64) * 2 * len(lines) + faces[:, 1]
    _, one, pair = np.unique(keys, return_index=True, return_inverse=True)
    return Facings(
        lines=faces[one] // 2,
        sides=faces[one] % 2 * 2 - 1,
        weights=np.bincount(pair, weights).astype(float),
        steadiness=np.bincount(pair, steadiness).astype(float),
        places=(lines.points[starts[one]] + lines.points[hits[one]]) / 2,
    )


def _cast(
    lines: Polylines, canvas: LineImage, starts: Ints, headings: Floats, longest_px: float
) -> Ints:
    """Find the point at which each ray first meets a line; negative if it meets none."""
    hits = np.full(len(starts), PAPER)
    rays, places, strides = np.arange(len(starts)), lines.points[starts], headings * canvas.cell_px
    for count in range(int(longest_px / canvas.cell_px)):
        places += strides
        found = canvas.at(places)
        if count < 3:  # still on its own line's paint
            found[lines.owners[found] == lines.owners[starts[rays]]] = PAPER
        hits[rays] = found
        going = found == PAPER
        rays, places, strides = rays[going], places[going], strides[going]
        if not len(rays):
            break
    return hits
