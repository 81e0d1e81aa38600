"""Reading, checking and encoding the IMW files of the 1992 report.

A file has six records of index, then one record for each page. The sheet is divided into
"rectangles", one for each possible page, numbered 100 to a row from the south-west. Index slot `n`,
counted from 1, holds the record number of rectangle `n`, or 0. The file's name overlays the first
two slots, and the last slot holds the number of the last record.

Files from before June 1992 are "swapped": they have every four bytes reversed, and no name.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import PAGE_BYTES, PAGE_COLUMNS, PAGE_SHAPE
from terrain_io.pagefile.pages import NO_RECORD, PageFile, Pages
from terrain_io.pagefile.records import (
    map_records,
    reverse_each_four,
    size_faults,
    smoothness_scores,
)
from terrain_io.support.arrays import Ints, Words, true_runs
from terrain_io.support.errors import DataError, FormatError, StrPath

INDEX_RECORDS = 6
INDEX_SLOTS = 3072
INDEX_BYTES = INDEX_RECORDS * PAGE_BYTES
FIRST_DATA_RECORD = INDEX_RECORDS + 1
MAX_RECORDS = 0xFFFF

_NAME_SLOTS = 2


@dataclass(frozen=True)
class ImwContents:
    """The parts of an IMW file as they are stored, before any of them is checked."""

    path: Path
    sheet: ImwSheet
    size_bytes: int
    is_swapped: bool
    stored_sheet: ImwSheet | None  # This is the sheet that the first four bytes name, if any.
    record_numbers: Ints  # Item n is the record number of rectangle n, or 0 if it has no page.
    stated_last_record: int
    records: Words  # These are the data records, so records[0] is record 7.

    @property
    def last_record(self) -> int:
        return self.size_bytes // PAGE_BYTES


def read_contents(path: StrPath) -> ImwContents:
    path = Path(path)
    return parse_contents(path, *map_records(path, "an IMW file", INDEX_RECORDS, MAX_RECORDS))


def parse_contents(path: Path, data: Ints, size: int) -> ImwContents:
    """Split the bytes of a file's whole records into its parts. `size` is the file's, in bytes."""
    is_swapped = _is_swapped(data)
    if is_swapped:
        data = reverse_each_four(data)
    stored_sheet = sheet_stored_in(data[:4].tobytes())
    sheet = ImwSheet.from_name(path.name) or stored_sheet
    if sheet is None:
        cause = "is not an IMW file: neither its name nor its first four bytes name a sheet"
        raise FormatError(cause, "If it is one, give it its sheet's name, such as NL18.", path=path)
    words = data.view(">u2")
    numbers = np.concatenate([[0], words[: INDEX_SLOTS - 1]])
    if stored_sheet:
        numbers[: 1 + _NAME_SLOTS] = 0
    records = words[INDEX_SLOTS:].reshape(-1, *PAGE_SHAPE)
    return ImwContents(
        path=path,
        sheet=sheet,
        size_bytes=size,
        is_swapped=is_swapped,
        stored_sheet=stored_sheet,
        record_numbers=numbers,
        stated_last_record=int(words[INDEX_SLOTS - 1]),
        records=records,
    )


def indexed_pages(contents: ImwContents) -> PageFile:
    """Make a `PageFile` from the index entries that point to an existing data record."""
    rows = contents.sheet.page_rows
    numbers = contents.record_numbers[: len(rows) * PAGE_COLUMNS].reshape(-1, PAGE_COLUMNS)
    is_valid = (numbers >= FIRST_DATA_RECORD) & (numbers <= contents.last_record)
    return PageFile(
        path=contents.path,
        layout="imw-pre1992" if contents.is_swapped else "imw",
        zone=contents.sheet.zone,
        first_row=rows.start,
        table=np.where(is_valid, numbers - FIRST_DATA_RECORD, NO_RECORD),
        records=contents.records,
        first_record=FIRST_DATA_RECORD,
        stray_entries=int(np.count_nonzero(contents.record_numbers) - np.count_nonzero(is_valid)),
    )


def misplacing_faults(contents: ImwContents) -> Iterator[FormatError]:
    """Yield the faults that could make a height read from the file wrong."""
    path, numbers, last = contents.path, contents.record_numbers, contents.last_record
    yield from size_faults(path, contents.size_bytes)
    if contents.stored_sheet not in (None, contents.sheet):
        cause = f"is named {path.name}, but its first four bytes say {contents.stored_sheet}"
        remedy = f"If it is {contents.stored_sheet}, give it that name."
        yield FormatError(cause, remedy, path=path, code="misnamed-tile")
    rectangles = np.flatnonzero(numbers)
    is_off_sheet = rectangles >= len(contents.sheet.page_rows) * PAGE_COLUMNS
    is_out_of_range = (numbers[rectangles] < FIRST_DATA_RECORD) | (numbers[rectangles] > last)
    for slot in rectangles[is_off_sheet | is_out_of_range]:
        if slot in rectangles[is_out_of_range]:
            data_records = f"{FIRST_DATA_RECORD}..{last}"
            cause = f"points to record {numbers[slot]}, not a data record, {data_records}"
        else:
            cause = f"is in use, but {contents.sheet} has only {len(contents.sheet.page_rows)} rows"
        yield _index_fault(path, cause, f"index slot {slot}")
    uses = np.bincount(numbers[rectangles[~is_out_of_range]])
    for record in np.flatnonzero(uses > 1):
        slots = ", ".join(map(str, np.flatnonzero(numbers == record)[:8]))
        cause = f"is doubled: index slots {slots} all point to it"
        yield _index_fault(path, cause, f"record {record}")
    if last >= FIRST_DATA_RECORD and not rectangles.size:
        yield _index_fault(path, "has data records, but its index is blank")


def bookkeeping_faults(contents: ImwContents) -> Iterator[FormatError]:
    """Yield the faults that leave every indexed page readable."""
    path, last = contents.path, contents.last_record
    if contents.stated_last_record != last:
        yield FormatError(
            f"gives the last record as {contents.stated_last_record}, but the last is {last}",
            "Run `terrain reindex`.",
            path=path,
            place=f"index slot {INDEX_SLOTS}",
            code="bad-index",
        )
    uses = np.bincount(contents.record_numbers, minlength=last + 1)[FIRST_DATA_RECORD : last + 1]
    for start, stop in true_runs(uses == 0) + FIRST_DATA_RECORD:
        place = f"record {start}" if stop == start + 1 else f"records {start}..{stop - 1}"
        yield _index_fault(path, "orphaned: no index slot points there", place)


def _index_fault(path: Path, cause: str, place: str | None = None) -> FormatError:
    remedy = "Restore the file from a copy, or run `terrain reindex --recover`."
    return FormatError(cause, remedy, path=path, place=place, code="bad-index")


def encode_imw(sheet: ImwSheet, pages: Pages, *, swapped: bool = False) -> bytes:
    """Encode a file, with the pages in rectangle order so that equal content is equal bytes."""
    rectangles = (pages.rows - sheet.page_rows.start) * PAGE_COLUMNS + pages.columns
    fits = (pages.columns >= 0) & (pages.columns < PAGE_COLUMNS)
    fits &= (rectangles > (0 if swapped else _NAME_SLOTS)) & (pages.rows < sheet.page_rows.stop)
    if not fits.all():
        column, row = pages.columns[~fits][0], pages.rows[~fits][0]
        cause = f"{sheet} has no index slot for the page at column {column}, row {row}"
        raise DataError(cause, "Crop the data to its own UTM zone.")
    order = np.argsort(rectangles, kind="stable")
    words = np.zeros(INDEX_SLOTS + pages.words.size, ">u2")
    words[rectangles[order] - 1] = np.arange(len(pages)) + FIRST_DATA_RECORD
    words[INDEX_SLOTS - 1] = INDEX_RECORDS + len(pages)
    words[INDEX_SLOTS:] = pages.words[order].ravel()
    if swapped:
        return reverse_each_four(words.view(np.uint8)).tobytes()
    words[:_NAME_SLOTS] = np.frombuffer(sheet.name.encode(), ">u2")
    return words.tobytes()


def sheet_stored_in(head: bytes) -> ImwSheet | None:
    """Find the sheet that a file's first four bytes name, in either order."""
    name = head[:4].decode("latin-1")
    return ImwSheet.from_name(name) or ImwSheet.from_name(name[::-1])


def _is_swapped(data: Ints) -> bool:
    """Detect the byte order from the stored name, or else from the index and the heights."""
    head = data[:4].tobytes()
    if stored_sheet := sheet_stored_in(head):
        return head.upper() != stored_sheet.name.encode()
    last_record = data.size // PAGE_BYTES

    def score(index: Ints, smoothness: int) -> tuple[bool, int, int]:
        """Rank a byte order: a valid index first, then smooth heights, then entries in range."""
        slots = index.view(">u2")
        in_range = int(np.count_nonzero((slots >= FIRST_DATA_RECORD) & (slots <= last_record)))
        is_valid = slots[-1] == last_record and in_range == np.count_nonzero(slots)
        return is_valid, smoothness, in_range

    index = data[:INDEX_BYTES]
    as_stored, when_reversed = smoothness_scores(data[INDEX_BYTES:])
    return score(reverse_each_four(index), when_reversed) > score(index, as_stored)
