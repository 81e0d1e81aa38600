"""The loops over every post or node that numpy cannot make quick, compiled by numba.

They place posts or nodes by the cubics of `geo.approximate`, add up each run of posts that share a
node, and interpolate at nodes. Loading them takes a quarter of a second, so only large jobs import
this module. Tests hold each equal to numpy's answer.
"""

from typing import Any

import numpy as np

from terrain_io.geo.approximate import ANCHOR_STEP
from terrain_io.raster.jit import compile_loop

_LONGEST_RUN = 255  # votes are counted in the bytes of one word
_NOT_OURS, _UNFINISHED = -1, -2  # in place of the index of a node's first post


@compile_loop
def _cubic(before: float, start: float, end: float, after: float) -> tuple[float, float, float]:
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    return cube, square, end - start - square - cube


@compile_loop
def _along_rows(anchors: Any, skip: int, columns: int) -> Any:
    """Fill in each row of anchors, from `skip` posts into its first gap."""
    lines = np.empty((2, anchors.shape[1], columns))
    for axis in range(2):
        for row in range(anchors.shape[1]):
            line = anchors[axis, row]
            for gap in range(anchors.shape[2] - 3):
                cube, square, slope = _cubic(line[gap], line[gap + 1], line[gap + 2], line[gap + 3])
                first = gap * ANCHOR_STEP - skip
                for column in range(max(first, 0), min(first + ANCHOR_STEP, columns)):
                    t = (column - first) / ANCHOR_STEP
                    lines[axis, row, column] = ((cube * t + square) * t + slope) * t + line[gap + 1]
    return lines


@compile_loop
def _fit_down_columns(lines: Any, gap: int, terms: Any) -> None:
    """Fill `terms`, [axis, power, column], with the cubics across one gap between the lines."""
    for axis in range(2):
        a, b, c, d = (
            lines[axis, gap],
            lines[axis, gap + 1],
            lines[axis, gap + 2],
            lines[axis, gap + 3],
        )
        for i in range(a.size):
            terms[axis, 0, i], terms[axis, 1, i], terms[axis, 2, i] = _cubic(a[i], b[i], c[i], d[i])


@compile_loop
def _place_row(lines: Any, terms: Any, at: int, is_first: bool, shape: Any, nodes: Any) -> None:
    """Number the node of each post in row `at` of the anchors' span; -1 outside the window."""
    gap, t = at // ANCHOR_STEP, at % ANCHOR_STEP / ANCHOR_STEP
    if is_first or t == 0:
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
    anchors: Any,
    skips: Any,
    bands: Any,
    cuts: Any,
    areas: Any,
    shape: Any,
    totals: Any,
) -> None:
    """Add to each node's [count, area, volume, highest]. `bands` and `cuts` index `areas`."""
    rows, columns = heights_m.shape
    lines, terms = _along_rows(anchors, skips[1], columns), np.empty((2, 3, columns))
    nodes = np.empty(columns, np.int32)
    for row in range(rows):
        _place_row(lines, terms, row + skips[0], row == 0, shape, nodes)
        values = heights_m[row]
        for block in range(cuts.size - 1):
            at, stop, area = (
                np.uint64(cuts[block]),
                np.uint64(cuts[block + 1]),
                areas[bands[row], block],
            )
            while at < stop:
                node, count, sum_m, highest_m = nodes[at], 0, 0.0, np.float32(-np.inf)
                while at < stop and nodes[at] == node:
                    value = values[at]
                    if value == value:  # not a void
                        count, sum_m = count + 1, sum_m + value
                        highest_m = value if value > highest_m else highest_m
                    at += np.uint64(1)
                if node >= 0:
                    totals[node, 0] += count
                    totals[node, 1] += count * area
                    totals[node, 2] += sum_m * area
                    totals[node, 3] = max(totals[node, 3], highest_m)


