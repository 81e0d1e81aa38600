"""Writing one file again under its new index, with fresh edges and its pages in canonical order."""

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
class StagedFile:
    """A data file that has been written to the staging folder."""

    layout: str
    records: dict[str, FileRecord]  # These are its manifest entries. With no pages it has none.
    is_changed: bool
    pages: int
    edge_words_changed: int
    blank_records: list[int]  # These had no values of their own, and were left out.


def rewrite(staging: Path, job: tuple[Placement, Sequence[Placement]]) -> StagedFile:
    """Stage one file. The job is its placement, and those of the files that share its edges."""
    placement, neighbours = job
    opened = placement.open()
    pages, edge_words_changed, blank_records = canonical_pages(
        opened, [each.open() for each in neighbours]
    )
    files, records = encode_data_file(opened.layout, placement.file.name, pages)
    for name, data in files.items():
        stage(staging, name, data)
    return StagedFile(
        layout=opened.layout,
        records=records,
        is_changed=not all(
            path.name == name and path.is_file() and path.read_bytes() == files.get(name)
            for name, path in placement.file.paths.items()
        ),
        pages=len(pages),
        edge_words_changed=edge_words_changed,
        blank_records=blank_records,
    )


def canonical_pages(file: PageFile, neighbours: Sequence[PageFile]) -> tuple[Pages, int, list[int]]:
    """Return the pages to write, the count of changed edge words, and the records left out."""
    before = file.pages()
    words, is_kept = _replicate(file, before, neighbours)
    if LAYOUTS[file.layout].has_unbroken_rows and is_kept.any():
        is_kept = _keep_row_gaps(before.rows, is_kept)
    blank_records = file.table[before.rows - file.first_row, before.columns][~is_kept]
    return (
        Pages(before.zone, before.columns[is_kept], before.rows[is_kept], words[is_kept]),
        int(np.count_nonzero(words != before.words)),
        sorted((blank_records + file.first_record).tolist()),
    )


def _replicate(file: PageFile, pages: Pages, neighbours: Sequence[PageFile]) -> tuple[Words, Bools]:
    """Compute each page's new words, and whether it holds a value that no other page owns."""
    rows = range(file.first_row - 1, file.first_row + len(file.table) + 1)
    block = empty_words((len(rows), PAGE_COLUMNS + 1, *PAGE_SHAPE))
    has_page = np.zeros(block.shape[:2], bool)
    for each in (pages, *(neighbour.pages(rows=rows) for neighbour in neighbours)):
        block[each.rows - rows.start, each.columns] = each.words
        has_page[each.rows - rows.start, each.columns] = True
    row, column = pages.rows - rows.start, pages.columns
    words = cut_pages(join_pages(block))[row, column]
    is_filled = words != EMPTY_WORD
    is_kept = is_filled[:, :-1, :-1].any(axis=(1, 2))
    # A copied edge is the only value of its nodes if the page that owns them does not exist.
    is_kept |= is_filled[:, :-1, -1].any(axis=1) & ~has_page[row, column + 1]
    is_kept |= is_filled[:, -1, :-1].any(axis=1) & ~has_page[row + 1, column]
    is_kept |= is_filled[:, -1, -1] & ~has_page[row + 1, column + 1]
    return words, is_kept


def _keep_row_gaps(rows: Ints, is_kept: Bools) -> Bools:
    """Also keep each page that lies between two kept pages of its row, as a ZONE file must."""
    row_of_previous = np.maximum.accumulate(np.where(is_kept, rows, rows.min() - 1))
    row_of_next = np.minimum.accumulate(np.where(is_kept, rows, rows.max() + 1)[::-1])[::-1]
    is_within: Bools = row_of_previous == row_of_next
    return is_within
