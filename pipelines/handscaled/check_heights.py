"""CHECK: the faults in a file of NS lines that its order, steps and bare stretches give away."""

from dataclasses import dataclass, replace

import numpy as np

from pipelines.handscaled.check_places import (
    OFF_SHEET_M,
    as_typed,
    check_eastings,
    expected_runs,
    off_sheet,
    report_skipped,
)
from pipelines.handscaled.check_unit import settle_unit
from pipelines.handscaled.handout import HIGHEST_HEIGHT, LOWEST_HEIGHT
from pipelines.handscaled.profiles import Profiles
from pipelines.handscaled.typos import coordinate_remedy, likely_height, out_of_order
from pipelines.handscaled.unscaled import find_unscaled
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Bools
from terrain_io.support.findings import Finding
from terrain_io.typed.nsline import UNREADABLE, Gap, NsLines, parse_nslines
from terrain_io.typed.sheet_text import Problems, map_km

_HIGHEST_GROUND_M = 6200  # no summit on an NTS sheet is higher
_FRESH_START_M, _FRESH_START_ENTRIES = 2000, 3
_LEAST_JUMP_M = 20
_SPIKE_INTERVALS = 2
_JUMP_INTERVALS = 5  # on a cliff, a map may draw only every fifth contour
_GROSS_M = 150
_SHEER_M = 500  # so great a rise, with no contour on it, is as unlikely however long the run
_READING_ERROR_M = 100


@dataclass(frozen=True)
class CheckedLines:
    lines: NsLines  # without the entries that are in error
    trusted: NsLines  # nor the heights that have a warning of their own
    interval: int  # the usual step between contours; 0 if there is none
    gaps: list[Gap]  # with the skipped lines, and the stretches that were not scaled
    unscaled: list[Gap]
    unit_m: float
    unit_query: Finding | None  # a doubt of that unit, which a neighbour may settle

    def profiles(self, frame: SheetFrame) -> Profiles:
        return Profiles(self.trusted, frame, self.unit_m, self.interval * self.unit_m, self.gaps)


def check_heights(text: str, frame: SheetFrame, unit_m: float, problems: Problems) -> CheckedLines:
    """Read and check a file of NS lines. `unit_m` serves unless its title states a unit."""
    lines = parse_nslines(text, frame.centre_m, problems)
    lines = _check_headings(lines, frame, problems)
    lines = _without(lines, _check_on_sheet(lines, frame, problems))
    is_misplaced, has_lost_heading = _check_order(lines, frame, problems)
    lines = _without(lines, is_misplaced)
    interval = _usual_step(lines)
    unit_m, unit_query = settle_unit(lines, interval, unit_m, problems)
    is_wrong, is_reported = _check_steps(lines, interval, unit_m, problems)
    lines, trusted = _without(lines, is_wrong), _without(lines, is_reported)
    skipped_m = sorted(expected_runs(frame).keys() - set(lines.eastings_m.tolist()))
    if UNREADABLE not in lines.eastings_m and not has_lost_heading:
        is_finished = len(skipped_m) < len(lines.eastings_m)
        report_skipped(
            skipped_m, lines.eastings_m, lines.heading_lines, problems, strictly=is_finished
        )
    for line, gap in lines.gaps.items():
        if gap.south_m > gap.north_m:
            problems.error(
                "misplaced-entry",
                line,
                "NO DATA runs from north to south",
                "Put the lower northing first.",
            )
    gaps, unscaled = list(lines.gaps.values()), []
    if interval and not problems.errors:
        profiles = Profiles(trusted, frame, unit_m, interval * unit_m, tuple(gaps))
        unscaled = find_unscaled(profiles, skipped_m, problems)
    _, south_m, _, north_m = frame.bounds_m
    gaps += [Gap(easting_m, int(south_m) - 1, int(north_m) + 1) for easting_m in skipped_m]
    return CheckedLines(lines, trusted, interval, gaps + unscaled, unscaled, unit_m, unit_query)


def _check_headings(lines: NsLines, frame: SheetFrame, problems: Problems) -> NsLines:
    eastings_m = lines.eastings_m.copy()
    read = np.flatnonzero(eastings_m != UNREADABLE)
    numbers = lines.heading_lines[read].tolist()
    eastings_m[read[check_eastings(eastings_m[read].tolist(), numbers, frame, problems)]] = (
        UNREADABLE
    )
    return replace(lines, eastings_m=eastings_m)


