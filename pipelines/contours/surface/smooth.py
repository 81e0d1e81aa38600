"""The smooth surface: a thin plate through the lines, drawn gently towards a plain guess.

The guess needs to know which side of each line is uphill, and so the band of the ground beside it.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.guess import Nearest, Surroundings
from pipelines.contours.surface.lines import Lines, crossings
from pipelines.contours.surface.spline import Spline, fit_spline
from terrain_io.support.arrays import Floats, Ints

_KNOTS_PER_BAND = (2.5, 32)  # fewer cannot follow the lines, and more add nothing
_MAX_KNOTS_FOR_A_COARSE_GRID = 1_500_000
_MOST_CELLS_PER_KNOT = 4  # along a side, since a line on a plain can still bend sharply
_MAX_KNOTS = 16_000_000
# The plate gives way to the guess over a distance of band width / pull ** (1/4).
_PULL = 2500
_NARROWEST_BAND_KNOTS = 10  # in a narrower band the lines alone fix the plate
_SPOT_WEIGHT = 4  # in samples of a line
_TOLERANCE_INTERVALS = 3e-4
_DAMPING = 1e-6  # of one vote; it leaves a line that has none at zero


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
    """Choose the cells' own size, unless the lines call for finer knots or allow coarser ones."""
    area = cells.count * cells.side**2
    band_width = area / float(lines.lengths.sum())
    fewest, most = _KNOTS_PER_BAND
    needed = max(band_width / fewest, math.sqrt(area / _MAX_KNOTS_FOR_A_COARSE_GRID))
    enough = min(band_width / most, _MOST_CELLS_PER_KNOT * cells.side)
    return max(min(cells.side, needed), enough, math.sqrt(area / _MAX_KNOTS))


def points_beside(lines: Lines, cells: Cells, interval_m: float) -> Floats:
    """List [point, (x, y, the middle of its band)], at the centres next to each labelled line."""
    west_east, north_south = crossings(lines, cells)
    segments = np.concatenate([west_east.segments, north_south.segments])
    tracks = np.concatenate([west_east.tracks, north_south.tracks + cells.shape[0]])
    along = np.concatenate([west_east.along, north_south.along])
    is_west_east = tracks < cells.shape[0]
    east, north = (lines.ends - lines.starts)[segments].T
    to_right = np.sign(np.where(is_west_east, north, east))  # of the line, as the track goes
    owners, heights_m = lines.owners[segments], lines.heights_m[segments]
    climbs = to_right * _right_is_uphill(tracks, owners, to_right, heights_m)[owners]

    behind = np.floor(along)
    is_new_link = (np.diff(tracks) != 0) | (np.diff(behind) != 0)
    points = []
    for ahead, is_nearest in enumerate([np.r_[True, is_new_link], np.r_[is_new_link, True]]):
        column = np.where(is_west_east, behind + ahead, tracks - cells.shape[0])
        row = np.where(is_west_east, tracks, behind + ahead)
        middle_m = heights_m + climbs * (ahead - 0.5) * interval_m
        x, y = cells.x[0] + column * cells.side, cells.y[0] - row * cells.side
        beside = np.column_stack([x, y, middle_m])
        points.append(beside[is_nearest[: len(beside)] & np.isfinite(middle_m)])
    return np.concatenate(points)


def _right_is_uphill(tracks: Ints, owners: Ints, to_right: Floats, heights_m: Floats) -> Floats:
    """Tell for each line whether its right is uphill: +1, -1, or 0 if unknown.

    A track that meets a higher line next is climbing at both. One that meets the same level again
    climbs at one and descends at the other. Least squares settles all these votes at once, so that
    a gap or a lost line is outvoted, and a ring on a plain takes its sense from lines far away.
    """
    count = int(owners.max(initial=0)) + 1
    climbs = sparse.csr_array((to_right, (np.arange(len(owners)), owners)), (len(owners), count))
    rise = np.where(np.diff(tracks) == 0, np.sign(np.diff(heights_m)), np.nan)
    level, sloping = np.flatnonzero(rise == 0), np.flatnonzero(np.abs(rise) == 1)
    votes = sparse.vstack([climbs[sloping], climbs[sloping + 1], climbs[level] + climbs[level + 1]])
    wanted = np.concatenate([rise[sloping], rise[sloping], np.zeros(len(level))])
    matrix = votes.T @ votes + _DAMPING * sparse.eye_array(count)
    leaning: Floats = np.atleast_1d(spsolve(matrix.tocsc(), votes.T @ wanted))
    return np.sign(leaning)
