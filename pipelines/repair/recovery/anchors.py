"""Placing groups by anchors that the user gives, and by the edges of pages already placed.

An anchor is a record and a place on its page. It is typed as RECORD=PLACE or FILE:RECORD=PLACE.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import EAST, NORTH, groups_and_slots
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import (
    PAGE_COLUMNS,
    PAGE_STEP_Y,
    SPACING_M,
    ZONE_WIDTH_DEG,
    central_meridian,
    page_of,
    wrap_longitude,
)
from terrain_io.geo.places import Place, parse_place
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import DataFile
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import DataError, UsageError
from terrain_io.terrain.of_database import DatabaseTerrain

_ANCHOR = re.compile(r"\s*(?:(\w+)\s*:\s*)?([0-9]{1,6})\s*=(.+)", re.DOTALL)
_ANCHOR_REMEDY = "Write it like 412=45.955,-78.073 or NL17:412=45.955,-78.073."


class Anchor(NamedTuple):
    """A record's number in its file, and the page column and row at which it belongs."""

    record: int
    column: int
    row: int


def parse_anchors(texts: Sequence[str], database: Database) -> dict[str, list[Anchor]]:
    """Parse anchors into a list for each file. An anchor's place can tell which file it is for."""
    anchors = defaultdict(list)
    for text in texts:
        if not (match := _ANCHOR.fullmatch(text)):
            raise UsageError(f"the anchor {text[:60]!r} is not RECORD=PLACE", _ANCHOR_REMEDY)
        name, record, place_text = match.groups()
        files = list(database.files)
        if name:
            files = [file for file in files if name.upper() in (file.name, file.path.name.upper())]
        place = parse_place(place_text, _UnindexedTerrain(database))
        file, column, row = _page_at(place, files, database.datum)
        anchors[file.name].append(Anchor(int(record), column, row))
    return dict(anchors)


class _UnindexedTerrain(DatabaseTerrain):
    """A data base whose indexes are not trusted, so that only its files' names give its extent."""

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        rows = self.datum.locate(lon, lat)[2] // (PAGE_STEP_Y * SPACING_M)
        return np.isin(rows, [row for file in self.database.files for row in file.page_rows])


def _page_at(place: Place, files: Sequence[DataFile], datum: Datum) -> tuple[DataFile, int, int]:
    """Find the file, column and row of a place's page.

    The nearest zone is tried first. Pages reach past a meridian, so the next zone is tried too.
    """
    lon, lat = datum.from_wgs84(place.lon, place.lat)

    def off_meridian_deg(file: DataFile) -> float:
        return float(abs(wrap_longitude(lon - central_meridian(file.zone))))

    for file in sorted(files, key=off_meridian_deg):
        if off_meridian_deg(file) < ZONE_WIDTH_DEG:
            # Rounding to 0.1 m keeps a typed corner in its page after two datum shifts.
            x, y = (np.round(datum.project(file.zone, lon, lat), 1) // SPACING_M).astype(int)
            column, row = map(int, page_of(x, y))
            if 0 <= column < PAGE_COLUMNS and row in file.page_rows:
                return file, column, row
    raise UsageError(
        f"the anchor at {place.text} is in none of the files to reindex", _ANCHOR_REMEDY
    )


def place_by_anchors(page_map: PageMap, anchors: Sequence[Anchor]) -> None:
    """Place the group of each anchored record. Raises `DataError` for an impossible anchor."""
    group_and_offset = groups_and_slots(page_map.unplaced_groups.values())
    for record, column, row in anchors:
        piece = record - page_map.file.first_record
        slot = page_map.slot(column, row)
        if piece not in group_and_offset:
            first = page_map.file.first_record
            cause = f"has only the data records {first}..{first + page_map.pieces.own_count - 1}"
        else:
            group, offset = group_and_offset[piece]
            is_placed = page_map.placed.get(slot) == piece
            if is_placed or page_map.place(group, slot - offset, "an anchor"):
                continue
            cause = (
                f"with the {len(group) - 1} records joined to it, it cannot lie at its anchor: they"
                " would leave the file, or clash with another anchor or the next file's edge"
            )
        raise DataError(cause, "Check --anchor.", path=page_map.file.path, place=f"record {record}")


def place_by_edges(page_map: PageMap) -> bool:
    """Place the groups that share a distinctive edge with a placed page. Tell whether any did."""
    group_and_offset = groups_and_slots(page_map.unplaced_groups.values())
    slot_of = {piece: slot for slot, piece in page_map.placed.items()}
    is_any_placed = False
    for first, second, step in page_map.pieces.links(EAST) + page_map.pieces.links(NORTH):
        for fixed, free, towards in ((first, second, step), (second, first, -step)):
            if fixed in slot_of and free in group_and_offset:
                group, offset = group_and_offset[free]
                is_own = fixed < page_map.pieces.own_count
                evidence = "its edges" if is_own else "the next file's edge"
                is_any_placed |= page_map.place(group, slot_of[fixed] + towards - offset, evidence)
    return is_any_placed