@compile_loop
def add_votes(
    classes: Any,
    anchors: Any,
    skips: Any,
    bands: Any,
    cuts: Any,
    weights: Any,
    shape: Any,
    ballots: Any,
    votes: Any,
) -> None:
    """Add to each node's votes by code. `ballots` gives each class a 1 in its code's byte."""
    rows, columns = classes.shape
    lines, terms = _along_rows(anchors, skips[1], columns), np.empty((2, 3, columns))
    nodes = np.empty(columns, np.int32)
    for row in range(rows):
        _place_row(lines, terms, row + skips[0], row == 0, shape, nodes)
        values = classes[row]
        for block in range(cuts.size - 1):
            at, stop, weight = (
                np.uint64(cuts[block]),
                np.uint64(cuts[block + 1]),
                weights[bands[row], block],
            )
            while at < stop:
                node, counts, end = nodes[at], np.uint64(0), min(stop, at + np.uint64(_LONGEST_RUN))
                while at < end and nodes[at] == node:
                    counts += ballots[np.uint64(values[at])]
                    at += np.uint64(1)
                if node >= 0:
                    for code in range(1, 8):
                        votes[node, code] += weight * np.int32(
                            counts >> np.uint64(8 * code) & np.uint64(255)
                        )


@compile_loop
def place_nodes(anchors: Any, skips: Any, xy: Any) -> None:
    """Fill [axis, y, x] as `approximate` would, from `skips` nodes into the first gaps."""
    rows, columns = xy.shape[1:]
    lines, terms = _along_rows(anchors, skips[1], columns), np.empty((2, 3, columns))
    for row in range(rows):
        gap, t = divmod(row + skips[0], ANCHOR_STEP)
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

    `firsts` gets each node's first post, flat among those held; `shares` how far past it it lies.
    """
    first_x, columns_per_x, first_y, rows_per_y, middle, period, margin = placing
    held_top, held_bottom, held_left, held_right = boxes[0]
    own_top, own_bottom, own_left, own_right = boxes[1]
    last_row, last_column = boxes[2, 1] - 1, boxes[2, 3] - 1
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
        is_held = (top >= held_top) & (top < held_bottom - 1) & (south >= 0) & (south <= 1)
        is_held &= (left >= held_left) & (left < held_right - 1) & (east >= 0) & (east <= 1)
        first = (top - held_top) * (held_right - held_left) + (left - held_left)
        first = first if is_held else _UNFINISHED
        firsts[i] = np.int32(first if is_covered & is_owned else _NOT_OURS)
        across[i], down[i] = east, south


@compile_loop
def interpolate(
    posts_m: Any,
    boxes: Any,
    placing: Any,
    x: Any,
    y: Any,
    heights_m: Any,
    origins: Any,
    corner: Any,
    origin: int,
) -> int:
    """Do `sampler.bilinear` to the last bit, for the nodes from `corner` on: see `paint_compiled`.

    `boxes` are the posts that are held, those that are owned, and all.
    """
    flat_m, rows, columns = posts_m.ravel(), x.shape[0], x.shape[1]
    # Unsigned, or each index would be tested for counting from the end.
    one, width = np.uint64(1), np.uint64(posts_m.shape[1])
    firsts, shares = np.empty(columns, np.int32), np.empty((2, columns), np.float32)
    left_over = 0
    for j in range(rows):
        _among_posts(x[j], y[j], boxes, placing, firsts, shares)
        row_m, row_origins = (
            heights_m[corner[0] + j, corner[1] :],
            origins[corner[0] + j, corner[1] :],
        )
        for i in range(columns):
            if firsts[i] == _NOT_OURS or not np.isnan(row_m[i]):
                continue
            found_m = np.float32(np.nan)
            if firsts[i] != _UNFINISHED:
                at, across, down = np.uint64(firsts[i]), shares[0, i], shares[1, i]
                first, third = flat_m[at], flat_m[at + width]
                upper = (flat_m[at + one] - first) * across
                lower = (flat_m[at + width + one] - third) * across + (third - first)
                found_m = (lower - upper) * down + upper + first
            row_m[i], row_origins[i] = found_m, origin
            left_over += np.isnan(found_m)
    return left_over
