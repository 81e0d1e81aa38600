"""A terrain seen as one north-up grid of square cells, in metres."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.arrays import Floats
from terrain_io.geo.approximate import approximate
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.geodesics import travel
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.geo.positions import METRES_A_DEGREE, TOLERANCE_M
from terrain_io.lookup import Samples

if TYPE_CHECKING:
    from affine import Affine

    from terrain_io.terrain.base import Terrain

_ALL = slice(None)


@dataclass(frozen=True)
class MetricGrid:
    """It holds no heights: `read` fetches any window. Get one from `Terrain.grid`."""

    terrain: "Terrain" = field(repr=False, compare=False)
    crs: str
    west_m: float  # of the first column's posts, which are the cells' centres
    north_m: float  # of the first row's posts
    spacing_m: float
    shape: tuple[int, int]  # rows, columns

    @property
    def transform(self) -> "Affine":
        """(column, row) to (x, y), from the corner of the first cell."""
        from affine import Affine

        step = self.spacing_m
        return Affine(step, 0, self.west_m - step / 2, 0, -step, self.north_m + step / 2)

    @property
    def eastings_m(self) -> Floats:
        return self.west_m + self.spacing_m * np.arange(self.shape[1], dtype=float)

    @property
    def northings_m(self) -> Floats:
        """From north to south, like the rows."""
        return self.north_m - self.spacing_m * np.arange(self.shape[0], dtype=float)

    def read(self, rows: slice = _ALL, columns: slice = _ALL) -> Samples:
        """Float32 heights and surface codes, northern row first. Slices clip, as in numpy."""
        return self.terrain.read_grid(self.window(rows, columns))

    def window(self, rows: slice, columns: slice) -> "MetricGrid":
        """A part of the grid. The slices have no step."""
        down, across = range(self.shape[0])[rows], range(self.shape[1])[columns]
        west_m = self.west_m + across.start * self.spacing_m
        north_m = self.north_m - down.start * self.spacing_m
        shape = len(down), len(across)
        return MetricGrid(self.terrain, self.crs, west_m, north_m, self.spacing_m, shape)

    def to_xy(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Grid (x, y) in metres of WGS84 points."""
        return frame_of(self.crs).from_lonlat(lon, lat, self._wgs84)

    def to_latlon(self, x_m: ArrayLike, y_m: ArrayLike) -> Pair:
        lon, lat = frame_of(self.crs).to_lonlat(x_m, y_m, self._wgs84)
        return lat, lon

    def to_posts(self, lat: ArrayLike, lon: ArrayLike) -> Pair:
        """Fractional (row, column) of WGS84 points."""
        x_m, y_m = self.to_xy(lat, lon)
        return (self.north_m - y_m) / self.spacing_m, (x_m - self.west_m) / self.spacing_m

    def slices_over(self, lat: ArrayLike, lon: ArrayLike) -> tuple[slice, slice]:
        """The rows and columns round these WGS84 points; all, if the CRS cannot place them."""
        positions = np.reshape(self.to_posts(lat, lon), (2, -1)).round(3)
        if not np.isfinite(positions).all():
            return _ALL, _ALL
        top, left = np.floor(positions.min(axis=1)).clip(0).astype(int).tolist()
        bottom, right = np.ceil(positions.max(axis=1) + 1).clip(0).astype(int).tolist()
        return slice(top, bottom), slice(left, right)

    def post_latlon(self) -> Pair:
        """WGS84 (lat, lon) of every post, to 5 cm."""
        step = self.spacing_m
        # Counted from the CRS's origin, a post gets the same answer in every window.
        left, top = math.floor(self.west_m / step + 0.25), math.floor(-self.north_m / step + 0.25)
        x0, y0 = round(self.west_m - left * step, 4), round(self.north_m + top * step, 4)
        middle_lon = float(self.to_latlon(self.west_m, self.north_m)[1])

        def exact(column: Floats, row: Floats) -> Pair:
            lat, lon = self.to_latlon(x0 + column * step, y0 - row * step)
            return lat, wrap_longitude(lon, middle_lon if math.isfinite(middle_lon) else 0)

        columns, rows = range(left, left + self.shape[1]), range(top, top + self.shape[0])
        return approximate(exact, columns, rows, TOLERANCE_M / METRES_A_DEGREE)

    def north_and_scale(self, lat: float, lon: float) -> tuple[float, float]:
        """At a point: the grid azimuth of true north in degrees, and grid metres a true metre."""
        return north_and_scale(self.crs, lat, lon)[:2]

    @property
    def _wgs84(self) -> Datum:
        return Datum("WGS84", self.terrain.datum.shift)


def north_and_scale(crs: str, lat: float, lon: float) -> tuple[float, float, float]:
    """The grid azimuth of true north, and the CRS's scales northward and eastward."""
    baseline_m = 100
    lats, lons = travel(lat, lon, [0, 180, 90, 270], baseline_m / 2)
    x, y = frame_of(crs).from_lonlat(lons, lats, Datum("WGS84"))
    dx, dy = x[::2] - x[1::2], y[::2] - y[1::2]
    northward, eastward = (np.hypot(dx, dy) / baseline_m).tolist()
    return math.degrees(math.atan2(dx[0], dy[0])), northward, eastward
