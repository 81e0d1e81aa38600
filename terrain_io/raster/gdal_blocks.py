"""Reading a GDAL raster a bounded block at a time, however large it is."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import rasterio

from terrain_io.support.arrays import Ints

_MAX_POSTS, _MAX_POSTS_PER_BLOCK = 2**40, 2**29
_BLOCK_SIDE = 2048


def is_past_limit(dataset: rasterio.DatasetReader) -> bool:
    posts, posts_per_block = math.prod(dataset.shape), math.prod(dataset.block_shapes[0])
    return bool(posts > _MAX_POSTS or posts_per_block > _MAX_POSTS_PER_BLOCK)


def blocks_of(dataset: rasterio.DatasetReader) -> Iterator[tuple[slice, slice]]:
    """List the (rows, columns) of each block."""
    (height, width), (step_y, step_x) = dataset.shape, _block_shape(dataset)
    for top in range(0, height, step_y):
        for left in range(0, width, step_x):
            yield slice(top, min(top + step_y, height)), slice(left, min(left + step_x, width))


def window_of(rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    return (rows.start, rows.stop), (columns.start, columns.stop)


def gather_by_block(
    read: Callable[[slice, slice], Any],
    dataset: rasterio.DatasetReader,
    rows: Ints,
    columns: Ints,
    span: int,
) -> list[np.ndarray[Any, Any]]:
    """Do `Raster.gather` with a function that reads one block."""
    shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
    block_shape = _block_shape(dataset)
    blocks = (rows // block_shape[0]).astype(np.int64) << 32 | columns // block_shape[1]
    order = np.argsort(blocks, kind="stable")
    gathered = None
    for at in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if rows.size else ():
        row, column = rows[at], columns[at]
        top, left = int(row.min()), int(column.min())
        block = read(slice(top, int(row.max()) + span), slice(left, int(column.max()) + span))
        if gathered is None:
            gathered = np.empty((span * span, rows.size), block.dtype)
        starts = (row - top) * block.shape[1] + column - left
        for corner, (j, i) in enumerate(np.ndindex(span, span)):
            gathered[corner, at] = block.take(starts + j * block.shape[1] + i)
    if gathered is None:
        return [np.zeros(shape, np.uint8)] * span**2
    return [posts.reshape(shape) for posts in gathered]


def _block_shape(dataset: rasterio.DatasetReader) -> tuple[int, int]:
    """Choose how much to read at once: whole tiles or strips, as near square as may be."""
    own_rows, own_columns = dataset.block_shapes[0]
    columns = min(dataset.width, own_columns * max(1, _BLOCK_SIDE // own_columns))
    rows = max(1, _BLOCK_SIDE**2 // columns)
    return rows - rows % own_rows or rows, columns  # a vast strip is decoded in slices
