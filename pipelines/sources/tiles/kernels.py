"""The loops over every post or node that numpy cannot make quick, compiled by numba.

Two place posts by the cubics of `geo.approximate`, a row at a time, and add up each run of posts
that share a node. The third interpolates at nodes. Loading them takes half a second, so only large
jobs import this module, and tests hold each equal to numpy's answer.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from terrain_io.geo.approximate import ANCHOR_STEP

_LONGEST_RUN = 255  # votes are counted in the bytes of one word
# Stated, or each mixture of views and whole arrays would be compiled anew.
_ANY_STRIDES = "i8(f4[:, :], i8[:, ::1], f8[::1], f8[:, :], f8[:, :], f4[:, :], i4[:, :], i8)"


def _compiled(function: Callable[..., Any], signature: str | None = None) -> Any:
    try:
        return numba.njit(signature, cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # there is nowhere to keep the compiled code
        return numba.njit(signature, nogil=True, error_model="numpy")(function)


@_compiled
def _cubic(before: float, start: float, end: float, after: float) -> tuple[float, float, float]:
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    return cube, square, end - start - square - cube


@_compiled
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


@_compiled
def _place_row(lines: Any, terms: Any, at: int, is_first: bool, shape: Any, nodes: Any) -> None:
    """Number the node of each post in row `at` of the anchors' span; -1 outside the window."""
    gap, t = at // ANCHOR_STEP, at % ANCHOR_STEP / ANCHOR_STEP
    if is_first or t == 0:
        for axis in range(2):
            a, b, c, d = (
                lines[axis, gap],
                lines[axis, gap + 1],
                lines[axis, gap + 2],
                lines[axis, gap + 3],
            )
            for i in range(nodes.size):
                terms[axis, 0, i], terms[axis, 1, i], terms[axis, 2, i] = _cubic(
                    a[i], b[i], c[i], d[i]
                )
    x3, x2, x1, x0 = terms[0, 0], terms[0, 1], terms[0, 2], lines[0, gap + 1]
    y3, y2, y1, y0 = terms[1, 0], terms[1, 1], terms[1, 2], lines[1, gap + 1]
    height, width = float(shape[0]), float(shape[1])
    for i in range(nodes.size):
        x = np.floor(((x3[i] * t + x2[i]) * t + x1[i]) * t + x0[i])
        y = np.floor(((y3[i] * t + y2[i]) * t + y1[i]) * t + y0[i])
        is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        nodes[i] = np.int32(y * width + x if is_inside else -1.0)


@_compiled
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


@_compiled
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


@partial(_compiled, signature=_ANY_STRIDES)
def interpolate(
    posts_m: Any,
    boxes: Any,
    placing: Any,
    x: Any,
    y: Any,
    heights_m: Any,
    origins: Any,
    origin: int,
) -> int:
    """Do `Grid.column_row`, `Grid.covers` and `sampler.bilinear` in one pass, to the last bit.

    `boxes` are the posts that are held, those that are owned, and all: see `paint_compiled`.
    """
    first_x, columns_per_x, first_y, rows_per_y, middle, period, margin = placing
    held_top, held_bottom, held_left, held_right = boxes[0]
    own_top, own_bottom, own_left, own_right = boxes[1]
    last_row, last_column = boxes[2, 1] - 1, boxes[2, 3] - 1
    left_over = 0
    for j in range(x.shape[0]):
        for i in range(x.shape[1]):
            dx = x[j, i] - first_x
            if period and abs(dx - middle) > period / 4:
                dx -= period * np.rint((dx - middle) / period)
            column, row = dx * columns_per_x, (y[j, i] - first_y) * rows_per_y
            if not (
                -margin <= column < last_column + margin and -margin <= row < last_row + margin
            ):
                continue
            top, left = min(int(row), last_row - 1), min(int(column), last_column - 1)
            is_owned = own_top <= top < own_bottom and own_left <= left < own_right
            if not (is_owned and np.isnan(heights_m[j, i])):
                continue
            across, down = np.float32(column - left), np.float32(row - top)
            is_held = held_top <= top < held_bottom - 1 and held_left <= left < held_right - 1
            found_m = np.float32(np.nan)
            if is_held and 0 <= across <= 1 and 0 <= down <= 1:
                # Unsigned, or each index would be tested for counting from the end.
                v, u, one = np.uint64(top - held_top), np.uint64(left - held_left), np.uint64(1)
                first, third = posts_m[v, u], posts_m[v + one, u]
                upper = (posts_m[v, u + one] - first) * across
                lower = (posts_m[v + one, u + one] - third) * across + (third - first)
                found_m = (lower - upper) * down + upper + first
            heights_m[j, i], origins[j, i] = found_m, origin
            left_over += np.isnan(found_m)
    return left_over
