"""Small maps of a whole data base, and of what a build changes, in latitude and longitude."""

import io
import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from affine import Affine
from PIL import Image, ImageColor

from pipelines.build.gate.compare import ChangeMarks, Comparison
from pipelines.build.gate.figures import CHANGE_LABELS
from pipelines.views.shading import shaded_relief
from terrain_io.geo.approximate import approximate
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import (
    SPACING_M,
    ZONE_WIDTH_DEG,
    Window,
    central_meridian,
    wrap_longitude,
)
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.words import Surface, codes_of, empty_words, heights_of
from terrain_io.support.arrays import Codes, Floats, Ints

# The label and colour of each mark are in order, from mark 1. Changes go from yellow to brown, so
# that the red of losses and the blue of gains stand apart.
CHANGE_LEGEND = (
    ("surface code only", "#9e6ebd"),
    *zip(CHANGE_LABELS, ("#fff3a0", "#fec44f", "#d9820e", "#5c3206"), strict=True),
    ("gained", "#2c7fb8"),
    ("lost", "#e4003a"),
)

_MAX_WIDTH_PX, _MAX_HEIGHT_PX = 720, 440

_Indexes: TypeAlias = tuple[Ints, Ints]  # These are rows and columns.


class Maps(NamedTuple):
    frame: Grid
    relief_png: bytes
    changes_png: bytes | None


class NearestNodes(NamedTuple):
    """The map's columns that lie in one zone, and the node nearest each pixel of those columns."""

    columns: range
    x: Ints
    y: Ints

    def on_blocks(self, window: Window, block_nodes: int) -> tuple[_Indexes, _Indexes]:
        """Find the pixels on a window, and the square block of its nodes that each lies on."""
        x, y = self.x - window.x0, self.y - window.y0
        rows, columns = window.shape
        is_inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        down, across = np.nonzero(is_inside)
        blocks_at = y[is_inside] // block_nodes, x[is_inside] // block_nodes
        return (down, across + self.columns.start), blocks_at


def draw_maps(database: Database, comparison: Comparison | None) -> Maps:
    """Draw the relief, in which each pixel shows its nearest node, and what changed."""
    marks = comparison.marks if comparison else []
    frame = frame_of_windows(
        [(file.open().window, database.datum) for file in database.files]
        + [(each.window, each.datum) for each in marks]
    )
    words = empty_words(frame.shape)
    for zone in database.zones:
        columns, x, y = nearest_nodes(frame, database.datum, zone)
        # Each zone gets its own reader, so that its files are unmapped when it is done.
        reader = Database(database.path, database.files, database.manifest)
        words[:, columns] = reader.words_at(zone, x, y)
    spacing_m = -frame.posts.e * METRES_PER_DEGREE
    heights_m, codes = heights_of(words, database.elevation_offset_m), codes_of(words)
    codes[(heights_m == 0) & (codes == 0)] = Surface.SEA  # This gives a map from DTED a coast.
    pixels = shaded_relief(heights_m, codes, spacing_m)
    is_marked = any(each.blocks.any() for each in marks)
    return Maps(
        frame,
        encode_png(pixels),
        encode_png(_paint_changes(pixels, frame, marks)) if is_marked else None,
    )


def _paint_changes(relief: Codes, frame: Grid, marks: Sequence[ChangeMarks]) -> Codes:
    """Paint the marks over a pale copy of the relief."""
    classes = np.zeros(frame.shape, np.uint8)
    nearest = cache(partial(nearest_nodes, frame))
    for each in marks:
        window, size = each.window, each.block_nodes
        pixels_at, blocks_at = nearest(each.datum, window.zone).on_blocks(window, size)
        np.maximum.at(classes, pixels_at, each.blocks[blocks_at])
        # Each block also marks its own pixel, or one between pixels' centres would be missed.
        rows, blocks = np.nonzero(each.blocks)
        lon, lat = each.datum.unproject(
            window.zone,
            (window.x0 + blocks * size + size // 2) * SPACING_M,
            (window.y0 + rows * size + size // 2) * SPACING_M,
        )
        across, down = np.round(frame.column_row(lon, lat)).astype(int)
        at = down.clip(0, frame.rows - 1), across.clip(0, frame.columns - 1)
        np.maximum.at(classes, at, each.blocks[rows, blocks])
    pixels = relief.copy()
    pixels[..., :3] = 165 + relief[..., :3].mean(axis=-1, keepdims=True) / 3  # It is light grey.
    for mark, (_, colour) in enumerate(CHANGE_LEGEND, 1):
        pixels[classes == mark] = ImageColor.getcolor(colour, "RGBA")
    return pixels


def encode_png(pixels: Codes) -> bytes:
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=1)
    return png.getvalue()


def nearest_nodes(frame: Grid, datum: Datum, zone: int) -> NearestNodes:
    in_zone = np.flatnonzero(
        abs(wrap_longitude(frame.x - central_meridian(zone))) <= ZONE_WIDTH_DEG / 2
    )
    if not in_zone.size:
        no_nodes = np.zeros((frame.rows, 0), int)
        return NearestNodes(range(0), no_nodes, no_nodes)
    columns = range(in_zone[0], in_zone[-1] + 1)
    locate = partial(_lattice_metres, datum, frame, zone)
    metres = np.nan_to_num(approximate(locate, columns, range(frame.rows), SPACING_M / 2))
    x, y = np.round(metres / SPACING_M).astype(int)
    return NearestNodes(columns, x, y)


def _lattice_metres(datum: Datum, frame: Grid, zone: int, column: Floats, row: Floats) -> Pair:
    return datum.project(zone, *frame.xy(column, row))


def frame_of_windows(windows: Sequence[tuple[Window, Datum]], coarseness: int = 1) -> Grid:
    """Choose the grid of a map of these windows. A `coarseness` of 2 halves its size."""
    # The map is cut in the widest run of empty zones, so the antimeridian is like any other.
    meridians = np.array([central_meridian(zone) for zone in sorted({w.zone for w, _ in windows})])
    first = meridians[np.argmax((meridians - np.roll(meridians, 1) - 1) % 360)]
    lons, lats = [], []
    for window, datum in windows:
        meridian = central_meridian(window.zone)
        x, y = np.meshgrid(
            window.eastings_m[[0, window.shape[1] // 2, -1]], window.northings_m[[0, -1]]
        )
        lon, lat = datum.unproject(window.zone, x, y)
        offset = wrap_longitude(lon - meridian).clip(-ZONE_WIDTH_DEG / 2, ZONE_WIDTH_DEG / 2)
        lons.append(first + (meridian - first) % 360 + offset)
        lats.append(lat)
    west, east = float(np.min(lons)), float(np.max(lons))
    south, north = float(np.min(lats)), float(np.max(lats))
    width_deg = max(east - west, 0.01) * math.cos(math.radians((south + north) / 2))
    fitting_deg = coarseness * max(width_deg / _MAX_WIDTH_PX, (north - south) / _MAX_HEIGHT_PX)
    pixel_deg = max(fitting_deg, SPACING_M / METRES_PER_DEGREE)
    columns, rows = math.ceil(width_deg / pixel_deg), math.ceil((north - south) / pixel_deg)
    pixel = Affine.scale(max(east - west, 0.01) / columns, (south - north) / rows)
    return Grid.from_corners(WGS84, Affine.translation(west, north) @ pixel, (rows, columns))
