"""The demo's sources. Each `add_` function writes one source's files, and returns its table."""

import json
from pathlib import Path

import contourpy
import numpy as np
import shapely
from affine import Affine
from PIL import Image, ImageDraw

from pipelines.demo.grids import (
    georgia_strait,
    jacksboro,
    save_whole_numbers,
    shore_heights_m,
    smooth_heights_m,
)
from pipelines.handscaled.scale import Scaling, scale_sheet
from pipelines.store.outdata import HeightRule, put_codes, put_heights, replicate
from terrain_io.exchange.contours import ContourSet, write_contours
from terrain_io.exchange.dem import Dem
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.crs import WGS84, reproject
from terrain_io.geo.datums import Datum
from terrain_io.geo.grid import apply_affine
from terrain_io.geo.lattice import Window
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.positions import node_positions
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.words import Surface, empty_words
from terrain_io.pagefile.zone import zone_name
from terrain_io.support.arrays import Floats
from terrain_io.typed.clicks import Label, write_labels
from terrain_io.typed.control_points import ControlPoint, ControlPoints, write_control_points

_DATABASE_WINDOW = Window.of_pages(16, range(81, 84), range(261, 262))
_DATABASE_STEP_M = 15
_DATABASE_SOURCE = """\
# An old data base in the 1982 layout, for the newer sources below to update.
# Made up: three pages of the Jacksboro grid, rounded to 15 m and all coded as trees.
# Its codes stay, since no later source has any there.
[[source]]
kind = "database"
path = "old"
datum = "NAD27"
"""


def add_database(folder: Path) -> str:
    grid = jacksboro()
    heights_m = smooth_heights_m(grid, *node_positions(_DATABASE_WINDOW, Datum(), grid.crs))
    words = empty_words(_DATABASE_WINDOW.shape)
    put_heights(words, np.round(heights_m / _DATABASE_STEP_M) * _DATABASE_STEP_M, HeightRule())
    put_codes(words, np.full(_DATABASE_WINDOW.shape, Surface.TREES, np.uint8))
    (folder / "old").mkdir(parents=True, exist_ok=True)
    files = LAYOUTS["zone"].encode(
        zone_name(_DATABASE_WINDOW.zone), replicate(_DATABASE_WINDOW, words)
    )
    for name, data in files.items():
        (folder / "old" / name).write_bytes(data)
    return _DATABASE_SOURCE


_RASTERS_SOURCE = """\
# Two real grids from matplotlib's sample data: the Strait of Georgia (topobathy, one post every
# 2.4 km) and Jacksboro, Tennessee (3 arc seconds).
# Made up: the sea floor is raised to 0 m, and the datum, which neither states, is taken as WGS84.
[[source]]
kind = "raster"
path = "rasters"
"""


def add_rasters(folder: Path) -> str:
    strait = georgia_strait()
    save_whole_numbers(
        np.maximum(strait.heights_m, 0), strait, folder / "rasters/georgia-strait.tif"
    )
    hills = jacksboro()
    save_whole_numbers(hills.heights_m, hills, folder / "rasters/jacksboro.tif")
    return _RASTERS_SOURCE


_FOREST, _CROPLAND, _BARREN, _WATER = 1, 15, 16, 18  # These are NALCMS classes.
_HIGHEST_FARM_M, _TREE_LINE_M = 80, 1500
_PIXELS_PER_POST = 6  # With 1, the shore would be drawn in blocks of 2.4 km.
_SEA = shapely.box(-126.1, 47.9, -122.3, 50.1)
_LANDCOVER_SOURCE = """\
# Surface codes for the Strait of Georgia.
# Made up: the classes come from height alone (water, farms, forest, rock), and the sea is a box.
[[source]]
kind = "landcover"
path = "landcover/georgia-strait.tif"
preset = "nalcms"
sea = "landcover/sea.geojson"
"""


def add_landcover(folder: Path) -> str:
    strait = georgia_strait()
    transform = strait.transform @ Affine.scale(1 / _PIXELS_PER_POST)
    row, column = np.indices([size * _PIXELS_PER_POST for size in strait.heights_m.shape]) + 0.5
    fine = Dem(
        shore_heights_m(strait, *apply_affine(transform, column, row)), transform, strait.crs
    )
    bands = np.digitize(fine.heights_m, [0, _HIGHEST_FARM_M, _TREE_LINE_M], right=True)
    classes = np.array([_WATER, _CROPLAND, _FOREST, _BARREN], float)[bands]
    save_whole_numbers(classes, fine, folder / "landcover/georgia-strait.tif")
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(_SEA)}
    (folder / "landcover/sea.geojson").write_text(json.dumps(feature) + "\n", encoding="utf-8")
    return _LANDCOVER_SOURCE


_FILL_SOURCE = """\
# Open water in the Strait of Georgia, off the mouth of the Fraser.
# Made up: the corners (WGS84 latitude, longitude) are drawn well clear of the shore.
[[source]]
kind = "fill"
corners = [[49.08, -123.48], [49.12, -123.38], [49.24, -123.45], [49.24, -123.65]]
elevation_m = 0
surface = "sea"
"""


def add_fill(folder: Path) -> str:
    return _FILL_SOURCE


