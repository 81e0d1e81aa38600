"""Writing a file again from its new index: REPLICATE afresh, then the pages in canonical order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.repair.placement import Placement
from pipelines.runtime.publish import stage
from pipelines.store.commit import encode_data_file
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_SHAPE
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.pagefile.pages import PageFile, Pages, cut_pages, join_pages
from terrain_io.pagefile.words import EMPTY_WORD, empty_words
from terrain_io.support.arrays import Bools, Ints, Words


@dataclass(frozen=True)
class Rewritten:
    layout: str
    records: dict[str, FileRecord]  # of the staged files; none if no page is left
    is_changed: bool
    pages: int
    edge_words: int  # that REPLICATE changed
    emptied: list[int]  # records left out for having nothing of their own


def rewrite(staging: Path, job: tuple[Placement, Sequence[Placement]]) -> Rewritten:
    """Stage one file. The files north and south of it share its outer edges."""
    placement, neighbours = job
    opened = placement.open()
    pages, edge_words, emptied = canonical_pages(opened, [each.open() for each in neighbours])
    files, records = encode_data_file(opened.layout, placement.file.name, pages)
    for name, data in files.items():
        stage(staging, name, data)
    return Rewritten(
        layout=opened.layout,
        records=records,
        is_changed=not all(
            path.name == name and path.is_file() and path.read_bytes() == files.get(name)
            for name, path in placement.file.paths.items()
        ),
        pages=len(pages),
        edge_words=edge_words,
        emptied=emptied,
    )


def canonical_pages(file: PageFile, neighbours: Sequence[PageFile]) -> tuple[Pages, int, list[int]]:
    """Give the pages to write, how many of their words changed, and the records left out."""
    before = file.pages()
    words, is_kept = _replicate(file, before, neighbours)
    if LAYOUTS[file.layout].has_unbroken_rows and is_kept.any():
        is_kept = _with_gaps_in_rows(before.rows, is_kept)
    emptied = file.table[before.rows - file.first_row, before.columns][~is_kept]
    return (
        Pages(before.zone, before.columns[is_kept], before.rows[is_kept], words[is_kept]),
        int(np.count_nonzero(words != before.words)),
        sorted((emptied + file.first_record).tolist()),
    )


def _replicate(file: PageFile, pages: Pages, neighbours: Sequence[PageFile]) -> tuple[Words, Bools]:
    """Compute each page's new words, and whether it holds a value that no other page owns."""
    rows = range(file.first_row - 1, file.first_row + len(file.table) + 1)
    block = empty_words((len(rows), PAGE_COLUMNS + 1, *PAGE_SHAPE))
    is_there = np.zeros(block.shape[:2], bool)
    for each in (pages, *(neighbour.pages(rows=rows) for neighbour in neighbours)):
        block[each.rows - rows.start, each.columns] = each.words
        is_there[each.rows - rows.start, each.columns] = True
    row, column = pages.rows - rows.start, pages.columns
    words = cut_pages(join_pages(block))[row, column]
    is_filled = words != EMPTY_WORD
    is_kept = is_filled[:, :-1, :-1].any(axis=(1, 2))
    is_kept |= is_filled[:, :-1, -1].any(axis=1) & ~is_there[row, column + 1]
    is_kept |= is_filled[:, -1, :-1].any(axis=1) & ~is_there[row + 1, column]
    is_kept |= is_filled[:, -1, -1] & ~is_there[row + 1, column + 1]
    return words, is_kept


def _with_gaps_in_rows(rows: Ints, is_kept: Bools) -> Bools:
    """Keep the gaps too, as a ZONE file's rows are unbroken. Pages are in rectangle order."""
    kept_before = np.maximum.accumulate(np.where(is_kept, rows, rows.min() - 1))
    kept_after = np.minimum.accumulate(np.where(is_kept, rows, rows.max() + 1)[::-1])[::-1]
    is_within: Bools = kept_before == kept_after
    return is_within
