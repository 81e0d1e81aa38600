"""`Grid`, which says where the posts of any raster lie, and how a grid relates to the lattice."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Self, cast

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike

from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.datums import DEFAULT_SHIFT, SOUTHERN_FALSE_NORTHING_M, Datum, Pair
from terrain_io.geo.lattice import SPACING_M, ZONE_COUNT, Window, wrap_longitude
from terrain_io.geo.positions import METRES_PER_DEGREE, false_northing_if_lattice_crs
from terrain_io.support.arrays import Bools, Floats

# A post counts as a node of the lattice if it is within this fraction of a step, or 5 mm.
_TOLERANCE_NODES = 1e-5


@dataclass(frozen=True, slots=True)
class Grid:
    """Where a raster's posts lie. A post is a pixel's centre, at a whole (column, row).

    Every pair is in the order that its name gives: `xy`, `column_row`. Only `shape` is rows first.

    Attributes
    ----------
    crs : str
        The coordinate system, as a code or as WKT.
    posts : affine.Affine
        The transform from a post's (column, row) to its (x, y). It is kept for the pixels' centres
        rather than their corners, because DTED states the centres exactly.
    shape : (int, int)
        The numbers of rows and columns.
    is_cell : bool
        Whether the raster ends at its outer posts, which its neighbours repeat, as a DTED cell
        does. Otherwise it reaches half a pixel beyond them.
    """

    crs: str
    posts: Affine
    shape: tuple[int, int]
    is_cell: bool = False

    @classmethod
    def from_corners(
        cls, crs: str, transform: Affine, shape: tuple[int, int], *, is_cell: bool = False
    ) -> Self:
        """Make a grid from a transform like GDAL's, which counts from the first pixel's corner."""
        return cls(crs, transform @ Affine.translation(0.5, 0.5), shape, is_cell)

    @classmethod
    def north_up(cls, crs: str, x: float, y: float, step: float, shape: tuple[int, int]) -> Self:
        """Make a grid of square cells whose north-west post is at (x, y)."""
        return cls(crs, Affine(a=step, b=0, c=x, d=0, e=-step, f=y), shape)

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def columns(self) -> int:
        return self.shape[1]

    @property
    def transform(self) -> Affine:
        """The transform to (x, y) as GDAL has it, which counts from the first pixel's corner."""
        return self.posts @ Affine.translation(-0.5, -0.5)

    @property
    def coefficients(self) -> tuple[float, ...]:
        """The six coefficients of `posts`. This is much faster than slicing the Affine."""
        posts = self.posts
        return posts.a, posts.b, posts.c, posts.d, posts.e, posts.f

    @property
    def is_rotated(self) -> bool:
        return bool(self.posts.b or self.posts.d)

    @property
    def margin_posts(self) -> float:
        """How far the raster reaches beyond its outer posts, as a fraction of their spacing."""
        return 1e-6 if self.is_cell else 0.5

    @property
    def post_area(self) -> float:
        """The area of one pixel, in the CRS's units squared."""
        return abs(float(self.posts.determinant))

    @property
    def x(self) -> Floats:
        """The x of each column's centre, in the CRS's units. The grid must not be rotated."""
        return self.xy(np.arange(self.columns), 0)[0]

    @property
    def y(self) -> Floats:
        """The y of each row's centre, in the CRS's units. The grid must not be rotated."""
        return self.xy(0, np.arange(self.rows))[1]

    def window(self, rows: slice, columns: slice) -> Self:
        """Take a part of the grid. The slices clip as in numpy, and may have a step."""
        down, across = range(self.rows)[rows], range(self.columns)[columns]
        within = Affine(a=across.step, b=0, c=across.start, d=0, e=down.step, f=down.start)
        return replace(self, posts=self.posts @ within, shape=(len(down), len(across)))

    def xy(self, column: ArrayLike, row: ArrayLike) -> Pair:
        """Convert columns and rows, which may be fractional, to (x, y) in the CRS."""
        return apply_affine(self.posts, column, row)

    def column_row(self, x: ArrayLike, y: ArrayLike) -> Pair:
        """Convert (x, y) to fractional columns and rows. x may be whole turns of the world away."""
        a, b, c, d, e, f = self.coefficients
        # Measuring from the first post keeps a point on a post whole, however large x and y are.
        dx, dy = np.subtract(x, c), np.subtract(y, f)
        period = frame_of(self.crs).period
        if period and dx.size:
            middle = a * (self.columns - 1) / 2
            if not middle - period / 2 < dx.min() <= dx.max() < middle + period / 2:
                dx -= period * np.round((dx - middle) / period)
        # This is a build's inner loop, and the shortcut makes two passes over the nodes, not eight.
        if not self.is_rotated:
            return dx * (1 / a), dy * (1 / e)
        return apply_affine(~Affine(a=a, b=b, c=0, d=d, e=e, f=0), dx, dy)

    def covers(self, column: Floats, row: Floats) -> Bools:
        """Tell which points lie on the raster: in its pixels or, for a cell, among its posts."""
        margin = self.margin_posts
        return (
            (column >= -margin)
            & (column < self.columns - 1 + margin)
            & (row >= -margin)
            & (row < self.rows - 1 + margin)
        )


