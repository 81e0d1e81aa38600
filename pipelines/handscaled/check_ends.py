"""Lines that were left unfinished. NSGRID would run level from the last entry to the edge."""

import numpy as np

from terrain_io.formats.nsline import UNREADABLE, NsLines
from terrain_io.formats.typed import Problems, map_km
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame

_LEAST_BARE_M = 3000
_LEAST_RELIEF_M, _LEAST_INTERVALS = 100, 5


def warn_of_unfinished(
    lines: NsLines, frame: SheetFrame, interval: int, unit_m: float, problems: Problems
) -> None:
    """A long end with no entry, where the lines on both sides cross many contours."""
    least_relief = max(_LEAST_INTERVALS * interval, _LEAST_RELIEF_M / unit_m)
    eastings_m = lines.eastings_m.tolist()
    track_at = {easting_m: track for track, easting_m in enumerate(eastings_m)}
    explained = {UNREADABLE, *(gap.easting_m for gap in lines.gaps.values())}
    edges_m = np.column_stack(frame.northing_limits_m(lines.eastings_m)).tolist()
    for track, easting_m in enumerate(eastings_m):
        west, east = track_at.get(easting_m - SPACING_M), track_at.get(easting_m + SPACING_M)
        if easting_m in explained or west is None or east is None:
            continue
        for line, south_m, north_m in _bare_ends(lines, track, *edges_m[track]):
            if north_m - south_m >= _LEAST_BARE_M and all(
                _relief(lines, other, south_m, north_m) >= least_relief for other in (west, east)
            ):
                south, north = map_km(south_m), map_km(north_m)
                problems.warn(
                    line,
                    f"NS LINE {map_km(easting_m)} has no entries from {south} to {north}, where"
                    " the lines beside it cross many contours",
                    f"Unless it is level there, scale it or add NO DATA {south} {north}.",
                )


def _bare_ends(
    lines: NsLines, track: int, south_m: float, north_m: float
) -> list[tuple[int, float, float]]:
    """Each with the line of the file to point at."""
    own, heading = lines.entries_of(track), lines.heading_lines[track]
    if own.start == own.stop:
        return [(heading, south_m, north_m)]
    first_m, last_m = lines.northings_m[[own.start, own.stop - 1]].tolist()
    return [(heading, south_m, first_m), (lines.entry_lines[own.stop - 1], last_m, north_m)]


def _relief(lines: NsLines, track: int, south_m: float, north_m: float) -> int:
    own = lines.entries_of(track)
    heights = lines.heights[own][slice(*lines.northings_m[own].searchsorted([south_m, north_m]))]
    return int(np.ptp(heights)) if heights.size else 0
