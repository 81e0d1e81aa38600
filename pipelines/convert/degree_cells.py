"""Sampling an input into one-degree cells on WGS84 that share their edges, as DTED and HGT do."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipelines.convert.blocks import SavedBlock, sample_blocks, warn_if_coarse
from pipelines.convert.detection import Input
from pipelines.convert.grids import is_round_the_world, off_lattice_datum, whole_terrain
from pipelines.convert.mosaics import read_mosaic
from pipelines.convert.request import Request
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.crs import WGS84
from terrain_io.geo.lattice import Window
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.targets import NO_ZONE, GridTarget
from terrain_io.raster.tile_notes import NODATA_M
from terrain_io.support.arrays import Ints

# These count the intervals between posts across a cell, and from its south to its north.
Steps = tuple[int, int]


@dataclass(frozen=True)
class DegreeCell:
    """A sampled cell, named by its south-west corner in whole degrees."""

    west: int
    south: int
    block: SavedBlock

    @property
    def heights_m(self) -> Ints:
        """The heights in whole metres, southern row first, with NODATA_M for a void."""
        return np.asarray(self.block.load()[0])


def degree_cells(
    request: Request, source: Input, steps_at: Callable[[int], Steps]
) -> list[DegreeCell]:
    """Sample every cell that has a height away from its edges.

    `steps_at` gives the steps of a cell from the latitude of its southern edge.
    """

    def target(steps: Steps) -> GridTarget:
        return GridTarget(off_lattice_datum(source), WGS84, (1 / steps[0], 1 / steps[1]))

    across, down = equator_steps = steps_at(0)
    mosaics = {equator_steps: read_mosaic(request, source, target(equator_steps))}
    corners = {
        corner
        for w in mosaics[equator_steps].windows()
        for corner in _cell_corners(Bounds(w.x0 / across, w.y0 / down, w.x1 / across, w.y1 / down))
    }
    if source.is_one_dem:  # The outer half of an edge pixel must not make a cell of its own.
        with whole_terrain(request, source) as terrain:
            if not is_round_the_world(terrain.bounds):
                corners &= set(_cell_corners(terrain.bounds))
    by_steps = defaultdict(list)
    for west, south in sorted(corners):
        by_steps[steps_at(south)].append((west, south))
    cells = []
    for steps, group in by_steps.items():
        mosaic = mosaics.get(steps) or read_mosaic(request, source, target(steps))
        windows = [_cell_window(*corner, *steps) for corner in group]
        blocks = sample_blocks(request, source, mosaic, windows)
        cells += [DegreeCell(*corner, block) for corner, block in zip(group, blocks, strict=True)]
    cells = sorted(filter(_has_ground, cells), key=lambda cell: (cell.west, cell.south))
    warn_if_coarse(request, [cell.block for cell in cells], round(METRES_PER_DEGREE / down))
    return cells


def _cell_window(west: int, south: int, across: int, down: int) -> Window:
    x0, y0 = west * across, south * down
    return Window(NO_ZONE, x0, y0, x0 + across + 1, y0 + down + 1)


def _has_ground(cell: DegreeCell) -> bool:
    return bool(cell.block.summary.heights and (cell.heights_m[1:-1, 1:-1] != NODATA_M).any())


def _cell_corners(bounds: Bounds) -> list[tuple[int, int]]:
    """List the (west, south) of the cells that a box reaches into. Touching does not count."""

    def degrees(low: float, high: float) -> range:
        return range(math.floor(low + 1e-6), math.ceil(high - 1e-6))

    return [
        ((west + 180) % 360 - 180, south)
        for west in degrees(bounds.west, min(bounds.east, bounds.west + 360))
        for south in degrees(max(bounds.south, -90), min(bounds.north, 90))
    ]
