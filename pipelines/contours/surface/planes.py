"""The "planes" method, which is ELEVATE from the Petawawa report.

A cell that lines cross takes their mean height. Every other cell lies on a plane through three
cells whose heights are already known.
"""

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.first_guess import NearestPoints
from pipelines.contours.surface.lines import Lines
from terrain_io.support.arrays import Bools, Floats, Ints

_SAMPLES_PER_CELL = 4


def planes_surface(lines: Lines, spots: Floats, cells: Cells) -> Floats:
    """Interpolate the cells' heights by ELEVATE's planes."""
    points = np.concatenate([lines.samples(cells.side / _SAMPLES_PER_CELL), spots])
    heights_m = _cell_means(points, cells)
    # The report's operator typed the corners' heights. Ours are those of the nearest lines.
    corners = np.ix_([0, -1], [0, -1])
    nearest_m = NearestPoints.of(points, cells).value[corners]
    heights_m[corners] = np.where(np.isnan(heights_m[corners]), nearest_m, heights_m[corners])
    return fill_by_planes(heights_m[::-1])[::-1]


def fill_by_planes(known_m: Floats) -> Floats:
    """Fill a grid whose southern row is first and whose corners are known.

    The edges are linear. An inner cell takes the plane through its southern and western neighbours
    and the nearest known cell to its north-east. The report goes column by column; cells on one
    diagonal do not depend on each other, so taking a diagonal at a time gives the same heights.
    """
    heights_m = known_m.astype(float)
    for edge in (heights_m[0], heights_m[-1], heights_m[:, 0], heights_m[:, -1]):
        known = np.flatnonzero(np.isfinite(edge))
        edge[:] = np.interp(np.arange(len(edge)), known, edge[known])
    is_known = np.isfinite(heights_m)
    third_rows, third_columns = _nearest_north_east(is_known)
    for row, column in _diagonals(is_known):
        third = third_rows[row, column], third_columns[row, column]
        north, east = third[0] - row, third[1] - column
        south_m, west_m = heights_m[row - 1, column], heights_m[row, column - 1]
        weighted_sum_m = heights_m[third] + north * south_m + east * west_m
        heights_m[row, column] = weighted_sum_m / (1 + north + east)
    return heights_m


def _cell_means(points: Floats, cells: Cells) -> Floats:
    """Average the heights of the points in each cell. A cell with none is NaN."""
    points = points[cells.contains(points)]
    cell = np.ravel_multi_index(cells.nearest_cells(points), cells.shape)
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, points[:, 2], cells.count) / np.bincount(cell, None, cells.count)
    return means.reshape(cells.shape)


def _nearest_north_east(is_known: Bools) -> tuple[Ints, Ints]:
    """Find each cell's nearest known cell to the north-east, by city-block distance.

    A tie goes to the northern cell.
    """
    places = np.indices(is_known.shape, np.int32)
    rows, columns = places[0], places[1]
    for row, column in reversed(_diagonals(is_known)):
        north, east = (row + 1, column), (row, column + 1)
        goes_north = rows[north] + columns[north] <= rows[east] + columns[east]
        for found in (rows, columns):
            found[row, column] = np.where(goes_north, found[north], found[east])
    return rows, columns


def _diagonals(is_known: Bools) -> list[tuple[Ints, Ints]]:
    """List the unknown cells, a diagonal at a time from the south-west."""
    row, column = np.nonzero(~is_known)
    order = np.argsort(row + column, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff((row + column)[order])) + 1)
    return [(row[group], column[group]) for group in groups]
