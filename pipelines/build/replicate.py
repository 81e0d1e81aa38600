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


def replicate(window: Window, words: Words, *, keep_north_row: bool = False) -> Pages:
    """The pages of a block (see `Window.of_pages`), less those with nothing of their own.

    The block's north row is the next file's first, which is how edges match between files. With
    `keep_north_row`, a page also stays if a value in that row would otherwise be lost.
    """
    pages = cut_pages(words)
    rows, columns = pages.shape[:2]
    is_filled = words[:-1, :-1] != EMPTY_WORD
    by_page = is_filled.reshape(rows, PAGE_STEP_Y, -1).any(axis=1)
    is_kept = by_page.reshape(rows, columns, PAGE_STEP_X).any(axis=2)
    if keep_north_row:
        _keep_sole_holders(is_kept[-1], pages[-1, :, -1] != EMPTY_WORD)
    row, column = np.nonzero(is_kept)
    first_column, first_row = page_of(np.array(window.x0), np.array(window.y0))
    return Pages(window.zone, column + first_column, row + first_row, pages[row, column])


def join_runs(runs: Sequence[Pages]) -> Pages:
    """The pages of several sheets of one zone, as one."""
    if len(runs) == 1:
        return runs[0]
    columns, rows = [run.columns for run in runs], [run.rows for run in runs]
    words = np.concatenate([run.words for run in runs])
    return Pages(runs[0].zone, np.concatenate(columns), np.concatenate(rows), words)


def _keep_sole_holders(is_kept: Bools, is_filled: Bools) -> None:
    """`is_filled[column]` is a page's north row, which begins where the one before ends."""
    for column in range(len(is_kept)):
        first_unheld = 1 if column and is_kept[column - 1] else 0
        is_kept[column] |= is_filled[column, first_unheld:PAGE_STEP_X].any()
