"""The slots of one file, the pieces laid in them so far, and the groups still loose."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pipelines.store.pieces import ROW, Arrangement, Pieces, shifted
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_SHAPE
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import empty_words
from terrain_io.support.arrays import Ints

Count = TypeVar("Count", int, Ints)


class PageMap:
    """A file's slots, counted from the row south of it, which holds the next file's pages."""

    def __init__(self, file: PageFile, rows: range, neighbours: Sequence[PageFile] = ()) -> None:
        self.file, self.rows = file, rows
        rims = [
            neighbour.pages(rows=range(row, row + 1))
            for neighbour in neighbours
            for row in (rows.start - 1, rows.stop)
        ]
        rim_words = np.concatenate([empty_words((0, *PAGE_SHAPE)), *(rim.words for rim in rims)])
        rim_slots = [slot for rim in rims for slot in self.slot(rim.columns, rim.rows).tolist()]
        self.pieces = Pieces.of(file.records, rim_words)
        self.laid: Arrangement = {slot: n for n, slot in enumerate(rim_slots, len(file.records))}
        self.loose: dict[int, Arrangement] = {}  # by first piece
        self.evidence: Counter[str] = Counter()  # how many pieces each kind has placed

    @property
    def entries(self) -> Arrangement:
        """What the file's index says."""
        rows, columns = np.nonzero(self.file.table != NO_RECORD)
        slots = self.slot(columns, rows + self.file.first_row)
        return dict(zip(slots.tolist(), self.file.table[rows, columns].tolist(), strict=True))

    def slot(self, column: Count, row: Count) -> Count:
        return (row - self.rows.start + 1) * ROW + column

    def is_in_file(self, slot: int) -> bool:
        row, column = divmod(slot, ROW)
        return 1 <= row <= len(self.rows) and column < PAGE_COLUMNS

    def is_free(self, newcomers: Arrangement) -> bool:
        return all(self.is_in_file(slot) and slot not in self.laid for slot in newcomers)

    def offer(self, groups: Sequence[Arrangement]) -> None:
        self.loose.update((group[0], group) for group in groups)

    def lay(self, group: Arrangement, origin: int, evidence: str, *, force: bool = False) -> bool:
        """Lay a loose group, if its slots are free and, unless forced, the edges round it allow."""
        newcomers = shifted(group, origin)
        if group[0] not in self.loose or not self.is_free(newcomers):
            return False
        contact = self.pieces.contact(newcomers, self.laid)
        if contact.clashing and not contact.is_convincing and not force:
            return False
        self.laid.update(newcomers)
        del self.loose[group[0]]
        self.evidence[evidence] += len(group)
        return True

    def table(self) -> Ints:
        """Tabulate [row - rows.start, column] -> piece, or NO_RECORD."""
        table = np.full((len(self.rows) + 2, ROW), NO_RECORD)
        table.put(list(self.laid), list(self.laid.values()))
        return table[1:-1, :PAGE_COLUMNS]
