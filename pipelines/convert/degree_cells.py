"""Cutting a terrain into cells of one degree on WGS84, which share their edges."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pipelines.convert.canvas import Canvas, sheet_windows, window_outline
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.crs import WGS84
from terrain_io.geo.lattice import Window
from terrain_io.geo.regions import Region
from terrain_io.support.arrays import Floats
from terrain_io.terrain import Terrain

COARSE_SOURCE_RATIO = 1.5  # of spacings; less would warn of a source that is nearly as fine


@dataclass(frozen=True)
class DegreeCell:
    terrain: Terrain
    west: int
    south: int
    windows: tuple[Window, ...]  # of a data base's files that reach into it
    within: tuple[Region, ...]  # none is everywhere

    def read(self, across: int, down: int) -> Floats | None:
        """Sample it in so many steps, north row first; None if only its rim is known."""
        columns = range(self.west * across, (self.west + 1) * across + 1)
        rows = range(-(self.south + 1) * down, -self.south * down + 1)
        canvas = Canvas(self.terrain, WGS84, 1 / across, 1 / down, columns, rows, self.windows)
        heights_m = canvas.read().elevation_m
        if self.within:
            lon, lat = np.meshgrid(np.array(columns) / across, -np.array(rows) / down)
            is_inside = np.any([region.contains(lon, lat) for region in self.within], axis=0)
            heights_m = np.where(is_inside, heights_m, np.nan)
        return None if np.isnan(heights_m[1:-1, 1:-1]).all() else heights_m


def degree_cells(terrain: Terrain, within: tuple[Region, ...]) -> list[DegreeCell]:
    near: dict[tuple[int, int], list[Window]] = defaultdict(list)
    for window in sheet_windows(terrain):
        for corner in _corners(Bounds.of_points(*window_outline(terrain, window))):
            near[corner].append(window)
    corners = sorted(near) or _corners(terrain.bounds)
    return [DegreeCell(terrain, *corner, tuple(near[corner]), within) for corner in corners]


def _corners(bounds: Bounds) -> list[tuple[int, int]]:
    """List the west and south of the cells that a box reaches into. Touching does not count."""

    def degrees(low: float, high: float) -> range:
        return range(math.floor(low + 1e-6), math.ceil(high - 1e-6))

    return [
        ((west + 180) % 360 - 180, south)
        for west in degrees(bounds.west, min(bounds.east, bounds.west + 360))
        for south in degrees(bounds.south, bounds.north)
    ]
