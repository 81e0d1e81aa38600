"""Heights at nodes from a box of decoded posts: by numpy, or in large jobs by a compiled loop."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pipelines.sources.base import NO_ORIGIN
from pipelines.sources.clip import Clip, overlaps
from pipelines.sources.tiles.squares import PostBox
from terrain_io.geo.approximate import ANCHOR_STEP
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.sampler import bilinear, first_posts, nearest, nearest_posts
from terrain_io.support.arrays import Floats, Ints

Placer: TypeAlias = Callable[[Window], Pair]

COMPILED_FROM_NODES = 2**24  # fewer are interpolated sooner than the compiled loops load
_NO_PERIOD = 1e100  # of x, so that none of a map's is ever brought round the world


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


def node_placer(target: Target, extent: Window, crs: str, *, compiled: bool) -> Placer:
    """Make what gives `Target.positions` of any part of `extent`, from one call of PROJ."""
    if compiled and (anchors := target.anchors(extent, crs)) is not None:
        return partial(_place_compiled, anchors, extent)
    x, y = target.positions(extent, crs)
    return lambda part: (x[part.slices_in(extent)], y[part.slices_in(extent)])


def _place_compiled(anchors: Floats, extent: Window, part: Window) -> Pair:
    from pipelines.sources.tiles.kernels import place_nodes

    rows, columns = (
        slice(start // ANCHOR_STEP - first // ANCHOR_STEP, None)
        for first, start in ((extent.y0, part.y0), (extent.x0, part.x0))
    )
    skips, xy = (part.y0 % ANCHOR_STEP, part.x0 % ANCHOR_STEP), np.empty((2, *part.shape))
    gaps = (skips[0] + part.shape[0] - 1) // ANCHOR_STEP + 1
    place_nodes(anchors[:, rows, columns][:, : gaps + 3].copy(), skips, xy)
    return xy[0], xy[1]


def paint_compiled(
    posts: HeldPosts,
    owned: PostBox,
    xy: Pair,
    layers: tuple[Floats, Ints],
    corner: tuple[int, int],
    origin: int,
) -> int:
    """Interpolate in place at each node that is NaN, and whose first post is in `owned`.

    `layers` are heights and origins, in which the nodes at `xy` begin at the (y, x) of `corner`.
    Each such node gets `origin`. Returns how many of them stay NaN, for want of a post.
    """
    from pipelines.sources.tiles.kernels import interpolate

    grid = posts.grid
    a, _, first_x, _, e, first_y = grid.coefficients
    middle, period = a * (grid.columns - 1) / 2, frame_of(grid.crs).period or _NO_PERIOD
    placing = first_x, 1 / a, first_y, 1 / e, middle, period, grid.margin_posts
    boxes = np.array([posts.box, owned, PostBox.whole(grid)], float)
    posts_m, x, y = map(np.ascontiguousarray, (posts.heights_m, *xy))
    return int(interpolate(posts_m, boxes, np.array(placing), x, y, *layers, corner, origin))


def sample_own_nodes(
    posts: HeldPosts, xy: Pair, *, is_nearest: bool, compiled: bool
) -> tuple[Floats, Ints]:
    """Sample at the nodes whose first post is held; also list, flat, those of them left NaN."""
    grid, heights_m = posts.grid, np.full(xy[0].shape, np.nan, np.float32)
    if compiled and not is_nearest and suits_compiled_loop(grid):
        origins = np.full(heights_m.shape, NO_ORIGIN, np.int32)
        paint_compiled(posts, posts.box, xy, (heights_m, origins), (0, 0), 0)
        is_own = origins == 0
    else:
        column, row = grid.column_row(*xy)
        first = (nearest_posts if is_nearest else first_posts)(grid, column, row)
        is_own = grid.covers(column, row) & posts.box.holds(*first)
        sample = nearest if is_nearest else bilinear
        heights_m[is_own] = sample(grid, posts.gather, column[is_own], row[is_own])
    return heights_m, np.flatnonzero(is_own & np.isnan(heights_m))
