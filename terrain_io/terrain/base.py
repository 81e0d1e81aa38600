"""The `Terrain` interface, and `MetricGrid`, the north-up grid in metres that it is read on.

A "post" is a point of a grid that has a height: a node of a data base, or a pixel centre of a DEM.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds, points_on_circles
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.geodesics import destination
from terrain_io.geo.lattice import wrap_longitude, zone_of
from terrain_io.geo.positions import METRES_PER_DEGREE, TOLERANCE_M
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding, warning_texts

if TYPE_CHECKING:
    from affine import Affine

    from terrain_io.geo.grid import Grid


_ALL = slice(None)
_MAX_UTM_WIDTH_DEG = 14  # Across this many degrees of arc, UTM's scale is within 1% of true.
_MAX_UTM_LONGITUDES_DEG = 60  # This limits an area near a pole, where meridians are close together.
_MAX_SPACING_M = 10_000_000
_TILE_POSTS = 384  # A grid is looked up in square tiles this wide, which bounds the working memory.
ON_POST = 1e-3  # A point within this fraction of the spacing from a post counts as on it.


@dataclass(frozen=True)
class MetricGrid:
    """A north-up grid of square cells, in metres, over a terrain.

    Use `Terrain.grid` to get one. It holds no heights, and `read` fetches any window of them. Its
    posts are the centres of its cells.

    Parameters
    ----------
    terrain : Terrain
        The source of the heights.
    crs : str
        A projected CRS whose unit is the metre.
    west_m, north_m : float
        The x and y of the north-west post, in metres.
    spacing_m : float
        The distance between posts, in metres.
    shape : tuple of int
        The numbers of rows and columns.

    Examples
    --------
    >>> grid = open_terrain("sample/db").grid_around(49.4, -123.1, radius_m=2000)
    >>> grid.spacing_m
    500
    >>> grid.read(rows=slice(0, 2), columns=slice(0, 3)).elevation_m.shape
    (2, 3)
    """

    terrain: "Terrain" = field(repr=False, compare=False)
    crs: str
    west_m: float
    north_m: float
    spacing_m: float
    shape: tuple[int, int]

    @property
    def posts(self) -> "Grid":
        """The grid's CRS, transform and shape, without the terrain."""
        # Importing affine with this module would make a one-point lookup start an eighth slower.
        from terrain_io.geo.grid import Grid

        return Grid.north_up(self.crs, self.west_m, self.north_m, self.spacing_m, self.shape)

    @property
    def transform(self) -> "Affine":
        """The map from (column, row), counted from the first cell's corner, to (x, y)."""
        return self.posts.transform

    @property
    def eastings_m(self) -> Floats:
        """The x of each column's posts, from west to east."""
        return self.posts.x

    @property
    def northings_m(self) -> Floats:
        """The y of each row's posts, from north to south."""
        return self.posts.y

    def read(self, rows: slice = _ALL, columns: slice = _ALL) -> Samples:
        """Read the heights and surface codes at the posts.

        Parameters
        ----------
        rows, columns : slice, optional
            The part to read, by default all. Slices are clipped as in numpy, and have no step.

        Returns
        -------
        Samples
            Heights in metres as float32 (NaN where unknown) and codes, northern row first.
        """
        return self.terrain.read_grid(self.window(rows, columns))

    def window(self, rows: slice, columns: slice) -> "MetricGrid":
        """Take a part of the grid.

        Parameters
        ----------
        rows, columns : slice
            The part to take. Slices are clipped as in numpy, and have no step.

        Returns
        -------
        MetricGrid
            A grid of those posts, over the same terrain.
        """
        part = self.posts.window(rows, columns)
        return replace(self, west_m=part.posts.c, north_m=part.posts.f, shape=part.shape)

    def to_xy(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Project latitudes and longitudes to the grid's CRS.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.

        Returns
        -------
        tuple of ndarray
            The (x, y) in metres.
        """
        return frame_of(self.crs).from_lonlat(lon, lat, self._wgs84)

    def to_latlon(self, x_m: ArrayLike, y_m: ArrayLike) -> Pair:
        """Convert coordinates in the grid's CRS to latitudes and longitudes.

        Parameters
        ----------
        x_m, y_m : array_like
            Metres in the grid's CRS.

        Returns
        -------
        tuple of ndarray
            WGS84 (lat, lon), in degrees.
        """
        lon, lat = frame_of(self.crs).to_lonlat(x_m, y_m, self._wgs84)
        return lat, lon

    def row_column(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Find the fractional rows and columns of points.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.

        Returns
        -------
        tuple of ndarray
            The (row, column), counted from the north-west post. They are whole at the posts.
        """
        return self.posts.column_row(*self.to_xy(lat, lon))[::-1]

    to_posts = row_column  # The method was first released under this name.

    def slices_over(self, lat: ArrayLike, lon: ArrayLike) -> tuple[slice, slice]:
        """Find the smallest part of the grid that surrounds some points.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.

        Returns
        -------
        tuple of slice
            The (rows, columns) for `window` or `read`: all, if the CRS cannot place a point.
        """
        positions = np.reshape(self.row_column(lat, lon), (2, -1)).round(3)
        if not np.isfinite(positions).all():
            return _ALL, _ALL
        top, left = np.floor(positions.min(axis=1)).clip(0).astype(int).tolist()
        bottom, right = np.ceil(positions.max(axis=1) + 1).clip(0).astype(int).tolist()
        return slice(top, bottom), slice(left, right)

    def post_latlon(self) -> Pair:
        """Compute the latitude and longitude of every post, to within 5 cm.

        Returns
        -------
        tuple of ndarray
            WGS84 (lat, lon) in degrees, in the grid's shape. Longitudes do not wrap at 180.
        """
        step = self.spacing_m
        # Posts are numbered from the CRS's origin, so each has the same answer in every window.
        # Adding a quarter keeps posts at whole and half steps clear of a rounding boundary.
        left, top = math.floor(self.west_m / step + 0.25), math.floor(-self.north_m / step + 0.25)
        x0, y0 = round(self.west_m - left * step, 4), round(self.north_m + top * step, 4)
        middle_lon = float(self.to_latlon(self.west_m, self.north_m)[1])

        def exact(column: Floats, row: Floats) -> Pair:
            lat, lon = self.to_latlon(x0 + column * step, y0 - row * step)
            return lat, wrap_longitude(lon, middle_lon if math.isfinite(middle_lon) else 0)

        columns, rows = range(left, left + self.shape[1]), range(top, top + self.shape[0])
        return approximate(exact, columns, rows, TOLERANCE_M / METRES_PER_DEGREE)

    def north_and_scale(self, lat: float, lon: float) -> tuple[float, float]:
        """Find the direction of true north, and the scale of the grid, at one point.

        Parameters
        ----------
        lat, lon : float
            WGS84 degrees.

        Returns
        -------
        azimuth_deg : float
            The angle of true north, in degrees clockwise from the grid's north.
        scale : float
            Metres on the grid per metre on the ground, northward.
        """
        return north_and_scale(self.crs, lat, lon)[:2]

    @property
    def _wgs84(self) -> Datum:
        return Datum("WGS84", self.terrain.datum.shift)


def north_and_scale(crs: str, lat: float, lon: float) -> tuple[float, float, float]:
    """Return the grid azimuth of true north in degrees, and the northward and eastward scales.

    All three are central differences over a short baseline on the ellipsoid.
    """
    baseline_m = 100
    lats, lons = destination(lat, lon, [0, 180, 90, 270], baseline_m / 2)
    x, y = frame_of(crs).from_lonlat(lons, lats, Datum("WGS84"))
    dx, dy = x[::2] - x[1::2], y[::2] - y[1::2]
    northward, eastward = (np.hypot(dx, dy) / baseline_m).tolist()
    return math.degrees(math.atan2(dx[0], dy[0])), northward, eastward


class GridAlignment(NamedTuple):
    """A CRS in metres, and the position of one post, with which a new grid's posts line up."""

    crs: str
    x_m: float = 0
    y_m: float = 0


class KnownPosts(NamedTuple):
    """A block of a terrain's own posts: which of them have heights, and where they are.

    `lat` and `lon` are WGS84 degrees. Longitudes run on past 180 without a jump.
    """

    is_known: Bools
    lat: Floats
    lon: Floats


class Terrain(ABC):
    """A source of heights and surface codes: a data base, a DEM or an xarray grid.

    Use `open_terrain` to get one. It can be shared between threads, and pickled for other
    processes.

    Attributes
    ----------
    path : Path
        What was opened.
    datum : Datum
        The datum of the UTM coordinates that its methods take.
    spacing_m : float
        The distance between its posts on the ground, in metres.

    Examples
    --------
    >>> with open_terrain("sample/db") as terrain:
    ...     print(terrain.lookup(lat=49.4, lon=-123.1).elevation_m.round())
    704.0
    """

    path: Path
    datum: Datum
    spacing_m: float

    @abstractmethod
    def lookup(self, lat: ArrayLike, lon: ArrayLike) -> Samples:
        """Interpolate heights and surface codes at latitudes and longitudes.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees, in shapes that broadcast together.

        Returns
        -------
        Samples
            Bilinear heights in metres (NaN where unknown) and codes, in the shape of the points.
        """

    def lookup_utm(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Samples:
        """Interpolate heights and surface codes at UTM coordinates.

        Parameters
        ----------
        zone : int
            The UTM zone.
        easting_m, northing_m : array_like
            Metres on the terrain's `datum`. South of the equator, northings are negative.

        Returns
        -------
        Samples
            Bilinear heights in metres (NaN where unknown) and codes, in the shape of the points.
        """
        return self.lookup(*self.utm_to_latlon(zone, easting_m, northing_m))

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        """Tell whether points have a height.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.

        Returns
        -------
        ndarray of bool
            True where `lookup` would find a height.
        """
        return np.isfinite(self.lookup(lat, lon).elevation_m)

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert UTM coordinates to latitudes and longitudes.

        Parameters
        ----------
        zone : int
            The UTM zone.
        easting_m, northing_m : array_like
            Metres on the terrain's `datum`. South of the equator, northings are negative.

        Returns
        -------
        tuple of ndarray
            WGS84 (lat, lon), in degrees.
        """
        return self.datum.utm_to_latlon(zone, easting_m, northing_m)

    @cached_property
    def bounds(self) -> Bounds:
        """The smallest box round the terrain's posts, in WGS84 degrees."""
        return Bounds.of_points(*self.outline)

    @property
    @abstractmethod
    def outline(self) -> Pair:
        """The WGS84 (lat, lon) of the outermost posts, in no particular order."""

    @abstractmethod
    def known_posts(self) -> Iterator[KnownPosts]:
        """Go through all the terrain's posts, a block at a time.

        Yields
        ------
        KnownPosts
            A mask `is_known` of the posts that have heights, and their WGS84 `lat` and `lon`.
        """

    @property
    def widest_spacing_m(self) -> float:
        """The longer of the two distances between posts on the ground, in metres."""
        return self.spacing_m

    def reach_m(self, lat: float, lon: float) -> float:
        """Find a distance from a point beyond which the terrain has no heights.

        Parameters
        ----------
        lat, lon : float
            WGS84 degrees.

        Returns
        -------
        float
            The distance in metres. It is an upper bound, and may be infinite.
        """
        return math.inf

    @property
    def files(self) -> list[str]:
        """The paths of all the files that the heights depend on. No output may replace one."""
        return [str(self.path)]

    @property
    def corrections(self) -> dict[str, str]:
        """The keywords of `open_terrain` that overrode what the DEM says, with their values."""
        return {}

    @property
    def findings(self) -> list[Finding]:
        """The warnings about whatever has been read so far."""
        return []

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    def grid(self, bounds: Bounds | None = None, *, spacing_m: float | None = None) -> MetricGrid:
        """Make a grid over a box, or over the whole terrain.

        If the terrain's own posts already form a north-up grid in metres, they are used, so that
        no height is interpolated. Beyond the data, the grid reads as unknown.

        Parameters
        ----------
        bounds : Bounds, optional
            The (west, south, east, north) to cover, in WGS84 degrees. By default, everything.
        spacing_m : float, optional
            The distance between posts in metres. By default, the terrain's own.

        Returns
        -------
        MetricGrid
            The smallest grid that covers the box.
        """
        outline = self.outline if bounds is None else Bounds(*bounds).outline()
        return self.grid_over(*outline, spacing_m=spacing_m)

    def grid_around(
        self, lat: ArrayLike, lon: ArrayLike, radius_m: float, *, spacing_m: float | None = None
    ) -> MetricGrid:
        """Make a grid over everything within a distance of one or more points.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.
        radius_m : float
            The distance in metres.
        spacing_m : float, optional
            The distance between posts in metres. By default, the terrain's own.

        Returns
        -------
        MetricGrid
            The smallest grid that covers the circles.
        """
        return self.grid_over(*points_on_circles(lat, lon, radius_m), spacing_m=spacing_m)

    def grid_over(
        self, lat: ArrayLike, lon: ArrayLike, *, spacing_m: float | None = None
    ) -> MetricGrid:
        """Make a grid that covers some points.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees.
        spacing_m : float, optional
            The distance between posts in metres. By default, the terrain's own.

        Returns
        -------
        MetricGrid
            The smallest grid that covers the points.

        Raises
        ------
        UsageError
            If the spacing is not above 0, or is over 10,000 km.
        DataError
            If the points are too far apart for one projection.
        """
        step = self.spacing_m if spacing_m is None else spacing_m
        if not 0 < step <= _MAX_SPACING_M:
            limit = f"{_MAX_SPACING_M // 1000:,} km"
            raise UsageError(
                f"a grid's spacing must be above 0 m and up to {limit}, not {step:g} m"
            )
        alignment = self._alignment_for(Bounds.of_points(lat, lon))
        at_origin = MetricGrid(
            self, alignment.crs, alignment.x_m, alignment.y_m, spacing_m=step, shape=(0, 0)
        )
        positions = np.reshape(at_origin.row_column(lat, lon), (2, -1))
        if not np.isfinite(positions).all():
            raise DataError("the area is too wide for one grid", "Ask for less.", path=self.path)
        # A point on a post may be 5 cm off it after a datum shift and back, and must add no row.
        tolerance = max(ON_POST, 0.05 / step)
        top, left = np.floor(positions.min(axis=1) + tolerance).astype(int).tolist()
        bottom, right = np.ceil(positions.max(axis=1) - tolerance).astype(int).tolist()
        west_m, north_m = alignment.x_m + left * step, alignment.y_m - top * step
        shape = bottom - top + 1, right - left + 1
        return MetricGrid(self, alignment.crs, west_m, north_m, spacing_m=step, shape=shape)

    def trim(self, grid: MetricGrid) -> MetricGrid:
        """Cut off the part of a grid that lies beyond a DEM's edges.

        Parameters
        ----------
        grid : MetricGrid
            A grid over this terrain.

        Returns
        -------
        MetricGrid
            The part within the DEM. A data base has no such edges, and returns the whole grid.
        """
        return grid

    def read_grid(self, grid: MetricGrid) -> Samples:
        """Read the heights and surface codes at a grid's posts, as `MetricGrid.read` does.

        Parameters
        ----------
        grid : MetricGrid
            The posts to read.

        Returns
        -------
        Samples
            Heights in metres as float32 (NaN where unknown) and codes, northern row first.
        """
        found = unknown_samples(grid.shape)
        for top, left in product(*(range(0, size, _TILE_POSTS) for size in grid.shape)):
            tile = np.s_[top : top + _TILE_POSTS, left : left + _TILE_POSTS]
            part = grid.window(*tile)
            if self._may_have_posts_in(part):
                found.elevation_m[tile], found.surface[tile] = self.lookup(*part.post_latlon())
        return found

    def close(self) -> None:  # noqa: B027 - A data base has nothing to close.
        """Close the terrain's files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Terrain {self.path}: {self.spacing_m:g} m posts on {self.datum.name}>"

    def _may_have_posts_in(self, grid: MetricGrid) -> bool:
        """Return False only if the grid certainly has no data, so that it can be skipped."""
        return True

    def _alignment_for(self, area: Bounds) -> GridAlignment:
        """Choose UTM or, for too wide an area, a stereographic projection about its centre."""
        lat, lon = area.centre
        nearest_equator = min(max(0, area.south), area.north)
        width_deg = (area.east - area.west) * math.cos(math.radians(nearest_equator))
        if width_deg > _MAX_UTM_WIDTH_DEG or area.east - area.west > _MAX_UTM_LONGITUDES_DEG:
            return GridAlignment(
                f"+proj=sterea +lat_0={lat:.1f} +lon_0={lon:.1f} +datum=WGS84 +type=crs"
            )
        return GridAlignment(self.datum.utm_crs(self._zone_for(lon), south=lat < 0).to_string())

    def _zone_for(self, lon: float) -> int:
        return int(zone_of(lon))


def unknown_samples(shape: tuple[int, ...]) -> Samples:
    """Make samples that have no heights and no surface codes."""
    return Samples(np.full(shape, np.nan, np.float32), np.zeros(shape, np.uint8))
