"""Ground that was not scaled: stretches with no entry, where the ground cannot be so level.

A line crosses no contour over water or a plain, and also where its typist stopped. Water lies
below all that is round it, and the lines on both sides of a plain are level too.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pipelines.handscaled.check_places import expected_runs
from pipelines.handscaled.profiles import NO_TRACK, Profiles
from terrain_io.geo.lattice import SPACING_M
from terrain_io.support.arrays import Floats, true_runs
from terrain_io.typed.nsline import Gap
from terrain_io.typed.sheet_text import Problems, map_km


class _Evidence(NamedTuple):
    """The least length of a bare stretch, and the least relief of the lines beside it."""

    length_m: float
    relief_m: float
    relief_intervals: float


_BETWEEN_TWO_LINES = _Evidence(1000, 30, 3)
_BESIDE_ONE_LINE = _Evidence(2000, 60, 4)
_WITHIN_A_LINE = _Evidence(5000, 100, 5)
_ON_A_VALLEY_FLOOR = _Evidence(3000, 100, 5)
_WITH_SKIPPED_CONTOURS = _Evidence(1000, 30, 1)
_AT_A_CUT = _Evidence(0, 0, 1)
# This is the sloping length of the next line and the middle 80% of its heights, so that a single
# headland or bluff on a coast is no evidence.
_WHOLE_LINE = _Evidence(3000, 45, 3)
_SIDE_BY_SIDE = _Evidence(1500, 60, 3)  # of the heights at which the lines stop
# On a plain, long unscaled ends lie among shorter ones that are truly level.
_ROW_LENGTHS_M = _SIDE_BY_SIDE.length_m, 4000, 10_000
_LEAST_LINES_SIDE_BY_SIDE = 3
_LEAST_MISSED_ENTRIES = 8  # if a line had gone on crossing contours as often as before
_MOST_INTERVALS_SKIPPED = 2  # one contour is easily missed
_BLUFF_WIDTH_M = 100
_EDGE_ERROR_M = 10  # a frame follows the parallels by chords


class _BareRun(NamedTuple):
    part: str  # "whole", "south", "north" or "middle"
    track: int
    south_m: int
    north_m: int
    entry: int | None  # the index of the entry at which it starts


def find_unscaled(profiles: Profiles, skipped_m: list[int], problems: Problems) -> list[Gap]:
    """Warn of the stretches that seem not to have been scaled, and return them as gaps.

    `skipped_m` are the eastings of the lines that have no heading.
    """
    sheet = _TypedSheet(profiles, skipped_m)
    stretches = sorted(sheet.bare_stretches())
    found = [each for each in stretches if sheet.is_contradicted(each)]
    for part in ("south", "north"):
        ends = [each for each in stretches if each.part == part]
        found += [each for row in _side_by_side(ends) for each in sheet.stopping_together(row)]
    whole = [each for each in stretches if each.part == "whole"]
    found += [each for row in _side_by_side(whole) if sheet.is_among_hills(row) for each in row]
    found = sorted({each for each in found if each.track not in profiles.lines.confirmed_tracks})
    for row in _side_by_side(found):
        _warn(profiles, row, problems)
    return [sheet.as_gap(each) for each in found]


def _side_by_side(stretches: list[_BareRun]) -> Iterator[list[_BareRun]]:
    """Group the sorted stretches that are the same part of consecutive tracks."""
    for _, row in groupby(enumerate(stretches), lambda e: (e[1].part, e[1].track - e[0])):
        yield [stretch for _, stretch in row]


def _middle_range(heights_m: Floats) -> float:
    """Find the range of the middle 80% of some heights."""
    return float(np.ptp(np.percentile(heights_m, [10, 90], method="nearest")))


class _TypedSheet:
    def __init__(self, profiles: Profiles, skipped_m: list[int]) -> None:
        self._profiles, self._lines, self._skipped_m = profiles, profiles.lines, skipped_m
        self._runs_m = expected_runs(profiles.frame, _EDGE_ERROR_M)
        self._heights_m = profiles.lines.heights * profiles.unit_m
        self._interval_m = profiles.interval_m

    def bare_stretches(self) -> Iterator[_BareRun]:
        """Yield the stretches with no entry, but for those that NO DATA explains."""
        for stretch in self._stretches():
            easting_m = self._lines.eastings_m[stretch.track]
            if stretch.north_m > stretch.south_m and not any(
                gap.easting_m == easting_m
                and gap.south_m <= stretch.north_m
                and gap.north_m >= stretch.south_m
                for gap in self._profiles.gaps
            ):
                yield stretch

    def is_contradicted(self, stretch: _BareRun) -> bool:
        """Tell whether the next line on either side shows that one stretch cannot be level."""
        length_m = stretch.north_m - stretch.south_m
        is_cut = self._is_at_a_cut(stretch)
        if stretch.entry is None or (length_m < _BETWEEN_TWO_LINES.length_m and not is_cut):
            return False
        beside = [h for side in (-1, 1) if (h := self._beside(stretch, side)) is not None]
        if not beside or not all(heights_m.size for heights_m in beside):
            return False
        level_m = self._heights_m[stretch.entry]
        is_floor = min(heights_m.min() for heights_m in beside) > level_m - self._interval_m / 2
        if is_cut:
            needed = _AT_A_CUT
        elif stretch.part == "middle":
            rise_m = abs(self._heights_m[stretch.entry + 1] - level_m)
            if rise_m > (_MOST_INTERVALS_SKIPPED + 0.5) * self._interval_m:
                needed = _WITH_SKIPPED_CONTOURS
            elif is_floor or len(beside) < 2:
                return False
            else:
                needed = _WITHIN_A_LINE
        elif len(beside) == 2:
            needed = _ON_A_VALLEY_FLOOR if is_floor else _BETWEEN_TWO_LINES
        elif level_m <= self._heights_m.min() + self._interval_m:  # the sea, or a great lake
            return False
        else:
            needed = _BESIDE_ONE_LINE
        return self._meets(needed, length_m, min(float(np.ptp(each)) for each in beside))

    def stopping_together(self, row: list[_BareRun]) -> Iterator[_BareRun]:
        """Yield the ends that stop abruptly side by side, at heights that no shore could join."""
        lengths_m = np.array([each.north_m - each.south_m for each in row])
        runs = (true_runs(lengths_m >= least_m).tolist() for least_m in _ROW_LENGTHS_M)
        for start, stop in {(start, stop) for each in runs for start, stop in each}:
            abrupt = [each for each in row[start:stop] if self._is_abrupt(each)]
            if len(abrupt) >= _LEAST_LINES_SIDE_BY_SIDE:
                spread_m = _middle_range(self._heights_m[[each.entry or 0 for each in abrupt]])
                if self._meets(_SIDE_BY_SIDE, np.inf, spread_m):
                    yield from row[start:stop]
                    continue
            if stop - start > 1 and abrupt and self._is_between_hills(row[start:stop]):
                yield from row[start:stop]

    def is_among_hills(self, row: list[_BareRun]) -> bool:
        """Tell whether lines with no entry at all lie next to one that rises and falls."""
        for stretch, side in ((row[0], -1), (row[-1], 1)):
            track = self._next_track(stretch, side)
            northings_m = np.arange(stretch.south_m, stretch.north_m + 1, SPACING_M)
            heights_m = self._profiles.heights_m(np.array([track]), northings_m)
            if (known_m := heights_m[np.isfinite(heights_m)]).size:
                sloping = int(np.sum(np.abs(np.diff(known_m)) > self._interval_m / 4))
                if self._meets(_WHOLE_LINE, sloping * SPACING_M, _middle_range(known_m)):
                    return True
        return False

    def as_gap(self, stretch: _BareRun) -> Gap:
        """Cover a stretch, up to the sheet's edge and without the entries at its ends."""
        easting_m = self._lines.eastings_m[stretch.track]
        south_m, north_m = stretch.south_m + 1, stretch.north_m - 1
        south_edge_m, north_edge_m = self._profiles.frame.northing_limits_m(easting_m)
        if stretch.part in ("whole", "south"):
            south_m = int(south_edge_m) - _EDGE_ERROR_M
        if stretch.part in ("whole", "north"):
            north_m = int(north_edge_m) + _EDGE_ERROR_M
        return Gap(int(easting_m), south_m, north_m)

    def _stretches(self) -> Iterator[_BareRun]:
        lines, starts = self._lines, self._profiles.starts.tolist()
        for track, easting_m in enumerate(lines.eastings_m.tolist()):
            if run_m := self._runs_m.get(easting_m):
                first, last = starts[track], starts[track + 1] - 1
                if last < first:
                    yield _BareRun("whole", track, *run_m, None)
                else:
                    yield _BareRun("south", track, run_m[0], int(lines.northings_m[first]), first)
                    yield _BareRun("north", track, int(lines.northings_m[last]), run_m[1], last)
        lengths_m, interval = np.diff(lines.northings_m), self._interval_m / self._profiles.unit_m
        is_skip = np.abs(lines.rises) > _MOST_INTERVALS_SKIPPED * interval
        is_bare = lengths_m >= np.where(
            is_skip, _WITH_SKIPPED_CONTOURS.length_m, _WITHIN_A_LINE.length_m
        )
        for entry in np.flatnonzero(is_bare & (np.diff(lines.tracks) == 0)).tolist():
            south_m, north_m = lines.northings_m[entry : entry + 2].tolist()
            yield _BareRun("middle", int(lines.tracks[entry]), south_m, north_m, entry)

    def _is_at_a_cut(self, stretch: _BareRun) -> bool:
        """Tell whether the file ends here, with grid lines still to come."""
        eastings_m = self._lines.eastings_m
        is_last = stretch.part == "north" and stretch.track == len(eastings_m) - 1
        return is_last and int(eastings_m[-1]) + SPACING_M in self._skipped_m

    def _is_abrupt(self, stretch: _BareRun) -> bool:
        south_m, north_m = self._runs_m[int(self._lines.eastings_m[stretch.track])]
        length_m = stretch.north_m - stretch.south_m
        entries = self._profiles.starts[stretch.track + 1] - self._profiles.starts[stretch.track]
        scaled_m = max(north_m - south_m - length_m, SPACING_M)
        return bool((entries - 1) / scaled_m * length_m >= _LEAST_MISSED_ENTRIES)

    def _is_between_hills(self, row: list[_BareRun]) -> bool:
        """Tell whether a row of ends stands above the lines that bound it, as no lake can."""
        sides = [self._beside(row[0], -1), self._beside(row[-1], 1)]
        beside = [heights_m for heights_m in sides if heights_m is not None]
        if not beside or not all(heights_m.size for heights_m in beside):
            return False
        highest_m = self._heights_m[[each.entry or 0 for each in row]].max()
        is_floor = min(heights_m.min() for heights_m in beside) > highest_m - 2 * self._interval_m
        length_m = min(each.north_m - each.south_m for each in row)
        relief_m = min(float(np.ptp(heights_m)) for heights_m in beside)
        return not is_floor and self._meets(_BESIDE_ONE_LINE, length_m, relief_m)

    def _next_track(self, stretch: _BareRun, side: int) -> int:
        easting_m = self._lines.eastings_m[stretch.track] + side * SPACING_M
        return int(self._profiles.tracks_at(easting_m))

    def _beside(self, stretch: _BareRun, side: int) -> Floats | None:
        """Find the entries of the next line along a stretch; None if it does not run that far."""
        track = self._next_track(stretch, side)
        run_m = self._runs_m.get(int(self._lines.eastings_m[track]))
        middle_m = (stretch.south_m + stretch.north_m) / 2
        if track == NO_TRACK or not run_m or not run_m[0] <= middle_m <= run_m[1]:
            return None
        own = slice(*self._profiles.starts[track : track + 2])
        northings_m = self._lines.northings_m[own]
        # A bluff at the stretch's very end, or alone in it, need not reach the line beside it.
        is_within = (northings_m > stretch.south_m) & (northings_m < stretch.north_m)
        is_bluff = is_within.any() and np.ptp(northings_m[is_within]) <= _BLUFF_WIDTH_M
        return self._heights_m[own][is_within & ~is_bluff]

    def _meets(self, needed: _Evidence, length_m: float, relief_m: float) -> bool:
        least_m = max(needed.relief_m, (needed.relief_intervals - 0.01) * self._interval_m)
        return length_m >= needed.length_m and relief_m >= least_m


def _warn(profiles: Profiles, row: list[_BareRun], problems: Problems) -> None:
    lines, first = profiles.lines, row[0]
    west, east = (map_km(lines.eastings_m[each.track]) for each in (first, row[-1]))
    south, north = map_km(min(e.south_m for e in row)), map_km(max(e.north_m for e in row))
    if len(row) == 1:
        cause = f"NS LINE {west} has no entries from {south} to {north}"
        remedy = f"scale it or add NO DATA {south} {north}"
    else:
        cause = f"NS LINE {west} to {east} lack entries between {south} and {north}"
        remedy = "scale them or add NO DATA to each"
    line = lines.heading_lines[first.track]
    if first.entry is not None and first.part != "south":
        line = lines.entry_lines[first.entry]
    problems.warn(
        "unfinished-line",
        line,
        f"{cause}, where the ground cannot well be level, so it is left unknown",
        f"If it is level, write # CONFIRMED under the heading. Otherwise {remedy}.",
    )
