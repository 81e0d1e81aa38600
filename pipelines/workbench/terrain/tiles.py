"""A web map's tiles, and where their pixels are.

Its square world runs from 0 to 1, eastward and southward. Colours and shading are the same across
a zoom, so that tiles match.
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
from pipelines.workbench.files import TILE_PX, png_of
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import Pair
from terrain_io.geo.geodesics import travel
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Codes, Floats
from terrain_io.terrain import Terrain

TileLayer: TypeAlias = Literal["relief", "surface", "contours", "coverage"]
MAX_ZOOM = 22
_INNER = np.s_[1:-1, 1:-1]  # a margin of one pixel gives slopes that match the next tile's
_SURVEY_SIDE = 64
_CONTOUR_GAP_PX = 5  # on the steeper slopes
_CONTOUR_RGB = 110, 62, 24
_INDEX_STEP = 5
_COVERED_RGBA, _MISSING_RGBA = (0, 140, 110, 70), (208, 0, 111, 150)
MAX_LATITUDE = 85.05
_EQUATOR_M = 40_075_017
_TILES_KEPT = 96  # more saves lookups on panning back, and costs memory
_STEEP_PERCENTILE = 85  # higher keeps contours apart on cliffs, but leaves gentle ground bare


class Tiles:
    def __init__(self, terrain: Terrain, main_region: Bounds) -> None:
        self._terrain, self._region = terrain, main_region
        self._samples = lru_cache(_TILES_KEPT)(self._look_up)
        self._exaggeration = lru_cache(None)(self._suitable_exaggeration)
        survey = terrain.lookup(*image_pixels(main_region, _SURVEY_SIDE))
        self.range_m = typical_range_m(survey.elevation_m)
        posts_per_pixel = self._pixel_m(0) / terrain.spacing_m
        self.finest_zoom = min(max(math.ceil(math.log2(posts_per_pixel)), 0) + 1, MAX_ZOOM)

    def draw(self, layer: TileLayer, zoom: int, x: int, y: int, interval_m: float) -> bytes:
        heights_m, codes = self._samples(zoom, x, y)
        if layer == "contours":
            return png_of(_contours(heights_m, interval_m))
        if layer == "coverage":
            return png_of(_coverage(heights_m[_INNER]))
        shown = codes if layer == "surface" else None
        step_m, exaggeration = self._pixel_m(zoom), self._exaggeration(zoom)
        pixels = shaded_relief(heights_m, shown, step_m, self.range_m, exaggeration)
        if layer == "surface":
            pixels[(heights_m == 0) & (codes == 0), :3] = ImageColor.getrgb(COVERS[SEA_LEVEL][1])
        return png_of(pixels[_INNER])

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
        """Suit the steeper ground, so that a country's plains do not blacken its mountains."""
        step_m = self._pixel_m(zoom)
        slopes = np.sort(self._rises_m(self._region, step_m)) / step_m
        return suitable_exaggeration(slopes[2 * slopes.size // 3 :])

    def _rises_m(self, area: Bounds, step_m: float) -> Floats:
        """Sample the rise across one step, wherever the area's ground is known and not level."""
        lat, lon = image_pixels(area, _SURVEY_SIDE)
        heights_m = self._terrain.lookup(lat, lon).elevation_m
        north_m, east_m = (
            self._terrain.lookup(*travel(lat, lon, azimuth_deg, step_m)).elevation_m - heights_m
            for azimuth_deg in (0, 90)
        )
        rises_m = np.hypot(north_m, east_m)
        return np.asarray(rises_m[rises_m > 0])


def _coverage(heights_m: Floats) -> Codes:
    """Tint where there are heights, and hatch where there are none."""
    pixels = np.zeros((*heights_m.shape, 4), np.uint8)
    pixels[np.indices(heights_m.shape).sum(axis=0) % 8 == 0] = _MISSING_RGBA
    pixels[np.isfinite(heights_m)] = _COVERED_RGBA
    return pixels


def _contours(heights_m: Floats, interval_m: float) -> Image.Image:
    """Ink each pixel by its distance from the nearest contour, which the slope gives."""
    levels = (heights_m.astype(float) - 0.01) / interval_m  # so that a flat sea is on no line
    steepness = np.hypot(*np.gradient(levels))[_INNER]
    levels = levels[_INNER]
    nearest = np.round(levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_px = np.nan_to_num(abs(levels - nearest) / steepness, nan=np.inf)
    is_index = nearest % _INDEX_STEP == 0
    ink = (np.where(is_index, 1.25, 0.95) - distance_px).clip(0, 1)
    pixels = np.empty((TILE_PX, TILE_PX, 4), np.uint8)
    pixels[..., :3], pixels[..., 3] = _CONTOUR_RGB, ink * np.where(is_index, 210, 180)
    tile = Image.fromarray(pixels)

    # One height a tile, near its middle, on the line that has the most room.
    rows, columns = np.nonzero(distance_px[32:-32, 32:-32] < 0.5)
    if rows.size:
        at = rows + 32, columns + 32
        best = np.argmin(steepness[at] / np.where(is_index[at], 3, 1))
        row, column = int(at[0][best]), int(at[1][best])
        text = f"{nearest[row, column] * interval_m + 0.0:g}"
        ImageDraw.Draw(tile).text(
            (column, row), text, _CONTOUR_RGB, None, "mm", stroke_width=2, stroke_fill="white"
        )
    return tile


def pixel_m(zoom: int, lat: float) -> float:
    return _EQUATOR_M * math.cos(math.radians(lat)) / (TILE_PX * 2.0**zoom)


def tile_pixels(zoom: int, x: int, y: int, margin_px: int) -> Pair:
    """Give (lat, lon) of the pixels' centres, with a margin all round."""
    steps = (np.arange(-margin_px, TILE_PX + margin_px) + 0.5) / TILE_PX
    return _mesh((x + steps) / 2**zoom, (y + steps) / 2**zoom)


def image_pixels(bounds: Bounds, side_px: int) -> Pair:
    """Give (lat, lon) of the pixels' centres in a square image stretched over `bounds`."""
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
