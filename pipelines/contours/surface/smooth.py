"""The smooth surface: a thin plate through the lines, drawn gently towards a plain guess."""

import math

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.guess import Nearest, Surroundings
from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.spline import Spline, fit_spline
from pipelines.contours.surface.uphill import points_beside
from terrain_io.arrays import Floats

_KNOTS_ACROSS_A_BAND = (2.5, 32)  # fewer cannot follow the lines, and more add nothing
_MAX_KNOTS_FOR_A_COARSE_GRID = 1_500_000
_MOST_CELLS_A_KNOT = 4  # along a side, since a line on a plain can still bend sharply
_MAX_KNOTS = 16_000_000

# The plate gives way to the guess over a distance of band width / pull ** (1/4).
_PULL = 2500
_NARROWEST_BAND_KNOTS = 10  # in a narrower band the lines alone fix the plate
_SPOT_WEIGHT = 4  # in samples of a line
_TOLERANCE_INTERVALS = 3e-4


def smooth_surface(lines: Lines, spots: Floats, cells: Cells, interval_m: float) -> Floats:
    knots = cells.resized(_knot_spacing(lines, cells)).widened(2)
    samples = lines.samples(knots.side)

    coarse = knots.resized(2 * knots.side).widened(1)  # fine enough for a guess
    around = Surroundings.of(samples, spots, coarse, interval_m)
    beside = points_beside(lines, coarse, interval_m)
    middle_m = Nearest.of(beside, coarse).value if len(beside) else around.near.value
    guess_m = Spline(coarse, around.guess_m(middle_m)).on(knots)
    width_knots = Spline(coarse, around.width).on(knots) / knots.side
    pull = _PULL / (width_knots**2 + _NARROWEST_BAND_KNOTS**2) ** 2

    samples = np.concatenate([samples, spots.repeat(_SPOT_WEIGHT, axis=0)])
    return fit_spline(knots, samples, guess_m, pull, _TOLERANCE_INTERVALS * interval_m).on(cells)


def _knot_spacing(lines: Lines, cells: Cells) -> float:
    """The cells' own size, unless the lines call for finer knots or allow coarser ones."""
    area = cells.count * cells.side**2
    band_width = area / float(lines.lengths.sum())
    fewest, most = _KNOTS_ACROSS_A_BAND
    needed = max(band_width / fewest, math.sqrt(area / _MAX_KNOTS_FOR_A_COARSE_GRID))
    enough = min(band_width / most, _MOST_CELLS_A_KNOT * cells.side)
    return max(min(cells.side, needed), enough, math.sqrt(area / _MAX_KNOTS))
