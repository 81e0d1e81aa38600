"""Cast rays from line to line across open paper, and judge what the ground does along each.

Two lines that face each other bound the same band of heights, unless one is false or one between
them was lost. Either the ground goes on rising from one to the other, or it turns in between and
they have the same height.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pipelines.contours.scan.networks.judges import Judge, as_rows
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from pipelines.contours.scan.trace.rays import LineImage, Rays
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools, Floats, Ints

RAY_SPACING_POINTS = 10
_LONGEST_RAY_WIDTHS = 400  # Lines further apart are not taken for neighbours.


class Between(IntEnum):
    """What the ground does between the two lines that a ray joins."""

    TURN = 0  # It crosses a ridge or a valley, and the lines are level.
    STEP = 1
    STEPS = 2  # It rises through lines that were lost.
    UNKNOWN = 3


@dataclass(frozen=True, eq=False)
class Sightlines:
    """The rays that ran from one line to another. Each pair is of the start and the end."""

    points: Ints  # The shape is [ray, 2].
    sides: Ints  # The shape is [ray, 2]. A side is +1 for a line's front and -1 for its back.
    probabilities: Floats  # The axes are [ray, Between].

    @classmethod
    def of(cls, lines: Polylines, strokes: Strokes, canvas: LineImage) -> "Sightlines":
        points, sides, measures = measure_rays(lines, strokes, canvas)
        return cls(points, sides, Judge.RAYS.probabilities(measures))

    def gaps_px(self, lines: Polylines) -> Floats:
        return np.asarray(np.hypot(*np.subtract(*lines.take(self.points.T)).T))


def measure_rays(
    lines: Polylines, strokes: Strokes, canvas: LineImage
) -> tuple[Ints, Ints, Floats]:
    """Cast the rays. Give the points and the sides that each joins, and measure what it passes."""
    at, width_px = lines.every(RAY_SPACING_POINTS), strokes.width_px
    rays = Rays.cast(lines, canvas, at, _LONGEST_RAY_WIDTHS * width_px)
    met = np.flatnonzero((rays.hits >= 0) & (lines.owners[rays.hits] != lines.owners[rays.starts]))
    points = np.column_stack([rays.starts[met], rays.hits[met]])
    sides = np.column_stack([rays.sides[met], np.where(rays.cosines[met] < 0, 1, -1)])
    # Each ray is compared with those that leave the two lines' far sides, and the one coming back.
    front_rays = np.searchsorted((at[1:] + at[:-1]) / 2, points)
    onward = front_rays + len(at) * (sides > 0)
    others = np.c_[onward, front_rays[:, 1] + len(at) * (sides[:, 1] < 0)]
    log_gaps = np.log1p(np.nan_to_num(rays.gaps_px / width_px, nan=_LONGEST_RAY_WIDTHS))

    (start, stop), owners = lines.take(points.T), lines.owners[points]
    headings, nodes = unit(stop - start), strokes.nodes_along(start, stop, 5)

    # A sheet has a million rays, so each measure is made only when the last has been stored.
    def measures() -> Iterator[Floats | Bools]:
        yield log_gaps[met]
        yield log_gaps[others] - log_gaps[met, None]
        yield np.abs(rays.cosines[np.c_[met, others]])
        yield np.log(strokes.rise.ravel()[nodes] * width_px) + log_gaps[met, None]
        for each in nodes.T:
            yield np.arcsinh(dot(strokes.uphill.reshape(-1, 2)[each], headings))
        for end in points.T:
            yield np.arcsinh(dot(_bends(lines, end), headings) / width_px)
        yield lines.heaviness[owners]
        yield np.isnan(lines.weights[points])
        yield np.log(lines.lengths[owners] / width_px)

    return points, sides, as_rows(measures())


def _bends(lines: Polylines, at: Ints) -> Floats:
    """Give the second difference of the lines, which points to the inside of a bend."""
    ahead, behind = (lines.take(lines.along(at, steps)) for steps in (15, -15))
    return ahead + behind - 2 * lines.take(at)
