"""Turning heights and codes into pages.

OUTDATA puts heights and surface codes into words, each leaving the other as it was. REPLICATE cuts
a grid of words into pages whose north row and east column repeat their neighbours'.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, TypeAlias

import numpy as np

from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import PAGE_STEP_X, PAGE_STEP_Y, Window, page_of
from terrain_io.geo.zones import build_window
from terrain_io.pagefile.pages import Pages, cut_pages
from terrain_io.pagefile.words import (
    EMPTY_WORD,
    HEIGHT_BITS,
    HEIGHT_MASK,
    MAX_HEIGHT_M,
    UNKNOWN_HEIGHT,
)
from terrain_io.support.arrays import Bools, Codes, Floats, Words

OutOfRange: TypeAlias = Literal["clamp", "nodata", "error"]
_CODE_MASK = 0xFFFF ^ HEIGHT_MASK


@dataclass(frozen=True)
class HeightRule:
    """How true heights become stored ones."""

    elevation_offset_m: int = 0
    out_of_range: OutOfRange = "clamp"

    @property
    def limits_m(self) -> tuple[int, int]:
        """The lowest and highest true height that a word can hold."""
        return -self.elevation_offset_m, MAX_HEIGHT_M - self.elevation_offset_m


def round_half_up(heights_m: Floats) -> Floats:
    """Round to whole metres, with a half going up. NaN stays NaN."""
    whole_m = np.floor(heights_m)
    # floor(h + 0.5) would be wrong just below a half, where the sum itself rounds up.
    whole_m += heights_m - whole_m >= 0.5
    return whole_m


def put_heights(words: Words, heights_m: Floats, rule: HeightRule) -> Bools:
    """Store the known heights, keeping the codes. Returns where they did not fit."""
    stored, is_out_of_range = _stored_heights(heights_m, rule)
    np.copyto(words, (words & _CODE_MASK) | stored, where=~np.isnan(heights_m))
    return is_out_of_range


def _stored_heights(heights_m: Floats, rule: HeightRule) -> tuple[Words, Bools]:
    """Make words with no codes. Also returns where the heights did not fit."""
    stored = round_half_up(heights_m)
    if rule.elevation_offset_m:
        stored += rule.elevation_offset_m
    is_out_of_range: Bools = (stored < 0) | (stored > MAX_HEIGHT_M)
    if is_out_of_range.any():
        clamped = np.clip(stored[is_out_of_range], 0, MAX_HEIGHT_M)
        stored[is_out_of_range] = UNKNOWN_HEIGHT if rule.out_of_range == "nodata" else clamped
    stored[np.isnan(stored)] = UNKNOWN_HEIGHT
    return stored.astype(np.uint16), is_out_of_range


def put_codes(words: Words, codes: Codes) -> None:
    """Store the known surface codes, keeping the heights."""
    coded = (words & HEIGHT_MASK) | codes.astype(np.uint16) << HEIGHT_BITS
    np.copyto(words, coded, where=codes > 0)


def words_of(heights_m: Floats, codes: Codes, rule: HeightRule) -> tuple[Words, Bools]:
    """Make the words of heights and surface codes. Also returns where the heights did not fit."""
    words, is_out_of_range = _stored_heights(heights_m, rule)
    if codes.any():
        words |= codes.astype(np.uint16) << HEIGHT_BITS
    return words, is_out_of_range


def whole_pages(window: Window) -> Window:
    """Find the smallest block of whole pages that owns every node of the window."""
    columns, rows = page_of(
        np.array([window.x0, window.x1 - 1]), np.array([window.y0, window.y1 - 1])
    )
    return Window.of_pages(
        window.zone, range(columns[0], columns[1] + 1), range(rows[0], rows[1] + 1)
    )


def sheet_blocks(windows: Iterable[Window], datum: Datum) -> dict[ImwSheet, Window]:
    """Find each sheet that owns any of these nodes, and its smallest block of pages with them."""
    touched = defaultdict(list)
    for window in windows:
        for sheet in sheets_owning(window):
            touched[sheet].append(window)
    blocks = {}
    for sheet in sorted(touched):
        limit = build_window(sheet, datum)
        owned = replace(limit, x1=limit.x1 - 1, y1=limit.y1 - 1)
        if not (extent := reduce(Window.union, touched[sheet]).intersection(owned)).is_empty:
            blocks[sheet] = whole_pages(extent)
    return blocks


def replicate(window: Window, words: Words) -> Pages:
    """Cut a block (see `Window.of_pages`) into pages, leaving out those that own no value.

    The block's north row is the next file's first, which is how edges match between files.
    """
    pages = cut_pages(words)
    row, column = np.nonzero(owning_pages(words != EMPTY_WORD))
    first_column, first_row = page_of(np.array(window.x0), np.array(window.y0))
    return Pages(window.zone, column + first_column, row + first_row, pages[row, column])


def owning_pages(nodes: Bools) -> Bools:
    """Mark the pages of a block that own any of the marked nodes."""
    rows = len(nodes) // PAGE_STEP_Y
    by_row = nodes[:-1, :-1].reshape(rows, PAGE_STEP_Y, -1).any(axis=1)
    return np.asarray(by_row.reshape(rows, -1, PAGE_STEP_X).any(axis=2))


def join_pages(sheets: Sequence[Pages]) -> Pages:
    """Join the pages of several sheets of one zone."""
    if len(sheets) == 1:
        return sheets[0]
    columns, rows = [pages.columns for pages in sheets], [pages.rows for pages in sheets]
    words = np.concatenate([pages.words for pages in sheets])
    return Pages(sheets[0].zone, np.concatenate(columns), np.concatenate(rows), words)
