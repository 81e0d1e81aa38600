"""Telling which nodes of a data base have heights, without reading its pages.

This does the job of the 1982 subroutine IMAGE. terrain.json holds a coverage string for each data
file. The string is "1:" followed by these two arrays, deflated and then written in base 64:

1. The rectangle number (page row * 100 + page column) of each page that has a height. Each is
   stored as the difference from the one before, in a little-endian int32.
2. A bitmap of 512 bits for each of those pages, with a bit set for each node that has a height.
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

_VERSION_PREFIX = "1:"
_BITMAP_BYTES = PAGE_SHAPE[0] * PAGE_SHAPE[1] // 8
_ENTRY_BYTES = 4 + _BITMAP_BYTES
_PAGES_PER_BATCH = 256  # A batch's working arrays fit in the processor's cache.
# Every reader parses the whole of terrain.json, so a coverage larger than this is left out.
_BUDGET_BYTES, _BUDGET_BYTES_PER_PAGE = 4096, 16
# A reader at a URL fetches every file's coverage, so a long one is worth slower compression.
_RECOMPRESS_ABOVE_BYTES = 512


def encode_coverage(pages: Pages) -> str:
    """Encode the coverage of a file's pages, or return "" if scattered voids make it too long."""
    rectangles, bitmaps = _bitmaps_of(pages)
    data = np.diff(rectangles, prepend=0).astype("<i4").tobytes() + bitmaps.tobytes()
    packed = zlib.compress(data, level=1)
    if len(packed) > _RECOMPRESS_ABOVE_BYTES:
        packed = zlib.compress(data, level=6)
    if len(packed) > _BUDGET_BYTES + _BUDGET_BYTES_PER_PAGE * len(pages):
        return ""
    return _VERSION_PREFIX + base64.b64encode(packed).decode()


class Coverage:
    """The places where a data base has heights.

    It runs the data base's own lookup on a mask of the nodes, so the two cannot disagree.
    """

    def __init__(self, database: Database) -> None:
        self.datum = database.datum
        self._masks = _MaskDatabase(database)

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        """Tell whether each WGS84 point has a height."""
        return np.isfinite(self._masks.lookup(lat, lon).elevation_m)

    def masks(self) -> Iterator[tuple[Window, Bools]]:
        """Yield each file's window and a mask of its known heights, southern row first."""
        for file in self._masks.files:
            mask_file = self._masks.open_file(file)
            if mask_file.page_count:
                used = np.flatnonzero((mask_file.table != NO_RECORD).any(axis=0))
                table = mask_file.table[:, used[0] : used[-1] + 1]
                blocks = mask_file.records[table]
                blocks[table == NO_RECORD] = EMPTY_WORD
                yield mask_file.window, has_height(join_pages(blocks))


class _MaskDatabase(Database):
    """A data base with the same voids as another, and a stored height of 0 everywhere else."""

    def __init__(self, database: Database) -> None:
        super().__init__(database.path, database.files, database.manifest)
        self._open = lru_cache(None)(self._open_mask)

    def _open_mask(self, file: DataFile) -> PageFile:
        """Make a file's pages from its coverage string or, failing that, from the file itself."""
        rectangles, bitmaps = self._decode_coverage(file) or _bitmaps_of(file.open().pages())
        rows, columns = np.divmod(rectangles, PAGE_COLUMNS)
        first_row, last_row = rows[[0, -1]].tolist() if rows.size else (0, 0)
        # All the pages with no void share record 0, and the others are numbered from 1.
        is_partial = (bitmaps != 0xFF).any(axis=1)
        table = np.full((last_row - first_row + 1, PAGE_COLUMNS), NO_RECORD)
        table[rows - first_row, columns] = np.cumsum(is_partial) * is_partial
        is_void = np.unpackbits(~bitmaps[is_partial]).view(bool).reshape(-1, *PAGE_SHAPE)
        records = np.zeros((1 + len(is_void), *PAGE_SHAPE), np.uint16)
        records[1:][is_void] = EMPTY_WORD
        return PageFile(
            file.path, "imw", file.zone, first_row=first_row, table=table, records=records
        )

    def _decode_coverage(self, file: DataFile) -> tuple[Ints, Codes] | None:
        """Decode a file's rectangle numbers and bitmaps from terrain.json.

        Returns None if the string is missing, damaged, of a later version, or for another file.
        """
        record = self.manifest.files.get(file.name) if self.manifest else None
        if not record or not record.coverage.startswith(_VERSION_PREFIX):
            return None
        if record.size_bytes != file.size_bytes:
            return None
        inflater = zlib.decompressobj()
        try:
            packed = base64.b64decode(record.coverage.removeprefix(_VERSION_PREFIX))
            data = inflater.decompress(packed, record.size_bytes + 1)
        except (ValueError, zlib.error):
            return None
        count, extra = divmod(len(data), _ENTRY_BYTES)
        steps = np.frombuffer(data, "<i4", count)
        rectangles = np.cumsum(steps, dtype=np.int64)
        rows = rectangles // PAGE_COLUMNS
        is_outside_file = (rows < file.page_rows.start) | (rows >= file.page_rows.stop)
        if extra or not inflater.eof or is_outside_file.any() or (steps[1:] <= 0).any():
            return None
        return rectangles, np.frombuffer(data, np.uint8)[4 * count :].reshape(-1, _BITMAP_BYTES)


def _bitmaps_of(pages: Pages) -> tuple[Ints, Codes]:
    """Return the rectangle numbers and bitmaps of the pages that have a height, in that order."""
    bitmaps = np.empty((len(pages), _BITMAP_BYTES), np.uint8)
    for start in range(0, len(pages), _PAGES_PER_BATCH):
        batch = slice(start, start + _PAGES_PER_BATCH)
        bitmaps[batch] = np.packbits(has_height(pages.words[batch])).reshape(-1, _BITMAP_BYTES)
    rectangles = pages.rows.astype(np.int64) * PAGE_COLUMNS + pages.columns
    order = np.argsort(rectangles)
    has_heights = bitmaps.view(np.uint64).max(axis=1) > 0
    order = order[has_heights[order]]
    return rectangles[order], bitmaps[order]
