"""A small shaded map of a whole data base, in latitude and longitude."""

import io
import math
from functools import partial

import numpy as np
from affine import Affine
from PIL import Image

from pipelines.views.shading import shaded_relief
from terrain_io.geo.approximate import approximate
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import SPACING_M, ZONE_WIDTH_DEG, central_meridian, wrap_longitude
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.words import Surface, codes_of, empty_words, heights_of
from terrain_io.support.arrays import Floats

_MAX_WIDTH_PX, _MAX_HEIGHT_PX = 720, 440


def draw_overview(database: Database) -> tuple[Grid, bytes]:
    """Draw the map: its grid, and a PNG in which each pixel shows its nearest node."""
    frame = _frame(database)
    words = empty_words(frame.shape)
    for zone in database.zones:
        in_zone = np.flatnonzero(
            abs(wrap_longitude(frame.x - central_meridian(zone))) <= ZONE_WIDTH_DEG / 2
        )
        if not in_zone.size:
            continue
        columns = range(in_zone[0], in_zone[-1] + 1)
        locate = partial(_lattice_metres, database, frame, zone)
        x, y = np.nan_to_num(approximate(locate, columns, range(frame.rows), SPACING_M / 2))
        # A data base of its own, so that each zone's files are unmapped when it is done.
        reader = Database(database.path, database.files, database.manifest)
        words[:, columns] = reader.words_at(
            zone, *np.round(np.array([x, y]) / SPACING_M).astype(int)
        )
    spacing_m = -frame.posts.e * METRES_PER_DEGREE
    heights_m, codes = heights_of(words, database.elevation_offset_m), codes_of(words)
    codes[(heights_m == 0) & (codes == 0)] = Surface.SEA  # or a map from DTED has no coast
    pixels = shaded_relief(heights_m, codes, spacing_m)
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=1)
    return frame, png.getvalue()


def _lattice_metres(
    database: Database, frame: Grid, zone: int, column: Floats, row: Floats
) -> Pair:
    return database.datum.project(zone, *frame.xy(column, row))


def _frame(database: Database) -> Grid:
    # The map is cut in the widest run of empty zones, so the antimeridian is like any other.
    meridians = np.array([central_meridian(zone) for zone in database.zones])
    first = meridians[np.argmax((meridians - np.roll(meridians, 1) - 1) % 360)]
    lons, lats = [], []
    for file in database.files:
        window, meridian = file.open().window, central_meridian(file.zone)
        x, y = np.meshgrid(
            window.eastings_m[[0, window.shape[1] // 2, -1]], window.northings_m[[0, -1]]
        )
        lon, lat = database.datum.unproject(file.zone, x, y)
        offset = wrap_longitude(lon - meridian).clip(-ZONE_WIDTH_DEG / 2, ZONE_WIDTH_DEG / 2)
        lons.append(first + (meridian - first) % 360 + offset)
        lats.append(lat)
    west, east, south, north = (float(f(v)) for v in (lons, lats) for f in (np.min, np.max))
    width_deg = max(east - west, 0.01) * math.cos(math.radians((south + north) / 2))
    pixel_deg = max(
        width_deg / _MAX_WIDTH_PX, (north - south) / _MAX_HEIGHT_PX, SPACING_M / METRES_PER_DEGREE
    )
    columns, rows = math.ceil(width_deg / pixel_deg), math.ceil((north - south) / pixel_deg)
    pixel = Affine.scale(max(east - west, 0.01) / columns, (south - north) / rows)
    return Grid.from_corners(WGS84, Affine.translation(west, north) @ pixel, (rows, columns))
