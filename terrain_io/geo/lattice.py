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
# A zone's central meridian has the easting 500 km, which is this column of nodes.
CENTRAL_X = 1000
ZONE_COUNT = 60
ZONE_WIDTH_DEG = 6

# A page owns 15 by 31 nodes, and repeats one more column and row from its neighbours.
PAGE_STEP_X, PAGE_STEP_Y = 15, 31
PAGE_SHAPE = (PAGE_STEP_Y + 1, PAGE_STEP_X + 1)
PAGE_BYTES = 1024
PAGE_COLUMNS = 100
# The first column of pages starts at the easting 125 km.
FIRST_PAGE_X = 250


def zone_of(lon: ArrayLike) -> Ints:
    """Find the zone of a longitude, which may lie outside -180..180."""
    steps = np.floor((np.asarray(lon, float) + 180) / ZONE_WIDTH_DEG).astype(np.int64)
    zones: Ints = steps % ZONE_COUNT + 1
    return zones


def central_meridian(zone: int) -> int:
    """Return the longitude of a zone's central meridian, in degrees."""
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
    """A rectangle of the nodes of one UTM zone.

    A node's x and y are its easting and northing, counted in steps of 500 m. Arrays over a window
    are indexed [y, x], with the southern row first.

    Parameters
    ----------
    zone : int
        The UTM zone, from 1 to 60.
    x0, y0 : int
        The western column and the southern row.
    x1, y1 : int
        One more than the eastern column, and one more than the northern row.

    Examples
    --------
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
        """Find the nodes that lie on or within a box of UTM coordinates.

        Parameters
        ----------
        zone : int
            The UTM zone.
        west_m, south_m, east_m, north_m : float
            The box's edges, in metres.

        Returns
        -------
        Window
            The nodes, of which there may be none.
        """
        x0, y0 = math.ceil(west_m / SPACING_M), math.ceil(south_m / SPACING_M)
        x1, y1 = math.floor(east_m / SPACING_M) + 1, math.floor(north_m / SPACING_M) + 1
        return cls(zone, x0, y0, x1, y1)

    @classmethod
    def of_pages(cls, zone: int, columns: range, rows: range) -> Self:
        """Find the nodes of a block of pages.

        Parameters
        ----------
        zone : int
            The UTM zone.
        columns, rows : range
            The columns of pages, and their rows counted from the equator.

        Returns
        -------
        Window
            The nodes, with the north row and east column that the pages repeat from their
            neighbours.
        """
        x0, x1 = (FIRST_PAGE_X + PAGE_STEP_X * column for column in (columns.start, columns.stop))
        return cls(zone, x0, PAGE_STEP_Y * rows.start, x1 + 1, PAGE_STEP_Y * rows.stop + 1)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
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
        """Tell whether two windows share a node.

        Parameters
        ----------
        other : Window
            The other window.

        Returns
        -------
        bool
            Whether they share one. Windows of different zones never do.
        """
        return (
            self.zone == other.zone
            and (self.y0 < other.y1 and other.y0 < self.y1)
            and (self.x0 < other.x1 and other.x0 < self.x1)
            and not (self.is_empty or other.is_empty)
        )

    def intersection(self, other: "Window") -> "Window":
        """Find the nodes that are in both windows.

        Parameters
        ----------
        other : Window
            The other window.

        Returns
        -------
        Window
            The shared nodes, or an empty window if there are none.
        """
        if not self.overlaps(other):
            return Window(self.zone, self.x0, self.y0, self.x0, self.y0)
        x0, y0 = max(self.x0, other.x0), max(self.y0, other.y0)
        return Window(self.zone, x0, y0, min(self.x1, other.x1), min(self.y1, other.y1))

    def union(self, other: "Window") -> "Window":
        """Find the smallest window that holds both windows.

        Parameters
        ----------
        other : Window
            The other window, which must be in the same zone.

        Returns
        -------
        Window
            The window round both.
        """
        x0, y0 = min(self.x0, other.x0), min(self.y0, other.y0)
        return Window(self.zone, x0, y0, max(self.x1, other.x1), max(self.y1, other.y1))

    def padded(self, nodes: int) -> "Window":
        """Widen the window on every side.

        Parameters
        ----------
        nodes : int
            The number of rows or columns to add on each side.

        Returns
        -------
        Window
            The wider window.
        """
        return Window(self.zone, self.x0 - nodes, self.y0 - nodes, self.x1 + nodes, self.y1 + nodes)

    def slices_in(self, outer: "Window") -> tuple[slice, slice]:
        """Find where this window lies in an array over a larger one.

        Parameters
        ----------
        outer : Window
            The array's window, which must hold this one.

        Returns
        -------
        tuple of slice
            The rows and the columns of this window's nodes in the array.
        """
        return (
            slice(self.y0 - outer.y0, self.y1 - outer.y0),
            slice(self.x0 - outer.x0, self.x1 - outer.x0),
        )


def north_up_part(window: Window, rows: slice, columns: slice) -> Window:
    """Take part of a window, with rows counted from its north. The slices clip, as in numpy."""
    down, across = range(window.shape[0])[rows], range(window.shape[1])[columns]
    x0, y1 = window.x0 + across.start, window.y1 - down.start
    return Window(window.zone, x0, y1 - len(down), x0 + len(across), y1)
