"""Draw a terrain as the tiles of a Web Mercator map.

The projection maps the world to a square, in which `eastward` and `southward` run from 0 to 1. Each
pixel of a tile is one lookup in the terrain. The colours and the shading are fixed for a whole zoom
level, so that neighbouring tiles match.
"""

import math
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw

from pipelines.views.drape import COVERS, SEA_LEVEL
from pipelines.views.picture import round_number
from pipelines.views.shading import shaded_relief, suitable_exaggeration, typical_range_m
from pipelines.workbench.encoding import TILE_PX, encode_png
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import Pair
from terrain_io.geo.geodesics import destination
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Codes, Floats
from terrain_io.terrain import Terrain

TileLayer: TypeAlias = Literal["relief", "surface", "contours", "coverage"]

MAX_ZOOM = 22
_MAX_LATITUDE_DEG = 85.05  # Web Mercator's square ends here.
_EQUATOR_M = 40_075_017

# Heights are read with a margin of one pixel, so that the slopes match those of the next tile.
_WITHOUT_MARGIN = np.s_[1:-1, 1:-1]
_OVERVIEW_SIDE_PX = 64
_CACHED_TILES = 96
_COVERED_RGBA, _MISSING_RGBA = (0, 140, 110, 70), (208, 0, 111, 150)
_HATCH_SPACING_PX = 8

# The default interval keeps contours this far apart, on slopes up to this percentile. A higher
# percentile would keep them apart on cliffs too, but would leave gentle ground bare.
_CONTOUR_GAP_PX, _STEEP_PERCENTILE = 5, 85
_CONTOUR_RGB = 110, 62, 24
_INDEX_CONTOUR_EVERY = 5
# Contours are drawn slightly above their heights, so that a flat sea does not lie on one.
_CONTOUR_OFFSET_M = 0.01
_LABEL_MARGIN_PX = 32


