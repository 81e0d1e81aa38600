"""XCHECK: the faults in a file of surface letters."""

import numpy as np

from pipelines.handscaled.check_places import (
    OFF_SHEET_M,
    as_typed,
    check_eastings,
    expected_runs,
    off_sheet,
    report_skipped,
)
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.typed.sheet_text import Problems, map_km
from terrain_io.typed.surface import SurfaceRecord, parse_surface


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
    for track, (south_m, north_m) in zip(tracks, limits_m, strict=True):
        run_m = runs.get(track[0].easting_m)
        is_sound = [_check_northings(record, south_m, north_m, frame, problems) for record in track]
        if run_m and all(is_sound) and faulty_lines.isdisjoint(record.line for record in track):
            _check_length(track, *run_m, problems)
    return records


def _group(records: list[SurfaceRecord]) -> list[list[SurfaceRecord]]:
    """Group records by grid line. A further one must start north of the last letter."""
    tracks: list[list[SurfaceRecord]] = []
    for record in records:
        last = tracks[-1][-1] if tracks else None
        if last and record.easting_m == last.easting_m and record.northing_m > last.last_northing_m:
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
            problems.warn(
                "letter-count", record.line, cause, "A doubled letter moves all that follow it."
            )
        return True
    problems.error("misplaced-entry", record.line, cause, remedy)
    return False


def _check_length(
    track: list[SurfaceRecord], first_m: int, last_m: int, problems: Problems
) -> None:
    if track[0].northing_m > first_m:
        cause = f"the letters start at {map_km(track[0].northing_m)}, not {map_km(first_m)}"
        problems.warn("letter-count", track[0].line, cause, "Check the first northing.")
    elif track[-1].last_northing_m < last_m:
        cause = f"the letters stop at {map_km(track[-1].last_northing_m)}, not {map_km(last_m)}"
        problems.warn(
            "letter-count", track[-1].line, cause, "A dropped letter moves all that follow it."
        )
