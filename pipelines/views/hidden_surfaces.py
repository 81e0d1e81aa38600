"""Remove hidden ground from the oblique and perspective views, by the floating horizon method.

Each column of the picture is followed from the front to the back, and ground is visible where it
rises above everything before it. The ERL report calls this running maximum the mask.

Throughout, `levels[column, step]` is how far up the picture the ground stands at each step back,
and is NaN where there is no ground.
"""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import ndimage

from pipelines.analysis.geometry import is_seen
from terrain_io.support.arrays import Bools, Codes, Floats, Ints

LINE_HEIGHT_RAMP = colormaps["viridis"](np.linspace(0.05, 0.8, 256))[:, :3] * 255

_LINE_COLOUR_COUNT = 16
_CREST_BRIGHTNESS = 0.72
_ANTIALIAS_KERNEL = np.outer([1, 4, 1], [1, 2, 1]) / 24


class Hits(NamedTuple):
    """The pixels that show ground. Each array has one value for each such pixel.

    Attributes
    ----------
    rows, columns : ndarray of int
        The pixel. Rows count upward from the bottom of the picture.
    steps : ndarray of float
        How many steps back the ground lies, interpolated between steps.
    is_cut_face : ndarray of bool
        Whether the pixel lies below the first ground after a gap, and so shows the side of it.
    """

    rows: Ints
    columns: Ints
    steps: Floats
    is_cut_face: Bools


def find_hits(levels: Floats, row_levels: Floats) -> Hits:
    """Find the nearest ground that reaches each pixel. `row_levels` must be in rising order."""
    horizon = np.maximum.accumulate(np.where(np.isnan(levels), -np.inf, levels), axis=1)
    row_levels = row_levels.astype(horizon.dtype)
    first = np.array([column.searchsorted(row_levels) for column in horizon])
    columns, rows = np.nonzero(first < levels.shape[1])
    step = first[columns, rows]
    above, below = levels[columns, step], levels[columns, step - 1]
    is_cut_face = (step == 0) | np.isnan(below)
    with np.errstate(all="ignore"):
        overshoot = np.where(is_cut_face, 0, (above - row_levels[rows]) / (above - below))
    return Hits(rows, columns, step.astype(np.float32) - overshoot, is_cut_face)


def outline_ridges(colours: Floats, depths: Floats, min_depth_jump: float) -> Codes:
    """Darken each crest at which the depth jumps, and antialias its edge.

    Rows count upward, and the depth of the sky is infinite.
    """
    with np.errstate(invalid="ignore"):
        is_crest = np.diff(depths, axis=0, append=depths[-1:]) > min_depth_jump
        is_side = abs(np.diff(depths, axis=1, append=depths[:, -1:])) > min_depth_jump
    colours[is_crest] *= _CREST_BRIGHTNESS
    is_edge = ndimage.maximum_filter(is_crest | is_side | np.roll(is_crest, 1, axis=0), (1, 3))
    rows, columns = np.nonzero(is_edge[1:-1, 1:-1])
    colours[rows + 1, columns + 1] = sum(
        weight * colours[rows + down, columns + across]
        for (down, across), weight in np.ndenumerate(_ANTIALIAS_KERNEL)
    )
    return colours.astype(np.uint8)


def visible_lines(levels: Floats) -> Floats:
    """Return the levels with NaN wherever they are hidden."""
    return np.where(is_seen(levels), levels, np.nan)


def draw_lines(
    axes: Axes,
    across: Floats,
    visible_levels: Floats,
    heights_m: Floats,
    range_m: tuple[float, float],
) -> None:
    """Draw a line across the picture for each step, in pieces that are coloured by height."""
    share = (heights_m.T - range_m[0]) / (range_m[1] - range_m[0])
    bands = np.nan_to_num(share * _LINE_COLOUR_COUNT).clip(0, _LINE_COLOUR_COUNT - 1).astype(int)
    bands[np.isnan(visible_levels.T)] = -1
    pieces, colours = [], []
    for levels, band in zip(visible_levels.T, bands, strict=True):
        points = np.column_stack([across, levels])
        starts = np.flatnonzero(np.diff(band, prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(band)], strict=False):
            if band[start] >= 0:
                pieces.append(points[start : end + 1])
                middle_share = (band[start] + 0.5) / _LINE_COLOUR_COUNT
                colours.append(int(middle_share * len(LINE_HEIGHT_RAMP)))
    axes.add_collection(
        LineCollection(pieces, colors=LINE_HEIGHT_RAMP[colours] / 255, linewidths=0.55)
    )
