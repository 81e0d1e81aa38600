"""The contour interval, and the stretches of line whose labels their neighbours contradict."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines, crossings
from terrain_io.arrays import Bools, Floats, Ints
from terrain_io.errors import DataError, UsageError

_TRACKS = 1000  # across the longer side
_COMMON_SHARE = 0.5  # of the commonest step; a wrong label on a small map makes rarer ones
_STRETCH_CROSSINGS = 60
_FEWEST_WITNESSES = 3
_LONGEST_GAP = 30  # times the usual one; lines further apart may have unmapped ground between
_NAMED_SUSPECTS = 10
_JUMP_SHARE = 0.002  # of crossings; every map has a few, where scraps of line were left off


@dataclass(frozen=True, eq=False)
class Encounters:
    """The lines that tracks across the map meet, in order along each track."""

    tracks: Ints
    segments: Ints
    owners: Ints
    heights_m: Floats

    @classmethod
    def of(cls, lines: Lines, cells: Cells) -> Self:
        grid = cells.resized(cells.side * max(cells.shape) / _TRACKS)
        west_east, north_south = crossings(lines, grid)
        tracks = np.concatenate([west_east.tracks, north_south.tracks + grid.shape[0]])
        segments = np.concatenate([west_east.segments, north_south.segments])
        gaps = np.diff(np.concatenate([west_east.along, north_south.along]), prepend=0)
        goes_on = np.diff(tracks, prepend=-1) == 0
        if goes_on.any():
            goes_on &= gaps <= _LONGEST_GAP * np.median(gaps[goes_on])
        return cls(np.cumsum(~goes_on), segments, lines.owners[segments], lines.heights_m[segments])

    def rise_m(self, ahead: int) -> Floats:
        """From each line to the one that is `ahead` of it; NaN past the end of the track."""
        on_track = np.roll(self.tracks, -ahead) == self.tracks
        return np.where(on_track, np.roll(self.heights_m, -ahead) - self.heights_m, np.nan)

    def meets_itself(self, ahead: int) -> Bools:
        return np.asarray(np.roll(self.owners, -ahead) == self.owners)


def choose_interval_m(given_m: float | None, met: Encounters, spots: Floats) -> float:
    """The interval given, or else the largest step that is common between neighbouring lines."""
    if given_m is not None and not 0 < given_m < math.inf:
        raise UsageError(f"an interval of {given_m:g} m makes no sense", "Give a positive one.")
    levels_m = np.unique(np.concatenate([met.heights_m, spots[:, 2]]))
    levels_m = levels_m[np.isfinite(levels_m)]
    if len(levels_m) < 2:
        raise DataError(
            "the lines have only one height, so nothing tells uphill from down",
            "Check that the heights come from the right field, or add a spot height.",
        )
    steps_m = np.abs(met.rise_m(1)).round(4)
    steps_m, counts = np.unique(steps_m[steps_m > 0], return_counts=True)
    if not len(steps_m):
        return given_m or float(np.diff(levels_m).max())
    return given_m or float(steps_m[counts >= _COMMON_SHARE * counts.max()].max())


def screen_labels(lines: Lines, met: Encounters, interval_m: float) -> tuple[Lines, list[str]]:
    """The lines, with contradicted stretches split off unlabelled; and warnings."""
    wrong = _contradicted(lines, met, interval_m)
    parts = np.cumsum((np.diff(lines.owners, prepend=-1) != 0) | np.diff(wrong, prepend=False))
    split = replace(lines, owners=parts)
    warnings = _describe_suspects(split.where(wrong))
    kept = replace(split, heights_m=np.where(wrong, np.nan, lines.heights_m))
    met = replace(met, heights_m=kept.heights_m[met.segments])
    return kept, warnings + _describe_jumps(kept, met, interval_m)


def _contradicted(lines: Lines, met: Encounters, interval_m: float) -> Bools:
    """The segments that most tracks find out of step with the lines on either side."""
    is_witness, blames = _verdicts(met, interval_m)
    stretches = _stretches(lines, met.segments)
    witnesses, blame = (
        np.bincount(stretches[met.segments], votes, stretches[-1] + 1)
        for votes in (is_witness, blames)
    )
    return np.asarray(((blame > witnesses / 2) & (blame >= _FEWEST_WITNESSES))[stretches])


def _verdicts(met: Encounters, interval_m: float) -> tuple[Bools, Bools]:
    """Which crossings can judge their line, and which of those blame it."""
    far_before, before, after, far_after = (
        np.rint(met.rise_m(ahead) / interval_m) for ahead in (-2, -1, 1, 2)
    )
    # Where a line turns back it has one neighbour, and a lost line could explain a step of two.
    turns_before, turns_after = met.meets_itself(-1), met.meets_itself(1)
    before, after = np.where(turns_before, after, before), np.where(turns_after, before, after)
    step = np.maximum(np.abs(before), np.abs(after))
    is_spike = (before * after > 0) & (step > np.where(turns_before | turns_after, 2, 1))
    # 100, 120, [160], 160, 180: a steady slope, on which one line has its neighbour's label.
    is_twin = (np.abs(before) == 2) & (after == 0) & (far_after == -before / 2)
    is_twin |= (np.abs(after) == 2) & (before == 0) & (far_before == -after / 2)
    is_witness = np.isfinite(step) & ~(turns_before & turns_after)
    return is_witness, is_witness & (is_spike | is_twin)


def _stretches(lines: Lines, crossed: Ints) -> Ints:
    """Number each segment's stretch. A line traced onto its neighbour is wrong only in part."""
    counts = np.bincount(crossed, minlength=len(lines.owners))
    before = np.cumsum(counts) - counts
    line = np.cumsum(np.diff(lines.owners, prepend=-1) != 0) - 1
    totals = np.bincount(line, counts).clip(min=1)
    pieces = np.ceil(totals / _STRETCH_CROSSINGS).astype(int)
    piece = ((before - before[lines.firsts][line]) * (pieces / totals)[line]).astype(int)
    return np.asarray((np.cumsum(pieces) - pieces)[line] + np.minimum(piece, pieces[line] - 1))


def _describe_suspects(suspects: Lines) -> list[str]:
    longest_first = np.argsort(suspects.firsts - suspects.lasts, kind="stable")
    middles = ((suspects.firsts + suspects.lasts) // 2)[longest_first]
    warnings = [
        f"left out {_naming(suspects, middle)}, where its neighbours contradict its height"
        for middle in middles[:_NAMED_SUSPECTS]
    ]
    if len(middles) > _NAMED_SUSPECTS:
        warnings.append(f"left out {len(middles) - _NAMED_SUSPECTS} more such stretches of line")
    return warnings


def _describe_jumps(lines: Lines, met: Encounters, interval_m: float) -> list[str]:
    """Steps of several intervals that no one line can be blamed for."""
    jumps = met.segments[np.abs(met.rise_m(1)) > 1.5 * interval_m]
    if len(jumps) <= _JUMP_SHARE * len(met.segments):
        return []
    on_worst = jumps[lines.owners[jumps] == np.bincount(lines.owners[jumps]).argmax()]
    return [
        f"neighbouring lines differ by more than the interval of {interval_m:g} m, most of all "
        f"beside {_naming(lines, on_worst[len(on_worst) // 2])}: one may be missing or mislabelled"
    ]


def _naming(lines: Lines, segment: int) -> str:
    x, y = lines.starts[segment]
    return f"the {lines.heights_m[segment]:g} m line near ({x:.0f}, {y:.0f})"
