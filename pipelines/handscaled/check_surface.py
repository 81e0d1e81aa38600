"""XCHECK: find the faults in a file of surface letters.

A letter's place depends on the count of those before it, so most checks look for one that was
dropped or doubled.
"""

import math
from itertools import pairwise

import numpy as np

from pipelines.handscaled.check_grid_lines import (
    MAX_OFF_SHEET_M,
    check_eastings,
    expected_extents,
    format_as_typed,
    off_sheet_cause,
    report_skipped,
    warn_of_repeats,
)
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.typed.sheet_text import Problems, format_km
from terrain_io.typed.surface import SurfaceRecord, parse_surface

# A record that overlaps the one before by more letters than this is a repeated grid line.
_MAX_DOUBLED_LETTERS = 4
_CODE_BITS = 3
_DROPPED_LETTER = "A dropped letter moves all that follow it."
_DOUBLED_LETTER = "A doubled letter moves all that follow it."


def check_surface(text: str, frame: SheetFrame, problems: Problems) -> list[SurfaceRecord]:
    """Parse and check a surface file, adding its faults to `problems`."""
    records = parse_surface(text, frame.centre_m, problems)
    tracks = _group_by_grid_line(records)
    eastings_m = [track[0].easting_m for track in tracks]
    lines = [track[0].line for track in tracks]
    check_eastings(eastings_m, lines, frame, problems)
    extents_m = expected_extents(frame)
    if not problems.errors:
        skipped_m = sorted(extents_m.keys() - set(eastings_m))
        report_skipped(skipped_m, np.array(eastings_m), np.array(lines), problems, strictly=False)
    faulty_lines = {error.place for error in problems.errors}
    limits_m = np.column_stack(frame.northing_limits_m(np.array(eastings_m))).tolist()
    last_northings_m = {track[0].easting_m: track[-1].last_northing_m for track in tracks}
    for track, (south_m, north_m) in zip(tracks, limits_m, strict=True):
        extent_m = extents_m.get(track[0].easting_m)
        is_placed = [
            _check_northings(record, south_m, north_m, frame, problems) for record in track
        ]
        if all(is_placed) and faulty_lines.isdisjoint(record.line for record in track):
            _check_joins(track, problems)
            if extent_m and not any(each.place == track[-1].line for each in problems.warnings):
                _check_length(track, extent_m, last_northings_m, problems)
    if not problems.errors:
        warn_of_repeats(list(map(_letter_changes, tracks)), eastings_m, lines, problems)
    return records


def _group_by_grid_line(records: list[SurfaceRecord]) -> list[list[SurfaceRecord]]:
    """Group the records of each grid line. A later one starts near or beyond the last letter."""
    tracks: list[list[SurfaceRecord]] = []
    for record in records:
        last = tracks[-1][-1] if tracks else None
        if (
            last
            and record.easting_m == last.easting_m
            and record.northing_m > last.northing_m
            and record.northing_m > last.last_northing_m - _MAX_DOUBLED_LETTERS * SPACING_M
        ):
            tracks[-1].append(record)
        else:
            tracks.append([record])
    return tracks


def _check_northings(
    record: SurfaceRecord, south_m: float, north_m: float, frame: SheetFrame, problems: Problems
) -> bool:
    """Check that a record lies on the sheet's nodes. Return False if it has an error."""
    northing = f"the northing {format_as_typed(record.northing_m, frame.centre_m[1])}"
    remedy = f"A whole line starts near {format_km(math.ceil(south_m / SPACING_M) * SPACING_M)}."
    if not south_m - MAX_OFF_SHEET_M <= record.northing_m <= north_m + MAX_OFF_SHEET_M:
        cause = f"{northing} {off_sheet_cause(frame, south_m, north_m)}"
    elif record.northing_m % SPACING_M:
        cause = f"{northing} is not at a node; they lie every 0.5 km"
    elif record.last_northing_m > north_m + MAX_OFF_SHEET_M:
        last = f"the last of {len(record.codes)} letters, at {format_km(record.last_northing_m)},"
        cause = f"{last} {off_sheet_cause(frame, south_m, north_m)}"
        remedy = "Check the first northing, and look for doubled letters."
    else:
        if record.last_northing_m > north_m + SPACING_M / 2:
            cause = f"the letters run past the sheet's edge, to {format_km(record.last_northing_m)}"
            problems.warn("letter-count", record.line, cause, _DOUBLED_LETTER)
        return True
    problems.error("misplaced-entry", record.line, cause, remedy)
    return False


def _check_joins(track: list[SurfaceRecord], problems: Problems) -> None:
    """Check that each further record of a grid line starts at the node after the last letter."""
    for record, following in pairwise(track):
        cause = (
            f"the letters stop at {format_km(record.last_northing_m)},"
            f" and the next record starts at {format_km(following.northing_m)}"
        )
        if following.northing_m <= record.last_northing_m:
            remedy = "Look for a doubled letter, and check both northings."
            problems.error("letter-count", record.line, cause, remedy)
        elif following.northing_m > record.last_northing_m + SPACING_M:
            remedy = f"{_DROPPED_LETTER} Write ? for each node that is not known."
            problems.warn("letter-count", record.line, cause, remedy)


def _check_length(
    track: list[SurfaceRecord],
    extent_m: tuple[int, int],
    last_northings_m: dict[int, int],
    problems: Problems,
) -> None:
    """Check a line's ends against the sheet's edges, and against the lines beside it."""
    first, last = track[0], track[-1]
    west_m, east_m = (last_northings_m.get(last.easting_m + side * SPACING_M) for side in (-1, 1))
    # A node close to the edge may be judged either way, but alike on three lines side by side.
    expected_m = max(extent_m[1], last.last_northing_m)
    if west_m is not None and west_m == east_m and 0 <= west_m - extent_m[1] <= SPACING_M:
        expected_m = west_m
    if first.northing_m > extent_m[0]:
        cause = f"the letters start at {format_km(first.northing_m)}, not {format_km(extent_m[0])}"
        problems.warn("letter-count", first.line, cause, "Check the first northing.")
    elif last.last_northing_m != expected_m:
        stop = format_km(last.last_northing_m)
        cause = f"the letters stop at {stop}, not {format_km(expected_m)}"
        remedy = _DROPPED_LETTER if last.last_northing_m < expected_m else _DOUBLED_LETTER
        problems.warn("letter-count", last.line, cause, remedy)


def _letter_changes(track: list[SurfaceRecord]) -> frozenset[int]:
    """List where a line's letter changes, packing each northing and new code into one number."""
    changes: list[int] = []
    for record in track:
        steps = np.flatnonzero(record.codes[1:] != record.codes[:-1]) + 1
        northings_m = record.northing_m + steps * SPACING_M
        changes += ((northings_m << _CODE_BITS) + record.codes[steps]).tolist()
    return frozenset(changes)
