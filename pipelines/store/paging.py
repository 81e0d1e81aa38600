"""Choosing the pages of a converted data base, so that it is like its source and loses no value.

As in a build, a page is written if it has a value of its own. But a foreign file may hold a node
only as a copy, on the edge of the page to its south or west. Knowing which pages the source had,
we leave such a node as we found it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pipelines.store.outdata import owning_pages
from terrain_io.geo.lattice import PAGE_STEP_X, PAGE_STEP_Y, Window
from terrain_io.pagefile.page_runs import PageRun, page_mask, pages_within
from terrain_io.pagefile.pages import Pages, cut_pages
from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.support.arrays import Bools, Words


def with_neighbours(window: Window) -> Window:
    """Widen a block of pages by one page on every side."""
    x0, x1 = window.x0 - PAGE_STEP_X, window.x1 + PAGE_STEP_X
    return replace(window, x0=x0, y0=window.y0 - PAGE_STEP_Y, x1=x1, y1=window.y1 + PAGE_STEP_Y)


def choose_pages(
    window: Window, words: Words, former: Iterable[PageRun], north: Window | None
) -> Pages:
    """Choose the pages to write from the block of one sheet.

    `former` lists the pages that the source had, and `north` is the next sheet's block, if any.
    """
    is_filled = words != EMPTY_WORD
    # `around` marks the source's pages, in the block and one page beyond it on every side.
    around = page_mask(former, with_neighbours(window))
    was_there = around[1:-1, 1:-1]
    is_written = was_there & owning_pages(is_filled)
    if (is_copy_only := is_filled & ~_owned_nodes(around)[1:, 1:]).any():
        is_written |= was_there & cut_pages(is_copy_only).any(axis=(2, 3))
        lacks_page = is_filled & ~_stored_nodes(around)
        is_written |= owning_pages(lacks_page)
        lacks_page &= ~_stored_nodes(np.pad(is_written, 1))
        # The next sheet's file holds the part of the north row that its block covers.
        if north and north.y0 == window.y1 - 1:
            lacks_page[-1, max(north.x0 - window.x0, 0) : max(north.x1 - 1 - window.x0, 0)] = False
        # What is left lies on the block's rim, where only a copy can hold it.
        lacks_page[-2] |= lacks_page[-1]
        lacks_page[:, -2] |= lacks_page[:, -1]
        is_written |= owning_pages(lacks_page)
    row, column = np.nonzero(is_written)
    columns, rows = pages_within(window)
    pages = cut_pages(words)[row, column]
    return Pages(window.zone, column + columns.start, row + rows.start, pages)


def _owned_nodes(around: Bools) -> Bools:
    """Mark the nodes these pages own: the block's, and one more row south and column west."""
    nodes = around.repeat(PAGE_STEP_X, axis=1).repeat(PAGE_STEP_Y, axis=0)
    return nodes[PAGE_STEP_Y - 1 : 1 - PAGE_STEP_Y, PAGE_STEP_X - 1 : 1 - PAGE_STEP_X]


def _stored_nodes(around: Bools) -> Bools:
    """Mark the block's nodes that these pages own or repeat."""
    owned = _owned_nodes(around)
    return owned[1:, 1:] | owned[:-1, 1:] | owned[1:, :-1] | owned[:-1, :-1]
