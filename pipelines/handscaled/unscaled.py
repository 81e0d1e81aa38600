"""Find ground that was not scaled: stretches with no entry, where the ground cannot be level.

A line crosses no contour over water or a plain, and also where its typist stopped. The lines beside
it tell these apart. Water lies below all the ground round it, and the lines on both sides of a
plain are level too.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from pipelines.handscaled.check_grid_lines import expected_extents
from pipelines.handscaled.profiles import NO_TRACK, Profiles
from terrain_io.geo.lattice import SPACING_M
from terrain_io.support.arrays import Floats, true_runs
from terrain_io.typed.nsline import Gap
from terrain_io.typed.sheet_text import Problems, format_km


class _Threshold(NamedTuple):
    """The least length of an empty stretch, and the least relief beside it, for it to count.

    The relief must reach both the metres and the number of contour intervals.
    """

    length_m: float
    relief_m: float
    relief_intervals: float


# The end of a line is judged by the lines beside it. It takes more evidence if there is only one,
# and more again if the end lies below them both, as a lake does.
_BETWEEN_TWO_LINES = _Threshold(length_m=1000, relief_m=30, relief_intervals=3)
_BESIDE_ONE_LINE = _Threshold(length_m=2000, relief_m=60, relief_intervals=4)
_ON_A_VALLEY_FLOOR = _Threshold(length_m=3000, relief_m=100, relief_intervals=5)
# The middle of a line takes much evidence, unless the entries at its two ends skip contours.
_WITHIN_A_LINE = _Threshold(length_m=5000, relief_m=100, relief_intervals=5)
_WITH_SKIPPED_CONTOURS = _Threshold(length_m=1000, relief_m=30, relief_intervals=1)
# A file that stops before its sheet does was probably cut short in its last line.
_AT_END_OF_FILE = _Threshold(length_m=0, relief_m=0, relief_intervals=1)
# A whole line is judged by the sloping length of the next line and the middle 80% of its heights,
# so that a single headland or bluff on a coast is no evidence.
_WHOLE_LINE = _Threshold(length_m=3000, relief_m=45, relief_intervals=3)
# For several ends side by side, the relief is that of the heights at which the lines stop.
_SIDE_BY_SIDE = _Threshold(length_m=1500, relief_m=60, relief_intervals=3)
_MIN_LINES_SIDE_BY_SIDE = 3
# Ends are grouped at each of these lengths, because on a plain the long unscaled ones lie among
# shorter ones that are truly level.
_GROUP_LENGTHS_M = _SIDE_BY_SIDE.length_m, 4000, 10_000
# A line stops abruptly if it would have had this many more entries, at its rate until then.
_MIN_MISSED_ENTRIES = 8
# A typist can easily miss one contour, which makes a step of two intervals.
_MAX_SKIPPED_INTERVALS = 2
# Entries that all lie within this distance are one bluff, which need not reach the next line.
_BLUFF_WIDTH_M = 100
# A sheet's frame follows the parallels by chords, so its edges may be this far out.
_EDGE_ERROR_M = 10


class _EmptyStretch(NamedTuple):
    """A part of a track with no entries.

    `entry` is the index of the entry next to it: the southern one for a middle part, and None if
    the whole track is empty.
    """

    part: Literal["whole", "south", "north", "middle"]
    track: int
    south_m: int
    north_m: int
    entry: int | None


def find_unscaled(profiles: Profiles, skipped_m: list[int], problems: Problems) -> list[Gap]:
    """Warn of the stretches that seem not to have been scaled, and return them as gaps.

    `skipped_m` are the eastings of the lines that have no heading.
    """
    judge = _StretchJudge(profiles, skipped_m)
    stretches = sorted(judge.empty_stretches())
    found = [each for each in stretches if judge.is_beside_relief(each)]
    for part in ("south", "north"):
        ends = [each for each in stretches if each.part == part]
        found += [each for group in _adjacent_groups(ends) for each in judge.abrupt_ends(group)]
    whole = [each for each in stretches if each.part == "whole"]
    for group in filter(judge.is_among_hills, _adjacent_groups(whole)):
        found += group
    found = sorted({each for each in found if each.track not in profiles.lines.confirmed_tracks})
    for group in _adjacent_groups(found):
        _warn(profiles, group, problems)
    return [judge.as_gap(each) for each in found]


def _adjacent_groups(stretches: list[_EmptyStretch]) -> Iterator[list[_EmptyStretch]]:
    """Group the sorted stretches that are the same part of consecutive tracks."""
    group: list[_EmptyStretch] = []
    for stretch in stretches:
        if group and (stretch.part, stretch.track) != (group[-1].part, group[-1].track + 1):
            yield group
            group = []
        group.append(stretch)
    if group:
        yield group


def _interdecile_range(heights_m: Floats) -> float:
    """Find the range of the middle 80% of some heights."""
    return float(np.ptp(np.percentile(heights_m, [10, 90], method="nearest")))


class _StretchJudge:
    """Judges the empty stretches of one sheet by the ground round them."""

    def __init__(self, profiles: Profiles, skipped_m: list[int]) -> None:
        self._profiles = profiles
        self._lines = profiles.lines
        self._skipped_m = skipped_m
        self._extents_m = expected_extents(profiles.frame, _EDGE_ERROR_M)
        self._heights_m = profiles.lines.heights * profiles.unit_m
        self._interval_m = profiles.interval_m

    def empty_stretches(self) -> Iterator[_EmptyStretch]:
        """Yield the stretches with no entry, except those that NO DATA explains."""
        for stretch in self._stretches():
            easting_m = self._lines.eastings_m[stretch.track]
            if stretch.north_m > stretch.south_m and not any(
                gap.easting_m == easting_m
                and gap.south_m <= stretch.north_m
                and gap.north_m >= stretch.south_m
                for gap in self._profiles.gaps
            ):
                yield stretch

    def is_beside_relief(self, stretch: _EmptyStretch) -> bool:
        """Tell whether the lines on either side have too much relief for a stretch to be level."""
        length_m = stretch.north_m - stretch.south_m
        is_end_of_file = self._is_at_end_of_file(stretch)
        if stretch.entry is None or (length_m < _BETWEEN_TWO_LINES.length_m and not is_end_of_file):
            return False
        if not (beside := self._flanking_heights_m(stretch, stretch)):
            return False
        level_m = self._heights_m[stretch.entry]
        is_floor = min(heights_m.min() for heights_m in beside) > level_m - self._interval_m / 2
        if is_end_of_file:
            threshold = _AT_END_OF_FILE
        elif stretch.part == "middle":
            rise_m = abs(self._heights_m[stretch.entry + 1] - level_m)
            if rise_m > (_MAX_SKIPPED_INTERVALS + 0.5) * self._interval_m:
                threshold = _WITH_SKIPPED_CONTOURS
            elif is_floor or len(beside) < 2:
                return False
            else:
                threshold = _WITHIN_A_LINE
        elif len(beside) == 2:
            threshold = _ON_A_VALLEY_FLOOR if is_floor else _BETWEEN_TWO_LINES
        elif level_m <= self._heights_m.min() + self._interval_m:
            # The sheet's lowest ground may well be the sea, or a great lake.
            return False
        else:
            threshold = _BESIDE_ONE_LINE
        return self._meets(threshold, length_m, min(float(np.ptp(each)) for each in beside))

    def abrupt_ends(self, group: list[_EmptyStretch]) -> Iterator[_EmptyStretch]:
        """Yield the ends that stop abruptly side by side, at heights that no shore could join."""
        lengths_m = np.array([each.north_m - each.south_m for each in group])
        runs = (true_runs(lengths_m >= min_m).tolist() for min_m in _GROUP_LENGTHS_M)
        for start, stop in {(start, stop) for each in runs for start, stop in each}:
            abrupt = [each for each in group[start:stop] if self._is_abrupt(each)]
            if len(abrupt) >= _MIN_LINES_SIDE_BY_SIDE:
                spread_m = _interdecile_range(self._heights_m[[each.entry or 0 for each in abrupt]])
                if self._meets(_SIDE_BY_SIDE, np.inf, spread_m):
                    yield from group[start:stop]
                    continue
            if stop - start > 1 and abrupt and self._is_between_hills(group[start:stop]):
                yield from group[start:stop]

    def is_among_hills(self, group: list[_EmptyStretch]) -> bool:
        """Tell whether lines with no entry at all lie next to one that rises and falls."""
        for stretch, side in ((group[0], -1), (group[-1], 1)):
            track = self._next_track(stretch, side)
            northings_m = np.arange(stretch.south_m, stretch.north_m + 1, SPACING_M)
            heights_m = self._profiles.heights_m(np.array([track]), northings_m)
            if (known_m := heights_m[np.isfinite(heights_m)]).size:
                # A step between two nodes counts as sloping if it is over a quarter of an interval.
                sloping = int(np.sum(np.abs(np.diff(known_m)) > self._interval_m / 4))
                if self._meets(_WHOLE_LINE, sloping * SPACING_M, _interdecile_range(known_m)):
                    return True
        return False

    def as_gap(self, stretch: _EmptyStretch) -> Gap:
        """Make the gap that covers a stretch, up to the sheet's edge but not its end entries."""
        easting_m = self._lines.eastings_m[stretch.track]
        south_m, north_m = stretch.south_m + 1, stretch.north_m - 1
        south_edge_m, north_edge_m = self._profiles.frame.northing_limits_m(easting_m)
        if stretch.part in ("whole", "south"):
            south_m = int(south_edge_m) - _EDGE_ERROR_M
        if stretch.part in ("whole", "north"):
            north_m = int(north_edge_m) + _EDGE_ERROR_M
        return Gap(int(easting_m), south_m, north_m)

    def _stretches(self) -> Iterator[_EmptyStretch]:
        lines, starts = self._lines, self._profiles.starts.tolist()
        for track, easting_m in enumerate(lines.eastings_m.tolist()):
            if extent_m := self._extents_m.get(easting_m):
                first, last = starts[track], starts[track + 1] - 1
                if last < first:
                    yield _EmptyStretch("whole", track, *extent_m, None)
                else:
                    first_m, last_m = lines.northings_m[[first, last]].tolist()
                    yield _EmptyStretch("south", track, extent_m[0], first_m, first)
                    yield _EmptyStretch("north", track, last_m, extent_m[1], last)
        interval = self._interval_m / self._profiles.unit_m
        is_skip = np.abs(lines.rises) > _MAX_SKIPPED_INTERVALS * interval
        min_lengths_m = np.where(is_skip, _WITH_SKIPPED_CONTOURS.length_m, _WITHIN_A_LINE.length_m)
        is_empty = np.diff(lines.northings_m) >= min_lengths_m
        for entry in np.flatnonzero(is_empty & (np.diff(lines.tracks) == 0)).tolist():
            south_m, north_m = lines.northings_m[entry : entry + 2].tolist()
            yield _EmptyStretch("middle", int(lines.tracks[entry]), south_m, north_m, entry)

    def _is_at_end_of_file(self, stretch: _EmptyStretch) -> bool:
        """Tell whether the file ends here, with grid lines still to come."""
        eastings_m = self._lines.eastings_m
        is_last = stretch.part == "north" and stretch.track == len(eastings_m) - 1
        return is_last and int(eastings_m[-1]) + SPACING_M in self._skipped_m

    def _is_abrupt(self, stretch: _EmptyStretch) -> bool:
        """Tell whether a line was crossing contours often, up to where it stops."""
        south_m, north_m = self._extents_m[int(self._lines.eastings_m[stretch.track])]
        length_m = stretch.north_m - stretch.south_m
        entries = self._profiles.starts[stretch.track + 1] - self._profiles.starts[stretch.track]
        scaled_m = max(north_m - south_m - length_m, SPACING_M)
        return bool((entries - 1) / scaled_m * length_m >= _MIN_MISSED_ENTRIES)

    def _is_between_hills(self, group: list[_EmptyStretch]) -> bool:
        """Tell whether a group of ends stands above the lines that bound it, as no lake can."""
        if not (beside := self._flanking_heights_m(group[0], group[-1])):
            return False
        highest_m = self._heights_m[[each.entry or 0 for each in group]].max()
        is_floor = min(heights_m.min() for heights_m in beside) > highest_m - 2 * self._interval_m
        length_m = min(each.north_m - each.south_m for each in group)
        relief_m = min(float(np.ptp(heights_m)) for heights_m in beside)
        return not is_floor and self._meets(_BESIDE_ONE_LINE, length_m, relief_m)

    def _next_track(self, stretch: _EmptyStretch, side: int) -> int:
        easting_m = self._lines.eastings_m[stretch.track] + side * SPACING_M
        return int(self._profiles.tracks_at(easting_m))

    def _flanking_heights_m(self, west: _EmptyStretch, east: _EmptyStretch) -> list[Floats]:
        """List the heights on each side that has a line. The list is empty if either is level."""
        sides = [self._heights_beside_m(west, -1), self._heights_beside_m(east, 1)]
        beside = [heights_m for heights_m in sides if heights_m is not None]
        return beside if all(heights_m.size for heights_m in beside) else []

    def _heights_beside_m(self, stretch: _EmptyStretch, side: int) -> Floats | None:
        """List the next line's heights along a stretch, or None if it does not run that far.

        `side` is -1 for the west, and 1 for the east.
        """
        track = self._next_track(stretch, side)
        extent_m = self._extents_m.get(int(self._lines.eastings_m[track]))
        middle_m = (stretch.south_m + stretch.north_m) / 2
        if track == NO_TRACK or not extent_m or not extent_m[0] <= middle_m <= extent_m[1]:
            return None
        entries = slice(*self._profiles.starts[track : track + 2])
        northings_m = self._lines.northings_m[entries]
        # A bluff at the stretch's very end, or alone in it, need not reach the line beside it.
        is_within = (northings_m > stretch.south_m) & (northings_m < stretch.north_m)
        is_bluff = is_within.any() and np.ptp(northings_m[is_within]) <= _BLUFF_WIDTH_M
        return self._heights_m[entries][is_within & ~is_bluff]

    def _meets(self, threshold: _Threshold, length_m: float, relief_m: float) -> bool:
        # The 0.01 keeps rounding from failing a relief of exactly so many intervals.
        min_m = max(threshold.relief_m, (threshold.relief_intervals - 0.01) * self._interval_m)
        return length_m >= threshold.length_m and relief_m >= min_m


def _warn(profiles: Profiles, group: list[_EmptyStretch], problems: Problems) -> None:
    lines, first = profiles.lines, group[0]
    west, east = (format_km(lines.eastings_m[each.track]) for each in (first, group[-1]))
    south = format_km(min(each.south_m for each in group))
    north = format_km(max(each.north_m for each in group))
    if len(group) == 1:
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
        f"{cause}, where the ground cannot well be level, so the sheet gives no heights there",
        f"If it is level, write # CONFIRMED under the heading. Otherwise {remedy}.",
    )
