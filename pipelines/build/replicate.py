"""REPLICATE: cutting a grid into pages whose north row and east column repeat their neighbours'."""

from collections.abc import Sequence

import numpy as np

from terrain_io.arrays import Bools, Words
from terrain_io.geo.lattice import PAGE_STEP_X, PAGE_STEP_Y, Window, page_of
from terrain_io.pages import Pages, cut_pages
from terrain_io.words import EMPTY_WORD


def whole_pages(window: Window) -> Window:
    """The least block of whole pages that owns every node of the window."""
    columns, rows = page_of(
        np.array([window.x0, window.x1 - 1]), np.array([window.y0, window.y1 - 1])
    )
    return Window.of_pages(
        window.zone, range(columns[0], columns[1] + 1), range(rows[0], rows[1] + 1)
    )


def replicate(window: Window, words: Words) -> Pages:
    """The pages of a block (see `Window.of_pages`), less those with nothing of their own.

    The block's north row is the next file's first, which is how edges match between files.
    """
    pages = cut_pages(words)
    row, column = np.nonzero(owning_pages(words != EMPTY_WORD))
    first_column, first_row = page_of(np.array(window.x0), np.array(window.y0))
    return Pages(window.zone, column + first_column, row + first_row, pages[row, column])


def owning_pages(nodes: Bools) -> Bools:
    """For a block of pages: which of them own any of these nodes."""
    rows = len(nodes) // PAGE_STEP_Y
    by_row = nodes[:-1, :-1].reshape(rows, PAGE_STEP_Y, -1).any(axis=1)
    return np.asarray(by_row.reshape(rows, -1, PAGE_STEP_X).any(axis=2))


def join_runs(runs: Sequence[Pages]) -> Pages:
    """The pages of several sheets of one zone, as one."""
    if len(runs) == 1:
        return runs[0]
    columns, rows = [run.columns for run in runs], [run.rows for run in runs]
    words = np.concatenate([run.words for run in runs])
    return Pages(runs[0].zone, np.concatenate(columns), np.concatenate(rows), words)
