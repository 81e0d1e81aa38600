"""Raising summits to the spot heights printed by them.

The lines stop short of a summit, and its figures often hide the last few of them.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.finish import ScanDem
from pipelines.contours.scan.place import Georeference
from pipelines.contours.scan.read.numbers import PrintedNumber
from terrain_io.support.arrays import Floats

_REACH = 3.5  # heights of a figure, from the middle of a number to its summit
_LEAST_REACH = 1.5  # cells
_SHALLOWEST_CAP = 0.25  # intervals


def raise_summits(
    dem: ScanDem,
    placement: Georeference,
    numbers: Sequence[PrintedNumber],
    unit_m: float,
    interval_m: float,
) -> None:
    """Raise, in place, each summit of `dem` that has a likely spot height beside it."""
    for spot in (number for number in numbers if number.is_spot):
        ends = placement.to_map(np.add(spot.place, [(0, 0), (_REACH * spot.size_px, 0)]))
        middle, edge = np.column_stack(dem.posts.column_row(*ends.T))
        reach = max(math.dist(middle, edge), _LEAST_REACH)
        left, top = np.floor(middle - 3 * reach).clip(0).astype(int)
        right, bottom = np.ceil(middle + 3 * reach + 1).clip(0).astype(int)
        around_m = dem.heights_m[top:bottom, left:right]
        lift_m = _lift_m(around_m, middle - (left, top), reach, spot.value * unit_m, interval_m)
        is_water = (dem.surface[top:bottom, left:right] > 0) | (around_m == 0)
        around_m += lift_m * ~is_water


def _lift_m(
    around_m: Floats, middle: Floats, reach: float, spot_m: float, interval_m: float
) -> Floats | float:
    rows, columns = np.indices(around_m.shape)
    known_m = np.where(np.isnan(around_m), np.inf, around_m)  # a void may hide higher ground
    is_top = around_m == ndimage.maximum_filter(known_m, 3, mode="constant", cval=np.inf)
    is_top &= around_m > ndimage.minimum_filter(known_m, 3)  # level water is no summit
    is_top &= np.hypot(columns - middle[0], rows - middle[1]) <= reach
    if not is_top.any():
        return 0.0
    top = np.unravel_index(np.where(is_top, around_m, -np.inf).argmax(), around_m.shape)
    top_m, away = around_m[top], np.hypot(rows - top[0], columns - top[1]) / reach
    gap_m = spot_m - top_m
    # No more lines can be hidden than the slopes round about show. More is some other number.
    if not 0 < gap_m < interval_m + top_m - np.nanmedian(around_m[away < 1.5]):
        return 0.0
    above_line_m = top_m % interval_m
    cap_m = above_line_m if above_line_m + gap_m < interval_m else gap_m
    cap_m = max(cap_m, _SHALLOWEST_CAP * interval_m)
    shares = np.nan_to_num(1 - (top_m - around_m) / cap_m).clip(0, 1)
    lift_m = gap_m * shares * (1 - (away / 2) ** 2).clip(0) ** 2
    return np.asarray(np.minimum(lift_m, np.nan_to_num(spot_m - around_m).clip(0)))
