"""Reading, checking and encoding the ZONE files of the 1982 report.

A file holds one UTM zone as bare pages, row by row from the south, with no gap within a row. Its
index is a text file beside it, which `zone_index.py` reads.
"""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_SHAPE, ZONE_COUNT
from terrain_io.pagefile.pages import NO_RECORD, PageFile, Pages, cut_pages, join_pages
from terrain_io.pagefile.records import (
    looks_swapped,
    map_records,
    reverse_each_four,
    size_faults,
)
from terrain_io.pagefile.words import empty_words
from terrain_io.pagefile.zone_index import MAX_PAGES, PAGE_ROWS, ZoneIndex, read_zone_index
from terrain_io.support.arrays import Words
from terrain_io.support.errors import FormatError
from terrain_io.support.paths import beside

INDEX_SUFFIX = ".idx"

_PAGES_CHECKED = 64
_NAME = re.compile(r"ZONE([0-9]{1,2})", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class ZoneContents:
    """A ZONE file as it is stored, with its index or the error from reading that."""

    path: Path
    zone: int
    size_bytes: int
    index: ZoneIndex | FormatError
    records: Words  # Pages count from 1, so records[0] is page 1.


def zone_name(zone: int) -> str:
    return f"ZONE{zone:02d}"


def zone_named(name: str) -> int | None:
    """Return the zone of a file named like "ZONE18" or "zone9", or None for any other name."""
    match = _NAME.fullmatch(name)
    return int(match[1]) if match and 1 <= int(match[1]) <= ZONE_COUNT else None


def index_beside(path: Path) -> Path:
    """Find a ZONE file's index in any letter case. If it is lost, return its usual path."""
    expected = path.with_name(path.name + INDEX_SUFFIX)
    return expected if expected.exists() else min(beside(path, expected.name), default=expected)


def read_contents(path: Path, zone: int) -> ZoneContents:
    data, size = map_records(path, "a ZONE file", 1, MAX_PAGES)
    index = _index_or_fault(path, zone)
    is_swapped = index.is_swapped if isinstance(index, ZoneIndex) else None
    if is_swapped is None:
        is_swapped = looks_swapped(data)
    records = (reverse_each_four(data) if is_swapped else data).view(">u2")
    return ZoneContents(path, zone, size, index, records.reshape(-1, *PAGE_SHAPE))


def indexed_pages(contents: ZoneContents) -> PageFile:
    """Make a `PageFile` from the indexed pages that exist. Without an index it has no pages."""
    first_row, table = PAGE_ROWS.start, np.full((0, PAGE_COLUMNS), NO_RECORD)
    if isinstance(contents.index, ZoneIndex):
        first_row, table = contents.index.first_row, contents.index.table()
    is_lost = table >= len(contents.records)
    table[is_lost] = NO_RECORD
    return PageFile(
        path=contents.path,
        layout="zone",
        zone=contents.zone,
        first_row=first_row,
        table=table,
        records=contents.records,
        stray_entries=int(is_lost.sum()),
    )


def faults(contents: ZoneContents) -> Iterator[FormatError]:
    """Yield the file's faults. Pages are placed only by order, so any fault may misplace them."""
    path, index, count = contents.path, contents.index, len(contents.records)
    yield from size_faults(path, contents.size_bytes)
    if isinstance(index, FormatError):
        yield index
    elif index.last_page != count:
        cause = f"has {count} pages, but its index gives the last as {index.last_page}"
        if count > index.last_page:
            cause += f", so records {index.last_page + 1}..{count} are orphaned"
        yield FormatError(
            cause,
            "Restore both files from a copy, or run `terrain reindex --recover`.",
            path=path,
            code="bad-index",
        )
    elif index.check is not None and index.check != sample_check(contents.records):
        yield FormatError(
            "is not the file that its index was written for",
            "Restore both from one copy or, if it was edited, run `terrain reindex --accept`.",
            path=path,
            code="bad-index",
        )


def sample_check(records: Words) -> int:
    """Compute the CRC-32 of the southern rows of a few pages, which ties an index to its file.

    It reads so little that it can be checked each time the file is opened.
    """
    sample = records[:: 1 + len(records) // _PAGES_CHECKED, 0]
    return zlib.crc32(sample.astype(">u2").tobytes())


def encode_zone(pages: Pages) -> tuple[bytes, ZoneIndex]:
    """Encode a file and make its index. A gap in a row gets a page with only its copied edges."""
    index = ZoneIndex.around(pages.zone, pages.columns, pages.rows)
    is_stored = index.table() != NO_RECORD
    block = empty_words((*is_stored.shape, *PAGE_SHAPE))
    occupied = pages.rows - index.first_row, pages.columns
    block[occupied] = pages.words
    is_gap = is_stored.copy()
    is_gap[occupied] = False
    if is_gap.any():
        block[is_gap] = cut_pages(join_pages(block))[is_gap]
    records = block[is_stored]
    return records.astype(">u2").tobytes(), replace(index, check=sample_check(records))


def _index_or_fault(path: Path, zone: int) -> ZoneIndex | FormatError:
    index_path = index_beside(path)
    if not index_path.is_file():
        cause = f"has no index: {index_path.name} is missing"
        remedy = "Restore or type it, or run `terrain reindex` with --recover or --strips."
        return FormatError(cause, remedy, path=path, code="bad-index")
    try:
        return read_zone_index(index_path, zone)
    except FormatError as fault:
        return fault
