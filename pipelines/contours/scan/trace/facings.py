"""Which lines face each other across open paper, found by rays cast square to them.

Two lines that face each other bound the same band of heights. Either the ground goes on rising
from one to the other, or it turns in between and they have the same height.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage, Rays
from terrain_io.support.arrays import Floats, Ints

_RAY_SPACING = 3  # line widths
_LONGEST_RAY = 400
_BRIDGE_WEIGHT = 0.2  # of a ray from or to a stretch that was guessed


@dataclass(frozen=True, eq=False)
class Facings:
    """One row for each pair of line sides. A side is +1 for a line's front and -1 for its back."""

    lines: Ints  # [pair, 2]
    sides: Ints  # [pair, 2]
    weights: Floats  # how long they face each other, in units of the distance between them
    steadiness: Floats  # the part of that weight in which they look like steps of one slope
    places: Floats  # [pair, (column, row)], a point between them


def find_facings(lines: Polylines, canvas: LineImage, width_px: float) -> Facings:
    step = max(2, round(_RAY_SPACING * width_px / canvas.cell_px))
    rays = Rays.cast(lines, canvas, lines.every(step), _LONGEST_RAY * width_px)
    met = (rays.hits >= 0) & (lines.owners[rays.hits] != lines.owners[rays.starts])
    starts, hits, sides = rays.starts[met], rays.hits[met], rays.sides[met]
    gaps, cosines = rays.gaps_px[met], rays.cosines[met]
    spacing_px = (lines.lengths / lines.counts)[lines.owners[starts]] * step
    weights = np.abs(cosines) * spacing_px / (2 * gaps + 4 * width_px)
    weights[np.isnan(lines.weights[starts] + lines.weights[hits])] *= _BRIDGE_WEIGHT
    steadiness = weights * cosines**8 * rays.evenness()[met]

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
