"""Checks that CHECK and XCHECK share: grid lines must be on the sheet, in order, and all there."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pipelines.handscaled.repeats import find_repeats
from pipelines.handscaled.typos import coordinate_remedy, find_out_of_order
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.arrays import Ints
from terrain_io.typed.sheet_text import ROLLOVER_M, Problems, format_km

# Scaling this far into the map's margin does no harm.
MAX_OFF_SHEET_M = 1000
# If a file has more coordinates than this and most are off the sheet, its name is what is wrong.
MIN_COUNT_TO_BLAME_NAME = 20

# A wider gap than this many grid lines may be deliberate, as over a lake.
_MAX_SKIPPED_BY_MISTAKE = 4
# A person may judge a node that is nearer than this to the sheet's edge to be outside it.
_SURELY_INSIDE_M = 150


def expected_extents(
    frame: SheetFrame, inset_m: float = _SURELY_INSIDE_M
) -> dict[int, tuple[int, int]]:
    """Map the easting of each grid line that must be scaled to its first and last northing.

    A line that only clips the sheet, with one or two nodes inside, need not be scaled.
    """
    window = frame.window
    is_inside = frame.nodes_inside(inset_m)
    first, counts = is_inside.argmax(axis=0) + window.y0, is_inside.sum(axis=0)
    columns = zip(range(window.x0, window.x1), first.tolist(), counts.tolist(), strict=True)
    return {
        x * SPACING_M: (y * SPACING_M, (y + count - 1) * SPACING_M)
        for x, y, count in columns
        if count > 2
    }


def check_eastings(
    eastings_m: Sequence[int], lines: Sequence[int], frame: SheetFrame, problems: Problems
) -> list[int]:
    """Report the eastings that are misplaced or out of order, and return their indices."""
    west_m, _, east_m, _ = frame.bounds_m
    causes = {}
    for index, easting_m in enumerate(eastings_m):
        if not west_m - MAX_OFF_SHEET_M <= easting_m <= east_m + MAX_OFF_SHEET_M:
            causes[index] = off_sheet_cause(frame, west_m, east_m)
        elif easting_m % SPACING_M:
            causes[index] = "is not a grid line; they lie every 0.5 km"
    if len(eastings_m) > MIN_COUNT_TO_BLAME_NAME and len(causes) > len(eastings_m) / 2:
        cause = f"most of its eastings are not grid lines of the sheet {frame.sheet}"
        problems.error("misplaced-entry", lines[min(causes)], cause, "Check the file's name.")
        return list(range(len(eastings_m)))
    on_grid = [index for index in range(len(eastings_m)) if index not in causes]
    for misplaced in find_out_of_order([eastings_m[index] for index in on_grid], strictly=True):
        causes[on_grid[misplaced.at]] = "is out of order, or repeated; lines run from west to east"
    good = np.array([index for index in on_grid if index not in causes], int)
    for index, cause in causes.items():
        rank = int(good.searchsorted(index))
        low_m = eastings_m[good[rank - 1]] + SPACING_M if rank else west_m
        high_m = eastings_m[good[rank]] - SPACING_M if rank < len(good) else east_m
        if low_m > high_m:
            remedy = "Move or remove this grid line."
        elif low_m == high_m:
            remedy = f"Did you mean {format_km(low_m)}?"
        else:
            remedy = coordinate_remedy(eastings_m[index], frame.centre_m[0], low_m, high_m)
        typed = format_as_typed(eastings_m[index], frame.centre_m[0])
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
    """Report each run of skipped grid lines once, at the line of the file that follows it.

    They get warnings. With `strictly`, a few that are missing from between others are an error.
    """
    if not len(eastings_m):
        return
    breaks = np.flatnonzero(np.diff(skipped_m, prepend=-1, append=-1) != SPACING_M)
    for start, stop in pairwise(breaks.tolist()):
        first, last = format_km(skipped_m[start]), format_km(skipped_m[stop - 1])
        subject = f"line {first} is" if first == last else f"lines {first} to {last} are"
        cause = f"grid {subject} skipped"
        following = min(int(eastings_m.searchsorted(skipped_m[start])), len(lines) - 1)
        is_between = eastings_m[0] < skipped_m[start] < eastings_m[-1]
        if strictly and is_between and stop - start <= _MAX_SKIPPED_BY_MISTAKE:
            remedy = f"Add NS LINE {first} above this one, even if it crosses no contour."
            problems.error("skipped-lines", lines[following], cause, remedy)
        else:
            if skipped_m[start] > eastings_m[-1]:
                final = format_km(eastings_m[-1])
                cause += f": the file ends in grid line {final}, perhaps cut short"
            remedy = "The sheet gives nothing to the nodes there until it is scaled."
            problems.warn("skipped-lines", lines[following], cause, remedy)


def warn_of_repeats(
    tracks: Sequence[frozenset[int]],
    eastings_m: Sequence[int],
    lines: Sequence[int],
    problems: Problems,
) -> None:
    """Warn of each grid line that `find_repeats` takes for a copy of another."""
    for original, *copies in find_repeats(tracks):
        copy_km, original_km = format_km(eastings_m[copies[0]]), format_km(eastings_m[original])
        cause = f"grid line {copy_km} repeats {original_km}"
        if len(copies) > 1:
            cause += f", and so do those up to {format_km(eastings_m[copies[-1]])}"
        remedy = "Was one pasted twice? Check both against the map."
        problems.warn("repeated-line", lines[copies[0]], cause, remedy)


def off_sheet_cause(frame: SheetFrame, low_m: float, high_m: float) -> str:
    """Word the complaint about a coordinate that is not between the sheet's two edges."""
    return f"is off the sheet: {frame.sheet} runs from {format_km(low_m)} to {format_km(high_m)}"


def format_as_typed(metres: int, centre_m: float) -> str:
    """Format a coordinate without its hundreds of kilometres, unless it was typed with them."""
    return format_km(metres) if abs(metres - centre_m) <= ROLLOVER_M / 2 else f"{metres / 1000:g}"