def apply_affine(transform: Affine, first: ArrayLike, second: ArrayLike) -> Pair:
    """Apply an affine transform to arrays, which `Affine` supports but its types do not declare."""
    pair: Any = np.asarray(first), np.asarray(second)
    return cast(Pair, transform @ pair)


def lattice_window(grid: Grid, datum: Datum, zone: int) -> Window | None:
    """Find the window of nodes that a grid's posts lie on, or None if they are not this zone's."""
    if grid.is_rotated or abs(grid.post_area / SPACING_M**2 - 1) > 1e-6:
        return None
    false_northing_m = false_northing_if_lattice_crs(grid.crs, datum, zone)
    if false_northing_m is None:
        return None
    # Two opposite corners give the window, and the post at (1, 1) tests the spacing.
    x, y = grid.xy(np.array([0, grid.columns - 1, 1]), np.array([0, grid.rows - 1, 1]))
    nodes = np.array([x, y - false_northing_m]) / SPACING_M
    if np.abs(nodes - np.round(nodes)).max() > _TOLERANCE_NODES:
        return None
    (x0, x1), (y0, y1) = np.sort(np.round(nodes[:, :2]).astype(int)).tolist()
    return Window(zone, x0, y0, x1 + 1, y1 + 1)


def lattice_grid(window: Window, datum: Datum) -> Grid:
    """Make the north-up grid of a window. Wholly south of the equator, it has a false northing."""
    is_south = window.y0 < 0 and window.y1 <= 1
    north_m = (window.y1 - 1) * SPACING_M + (SOUTHERN_FALSE_NORTHING_M if is_south else 0)
    crs = _utm_wkt(datum, window.zone, is_south)
    return Grid.north_up(crs, window.x0 * SPACING_M, north_m, SPACING_M, window.shape)


@cache
def _utm_wkt(datum: Datum, zone: int, is_south: bool) -> str:
    return datum.utm_crs(zone, south=is_south).to_wkt()


def lattice_place(grid: Grid, shift: str = DEFAULT_SHIFT) -> tuple[Datum, Window] | None:
    """Find the datum and the window of nodes that a grid's posts lie on, if they are nodes."""
    family = frame_of(grid.crs).family
    if family == "other" or abs(grid.post_area - SPACING_M**2) > 1:
        return None
    crs = parse_crs(grid.crs)
    is_nad83 = crs.datum is not None and any(word in crs.datum.name for word in ("1983", "NAD83"))
    datum = Datum("NAD83" if is_nad83 and family == "WGS84" else family, shift)
    zones = [int(crs.utm_zone[:-1])] if crs.utm_zone else range(1, ZONE_COUNT + 1)
    window = next(filter(None, (lattice_window(grid, datum, zone) for zone in zones)), None)
    return (datum, window) if window else None


def ground_spacing_m(grid: Grid) -> float:
    """Measure the longer side of a pixel on the ground, near the raster's middle."""
    a, b, x, d, e, y = grid.coefficients
    # The longitude makes no difference, so cells at one latitude can share a cached answer.
    x = 0 if frame_of(grid.crs).is_geographic else x
    return _ground_spacing_m(grid.crs, (a, b, x, d, e, y), grid.shape)


@lru_cache(maxsize=1024)
def _ground_spacing_m(crs: str, coefficients: tuple[float, ...], shape: tuple[int, int]) -> float:
    grid = Grid(crs, Affine(*coefficients), shape)
    frame = frame_of(grid.crs)
    column, row = grid.columns / 2 + np.array([0, 1, 0]), grid.rows / 2 + np.array([0, 0, 1])
    lon, lat = frame.to_lonlat(*grid.xy(column, row), Datum(frame.nearest_datum))
    with np.errstate(invalid="ignore"):
        east = wrap_longitude(lon[1:] - lon[0]) * np.cos(np.radians(lat[0]))
        spacing_m = float(np.hypot(east, lat[1:] - lat[0]).max()) * METRES_PER_DEGREE
    return spacing_m if 0 < spacing_m < math.inf else math.sqrt(grid.post_area)
