"""The second check: the narrow north-south ridge or trench that one mis-scaled line leaves.

Each line is compared with what the lines beside it predict. Real ridges stand out too, but fade at
their ends. So a stretch is suspect if it stands out a little between two skips in its contours,
clearly between two abrupt steps, or alone and far more than any ground round it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pipelines.handscaled.check_heights import CheckedLines
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import NsLines
from terrain_io.typed.sheet_text import map_km

_STEP_M = 125
_LEAST_SHIFT_M = 30
_UNSEEN_INTERVALS = 1.25  # ground can differ by an interval without crossing a contour
_LEAST_LENGTH_M = 1500
_NEIGHBOURHOOD = (15, 65)  # lines and steps: about 8 km square
_LEAST_ROUGHNESS_M = 5
# For stretches of each length in steps: how many times the local roughness is suspect.
_LIMITS = {13: 5.0, 25: 3.5, 49: 2.6, 97: 1.9}
_LEAST_ECHO = 0.3  # a wrong line on a plane has 0.5, and a real crest with straight flanks 0
_ABRUPT = 8  # times the local roughness
# How much of a shift the lines beside it must bear out.
_SHARE_OF_SKIPS, _SHARE_OF_STEP = 0.3, 0.5


class _Stretch(NamedTuple):
    column: int
    south_m: float
    north_m: float
    excess_m: float  # above the lines beside it


@dataclass(frozen=True)
class _Comparison:
    """Each line against those beside it, as [column, step]; NaN with nothing to compare."""

    tracks: dict[int, int]  # by column
    northings_m: Floats
    heights_m: Floats
    excess_m: Floats  # over what the lines on both sides predict
    rough_excess_m: Floats  # the same, or failing that over the one line beside it


def find_ridges(checked: CheckedLines, frame: SheetFrame, path: str) -> list[Finding]:
    lines, unit_m = checked.trusted, checked.unit_m
    comparison = _compare(checked, frame, unit_m)
    found = list(_between_skips(lines, comparison, checked.interval, unit_m))
    standing_out = [*_between_steps(comparison), *_outstanding(comparison)]
    for stretch in sorted(standing_out, key=lambda each: -abs(each.excess_m)):
        # A wrong line makes those beside it look wrong the other way.
        is_echo = any(_are_close(stretch, other) for other in found)
        if not is_echo and abs(stretch.excess_m) > _UNSEEN_INTERVALS * checked.interval * unit_m:
            found.append(stretch)
    return [_describe(lines, comparison, stretch, frame, path) for stretch in sorted(found)]


def _compare(checked: CheckedLines, frame: SheetFrame, unit_m: float) -> _Comparison:
    lines, window = checked.trusted, frame.window
    northings_m = np.arange(frame.bounds_m[1], frame.bounds_m[3], _STEP_M)
    padded = np.full((window.shape[1] + 4, len(northings_m)), np.nan)
    heights_m, tracks = padded[2:-2], {}
    for track, easting_m in enumerate(lines.eastings_m.tolist()):
        column, own = easting_m // SPACING_M - window.x0, lines.entries_of(track)
        if 0 <= column < len(heights_m) and own.stop > own.start and column not in tracks:
            tracks[column] = track
            heights_m[column] = unit_m * np.interp(
                northings_m, lines.northings_m[own], lines.heights[own], np.nan, np.nan
            )
    for easting_m, south_m, north_m in lines.gaps.values():
        if (column := easting_m // SPACING_M - window.x0) in tracks:
            heights_m[column, (northings_m >= south_m) & (northings_m <= north_m)] = np.nan
    west, east = padded[1:-3], padded[3:-1]
    straight = (west + east) / 2
    cubic = (4 * straight - (padded[:-4] + padded[4:]) / 2) / 3
    excess_m = heights_m - np.where(np.isnan(cubic), straight, cubic)
    rough_excess_m = np.where(np.isnan(excess_m), heights_m - np.fmax(west, east), excess_m)
    return _Comparison(tracks, northings_m, heights_m, excess_m, rough_excess_m)


def _between_skips(
    lines: NsLines, comparison: _Comparison, interval: int, unit_m: float
) -> Iterator[_Stretch]:
    """Find stretches between skips: one read too high skips contours up first, and down last."""
    rises = lines.rises
    skips = np.flatnonzero(
        np.abs(rises) > max(_UNSEEN_INTERVALS * interval, _LEAST_SHIFT_M / unit_m)
    )
    skipping = set(lines.tracks[skips].tolist())
    for column, track in comparison.tracks.items():
        if track not in skipping:
            continue
        own, here = lines.entries_of(track), skips[lines.tracks[skips] == track]
        edges = [(own.start - 1, 0), *zip(here, rises[here], strict=True), (own.stop - 1, 0)]
        for (before, rise), (last, fall) in pairwise(edges):
            south_m, north_m = lines.northings_m[[before + 1, last]].tolist()
            if rise * fall > 0 or last == before + 1:
                continue
            shift_m = unit_m * (rise - fall) / (2 if rise and fall else 1)
            excess_m = _median_excess_m(comparison, column, south_m, north_m)
            is_paired = bool(rise and fall and abs(rise + fall) <= 2 * interval)
            is_large = max(abs(rise), abs(fall)) > 2 * interval  # more than one missed contour
            if is_paired and is_large:
                is_borne_out = excess_m / shift_m > _SHARE_OF_SKIPS
            else:
                is_long = north_m - south_m >= _LEAST_LENGTH_M
                is_borne_out = is_long and excess_m / shift_m > _SHARE_OF_STEP
            if is_borne_out and (is_paired or is_large):
                yield _Stretch(column, south_m, north_m, excess_m)


def _median_excess_m(comparison: _Comparison, column: int, south_m: float, north_m: float) -> float:
    steps = slice(*comparison.northings_m.searchsorted([south_m - _STEP_M, north_m + _STEP_M]))
    excess_m = comparison.rough_excess_m[column, steps]
    known_m = excess_m[np.isfinite(excess_m)]
    return float(np.median(known_m)) if known_m.size else 0


def _between_steps(comparison: _Comparison) -> Iterator[_Stretch]:
    # The rise from one step to the next, less the mean of the rises before and after it.
    rises_m = ndimage.correlate1d(comparison.heights_m, [0.5, -1.5, 1.5, -0.5])
    sizes = np.abs(_against_roughness(rises_m))
    is_step = (sizes > _ABRUPT) & (sizes == ndimage.maximum_filter1d(sizes, 5))
    is_step &= np.abs(rises_m) > 2 * _LEAST_SHIFT_M
    for (column, first), (other, last) in pairwise(np.argwhere(is_step).tolist()):
        south_m, north_m = comparison.northings_m[[first, last]].tolist()
        rise_m, fall_m = rises_m[column, first], rises_m[other, last]
        if column == other and -2 < rise_m / fall_m < -0.5 and north_m - south_m >= _LEAST_LENGTH_M:
            shares = comparison.excess_m[column, first:last] / ((rise_m - fall_m) / 2)
            if np.median(np.nan_to_num(shares)) > _SHARE_OF_STEP:
                excess_m = _median_excess_m(comparison, column, south_m, north_m)
                yield _Stretch(column, south_m, north_m, excess_m)


def _against_roughness(values_m: Floats) -> Floats:
    """Express values as multiples of their mean size in the neighbourhood; 0 where unknown."""
    is_known = np.isfinite(values_m)
    known_m = np.where(is_known, values_m, 0)
    share = ndimage.uniform_filter(is_known.astype(float), _NEIGHBOURHOOD)
    roughness_m = ndimage.uniform_filter(np.abs(known_m), _NEIGHBOURHOOD) / (share + 1e-9)
    ratios: Floats = known_m / np.maximum(roughness_m, _LEAST_ROUGHNESS_M)
    return ratios


def _outstanding(comparison: _Comparison) -> Iterator[_Stretch]:
    excess_m, ratios = np.nan_to_num(comparison.excess_m), _against_roughness(comparison.excess_m)
    is_suspect = np.zeros(excess_m.shape, bool)
    for steps, limit in _LIMITS.items():
        # Clipped, so that one real summit cannot speak for a whole stretch.
        means = ndimage.uniform_filter1d(
            ratios.clip(-1.3 * limit, 1.3 * limit), steps, mode="constant"
        )
        is_suspect |= ndimage.maximum_filter1d(np.abs(means) > limit, steps)
    for column in np.flatnonzero(is_suspect.any(axis=1)).tolist():
        for (steps,) in ndimage.find_objects(ndimage.label(is_suspect[column])[0]):
            own_m = excess_m[column, steps]
            typical_m = float(np.median(own_m))
            if abs(typical_m) >= _LEAST_SHIFT_M and _is_alone(comparison, column, steps):
                ends_m = comparison.northings_m[steps][own_m / typical_m > 0.5][[0, -1]]
                yield _Stretch(column, ends_m[0], ends_m[1], typical_m)


def _is_alone(comparison: _Comparison, column: int, steps: slice) -> bool:
    """Tell whether the ground bends back at the lines beside it, rather than falling on away."""
    padded = np.pad(comparison.heights_m[:, steps], ((2, 2), (0, 0)), constant_values=np.nan)
    bends_m = np.diff(padded[column : column + 5], 2, axis=0)
    own_m, beside_m = np.nanmedian(bends_m[1]), bends_m[::2][np.isfinite(bends_m[::2])]
    return not beside_m.size or bool(-beside_m.mean() * own_m > _LEAST_ECHO * own_m**2)


def _are_close(one: _Stretch, other: _Stretch) -> bool:
    overlaps = one.south_m <= other.north_m and other.south_m <= one.north_m
    return overlaps and abs(one.column - other.column) <= 2


def _describe(
    lines: NsLines, comparison: _Comparison, stretch: _Stretch, frame: SheetFrame, path: str
) -> Finding:
    track = comparison.tracks[stretch.column]
    own, easting_m = lines.entries_of(track), int(lines.eastings_m[track])
    first, stop = lines.northings_m[own].searchsorted([stretch.south_m, stretch.north_m + 1])
    numbers = lines.entry_lines[own][min(first, stop - 1) : stop]
    middle_m = (stretch.south_m + stretch.north_m) / 2
    lat, lon = frame.datum.utm_to_latlon(frame.sheet.zone, easting_m, middle_m)
    shape, side = ("ridge", "above") if stretch.excess_m > 0 else ("trench", "below")
    message = (
        f"a north-south {shape}: from {map_km(stretch.south_m)} to {map_km(stretch.north_m)},"
        f" NS LINE {map_km(easting_m)} lies {abs(stretch.excess_m):.0f} m {side} the lines beside"
        f" it. Check lines {numbers[0]} to {numbers[-1]} against the map."
    )
    place = round(float(lat), 5), round(float(lon), 5)
    return Finding("ridge", "suspect", message, "", path, int(numbers[0]), *place)
