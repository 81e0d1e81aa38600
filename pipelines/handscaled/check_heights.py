"""CHECK: find the faults along each grid line of an NS-line file.

The checks run in turn: the headings, the northings, the heights, and then the ground that was left
out. Each drops the entries that it finds in error, so that one fault is reported once.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipelines.handscaled.check_grid_lines import (
    MAX_OFF_SHEET_M,
    MIN_COUNT_TO_BLAME_NAME,
    check_eastings,
    expected_extents,
    format_as_typed,
    off_sheet_cause,
    report_skipped,
)
from pipelines.handscaled.check_unit import choose_unit
from pipelines.handscaled.handout import HIGHEST_HEIGHT, LOWEST_HEIGHT
from pipelines.handscaled.profiles import Profiles
from pipelines.handscaled.typos import coordinate_remedy, find_out_of_order, likely_height
from pipelines.handscaled.unscaled import find_unscaled
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Bools
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import UNREADABLE, Gap, NsLines, parse_nslines
from terrain_io.typed.sheet_text import READING_ERROR_M, Problems, format_km

# No summit on an NTS sheet is higher than this.
_HIGHEST_GROUND_M = 6200
# The northings have started again if this many entries in a row all fall behind the same number
# before them, by at least this distance.
_RESTART_ENTRIES, _MIN_RESTART_M = 3, 2000
# A height is a spike if it lies more than this many intervals, and metres, from both neighbours.
_SPIKE_INTERVALS, _MIN_JUMP_M = 2, 20
# A single jump must be larger to count, because on a cliff a map may draw only every fifth contour.
_JUMP_INTERVALS = 5
# A smaller spike than this gets a warning at most.
_LARGE_JUMP_M = 150
# A rise with no contour on it is unlikely if it is steeper than 45 degrees, or higher than this.
_MAX_UNCONTOURED_RISE_M = 500
_CHECK_THE_MAP = "Check it on the map."


@dataclass(frozen=True, kw_only=True)
class CheckedLines:
    """An NS-line file after the checks of its single grid lines.

    Attributes
    ----------
    lines : NsLines
        The file without the entries that are in error.
    trusted : NsLines
        The file without those entries, and without the heights that have a warning of their own.
    interval : int
        The contour interval in the file's unit, or 0 if it shows none.
    gaps : list of Gap
        The NO DATA stretches, the skipped grid lines, and the `unscaled` stretches.
    unscaled : list of Gap
        The stretches with no entries that seem not to have been scaled.
    unit_m : float
        The length of the file's unit of height.
    unit_query : Finding or None
        A warning that the unit may be wrong, which is withheld if a neighbouring sheet agrees.
    """

    lines: NsLines
    trusted: NsLines
    interval: int
    gaps: list[Gap]
    unscaled: list[Gap]
    unit_m: float
    unit_query: Finding | None

    def profiles(self, frame: SheetFrame) -> Profiles:
        return Profiles(self.trusted, frame, self.unit_m, self.interval * self.unit_m, self.gaps)


def check_heights(text: str, frame: SheetFrame, unit_m: float, problems: Problems) -> CheckedLines:
    """Read and check a file of NS lines. `unit_m` serves unless its title states a unit."""
    lines = parse_nslines(text, frame.centre_m, problems)
    lines = _check_headings(lines, frame, problems)
    lines = _drop_entries(lines, _check_northings_on_sheet(lines, frame, problems))
    is_misplaced, has_lost_heading = _check_order(lines, frame, problems)
    lines = _drop_entries(lines, is_misplaced)
    interval = _contour_interval(lines)
    unit_m, unit_query = choose_unit(lines, interval, unit_m, problems)
    is_wrong, is_reported = _check_jumps(lines, interval, unit_m, problems)
    lines, trusted = _drop_entries(lines, is_wrong), _drop_entries(lines, is_reported)
    skipped_m = sorted(expected_extents(frame).keys() - set(lines.eastings_m.tolist()))
    # A heading that is bad or lost has its own error, and would also show as a skipped line.
    if UNREADABLE not in lines.eastings_m and not has_lost_heading:
        is_mostly_scaled = len(skipped_m) < len(lines.eastings_m)
        report_skipped(
            skipped_m, lines.eastings_m, lines.heading_lines, problems, strictly=is_mostly_scaled
        )
    for line, gap in lines.gaps.items():
        if gap.south_m > gap.north_m:
            cause = "NO DATA runs from north to south"
            problems.error("misplaced-entry", line, cause, "Put the lower northing first.")
    gaps, unscaled = list(lines.gaps.values()), []
    if interval and not problems.errors:
        profiles = Profiles(trusted, frame, unit_m, interval * unit_m, tuple(gaps))
        unscaled = find_unscaled(profiles, skipped_m, problems)
    _, south_m, _, north_m = frame.bounds_m
    gaps += [Gap(easting_m, int(south_m) - 1, int(north_m) + 1) for easting_m in skipped_m]
    return CheckedLines(
        lines=lines,
        trusted=trusted,
        interval=interval,
        gaps=gaps + unscaled,
        unscaled=unscaled,
        unit_m=unit_m,
        unit_query=unit_query,
    )


def _check_headings(lines: NsLines, frame: SheetFrame, problems: Problems) -> NsLines:
    """Report the misplaced headings, and mark their eastings as unreadable."""
    eastings_m = lines.eastings_m.copy()
    readable = np.flatnonzero(eastings_m != UNREADABLE)
    heading_lines = lines.heading_lines[readable].tolist()
    misplaced = check_eastings(eastings_m[readable].tolist(), heading_lines, frame, problems)
    eastings_m[readable[misplaced]] = UNREADABLE
    return replace(lines, eastings_m=eastings_m)


def _drop_entries(lines: NsLines, is_bad: Bools) -> NsLines:
    if not is_bad.any():
        return lines
    names = ("tracks", "heights", "northings_m", "entry_lines")
    return replace(lines, **{name: getattr(lines, name)[~is_bad] for name in names})


def _check_northings_on_sheet(lines: NsLines, frame: SheetFrame, problems: Problems) -> Bools:
    """Report the entries that lie north or south of the sheet, and mark them."""
    edges_m = np.array(frame.northing_limits_m(lines.eastings_m))
    _, box_south_m, _, box_north_m = frame.bounds_m
    edges_m[:, lines.eastings_m == UNREADABLE] = [[box_south_m], [box_north_m]]
    south_m, north_m = edges_m[:, lines.tracks]
    is_off: Bools = lines.northings_m < south_m - MAX_OFF_SHEET_M
    is_off |= lines.northings_m > north_m + MAX_OFF_SHEET_M
    if len(is_off) > MIN_COUNT_TO_BLAME_NAME and is_off.mean() > 0.5:
        cause = f"most of its northings are off the sheet {frame.sheet}"
        line = lines.entry_lines[is_off.argmax()]
        problems.error("misplaced-entry", line, cause, "Check the file's name.")
        return is_off
    for index in np.flatnonzero(is_off).tolist():
        if problems.is_full:
            break
        # What was meant lies between the entries on either side, or else within the sheet.
        low_m, high_m = south_m[index], north_m[index]
        if _is_same_track(lines, index, index - 1) and not is_off[index - 1]:
            low_m = lines.northings_m[index - 1]
        if _is_same_track(lines, index, index + 1) and not is_off[index + 1]:
            high_m = lines.northings_m[index + 1]
        cause = off_sheet_cause(frame, south_m[index], north_m[index])
        _report_northing(lines, index, cause, (low_m, high_m), frame, problems)
    return is_off


def _is_same_track(lines: NsLines, index: int, other: int) -> bool:
    """Tell whether the entry `other` exists, and is on the same grid line as the entry `index`."""
    return 0 <= other < len(lines.tracks) and bool(lines.tracks[other] == lines.tracks[index])


def _report_northing(
    lines: NsLines,
    index: int,
    cause: str,
    limits_m: tuple[float, float],
    frame: SheetFrame,
    problems: Problems,
) -> None:
    """Report an entry's northing, and suggest one between the limits that it may stand for."""
    typed_m, centre_m = int(lines.northings_m[index]), frame.centre_m[1]
    remedy = coordinate_remedy(typed_m, centre_m, *limits_m)
    cause = f"the northing {format_as_typed(typed_m, centre_m)} {cause}"
    problems.error("misplaced-entry", lines.entry_lines[index], cause, remedy)


