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
_COMMON_SHARE = 0.05  # of the commonest step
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
        rise_m = np.roll(self.heights_m, -ahead) - self.heights_m
        return np.where(self._goes_on(ahead), rise_m, np.nan)

    def has_no_other(self, ahead: int) -> Bools:
        """Whether the track ends there, or meets the same line again."""
        return np.asarray(~self._goes_on(ahead) | (np.roll(self.owners, -ahead) == self.owners))

    def _goes_on(self, ahead: int) -> Bools:
        there = np.arange(len(self.tracks)) + ahead
        within = there.clip(0, len(there) - 1)
        return np.asarray((there == within) & (self.tracks[within] == self.tracks))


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
    if given_m:
        return given_m
    rise_m = met.rise_m(1).round(4)
    is_step = np.abs(rise_m) > 0
    is_steady = is_step & (rise_m == -met.rise_m(-1).round(4))  # which a wrong label seldom is
    for counted, share in ((is_steady, _COMMON_SHARE), (is_step, 1)):
        steps_m, counts = np.unique(np.abs(rise_m[counted]), return_counts=True)
        if len(steps_m):
            return float(steps_m[counts >= share * counts.max()].max())
    return float(np.diff(levels_m).max())


def screen_labels(lines: Lines, met: Encounters, interval_m: float) -> tuple[Lines, list[str]]:
    """The lines, with contradicted stretches split off unlabelled; and warnings."""
    # Glaring errors go first, lest they bring blame on the right lines beside them.
    wrong = np.zeros(len(lines.owners), bool)
    for only_glaring in (True, False):
        wrong |= _contradicted(lines, met, *_verdicts(met, interval_m, only_glaring))
        met = replace(met, heights_m=np.where(wrong[met.segments], np.nan, met.heights_m))
    if (wrong | np.isnan(lines.heights_m)).all():  # then there is nothing to judge them by
        wrong[:] = False
    warnings = _describe_suspects(lines.where(wrong))
    kept = replace(lines.parted_by(wrong), heights_m=np.where(wrong, np.nan, lines.heights_m))
    return kept, warnings + _describe_jumps(kept, met, interval_m)


def _contradicted(lines: Lines, met: Encounters, is_witness: Bools, blames: Bools) -> Bools:
    """The segments of each stretch that most of its witnesses blame."""
    stretches = _stretches(lines, met.segments)
    crossed, witnesses, blame = (
        np.bincount(stretches[met.segments], votes, stretches[-1] + 1)
        for votes in (None, is_witness, blames)
    )
    is_wrong = (blame > witnesses / 2) & (blame > crossed / 4) & (blame >= _FEWEST_WITNESSES)
    return np.asarray(is_wrong[stretches])


def _verdicts(met: Encounters, interval_m: float, only_glaring: bool) -> tuple[Bools, Bools]:
    """Which crossings can judge their line, and which of those blame it."""
    far_before, before, after, far_after = (
        np.rint(met.rise_m(ahead) / interval_m) for ahead in (-2, -1, 1, 2)
    )
    keeps_pace = (before != 0) & (far_before == 2 * before)  # with a wider local interval, perhaps
    keeps_pace |= (after != 0) & (far_after == 2 * after)
    # A ring or an outermost line has one neighbour, and a lost line could explain a step of two.
    none_before, none_after = met.has_no_other(-1), met.has_no_other(1)
    before, after = np.where(none_before, after, before), np.where(none_after, before, after)
    step = np.maximum(np.abs(before), np.abs(after))
    is_witness = np.isfinite(step) & ~(none_before & none_after)
    is_spike = (before * after > 0) & (step > np.where(none_before | none_after, 2, 1))
    if only_glaring:
        is_far_from_both = np.minimum(np.abs(before), np.abs(after)) > 1
        return is_witness, is_spike & is_far_from_both & ~none_before & ~none_after
    # 100, 120, [160], 160, 180: a steady slope, on which one line has its neighbour's label.
    is_twin = (np.abs(before) == 2) & (after == 0) & (far_after == -before / 2)
    is_twin |= (np.abs(after) == 2) & (before == 0) & (far_before == -after / 2)
    return is_witness, is_witness & (is_spike | is_twin) & ~keeps_pace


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
