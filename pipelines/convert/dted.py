"""A terrain as DTED cells."""

from functools import partial

from pipelines.convert.canvas import whole_metres
from pipelines.convert.degree_cells import COARSE_SOURCE_RATIO, DegreeCell, degree_cells
from pipelines.convert.detection import Input
from pipelines.convert.outputs import publish_files
from pipelines.convert.reading import read_as_terrain
from pipelines.convert.request import Request
from terrain_io.exchange.dted import Cell, encode_dted
from terrain_io.raster.dted import TENTHS_PER_DEGREE, VOID_M

_POST_SPACING_M = (926, 93)  # from south to north, by level


def write_dted(request: Request, source: Input) -> list[str]:
    level = request.options.level or 0
    with read_as_terrain(request, source) as terrain:
        if terrain.spacing_m > COARSE_SOURCE_RATIO * _POST_SPACING_M[level]:
            request.warn(
                "coarse-source",
                f"level {level} has a post every {_POST_SPACING_M[level]} m, but the cells hold no"
                f" more detail than their source's {terrain.spacing_m:g} m, as their headers say",
            )
        cells, lookalikes = degree_cells(terrain, request.within), f"[ew]???/[ns]??.dt{level}"
        return publish_files(request, partial(_encode, level), cells, lookalikes)


def _encode(level: int, degree: DegreeCell) -> dict[str, bytes]:
    cell = Cell(degree.west, degree.south, level)
    heights_m = degree.read(*(TENTHS_PER_DEGREE // step for step in cell.steps_tenths))
    if heights_m is None:
        return {}
    comment = (
        f"INTERPOLATED BY CRC-TERRAIN FROM POSTS {degree.terrain.spacing_m:g} M APART."
        " ACCURACY NOT ASSESSED."
    )
    return {cell.name: encode_dted(cell, whole_metres(heights_m[::-1], VOID_M), comment)}