def _check_order(lines: NsLines, frame: SheetFrame, problems: Problems) -> tuple[Bools, bool]:
    """Report and mark the entries that are out of order. Also tell if a heading seems lost."""
    is_misplaced = np.zeros(len(lines.tracks), bool)
    has_lost_heading = False
    falls = (np.diff(lines.northings_m) < 0) & (np.diff(lines.tracks) == 0)
    for track in np.unique(lines.tracks[1:][falls]).tolist():
        entries = lines.entries_of(track)
        northings_m = lines.northings_m[entries]
        is_next_line_there = SPACING_M in np.diff(lines.eastings_m[track : track + 2])
        if len(northings_m) > 2 and (np.diff(northings_m) <= 0).all():
            cause, remedy = "this line runs southward", "List its entries from south to north."
            problems.error("misplaced-entry", lines.heading_lines[track], cause, remedy)
            is_misplaced[entries] = True
        elif not is_next_line_there and (start := _find_restart(northings_m.tolist())):
            cause = f"the northings start again at {format_km(northings_m[start])}, out of order"
            remedy = "Is an NS LINE heading missing above this line?"
            restart = entries.start + start
            problems.error("misplaced-entry", lines.entry_lines[restart], cause, remedy)
            is_misplaced[restart : entries.stop] = True
            has_lost_heading = True
        else:
            _report_out_of_order(lines, entries, frame, is_misplaced, problems)
    return is_misplaced, has_lost_heading


