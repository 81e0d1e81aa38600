"""The smooth surface: a thin plate through the lines, drawn gently towards a plain guess."""

import math

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.guess import Surroundings
from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.spline import Spline, fit_spline
from terrain_io.arrays import Floats

_KNOTS_ACROSS_A_BAND = (2.5, 32)  # fewer cannot follow the lines, and more add nothing
_MAX_KNOTS_FOR_A_COARSE_GRID = 1_500_000
_MAX_KNOTS = 16_000_000

# The plate gives way to the guess over a distance of band width / pull ** (1/4).
_ROUGH_PULL = 60
_PULL = 2500
_NARROWEST_BAND_KNOTS = 10  # in a narrower band the lines alone fix the plate
_TOLERANCE_INTERVALS = 3e-4


def smooth_surface(lines: Lines, spots: Floats, cells: Cells, interval_m: float) -> Floats:
    knots = cells.resized(_knot_spacing(lines, cells)).widened(2)
    coarse = knots.resized(2 * knots.side).widened(1)
    tolerance_m = _TOLERANCE_INTERVALS * interval_m

    samples = lines.samples(knots.side)
    around = Surroundings.of(samples, spots, coarse, interval_m)
    samples = np.concatenate([samples, spots.repeat(4, axis=0)])

    pull = _pull(_ROUGH_PULL, around.width / coarse.side)
    rough = fit_spline(coarse, samples, around.near.value, pull, 10 * tolerance_m)

    guess_m = Spline(coarse, around.guess_m(rough.on(coarse))).on(knots)
    pull = _pull(_PULL, Spline(coarse, around.width).on(knots) / knots.side)
    return fit_spline(knots, samples, guess_m, pull, tolerance_m).on(cells)


def _knot_spacing(lines: Lines, cells: Cells) -> float:
    """The cells' own size, unless the lines call for finer knots or allow coarser ones."""
    area = cells.count * cells.side**2
    band_width = area / float(lines.lengths.sum())
    fewest, most = _KNOTS_ACROSS_A_BAND
    needed = max(band_width / fewest, math.sqrt(area / _MAX_KNOTS_FOR_A_COARSE_GRID))
    return max(
        min(cells.side, needed),
        min(band_width / most, 4 * cells.side),
        math.sqrt(area / _MAX_KNOTS),
    )


def _pull(strength: float, width_knots: Floats) -> Floats:
    return strength / (width_knots**2 + _NARROWEST_BAND_KNOTS**2) ** 2
