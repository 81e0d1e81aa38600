"""Totalling the posts that lie in each node's square: their heights, or their votes for a code."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.approximate import ANCHOR_STEP, ExactMapping, approximate, smooth_anchors
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.targets import Target
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Codes, Floats, Ints

# Areas are in square metres on the 500 m lattice, and to the same scale on any other target.
SQUARE_AREA = SPACING_M**2
VOTES_PER_AREA = 64  # Whole votes add up exactly, so a tie is a tie in every window.
COUNT, AREA, SUM, HIGHEST = range(4)  # These are the columns of a table of totals.
_BLOCK_POSTS = 512  # The posts of a block with this side are all taken to have one area.
# Areas are rounded in steps of 4%, so that neighbouring blocks mostly give their posts one weight.
_AREAS_PER_DOUBLING = 16
_HALF_NODE = 0.5 + 1e-7  # The excess sends every post on the line between two squares one way.


class PostBox(NamedTuple):
    """A block of a raster's posts. The bottom row and the right column are not in it."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, grid: Grid) -> "PostBox":
        return cls(0, grid.rows, 0, grid.columns)

    @classmethod
    def covering(cls, grid: Grid, window: Window, target: Target, margin: int = 0) -> "PostBox":
        """Find the posts in the squares of a window's nodes, and `margin` more on each side."""
        wider = window.padded(1)
        x, y = (
            np.arange(wider.x0, wider.x1, dtype=float),
            np.arange(wider.y0, wider.y1, dtype=float),
        )
        rim = np.hstack(
            [
                np.reshape(np.meshgrid(x, y[[0, -1]]), (2, -1)),
                np.reshape(np.meshgrid(x[[0, -1]], y), (2, -1)),
            ]
        )
        return cls.under(grid, target.to_crs(window.zone, rim[0], rim[1], grid.crs), margin)

    @classmethod
    def under(cls, grid: Grid, xy: Pair, margin: int = 0) -> "PostBox":
        """Find the posts round some points; all the posts, if any point is not finite."""
        with np.errstate(invalid="ignore"):
            column, row = grid.column_row(*xy)
        if not np.isfinite(column + row).all():
            return cls.whole(grid)
        top, left = (math.floor(at.min()) - margin for at in (row, column))
        bottom, right = (math.ceil(at.max()) + 1 + margin for at in (row, column))
        return cls(top, bottom, left, right).within(cls.whole(grid))

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def size(self) -> int:
        return max(self.bottom - self.top, 0) * max(self.right - self.left, 0)

    def holds(self, rows: Ints, columns: Ints) -> Bools:
        is_in_rows = (rows >= self.top) & (rows < self.bottom)
        return np.asarray(is_in_rows & (columns >= self.left) & (columns < self.right))

    def within(self, other: "PostBox") -> "PostBox":
        top, left = max(self.top, other.top), max(self.left, other.left)
        return PostBox(top, min(self.bottom, other.bottom), left, min(self.right, other.right))

    def union(self, other: "PostBox") -> "PostBox":
        top, left = min(self.top, other.top), min(self.left, other.left)
        return PostBox(top, max(self.bottom, other.bottom), left, max(self.right, other.right))

    def padded(self, posts: int) -> "PostBox":
        return PostBox(self.top - posts, self.bottom + posts, self.left - posts, self.right + posts)

    def slices_in(self, outer: "PostBox") -> tuple[slice, slice]:
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)


class PostBlock(NamedTuple):
    """A block of posts of one area, and where they fall among the nodes."""

    box: PostBox
    x: Floats  # Each post's place is a node number with a fraction.
    y: Floats
    nodes: Ints  # The flat index in the window of each post's nearest node.
    is_inside: Bools  # Whether the post's nearest node is in the window at all.
    post_area: float


def post_blocks(grid: Grid, box: PostBox, window: Window, target: Target) -> Iterator[PostBlock]:
    """Place the posts of a box, in blocks cut at fixed posts so that sums keep one order."""
    if not box.size:
        return
    place = _placer(grid, target, window.zone)
    areas = _post_areas(grid, box, target, window.zone)
    for j, (top, bottom) in enumerate(pairwise(_cuts(box.top, box.bottom))):
        for i, (left, right) in enumerate(pairwise(_cuts(box.left, box.right))):
            spans = range(left, right), range(top, bottom)
            place_x, place_y = approximate(place, *spans, target.tolerance_nodes(grid.crs))
            x = np.floor(place_x + _HALF_NODE) - window.x0
            y = np.floor(place_y + _HALF_NODE) - window.y0
            is_inside = (x >= 0) & (x < window.shape[1]) & (y >= 0) & (y < window.shape[0])
            if is_inside.any():
                nodes = np.where(is_inside, y * window.shape[1] + x, 0).astype(np.intp)
                yield PostBlock(
                    box=PostBox(top, bottom, left, right),
                    x=place_x,
                    y=place_y,
                    nodes=nodes,
                    is_inside=is_inside,
                    post_area=float(areas[j, i]),
                )


def no_totals(window: Window) -> Floats:
    """Make an empty table of totals, with a row for each node."""
    totals = np.zeros((math.prod(window.shape), 4))
    totals[:, HIGHEST] = -np.inf
    return totals


