"""What every terrain offers: heights at points, and a north-up grid in metres."""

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
from terrain_io.geo.bounds import Bounds, circles
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.geodesics import travel
from terrain_io.geo.lattice import wrap_longitude, zone_of
from terrain_io.geo.positions import METRES_PER_DEGREE, TOLERANCE_M
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding, warning_texts

if TYPE_CHECKING:
    from affine import Affine

    from terrain_io.geo.grid import Grid


_ALL = slice(None)
_WIDEST_UTM_DEG = 14  # of arc, from side to side: the scale is then within 1% of true
_WIDEST_SPACING_M = 10_000_000
_TILE_POSTS = 384
ON_POST = 1e-3  # of the spacing


@dataclass(frozen=True)
class MetricGrid:
    """A north-up grid of square cells over a `terrain`. Get one from `Terrain.grid`.

    It holds no heights: `read` fetches any window. Its posts are the cells' centres, `spacing_m`
    apart. The north-west one is at (`west_m`, `north_m`) in `crs`, and `shape` is (rows, columns).
    """

    terrain: "Terrain" = field(repr=False, compare=False)
    crs: str
    west_m: float  # of the first column's posts, which are the cells' centres
    north_m: float  # of the first row's posts
    spacing_m: float
    shape: tuple[int, int]  # rows, columns

    @property
    def posts(self) -> "Grid":
        """The same posts without the terrain."""
        from terrain_io.geo.grid import Grid  # affine would add an eighth to a lookup's start-up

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
        """Read float32 heights and surface codes, northern row first. Slices clip, as in numpy."""
        return self.terrain.read_grid(self.window(rows, columns))

    def window(self, rows: slice, columns: slice) -> "MetricGrid":
        """Take a part of the grid. The slices have no step."""
        part = self.posts.window(rows, columns)
        return replace(self, west_m=part.posts.c, north_m=part.posts.f, shape=part.shape)

    def to_xy(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Convert WGS84 points to grid (x, y) in metres."""
        return frame_of(self.crs).from_lonlat(lon, lat, self._wgs84)

    def to_latlon(self, x_m: ArrayLike, y_m: ArrayLike) -> Pair:
        """Convert grid (x, y) in metres to WGS84 (lat, lon)."""
        lon, lat = frame_of(self.crs).to_lonlat(x_m, y_m, self._wgs84)
        return lat, lon

    def row_column(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Find WGS84 points among the posts."""
        return self.posts.column_row(*self.to_xy(lat, lon))[::-1]

    to_posts = row_column  # its released name

    def slices_over(self, lat: ArrayLike, lon: ArrayLike) -> tuple[slice, slice]:
        """Find the rows and columns round WGS84 points; all, if the CRS cannot place them."""
        positions = np.reshape(self.row_column(lat, lon), (2, -1)).round(3)
        if not np.isfinite(positions).all():
            return _ALL, _ALL
        top, left = np.floor(positions.min(axis=1)).clip(0).astype(int).tolist()
        bottom, right = np.ceil(positions.max(axis=1) + 1).clip(0).astype(int).tolist()
        return slice(top, bottom), slice(left, right)

    def post_latlon(self) -> Pair:
        """Find WGS84 (lat, lon) of every post, to 5 cm."""
        step = self.spacing_m
        # Counted from the CRS's origin, a post gets the same answer in every window.
        left, top = math.floor(self.west_m / step + 0.25), math.floor(-self.north_m / step + 0.25)
        x0, y0 = round(self.west_m - left * step, 4), round(self.north_m + top * step, 4)
        middle_lon = float(self.to_latlon(self.west_m, self.north_m)[1])

        def exact(column: Floats, row: Floats) -> Pair:
            lat, lon = self.to_latlon(x0 + column * step, y0 - row * step)
            return lat, wrap_longitude(lon, middle_lon if math.isfinite(middle_lon) else 0)

        columns, rows = range(left, left + self.shape[1]), range(top, top + self.shape[0])
        return approximate(exact, columns, rows, TOLERANCE_M / METRES_PER_DEGREE)

    def north_and_scale(self, lat: float, lon: float) -> tuple[float, float]:
        """Find a point's grid azimuth of true north in degrees, and grid metres per true metre."""
        return north_and_scale(self.crs, lat, lon)[:2]

    @property
    def _wgs84(self) -> Datum:
        return Datum("WGS84", self.terrain.datum.shift)


def north_and_scale(crs: str, lat: float, lon: float) -> tuple[float, float, float]:
    """Find the grid azimuth of true north, and the CRS's scales northward and eastward."""
    baseline_m = 100
    lats, lons = travel(lat, lon, [0, 180, 90, 270], baseline_m / 2)
    x, y = frame_of(crs).from_lonlat(lons, lats, Datum("WGS84"))
    dx, dy = x[::2] - x[1::2], y[::2] - y[1::2]
    northward, eastward = (np.hypot(dx, dy) / baseline_m).tolist()
    return math.degrees(math.atan2(dx[0], dy[0])), northward, eastward


class Plane(NamedTuple):
    """A metric CRS, and one post in it for the others to line up with."""

    crs: str
    x_m: float = 0
    y_m: float = 0


class KnownPosts(NamedTuple):
    """A block of a terrain's own posts: which have heights, and where they are on WGS84."""

    is_known: Bools
    lat: Floats
    lon: Floats  # running on past 180 without a jump


class Terrain(ABC):
    """Heights and surface codes anywhere. Get one from `open_terrain`.

    It may be shared between threads, and pickled for other processes. `path` is what was opened,
    `datum` is that of its UTM coordinates, and `spacing_m` is the distance between its posts on the
    ground.
    """

    path: Path
    datum: Datum  # of its UTM coordinates
    spacing_m: float  # between its posts, on the ground

    @abstractmethod
    def lookup(self, lat: ArrayLike, lon: ArrayLike) -> Samples:
        """Look up heights and surface codes at WGS84 points, in arrays of any matching shape."""

    def lookup_utm(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Samples:
        """Look up UTM coordinates on its own datum; southern northings are negative."""
        return self.lookup(*self.utm_to_latlon(zone, easting_m, northing_m))

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        """Tell whether `lookup` would find a height."""
        return np.isfinite(self.lookup(lat, lon).elevation_m)

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        """Convert UTM coordinates on its own datum to WGS84 (lat, lon)."""
        return self.datum.utm_to_latlon(zone, easting_m, northing_m)

    @cached_property
    def bounds(self) -> Bounds:
        """The least box round its posts, in WGS84 degrees."""
        return Bounds.of_points(*self.outline)

    @property
    @abstractmethod
    def outline(self) -> Pair:
        """WGS84 (lat, lon) of its outermost posts, in no order."""

    @abstractmethod
    def known_posts(self) -> Iterator[KnownPosts]:
        """Yield all its posts, a block at a time."""

    @property
    def widest_spacing_m(self) -> float:
        """The longer of the two distances between its posts, on the ground."""
        return self.spacing_m

    def reach_m(self, lat: float, lon: float) -> float:
        """Find a distance from this point beyond which there is certainly nothing."""
        return math.inf

    @property
    def files(self) -> list[str]:
        """Every file that its heights depend on, which no output may replace."""
        return [str(self.path)]

    @property
    def corrections(self) -> dict[str, str]:
        """The keywords of `open_terrain` that overruled what a DEM says."""
        return {}

    @property
    def findings(self) -> list[Finding]:
        """What was odd in whatever has been read so far."""
        return []

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    def grid(self, bounds: Bounds | None = None, *, spacing_m: float | None = None) -> MetricGrid:
        """Make a grid over `bounds`, or the whole terrain. Beyond the data it reads as unknown.

        Its posts are the terrain's own wherever those are already such a grid.
        """
        outline = self.outline if bounds is None else Bounds(*bounds).outline()
        return self.grid_over(*outline, spacing_m=spacing_m)

    def grid_around(
        self, lat: ArrayLike, lon: ArrayLike, radius_m: float, *, spacing_m: float | None = None
    ) -> MetricGrid:
        """Make the least grid that holds everything within `radius_m` of one or more points."""
        return self.grid_over(*circles(lat, lon, radius_m), spacing_m=spacing_m)

    def grid_over(
        self, lat: ArrayLike, lon: ArrayLike, *, spacing_m: float | None = None
    ) -> MetricGrid:
        """Make the least grid that holds these WGS84 points."""
        step = self.spacing_m if spacing_m is None else spacing_m
        if not 0 < step <= _WIDEST_SPACING_M:
            limit = f"{_WIDEST_SPACING_M // 1000:,} km"
            raise UsageError(
                f"a grid's spacing must be above 0 m and up to {limit}, not {step:g} m"
            )
        plane = self._plane(Bounds.of_points(lat, lon))
        at_origin = MetricGrid(self, plane.crs, plane.x_m, plane.y_m, spacing_m=step, shape=(0, 0))
        positions = np.reshape(at_origin.row_column(lat, lon), (2, -1))
        if not np.isfinite(positions).all():
            raise DataError("the area is too wide for one grid", "Ask for less.", path=self.path)
        slack = max(ON_POST, 0.05 / step)  # the outline has been through a datum shift and back
        top, left = np.floor(positions.min(axis=1) + slack).astype(int).tolist()
        bottom, right = np.ceil(positions.max(axis=1) - slack).astype(int).tolist()
        west_m, north_m = plane.x_m + left * step, plane.y_m - top * step
        shape = bottom - top + 1, right - left + 1
        return MetricGrid(self, plane.crs, west_m, north_m, spacing_m=step, shape=shape)

    def trim(self, grid: MetricGrid) -> MetricGrid:
        """Cut from a grid whatever lies beyond a DEM's edges. A data base has no such edges."""
        return grid

    def read_grid(self, grid: MetricGrid) -> Samples:
        """Read a grid's posts, for `MetricGrid.read`."""
        found = unknown_samples(grid.shape)
        for top, left in product(*(range(0, size, _TILE_POSTS) for size in grid.shape)):
            tile = np.s_[top : top + _TILE_POSTS, left : left + _TILE_POSTS]
            part = grid.window(*tile)
            if self._may_have_posts_in(part):
                found.elevation_m[tile], found.surface[tile] = self.lookup(*part.post_latlon())
        return found

    def close(self) -> None:  # noqa: B027 - a data base has nothing to close
        """Let go of its files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Terrain {self.path}: {self.spacing_m:g} m posts on {self.datum.name}>"

    def _may_have_posts_in(self, grid: MetricGrid) -> bool:
        return True

    def _plane(self, area: Bounds) -> Plane:
        """Choose UTM, or for what is too wide for that a conformal projection about the centre."""
        lat, lon = area.centre
        nearest_equator = min(max(0, area.south), area.north)
        width_deg = (area.east - area.west) * math.cos(math.radians(nearest_equator))
        if width_deg > _WIDEST_UTM_DEG or area.east - area.west > 60:
            return Plane(f"+proj=sterea +lat_0={lat:.1f} +lon_0={lon:.1f} +datum=WGS84 +type=crs")
        return Plane(self.datum.utm_crs(self._zone_for(lon), south=lat < 0).to_string())

    def _zone_for(self, lon: float) -> int:
        return int(zone_of(lon))


def unknown_samples(shape: tuple[int, ...]) -> Samples:
    return Samples(np.full(shape, np.nan, np.float32), np.zeros(shape, np.uint8))
