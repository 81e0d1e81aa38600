"""Finding damage that leaves a file's structure sound, for files that have no checksum."""

from collections.abc import Iterator

import numpy as np

from pipelines.store.edges import separated_edge_faults
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import CENTRAL_X, FIRST_PAGE_X, PAGE_STEP_X, PAGE_STEP_Y, Window
from terrain_io.geo.zones import zone_mask
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import EMPTY_WORD, HEIGHT_MASK
from terrain_io.support.arrays import Bools, Ints, Words
from terrain_io.support.errors import FormatError
from terrain_io.support.wording import counted

_RECORDS_SAMPLED = 256
# Noise is as rough in either byte order. In terrain, the wrong order makes a 1 m step into 256 m.
_ROUGHNESS_RATIO = 4
_MAX_SLIP_PAGES = 8
_NODES_SHORT_OF_REACH = (0, 1, 2)  # Data may end at the meridian, without the 0.6 km of overlap.


def plausibility_faults(
    file: PageFile, north: PageFile | None, datum: Datum
) -> Iterator[FormatError]:
    yield from separated_edge_faults(file, north)
    yield from word_faults(file)
    yield from overshoot_faults(file, datum)


def word_faults(file: PageFile) -> Iterator[FormatError]:
    """Find words that are all zero, or far smoother with the two bytes of each exchanged."""
    words = file.records[:: 1 + len(file.records) // _RECORDS_SAMPLED].astype(np.uint16)
    if words.size and not words.any() and not file.records.any():
        cause = "its pages hold nothing but zeros"
        yield FormatError(cause, "Restore it from a copy.", path=file.path, code="damaged-file")
    if _roughness_m(words) > _ROUGHNESS_RATIO * _roughness_m(words.byteswap()):
        yield FormatError(
            "its heights are like terrain only with the two bytes of each word exchanged",
            "Restore it from a copy, or undo that exchange.",
            path=file.path,
            code="damaged-file",
        )


def _roughness_m(words: Words) -> int:
    """Total the steps in height along the pages' rows, leaving out empty words in either order."""
    is_empty = (words == EMPTY_WORD) | (words.byteswap() == EMPTY_WORD)
    steps_m = np.abs(np.diff((words & HEIGHT_MASK).astype(np.int32)))
    return int(steps_m[~(is_empty[..., 1:] | is_empty[..., :-1])].sum())


def overshoot_faults(file: PageFile, datum: Datum) -> Iterator[FormatError]:
    """Find data that ends along the slanting edge of its zone, but whole pages beyond that edge.

    A foreign file may reach past its zone, but not in that shape.
    """
    if not file.page_count:
        return
    window = file.window
    whole = Window(file.zone, 0, window.y0, CENTRAL_X, window.y1)
    reach = zone_mask(whole, datum).sum(axis=1)
    for side, name in ((-1, "west"), (1, "east")):
        y, x = _row_ends(file, side)
        beyond = side * (x - CENTRAL_X) - reach[y - window.y0]
        for columns in range(1, _MAX_SLIP_PAGES + 1):
            along = x[np.isin(columns * PAGE_STEP_X - beyond, _NODES_SHORT_OF_REACH)]
            is_slanting = len(np.unique(along)) > len(_NODES_SHORT_OF_REACH)
            if is_slanting and 2 * len(along) > np.count_nonzero(beyond > 0):
                yield FormatError(
                    f"its data ends in the shape of its zone's {name} edge, but"
                    f" {counted(columns, 'page')} beyond it, so the index has slipped",
                    "Run `terrain reindex --recover`.",
                    path=file.path,
                    code="bad-index",
                )


def _row_ends(file: PageFile, side: int) -> tuple[Ints, Ints]:
    """Find the (y, x) of each row's last value to the west (-1) or east (1), in the end pages."""
    is_there = file.table != NO_RECORD
    rows = np.flatnonzero(is_there.any(axis=1))
    columns = _last_true(is_there[rows], side)
    is_filled = file.records[file.table[rows, columns], :PAGE_STEP_Y, :PAGE_STEP_X] != EMPTY_WORD
    page, in_y = np.nonzero(is_filled.any(axis=2))
    in_x = _last_true(is_filled[page, in_y], side)
    y = (file.first_row + rows[page]) * PAGE_STEP_Y + in_y
    return y, FIRST_PAGE_X + columns[page] * PAGE_STEP_X + in_x


def _last_true(rows: Bools, side: int) -> Ints:
    inward: Ints = np.argmax(rows[:, ::-side], axis=1)
    return rows.shape[1] - 1 - inward if side > 0 else inward
