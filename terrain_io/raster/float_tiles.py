"""A fast reader for the tiles of GeoTIFFs like Copernicus DEM's: float32, deflate, predictor 3.

TIFF's floating-point predictor stores a row as four planes of bytes, the most significant first,
and each byte as its difference from the one before. libtiff spends as long undoing that as
inflating, so compiled loops do it here. GDAL still opens the file, finds the tiles, and reads
whatever this cannot.
"""

from itertools import product
from pathlib import Path
from typing import Any

import deflate
import numpy as np
from rasterio.io import DatasetReader

from terrain_io.raster.jit import compile_loop
from terrain_io.support.arrays import Floats

_BYTES_PER_POST = 4
# A 64-bit word is taken as four lanes of 16 bits. These mark the low byte, and bit, of each lane.
_LOW_BYTES, _LOW_BITS = np.uint64(0x00FF_00FF_00FF_00FF), np.uint64(0x0001_0001_0001_0001)


def read_float_tiles(
    path: Path, dataset: DatasetReader, rows: slice, columns: slice
) -> Floats | None:
    """Read a block of posts, or return None to leave it to GDAL, as for an absent or bad tile."""
    tile_rows, tile_columns = dataset.block_shapes[0]
    # An odd width breaks the TIFF standard, and its rows are not whole 64-bit words.
    if tile_columns % 2 or _has_predictor_in_sidecar(path):
        return None
    values = np.empty((rows.stop - rows.start, columns.stop - columns.start), np.float32)
    tops = range(rows.start - rows.start % tile_rows, rows.stop, tile_rows)
    lefts = range(columns.start - columns.start % tile_columns, columns.stop, tile_columns)
    words = values.view(np.uint32)
    for top, left in product(tops, lefts):
        tile = _inflate_tile(path, dataset, top // tile_rows, left // tile_columns)
        if tile is None:
            return None
        tile = tile[max(rows.start - top, 0) : rows.stop - top]
        _accumulate_bytes(tile.reshape(-1, _BYTES_PER_POST * tile_columns).view(np.uint64))
        _join_planes(tile, words, max(top - rows.start, 0), left - columns.start)
    return values


def _has_predictor_in_sidecar(path: Path) -> bool:
    """Tell whether an .aux.xml file names a predictor.

    GDAL then reports that one, which may be left from an earlier file, but decodes by the TIFF's.
    """
    try:
        return b"PREDICTOR" in Path(f"{path}.aux.xml").read_bytes().upper()
    except OSError:
        return False


def _inflate_tile(path: Path, dataset: DatasetReader, row: int, column: int) -> Any:
    """Inflate one tile to bytes, indexed by [row, plane, column]; None if it cannot be."""
    offset, size = (
        dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=1)
        for item in ("OFFSET", "SIZE")
    )
    tile_rows, tile_columns = dataset.block_shapes[0]
    inflated_size = tile_rows * tile_columns * _BYTES_PER_POST
    if not (offset and size) or int(offset) + int(size) > path.stat().st_size:
        return None
    compressed = np.fromfile(path, np.uint8, int(size), offset=int(offset))
    try:
        inflated = deflate.zlib_decompress(compressed.data, inflated_size)
    except deflate.DeflateError:
        return None
    if len(inflated) != inflated_size:
        return None
    return np.frombuffer(inflated, np.uint8).reshape(tile_rows, _BYTES_PER_POST, tile_columns)


@compile_loop
def _accumulate_bytes(rows: Any) -> None:
    """Replace each byte by the running sum of its row, modulo 256, working on 8 bytes at a time.

    Multiplying by `_LOW_BITS` adds to each lane all the lanes below it.
    """
    for row in rows:
        before = np.uint64(0)
        for i in range(row.size):
            even, odd = row[i] & _LOW_BYTES, row[i] >> 8 & _LOW_BYTES
            sums = (even + odd + (before & np.uint64(255))) * _LOW_BITS
            row[i] = (sums - odd) & _LOW_BYTES | (sums & _LOW_BYTES) << 8
            before += (even + odd) * _LOW_BITS >> 48


@compile_loop
def _join_planes(tile: Any, words: Any, top: int, left: int) -> None:
    """Join a tile's bytes into `words`, where its corner is at (top, left). `left` may be < 0."""
    first, stop = max(-left, 0), min(tile.shape[2], words.shape[1] - left)
    for row in range(tile.shape[0]):
        high, upper = tile[row, 0, first:stop], tile[row, 1, first:stop]
        lower, low = tile[row, 2, first:stop], tile[row, 3, first:stop]
        line = words[top + row, left + first : left + stop]
        for i in range(line.size):
            line[i] = high[i] << 24 | upper[i] << 16 | lower[i] << 8 | low[i]
