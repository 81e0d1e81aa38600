"""A tile's height at points between its posts."""

from collections.abc import Sequence

import numpy as np

from pipelines.sources.tiles.tile import OpenTiles, Tile
from terrain_io.geo.bilinear import corner_weights
from terrain_io.geo.grid import Grid
from terrain_io.raster.posts import Raster
from terrain_io.support.arrays import Floats, Ints

_ALIGNED_POSTS = 0.01
_ROUNDING = 1e-6


def nearest_posts(grid: Grid, column: Floats, row: Floats) -> tuple[Ints, Ints]:
    """(rows, columns). A point midway takes the later post, as in GDAL."""
    return _index(row + (0.5 + 1e-9), grid.rows - 1), _index(
        column + (0.5 + 1e-9), grid.columns - 1
    )


def bilinear(raster: Raster, column: Floats, row: Floats) -> Floats:
    """From the four posts round each point; NaN unless the raster has all four."""
    grid = raster.grid
    if min(grid.rows, grid.columns) < 2:
        return np.full(column.shape, np.nan, np.float32)
    rows, columns = _index(row, grid.rows - 2), _index(column, grid.columns - 2)
    across, down = (column - columns).astype(np.float32), (row - rows).astype(np.float32)
    first, second, third, fourth = raster.gather(rows, columns, span=2)
    # In place, and as rises from the first post: those are small, so float32 loses nothing.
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


def bilinear_with_gaps(
    tile: Tile, layer: Sequence[Tile], rasters: OpenTiles, column: Floats, row: Floats
) -> Floats:
    """For points beside a void or the tile's edge, borrowing posts from the tiles of its layer.

    Posts that no tile has are left out. Voids are left out too, if the rest weigh at least half.
    """
    west, top = np.floor(column), np.floor(row)
    weights = corner_weights(column - west, row - top)
    columns, rows = west + np.array([[0], [1], [0], [1]]), top + np.array([[0], [0], [1], [1]])
    x, y = tile.grid.xy(columns, rows)
    posts_m = np.full(weights.shape, np.nan)
    exists = np.zeros(weights.shape, bool)
    is_own = np.zeros(column.shape, bool)
    for lender in [tile] if tile.grid.is_cell else [tile, *layer]:
        wanted = np.flatnonzero(np.isnan(posts_m))
        their_column, their_row = lender.grid.column_row(x.take(wanted), y.take(wanted))
        their_rows, their_columns = nearest_posts(lender.grid, their_column, their_row)
        is_post = np.hypot(their_column - their_columns, their_row - their_rows) < _ALIGNED_POSTS
        if is_post.any():
            lent_m = rasters[lender].gather(their_rows[is_post], their_columns[is_post])[0]
            posts_m.put(wanted[is_post], lent_m)
            exists.put(wanted[is_post], True)
        if lender is tile:
            is_own |= ~np.isnan(posts_m).all(axis=0)
    valid = np.where(np.isnan(posts_m), 0, weights)
    is_known = is_own & (valid.sum(axis=0) >= (weights * exists).sum(axis=0) / 2 - _ROUNDING)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, np.nansum(posts_m * valid, axis=0) / valid.sum(axis=0), np.nan)


def _index(position: Floats, last: int) -> Ints:
    """Rounded down into 0..last. Unlike clip, fmax and fmin also give NaN a safe index."""
    held = np.fmax(position, 0)
    return np.fmin(held, last, out=held).astype(np.intp)
