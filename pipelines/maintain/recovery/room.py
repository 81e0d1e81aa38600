"""Where each piece could lie, whatever its neighbours: by terrain.json, or else by the zone."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from pipelines.maintain.recovery.board import Board
from pipelines.maintain.recovery.slot_sets import Slots, set_of, set_of_run
from terrain_io.arrays import Bools
from terrain_io.coverage import Coverage
from terrain_io.database import Database
from terrain_io.errors import FormatError
from terrain_io.formats.layouts import DataFile
from terrain_io.formats.manifest import Manifest
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_STEP_X, PAGE_STEP_Y, Window, page_of
from terrain_io.geo.zones import zone_mask
from terrain_io.pages import cut_pages
from terrain_io.words import has_height

_OWN = np.s_[..., :PAGE_STEP_Y, :PAGE_STEP_X]


def room_for_pieces(board: Board, file: DataFile, manifest: Manifest) -> list[Slots]:
    """The coverage record counts only if it has a place for the voids of every piece."""
    in_zone = _in_zone(board, manifest.datum)
    patterns = [_pattern(each) for each in has_height(board.pieces.words[: board.pieces.own_count])]
    recorded = _recorded_patterns(board, file, manifest)
    if not recorded or not all(pattern in recorded for pattern in patterns if any(pattern)):
        return [in_zone] * len(patterns)
    return [recorded.get(pattern, in_zone) for pattern in patterns]


def _in_zone(board: Board, datum: Datum) -> Slots:
    whole = Window.of_pages(board.file.zone, range(PAGE_COLUMNS), board.rows)
    slots = 0
    for row in board.rows:
        widest_y = min(row * PAGE_STEP_Y, (row + 1) * PAGE_STEP_Y - 1, key=abs)
        is_filled = zone_mask(Window(whole.zone, whole.x0, widest_y, whole.x1, widest_y + 1), datum)
        first, last = (np.flatnonzero(is_filled)[[0, -1]] // PAGE_STEP_X).tolist()
        slots |= set_of_run(board.slot(first, row), last - first + 1)
    return slots


def _recorded_patterns(board: Board, file: DataFile, manifest: Manifest) -> dict[bytes, Slots]:
    """For each pattern of known heights, the slots that had it."""
    record = manifest.files.get(file.name)
    if not record or not record.coverage or record.size_bytes != file.path.stat().st_size:
        return {}
    found = defaultdict(list)
    with suppress(FormatError):  # a damaged record sends Coverage to the damaged file
        for window, is_known in Coverage(Database(file.path, [file], manifest)).masks():
            pages = cut_pages(is_known)
            column, row = map(int, page_of(np.array(window.x0), np.array(window.y0)))
            for up, along in np.argwhere(pages[_OWN].any(axis=(2, 3))).tolist():
                found[_pattern(pages[up, along])].append(board.slot(column + along, row + up))
    return {pattern: set_of(slots) for pattern, slots in found.items()}


def _pattern(is_known: Bools) -> bytes:
    return np.packbits(is_known[_OWN]).tobytes()
