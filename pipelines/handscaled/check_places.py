"""What CHECK and XCHECK both ask of the grid lines: on the sheet, in order, none skipped."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pipelines.handscaled.repeats import find_repeats
from pipelines.handscaled.typos import coordinate_remedy, out_of_order
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Ints
from terrain_io.typed.sheet_text import ROLLOVER_M, Problems, map_km

OFF_SHEET_M = 1000  # scaling a little way into the margin does no harm

_ENOUGH_TO_JUDGE_A_NAME = 20
_MOST_SLIPPED_LINES = 4  # a wider gap may be meant, as over a lake
_SURELY_INSIDE_M = 150  # nearer to the edge than this, a person may judge a node to be outside


def expected_runs(
    frame: SheetFrame, inset_m: float = _SURELY_INSIDE_M
) -> dict[int, tuple[int, int]]:
    """Find by easting, the first and last northing of each grid line that must be scaled."""
    inside, window = frame.nodes_inside(inset_m), frame.window
    first, counts = inside.argmax(axis=0) + window.y0, inside.sum(axis=0)
    runs = zip(range(window.x0, window.x1), first.tolist(), counts.tolist(), strict=True)
    return {
        x * SPACING_M: (y * SPACING_M, (y + count - 1) * SPACING_M)
        for x, y, count in runs
        if count > 2
    }


def check_eastings(
    eastings_m: Sequence[int], lines: Sequence[int], frame: SheetFrame, problems: Problems
) -> list[int]:
    """Report the eastings that are misplaced or out of order, and return their indices."""
    west_m, _, east_m, _ = frame.bounds_m
    causes = {}
    for index, easting_m in enumerate(eastings_m):
        if not west_m - OFF_SHEET_M <= easting_m <= east_m + OFF_SHEET_M:
            causes[index] = off_sheet(frame, west_m, east_m)
        elif easting_m % SPACING_M:
            causes[index] = "is not a grid line; they lie every 0.5 km"
    if len(eastings_m) > _ENOUGH_TO_JUDGE_A_NAME and len(causes) > len(eastings_m) / 2:
        cause = f"most of its eastings are not grid lines of the sheet {frame.sheet}"
        problems.error("misplaced-entry", lines[min(causes)], cause, "Check the file's name.")
        return list(range(len(eastings_m)))
    placed = [index for index in range(len(eastings_m)) if index not in causes]
    for misfit in out_of_order([eastings_m[index] for index in placed], strictly=True):
        causes[placed[misfit.at]] = "is out of order, or repeated; lines run from west to east"
    sound = np.array([index for index in placed if index not in causes], int)
    for index, cause in causes.items():
        place = int(sound.searchsorted(index))
        low_m = eastings_m[sound[place - 1]] + SPACING_M if place else west_m
        high_m = eastings_m[sound[place]] - SPACING_M if place < len(sound) else east_m
        if low_m > high_m:
            remedy = "Move or remove this grid line."
        elif low_m == high_m:
            remedy = f"Did you mean {map_km(low_m)}?"
        else:
            remedy = coordinate_remedy(eastings_m[index], frame.centre_m[0], low_m, high_m)
        typed = as_typed(eastings_m[index], frame.centre_m[0])
        problems.error("misplaced-entry", lines[index], f"the easting {typed} {cause}", remedy)
    return list(causes)


def report_skipped(
    skipped_m: Sequence[int],
    eastings_m: Ints,
    lines: Ints,
    problems: Problems,
    *,
    strictly: bool,
) -> None:
    """Report each run of skipped grid lines once, at the line that follows it.

    `strictly` makes an error of a few that are missing from between others.
    """
    if not len(eastings_m):
        return
    breaks = np.flatnonzero(np.diff(skipped_m, prepend=-1, append=-1) != SPACING_M)
    for start, stop in pairwise(breaks.tolist()):
        first, last = map_km(skipped_m[start]), map_km(skipped_m[stop - 1])
        which = f"line {first} is" if first == last else f"lines {first} to {last} are"
        following = min(int(eastings_m.searchsorted(skipped_m[start])), len(lines) - 1)
        is_between = eastings_m[0] < skipped_m[start] < eastings_m[-1]
        if strictly and is_between and stop - start <= _MOST_SLIPPED_LINES:
            remedy = f"Add NS LINE {first} above this one, even if it crosses no contour."
            problems.error("skipped-lines", lines[following], f"grid {which} skipped", remedy)
        else:
            cause = f"grid {which} skipped"
            if skipped_m[start] > eastings_m[-1]:
                cause += f": the file ends in grid line {map_km(eastings_m[-1])}, perhaps cut short"
            remedy = "The nodes there stay unknown until it is scaled."
            problems.warn("skipped-lines", lines[following], cause, remedy)


def warn_of_repeats(
    tracks: Sequence[frozenset[int]],
    eastings_m: Sequence[int],
    lines: Sequence[int],
    problems: Problems,
) -> None:
    """Warn of each grid line that `find_repeats` takes for a copy, at the first of its `lines`."""
    for original, *copies in find_repeats(tracks):
        cause = f"grid line {map_km(eastings_m[copies[0]])} repeats {map_km(eastings_m[original])}"
        if len(copies) > 1:
            cause += f", and so do those up to {map_km(eastings_m[copies[-1]])}"
        remedy = "Was one pasted twice? Check both against the map."
        problems.warn("repeated-line", lines[copies[0]], cause, remedy)


def off_sheet(frame: SheetFrame, low_m: float, high_m: float) -> str:
    return f"is off the sheet: {frame.sheet} runs from {map_km(low_m)} to {map_km(high_m)}"


def as_typed(metres: int, centre_m: float) -> str:
    return map_km(metres) if abs(metres - centre_m) <= ROLLOVER_M / 2 else f"{metres / 1000:g}"