class Tiles:
    """The map tiles of a terrain. Their colours and shading are chosen to suit `main_region`."""

    def __init__(self, terrain: Terrain, main_region: Bounds) -> None:
        self._terrain, self._region = terrain, main_region
        self._samples = lru_cache(_CACHED_TILES)(self._look_up)
        self._exaggeration = lru_cache(None)(self._suitable_exaggeration)
        overview = terrain.lookup(*image_pixels(main_region, _OVERVIEW_SIDE_PX))
        self.range_m = typical_range_m(overview.elevation_m)
        posts_per_pixel = self._pixel_m(0) / terrain.spacing_m
        self.finest_zoom = min(max(math.ceil(math.log2(posts_per_pixel)), 0) + 1, MAX_ZOOM)

    def draw(self, layer: TileLayer, zoom: int, x: int, y: int, interval_m: float) -> bytes:
        """Draw one tile as a PNG. Only the contour layer uses `interval_m`."""
        heights_m, codes = self._samples(zoom, x, y)
        if layer == "contours":
            return encode_png(_contour_tile(heights_m, interval_m))
        if layer == "coverage":
            return encode_png(_coverage_tile(heights_m[_WITHOUT_MARGIN]))
        codes_to_show = codes if layer == "surface" else None
        step_m, exaggeration = self._pixel_m(zoom), self._exaggeration(zoom)
        pixels = shaded_relief(heights_m, codes_to_show, step_m, self.range_m, exaggeration)
        if layer == "surface":
            pixels[(heights_m == 0) & (codes == 0), :3] = ImageColor.getrgb(COVERS[SEA_LEVEL][1])
        return encode_png(pixels[_WITHOUT_MARGIN])

    def suitable_interval_m(self, view: Bounds, zoom: int) -> float:
        """Choose an interval that keeps the contours apart on the steeper slopes in view."""
        rises_m = self._rises_m(view, pixel_m(zoom, view.centre[0]))
        steep_m = float(np.percentile(rises_m, _STEEP_PERCENTILE)) if rises_m.size else 0
        return round_number(min(max(steep_m * _CONTOUR_GAP_PX, 1), 1000))

    def _look_up(self, zoom: int, x: int, y: int) -> Samples:
        return self._terrain.lookup(*tile_pixels(zoom, x, y, margin_px=1))

    def _pixel_m(self, zoom: int) -> float:
        return pixel_m(zoom, self._region.centre[0])

    def _suitable_exaggeration(self, zoom: int) -> float:
        """Fit the shading to the steepest third of the ground, or mountains would turn black."""
        step_m = self._pixel_m(zoom)
        slopes = np.sort(self._rises_m(self._region, step_m)) / step_m
        return suitable_exaggeration(slopes[2 * slopes.size // 3 :])

    def _rises_m(self, area: Bounds, step_m: float) -> Floats:
        """Sample the rise across one step, wherever the area's ground is known and not level."""
        lat, lon = image_pixels(area, _OVERVIEW_SIDE_PX)
        heights_m = self._terrain.lookup(lat, lon).elevation_m
        north_m, east_m = (
            self._terrain.lookup(*destination(lat, lon, azimuth_deg, step_m)).elevation_m
            - heights_m
            for azimuth_deg in (0, 90)
        )
        rises_m = np.hypot(north_m, east_m)
        return np.asarray(rises_m[rises_m > 0])


def _coverage_tile(heights_m: Floats) -> Codes:
    """Tint where there are heights, and hatch where there are none."""
    pixels = np.zeros((*heights_m.shape, 4), np.uint8)
    pixels[np.indices(heights_m.shape).sum(axis=0) % _HATCH_SPACING_PX == 0] = _MISSING_RGBA
    pixels[np.isfinite(heights_m)] = _COVERED_RGBA
    return pixels


def _contour_tile(heights_m: Floats, interval_m: float) -> Image.Image:
    """Draw antialiased contours, finding each pixel's distance from a line by the local slope."""
    levels = (heights_m.astype(float) - _CONTOUR_OFFSET_M) / interval_m
    steepness = np.hypot(*np.gradient(levels))[_WITHOUT_MARGIN]
    levels = levels[_WITHOUT_MARGIN]
    nearest = np.round(levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_px = np.nan_to_num(abs(levels - nearest) / steepness, nan=np.inf)
    is_index = nearest % _INDEX_CONTOUR_EVERY == 0
    ink = (np.where(is_index, 1.25, 0.95) - distance_px).clip(0, 1)
    pixels = np.empty((TILE_PX, TILE_PX, 4), np.uint8)
    pixels[..., :3], pixels[..., 3] = _CONTOUR_RGB, ink * np.where(is_index, 210, 180)
    tile = Image.fromarray(pixels)

    # Each tile gets one label, where the lines are farthest apart. Index contours are preferred.
    middle = slice(_LABEL_MARGIN_PX, -_LABEL_MARGIN_PX)
    rows, columns = np.nonzero(distance_px[middle, middle] < 0.5)
    if rows.size:
        at = rows + _LABEL_MARGIN_PX, columns + _LABEL_MARGIN_PX
        best = np.argmin(steepness[at] / np.where(is_index[at], 3, 1))
        row, column = int(at[0][best]), int(at[1][best])
        text = f"{nearest[row, column] * interval_m + 0.0:g}"
        ImageDraw.Draw(tile).text(
            (column, row), text, _CONTOUR_RGB, anchor="mm", stroke_width=2, stroke_fill="white"
        )
    return tile


def pixel_m(zoom: int, lat: float) -> float:
    """Compute the size of a pixel on the ground, at a zoom level and a latitude."""
    return _EQUATOR_M * math.cos(math.radians(lat)) / (TILE_PX * 2.0**zoom)


def tile_pixels(zoom: int, x: int, y: int, margin_px: int) -> Pair:
    """Compute the latitude and longitude of each pixel's centre in a tile and its margin."""
    steps = (np.arange(-margin_px, TILE_PX + margin_px) + 0.5) / TILE_PX
    return _lat_lon_mesh((x + steps) / 2**zoom, (y + steps) / 2**zoom)


def image_pixels(bounds: Bounds, side_px: int) -> Pair:
    """Compute the latitude and longitude of each pixel's centre in a square image of `bounds`."""
    steps = (np.arange(side_px) + 0.5) / side_px
    top, bottom = _southward([bounds.north, bounds.south])
    lon = bounds.west + steps * (bounds.east - bounds.west)
    return _lat_lon_mesh(lon / 360 + 0.5, top + steps * (bottom - top))


def _southward(lat: ArrayLike) -> Floats:
    radians = np.radians(np.clip(np.asarray(lat), -_MAX_LATITUDE_DEG, _MAX_LATITUDE_DEG))
    return np.asarray(0.5 - np.arcsinh(np.tan(radians)) / math.tau)


def _lat_lon_mesh(eastward: Floats, southward: Floats) -> Pair:
    lat = np.degrees(np.arctan(np.sinh((0.5 - southward) * math.tau)))
    lats, lons = np.meshgrid(lat, wrap_longitude(eastward * 360 - 180), indexing="ij")
    return lats, lons
