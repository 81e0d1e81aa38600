"""The loops over every post or node that numpy cannot make quick, compiled by numba.

They place posts or nodes by the cubics of `geo.approximate`, add up the posts in each node's
square, and interpolate at nodes. Loading numba takes a quarter of a second, so only large jobs
import this module. Tests hold each loop equal to numpy's answer.

These arguments recur:

- `cubics` come from `fit_cubics`. `nodes` is a working array, as long as a row of posts.
- `bands` gives each row of posts its row of blocks, and `cuts` are the columns at which blocks
  begin and end. All the posts of a block are taken to have one area.
- `shape` is that of the window of nodes.

Indexes are made unsigned in the inner loops, or numba would test each for counting from the end.
"""

from typing import Any, TypeAlias

import numpy as np

from terrain_io.geo.approximate import ANCHOR_STEP
from terrain_io.raster.jit import compile_loop
from terrain_io.support.arrays import Floats

# These are the points along each row of anchors, as [axis, row, column]; a working array for the
# terms of the cubics down the columns; and the rows to skip in the first gap.
Cubics: TypeAlias = tuple[Floats, Floats, int]

_MAX_RUN_POSTS = 255  # A run's votes for each code are counted in one byte of a 64-bit word.
# These stand in for the index of a node's first post.
_NOT_OWNED, _NOT_DECODED = -1, -2


def fit_cubics(anchors: Floats, skips: tuple[int, int], columns: int) -> Cubics:
    """Prepare to place rows of points, each of which has this many `columns`.

    `anchors` are the exact places, as [axis, row, column], of every `ANCHOR_STEP`th point. A *gap*
    is the stretch between two anchors, and is crossed by the cubic through the four nearest.
    `skips` is the (row, column) of the first wanted point, counted from the start of its gap.
    """
    lines = np.empty((2, anchors.shape[1], columns))
    _along_rows(np.ascontiguousarray(anchors), skips[1], lines)
    return lines, np.empty((2, 3, columns)), skips[0]


@compile_loop
def _cubic(before: float, start: float, end: float, after: float) -> tuple[float, float, float]:
    """Return the terms in t³, t² and t of the cubic through four values, with t = 0 at `start`."""
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    return cube, square, end - start - square - cube


@compile_loop
def _along_rows(anchors: Any, skip: int, lines: Any) -> None:
    """Interpolate along each row of anchors, starting `skip` points into its first gap."""
    columns = lines.shape[2]
    for axis in range(2):
        for row in range(anchors.shape[1]):
            line = anchors[axis, row]
            for gap in range(anchors.shape[2] - 3):
                cube, square, slope = _cubic(line[gap], line[gap + 1], line[gap + 2], line[gap + 3])
                first = gap * ANCHOR_STEP - skip
                for column in range(max(first, 0), min(first + ANCHOR_STEP, columns)):
                    t = (column - first) / ANCHOR_STEP
                    lines[axis, row, column] = ((cube * t + square) * t + slope) * t + line[gap + 1]


@compile_loop
def _fit_down_columns(lines: Any, gap: int, terms: Any) -> None:
    """Fill `terms`, [axis, power, column], with the cubics across one gap between the lines."""
    for axis in range(2):
        a, b = lines[axis, gap], lines[axis, gap + 1]
        c, d = lines[axis, gap + 2], lines[axis, gap + 3]
        for i in range(a.size):
            terms[axis, 0, i], terms[axis, 1, i], terms[axis, 2, i] = _cubic(a[i], b[i], c[i], d[i])


@compile_loop
def _place_row(cubics: Cubics, row: int, shape: Any, nodes: Any) -> None:
    """Fill `nodes` with the flat index of each post's node in a row; -1 outside the window."""
    lines, terms, skip = cubics
    gap, t = (row + skip) // ANCHOR_STEP, (row + skip) % ANCHOR_STEP / ANCHOR_STEP
    if row == 0 or t == 0:
        _fit_down_columns(lines, gap, terms)
    x3, x2, x1, x0 = terms[0, 0], terms[0, 1], terms[0, 2], lines[0, gap + 1]
    y3, y2, y1, y0 = terms[1, 0], terms[1, 1], terms[1, 2], lines[1, gap + 1]
    height, width = float(shape[0]), float(shape[1])
    for i in range(nodes.size):
        x = np.floor(((x3[i] * t + x2[i]) * t + x1[i]) * t + x0[i])
        y = np.floor(((y3[i] * t + y2[i]) * t + y1[i]) * t + y0[i])
        is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        nodes[i] = np.int32(y * width + x if is_inside else -1.0)


@compile_loop
def add_heights(
    heights_m: Any,
    cubics: Cubics,
    nodes: Any,
    bands: Any,
    cuts: Any,
    areas: Any,
    shape: Any,
    totals: Any,
) -> None:
    """Add posts to their nodes' totals: the count, area, sum and highest, by runs along rows."""
    for row in range(len(heights_m)):
        _place_row(cubics, row, shape, nodes)
        values = heights_m[row]
        for block in range(cuts.size - 1):
            at, stop = np.uint64(cuts[block]), np.uint64(cuts[block + 1])
            area = areas[bands[row], block]
            while at < stop:
                node, count, sum_m, highest_m = nodes[at], 0, 0.0, np.float32(-np.inf)
                while at < stop and nodes[at] == node:
                    value = values[at]
                    if not np.isnan(value):
                        count, sum_m = count + 1, sum_m + value
                        highest_m = value if value > highest_m else highest_m
                    at += np.uint64(1)
                if node >= 0:
                    totals[node, 0] += count
                    totals[node, 1] += count * area
                    totals[node, 2] += sum_m
                    totals[node, 3] = max(totals[node, 3], highest_m)


