"""Find the narrow north-south ridge or trench that a mis-scaled line leaves.

Each line is compared with a cubic through the two lines on either side, and its height above that
is its "excess". Real ridges have an excess too, but fade at their ends. So a stretch is suspect in
three cases:

- It has some excess, between two places where its line skips contours (`_between_skips`).
- It has a clear excess, between two abrupt steps (`_between_steps`).
- Its excess is far more than the ground's roughness, and it has no flanks (`_isolated_outliers`).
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
from terrain_io.support.arrays import Floats, true_runs
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import NsLines
from terrain_io.typed.sheet_text import format_km

# The thresholds were chosen on sheets with planted faults (`make bench BENCH=sheets`).
_SAMPLE_SPACING_M = 125
# A smaller or shorter shift than this is not looked for.
_MIN_SHIFT_M, _MIN_LENGTH_M = 30, 1500
# Ground can differ by a whole interval without crossing a contour, so a shift must exceed that.
_UNRESOLVED_INTERVALS = 1.25
# Roughness is averaged over this many lines and samples, which is about 8 km square.
_ROUGHNESS_WINDOW = (15, 65)
# A floor on the roughness keeps small bumps on a plain from standing out.
_MIN_ROUGHNESS_M = 5
# For a stretch of each length in samples, a mean excess of so many times the roughness is suspect.
_MAX_RATIO_BY_SAMPLES = {13: 5.0, 25: 3.5, 49: 2.6, 97: 1.9}
# The lines beside a wrong line on a plane bend back by 0.5 of its own bend. Beside a real crest
# with straight flanks, they do not bend at all.
_MIN_BEND_RATIO = 0.3
# A step along a line is abrupt if it is this many times the roughness.
_ABRUPT_STEP_RATIO = 8
# The excess must be this share of the shift that a stretch's ends suggest. Less will do between
# two large skips that cancel.
_MIN_EXCESS_SHARE, _MIN_EXCESS_SHARE_PAIRED = 0.5, 0.3


class _Stretch(NamedTuple):
    """A part of one grid line, and how far it lies above the lines beside it."""

    column: int
    south_m: float
    north_m: float
    excess_m: float


@dataclass(frozen=True)
class _Comparison:
    """Each line against those beside it. The heights are [column, sample], and NaN where unknown.

    `tracks` gives the track in each column of the sheet's window. `excess_m` needs a line on both
    sides. `fallback_excess_m` is the same, but uses the one side where there is only one.
    """

    tracks: dict[int, int]
    northings_m: Floats
    heights_m: Floats
    excess_m: Floats
    fallback_excess_m: Floats


def find_ridges(checked: CheckedLines, frame: SheetFrame, path: str) -> list[Finding]:
    """Find the stretches of grid line that seem mis-scaled, as findings of severity "suspect"."""
    lines, unit_m = checked.trusted, checked.unit_m
    comparison = _compare_lines(checked, frame)
    found = list(_between_skips(lines, comparison, checked.interval, unit_m))
    min_excess_m = _UNRESOLVED_INTERVALS * checked.interval * unit_m
    candidates = [*_between_steps(comparison), *_isolated_outliers(comparison)]
    for stretch in sorted(candidates, key=lambda each: -abs(each.excess_m)):
        # A wrong line makes those beside it look wrong the other way.
        is_side_effect = any(_are_close(stretch, other) for other in found)
        if not is_side_effect and abs(stretch.excess_m) > min_excess_m:
            found.append(stretch)
    return [_suspect_finding(lines, comparison, stretch, frame, path) for stretch in sorted(found)]


def _compare_lines(checked: CheckedLines, frame: SheetFrame) -> _Comparison:
    """Sample every line, and measure it against a cubic or a straight line across the sheet."""
    lines, window = checked.trusted, frame.window
    northings_m = np.arange(frame.bounds_m[1], frame.bounds_m[3], _SAMPLE_SPACING_M)
    # Two columns of NaN on each side stand for the lines beyond the sheet.
    padded = np.full((window.shape[1] + 4, len(northings_m)), np.nan)
    heights_m = padded[2:-2]
    tracks = {}
    for track, easting_m in enumerate(lines.eastings_m.tolist()):
        column, entries = easting_m // SPACING_M - window.x0, lines.entries_of(track)
        if 0 <= column < len(heights_m) and entries.stop > entries.start and column not in tracks:
            tracks[column] = track
            heights_m[column] = checked.unit_m * np.interp(
                northings_m, lines.northings_m[entries], lines.heights[entries], np.nan, np.nan
            )
    for easting_m, south_m, north_m in lines.gaps.values():
        if (column := easting_m // SPACING_M - window.x0) in tracks:
            heights_m[column, (northings_m >= south_m) & (northings_m <= north_m)] = np.nan
    west, east = padded[1:-3], padded[3:-1]
    straight = (west + east) / 2
    cubic = (4 * straight - (padded[:-4] + padded[4:]) / 2) / 3
    excess_m = heights_m - np.where(np.isnan(cubic), straight, cubic)
    fallback_excess_m = np.where(np.isnan(excess_m), heights_m - np.fmax(west, east), excess_m)
    return _Comparison(tracks, northings_m, heights_m, excess_m, fallback_excess_m)


def _between_skips(
    lines: NsLines, comparison: _Comparison, interval: int, unit_m: float
) -> Iterator[_Stretch]:
    """Find stretches between skipped contours. One read too high skips up first, and down last."""
    rises = lines.rises
    min_skip = max(_UNRESOLVED_INTERVALS * interval, _MIN_SHIFT_M / unit_m)
    skips = np.flatnonzero(np.abs(rises) > min_skip)
    skipping = set(lines.tracks[skips].tolist())
    for column, track in comparison.tracks.items():
        if track not in skipping:
            continue
        entries, track_skips = lines.entries_of(track), skips[lines.tracks[skips] == track]
        # Each end of the line counts as a skip of 0, since a wrong stretch may run up to it.
        edges = [
            (entries.start - 1, 0),
            *zip(track_skips, rises[track_skips], strict=True),
            (entries.stop - 1, 0),
        ]
        for (before, rise), (last, fall) in pairwise(edges):
            south_m, north_m = lines.northings_m[[before + 1, last]].tolist()
            if rise * fall > 0 or last == before + 1:
                continue
            shift_m = unit_m * (rise - fall) / (2 if rise and fall else 1)
            excess_m = _median_excess_m(comparison, column, south_m, north_m)
            is_paired = bool(rise and fall and abs(rise + fall) <= 2 * interval)
            # A large skip is more than one missed contour can explain.
            is_large = max(abs(rise), abs(fall)) > 2 * interval
            if is_paired and is_large:
                has_excess = excess_m / shift_m > _MIN_EXCESS_SHARE_PAIRED
            else:
                is_long = north_m - south_m >= _MIN_LENGTH_M
                has_excess = is_long and excess_m / shift_m > _MIN_EXCESS_SHARE
            if has_excess and (is_paired or is_large):
                yield _Stretch(column, south_m, north_m, excess_m)


def _median_excess_m(comparison: _Comparison, column: int, south_m: float, north_m: float) -> float:
    ends_m = [south_m - _SAMPLE_SPACING_M, north_m + _SAMPLE_SPACING_M]
    first, stop = comparison.northings_m.searchsorted(ends_m)
    excess_m = comparison.fallback_excess_m[column, first:stop]
    known_m = excess_m[np.isfinite(excess_m)]
    return float(np.median(known_m)) if known_m.size else 0


def _between_steps(comparison: _Comparison) -> Iterator[_Stretch]:
    """Find stretches that begin and end with abrupt steps, of like size and opposite sign."""
    # The filter gives the rise from one sample to the next, less the mean of the rises either side.
    rises_m = ndimage.correlate1d(comparison.heights_m, [0.5, -1.5, 1.5, -0.5])
    sizes = np.abs(_ratio_to_roughness(rises_m))
    is_step = (sizes > _ABRUPT_STEP_RATIO) & (sizes == ndimage.maximum_filter1d(sizes, 5))
    is_step &= np.abs(rises_m) > 2 * _MIN_SHIFT_M
    for (column, first), (other, last) in pairwise(np.argwhere(is_step).tolist()):
        south_m, north_m = comparison.northings_m[[first, last]].tolist()
        rise_m, fall_m = rises_m[column, first], rises_m[other, last]
        if column == other and -2 < rise_m / fall_m < -0.5 and north_m - south_m >= _MIN_LENGTH_M:
            shares = comparison.excess_m[column, first:last] / ((rise_m - fall_m) / 2)
            if np.median(np.nan_to_num(shares)) > _MIN_EXCESS_SHARE:
                excess_m = _median_excess_m(comparison, column, south_m, north_m)
                yield _Stretch(column, south_m, north_m, excess_m)


def _ratio_to_roughness(values_m: Floats) -> Floats:
    """Divide values by their mean magnitude in the neighbourhood. Unknown values give 0."""
    is_known = np.isfinite(values_m)
    known_m = np.where(is_known, values_m, 0)
    known_share = ndimage.uniform_filter(is_known.astype(float), _ROUGHNESS_WINDOW)
    roughness_m = ndimage.uniform_filter(np.abs(known_m), _ROUGHNESS_WINDOW) / (known_share + 1e-9)
    ratios: Floats = known_m / np.maximum(roughness_m, _MIN_ROUGHNESS_M)
    return ratios


def _isolated_outliers(comparison: _Comparison) -> Iterator[_Stretch]:
    """Find stretches whose mean excess is far more than the roughness round them."""
    excess_m, ratios = np.nan_to_num(comparison.excess_m), _ratio_to_roughness(comparison.excess_m)
    is_suspect = np.zeros(excess_m.shape, bool)
    for length, limit in _MAX_RATIO_BY_SAMPLES.items():
        # The ratios are clipped, so that one real summit cannot make a whole stretch suspect.
        means = ndimage.uniform_filter1d(
            ratios.clip(-1.3 * limit, 1.3 * limit), length, mode="constant"
        )
        is_suspect |= ndimage.maximum_filter1d(np.abs(means) > limit, length)
    for column in np.flatnonzero(is_suspect.any(axis=1)).tolist():
        for start, stop in true_runs(is_suspect[column]).tolist():
            samples = slice(start, stop)
            stretch_m = excess_m[column, samples]
            typical_m = float(np.median(stretch_m))
            if abs(typical_m) >= _MIN_SHIFT_M and _has_no_flanks(comparison, column, samples):
                ends_m = comparison.northings_m[samples][stretch_m / typical_m > 0.5][[0, -1]]
                yield _Stretch(column, ends_m[0], ends_m[1], typical_m)


def _has_no_flanks(comparison: _Comparison, column: int, samples: slice) -> bool:
    """Tell whether the ground bends back at the lines on either side, rather than falling away."""
    padded = np.pad(comparison.heights_m[:, samples], ((2, 2), (0, 0)), constant_values=np.nan)
    bends_m = np.diff(padded[column : column + 5], 2, axis=0)
    bend_m = np.nanmedian(bends_m[1])
    beside_m = bends_m[::2][np.isfinite(bends_m[::2])]
    return not beside_m.size or bool(-beside_m.mean() * bend_m > _MIN_BEND_RATIO * bend_m**2)


def _are_close(one: _Stretch, other: _Stretch) -> bool:
    overlaps = one.south_m <= other.north_m and other.south_m <= one.north_m
    return overlaps and abs(one.column - other.column) <= 2


def _suspect_finding(
    lines: NsLines, comparison: _Comparison, stretch: _Stretch, frame: SheetFrame, path: str
) -> Finding:
    track = comparison.tracks[stretch.column]
    entries, easting_m = lines.entries_of(track), int(lines.eastings_m[track])
    first, stop = lines.northings_m[entries].searchsorted([stretch.south_m, stretch.north_m + 1])
    line_numbers = lines.entry_lines[entries][min(first, stop - 1) : stop]
    middle_m = (stretch.south_m + stretch.north_m) / 2
    lat, lon = frame.datum.utm_to_latlon(frame.sheet.zone, easting_m, middle_m)
    shape, side = ("ridge", "above") if stretch.excess_m > 0 else ("trench", "below")
    message = (
        f"a north-south {shape}: from {format_km(stretch.south_m)} to {format_km(stretch.north_m)},"
        f" NS LINE {format_km(easting_m)} lies {abs(stretch.excess_m):.0f} m {side} the lines"
        f" beside it. Check lines {line_numbers[0]} to {line_numbers[-1]} against the map."
    )
    return Finding(
        "ridge",
        "suspect",
        message,
        path=path,
        place=int(line_numbers[0]),
        lat=round(float(lat), 5),
        lon=round(float(lon), 5),
    )
