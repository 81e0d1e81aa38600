""".hgt tiles, for SPLAT!, Signal-Server and Radio Mobile."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipelines.convert.degree_cells import DegreeCell, degree_cells
from pipelines.convert.detection import Input
from pipelines.convert.outputs import publish_files
from pipelines.convert.request import Request
from terrain_io.exchange.hgt import STEPS_PER_DEGREE, VOID_M, encode_hgt, hgt_name
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding

_MOST_NAMED = 4


def write_hgt(request: Request, source: Input) -> list[str]:
    cells = degree_cells(request, source, lambda _: (STEPS_PER_DEGREE, STEPS_PER_DEGREE))
    names = publish_files(request, _encode, cells, "[NS]??[EW]???.hgt")
    request.findings.extend(_false_seas(request.destination, cells, names))
    return names


def _encode(cell: DegreeCell) -> dict[str, bytes]:
    return {hgt_name(cell.west, cell.south): encode_hgt(cell.heights_m[::-1])}


def _false_seas(folder: Path, cells: Sequence[DegreeCell], names: Sequence[str]) -> list[Finding]:
    """Say where a radio program would see sea level that the source does not have."""
    with_voids, with_depths, warnings = [], [], []
    for name in names:
        heights_m = np.fromfile(folder / name, ">i2")
        if void_count := np.count_nonzero(heights_m == VOID_M):
            with_voids.append(f"{name} ({max(void_count / heights_m.size, 0.001):.1%})")
        if np.count_nonzero(heights_m < 0) > void_count:
            with_depths.append(name)
    if with_voids:
        warnings.append(
            Finding.warning(
                "radio-format",
                f"voids in {first_few(with_voids, _MOST_NAMED)}: SPLAT! and Signal-Server fill a"
                " void from the posts beside it or take it for sea, and say nothing",
            )
        )
    if with_depths:
        warnings.append(
            Finding.warning(
                "radio-format",
                f"ground below sea level in {first_few(with_depths, _MOST_NAMED)}: SPLAT!'s"
                " srtm2sdf takes it for voids, unless given a lower limit with -n",
            )
        )
    written = {(c.west, c.south) for c in cells}
    beside = {
        ((west + east + 180) % 360 - 180, south + north)
        for west, south in written
        for east, north in ((-1, 0), (1, 0), (0, -1), (0, 1))
        if -90 <= south + north < 90
    }
    lacking = [hgt_name(*corner) for corner in sorted(beside - written)]
    if lacking := [name for name in lacking if not (folder / name).exists()]:
        warnings.append(
            Finding.warning(
                "radio-format",
                "the source has no ground for the tiles beside these"
                f" ({first_few(lacking, _MOST_NAMED)}), and radio programs take a missing tile for"
                " sea",
            )
        )
    return warnings
