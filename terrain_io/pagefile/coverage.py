"""IMAGE: which nodes of a data base have heights, known without reading them.

A file's record is "1:" and then, deflated and in base 64: for each page that has a height, the
step from the last one's place (row * 100 + column) as a little-endian int32; then each such
page's 512 bits, one a node, set where the height is known.
"""

import base64
import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_SHAPE, Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.pages import NO_RECORD, PageFile, Pages, join_pages
from terrain_io.pagefile.words import EMPTY_WORD, has_height
from terrain_io.support.arrays import Bools, Codes, Ints

_VERSION = "1:"
_BITMAP_BYTES = PAGE_SHAPE[0] * PAGE_SHAPE[1] // 8
_ENTRY_BYTES = 4 + _BITMAP_BYTES
_PAGES_PER_BATCH = 256  # keeps the working arrays in the processor's cache
_BUDGET_BYTES, _BUDGET_BYTES_PER_PAGE = 4096, 16
_PACKED_HARDER_FROM_BYTES = 512  # worth the time, since a reader at a URL fetches every record


def encode_coverage(pages: Pages) -> str:
    """Encode a file's record: empty if voids are so scattered that the file serves better."""
    places, bitmaps = _bitmaps_of(pages)
    record = np.diff(places, prepend=0).astype("<i4").tobytes() + bitmaps.tobytes()
    if len(packed := zlib.compress(record, 1)) > _PACKED_HARDER_FROM_BYTES:
        packed = zlib.compress(record, 6)
    if len(packed) > _BUDGET_BYTES + _BUDGET_BYTES_PER_PAGE * len(pages):
        return ""
    return _VERSION + base64.b64encode(packed).decode()


class Coverage:
    """A data base's image. It runs the data base's own lookup, so the two cannot disagree."""

    def __init__(self, database: Database) -> None:
        self.datum = database.datum
        self._image = _Image(database)

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        """Tell whether each WGS84 point has a height."""
        return np.isfinite(self._image.lookup(lat, lon).elevation_m)

    def masks(self) -> Iterator[tuple[Window, Bools]]:
        """Give, for each file with a height, a window and its known nodes, southern row first."""
        for file in self._image.files:
            image = self._image.open_file(file)
            if image.page_count:
                used = np.flatnonzero((image.table != NO_RECORD).any(axis=0))
                table = image.table[:, used[0] : used[-1] + 1]
                blocks = image.records[table]
                blocks[table == NO_RECORD] = EMPTY_WORD
                yield image.window, has_height(join_pages(blocks))


class _Image(Database):
    """The same files, with every known height 0."""

    def __init__(self, database: Database) -> None:
        super().__init__(database.path, database.files, database.manifest)
        self._open = lru_cache(None)(self._imagine)

    def _imagine(self, file: DataFile) -> PageFile:
        places, bitmaps = self._recorded(file) or _bitmaps_of(file.open().pages())
        rows, columns = np.divmod(places, PAGE_COLUMNS)
        first_row, last_row = rows[[0, -1]].tolist() if rows.size else (0, 0)
        # All the full pages share record 0.
        is_partial = (bitmaps != 0xFF).any(axis=1)
        table = np.full((last_row - first_row + 1, PAGE_COLUMNS), NO_RECORD)
        table[rows - first_row, columns] = np.cumsum(is_partial) * is_partial
        is_void = np.unpackbits(~bitmaps[is_partial]).reshape(-1, *PAGE_SHAPE)
        records = np.zeros((1 + len(is_void), *PAGE_SHAPE), np.uint16)
        records[1:] = is_void * np.uint16(EMPTY_WORD)
        return PageFile(
            file.path, "imw", file.zone, first_row=first_row, table=table, records=records
        )

    def _recorded(self, file: DataFile) -> tuple[Ints, Codes] | None:
        """Read a record; None if missing, damaged, of a later version, or older than the file."""
        record = self.manifest.files.get(file.name) if self.manifest else None
        if not record or not record.coverage.startswith(_VERSION):
            return None
        if record.size_bytes != file.size_bytes:
            return None
        inflater = zlib.decompressobj()
        try:
            packed = base64.b64decode(record.coverage.removeprefix(_VERSION))
            data = inflater.decompress(packed, record.size_bytes + 1)
        except (ValueError, zlib.error):
            return None
        count, extra = divmod(len(data), _ENTRY_BYTES)
        steps = np.frombuffer(data, "<i4", count)
        places = np.cumsum(steps, dtype=np.int64)
        rows = places // PAGE_COLUMNS
        is_astray = (rows < file.page_rows.start) | (rows >= file.page_rows.stop)
        if extra or not inflater.eof or is_astray.any() or (steps[1:] <= 0).any():
            return None
        return places, np.frombuffer(data, np.uint8)[4 * count :].reshape(-1, _BITMAP_BYTES)


def _bitmaps_of(pages: Pages) -> tuple[Ints, Codes]:
    """Find the places and bitmaps of the pages that have a height, in order of place."""
    bitmaps = np.empty((len(pages), _BITMAP_BYTES), np.uint8)
    for start in range(0, len(pages), _PAGES_PER_BATCH):
        batch = slice(start, start + _PAGES_PER_BATCH)
        bitmaps[batch] = np.packbits(has_height(pages.words[batch])).reshape(-1, _BITMAP_BYTES)
    places = pages.rows.astype(np.int64) * PAGE_COLUMNS + pages.columns
    order = np.argsort(places)
    order = order[bitmaps.view(np.uint64).max(axis=1)[order] > 0]
    return places[order], bitmaps[order]