def _find_restart(northings_m: list[int]) -> int | None:
    """Find where several entries in a row fall well behind the several before them."""
    count = _RESTART_ENTRIES
    for index in range(count, len(northings_m) - count + 1):
        before, after = northings_m[index - count : index], northings_m[index : index + count]
        if min(before) > max(after) and before[-1] - after[0] >= _MIN_RESTART_M:
            return index
    return None


def _report_out_of_order(
    lines: NsLines, entries: slice, frame: SheetFrame, is_misplaced: Bools, problems: Problems
) -> None:
    northings_m = lines.northings_m[entries].tolist()
    for index, before, after in find_out_of_order(northings_m):
        if problems.is_full:
            break
        low_m = frame.bounds_m[1] if before is None else northings_m[before]
        high_m = frame.bounds_m[3] if after is None else northings_m[after]
        entry = entries.start + index
        _report_northing(lines, entry, "is out of order", (low_m, high_m), frame, problems)
        is_misplaced[entry] = True


def _contour_interval(lines: NsLines) -> int:
    """Estimate the contour interval from the commonest steps between entries, or return 0."""
    steps = np.abs(lines.rises)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:3]
    # The steps down to a lake can be as common, but few heights are multiples of them. So a step's
    # count is weighted by the share that are, plus 0.1 in case no step has any multiples.
    votes = [counts[i] * (0.1 + np.mean(lines.heights % sizes[i] == 0)) for i in commonest]
    return int(sizes[commonest[np.argmax(votes)]]) if votes else 0


