"""Pages of 32 by 16 words, in a form that does not depend on the layout of the file.

A page owns 31 by 15 nodes. Its north row and east column are copies of its neighbours' nodes.
"""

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
    """Some pages of one UTM zone.

    Page `i` has the words `words[i]`, indexed [y, x], and lies at page column `columns[i]` and page
    row `rows[i]`. Rows are counted from the equator.
    """

    zone: int
    columns: Ints
    rows: Ints
    words: Words

    def __len__(self) -> int:
        return len(self.words)

    @property
    def own_words(self) -> Words:
        """The words of each page, without the row and column that repeat its neighbours."""
        return self.words[:, :PAGE_STEP_Y, :PAGE_STEP_X]


@dataclass(frozen=True)
class PageFile:
    """An open data file: its records, and the place of each on the lattice.

    Attributes
    ----------
    path : Path
        Where the file lies.
    layout : str
        "imw", "imw-pre1992" or "zone".
    zone : int
        The UTM zone.
    first_row : int
        The page row, counted from the equator, of the first row of `table`.
    table : ndarray
        The index into `records` of each page, as [page row - first_row, page column]. It is
        `NO_RECORD` where there is no page.
    records : ndarray
        The words, as [record, y, x]. They may have either byte order, and are usually
        memory-mapped.
    first_record : int
        The number that the file gives to `records[0]`.
    stray_entries : int
        How many entries of the file's index point to no record.
    """

    path: Path
    layout: str
    zone: int
    first_row: int
    table: Ints
    records: Words
    first_record: int = 1
    stray_entries: int = 0

    @property
    def page_count(self) -> int:
        return int(np.count_nonzero(self.table != NO_RECORD))

    @property
    def window(self) -> Window:
        """The smallest window that holds all the file's pages."""
        rows, columns = np.nonzero(self.table != NO_RECORD)
        if not rows.size:
            return Window(self.zone, 0, 0, 0, 0)
        page_rows = range(self.first_row + int(rows.min()), self.first_row + int(rows.max()) + 1)
        return Window.of_pages(self.zone, range(columns.min(), columns.max() + 1), page_rows)

    def describe_record(self, index: int) -> str:
        """Name `records[index]` for a message, by its number in the file."""
        return f"record {index + self.first_record}"

    def pages(self, columns: range | None = None, rows: range | None = None) -> Pages:
        """Read the pages row by row from the south-west, keeping to any `columns` and `rows`."""
        row, column = np.nonzero(self.table != NO_RECORD)
        record = self.table[row, column]
        row = row + self.first_row
        is_wanted = np.ones(record.shape, bool)
        for positions, limits in ((column, columns), (row, rows)):
            if limits is not None:
                is_wanted &= (positions >= limits.start) & (positions < limits.stop)
        words = self.records[record[is_wanted]].astype(np.uint16)
        return Pages(self.zone, column[is_wanted], row[is_wanted], words)


def cut_pages(grid: NDArray[Node]) -> NDArray[Node]:
    """View a grid as a [row, column, y, x] block of pages, which share their edges."""
    return sliding_window_view(grid, PAGE_SHAPE)[::PAGE_STEP_Y, ::PAGE_STEP_X]


def join_pages(block: Words) -> Words:
    """Join a [row, column, y, x] block of pages into one grid. This is the reverse of `cut_pages`.

    A node takes its value from the page that owns it. Where that value is unknown, a copy on a
    neighbour's edge is used, because in a file from another program it may be the only one.
    """
    rows, columns = block.shape[:2]
    step_y, step_x = PAGE_STEP_Y, PAGE_STEP_X
    grid = empty_words((rows * step_y + 1, columns * step_x + 1))
    by_row = block.transpose(0, 2, 1, 3)
    grid[:-1, :-1] = by_row[:, :step_y, :, :step_x].reshape(rows * step_y, -1)
    # The copies are the pages' east columns, their north rows, and their north-east corners.
    for nodes, copies in (
        (grid[:-1, step_x::step_x], by_row[:, :step_y, :, step_x]),
        (grid[step_y::step_y, :-1], by_row[:, step_y, :, :step_x]),
        (grid[step_y::step_y, step_x::step_x], by_row[:, step_y, :, step_x]),
    ):
        nodes[:] = fill_unknown(nodes, copies.reshape(nodes.shape))
    return grid
