"""Finding the slots in which each piece could lie, regardless of its neighbours.

A piece's pattern of voids must match the coverage that terrain.json records for a slot. If there
is no such record, the slot need only lie within the UTM zone.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import TypeAlias

import numpy as np

from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_STEP_X, PAGE_STEP_Y, Window, page_of
from terrain_io.geo.zones import zone_mask
from terrain_io.pagefile.coverage import Coverage
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.pages import cut_pages
from terrain_io.pagefile.words import has_height
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import FormatError

_OWN_NODES = np.s_[..., :PAGE_STEP_Y, :PAGE_STEP_X]
# A set of slots is a bitset in one Python integer, so moving all of them by a step is one shift.
SlotSet: TypeAlias = int


def slot_set(slots: Iterable[int]) -> SlotSet:
    return sum(1 << slot for slot in slots)


def slot_run(first: int, count: int) -> SlotSet:
    return ((1 << count) - 1) << first


def shift_slots(slots: SlotSet, step: int) -> SlotSet:
    return slots << step if step > 0 else slots >> -step


def slots_in(slots: SlotSet) -> Iterator[int]:
    """Yield the slots of a set in ascending order, by clearing its lowest bit each time."""
    while slots:
        yield (slots & -slots).bit_length() - 1
        slots &= slots - 1


def candidate_slots(page_map: PageMap, file: DataFile, manifest: Manifest) -> list[SlotSet]:
    """Return the possible slots of each piece. The coverage is used only if it fits them all."""
    in_zone = _slots_in_zone(page_map.rows, manifest.datum)
    own_words = page_map.pieces.words[: page_map.pieces.own_count]
    patterns = [_void_pattern(is_known) for is_known in has_height(own_words)]
    recorded = _recorded_patterns(page_map, file, manifest)
    if not recorded or not all(pattern in recorded for pattern in patterns if any(pattern)):
        return [in_zone] * len(patterns)
    return [recorded.get(pattern, in_zone) for pattern in patterns]


@cache
def _slots_in_zone(rows: range, datum: Datum) -> SlotSet:
    """Find the slots that a build may fill. They are the same in every zone."""
    whole = Window.of_pages(1, range(PAGE_COLUMNS), rows)
    slots = 0
    for number, row in enumerate(rows, 1):
        widest_y = min(row * PAGE_STEP_Y, (row + 1) * PAGE_STEP_Y - 1, key=abs)
        is_filled = zone_mask(Window(whole.zone, whole.x0, widest_y, whole.x1, widest_y + 1), datum)
        first, last = (np.flatnonzero(is_filled)[[0, -1]] // PAGE_STEP_X).tolist()
        slots |= slot_run(number * ROW + first, last - first + 1)
    return slots


def _recorded_patterns(
    page_map: PageMap, file: DataFile, manifest: Manifest
) -> dict[bytes, SlotSet]:
    """Map each pattern of known heights to the slots that had it."""
    record = manifest.files.get(file.name)
    if not record or not record.coverage or record.size_bytes != file.path.stat().st_size:
        return {}
    found = defaultdict(list)
    # If the coverage string is damaged, `Coverage` falls back on the file, which is damaged too.
    with suppress(FormatError):
        for window, is_known in Coverage(Database(file.path, [file], manifest)).masks():
            pages = cut_pages(is_known)
            column, row = map(int, page_of(np.array(window.x0), np.array(window.y0)))
            for up, along in np.argwhere(pages[_OWN_NODES].any(axis=(2, 3))).tolist():
                slot = page_map.slot(column + along, row + up)
                found[_void_pattern(pages[up, along])].append(slot)
    return {pattern: slot_set(slots) for pattern, slots in found.items()}


def _void_pattern(is_known: Bools) -> bytes:
    return np.packbits(is_known[_OWN_NODES]).tobytes()
