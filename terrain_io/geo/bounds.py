"""Boxes of latitude and longitude."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.geodesics import destination
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Floats

_POINTS_PER_SIDE = 33


class Bounds(NamedTuple):
    """A box of longitude and latitude.

    Attributes
    ----------
    west, south, east, north : float
        Its edges, in WGS84 degrees. In a box across the antimeridian, `east` is over 180.

    Examples
    --------
    >>> Bounds(-124, 49, -122, 50).centre
    (49.5, -123.0)
    >>> Bounds.of_points([51, 52], [179, -179])
    Bounds(west=179.0, south=51.0, east=181.0, north=52.0)
    """

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of_points(cls, lat: ArrayLike, lon: ArrayLike) -> Self:
        """Find the smallest box that holds some points, which may cross the antimeridian.

        Parameters
        ----------
        lat, lon : array_like
            The points, in WGS84 degrees.

        Returns
        -------
        Bounds
            The box that leaves out the widest gap between the longitudes.
        """
        lons = np.sort(wrap_longitude(np.asarray(lon, float)), axis=None)
        gaps = np.diff(lons, prepend=lons[-1] - 360)
        westernmost = int(gaps.argmax())
        lats = np.asarray(lat, float)
        # The box starts after the widest gap, so it ends at the longitude before that gap.
        east = lons[westernmost - 1] + (360 if westernmost else 0)
        return cls(float(lons[westernmost]), float(lats.min()), float(east), float(lats.max()))

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike, radius_m: float) -> Self:
        """Find the smallest box that holds everything within a distance of some points.

        Parameters
        ----------
        lat, lon : array_like
            One or more points, in WGS84 degrees.
        radius_m : float
            The distance along the ground, in metres.

        Returns
        -------
        Bounds
            The box round all the circles.
        """
        return cls.of_points(*points_on_circles(lat, lon, radius_m))

    @property
    def centre(self) -> tuple[float, float]:
        """The middle of the box, as (lat, lon) in degrees."""
        lon = wrap_longitude(np.array((self.west + self.east) / 2))
        return (self.south + self.north) / 2, float(lon)

    def meets(self, other: "Bounds", margin_deg: float = 0) -> bool:
        """Tell whether two boxes overlap or touch.

        Parameters
        ----------
        other : Bounds
            The other box.
        margin_deg : float, default 0
            The widest gap, in degrees, that still counts as touching.

        Returns
        -------
        bool
            Whether they meet.
        """
        if max(self.south, other.south) > min(self.north, other.north) + margin_deg:
            return False
        return any(
            (second.west - first.west) % 360 <= first.east - first.west + margin_deg
            for first, second in ((self, other), (other, self))
        )

    def outline(self) -> tuple[Floats, Floats]:
        """Compute points along the box's four sides.

        Returns
        -------
        lat : ndarray
            The latitudes in degrees. The points are not in order round the box.
        lon : ndarray
            The longitudes in degrees.
        """
        lon, lat = box_outline(self.west, self.south, self.east, self.north)
        return lat, lon

    def __str__(self) -> str:
        west, east = wrap_longitude(np.array([self.west, self.east]))
        return f"latitude {self.south:.3f} to {self.north:.3f}, longitude {west:.3f} to {east:.3f}"


def points_on_circles(lat: ArrayLike, lon: ArrayLike, radius_m: float) -> tuple[Floats, Floats]:
    """Compute (lat, lon) of points on a circle round each centre, as [centre, azimuth]."""
    return destination(np.reshape(lat, (-1, 1)), np.reshape(lon, (-1, 1)), np.arange(360), radius_m)


def box_outline(x0: float, y0: float, x1: float, y1: float) -> tuple[Floats, Floats]:
    """Compute (x, y) of points along a rectangle's sides."""
    x, y = np.meshgrid(np.linspace(x0, x1, _POINTS_PER_SIDE), np.linspace(y0, y1, _POINTS_PER_SIDE))
    on_edge = np.ones(x.shape, bool)
    on_edge[1:-1, 1:-1] = False
    return x[on_edge], y[on_edge]
