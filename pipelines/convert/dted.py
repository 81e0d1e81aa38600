"""A terrain as DTED cells."""

import math
from collections import defaultdict

import numpy as np

from pipelines.convert.canvas import Canvas, sheet_windows, whole_metres, window_outline
from pipelines.convert.detection import Input
from pipelines.convert.outputs import publish_files
from pipelines.convert.reading import read_as_terrain
from pipelines.convert.request import Request
from terrain_io.exchange.dted import Cell, encode_dted
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.crs import WGS84
from terrain_io.geo.lattice import Window
from terrain_io.raster.dted import TENTHS_PER_DEGREE, VOID_M
from terrain_io.terrain import Terrain

_POST_SPACING_M = (926, 93)  # from south to north, by level
_COARSE_SOURCE_RATIO = 1.5  # of spacings; less would warn of a source that is nearly as fine


def write_dted(request: Request, source: Input) -> list[str]:
    with read_as_terrain(request, source) as terrain:
        return _write_cells(request, terrain)


def _write_cells(request: Request, terrain: Terrain) -> list[str]:
    level = request.options.level or 0
    near: dict[Cell, list[Window]] = defaultdict(list)
    for window in sheet_windows(terrain):
        for cell in _cells(Bounds.of_points(*window_outline(terrain, window)), level):
            near[cell].append(window)
    cells = sorted(near) or _cells(terrain.bounds, level)
    jobs = [(cell, _canvas(terrain, cell, near[cell])) for cell in cells]
    if terrain.spacing_m > _COARSE_SOURCE_RATIO * _POST_SPACING_M[level]:
        request.warnings.append(
            f"level {level} has a post every {_POST_SPACING_M[level]} m, but the cells hold no"
            f" more detail than their source's {terrain.spacing_m:g} m, as their headers say"
        )
    return publish_files(request, _encode, jobs, f"[ew]???/[ns]??.dt{level}")


def _cells(bounds: Bounds, level: int) -> list[Cell]:
    """List the cells that a terrain reaches into. Touching a cell's edge does not count."""

    def degrees(low: float, high: float) -> range:
        return range(math.floor(low + 1e-6), math.ceil(high - 1e-6))

    return [
        Cell((west + 180) % 360 - 180, south, level)
        for west in degrees(bounds.west, min(bounds.east, bounds.west + 360))
        for south in degrees(bounds.south, bounds.north)
    ]


def _canvas(terrain: Terrain, cell: Cell, windows: list[Window]) -> Canvas:
    across, down = (TENTHS_PER_DEGREE // step for step in cell.steps_tenths)
    columns = range(cell.west * across, (cell.west + 1) * across + 1)
    rows = range(-(cell.south + 1) * down, -cell.south * down + 1)
    return Canvas(terrain, WGS84, 1 / across, 1 / down, columns, rows, tuple(windows))


def _encode(job: tuple[Cell, Canvas]) -> dict[str, bytes]:
    cell, canvas = job
    heights_m = canvas.read().elevation_m[::-1]
    if np.isnan(heights_m[1:-1, 1:-1]).all():  # its rim is also its neighbours'
        return {}
    comment = (
        f"INTERPOLATED BY CRC-TERRAIN FROM POSTS {canvas.terrain.spacing_m:g} M APART."
        " ACCURACY NOT ASSESSED."
    )
    return {cell.name: encode_dted(cell, whole_metres(heights_m, VOID_M), comment)}
