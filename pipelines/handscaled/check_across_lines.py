"""Compare the NS lines of one sheet, to find a line that was copied or a step between two lines."""

from itertools import pairwise

import numpy as np

from pipelines.handscaled.check_grid_lines import warn_of_repeats
from pipelines.handscaled.profiles import Profiles
from pipelines.handscaled.steps import describe_mistake, likely_factor, steps_within_a_sheet
from terrain_io.support.arrays import Floats, Ints
from terrain_io.typed.sheet_text import Problems, format_km

_HEIGHT_BITS = 16
# A step shows this many lines away on each side, because slopes are extrapolated from two lines.
_STEP_REACH_LINES = 2
# A step is the side of a ridge if the ground steps back beside it by this share. Extrapolation
# alone gives a false step back of one half, and a ridge's far side gives all of it.
_MIN_RIDGE_RETURN = 0.75


def check_repeats(profiles: Profiles, problems: Problems) -> None:
    """Warn of grid lines whose entries are copies of another's."""
    lines = profiles.lines
    # Each entry's northing and height are packed into one number, so that sets can compare them.
    entries = ((lines.northings_m.astype(np.int64) << _HEIGHT_BITS) + lines.heights).tolist()
    tracks = [frozenset(entries[start:stop]) for start, stop in pairwise(profiles.starts.tolist())]
    warn_of_repeats(tracks, lines.eastings_m.tolist(), lines.heading_lines.tolist(), problems)


def check_inner_steps(profiles: Profiles, ridge_tracks: list[int], problems: Problems) -> list[int]:
    """Warn where the ground steps all along two adjacent lines, and list the eastern tracks.

    A step that is only the side of one of the `ridge_tracks` is left to that ridge's warning.
    """
    tracks, west_m, east_m = _extrapolate_to_midlines(profiles)
    if not (stepped_pairs := steps_within_a_sheet(east_m - west_m, profiles.interval_m)):
        return []
    is_known = np.isfinite(east_m - west_m)
    sides_m = [
        (west[known], east[known])
        for west, east, known in zip(west_m, east_m, is_known, strict=True)
    ]
    steps_m = [float(np.median(east - west)) if west.size else 0 for west, east in sides_m]
    examined: list[int] = []
    reported = []
    for pair in sorted(stepped_pairs, key=lambda each: -abs(steps_m[each])):
        track, step_m = int(tracks[pair]), steps_m[pair]
        if is_near(track, examined):
            continue
        examined.append(track)
        nearby_m = steps_m[max(pair - 1, 0) : pair + 2]
        steps_back = any(-other_m / step_m >= _MIN_RIDGE_RETURN for other_m in nearby_m)
        if not (steps_back and is_near(track, ridge_tracks)):
            reported.append(track)
            _warn_of_step(profiles, track, *sides_m[pair], problems)
    return reported


def is_near(track: int, others: list[int]) -> bool:
    """Tell whether a fault at one of the other tracks would also show at this one."""
    return any(abs(track - other) <= _STEP_REACH_LINES for other in others)


def _extrapolate_to_midlines(profiles: Profiles) -> tuple[Ints, Floats, Floats]:
    """Extrapolate linearly, from the west and from the east, to half-way between each two lines.

    Returns the eastern track of each pair, and the two sets of heights as [pair, node].
    """
    window, frame = profiles.frame.window, profiles.frame
    tracks = profiles.tracks_at(window.eastings_m)
    heights_m = profiles.heights_m(tracks[:, None], window.northings_m)
    lon, lat = frame.datum.unproject(window.zone, window.eastings_m[:, None], window.northings_m)
    is_inside = frame.contains(lon, lat) & (lon >= frame.sheet.west) & (lon <= frame.sheet.east)
    heights_m[~is_inside] = np.nan
    west_m = 1.5 * heights_m[1:-2] - 0.5 * heights_m[:-3]
    east_m = 1.5 * heights_m[2:-1] - 0.5 * heights_m[3:]
    return tracks[2:-1], west_m, east_m


def _warn_of_step(
    profiles: Profiles, track: int, west_m: Floats, east_m: Floats, problems: Problems
) -> None:
    step_m = float(np.median(east_m - west_m))
    factor = likely_factor(east_m, west_m, profiles.interval_m)
    mistake = describe_mistake(factor, step_m, profiles.unit_m, profiles.interval_m)
    cause = (
        f"NS LINE {format_km(profiles.lines.eastings_m[track])} lies {abs(step_m):.0f} m"
        f" {'above' if step_m > 0 else 'below'} the line west of it, all along. Most likely what"
        f" starts here {mistake}, unless a fault ends here"
    )
    remedy = "Check the heights on both sides against the map."
    problems.warn("sheet-step", profiles.lines.heading_lines[track], cause, remedy)
