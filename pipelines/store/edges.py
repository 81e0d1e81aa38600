"""Checking that each page's north row and east column match the pages that they repeat.

A page *owns* all its other nodes. Its north row and east column are *copies* of nodes that its
neighbours own.
"""

from collections.abc import Iterator

import numpy as np

from pipelines.store.pieces import EAST, NORTH, ROW, Pieces
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_STEP_X, PAGE_STEP_Y
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.wording import counted

# Each edge has its name, how many pages north and east its owner lies, the copied words, and the
# same words in the owner.
_EDGES = (
    ("east column", 0, 1, np.s_[:, :, PAGE_STEP_X], np.s_[:, :, 0]),
    ("north row", 1, 0, np.s_[:, PAGE_STEP_Y, :], np.s_[:, 0, :]),
    ("north-east corner", 1, 1, np.s_[:, PAGE_STEP_Y, PAGE_STEP_X:], np.s_[:, 0, :1]),
)


def edge_faults(file: PageFile, owner: PageFile) -> Iterator[FormatError]:
    """Compare each copy with the page that owns its node, in the same file or the next north.

    With no such page, the copy is the node's value.
    """
    for edge, rows_north, columns_east, our_words, their_words in _EDGES:
        ours, theirs = _facing(file, owner, rows_north, columns_east)
        ours, theirs = ours[theirs != NO_RECORD], theirs[theirs != NO_RECORD]
        unequal = (file.records[our_words][ours] != owner.records[their_words][theirs]).sum(axis=1)
        for index in np.flatnonzero(unequal):
            yield FormatError(
                f"its {edge} differs at {unequal[index]} nodes from the edge of"
                f" {_describe(theirs[index], owner, file)}",
                "Run `terrain reindex`, which mends it or says why it cannot.",
                path=file.path,
                place=file.describe_record(ours[index]),
                code="edge-mismatch",
            )


def separated_edge_faults(file: PageFile, north: PageFile | None) -> Iterator[FormatError]:
    """Find pages that alone share a distinctive edge, but that the indexes keep apart."""
    files = [file, north] if north else [file]
    if not _has_unmatched_copy(file, files):
        return
    count = len(file.records)
    pieces = Pieces.of(file.records, north.records if north else file.records[:0])
    slots: dict[int, int] = {}
    for each, first in zip(files, (0, count), strict=False):
        rows, columns = np.nonzero(each.table != NO_RECORD)
        places = (rows + each.first_row) * ROW + columns
        slots.update(
            zip((each.table[rows, columns] + first).tolist(), places.tolist(), strict=True)
        )
    parted = [
        (first, second)
        for first, second, step in pieces.links(EAST) + pieces.links(NORTH)
        if first < count and first in slots and second in slots
        if slots[second] != slots[first] + step
    ]
    if parted:
        first, second = parted[0]
        owner, record = (north, second - count) if north and second >= count else (file, second)
        yield FormatError(
            f"repeats the edge of {_describe(record, owner, file)}, but is indexed apart from it"
            f" ({counted(len(parted), 'such pair')} in all)",
            "Pages are out of place. Run `terrain reindex --recover`, with --anchor or --guide.",
            path=file.path,
            place=file.describe_record(first),
            code="bad-index",
        )


def gap_faults(file: PageFile, old_file: PageFile, rows: range) -> Iterator[FormatError]:
    """Find pages that repeat the edge of an absent page, where there is cause to expect one.

    A foreign file may have such copies anywhere on its rim, so they alone prove nothing. `old_file`
    is the file with the index that it had, and `rows` are those that it may hold.
    """
    page_rows = np.nonzero(file.table != NO_RECORD)[0] + file.first_row
    for edge, rows_north, columns_east, our_words, their_words in _EDGES[:2]:
        ours, theirs = _facing(file, file, rows_north, columns_east)
        _, beyond = _facing(file, file, 2 * rows_north, 2 * columns_east)
        _, behind = _facing(file, file, -rows_north, -columns_east)
        copies, owned = file.records[our_words], file.records[their_words]
        is_copied = (copies[ours, :-1] != EMPTY_WORD).any(axis=1)
        has_empty_rim = (~is_copied & (theirs == NO_RECORD)).any()
        is_copied &= page_rows + rows_north < rows.stop
        was_there = _facing(file, old_file, rows_north, columns_east)[1] != NO_RECORD
        # A page is expected if the old index had it, if there is a page beyond it, or if this page
        # is cut off on both sides in a file whose rim otherwise has empty copies.
        is_skipped = beyond != NO_RECORD
        if old_file.page_count == file.page_count:  # With no page lost, flat ground must match too.
            is_skipped &= (copies[ours] == owned[beyond]).all(axis=1)
        is_cut_on_both_sides = (behind == NO_RECORD) & (owned[ours] != EMPTY_WORD).all(axis=1)
        is_expected = was_there | is_skipped | (is_cut_on_both_sides & has_empty_rim)
        for record in ours[is_copied & is_expected & (theirs == NO_RECORD)]:
            yield FormatError(
                f"its {edge} repeats a page that is lost or out of place",
                "Check the index, or restore it from a copy. If the gap is true, pass --accept.",
                path=file.path,
                place=file.describe_record(record),
                code="damaged-file",
            )


def _has_unmatched_copy(file: PageFile, owners: list[PageFile]) -> bool:
    """Tell quickly whether any page repeats values that the page beside it does not have."""
    for _, rows_north, columns_east, our_words, their_words in _EDGES[:2]:
        copies = file.records[our_words][file.table[file.table != NO_RECORD]]
        is_matched = (copies[:, :-1] == EMPTY_WORD).all(axis=1)
        for owner in owners:
            theirs = _facing(file, owner, rows_north, columns_east)[1]
            at = np.flatnonzero(theirs != NO_RECORD)
            is_matched[at] |= (copies[at] == owner.records[their_words][theirs[at]]).all(axis=1)
        if not is_matched.all():
            return True
    return False


def _facing(
    file: PageFile, owner: PageFile, rows_north: int, columns_east: int
) -> tuple[Ints, Ints]:
    """List the file's records, and the owner's record at this offset from each, or NO_RECORD."""
    rows, columns = np.nonzero(file.table != NO_RECORD)
    ours = file.table[rows, columns]
    rows, columns = rows + rows_north + file.first_row - owner.first_row, columns + columns_east
    at = np.flatnonzero(
        (rows >= 0) & (rows < len(owner.table)) & (columns >= 0) & (columns < PAGE_COLUMNS)
    )
    theirs = np.full(len(ours), NO_RECORD)
    theirs[at] = owner.table[rows[at], columns[at]]
    return ours, theirs


def _describe(record: int, owner: PageFile, seen_from: PageFile) -> str:
    return owner.describe_record(record) + ("" if owner is seen_from else f" in {owner.path.name}")