_SHEET_NAMES = {"92G-06": "NORTHVAN", "92G-11": "SQUAMISH"}
_SHEETS_SOURCE = """\
# Two 1:50 000 sheets north of Vancouver, as NS lines with 100 ft contours and surface letters.
# Made up: they were scaled from the Strait of Georgia grid, not from maps, and the letters follow
# the height (sea, trees, and bare ground above 1500 m).
[[source]]
kind = "nsline"
path = "sheets"
"""


def add_sheets(folder: Path) -> str:
    grid = georgia_strait()

    def lookup(lat: Floats, lon: Floats) -> Samples:
        heights_m = shore_heights_m(grid, *reproject(lon, lat, WGS84, grid.crs))
        covers = [heights_m == 0, heights_m < _TREE_LINE_M]
        codes = np.select(covers, [Surface.SEA, Surface.TREES], Surface.BARE)
        return Samples(heights_m, codes.astype(np.uint8))

    texts = {"MAPSN": "".join(f"{name} {number}\n" for number, name in _SHEET_NAMES.items())}
    for number in _SHEET_NAMES:
        texts |= scale_sheet(NtsSheet.parse(number), lookup, Scaling(interval=100))
    (folder / "sheets").mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / "sheets" / name).write_bytes(text.encode())
    return _SHEETS_SOURCE


_WEST, _SOUTH, _EAST, _NORTH = -84.40, 36.46, -84.35, 36.50
_INTERVAL_M = 20
_CONTOURS_SOURCE = """\
# Vector contours every 20 m, for 4.5 km of the Jacksboro grid's south-west corner.
# Made up: they were drawn from that grid, not from a map.
[[source]]
kind = "contours"
path = "contours/jacksboro.geojson"
field = "elevation"
"""


def add_contours(folder: Path) -> str:
    grid = jacksboro()
    lon, lat = np.meshgrid(np.linspace(_WEST, _EAST, 150), np.linspace(_SOUTH, _NORTH, 150))
    heights_m = smooth_heights_m(grid, lon, lat)
    tracer = contourpy.contour_generator(lon, lat, heights_m)
    drawn = [
        (level_m, np.round(line, 6))
        for level_m in range(0, int(heights_m.max()) + 1, _INTERVAL_M)
        for line in map(np.asarray, tracer.lines(level_m))
    ]
    levels_m, lines = zip(*drawn, strict=True)
    contours = ContourSet(grid.crs, lines, np.array(levels_m, float))
    write_contours(contours, folder / "contours/jacksboro.geojson")
    return _CONTOURS_SOURCE


_SCAN_WEST, _SCAN_SOUTH, _SCAN_EAST, _SCAN_NORTH = -84.34, 36.46, -84.30, 36.49
_SCAN_COLUMNS, _SCAN_ROWS, _MARGIN_PIXELS = 900, 840, 30
_INDEX_INTERVAL_M = 100
_SCAN_SOURCE = """\
# A scanned contour separate, read with the sheet.points and sheet.labels.csv beside it.
# Made up: it was drawn from the Jacksboro grid, and only its heavy lines are labelled.
[[source]]
kind = "scan"
path = "scan/sheet.png"
interval = 20
"""


def add_scan(folder: Path) -> str:
    grid = jacksboro()
    east, south = np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, 1, 200))
    lon = _SCAN_WEST + east * (_SCAN_EAST - _SCAN_WEST)
    lat = _SCAN_NORTH - south * (_SCAN_NORTH - _SCAN_SOUTH)
    columns = _MARGIN_PIXELS + east * _SCAN_COLUMNS
    rows = _MARGIN_PIXELS + south * _SCAN_ROWS
    heights_m = smooth_heights_m(grid, lon, lat)

    image = Image.new("1", (_SCAN_COLUMNS + 2 * _MARGIN_PIXELS, _SCAN_ROWS + 2 * _MARGIN_PIXELS), 1)
    pen = ImageDraw.Draw(image)
    tracer = contourpy.contour_generator(columns, rows, heights_m)
    labels = []
    for level_m in range(0, int(heights_m.max()) + 1, _INTERVAL_M):
        is_index = level_m % _INDEX_INTERVAL_M == 0
        for line in map(np.asarray, tracer.lines(level_m)):
            pen.line(line.ravel().tolist(), fill=0, width=3 if is_index else 2, joint="curve")
            if is_index and len(line) > 50:
                column, row = line[len(line) // 2].round(1).tolist()
                labels.append(Label((column, row), level_m))

    corners = [
        ControlPoint((columns[at], rows[at]), (round(lon[at], 6), round(lat[at], 6)))
        for at in ((0, 0), (0, -1), (-1, -1), (-1, 0))
    ]
    write_control_points(ControlPoints(corners, grid.crs), folder / "scan/sheet.points")
    write_labels(labels, folder / "scan/sheet.labels.csv")
    image.save(folder / "scan/sheet.png")
    return _SCAN_SOURCE


_CORRECTIONS_SOURCE = """\
# Changes to single nodes, each with its reason. `terrain info db --at 36.47,-84.13` tells of this.
# Made up: there is no such quarry.
[[source]]
kind = "correction"
path = "corrections.csv"
"""
_CORRECTIONS = """\
lat,lon,elevation_m,surface,action,author,date,reason
36.47,-84.13,-12,bare,add,terrain demo,2026-03-31,A quarry was dug here
"""


def add_corrections(folder: Path) -> str:
    (folder / "corrections.csv").write_text(_CORRECTIONS, encoding="utf-8")
    return _CORRECTIONS_SOURCE
