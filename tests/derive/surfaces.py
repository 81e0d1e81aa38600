"""Analytic ground as GeoTIFFs."""

import numpy as np
import pyproj

from tests.makers import write_geotiff

CRS = "EPSG:32618"
MIDDLE_M = 500_000, 5_000_000


def surface(path, ground, posts=(41, 51), step=100.0, middle_m=MIDDLE_M, crs=CRS):
    """`ground(x, y)` in metres east and north of the middle post."""
    rows, columns = posts
    x, y = offsets(posts, step)
    west, north = middle_m[0] - columns * step / 2, middle_m[1] + rows * step / 2
    return write_geotiff(path, (ground(x, y) + 0 * x).astype("float32"), crs, west, north, step)


def offsets(posts=(41, 51), step=100.0):
    y, x = ((np.arange(count) - (count - 1) / 2) * step for count in posts)
    return np.meshgrid(x, -y)


def place(east_m=0, north_m=0):
    """(lat, lon) of a point so far from the middle post."""
    lon, lat = pyproj.Proj(CRS)(MIDDLE_M[0] + east_m, MIDDLE_M[1] + north_m, inverse=True)
    return lat, lon
