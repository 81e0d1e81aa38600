"""Find which lines face each other across open paper, by casting rays square to them.

Two lines that face each other bound the same band of heights. Either the ground goes on rising from
one to the other, or it turns in between and they have the same height.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.rays import LineImage, Rays
from terrain_io.support.arrays import Floats, Ints

_RAY_SPACING_WIDTHS = 3
_LONGEST_RAY_WIDTHS = 400  # Lines further apart are not taken for neighbours.
_BRIDGE_WEIGHT = 0.2  # A ray from or to a bridge counts for less, as the bridge is a guess.


@dataclass(frozen=True, eq=False)
class Facings:
    """The pairs of lines that face each other, with one row for each pair of sides."""

    lines: Ints  # The shape is [pair, 2].
    sides: Ints  # The shape is [pair, 2]. A side is +1 for a line's front and -1 for its back.
    weights: Floats  # These votes are the length of the facing over the distance between the lines.
    steadiness: Floats  # This part of the weight is from evenly spaced, parallel lines: a slope.
    places: Floats  # Each is a point between the two lines.


def find_facings(lines: Polylines, canvas: LineImage, width_px: float) -> Facings:
    step = max(2, round(_RAY_SPACING_WIDTHS * width_px / canvas.cell_px))
    rays = Rays.cast(lines, canvas, lines.every(step), _LONGEST_RAY_WIDTHS * width_px)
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