def _without(lines: NsLines, is_bad: Bools) -> NsLines:
    if not is_bad.any():
        return lines
    names = ("tracks", "heights", "northings_m", "entry_lines")
    return replace(lines, **{name: getattr(lines, name)[~is_bad] for name in names})


def _check_on_sheet(lines: NsLines, frame: SheetFrame, problems: Problems) -> Bools:
    edges_m = np.array(frame.northing_limits_m(lines.eastings_m))
    edges_m[:, lines.eastings_m == UNREADABLE] = np.reshape(frame.bounds_m[1::2], (2, 1))
    south_m, north_m = edges_m[:, lines.tracks]
    is_off: Bools = (lines.northings_m < south_m - OFF_SHEET_M) | (
        lines.northings_m > north_m + OFF_SHEET_M
    )
    if len(is_off) > 20 and is_off.mean() > 0.5:
        cause = f"most of its northings are off the sheet {frame.sheet}"
        problems.error(
            "misplaced-entry", lines.entry_lines[is_off.argmax()], cause, "Check the file's name."
        )
        return is_off
    for index in np.flatnonzero(is_off).tolist():
        if problems.is_full:
            break
        low_m, high_m = (
            lines.northings_m[other] if _is_beside(lines, index, other) and not is_off[other] else m
            for other, m in ((index - 1, south_m[index]), (index + 1, north_m[index]))
        )
        cause = off_sheet(frame, south_m[index], north_m[index])
        _report_northing(lines, index, cause, (low_m, high_m), frame, problems)
    return is_off


def _is_beside(lines: NsLines, index: int, other: int) -> bool:
    return 0 <= other < len(lines.tracks) and bool(lines.tracks[other] == lines.tracks[index])


def _report_northing(
    lines: NsLines,
    index: int,
    cause: str,
    limits_m: tuple[float, float],
    frame: SheetFrame,
    problems: Problems,
) -> None:
    typed_m, centre_m = int(lines.northings_m[index]), frame.centre_m[1]
    remedy = coordinate_remedy(typed_m, centre_m, *limits_m)
    cause = f"the northing {as_typed(typed_m, centre_m)} {cause}"
    problems.error("misplaced-entry", lines.entry_lines[index], cause, remedy)


def _check_order(lines: NsLines, frame: SheetFrame, problems: Problems) -> tuple[Bools, bool]:
    """Find the entries out of order, and whether a heading seems to be missing."""
    is_misplaced, has_lost_heading = np.zeros(len(lines.tracks), bool), False
    falls = (np.diff(lines.northings_m) < 0) & (np.diff(lines.tracks) == 0)
    for track in np.unique(lines.tracks[1:][falls]).tolist():
        own = lines.entries_of(track)
        northings_m = lines.northings_m[own]
        is_next_line_there = SPACING_M in np.diff(lines.eastings_m[track : track + 2])
        if len(northings_m) > 2 and (np.diff(northings_m) <= 0).all():
            remedy = "List its entries from south to north."
            problems.error(
                "misplaced-entry", lines.heading_lines[track], "this line runs southward", remedy
            )
            is_misplaced[own] = True
        elif not is_next_line_there and (start := _fresh_start(northings_m.tolist())):
            cause = f"the northings start again at {map_km(northings_m[start])}, out of order"
            remedy = "Is an NS LINE heading missing above this line?"
            problems.error("misplaced-entry", lines.entry_lines[own.start + start], cause, remedy)
            is_misplaced[own.start + start : own.stop] = has_lost_heading = True
        else:
            _report_misfits(lines, own, frame, is_misplaced, problems)
    return is_misplaced, has_lost_heading


def _fresh_start(northings_m: list[int]) -> int | None:
    """Find where several entries in a row fall well behind the several before them."""
    count = _FRESH_START_ENTRIES
    for index in range(count, len(northings_m) - count + 1):
        before, after = northings_m[index - count : index], northings_m[index : index + count]
        if min(before) > max(after) and before[-1] - after[0] >= _FRESH_START_M:
            return index
    return None


def _report_misfits(
    lines: NsLines, own: slice, frame: SheetFrame, is_misplaced: Bools, problems: Problems
) -> None:
    northings_m = lines.northings_m[own].tolist()
    for at, before, after in out_of_order(northings_m):
        if problems.is_full:
            break
        low_m = frame.bounds_m[1] if before is None else northings_m[before]
        high_m = frame.bounds_m[3] if after is None else northings_m[after]
        _report_northing(lines, own.start + at, "is out of order", (low_m, high_m), frame, problems)
        is_misplaced[own.start + at] = True


