"""Heights at nodes from a box of decoded posts: by numpy, or in large jobs by a compiled loop."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipelines.sources.base import NO_ORIGIN
from pipelines.sources.clip import Clip, overlaps
from pipelines.sources.tiles.squares import PostBox
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.raster.sampler import bilinear, first_posts, nearest, nearest_posts
from terrain_io.support.arrays import Floats, Ints

COMPILED_FROM_NODES = 2**24  # fewer are interpolated sooner than the compiled loops load


class HeldPosts(NamedTuple):
    """A box of a raster's posts, in memory."""

    grid: Grid
    box: PostBox
    heights_m: Floats

    def gather(self, rows: Ints, columns: Ints, span: int) -> list[Floats]:
        """Do `Raster.gather`, but give NaN where any of a point's posts is outside the box."""
        top, bottom, left, right = self.box
        is_held = PostBox(top, bottom - span + 1, left, right - span + 1).holds(rows, columns)
        row, column = rows[is_held] - top, columns[is_held] - left
        found_m = np.full((span * span, *rows.shape), np.nan, np.float32)
        for corner_m, (down, across) in zip(found_m, np.ndindex(span, span), strict=True):
            corner_m[is_held] = self.heights_m[row + down, column + across]
        return list(found_m)


def are_many_nodes(windows: Sequence[Window], clip: Clip) -> bool:
    """Tell whether the nodes that a clip leaves of some windows repay loading compiled loops."""
    inside = windows if clip.windows is None else overlaps(windows, clip.windows)
    return sum(math.prod(window.shape) for window in inside) >= COMPILED_FROM_NODES


def suits_compiled_loop(grid: Grid) -> bool:
    return not grid.is_rotated and min(grid.shape) >= 2


def paint_compiled(
    posts: HeldPosts, owned: PostBox, xy: Pair, heights_m: Floats, origins: Ints, origin: int
) -> int:
    """Interpolate in place at each node at `xy` that is NaN, and whose first post is in `owned`.

    Each such node gets `origin`. Returns how many of them stay NaN, for want of a post.
    """
    from pipelines.sources.tiles.kernels import interpolate

    grid = posts.grid
    a, _, first_x, _, e, first_y = grid.coefficients
    middle, period = a * (grid.columns - 1) / 2, frame_of(grid.crs).period or 0
    placing = np.array([first_x, 1 / a, first_y, 1 / e, middle, period, grid.margin_posts])
    boxes = np.array([posts.box, owned, PostBox.whole(grid)], np.int64)
    return int(interpolate(posts.heights_m, boxes, placing, *xy, heights_m, origins, origin))


def sample_own_nodes(
    posts: HeldPosts, xy: Pair, *, is_nearest: bool, compiled: bool
) -> tuple[Floats, Ints]:
    """Sample at the nodes whose first post is held; also list, flat, those of them left NaN."""
    grid, heights_m = posts.grid, np.full(xy[0].shape, np.nan, np.float32)
    if compiled and not is_nearest and suits_compiled_loop(grid):
        origins = np.full(heights_m.shape, NO_ORIGIN, np.int32)
        paint_compiled(posts, posts.box, xy, heights_m, origins, 0)
        is_own = origins == 0
    else:
        column, row = grid.column_row(*xy)
        first = (nearest_posts if is_nearest else first_posts)(grid, column, row)
        is_own = grid.covers(column, row) & posts.box.holds(*first)
        sample = nearest if is_nearest else bilinear
        heights_m[is_own] = sample(grid, posts.gather, column[is_own], row[is_own])
    return heights_m, np.flatnonzero(is_own & np.isnan(heights_m))
