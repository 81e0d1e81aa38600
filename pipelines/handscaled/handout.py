"""HANDOUT and SORT: gather a sheet's entries and its neighbours' into one ordered list.

The entries are packed as the tagged records of 1982, which need no headings. From the top, the 64
bits are:

    X tag 8, Y tag 8    the nearest node, counted from a local origin
    remainder 4         the height less its steps, signed (these bits were spare in 1982)
    height 12           in steps of 5 feet or metres
    X 16, Y 16          the position, in steps of 5 m from the local origin
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from terrain_io.geo.lattice import SPACING_M, central_meridian
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Ints

TaggedRecords: TypeAlias = NDArray[np.uint64]
RECORD_FILE_DTYPE = ">u8"
# The last 96 of the 4096 steps stand for heights below zero.
LOWEST_HEIGHT, HIGHEST_HEIGHT = -480, 19_995
_POSITION_STEP_M = 5
_HEIGHT_STEP = 5
_HEIGHT_STEP_COUNT = 4096
# A sheet takes its neighbours' entries from this far north and south, and east and west.
_REACH_NORTH_M, _REACH_EAST_M = 10_000, 2_000


class Entries(NamedTuple):
    """Points along grid lines, as three arrays. The heights are in the sheet's own unit."""

    eastings_m: Ints
    northings_m: Ints
    heights: Ints

    def rescaled(self, factor: float) -> "Entries":
        """Change the unit of the heights, keeping them whole numbers that a record can hold."""
        heights = np.round(self.heights * factor).clip(LOWEST_HEIGHT, HIGHEST_HEIGHT)
        return self._replace(heights=heights.astype(self.heights.dtype))


def pack_records(entries: Entries, origin_m: tuple[int, int]) -> TaggedRecords:
    """Pack entries into records. They must lie within 127 km north and east of the origin."""
    x_m = entries.eastings_m.astype(np.int64) - origin_m[0]
    y_m = entries.northings_m.astype(np.int64) - origin_m[1]
    steps = _nearest_step(entries.heights.astype(np.int64), _HEIGHT_STEP)
    records = (
        _nearest_step(x_m, SPACING_M) << 56
        | _nearest_step(y_m, SPACING_M) << 48
        | ((entries.heights - steps * _HEIGHT_STEP) & 0xF) << 44
        | (steps % _HEIGHT_STEP_COUNT) << 32
        | _nearest_step(x_m, _POSITION_STEP_M) << 16
        | _nearest_step(y_m, _POSITION_STEP_M)
    )
    return records.view(np.uint64)


def unpack_records(records: TaggedRecords, origin_m: tuple[int, int]) -> Entries:
    """Unpack records into entries."""
    bits = records.view(np.int64)
    lowest_step = LOWEST_HEIGHT // _HEIGHT_STEP
    steps = ((bits >> 32) - lowest_step) % _HEIGHT_STEP_COUNT + lowest_step
    # The remainder is four bits of two's complement.
    remainders = ((bits >> 44) + 8) % 16 - 8
    return Entries(
        origin_m[0] + (bits >> 16 & 0xFFFF) * _POSITION_STEP_M,
        origin_m[1] + (bits & 0xFFFF) * _POSITION_STEP_M,
        steps * _HEIGHT_STEP + remainders,
    )


def _nearest_step(values: NDArray[np.int64], step: int) -> NDArray[np.int64]:
    return (values + step // 2) // step


def sheets_handed_out(sheet: NtsSheet, present: Iterable[NtsSheet]) -> list[NtsSheet]:
    """List the `present` sheets in this sheet's zone, in the order that a grid line meets them.

    Going north, a line drifts away from the central meridian, and may cross a side of a sheet.
    """
    meridian = central_meridian(sheet.zone)
    same_zone = (other for other in present if other.zone == sheet.zone)
    return sorted(
        same_zone, key=lambda each: (each.south, abs((each.west + each.east) / 2 - meridian), each)
    )


def local_origin_m(frame: SheetFrame) -> tuple[int, int]:
    """Find the node south-west of everything that is handed out."""
    west_m, south_m, _, _ = frame.bounds_m
    return (
        int((west_m - _REACH_EAST_M) // SPACING_M) * SPACING_M,
        int((south_m - _REACH_NORTH_M) // SPACING_M) * SPACING_M,
    )


def handout(frame: SheetFrame, entries: Mapping[NtsSheet, Entries]) -> TaggedRecords:
    """Pack the entries within 10 km north and south of the sheet, and 2 km east and west."""
    west_m, south_m, east_m, north_m = frame.bounds_m
    parts = []
    for sheet in sheets_handed_out(frame.sheet, entries):
        x_m, y_m, _ = entries[sheet]
        is_near = (x_m >= west_m - _REACH_EAST_M) & (x_m <= east_m + _REACH_EAST_M)
        is_near &= (y_m >= south_m - _REACH_NORTH_M) & (y_m <= north_m + _REACH_NORTH_M)
        parts.append([column[is_near] for column in entries[sheet]])
    gathered = Entries(*map(np.concatenate, zip(*parts, strict=True)))
    return pack_records(gathered, local_origin_m(frame))


def sort(records: TaggedRecords) -> TaggedRecords:
    """Sort west to east, then south to north. Entries at one place stay in the order scaled."""
    positions = records.astype(np.uint32)  # The low 32 bits are X and then Y.
    return records[np.argsort(positions, kind="stable")]
