"""Recognising fill values, such as -9999, that a file uses for voids without declaring them.

A fill must be told from a real depth of the sea, and from a height in feet or centimetres.
"""

import numpy as np

from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.findings import Finding

UNDECLARED_FILLS = Finding.warning(
    "undeclared-voids",
    "holds fill values that it does not declare, taken as voids; set `nodata` to declare one, or"
    " `unit` if they are heights in feet",
)
TOO_HIGH = Finding.warning(
    "impossible-height",
    "has values beyond any ground in metres, and those past 12,000 were taken as voids; if its"
    " heights are in feet, decimetres, centimetres or millimetres, set `unit`",
)
DEEPEST_LAND_M, HIGHEST_LAND_M = -500, 9000
# No summit and no trench is this far from sea level.
BEYOND_EARTH_M = 12_000
# A suspected fill is compared with the depths up to this many posts away.
LIKE_DEPTHS_REACH_POSTS = 2
_MAX_STORED_HEIGHT = 1.2e7  # This is BEYOND_EARTH_M in millimetres, the finest unit.
# A wider tolerance would take the fills beside deep water for depths.
_SIMILAR_DEPTH_FRACTION = 0.15
_DECIMAL_FILLS = -9999, -9999.9, -9999.99, -8888, -999, -999.9, -999.99, 9999, -99999, -999999
_COMMON_FILLS = np.array(
    [*_DECIMAL_FILLS, -32768, -32767, -32766, -32000, 32767, 65535], np.float32
)


def is_common_fill(stored: Floats | Ints | float) -> Bools:
    """Mark the stored values that producers commonly use for a void."""
    with np.errstate(over="ignore"):
        return np.isin(np.asarray(stored).astype(np.float32), _COMMON_FILLS)


def possible_fills(stored: Floats | Ints, heights_m: Floats) -> Bools:
    """Mark the posts that are beyond the range of land, and whose stored value is a common fill."""
    is_suspect: Bools = (heights_m < DEEPEST_LAND_M) | (heights_m > HIGHEST_LAND_M)
    is_suspect[is_suspect] = is_common_fill(stored[is_suspect])
    return is_suspect


def likely_fills(stored: Floats, heights_m: Floats) -> Bools:
    """Mark the possible fills with no similar depth nearby, and values too large for any unit."""
    is_suspect = possible_fills(stored, heights_m)
    if is_suspect.any():
        is_suspect &= ~near_similar_depths(heights_m, is_suspect)
    return is_suspect | (np.abs(stored) > _MAX_STORED_HEIGHT)


def vary_like_heights(stored: Floats | Ints) -> bool:
    """Tell whether impossible values vary, as heights in a finer unit do and a fill does not."""
    others = stored[~is_common_fill(stored) & (np.abs(stored) < _MAX_STORED_HEIGHT)]
    return bool(others.size and others.min() != others.max())


def near_similar_depths(heights_m: Floats, is_suspect: Bools) -> Bools:
    """Mark the suspected fills that have an unsuspected post of a similar depth close by."""
    reach = LIKE_DEPTHS_REACH_POSTS
    depths_m = np.where(is_suspect | ~(heights_m < DEEPEST_LAND_M), np.nan, heights_m)
    is_depth = np.zeros_like(is_suspect)
    if np.isnan(depths_m).all():
        return is_depth
    depths_m = np.pad(depths_m, reach, constant_values=np.nan)
    rows, columns = np.nonzero(is_suspect)
    suspects_m = heights_m[rows, columns]
    for down, across in np.ndindex(2 * reach + 1, 2 * reach + 1):
        difference_m = np.abs(depths_m[rows + down, columns + across] - suspects_m)
        is_depth[rows, columns] |= difference_m < _SIMILAR_DEPTH_FRACTION * np.abs(suspects_m)
    return is_depth
