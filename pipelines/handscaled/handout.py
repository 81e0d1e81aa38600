"""HANDOUT and SORT: one sheet and the edges of its neighbours, as a single ordered map."""

from collections.abc import Iterable, Mapping

import numpy as np

from terrain_io.formats.tagged import Entries, Tagged, position_word, tag
from terrain_io.geo.lattice import SPACING_M, central_meridian
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame

REACH_NORTH_M, REACH_EAST_M = 10_000, 2_000


def sheets_handed_out(sheet: NtsSheet, present: Iterable[NtsSheet]) -> list[NtsSheet]:
    """Those of `present` on the sheet's own grid, in the order that a grid line meets them.

    Going north, a line drifts away from the central meridian, and may cross a side of a sheet.
    """
    meridian = central_meridian(sheet.zone)
    same_grid = (other for other in present if other.zone == sheet.zone)
    return sorted(same_grid, key=lambda s: (s.south, abs((s.west + s.east) / 2 - meridian), s))


def local_origin_m(frame: SheetFrame) -> tuple[int, int]:
    """The node south-west of everything that is handed out."""
    west_m, south_m, _, _ = frame.bounds_m
    return (
        int((west_m - REACH_EAST_M) // SPACING_M) * SPACING_M,
        int((south_m - REACH_NORTH_M) // SPACING_M) * SPACING_M,
    )


def handout(frame: SheetFrame, entries: Mapping[NtsSheet, Entries]) -> Tagged:
    """The entries within 10 km north and south of the sheet, and 2 km east and west, tagged."""
    west_m, south_m, east_m, north_m = frame.bounds_m
    parts = []
    for sheet in sheets_handed_out(frame.sheet, entries):
        x_m, y_m, _ = entries[sheet]
        is_near = (x_m >= west_m - REACH_EAST_M) & (x_m <= east_m + REACH_EAST_M)
        is_near &= (y_m >= south_m - REACH_NORTH_M) & (y_m <= north_m + REACH_NORTH_M)
        parts.append([column[is_near] for column in entries[sheet]])
    return tag(Entries(*map(np.concatenate, zip(*parts, strict=True))), local_origin_m(frame))


def sort(records: Tagged) -> Tagged:
    """West to east, then south to north. Entries at one place stay in the order scaled."""
    return records[np.argsort(position_word(records), kind="stable")]
