"""Boxes of latitude and longitude."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.geodesics import travel
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Floats

_POINTS_PER_SIDE = 33


class Bounds(NamedTuple):
    """A box: `west`, `south`, `east` and `north`, in WGS84 degrees.

    `east` passes 180 in a box across the antimeridian.
    """

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of_points(cls, lat: ArrayLike, lon: ArrayLike) -> Self:
        """Find the least box that holds them: it leaves out the widest gap in longitude."""
        lons = np.sort(wrap_longitude(np.asarray(lon, float)), axis=None)
        gaps = np.diff(lons, prepend=lons[-1] - 360)
        after = int(gaps.argmax())
        lats = np.asarray(lat, float)
        east = lons[after - 1] + (360 if after else 0)
        return cls(float(lons[after]), float(lats.min()), float(east), float(lats.max()))

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike, radius_m: float) -> Self:
        """Find the least box that holds everything within `radius_m` of one or more points."""
        return cls.of_points(*circles(lat, lon, radius_m))

    @property
    def centre(self) -> tuple[float, float]:
        """Its middle, as (lat, lon)."""
        lon = wrap_longitude(np.array((self.west + self.east) / 2))
        return (self.south + self.north) / 2, float(lon)

    def meets(self, other: "Bounds", margin_deg: float = 0) -> bool:
        """Tell whether the two overlap, or come within the margin of it."""
        if max(self.south, other.south) > min(self.north, other.north) + margin_deg:
            return False
        return any(
            (second.west - first.west) % 360 <= first.east - first.west + margin_deg
            for first, second in ((self, other), (other, self))
        )

    def outline(self) -> tuple[Floats, Floats]:
        """Compute (lat, lon) of points along its four sides."""
        lon, lat = box_outline(self.west, self.south, self.east, self.north)
        return lat, lon

    def __str__(self) -> str:
        west, east = wrap_longitude(np.array([self.west, self.east]))
        return f"latitude {self.south:.3f} to {self.north:.3f}, longitude {west:.3f} to {east:.3f}"


def circles(lat: ArrayLike, lon: ArrayLike, radius_m: float) -> tuple[Floats, Floats]:
    """Compute (lat, lon) of points round each centre."""
    return travel(np.reshape(lat, (-1, 1)), np.reshape(lon, (-1, 1)), np.arange(360), radius_m)


def box_outline(x0: float, y0: float, x1: float, y1: float) -> tuple[Floats, Floats]:
    """Compute (x, y) of points along a rectangle's sides."""
    x, y = np.meshgrid(np.linspace(x0, x1, _POINTS_PER_SIDE), np.linspace(y0, y1, _POINTS_PER_SIDE))
    on_edge = np.ones(x.shape, bool)
    on_edge[1:-1, 1:-1] = False
    return x[on_edge], y[on_edge]
