"""`PageMap`, the state of one file's recovery."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pipelines.store.pieces import ROW, Arrangement, Pieces, offset_arrangement
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_SHAPE
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import empty_words
from terrain_io.support.arrays import Ints

IntOrInts = TypeVar("IntOrInts", int, Ints)


class PageMap:
    """The slots of one file, and the pieces that have been placed in them so far.

    The slots include one row to the south and one to the north, for the neighbouring files' pages.

    Attributes
    ----------
    file : PageFile
        The records, with whatever is left of the old index.
    rows : range
        The rows of pages, counted from the equator, that the file may hold.
    pieces : Pieces
        The file's records, followed by the neighbouring files' nearest pages.
    placed : dict of int to int
        The piece in each slot that has been filled.
    unplaced_groups : dict
        The groups that have no origin yet, by their first piece.
    evidence : Counter
        How many pieces each kind of evidence has placed.
    """

    def __init__(self, file: PageFile, rows: range, neighbours: Sequence[PageFile] = ()) -> None:
        self.file, self.rows = file, rows
        borders = [
            neighbour.pages(rows=range(row, row + 1))
            for neighbour in neighbours
            for row in (rows.start - 1, rows.stop)
        ]
        border_words = np.concatenate(
            [empty_words((0, *PAGE_SHAPE)), *(border.words for border in borders)]
        )
        border_slots = [
            slot for border in borders for slot in self.slot(border.columns, border.rows).tolist()
        ]
        self.pieces = Pieces.of(file.records, border_words)
        self.placed: Arrangement = {
            slot: n for n, slot in enumerate(border_slots, len(file.records))
        }
        self.unplaced_groups: dict[int, Arrangement] = {}
        self.evidence: Counter[str] = Counter()

    @property
    def entries(self) -> Arrangement:
        """The piece in each slot, according to the file's old index."""
        rows, columns = np.nonzero(self.file.table != NO_RECORD)
        slots = self.slot(columns, rows + self.file.first_row)
        return dict(zip(slots.tolist(), self.file.table[rows, columns].tolist(), strict=True))

    def slot(self, column: IntOrInts, row: IntOrInts) -> IntOrInts:
        """Find the slot of a page, whose row is counted from the equator."""
        return (row - self.rows.start + 1) * ROW + column

    def is_in_file(self, slot: int) -> bool:
        row, column = divmod(slot, ROW)
        return 1 <= row <= len(self.rows) and column < PAGE_COLUMNS

    def is_free(self, newcomers: Arrangement) -> bool:
        return all(self.is_in_file(slot) and slot not in self.placed for slot in newcomers)

    def add_groups(self, groups: Sequence[Arrangement]) -> None:
        self.unplaced_groups.update((group[0], group) for group in groups)

    def place(self, group: Arrangement, origin: int, evidence: str, *, force: bool = False) -> bool:
        """Try to place a group at `origin`, and tell whether that succeeded.

        Its slots must be free. Unless `force` is set, its edges must also fit the pieces round it,
        or agree with them more often than they clash.
        """
        newcomers = offset_arrangement(group, origin)
        if group[0] not in self.unplaced_groups or not self.is_free(newcomers):
            return False
        contact = self.pieces.contact(newcomers, self.placed)
        if contact.clashing and not contact.is_convincing and not force:
            return False
        self.placed.update(newcomers)
        del self.unplaced_groups[group[0]]
        self.evidence[evidence] += len(group)
        return True

    def table(self) -> Ints:
        """Tabulate the placed pieces as [row - rows.start, column], with `NO_RECORD` for none."""
        table = np.full((len(self.rows) + 2, ROW), NO_RECORD)
        table.put(list(self.placed), list(self.placed.values()))
        return table[1:-1, :PAGE_COLUMNS]
