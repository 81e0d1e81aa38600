"""Pages of 32 by 16 words, whichever layout of file holds them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from terrain_io.geo.lattice import PAGE_SHAPE, PAGE_STEP_X, PAGE_STEP_Y, Window
from terrain_io.pagefile.words import empty_words, fill_unknown
from terrain_io.support.arrays import Ints, Words

NO_RECORD = -1

Node = TypeVar("Node", bound=np.generic)


@dataclass(frozen=True)
class Pages:
    """Pages of one zone: `words[i]` lies at `columns[i]` and, from the equator, `rows[i]`."""

    zone: int
    columns: Ints
    rows: Ints
    words: Words

    def __len__(self) -> int:
        return len(self.words)

    @property
    def own_words(self) -> Words:
        """Each page less the row and column that repeat its neighbours."""
        return self.words[:, :PAGE_STEP_Y, :PAGE_STEP_X]


@dataclass(frozen=True)
class PageFile:
    """An open data file: its records, usually memory-mapped, and where each one lies."""

    path: Path
    layout: str
    zone: int
    first_row: int
    table: Ints  # [page row - first_row, page column] -> index in `records`, or NO_RECORD
    records: Words  # [record, y, x], in any byte order
    first_record: int = 1  # the number in the file of records[0]
    stray_entries: int = 0  # in its index, that point to no record

    @property
    def page_count(self) -> int:
        return int(np.count_nonzero(self.table != NO_RECORD))

    @property
    def window(self) -> Window:
        """The least window that holds all its pages."""
        rows, columns = np.nonzero(self.table != NO_RECORD)
        if not rows.size:
            return Window(self.zone, 0, 0, 0, 0)
        page_rows = range(self.first_row + int(rows.min()), self.first_row + int(rows.max()) + 1)
        return Window.of_pages(self.zone, range(columns.min(), columns.max() + 1), page_rows)

    def describe_record(self, index: int) -> str:
        return f"record {index + self.first_record}"

    def pages(self, columns: range | None = None, rows: range | None = None) -> Pages:
        """Give its pages in rectangle order; only those in `columns` and `rows`, where given."""
        row, column = np.nonzero(self.table != NO_RECORD)
        record = self.table[row, column]
        row = row + self.first_row
        wanted = np.ones(record.shape, bool)
        for positions, limits in ((column, columns), (row, rows)):
            if limits is not None:
                wanted &= (positions >= limits.start) & (positions < limits.stop)
        words = self.records[record[wanted]].astype(np.uint16)
        return Pages(self.zone, column[wanted], row[wanted], words)


def cut_pages(grid: NDArray[Node]) -> NDArray[Node]:
    """View a grid as a [row, column, y, x] block of pages, which share their edges."""
    return sliding_window_view(grid, PAGE_SHAPE)[::PAGE_STEP_Y, ::PAGE_STEP_X]


def join_pages(block: Words) -> Words:
    """Make one grid from a [row, column, y, x] block of pages: the reverse of REPLICATE.

    A node has the value in the page that owns it. What that page lacks is taken from the copies on
    its neighbours' edges, which in a foreign file may be all that is left.
    """
    rows, columns = block.shape[:2]
    step_y, step_x = PAGE_STEP_Y, PAGE_STEP_X
    grid = empty_words((rows * step_y + 1, columns * step_x + 1))
    by_row = block.transpose(0, 2, 1, 3)
    grid[:-1, :-1] = by_row[:, :step_y, :, :step_x].reshape(rows * step_y, -1)
    for nodes, copies in (
        (grid[:-1, step_x::step_x], by_row[:, :step_y, :, step_x]),
        (grid[step_y::step_y, :-1], by_row[:, step_y, :, :step_x]),
        (grid[step_y::step_y, step_x::step_x], by_row[:, step_y, :, step_x]),
    ):
        nodes[:] = fill_unknown(nodes, copies.reshape(nodes.shape))
    return grid
