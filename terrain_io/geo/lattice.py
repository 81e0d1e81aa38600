"""The 500 m lattice of a UTM zone, and the pages that tile it.

A node is (x, y): its easting and northing in steps of 500 m. South of the equator y is negative;
there is no false northing. Arrays over a window are indexed [y, x], southern row first.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.support.arrays import Floats, Ints

SPACING_M = 500
NODE_AREA_KM2 = (SPACING_M / 1000) ** 2
CENTRAL_X = 1000
ZONE_COUNT = 60
ZONE_WIDTH_DEG = 6

# A page owns 15 by 31 nodes, and repeats one more column and row from its neighbours.
PAGE_STEP_X, PAGE_STEP_Y = 15, 31
PAGE_SHAPE = (PAGE_STEP_Y + 1, PAGE_STEP_X + 1)
PAGE_BYTES = 1024
PAGE_COLUMNS = 100
FIRST_PAGE_X = 250


def zone_of(lon: ArrayLike) -> Ints:
    """Find the zone of a longitude, which may lie outside -180..180."""
    steps = np.floor((np.asarray(lon, float) + 180) / ZONE_WIDTH_DEG).astype(np.int64)
    zones: Ints = steps % ZONE_COUNT + 1
    return zones


def central_meridian(zone: int) -> int:
    return ZONE_WIDTH_DEG * zone - 183


def wrap_longitude(lon: Floats, around: float = 0) -> Floats:
    """Return the same meridians, written within 180 degrees of `around`."""
    with np.errstate(invalid="ignore"):
        return lon - 360 * np.round((lon - around) / 360)


def page_of(x: Ints, y: Ints) -> tuple[Ints, Ints]:
    """Find the (column, row) of the page that owns each node. Rows count from the equator."""
    return (x - FIRST_PAGE_X) // PAGE_STEP_X, y // PAGE_STEP_Y


@dataclass(frozen=True, slots=True, order=True)
class Window:
    """A rectangle of one `zone`'s nodes: `x0` <= x < `x1` and `y0` <= y < `y1`.

    x and y are the UTM easting and northing, counted in steps of 500 m.

    Example:

        >>> Window.inside(10, 480_000, 5_500_000, 490_000, 5_505_000).shape
        (11, 21)
    """

    zone: int
    x0: int
    y0: int
    x1: int
    y1: int

    @classmethod
    def inside(
        cls, zone: int, west_m: float, south_m: float, east_m: float, north_m: float
    ) -> Self:
        """Find the nodes on or within a UTM box."""
        x0, y0 = math.ceil(west_m / SPACING_M), math.ceil(south_m / SPACING_M)
        x1, y1 = math.floor(east_m / SPACING_M) + 1, math.floor(north_m / SPACING_M) + 1
        return cls(zone, x0, y0, x1, y1)

    @classmethod
    def of_pages(cls, zone: int, columns: range, rows: range) -> Self:
        """Span every node of a block of pages, with their repeated north row and east column."""
        x0, x1 = (FIRST_PAGE_X + PAGE_STEP_X * column for column in (columns.start, columns.stop))
        return cls(zone, x0, PAGE_STEP_Y * rows.start, x1 + 1, PAGE_STEP_Y * rows.stop + 1)

    @property
    def shape(self) -> tuple[int, int]:
        """Its numbers of (rows, columns)."""
        return max(self.y1 - self.y0, 0), max(self.x1 - self.x0, 0)

    @property
    def is_empty(self) -> bool:
        """Whether it has no nodes."""
        return self.x1 <= self.x0 or self.y1 <= self.y0

    @property
    def eastings_m(self) -> Floats:
        """The easting of each column, from west to east."""
        return np.arange(self.x0, self.x1, dtype=float) * SPACING_M

    @property
    def northings_m(self) -> Floats:
        """The northing of each row, from south to north."""
        return np.arange(self.y0, self.y1, dtype=float) * SPACING_M

    def overlaps(self, other: "Window") -> bool:
        """Tell whether it shares a node with `other`. Windows of two zones never do."""
        return (
            self.zone == other.zone
            and max(self.x0, other.x0) < min(self.x1, other.x1)
            and max(self.y0, other.y0) < min(self.y1, other.y1)
        )

    def intersection(self, other: "Window") -> "Window":
        """Find the nodes in both; an empty window if there are none."""
        if not self.overlaps(other):
            return Window(self.zone, self.x0, self.y0, self.x0, self.y0)
        x0, y0 = max(self.x0, other.x0), max(self.y0, other.y0)
        return Window(self.zone, x0, y0, min(self.x1, other.x1), min(self.y1, other.y1))

    def union(self, other: "Window") -> "Window":
        """Find the least window that holds both, which must be in one zone."""
        x0, y0 = min(self.x0, other.x0), min(self.y0, other.y0)
        return Window(self.zone, x0, y0, max(self.x1, other.x1), max(self.y1, other.y1))

    def padded(self, nodes: int) -> "Window":
        """Widen it by so many `nodes` on every side."""
        return Window(self.zone, self.x0 - nodes, self.y0 - nodes, self.x1 + nodes, self.y1 + nodes)

    def slices_in(self, outer: "Window") -> tuple[slice, slice]:
        """Find where this window lies in an array over `outer`, which must hold it."""
        return (
            slice(self.y0 - outer.y0, self.y1 - outer.y0),
            slice(self.x0 - outer.x0, self.x1 - outer.x0),
        )


def north_up_part(window: Window, rows: slice, columns: slice) -> Window:
    """Take part of a window, with rows counted from its north. The slices clip, as in numpy."""
    down, across = range(window.shape[0])[rows], range(window.shape[1])[columns]
    x0, y1 = window.x0 + across.start, window.y1 - down.start
    return Window(window.zone, x0, y1 - len(down), x0 + len(across), y1)
