"""Telling a void that a file does not declare from a real depth."""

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
BEYOND_EARTH_M = 12_000
LIKE_DEPTHS_REACH_POSTS = 2
_BEYOND_ANY_UNIT = 1.2e7  # the Earth's relief in millimetres
_LIKE_DEPTH_SHARE = 0.15  # more would take the fills beside deep water for depths
_NINES = -9999, -9999.9, -9999.99, -8888, -999, -999.9, -999.99, 9999, -99999, -999999
_PATTERNS = np.array([*_NINES, -32768, -32767, -32766, -32000, 32767, 65535], np.float32)


def is_fill_pattern(stored: Floats | Ints | float) -> Bools:
    with np.errstate(over="ignore"):
        return np.isin(np.asarray(stored).astype(np.float32), _PATTERNS)


def possible_fills(stored: Floats | Ints, heights_m: Floats) -> Bools:
    """Find the posts that no land has, and whose stored value is a usual fill."""
    is_odd: Bools = (heights_m < DEEPEST_LAND_M) | (heights_m > HIGHEST_LAND_M)
    is_odd[is_odd] = is_fill_pattern(stored[is_odd])
    return is_odd


def likely_fills(stored: Floats, heights_m: Floats) -> Bools:
    """Find the posts of a block that are fills by their size, or by their value and solitude."""
    is_doubted = possible_fills(stored, heights_m)
    if is_doubted.any():
        is_doubted &= ~among_like_depths(heights_m, is_doubted)
    return is_doubted | (np.abs(stored) > _BEYOND_ANY_UNIT)


def are_graded(stored: Floats | Ints) -> bool:
    """Tell whether impossible values vary as heights in a finer unit do. A fill is one value."""
    others = stored[~is_fill_pattern(stored) & (np.abs(stored) < _BEYOND_ANY_UNIT)]
    return bool(others.size and others.min() != others.max())


def among_like_depths(heights_m: Floats, is_doubted: Bools) -> Bools:
    """Find the doubted posts that have an undoubted one of much the same depth close by."""
    reach = LIKE_DEPTHS_REACH_POSTS
    others_m = np.where(is_doubted | ~(heights_m < DEEPEST_LAND_M), np.nan, heights_m)
    is_real = np.zeros_like(is_doubted)
    if np.isnan(others_m).all():
        return is_real
    others_m, (rows, columns) = (
        np.pad(others_m, reach, constant_values=np.nan),
        np.nonzero(is_doubted),
    )
    own_m = heights_m[rows, columns]
    for down, across in np.ndindex(2 * reach + 1, 2 * reach + 1):
        gap_m = np.abs(others_m[rows + down, columns + across] - own_m)
        is_real[rows, columns] |= gap_m < _LIKE_DEPTH_SHARE * np.abs(own_m)
    return is_real
