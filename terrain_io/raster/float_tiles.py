"""A fast reader for the tiles of GeoTIFFs like Copernicus DEM's: float32, deflate, predictor 3.

libtiff spends as long undoing the predictor as inflating. This does it in a compiled loop, straight
into the result. GDAL still opens the file, finds the tiles, and reads whatever this cannot.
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


def read_float_tiles(
    path: Path, dataset: DatasetReader, rows: slice, columns: slice
) -> Floats | None:
    """Read a block of posts, or return None to leave it to GDAL, as for an absent or bad tile."""
    if _has_predictor_in_sidecar(path):
        return None
    tile_rows, tile_columns = dataset.block_shapes[0]
    values = np.empty((rows.stop - rows.start, columns.stop - columns.start), np.float32)
    tops = range(rows.start - rows.start % tile_rows, rows.stop, tile_rows)
    lefts = range(columns.start - columns.start % tile_columns, columns.stop, tile_columns)
    words, planes = values.view(np.uint32), np.empty((_BYTES_PER_POST, tile_columns), np.uint8)
    for top, left in product(tops, lefts):
        tile = _inflate_tile(path, dataset, top // tile_rows, left // tile_columns)
        if tile is None:
            return None
        tile = tile[max(rows.start - top, 0) : rows.stop - top]
        _undo_predictor(tile, planes, words, max(top - rows.start, 0), left - columns.start)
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
def _undo_predictor(tile: Any, planes: Any, words: Any, top: int, left: int) -> None:
    """Decode a tile's rows into `words`, where its corner is at (top, left). `left` may be < 0.

    TIFF's floating-point predictor stores a row as four planes of bytes, the most significant
    first, and each byte as its difference from the one before. `planes` is a working array.
    """
    width = tile.shape[2]
    first, stop = max(-left, 0), min(width, words.shape[1] - left)
    high, upper = planes[0, first:stop], planes[1, first:stop]
    lower, low = planes[2, first:stop], planes[3, first:stop]
    for row in range(tile.shape[0]):
        total = np.uint64(0)
        for plane in range(_BYTES_PER_POST):
            differences, sums = tile[row, plane], planes[plane]
            for i in range(width):
                total += differences[i]
                sums[i] = total
        line = words[top + row, left + first : left + stop]
        for i in range(line.size):
            line[i] = high[i] << 24 | upper[i] << 16 | lower[i] << 8 | low[i]
