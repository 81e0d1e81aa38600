"""Describing which pages a data base has, as runs of pages from west to east."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from terrain_io.geo.lattice import FIRST_PAGE_X, PAGE_STEP_X, PAGE_STEP_Y, Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.pages import NO_RECORD
from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.support.arrays import Bools


class PageRun(NamedTuple):
    """Adjacent pages in one row, from the first column to the last inclusive."""

    row: int
    first_column: int
    last_column: int


def pages_within(window: Window) -> tuple[range, range]:
    """Find the (columns, rows) of the pages that lie wholly inside a window."""
    west, east = window.x0 - FIRST_PAGE_X, window.x1 - 1 - FIRST_PAGE_X
    columns = range(math.ceil(west / PAGE_STEP_X), east // PAGE_STEP_X)
    rows = range(math.ceil(window.y0 / PAGE_STEP_Y), (window.y1 - 1) // PAGE_STEP_Y)
    return columns, rows


def page_runs(database: Database, window: Window) -> Iterator[PageRun]:
    """Yield the runs of pages inside a window, without those that only pad a ZONE file's rows."""
    columns, rows = pages_within(window)
    for file in database.files:
        is_near = file.page_rows.start < rows.stop and rows.start < file.page_rows.stop
        if file.zone != window.zone or not is_near:
            continue
        opened = file.open()
        has_page = opened.table != NO_RECORD
        if LAYOUTS[opened.layout].has_unbroken_rows:
            pages = opened.pages(columns, rows)
            has_data = (pages.own_words != EMPTY_WORD).any(axis=(1, 2))
            has_page[pages.rows - opened.first_row, pages.columns] = has_data
        # Along each row, the changes alternate between the start of a run and the end of it.
        table_rows, changes = np.nonzero(np.diff(has_page, prepend=False, append=False))
        row, first, last = table_rows[::2] + opened.first_row, changes[::2], changes[1::2] - 1
        yield from clip_runs(map(PageRun, row.tolist(), first.tolist(), last.tolist()), window)


def clip_runs(runs: Iterable[PageRun], window: Window) -> Iterator[PageRun]:
    """Keep the pages of `runs` that lie wholly inside the window."""
    columns, rows = pages_within(window)
    for row, first, last in runs:
        run = PageRun(row, max(first, columns.start), min(last, columns.stop - 1))
        if row in rows and run.first_column <= run.last_column:
            yield run


def page_mask(runs: Iterable[PageRun], window: Window) -> Bools:
    """Make a [row, column] mask of the pages inside a window, which is true for those in `runs`."""
    columns, rows = pages_within(window)
    mask = np.zeros((len(rows), len(columns)), bool)
    for row, first, last in clip_runs(runs, window):
        mask[row - rows.start, first - columns.start : last + 1 - columns.start] = True
    return mask