@compile_loop
def add_votes(
    classes: Any,
    cubics: Cubics,
    nodes: Any,
    bands: Any,
    cuts: Any,
    weights: Any,
    shape: Any,
    ballots: Any,
    votes: Any,
) -> None:
    """Add posts to their nodes' votes, by code. `ballots` has a 1 in the byte of a class's code."""
    for row in range(len(classes)):
        _place_row(cubics, row, shape, nodes)
        values = classes[row]
        for block in range(cuts.size - 1):
            at, stop = np.uint64(cuts[block]), np.uint64(cuts[block + 1])
            weight = weights[bands[row], block]
            while at < stop:
                node, counts = nodes[at], np.uint64(0)
                end = min(stop, at + np.uint64(_MAX_RUN_POSTS))
                while at < end and nodes[at] == node:
                    counts += ballots[np.uint64(values[at])]
                    at += np.uint64(1)
                if node >= 0:
                    for code in range(1, 8):
                        count = counts >> np.uint64(8 * code) & np.uint64(255)
                        votes[node, code] += weight * np.int32(count)


@compile_loop
def place_nodes(cubics: Cubics, xy: Any) -> None:
    """Fill `xy`, which is [axis, row, column], with the places that `approximate` would give."""
    rows, columns = xy.shape[1:]
    lines, terms, skip = cubics
    for row in range(rows):
        gap, t = divmod(row + skip, ANCHOR_STEP)
        if row == 0 or t == 0:
            _fit_down_columns(lines, gap, terms)
        share = t / ANCHOR_STEP
        for axis in range(2):
            cube, square, slope = terms[axis, 0], terms[axis, 1], terms[axis, 2]
            start, line = lines[axis, gap + 1], xy[axis, row]
            for i in range(columns):
                line[i] = ((cube[i] * share + square[i]) * share + slope[i]) * share + start[i]


@compile_loop
def _among_posts(x: Any, y: Any, boxes: Any, placing: Any, firsts: Any, shares: Any) -> None:
    """Do `Grid.column_row`, `Grid.covers` and `first_posts` for a row of nodes, with no branch.

    `firsts` gets the flat index of each node's first post among the decoded ones. `shares` gets the
    fractions of the way from that post to the next column and to the next row.
    """
    first_x, columns_per_x, first_y, rows_per_y, middle, period, margin = placing
    box_top, box_bottom, box_left, box_right = boxes[0]
    own_top, own_bottom, own_left, own_right = boxes[1]
    last_row, last_column = boxes[2][1] - 1, boxes[2][3] - 1
    across, down = shares[0], shares[1]
    for i in range(x.size):
        dx = x[i] - first_x
        dx -= period * np.rint((dx - middle) / period)
        column, row = dx * columns_per_x, (y[i] - first_y) * rows_per_y
        left = np.floor(min(max(column, 0.0), last_column - 1))
        top = np.floor(min(max(row, 0.0), last_row - 1))
        east, south = np.float32(column - left), np.float32(row - top)
        is_covered = (column >= -margin) & (column < last_column + margin)
        is_covered &= (row >= -margin) & (row < last_row + margin)
        is_owned = (top >= own_top) & (top < own_bottom) & (left >= own_left) & (left < own_right)
        is_decoded = (top >= box_top) & (top < box_bottom - 1) & (south >= 0) & (south <= 1)
        is_decoded &= (left >= box_left) & (left < box_right - 1) & (east >= 0) & (east <= 1)
        first = (top - box_top) * (box_right - box_left) + (left - box_left)
        first = first if is_decoded else _NOT_DECODED
        firsts[i] = np.int32(first if is_covered & is_owned else _NOT_OWNED)
        across[i], down[i] = east, south


@compile_loop
def interpolate(
    flat_m: Any,
    boxes: Any,
    placing: Any,
    x: Any,
    y: Any,
    heights_m: Any,
    origins: Any,
    corner: Any,
    origin: int,
    firsts: Any,
    shares: Any,
) -> int:
    """Do `sampler.bilinear` to the last bit, for the nodes from `corner` on: see `paint_compiled`.

    `boxes` are three `PostBox`es: the posts that are decoded, those that are owned, and all.
    `flat_m` has the decoded posts. `firsts` and `shares` are working arrays for `_among_posts`.
    """
    rows, columns = x.shape
    one, width = np.uint64(1), np.uint64(boxes[0][3] - boxes[0][2])
    unfinished_count = 0
    for j in range(rows):
        _among_posts(x[j], y[j], boxes, placing, firsts, shares)
        row_m = heights_m[corner[0] + j, corner[1] :]
        row_origins = origins[corner[0] + j, corner[1] :]
        for i in range(columns):
            if firsts[i] == _NOT_OWNED or not np.isnan(row_m[i]):
                continue
            found_m = np.float32(np.nan)
            if firsts[i] != _NOT_DECODED:
                at, across, down = np.uint64(firsts[i]), shares[0, i], shares[1, i]
                first, third = flat_m[at], flat_m[at + width]
                upper = (flat_m[at + one] - first) * across
                lower = (flat_m[at + width + one] - third) * across + (third - first)
                found_m = (lower - upper) * down + upper + first
            row_m[i], row_origins[i] = found_m, origin
            unfinished_count += np.isnan(found_m)
    return unfinished_count
