"""Writing DTED cells of level 0 or 1."""

from functools import partial

import numpy as np

from pipelines.convert.degree_cells import DegreeCell, Steps, degree_cells
from pipelines.convert.detection import Input
from pipelines.convert.outputs import publish_files
from pipelines.convert.request import Request
from terrain_io.exchange.dted import Cell, encode_dted
from terrain_io.raster.dted import TENTHS_PER_DEGREE, VOID_M


def write_dted(request: Request, source: Input) -> list[str]:
    """Write a cell for each degree that has ground, with names such as w076/n45.dt0."""
    level = request.options.level or 0
    cells = degree_cells(request, source, partial(_steps, level))
    return publish_files(request, partial(_encode, level), cells, f"[ew]???/[ns]??.dt{level}")


def _steps(level: int, south: int) -> Steps:
    across, down = (TENTHS_PER_DEGREE // step for step in Cell(0, south, level).steps_tenths)
    return across, down


def _encode(level: int, sampled: DegreeCell) -> dict[str, bytes]:
    cell, spacing_m = Cell(sampled.west, sampled.south, level), sampled.block.summary.coarsest_m
    comment = (
        f"INTERPOLATED BY CRC-TERRAIN FROM POSTS {spacing_m:g} M APART. ACCURACY NOT ASSESSED."
    )
    return {cell.name: encode_dted(cell, np.maximum(sampled.heights_m, VOID_M), comment)}
