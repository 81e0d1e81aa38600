"""Interpolating at nodes from decoded posts: by numpy, or in large jobs by a compiled loop."""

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

# A placer gives the (x, y) of a window's nodes in a raster's CRS.
Placer: TypeAlias = Callable[[Window], Pair]

COMPILED_FROM_NODES = 2**24  # numpy interpolates fewer nodes sooner than numba loads.
_NO_PERIOD = 1e100  # A projected x never wraps round the world, so it gets this vast period.


class DecodedPosts(NamedTuple):
    """A box of a raster's posts, in memory."""

    grid: Grid
    box: PostBox
    heights_m: Floats

    def gather(self, rows: Ints, columns: Ints, span: int) -> list[Floats]:
        """Do `Raster.gather`, but give NaN where any of a point's posts is outside the box."""
        top, bottom, left, right = self.box
        is_inside = PostBox(top, bottom - span + 1, left, right - span + 1).holds(rows, columns)
        row, column = rows[is_inside] - top, columns[is_inside] - left
        found_m = np.full((span * span, *rows.shape), np.nan, np.float32)
        for corner_m, (down, across) in zip(found_m, np.ndindex(span, span), strict=True):
            corner_m[is_inside] = self.heights_m[row + down, column + across]
        return list(found_m)


def are_many_nodes(windows: Sequence[Window], clip: Clip) -> bool:
    """Tell whether the nodes that a clip leaves of some windows repay loading compiled loops."""
    inside = windows if clip.windows is None else overlaps(windows, clip.windows)
    return sum(math.prod(window.shape) for window in inside) >= COMPILED_FROM_NODES


def suits_compiled_loop(grid: Grid) -> bool:
    return not grid.is_rotated and min(grid.shape) >= 2


def node_placer(target: Target, extent: Window, crs: str, *, compiled: bool) -> Placer:
    """Make a function that does `Target.positions` for parts of `extent`, calling PROJ once."""
    if compiled and (anchors := target.anchors(extent, crs)) is not None:
        return partial(_place_compiled, anchors, extent)
    x, y = target.positions(extent, crs)
    return lambda part: (x[part.slices_in(extent)], y[part.slices_in(extent)])


def _place_compiled(anchors: Floats, extent: Window, part: Window) -> Pair:
    from pipelines.sources.tiles.kernels import fit_cubics, place_nodes

    first_row = part.y0 // ANCHOR_STEP - extent.y0 // ANCHOR_STEP
    first_column = part.x0 // ANCHOR_STEP - extent.x0 // ANCHOR_STEP
    skips = part.y0 % ANCHOR_STEP, part.x0 % ANCHOR_STEP
    row_gaps = (skips[0] + part.shape[0] - 1) // ANCHOR_STEP + 1
    # The cubics across n gaps run through n + 3 anchors.
    own_anchors = anchors[:, first_row : first_row + row_gaps + 3, first_column:]
    xy = np.empty((2, *part.shape))
    place_nodes(fit_cubics(own_anchors, skips, part.shape[1]), xy)
    return xy[0], xy[1]


def paint_compiled(
    posts: DecodedPosts,
    owned: PostBox,
    xy: Pair,
    layers: tuple[Floats, Ints],
    corner: tuple[int, int],
    origin: int,
) -> int:
    """Interpolate bilinearly, in place, at each node that has no height yet.

    `layers` are the arrays of heights and of origins to fill. The nodes whose places are `xy` begin
    at the (row, column) `corner` of those arrays. A node is passed over unless the first of its
    four posts is in `owned`, and is otherwise credited to `origin`. Returns the number of credited
    nodes that still have no height, because one of their posts is a void or was not decoded.
    """
    from pipelines.sources.tiles.kernels import interpolate

    grid = posts.grid
    a, _, first_x, _, e, first_y = grid.coefficients
    middle = a * (grid.columns - 1) / 2
    period = frame_of(grid.crs).period or _NO_PERIOD
    placing = tuple(map(float, (first_x, 1 / a, first_y, 1 / e, middle, period, grid.margin_posts)))
    # numba passes plain tuples of floats by value, which the loop can keep in registers.
    boxes = tuple(tuple(map(float, box)) for box in (posts.box, owned, PostBox.whole(grid)))
    x, y = map(np.ascontiguousarray, xy)
    working = np.empty(x.shape[1], np.int32), np.empty((2, x.shape[1]), np.float32)
    flat_m = posts.heights_m.ravel()
    return int(interpolate(flat_m, boxes, placing, x, y, *layers, corner, origin, *working))


def sample_own_nodes(
    posts: DecodedPosts, xy: Pair, *, is_nearest: bool, compiled: bool
) -> tuple[Floats, Ints]:
    """Sample at the nodes whose first post is among `posts`, and leave the others NaN.

    Also returns the flat indexes of the nodes that belong here, but could not be given a height.
    """
    grid = posts.grid
    heights_m = np.full(xy[0].shape, np.nan, np.float32)
    if compiled and not is_nearest and suits_compiled_loop(grid):
        origins = np.full(heights_m.shape, NO_ORIGIN, np.int32)
        paint_compiled(posts, posts.box, xy, (heights_m, origins), corner=(0, 0), origin=0)
        is_own = origins == 0
    else:
        column, row = grid.column_row(*xy)
        first = (nearest_posts if is_nearest else first_posts)(grid, column, row)
        is_own = grid.covers(column, row) & posts.box.holds(*first)
        sample = nearest if is_nearest else bilinear
        heights_m[is_own] = sample(grid, posts.gather, column[is_own], row[is_own])
    return heights_m, np.flatnonzero(is_own & np.isnan(heights_m))
