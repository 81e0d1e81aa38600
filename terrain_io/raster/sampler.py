"""Sampling a raster at points between its posts.

A lookup and a build treat a void differently on purpose. A lookup (`look_up`) calls a point beside
a void unknown. A build (`bilinear_with_gaps`) leaves the void out of the weights, so that a small
hole does not grow on the 500 m lattice.

`column` and `row` are fractional positions, which are whole numbers at the posts.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from terrain_io.geo.bilinear import (
    Samples,
    blend_heights,
    corner_weights,
    interpolate_skipping_voids,
    vote_codes,
)
from terrain_io.geo.grid import Grid
from terrain_io.raster.posts import Raster
from terrain_io.support.arrays import Floats, Ints

Gather: TypeAlias = Callable[[Ints, Ints, int], list[Floats]]  # `Raster.gather` is one.

# Two rasters share a post if its positions differ by less than this fraction of the spacing.
_SAME_POST_TOLERANCE = 0.01
_POINTS_PER_BATCH = 2**18  # This bounds the size of the working arrays.
_OVER_HALF = 0.5 + 1e-9  # The excess keeps rounding errors from deciding a tie.


def look_up(raster: Raster, x: Floats, y: Floats) -> Samples:
    """Look up points given in the raster's CRS. They are unknown outside it or beside a void."""
    found = Samples(np.full(x.shape, np.nan), np.zeros(x.shape, np.uint8))
    with np.errstate(invalid="ignore"):
        column, row = raster.grid.column_row(x.ravel(), y.ravel())
    inside = np.flatnonzero(raster.grid.covers(column, row))
    for start in range(0, inside.size, _POINTS_PER_BATCH):
        batch = inside[start : start + _POINTS_PER_BATCH]
        heights_m, codes = _look_up_inside(raster, column[batch], row[batch])
        found.elevation_m.put(batch, heights_m)
        found.surface.put(batch, codes)
    return found


def _look_up_inside(raster: Raster, column: Floats, row: Floats) -> Samples:
    """Interpolate at points on the raster. The outer half of an edge pixel is taken as flat."""
    last_column, last_row = raster.grid.columns - 1, raster.grid.rows - 1
    column, row = np.clip(column, 0, last_column), np.clip(row, 0, last_row)
    top, left = first_posts(raster.grid, column, row)
    weights = corner_weights(column - left, row - top)
    if min(last_column, last_row) > 0 and not raster.has_codes:
        corners_m = np.stack(raster.gather(top, left, span=2))
        return Samples(blend_heights(corners_m, weights), np.zeros(row.shape, np.uint8))
    rows = np.minimum(np.stack([top, top, top + 1, top + 1]), last_row)
    columns = np.minimum(np.stack([left, left + 1] * 2), last_column)
    heights_m = blend_heights(raster.gather(rows, columns)[0], weights)
    return Samples(heights_m, vote_codes(raster.codes_at(rows, columns), weights))


def bilinear_with_gaps(
    rasters: Sequence[tuple[Grid, Callable[[], Raster]]], column: Floats, row: Floats
) -> Floats:
    """Interpolate the first raster beside a void or its edge, borrowing posts from the others.

    Each of `rasters` is a grid and a function that opens its raster. Posts that none of them has
    are left out of the weights. A point with no valid post in the first raster is NaN.
    """
    west, top = np.floor(column), np.floor(row)
    weights = corner_weights(column - west, row - top)
    columns, rows = west + np.array([[0], [1], [0], [1]]), top + np.array([[0], [0], [1], [1]])
    x, y = rasters[0][0].xy(columns, rows)
    posts_m = np.full(weights.shape, np.nan)
    exists = np.zeros(weights.shape, bool)
    for number, (grid, open_raster) in enumerate(rasters):
        wanted = np.flatnonzero(np.isnan(posts_m))
        their_column, their_row = grid.column_row(x.take(wanted), y.take(wanted))
        their_rows, their_columns = nearest_posts(grid, their_column, their_row)
        is_post = (
            np.hypot(their_column - their_columns, their_row - their_rows) < _SAME_POST_TOLERANCE
        )
        if is_post.any():
            borrowed_m = open_raster().gather(their_rows[is_post], their_columns[is_post])[0]
            posts_m.put(wanted[is_post], borrowed_m)
            exists.put(wanted[is_post], True)
        if number == 0:
            has_own_post = ~np.isnan(posts_m).all(axis=0)
    return np.where(has_own_post, interpolate_skipping_voids(posts_m, weights, exists), np.nan)


def nearest_posts(grid: Grid, column: Floats, row: Floats) -> tuple[Ints, Ints]:
    """Find the nearest (rows, columns). A point midway takes the later post, as in GDAL."""
    rows = _clamped_index(row + _OVER_HALF, grid.rows - 1)
    return rows, _clamped_index(column + _OVER_HALF, grid.columns - 1)


def first_posts(grid: Grid, column: Floats, row: Floats) -> tuple[Ints, Ints]:
    """Find the first row and column of the four posts that surround each point."""
    rows = _clamped_index(row, max(grid.rows - 2, 0))
    return rows, _clamped_index(column, max(grid.columns - 2, 0))


def nearest(grid: Grid, gather: Gather, column: Floats, row: Floats) -> Floats:
    """Take the height of the post nearest to each point."""
    return gather(*nearest_posts(grid, column, row), 1)[0]


def bilinear(grid: Grid, gather: Gather, column: Floats, row: Floats) -> Floats:
    """Interpolate quickly, in float32. A point that lacks any of its four posts is NaN."""
    if min(grid.rows, grid.columns) < 2:
        return np.full(column.shape, np.nan, np.float32)
    rows, columns = first_posts(grid, column, row)
    across, down = (column - columns).astype(np.float32), (row - rows).astype(np.float32)
    first, second, third, fourth = gather(rows, columns, 2)
    # This is bilinear interpolation, done in place for speed. It works on differences from the
    # first post, which are small enough for float32 to keep their precision.
    second -= first
    second *= across
    fourth -= third
    fourth *= across
    third -= first
    fourth += third
    fourth -= second
    fourth *= down
    fourth += second
    fourth += first
    fourth[(across < 0) | (across > 1) | (down < 0) | (down > 1)] = np.nan
    return fourth


def _clamped_index(position: Floats, last: int) -> Ints:
    """Round down, and clamp to 0..last. Unlike clip, fmax and fmin also give NaN a safe index."""
    clamped = np.fmax(position, 0)
    return np.fmin(clamped, last, out=clamped).astype(np.intp)
