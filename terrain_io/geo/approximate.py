"""Approximating a smooth mapping, such as a projection, at every point of a grid.

The mapping is computed exactly at *anchors*, every 32nd row and column, and between them by cubic
Lagrange interpolation. The anchors are at fixed places and the arithmetic is element by element, so
a point's answer is the same, to the last bit, whichever block it was asked for in.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Floats

ExactMapping: TypeAlias = Callable[[Floats, Floats], Pair]

ANCHOR_STEP = 32
_FRACTIONS = np.arange(ANCHOR_STEP) / ANCHOR_STEP


def approximate(exact: ExactMapping, columns: range, rows: range, tolerance: float) -> Pair:
    """Approximate `exact(column, row)` as two [row, column] arrays; NaN where it has no answer.

    A patch between four anchors is computed exactly if its centre is off by more than `tolerance`.
    """
    anchor_columns, anchor_rows = _anchors(columns), _anchors(rows)
    centres = np.meshgrid(
        anchor_columns[1:-2] + ANCHOR_STEP / 2, anchor_rows[1:-2] + ANCHOR_STEP / 2
    )
    with np.errstate(invalid="ignore"):
        first, second = map(_refine, exact(*np.meshgrid(anchor_columns, anchor_rows)))
        middle = np.s_[ANCHOR_STEP // 2 :: ANCHOR_STEP, ANCHOR_STEP // 2 :: ANCHOR_STEP]
        true_first, true_second = exact(*centres)
        is_close = np.hypot(first[middle] - true_first, second[middle] - true_second) <= tolerance
    top, left = rows.start % ANCHOR_STEP, columns.start % ANCHOR_STEP
    wanted = np.s_[top : top + len(rows), left : left + len(columns)]
    first, second = first[wanted], second[wanted]
    if not is_close.all():
        row, column = np.nonzero((~is_close).repeat(ANCHOR_STEP, 0).repeat(ANCHOR_STEP, 1)[wanted])
        redone = exact(column + float(columns.start), row + float(rows.start))
        first[row, column], second[row, column] = np.where(np.isfinite(redone), redone, np.nan)
    return first, second


def smooth_anchors(
    exact: ExactMapping, columns: range, rows: range, tolerance: float
) -> Floats | None:
    """Compute the anchors as [axis, row, column], or None if cubics might miss `tolerance`."""
    with np.errstate(invalid="ignore"):
        anchors = np.array(exact(*np.meshgrid(_anchors(columns), _anchors(rows))))
        # The error is judged by fourth differences, which take five anchors.
        if min(anchors.shape[1:]) < 5:
            return None
        fourth_difference = sum(np.abs(np.diff(anchors, 4, axis)).max() for axis in (1, 2))
    # Midway between anchors a cubic is off by 3/128 of that, so 1/16 leaves a margin.
    return anchors if fourth_difference / 16 <= tolerance else None


def _anchors(points: range) -> Floats:
    """List the anchors round some points, with the one more at each end that a cubic needs."""
    first, last = points.start // ANCHOR_STEP - 1, (points.stop - 1) // ANCHOR_STEP + 2
    return np.arange(first, last + 1, dtype=float) * ANCHOR_STEP


def _refine(anchors: Floats) -> Floats:
    return _refine_rows(np.ascontiguousarray(_refine_rows(anchors.T).T))


def _refine_rows(anchors: Floats) -> Floats:
    """Fill each gap between anchors with 32 rows, on the cubic through the four round it."""
    before, start, end, after = anchors[:-3], anchors[1:-2], anchors[2:-1], anchors[3:]
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    slope = end - start - square - cube
    refined = np.empty((len(start), ANCHOR_STEP, anchors.shape[1]))
    t = _FRACTIONS[:, None]
    # Horner's rule is applied in place to each strip, so that it stays in the processor's cache.
    for gap, strip in enumerate(refined):
        np.multiply(cube[gap], t, out=strip)
        strip += square[gap]
        strip *= t
        strip += slope[gap]
        strip *= t
        strip += start[gap]
    return refined.reshape(-1, anchors.shape[1])
