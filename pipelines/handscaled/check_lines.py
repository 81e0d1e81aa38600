"""Faults of whole NS lines that the lines beside them give away: copies, and steps."""

from itertools import pairwise

import numpy as np

from pipelines.handscaled.check_places import warn_of_repeats
from pipelines.handscaled.profiles import Profiles
from pipelines.handscaled.steps import describe_slip, likely_factor, steps_within_a_sheet
from terrain_io.support.arrays import Floats, Ints
from terrain_io.typed.sheet_text import Problems, map_km

_HEIGHT_BITS = 16
_LINES_BENT_BY_A_STEP = 2  # on each side, since their slopes are carried on to the step
_LEAST_STEP_BACK = 0.75  # a step's echo is half its size, and a ridge's far side is all of it


def check_repeats(profiles: Profiles, problems: Problems) -> None:
    lines = profiles.lines
    entries = ((lines.northings_m.astype(np.int64) << _HEIGHT_BITS) + lines.heights).tolist()
    tracks = [frozenset(entries[start:stop]) for start, stop in pairwise(profiles.starts.tolist())]
    warn_of_repeats(tracks, lines.eastings_m.tolist(), lines.heading_lines.tolist(), problems)


def check_inner_steps(profiles: Profiles, ridge_tracks: list[int], problems: Problems) -> list[int]:
    """Warn where the ground steps between two lines all along them, and list the eastern tracks.

    A step that is only the side of one of the `ridge_tracks` is left to that ridge's warning.
    """
    tracks, west_m, east_m = _both_sides(profiles)
    if not (stepped := steps_within_a_sheet(east_m - west_m, profiles.interval_m)):
        return []
    is_known = np.isfinite(east_m - west_m)
    sides_m = [
        (west[at], east[at]) for west, east, at in zip(west_m, east_m, is_known, strict=True)
    ]
    steps_m = [float(np.median(east - west)) if west.size else 0 for west, east in sides_m]
    seen: list[int] = []
    found = []
    for pair in sorted(stepped, key=lambda each: -abs(steps_m[each])):
        track, step_m = int(tracks[pair]), steps_m[pair]
        if is_near(track, seen):
            continue
        seen.append(track)
        step_back = min(other_m / step_m for other_m in steps_m[max(pair - 1, 0) : pair + 2])
        if step_back > -_LEAST_STEP_BACK or not is_near(track, ridge_tracks):
            found.append(track)
            _warn_of_step(profiles, track, *sides_m[pair], problems)
    return found


def is_near(track: int, others: list[int]) -> bool:
    """Tell whether a fault at one of the other tracks would also show at this one."""
    return any(abs(track - other) <= _LINES_BENT_BY_A_STEP for other in others)


def _both_sides(profiles: Profiles) -> tuple[Ints, Floats, Floats]:
    """Carry the slopes from the west and from the east on to half-way between each two lines.

    Returns the eastern track of each pair, and both heights as [pair, node].
    """
    window, frame = profiles.frame.window, profiles.frame
    tracks = profiles.tracks_at(window.eastings_m)
    heights_m = profiles.heights_m(tracks[:, None], window.northings_m)
    lon, lat = frame.datum.unproject(window.zone, window.eastings_m[:, None], window.northings_m)
    is_inside = frame.holds(lon, lat) & (lon >= frame.sheet.west) & (lon <= frame.sheet.east)
    heights_m[~is_inside] = np.nan
    west_m = 1.5 * heights_m[1:-2] - 0.5 * heights_m[:-3]
    return tracks[2:-1], west_m, 1.5 * heights_m[2:-1] - 0.5 * heights_m[3:]


def _warn_of_step(
    profiles: Profiles, track: int, west_m: Floats, east_m: Floats, problems: Problems
) -> None:
    step_m = float(np.median(east_m - west_m))
    factor = likely_factor(east_m, west_m, profiles.interval_m)
    slip = describe_slip(factor, step_m, profiles.unit_m, profiles.interval_m)
    cause = (
        f"NS LINE {map_km(profiles.lines.eastings_m[track])} lies {abs(step_m):.0f} m"
        f" {'above' if step_m > 0 else 'below'} the line west of it, all along. Most likely what"
        f" starts here {slip}, unless a fault ends here"
    )
    remedy = "Check the heights on both sides against the map."
    problems.warn("sheet-step", profiles.lines.heading_lines[track], cause, remedy)
