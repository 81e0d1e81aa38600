"""The demo's `scan` source."""

from pathlib import Path

import contourpy
import numpy as np
from PIL import Image, ImageDraw

from pipelines.demo.grids import jacksboro
from terrain_io.formats.control_points import ControlPoint, ControlPoints, write_control_points
from terrain_io.formats.labels import Label, write_labels

_WEST, _SOUTH, _EAST, _NORTH = -84.34, 36.46, -84.30, 36.49
_COLUMNS, _ROWS, _MARGIN = 900, 840, 30
_INTERVAL_M, _INDEX_M = 20, 100
_TABLES = """\
# A scanned contour separate, read with the sheet.points and sheet.labels.csv beside it.
# Made up: it was drawn from the Jacksboro grid, and only its heavy lines are labelled.
[[source]]
kind = "scan"
path = "scan/sheet.png"
interval = 20
"""


def write(folder: Path) -> str:
    grid = jacksboro()
    east, south = np.meshgrid(np.linspace(0, 1, 200), np.linspace(0, 1, 200))
    lon, lat = _WEST + east * (_EAST - _WEST), _NORTH - south * (_NORTH - _SOUTH)
    columns, rows = _MARGIN + east * _COLUMNS, _MARGIN + south * _ROWS
    heights_m = grid.smooth_heights_m(lon, lat)

    image = Image.new("1", (_COLUMNS + 2 * _MARGIN, _ROWS + 2 * _MARGIN), 1)
    pen, tracer = ImageDraw.Draw(image), contourpy.contour_generator(columns, rows, heights_m)
    labels = []
    for level_m in range(0, int(heights_m.max()) + 1, _INTERVAL_M):
        is_index = level_m % _INDEX_M == 0
        for line in map(np.asarray, tracer.lines(level_m)):
            pen.line(line.ravel().tolist(), 0, 3 if is_index else 2, "curve")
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
    return _TABLES