def _usual_step(lines: NsLines) -> int:
    steps = np.abs(lines.rises)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:3]
    # The steps down to a lake can be as common, but few heights are multiples of them.
    votes = [counts[i] * (0.1 + np.mean(lines.heights % sizes[i] == 0)) for i in commonest]
    return int(sizes[commonest[np.argmax(votes)]]) if votes else 0


def _check_steps(
    lines: NsLines, interval: int, unit_m: float, problems: Problems
) -> tuple[Bools, Bools]:
    """Find the heights in error, and all that are reported.

    A height far from both of its neighbours is itself the fault; any other jump gets a warning.
    """
    heights, rises = lines.heights, lines.rises
    is_bad = (heights < LOWEST_HEIGHT) | (heights > min(HIGHEST_HEIGHT, _HIGHEST_GROUND_M / unit_m))
    is_jump = np.abs(rises) > max(_SPIKE_INTERVALS * interval, _LEAST_JUMP_M / unit_m)
    ends = np.flatnonzero(is_jump)
    is_reported = is_bad.copy()
    for index in sorted({*ends.tolist(), *(ends + 1).tolist(), *np.flatnonzero(is_bad).tolist()}):
        if not (problems.has_room_for_warnings or is_bad[index]) or problems.is_full:
            continue
        beside = [other for other in (index - 1, index + 1) if _is_beside(lines, index, other)]
        if is_bad[index] or _is_spike(lines, index, beside, is_jump, interval):
            is_bad[index] = _report_height(
                lines, index, beside, interval, unit_m, bool(is_bad[index]), problems
            )
            is_reported[index] = True
    for index in ends[np.abs(rises[ends]) > _JUMP_INTERVALS * interval].tolist():
        if not is_reported[index : index + 2].any():
            cause = f"an unlikely jump, from {heights[index]} to {heights[index + 1]}"
            remedy = "Unless this is a cliff, a height is wrong or contours are missing."
            problems.warn("height-jump", lines.entry_lines[index + 1], cause, remedy)
    return is_bad, is_reported


def _is_spike(lines: NsLines, index: int, beside: list[int], is_jump: Bools, interval: int) -> bool:
    if not all(is_jump[min(index, other)] for other in beside):
        return False
    if len(beside) == 1:  # the end of a line: its neighbour must agree with the next one in
        inner = 2 * beside[0] - index
        is_agreed = _is_beside(lines, index, inner) and not is_jump[min(inner, beside[0])]
        return is_agreed and abs(lines.rises[min(index, *beside)]) > _JUMP_INTERVALS * interval
    south, north = (lines.heights[index] - lines.heights[beside]).tolist()
    most_apart = max(min(abs(south), abs(north)) / 2, _SPIKE_INTERVALS * interval)
    return bool(south * north > 0 and abs(south - north) <= most_apart)


def _report_height(
    lines: NsLines,
    index: int,
    beside: list[int],
    interval: int,
    unit_m: float,
    is_impossible: bool,
    problems: Problems,
) -> bool:
    """Report one height, and say whether as an error: only if no real ground could be so."""
    height, others = int(lines.heights[index]), lines.heights[beside].tolist()
    fix = likely_height(
        height,
        lambda meant: all(abs(meant - other) in (0, interval) for other in others),
        float(np.mean(others or height)),
    )
    remedy = "Did you mean {:04d} ({})?".format(*fix) if fix and others else "Check it on the map."
    line = lines.entry_lines[index]
    if is_impossible:
        problems.error(
            "impossible-height", line, f"the height {height} is beyond any ground in Canada", remedy
        )
        return True
    rise = min(abs(height - other) for other in others)
    run_m = np.abs(lines.northings_m[beside] - lines.northings_m[index]).max() + _READING_ERROR_M
    is_gross = rise > _JUMP_INTERVALS * interval and rise * unit_m >= _GROSS_M
    is_sheer = rise * unit_m > min(run_m, _SHEER_M)
    signs = int(is_sheer) + (fix is not None) + (len(beside) == 2)
    is_error = is_gross and signs >= 2
    cause = f"the height {height} is an unlikely jump from {' and '.join(map(str, others))}"
    (problems.error if is_error else problems.warn)("height-jump", line, cause, remedy)
    return is_error
