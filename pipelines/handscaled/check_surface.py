"""XCHECK: the faults in a file of surface letters."""

from itertools import pairwise

import numpy as np

from pipelines.handscaled.check_places import (
    OFF_SHEET_M,
    as_typed,
    check_eastings,
    expected_runs,
    off_sheet,
    report_skipped,
    warn_of_repeats,
)
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.typed.sheet_text import Problems, map_km
from terrain_io.typed.surface import SurfaceRecord, parse_surface

_MOST_DOUBLED_LETTERS = 4  # a further record that overlaps by more is a grid line repeated
_CODE_BITS = 3
_DROPPED = "A dropped letter moves all that follow it."
_DOUBLED = "A doubled letter moves all that follow it."


def check_surface(text: str, frame: SheetFrame, problems: Problems) -> list[SurfaceRecord]:
    records = parse_surface(text, frame.centre_m, problems)
    tracks = _group(records)
    eastings_m = [track[0].easting_m for track in tracks]
    lines = [track[0].line for track in tracks]
    check_eastings(eastings_m, lines, frame, problems)
    runs = expected_runs(frame)
    if not problems.errors:
        skipped_m = sorted(runs.keys() - set(eastings_m))
        report_skipped(skipped_m, np.array(eastings_m), np.array(lines), problems, strictly=False)
    faulty_lines = {error.place for error in problems.errors}
    limits_m = np.column_stack(frame.northing_limits_m(np.array(eastings_m))).tolist()
    lasts_m = {track[0].easting_m: track[-1].last_northing_m for track in tracks}
    for track, (south_m, north_m) in zip(tracks, limits_m, strict=True):
        run_m = runs.get(track[0].easting_m)
        is_sound = [_check_northings(record, south_m, north_m, frame, problems) for record in track]
        if all(is_sound) and faulty_lines.isdisjoint(record.line for record in track):
            _check_joins(track, problems)
            if run_m and not any(each.place == track[-1].line for each in problems.warnings):
                _check_length(track, run_m, lasts_m, problems)
    if not problems.errors:
        warn_of_repeats(list(map(_changes, tracks)), eastings_m, lines, problems)
    return records


def _group(records: list[SurfaceRecord]) -> list[list[SurfaceRecord]]:
    """Group records by grid line. A further one starts at about the last letter, or beyond."""
    tracks: list[list[SurfaceRecord]] = []
    for record in records:
        last = tracks[-1][-1] if tracks else None
        if (
            last
            and record.easting_m == last.easting_m
            and record.northing_m > last.northing_m
            and record.northing_m > last.last_northing_m - _MOST_DOUBLED_LETTERS * SPACING_M
        ):
            tracks[-1].append(record)
        else:
            tracks.append([record])
    return tracks


def _check_northings(
    record: SurfaceRecord, south_m: float, north_m: float, frame: SheetFrame, problems: Problems
) -> bool:
    northing = f"the northing {as_typed(record.northing_m, frame.centre_m[1])}"
    remedy = f"A whole line starts near {map_km(-(-south_m // SPACING_M) * SPACING_M)}."
    if not south_m - OFF_SHEET_M <= record.northing_m <= north_m + OFF_SHEET_M:
        cause = f"{northing} {off_sheet(frame, south_m, north_m)}"
    elif record.northing_m % SPACING_M:
        cause = f"{northing} is not at a node; they lie every 0.5 km"
    elif record.last_northing_m > north_m + OFF_SHEET_M:
        last = f"the last of {len(record.codes)} letters, at {map_km(record.last_northing_m)},"
        cause = f"{last} {off_sheet(frame, south_m, north_m)}"
        remedy = "Check the first northing, and look for doubled letters."
    else:
        if record.last_northing_m > north_m + SPACING_M / 2:
            cause = f"the letters run past the sheet's edge, to {map_km(record.last_northing_m)}"
            problems.warn("letter-count", record.line, cause, _DOUBLED)
        return True
    problems.error("misplaced-entry", record.line, cause, remedy)
    return False


def _check_joins(track: list[SurfaceRecord], problems: Problems) -> None:
    """Check that each further record of a grid line starts at the node after the last letter."""
    for record, further in pairwise(track):
        cause = (
            f"the letters stop at {map_km(record.last_northing_m)}, and the next record starts at"
            f" {map_km(further.northing_m)}"
        )
        if further.northing_m <= record.last_northing_m:
            remedy = "Look for a doubled letter, and check both northings."
            problems.error("letter-count", record.line, cause, remedy)
        elif further.northing_m > record.last_northing_m + SPACING_M:
            remedy = f"{_DROPPED} Write ? for each node that is not known."
            problems.warn("letter-count", record.line, cause, remedy)


def _check_length(
    track: list[SurfaceRecord], run_m: tuple[int, int], lasts_m: dict[int, int], problems: Problems
) -> None:
    """Check a line's ends against the sheet's edges, and against the lines beside it."""
    first, last = track[0], track[-1]
    west_m, east_m = (lasts_m.get(last.easting_m + side * SPACING_M) for side in (-1, 1))
    # A node close to the edge may be judged either way, but alike on three lines side by side.
    is_agreed = west_m == east_m and west_m is not None and 0 <= west_m - run_m[1] <= SPACING_M
    due_m = west_m if is_agreed and west_m else max(run_m[1], last.last_northing_m)
    if first.northing_m > run_m[0]:
        cause = f"the letters start at {map_km(first.northing_m)}, not {map_km(run_m[0])}"
        problems.warn("letter-count", first.line, cause, "Check the first northing.")
    elif last.last_northing_m != due_m:
        cause = f"the letters stop at {map_km(last.last_northing_m)}, not {map_km(due_m)}"
        remedy = _DROPPED if last.last_northing_m < due_m else _DOUBLED
        problems.warn("letter-count", last.line, cause, remedy)


def _changes(track: list[SurfaceRecord]) -> frozenset[int]:
    """Give each place where a line's letter changes, with the new code, as one number."""
    changes: list[int] = []
    for record in track:
        steps = np.flatnonzero(record.codes[1:] != record.codes[:-1]) + 1
        northings_m = record.northing_m + steps * SPACING_M
        changes += ((northings_m << _CODE_BITS) + record.codes[steps]).tolist()
    return frozenset(changes)
