"""A smooth mapping at every point of a grid, from exact answers at one point in 500.

Cubics join anchors that lie at fixed multiples of 32, and every step is element by element. A
point's answer is therefore the same, to the last bit, whichever block it was asked for in.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Floats

ExactMapping: TypeAlias = Callable[[Floats, Floats], Pair]

_STEP = 32
_FRACTIONS = np.arange(_STEP) / _STEP


def approximate(exact: ExactMapping, columns: range, rows: range, tolerance: float) -> Pair:
    """Approximate `exact(column, row)` as two [row, column] arrays; NaN where it has no answer.

    A patch whose centre is off by more than `tolerance` is computed exactly instead.
    """
    anchor_columns, anchor_rows = _anchors(columns), _anchors(rows)
    centres = np.meshgrid(anchor_columns[1:-2] + _STEP / 2, anchor_rows[1:-2] + _STEP / 2)
    with np.errstate(invalid="ignore"):
        first, second = map(_spread, exact(*np.meshgrid(anchor_columns, anchor_rows)))
        middle = np.s_[_STEP // 2 :: _STEP, _STEP // 2 :: _STEP]
        true_first, true_second = exact(*centres)
        is_close = np.hypot(first[middle] - true_first, second[middle] - true_second) <= tolerance
    top, left = rows.start % _STEP, columns.start % _STEP
    wanted = np.s_[top : top + len(rows), left : left + len(columns)]
    first, second = first[wanted], second[wanted]
    if not is_close.all():
        row, column = np.nonzero((~is_close).repeat(_STEP, 0).repeat(_STEP, 1)[wanted])
        redone = exact(column + float(columns.start), row + float(rows.start))
        first[row, column], second[row, column] = np.where(np.isfinite(redone), redone, np.nan)
    return first, second


def _anchors(points: range) -> Floats:
    return np.arange(points.start // _STEP - 1, (points.stop - 1) // _STEP + 3, dtype=float) * _STEP


def _spread(anchors: Floats) -> Floats:
    return _refine_rows(np.ascontiguousarray(_refine_rows(anchors.T).T))


def _refine_rows(anchors: Floats) -> Floats:
    """Fill each gap between anchors with 32 rows, on the cubic through the four round it."""
    before, start, end, after = anchors[:-3], anchors[1:-2], anchors[2:-1], anchors[3:]
    square = (before + end) / 2 - start
    cube = (after - before) / 6 + (start - end) / 2
    slope = end - start - square - cube
    refined = np.empty((len(start), _STEP, anchors.shape[1]))
    t = _FRACTIONS[:, None]
    for gap, strip in enumerate(refined):  # a strip at a time stays in the processor's cache
        np.multiply(cube[gap], t, out=strip)
        strip += square[gap]
        strip *= t
        strip += slope[gap]
        strip *= t
        strip += start[gap]
    return refined.reshape(-1, anchors.shape[1])
