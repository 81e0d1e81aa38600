"""The one grid value: where the posts of any raster lie."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import SOUTHERN_FALSE_NORTHING_M, Datum, Pair
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.positions import false_northing_if_lattice_crs
from terrain_io.support.arrays import Bools, Floats, Ints

_TOLERANCE_NODES = 1e-5


@dataclass(frozen=True, slots=True)
class Grid:
    """Where a raster's posts are. Post (column 0, row 0), a pixel's centre, is at `origin`."""

    crs: str
    rows: int
    columns: int
    origin: tuple[float, float]
    column_step: tuple[float, float]  # the change in (x, y) from one column to the next
    row_step: tuple[float, float]
    is_cell: bool = False  # it ends at its outer posts, which its neighbours repeat

    def to_crs(self, column: Floats | Ints, row: Floats | Ints) -> Pair:
        return (
            self.origin[0] + column * self.column_step[0] + row * self.row_step[0],
            self.origin[1] + column * self.column_step[1] + row * self.row_step[1],
        )

    def to_posts(self, x: Floats, y: Floats) -> Pair:
        """Fractional (column, row). x may be written any number of times round the world away."""
        (a, d), (b, e) = self.column_step, self.row_step
        dx, dy = x - self.origin[0], y - self.origin[1]
        period = frame_of(self.crs).period
        if period and dx.size:
            middle = a * (self.columns - 1) / 2
            if not middle - period / 2 < dx.min() <= dx.max() < middle + period / 2:
                dx -= period * np.round((dx - middle) / period)
        if b == d == 0:
            return dx * (1 / a), dy * (1 / e)
        determinant = a * e - b * d
        return (e * dx - b * dy) / determinant, (a * dy - d * dx) / determinant

    def covers(self, column: Floats, row: Floats) -> Bools:
        """Whether points lie on the raster: in its pixels or, for a cell, among its posts."""
        margin = 1e-6 if self.is_cell else 0.5
        return (
            (column >= -margin)
            & (column < self.columns - 1 + margin)
            & (row >= -margin)
            & (row < self.rows - 1 + margin)
        )

    @property
    def post_area(self) -> float:
        """In the CRS's own units."""
        (a, d), (b, e) = self.column_step, self.row_step
        return math.fabs(a * e - b * d)


def lattice_window(grid: Grid, datum: Datum, zone: int) -> Window | None:
    """The nodes that the raster's posts are, or None if they are not nodes of this zone."""
    if grid.column_step[1] or grid.row_step[0] or abs(grid.post_area / SPACING_M**2 - 1) > 1e-6:
        return None
    false_northing_m = false_northing_if_lattice_crs(grid.crs, datum, zone)
    if false_northing_m is None:
        return None
    x, y = grid.to_crs(np.array([0, grid.columns - 1, 1]), np.array([0, grid.rows - 1, 1]))
    nodes = np.array([x, y - false_northing_m]) / SPACING_M
    if np.abs(nodes - np.round(nodes)).max() > _TOLERANCE_NODES:
        return None
    (x0, x1), (y0, y1) = np.sort(np.round(nodes[:, :2]).astype(int)).tolist()
    return Window(zone, x0, y0, x1 + 1, y1 + 1)


def lattice_grid(window: Window, datum: Datum) -> Grid:
    """The nodes as a north-up raster. Wholly south of the equator, it has the false northing."""
    is_south = window.y0 < 0 and window.y1 <= 1
    north_m = (window.y1 - 1) * SPACING_M + SOUTHERN_FALSE_NORTHING_M * is_south
    return Grid(
        _utm_wkt(datum, window.zone, is_south),
        *window.shape,
        origin=(float(window.x0 * SPACING_M), float(north_m)),
        column_step=(SPACING_M, 0),
        row_step=(0, -SPACING_M),
    )


@cache
def _utm_wkt(datum: Datum, zone: int, is_south: bool) -> str:
    return datum.utm_crs(zone, south=is_south).to_wkt()
