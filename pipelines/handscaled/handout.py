"""HANDOUT and SORT: one sheet and the edges of its neighbours, as one ordered list of records.

A record has 64 bits and needs no heading. From the top bit: X tag 8, Y tag 8, remainder 4, height
12, X 16, Y 16. The tags number the nearest node, and X and Y count 5 m steps, all from a local
origin. The height counts steps of 5 feet (or metres); the 1982 record left 4 bits spare, and we
keep the step's signed remainder there.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from terrain_io.geo.lattice import SPACING_M, central_meridian
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Ints

Tagged: TypeAlias = NDArray[np.uint64]
FILE_TYPE = ">u8"
# The last 96 of the 4096 steps stand for heights below zero.
LOWEST_HEIGHT, HIGHEST_HEIGHT = -480, 19_995
_STEP_M = 5
_HEIGHT_STEP = 5
_HEIGHT_STEPS = 4096
REACH_NORTH_M, REACH_EAST_M = 10_000, 2_000


class Entries(NamedTuple):
    eastings_m: Ints
    northings_m: Ints
    heights: Ints

    def rescaled(self, factor: float) -> "Entries":
        """Change the unit of the heights, which stay whole numbers that a record can hold."""
        heights = np.round(self.heights * factor).clip(LOWEST_HEIGHT, HIGHEST_HEIGHT)
        return self._replace(heights=heights.astype(self.heights.dtype))


def tag(entries: Entries, origin_m: tuple[int, int]) -> Tagged:
    """Pack entries into records. They must lie within 127 km north and east of the origin."""
    x_m = entries.eastings_m.astype(np.int64) - origin_m[0]
    y_m = entries.northings_m.astype(np.int64) - origin_m[1]
    steps = _nearest(entries.heights.astype(np.int64), _HEIGHT_STEP)
    records = (
        _nearest(x_m, SPACING_M) << 56
        | _nearest(y_m, SPACING_M) << 48
        | ((entries.heights - steps * _HEIGHT_STEP) & 0xF) << 44
        | (steps % _HEIGHT_STEPS) << 32
        | _nearest(x_m, _STEP_M) << 16
        | _nearest(y_m, _STEP_M)
    )
    return records.view(np.uint64)


def untag(records: Tagged, origin_m: tuple[int, int]) -> Entries:
    bits = records.view(np.int64)
    lowest_step = LOWEST_HEIGHT // _HEIGHT_STEP
    steps = ((bits >> 32) - lowest_step) % _HEIGHT_STEPS + lowest_step
    remainders = ((bits >> 44) + 8) % 16 - 8
    return Entries(
        origin_m[0] + (bits >> 16 & 0xFFFF) * _STEP_M,
        origin_m[1] + (bits & 0xFFFF) * _STEP_M,
        steps * _HEIGHT_STEP + remainders,
    )


def position_word(records: Tagged) -> NDArray[np.uint32]:
    """Take the second 32 bits, X then Y."""
    return records.astype(np.uint32)


def _nearest(values: NDArray[np.int64], step: int) -> NDArray[np.int64]:
    return (values + step // 2) // step


def sheets_handed_out(sheet: NtsSheet, present: Iterable[NtsSheet]) -> list[NtsSheet]:
    """List those of `present` on the sheet's own grid, in the order that a grid line meets them.

    Going north, a line drifts away from the central meridian, and may cross a side of a sheet.
    """
    meridian = central_meridian(sheet.zone)
    same_grid = (other for other in present if other.zone == sheet.zone)
    return sorted(same_grid, key=lambda s: (s.south, abs((s.west + s.east) / 2 - meridian), s))


def local_origin_m(frame: SheetFrame) -> tuple[int, int]:
    """Find the node south-west of everything that is handed out."""
    west_m, south_m, _, _ = frame.bounds_m
    return (
        int((west_m - REACH_EAST_M) // SPACING_M) * SPACING_M,
        int((south_m - REACH_NORTH_M) // SPACING_M) * SPACING_M,
    )


def handout(frame: SheetFrame, entries: Mapping[NtsSheet, Entries]) -> Tagged:
    """Tag the entries within 10 km north and south of the sheet, and 2 km east and west."""
    west_m, south_m, east_m, north_m = frame.bounds_m
    parts = []
    for sheet in sheets_handed_out(frame.sheet, entries):
        x_m, y_m, _ = entries[sheet]
        is_near = (x_m >= west_m - REACH_EAST_M) & (x_m <= east_m + REACH_EAST_M)
        is_near &= (y_m >= south_m - REACH_NORTH_M) & (y_m <= north_m + REACH_NORTH_M)
        parts.append([column[is_near] for column in entries[sheet]])
    return tag(Entries(*map(np.concatenate, zip(*parts, strict=True))), local_origin_m(frame))


def sort(records: Tagged) -> Tagged:
    """Sort west to east, then south to north. Entries at one place stay in the order scaled."""
    return records[np.argsort(position_word(records), kind="stable")]
