"""The demo's `contours` source."""

from pathlib import Path

import contourpy
import numpy as np

from pipelines.demo.grids import jacksboro
from terrain_io.formats.contours import ContourSet, write_contours

_WEST, _SOUTH, _EAST, _NORTH = -84.40, 36.46, -84.35, 36.50
_INTERVAL_M = 20
_TABLES = """\
# Vector contours every 20 m, for 4.5 km of the Jacksboro grid's south-west corner.
# Made up: they were drawn from that grid, not from a map.
[[source]]
kind = "contours"
path = "contours/jacksboro.geojson"
field = "elevation"
"""


def write(folder: Path) -> str:
    grid = jacksboro()
    lon, lat = np.meshgrid(np.linspace(_WEST, _EAST, 150), np.linspace(_SOUTH, _NORTH, 150))
    heights_m = grid.smooth_heights_m(lon, lat)
    tracer = contourpy.contour_generator(lon, lat, heights_m)
    drawn = [
        (level_m, np.round(line, 6))
        for level_m in range(0, int(heights_m.max()) + 1, _INTERVAL_M)
        for line in map(np.asarray, tracer.lines(level_m))
    ]
    levels_m, lines = zip(*drawn, strict=True)
    contours = ContourSet(grid.crs, lines, np.array(levels_m, float))
    write_contours(contours, folder / "contours/jacksboro.geojson")
    return _TABLES
