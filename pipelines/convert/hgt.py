"""Writing .hgt tiles, for SPLAT!, Signal-Server and Radio Mobile."""

from collections.abc import Sequence

import numpy as np

from pipelines.convert.degree_cells import DegreeCell, degree_cells
from pipelines.convert.detection import Input
from pipelines.convert.outputs import publish_files
from pipelines.convert.request import Request
from terrain_io.exchange.hgt import STEPS_PER_DEGREE, VOID_M, encode_hgt, hgt_name
from terrain_io.support.errors import first_few

_MAX_NAMES_SHOWN = 4


def write_hgt(request: Request, source: Input) -> list[str]:
    """Write a tile for each degree that has ground, and warn where radio programs will see sea."""
    cells = degree_cells(request, source, lambda _: (STEPS_PER_DEGREE, STEPS_PER_DEGREE))
    names = publish_files(request, _encode, cells, "[NS]??[EW]???.hgt")
    _warn_of_voids_and_depths(request, names)
    _warn_of_missing_neighbours(request, cells)
    return names


def _encode(cell: DegreeCell) -> dict[str, bytes]:
    return {hgt_name(cell.west, cell.south): encode_hgt(cell.heights_m[::-1])}


def _warn_of_voids_and_depths(request: Request, names: Sequence[str]) -> None:
    with_voids, with_depths = [], []
    for name in names:
        heights_m = np.fromfile(request.destination / name, ">i2")
        if void_count := np.count_nonzero(heights_m == VOID_M):
            with_voids.append(f"{name} ({max(void_count / heights_m.size, 0.001):.1%})")
        if np.count_nonzero(heights_m < 0) > void_count:
            with_depths.append(name)
    if with_voids:
        request.warn(
            "radio-format",
            f"voids in {first_few(with_voids, _MAX_NAMES_SHOWN)}: SPLAT! and Signal-Server fill a"
            " void from the posts beside it or take it for sea, and say nothing",
        )
    if with_depths:
        request.warn(
            "radio-format",
            f"ground below sea level in {first_few(with_depths, _MAX_NAMES_SHOWN)}: SPLAT!'s"
            " srtm2sdf takes it for voids, unless given a lower limit with -n",
        )


def _warn_of_missing_neighbours(request: Request, cells: Sequence[DegreeCell]) -> None:
    written = {(cell.west, cell.south) for cell in cells}
    neighbours = {
        ((west + east + 180) % 360 - 180, south + north)
        for west, south in written
        for east, north in ((-1, 0), (1, 0), (0, -1), (0, 1))
        if -90 <= south + north < 90
    }
    names = [hgt_name(*corner) for corner in sorted(neighbours - written)]
    if missing := [name for name in names if not (request.destination / name).exists()]:
        request.warn(
            "radio-format",
            "the source has no ground for the tiles beside these"
            f" ({first_few(missing, _MAX_NAMES_SHOWN)}), and radio programs take a missing tile for"
            " sea",
        )
