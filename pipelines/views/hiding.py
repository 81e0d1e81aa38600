"""Hiding what lies behind nearer ground, by the ERL report's mask.

`levels[column, step]` is how high the ground stands in each column of the picture, from the front
to the back, and NaN where there is none. Ground shows where it is above everything before it.
"""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import ndimage

from pipelines.analysis.geometry import is_seen
from terrain_io.support.arrays import Bools, Codes, Floats, Ints

LINE_RAMP = colormaps["viridis"](np.linspace(0.05, 0.8, 256))[:, :3] * 255

_LINE_COLOURS = 16


class Hits(NamedTuple):
    """The pixels that show ground."""

    rows: Ints  # counted upward
    columns: Ints
    steps: Floats  # how far back it is, with a fraction
    is_cut: Bools  # the pixel is below the first ground after a gap


def find_hits(levels: Floats, row_levels: Floats) -> Hits:
    """Find for each pixel the first ground that reaches its row's level. `row_levels` rise."""
    mask = np.maximum.accumulate(np.where(np.isnan(levels), -np.inf, levels), axis=1)
    row_levels = row_levels.astype(mask.dtype)
    first = np.array([column.searchsorted(row_levels) for column in mask])
    columns, rows = np.nonzero(first < levels.shape[1])
    step = first[columns, rows]
    above, below = levels[columns, step], levels[columns, step - 1]
    is_cut = (step == 0) | np.isnan(below)
    with np.errstate(all="ignore"):
        back = np.where(is_cut, 0, (above - row_levels[rows]) / (above - below))
    return Hits(rows, columns, step.astype(np.float32) - back, is_cut)


def outline_ridges(colours: Floats, depths: Floats, jump: float) -> Codes:
    """Darken the crests with ground more than `jump` behind them, and smooth their steps.

    Rows count upward, and the depth of the sky is infinite.
    """
    with np.errstate(invalid="ignore"):
        is_crest = np.diff(depths, axis=0, append=depths[-1:]) > jump
        is_side = abs(np.diff(depths, axis=1, append=depths[:, -1:])) > jump
    colours[is_crest] *= 0.72
    is_edge = ndimage.maximum_filter(is_crest | is_side | np.roll(is_crest, 1, axis=0), (1, 3))
    rows, columns = np.nonzero(is_edge[1:-1, 1:-1])
    weights = np.outer([1, 4, 1], [1, 2, 1]) / 24
    colours[rows + 1, columns + 1] = sum(
        weight * colours[rows + down, columns + across]
        for (down, across), weight in np.ndenumerate(weights)
    )
    return colours.astype(np.uint8)


def visible_lines(levels: Floats) -> Floats:
    """Return the levels with NaN wherever they are hidden."""
    return np.where(is_seen(levels), levels, np.nan)


def draw_lines(
    axes: Axes, across: Floats, shown: Floats, heights_m: Floats, range_m: tuple[float, float]
) -> None:
    """Draw one line for each step of `shown[column, step]`, coloured by height."""
    share = (heights_m.T - range_m[0]) / (range_m[1] - range_m[0])
    bands = np.nan_to_num(share * _LINE_COLOURS).clip(0, _LINE_COLOURS - 1).astype(int)
    bands[np.isnan(shown.T)] = -1
    pieces, colours = [], []
    for levels, band in zip(shown.T, bands, strict=True):
        points = np.column_stack([across, levels])
        starts = np.flatnonzero(np.diff(band, prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(band)], strict=False):
            if band[start] >= 0:
                pieces.append(points[start : end + 1])
                colours.append(int((band[start] + 0.5) / _LINE_COLOURS * len(LINE_RAMP)))
    axes.add_collection(LineCollection(pieces, colors=LINE_RAMP[colours] / 255, linewidths=0.55))
