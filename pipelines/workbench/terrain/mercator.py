"""Where the pixels of a web map are. Its square world runs from 0 to 1, eastward and southward."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pipelines.workbench.files import TILE_PX
from terrain_io.arrays import Floats
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import Pair
from terrain_io.geo.lattice import wrap_longitude

MAX_LATITUDE = 85.05

_EQUATOR_M = 40_075_017


def pixel_m(zoom: int, lat: float) -> float:
    return _EQUATOR_M * math.cos(math.radians(lat)) / (TILE_PX * 2.0**zoom)


def tile_pixels(zoom: int, x: int, y: int, margin_px: int) -> Pair:
    """(lat, lon) of the pixels' centres, with a margin all round."""
    steps = (np.arange(-margin_px, TILE_PX + margin_px) + 0.5) / TILE_PX
    return _mesh((x + steps) / 2**zoom, (y + steps) / 2**zoom)


def image_pixels(bounds: Bounds, side_px: int) -> Pair:
    """(lat, lon) of the pixels' centres, in a square image that is stretched over `bounds`."""
    steps = (np.arange(side_px) + 0.5) / side_px
    top, bottom = _southward([bounds.north, bounds.south])
    lon = bounds.west + steps * (bounds.east - bounds.west)
    return _mesh(lon / 360 + 0.5, top + steps * (bottom - top))


def _southward(lat: ArrayLike) -> Floats:
    radians = np.radians(np.clip(np.asarray(lat), -MAX_LATITUDE, MAX_LATITUDE))
    return np.asarray(0.5 - np.arcsinh(np.tan(radians)) / math.tau)


def _mesh(eastward: Floats, southward: Floats) -> Pair:
    lat = np.degrees(np.arctan(np.sinh((0.5 - southward) * math.tau)))
    lats, lons = np.meshgrid(lat, wrap_longitude(eastward * 360 - 180), indexing="ij")
    return lats, lons