def _check_jumps(
    lines: NsLines, interval: int, unit_m: float, problems: Problems
) -> tuple[Bools, Bools]:
    """Report unlikely heights. Mark those that are errors, and all those that were reported.

    A spike, which is far from both of its neighbours, is itself the fault. At any other jump it is
    not clear which side is wrong, so that gets only a warning.
    """
    heights, rises = lines.heights, lines.rises
    highest = min(HIGHEST_HEIGHT, _HIGHEST_GROUND_M / unit_m)
    is_impossible = (heights < LOWEST_HEIGHT) | (heights > highest)
    is_jump = np.abs(rises) > max(_SPIKE_INTERVALS * interval, _MIN_JUMP_M / unit_m)
    jumps = np.flatnonzero(is_jump)
    is_error, is_reported = is_impossible.copy(), is_impossible.copy()
    candidates = np.unique(np.concatenate([jumps, jumps + 1, np.flatnonzero(is_impossible)]))
    for index in candidates.tolist():
        if problems.is_full:
            break
        neighbours = [each for each in (index - 1, index + 1) if _is_same_track(lines, index, each)]
        if is_impossible[index]:
            cause = f"the height {heights[index]} is beyond any ground in Canada"
            remedy = _suggest_height(lines, index, neighbours, interval) or _CHECK_THE_MAP
            problems.error("impossible-height", lines.entry_lines[index], cause, remedy)
        elif not problems.has_room_for_warnings:
            continue
        elif _is_spike(lines, index, neighbours, is_jump, interval):
            is_error[index] = _report_spike(lines, index, neighbours, interval, unit_m, problems)
            is_reported[index] = True
    for index in jumps[np.abs(rises[jumps]) > _JUMP_INTERVALS * interval].tolist():
        if not is_reported[index : index + 2].any():
            cause = f"an unlikely jump, from {heights[index]} to {heights[index + 1]}"
            remedy = "Unless this is a cliff, a height is wrong or contours are missing."
            problems.warn("height-jump", lines.entry_lines[index + 1], cause, remedy)
    return is_error, is_reported


def _is_spike(
    lines: NsLines, index: int, neighbours: list[int], is_jump: Bools, interval: int
) -> bool:
    """Tell whether a height is far from its neighbours, while they agree with each other."""
    if not all(is_jump[min(index, other)] for other in neighbours):
        return False
    if len(neighbours) == 1:
        # At the end of a line, the one neighbour must agree with the entry beyond it.
        (neighbour,) = neighbours
        beyond = 2 * neighbour - index
        agrees = _is_same_track(lines, index, beyond) and not is_jump[min(beyond, neighbour)]
        return agrees and abs(lines.rises[min(index, neighbour)]) > _JUMP_INTERVALS * interval
    above_south, above_north = (lines.heights[index] - lines.heights[neighbours]).tolist()
    tolerance = max(min(abs(above_south), abs(above_north)) / 2, _SPIKE_INTERVALS * interval)
    return bool(above_south * above_north > 0 and abs(above_south - above_north) <= tolerance)


def _report_spike(
    lines: NsLines,
    index: int,
    neighbours: list[int],
    interval: int,
    unit_m: float,
    problems: Problems,
) -> bool:
    """Report a spike, and return whether it is an error rather than a warning.

    An error is large, and meets two of three tests: it is too steep for real ground, a single
    typing mistake explains it, and it has a neighbour on each side.
    """
    height, others = int(lines.heights[index]), lines.heights[neighbours].tolist()
    suggestion = _suggest_height(lines, index, neighbours, interval)
    rise = min(abs(height - other) for other in others)
    distances_m = np.abs(lines.northings_m[neighbours] - lines.northings_m[index])
    is_large = rise > _JUMP_INTERVALS * interval and rise * unit_m >= _LARGE_JUMP_M
    max_rise_m = min(distances_m.max() + READING_ERROR_M, _MAX_UNCONTOURED_RISE_M)
    is_too_steep = bool(rise * unit_m > max_rise_m)
    tests = is_too_steep, suggestion is not None, len(neighbours) == 2
    is_error = is_large and sum(tests) >= 2
    cause = f"the height {height} is an unlikely jump from {' and '.join(map(str, others))}"
    report = problems.error if is_error else problems.warn
    report("height-jump", lines.entry_lines[index], cause, suggestion or _CHECK_THE_MAP)
    return is_error


def _suggest_height(lines: NsLines, index: int, neighbours: list[int], interval: int) -> str | None:
    """Suggest a height that is one typing mistake away and fits the neighbours, if there is one."""
    if not (others := lines.heights[neighbours].tolist()):
        return None

    def fits(height: int) -> bool:
        return all(abs(height - other) in (0, interval) for other in others)

    fix = likely_height(int(lines.heights[index]), fits, near=float(np.mean(others)))
    return "Did you mean {:04d} ({})?".format(*fix) if fix else None