def add_block(totals: Floats, block: PostBlock, heights_m: Floats, is_counted: Bools) -> None:
    """Add the counted posts of a block to their nodes' totals."""
    nodes, heights_m = block.nodes[is_counted], heights_m[is_counted]
    if nodes.size:
        first = nodes.min()
        counts, sums_m = np.bincount(nodes - first), np.bincount(nodes - first, heights_m)
        highest_m = np.full(counts.size, -np.inf, np.float32)
        np.maximum.at(highest_m, nodes - first, heights_m)
        own = totals[first : first + counts.size]
        own[:, COUNT] += counts
        own[:, AREA] += counts * block.post_area
        own[:, SUM] += sums_m
        np.maximum(own[:, HIGHEST], highest_m, out=own[:, HIGHEST])


def total_heights(
    grid: Grid, box: PostBox, heights_m: Floats, window: Window, target: Target, *, compiled: bool
) -> Floats:
    """Total the heights of a box of posts for each node of a window."""
    totals = no_totals(window)
    if compiled and (placing := _placing(grid, box, window, target)):
        from pipelines.sources.tiles.kernels import add_heights

        areas = _post_areas(grid, box, target, window.zone)
        add_heights(np.ascontiguousarray(heights_m), *placing, areas, window.shape, totals)
        return totals
    for block in post_blocks(grid, box, window, target):
        own_m = heights_m[block.box.slices_in(box)]
        add_block(totals, block, own_m, block.is_inside & ~np.isnan(own_m))
    return totals


def total_votes(
    grid: Grid,
    box: PostBox,
    classes: Ints,
    codes: Codes,
    window: Window,
    target: Target,
    *,
    compiled: bool,
) -> Ints:
    """Total the area of each code, by [node, code]. `codes` gives each class's; 0 has no vote."""
    votes = np.zeros((math.prod(window.shape), len(Surface)), np.int32)
    if compiled and (placing := _placing(grid, box, window, target)):
        from pipelines.sources.tiles.kernels import add_votes

        weights = _votes_per_post(_post_areas(grid, box, target, window.zone))
        ballots = np.uint64(1) << 8 * codes.astype(np.uint64)
        add_votes(np.ascontiguousarray(classes), *placing, weights, window.shape, ballots, votes)
        return votes
    for block in post_blocks(grid, box, window, target):
        own = codes.take(classes[block.box.slices_in(box)])
        is_counted = block.is_inside & (own > 0)
        if (nodes := block.nodes[is_counted]).size:
            first, stop = nodes.min(), nodes.max() + 1
            slots = (nodes - first) * len(Surface) + own[is_counted]
            counts = np.bincount(slots, minlength=(stop - first) * len(Surface))
            votes[first:stop] += _votes_per_post(block.post_area) * counts.reshape(-1, len(Surface))
    return votes


def _placer(grid: Grid, target: Target, zone: int) -> ExactMapping:
    return lambda column, row: target.from_crs(zone, *grid.xy(column, row), grid.crs)


def _placing(grid: Grid, box: PostBox, window: Window, target: Target) -> tuple[object, ...] | None:
    """Prepare the kernels' cubics, nodes, bands and cuts; None if cubics are not close enough."""
    from pipelines.sources.tiles.kernels import fit_cubics

    spans = range(box.left, box.right), range(box.top, box.bottom)
    anchors = smooth_anchors(
        _placer(grid, target, window.zone), *spans, target.tolerance_nodes(grid.crs)
    )
    if anchors is None:
        return None
    anchors = anchors - np.array([window.x0, window.y0])[:, None, None] + _HALF_NODE
    bands = np.arange(box.top, box.bottom) // _BLOCK_POSTS - box.top // _BLOCK_POSTS
    skips = box.top % ANCHOR_STEP, box.left % ANCHOR_STEP
    columns, cuts = box.right - box.left, np.array(_cuts(box.left, box.right)) - box.left
    return fit_cubics(anchors, skips, columns), np.empty(columns, np.int32), bands, cuts


def _post_areas(grid: Grid, box: PostBox, target: Target, zone: int) -> Floats:
    """Measure the area of a post at each block's corner, indexed [row, column] of blocks."""
    top, left = (
        np.array(_cuts(*ends)[:-1]) // _BLOCK_POSTS * _BLOCK_POSTS for ends in (box[:2], box[2:])
    )
    column, row = np.meshgrid(left.astype(float), top.astype(float))
    east, north = _placer(grid, target, zone)(
        np.stack([column, column + 1, column]), np.stack([row, row, row + 1])
    )
    with np.errstate(invalid="ignore"):
        areas = SQUARE_AREA * np.abs(
            (east[1] - east[0]) * (north[2] - north[0])
            - (east[2] - east[0]) * (north[1] - north[0])
        )
    areas = np.where((areas > 0) & (areas < np.inf), areas, 1)
    ranks = np.round(np.log2(areas) * _AREAS_PER_DOUBLING) / _AREAS_PER_DOUBLING
    return np.reshape([2**rank for rank in ranks.ravel().tolist()], ranks.shape)


def _votes_per_post(areas: ArrayLike) -> Ints:
    return np.asarray(np.maximum(1, np.round(np.multiply(areas, VOTES_PER_AREA))), np.int32)


def _cuts(start: int, stop: int) -> list[int]:
    """List the ends of a range of posts, with the boundaries of blocks between them."""
    return [start, *range(start - start % _BLOCK_POSTS + _BLOCK_POSTS, stop, _BLOCK_POSTS), stop]
