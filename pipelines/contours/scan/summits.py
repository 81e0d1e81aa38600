"""Raise summits to the spot heights that are printed beside them.

The lines stop short of a summit, and its figures often hide the last few of them.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.dem import ScanDem
from pipelines.contours.scan.label.printed import LABEL_REACH_FIGURES
from pipelines.contours.scan.place import Georeference
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Floats

SummitCell: TypeAlias = tuple[int, int]  # This is a row and a column.

_LEAST_REACH_CELLS = 1.5  # A summit is sought at least this far from its number.
_SHALLOWEST_CAP_INTERVALS = 0.25  # The ground is raised from at least this far below the top.


def raise_summits(
    dem: ScanDem,
    placement: Georeference,
    strokes: Strokes,
    numbers: Sequence[PrintedNumber],
    unit_m: float,
    interval_m: float,
) -> None:
    """Raise, in place, each summit of `dem` that has a likely spot height beside it."""
    for spot in (number for number in numbers if number.is_spot):
        places = np.array(
            [
                spot.place,
                np.add(spot.place, (LABEL_REACH_FIGURES * spot.size_px, 0)),
                spot.mark or spot.place,
            ]
        )
        middle, edge, mark = np.column_stack(dem.posts.column_row(*placement.to_map(places).T))
        reach = max(math.dist(middle, edge), _LEAST_REACH_CELLS)
        left, top = np.floor(middle - 3 * reach).clip(0).astype(int)
        right, bottom = np.ceil(middle + 3 * reach + 1).clip(0).astype(int)
        around_m = dem.heights_m[top:bottom, left:right]
        spot_m, corner = spot.value * unit_m, (left, top)
        summit = _highest_summit(around_m, middle - corner, reach)
        if spot.mark:
            summit = _marked_cell(around_m, mark - corner, summit, spot_m - interval_m)
        if summit is None:
            continue
        rows, columns = np.indices(around_m.shape)
        away, top_m = np.hypot(rows - summit[0], columns - summit[1]) / reach, around_m[summit]
        # No more lines can be hidden than the slopes nearby show. A larger gap is another number.
        traced_m = top_m - np.nanquantile(around_m[away < 1.5], 0.25)
        seen_m = _seen_climb(strokes, spot) * interval_m
        if not 0 < spot_m - top_m < interval_m + max(traced_m, seen_m):
            continue
        lift_m = _lift_m(around_m, top_m, away, spot_m, interval_m)
        is_water = (dem.surface[top:bottom, left:right] > 0) | (around_m == 0)
        around_m += lift_m * ~is_water


def _seen_climb(strokes: Strokes, spot: PrintedNumber) -> float:
    """Give the intervals that the line network sees on the way up to a spot, from all round it."""
    top, angles = np.array(spot.mark or spot.place), np.linspace(0, 2 * np.pi, 8, endpoint=False)
    feet = top + LABEL_REACH_FIGURES * spot.size_px * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    return float(strokes.climbs(top, feet, samples=10).mean())


def _highest_summit(around_m: Floats, middle: Floats, reach: float) -> SummitCell | None:
    """Find the highest summit within `reach` cells of a number's middle."""
    rows, columns = np.indices(around_m.shape)
    known_m = np.where(np.isnan(around_m), np.inf, around_m)  # A void may hide higher ground.
    is_top = around_m == ndimage.maximum_filter(known_m, 3, mode="constant", cval=np.inf)
    is_top &= around_m > ndimage.minimum_filter(known_m, 3)  # Level water is no summit.
    is_top &= np.hypot(columns - middle[0], rows - middle[1]) <= reach
    if not is_top.any():
        return None
    return divmod(int(np.where(is_top, around_m, -np.inf).argmax()), len(around_m[0]))


def _marked_cell(
    around_m: Floats, mark: Floats, summit: SummitCell | None, least_m: float
) -> SummitCell | None:
    """Choose the mark's cell if it is high enough or by the summit. If not, it is another dot."""
    row, column = round(mark[1]), round(mark[0])
    if not (0 <= row < around_m.shape[0] and 0 <= column < around_m.shape[1]):
        return summit
    is_by_summit = summit is not None and math.dist(summit, (row, column)) < 2
    return (row, column) if is_by_summit or around_m[row, column] > least_m else summit


def _lift_m(
    around_m: Floats, top_m: float, away: Floats, spot_m: float, interval_m: float
) -> Floats:
    """Give the rise of each cell that brings the top to `spot_m`, fading downhill and outwards."""
    gap_m = spot_m - top_m
    above_line_m = top_m % interval_m
    cap_m = above_line_m if above_line_m + gap_m < interval_m else gap_m
    cap_m = max(cap_m, _SHALLOWEST_CAP_INTERVALS * interval_m)
    shares = np.nan_to_num(1 - (top_m - around_m) / cap_m).clip(0, 1)
    lift_m = gap_m * shares * (1 - (away / 2) ** 2).clip(0) ** 2
    return np.asarray(np.minimum(lift_m, np.nan_to_num(spot_m - around_m).clip(0)))
