"""Which side of each line is uphill, and so which band the ground beside it lies in.

A track that meets a higher line next is climbing at both. One that meets the same level again
climbs at one and descends at the other. Least squares settles all these votes at once, so that a
gap or a lost line is outvoted, and a ring on a plain takes its sense from lines far away.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines, crossings
from terrain_io.arrays import Floats, Ints

_DOUBT = 1e-6  # of one vote; it leaves a line that has none at zero


def points_beside(lines: Lines, cells: Cells, interval_m: float) -> Floats:
    """[point, (x, y, the middle of its band)], at the centres next to each labelled line."""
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
    """+1, -1 or 0 for each line."""
    count = int(owners.max(initial=0)) + 1
    climbs = sparse.csr_array((to_right, (np.arange(len(owners)), owners)), (len(owners), count))
    rise = np.where(np.diff(tracks) == 0, np.sign(np.diff(heights_m)), np.nan)
    level, sloping = np.flatnonzero(rise == 0), np.flatnonzero(np.abs(rise) == 1)
    votes = sparse.vstack([climbs[sloping], climbs[sloping + 1], climbs[level] + climbs[level + 1]])
    wanted = np.concatenate([rise[sloping], rise[sloping], np.zeros(len(level))])
    matrix = votes.T @ votes + _DOUBT * sparse.eye_array(count)
    leaning: Floats = np.atleast_1d(spsolve(matrix.tocsc(), votes.T @ wanted))
    return np.sign(leaning)
