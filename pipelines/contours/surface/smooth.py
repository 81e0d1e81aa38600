"""The "smooth" method: a thin-plate spline through the lines, drawn gently to a first guess.

The guess needs to know which side of each line is uphill. That is settled here, by least squares.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.first_guess import NearestLines, NearestPoints
from pipelines.contours.surface.lines import Lines, find_crossings
from pipelines.contours.surface.spline import Spline, fit_spline
from terrain_io.support.arrays import Floats, Ints

# Across a band of average width, fewer knots cannot follow the lines, and more add nothing.
_MIN_KNOTS_PER_BAND, _MAX_KNOTS_PER_BAND = 2.5, 32
# Knots are at most this many cells apart, since a line on a plain can still bend sharply.
_MAX_CELLS_PER_KNOT = 4
# These limit the work: first when the knots are finer than the cells, and then in any case.
_MAX_KNOTS_FINER_THAN_CELLS = 1_500_000
_MAX_KNOTS = 16_000_000
# The spline gives way to the guess over a distance of the band's width / weight ** (1/4).
_GUESS_WEIGHT = 2500
_NARROWEST_BAND_KNOTS = 10  # In a narrower band, the lines alone fix the spline.
_SPOT_WEIGHT = 4  # A spot height counts as this many samples of a line.
_FIT_TOLERANCE_INTERVALS = 3e-4
_DAMPING = 1e-6  # This share of a vote for zero keeps the system solvable if a line has no votes.


def smooth_surface(lines: Lines, spots: Floats, cells: Cells, interval_m: float) -> Floats:
    """Fit the spline to the lines and spot heights, and evaluate it at the cells' centres."""
    knots = cells.resized(_knot_spacing(lines, cells)).widened(2)
    samples = lines.samples(knots.side)

    coarse = knots.resized(2 * knots.side).widened(1)  # A guess needs only half the resolution.
    nearest_lines = NearestLines.of(samples, spots, coarse, interval_m)
    beside = _points_beside_lines(lines, coarse, interval_m)
    middle_m = NearestPoints.of(beside, coarse).value if len(beside) else nearest_lines.near.value
    guess_m = Spline(coarse, nearest_lines.guess_m(middle_m)).evaluate(knots)
    width_knots = Spline(coarse, nearest_lines.band_width).evaluate(knots) / knots.side
    guess_weights = _GUESS_WEIGHT / (width_knots**2 + _NARROWEST_BAND_KNOTS**2) ** 2

    samples = np.concatenate([samples, spots.repeat(_SPOT_WEIGHT, axis=0)])
    tolerance_m = _FIT_TOLERANCE_INTERVALS * interval_m
    return fit_spline(knots, samples, guess_m, guess_weights, tolerance_m).evaluate(cells)


def _knot_spacing(lines: Lines, cells: Cells) -> float:
    """Choose the cells' own size, unless the lines call for finer knots or allow coarser ones."""
    area = cells.count * cells.side**2
    band_width = area / float(lines.lengths.sum())
    widest = max(band_width / _MIN_KNOTS_PER_BAND, math.sqrt(area / _MAX_KNOTS_FINER_THAN_CELLS))
    finest_useful = min(band_width / _MAX_KNOTS_PER_BAND, _MAX_CELLS_PER_KNOT * cells.side)
    return max(min(cells.side, widest), finest_useful, math.sqrt(area / _MAX_KNOTS))


def _points_beside_lines(lines: Lines, cells: Cells, interval_m: float) -> Floats:
    """List the cell centres next to each labelled line, as [point, (x, y, its band's middle)]."""
    west_east, north_south = find_crossings(lines, cells)
    segments = np.concatenate([west_east.segments, north_south.segments])
    tracks = np.concatenate([west_east.tracks, north_south.tracks + cells.shape[0]])
    along = np.concatenate([west_east.along, north_south.along])
    is_west_east = tracks < cells.shape[0]
    east, north = (lines.ends - lines.starts)[segments].T
    # `to_right` is +1 where the track crosses from the line's left to its right, and -1 otherwise.
    to_right = np.sign(np.where(is_west_east, north, east))
    line_ids, heights_m = lines.line_ids[segments], lines.heights_m[segments]
    climbs = to_right * _right_is_uphill(tracks, line_ids, to_right, heights_m)[line_ids]

    # Where several lines pass between two centres, each centre takes the line that is nearest it.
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


def _right_is_uphill(tracks: Ints, line_ids: Ints, to_right: Floats, heights_m: Floats) -> Floats:
    """Tell for each line whether its right is uphill: +1, -1, or 0 if unknown.

    A track that meets a higher line next is climbing at both. One that meets the same level again
    climbs at one and descends at the other. Least squares settles all these votes at once, so that
    a gap or a lost line is outvoted, and a ring on a plain takes its sense from lines far away.
    """
    count = int(line_ids.max(initial=0)) + 1
    climbs = sparse.csr_array(
        (to_right, (np.arange(len(line_ids)), line_ids)), (len(line_ids), count)
    )
    rise = np.where(np.diff(tracks) == 0, np.sign(np.diff(heights_m)), np.nan)
    level, sloping = np.flatnonzero(rise == 0), np.flatnonzero(np.abs(rise) == 1)
    votes = sparse.vstack([climbs[sloping], climbs[sloping + 1], climbs[level] + climbs[level + 1]])
    wanted = np.concatenate([rise[sloping], rise[sloping], np.zeros(len(level))])
    matrix = votes.T @ votes + _DAMPING * sparse.eye_array(count)
    solution: Floats = np.atleast_1d(spsolve(matrix.tocsc(), votes.T @ wanted))
    return np.sign(solution)
