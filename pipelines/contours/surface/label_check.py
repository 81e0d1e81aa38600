"""Finding stretches of contour whose labels their neighbours contradict.

Each crossing of a line by a track compares the line's level with those of the lines before and
after it, and votes. A stretch that most of its votes contradict loses its label.
"""

from dataclasses import replace

import numpy as np

from pipelines.contours.surface.lines import Lines
from pipelines.contours.surface.track_crossings import TrackCrossings
from terrain_io.support.arrays import Bools, Ints
from terrain_io.support.findings import Finding

_STRETCH_CROSSINGS = 60  # A line is judged in stretches of up to this many crossings.
_MIN_VOTES_AGAINST = 3
_MAX_STRETCHES_NAMED = 10
# Up to this share of the crossings may skip a level with no warning. Every map has a few that do,
# where scraps of line were left off.
_MAX_JUMP_SHARE = 0.002


def drop_contradicted_labels(
    lines: Lines, crossings: TrackCrossings, interval_m: float
) -> tuple[Lines, list[Finding]]:
    """Return the lines with each contradicted stretch split off and unlabelled, and warnings."""
    # Glaring errors are dropped first, or the right lines beside them would seem wrong too.
    is_mislabelled = np.zeros(len(lines.line_ids), bool)
    for only_glaring in (True, False):
        can_vote, votes_against = _votes(crossings, interval_m, only_glaring)
        is_mislabelled |= _contradicted_segments(lines, crossings, can_vote, votes_against)
        trusted_m = np.where(is_mislabelled[crossings.segments], np.nan, crossings.heights_m)
        crossings = replace(crossings, heights_m=trusted_m)
    if (is_mislabelled | np.isnan(lines.heights_m)).all():  # No label is left to trust.
        is_mislabelled[:] = False
    findings = _describe_suspects(lines.where(is_mislabelled))
    screened = replace(
        lines.split_at_changes(is_mislabelled),
        heights_m=np.where(is_mislabelled, np.nan, lines.heights_m),
    )
    return screened, findings + _describe_jumps(screened, crossings, interval_m)


def _contradicted_segments(
    lines: Lines, crossings: TrackCrossings, can_vote: Bools, votes_against: Bools
) -> Bools:
    """Mark the segments of each stretch that most of its votes contradict."""
    stretches = _number_stretches(lines, crossings.segments)
    crossed, voters, against = (
        np.bincount(stretches[crossings.segments], votes, stretches[-1] + 1)
        for votes in (None, can_vote, votes_against)
    )
    is_wrong = (against > voters / 2) & (against > crossed / 4) & (against >= _MIN_VOTES_AGAINST)
    return np.asarray(is_wrong[stretches])


def _votes(crossings: TrackCrossings, interval_m: float, only_glaring: bool) -> tuple[Bools, Bools]:
    """Mark the crossings that can vote on their line's label, and those that vote against it."""
    # These are the rises, in intervals, from the line to the two lines on each side of it.
    far_before, before, after, far_after = (
        np.rint(crossings.rise_m(ahead) / interval_m) for ahead in (-2, -1, 1, 2)
    )
    # Two equal steps in a row are taken as right, since the interval may be wider in this part.
    is_steady_slope = (before != 0) & (far_before == 2 * before)
    is_steady_slope |= (after != 0) & (far_after == 2 * after)
    # A ring or an outermost line has one neighbour, and a lost line could explain a step of two.
    none_before, none_after = crossings.has_no_neighbour(-1), crossings.has_no_neighbour(1)
    before, after = np.where(none_before, after, before), np.where(none_after, before, after)
    step = np.maximum(np.abs(before), np.abs(after))
    can_vote = np.isfinite(step) & ~(none_before & none_after)
    is_spike = (before * after > 0) & (step > np.where(none_before | none_after, 2, 1))
    if only_glaring:
        is_far_from_both = np.minimum(np.abs(before), np.abs(after)) > 1
        return can_vote, is_spike & is_far_from_both & ~none_before & ~none_after
    # A duplicate has its neighbour's label, as the third line has in 100, 120, 160, 160, 180.
    is_duplicate = (np.abs(before) == 2) & (after == 0) & (far_after == -before / 2)
    is_duplicate |= (np.abs(after) == 2) & (before == 0) & (far_before == -after / 2)
    return can_vote, can_vote & (is_spike | is_duplicate) & ~is_steady_slope


def _number_stretches(lines: Lines, crossed: Ints) -> Ints:
    """Cut the lines into stretches, and give the number of each segment's stretch.

    Stretches are judged apart, since a line that was traced onto its neighbour is wrong only in
    part.
    """
    line = np.cumsum(np.diff(lines.line_ids, prepend=-1) != 0) - 1
    crossings_per_segment = np.bincount(crossed, minlength=len(lines.line_ids))
    crossings_per_line = np.bincount(line, crossings_per_segment).clip(min=1)
    stretches_per_line = np.ceil(crossings_per_line / _STRETCH_CROSSINGS).astype(int)

    earlier = np.cumsum(crossings_per_segment) - crossings_per_segment
    earlier_on_line = earlier - earlier[lines.first_segments][line]
    stretch = (earlier_on_line * (stretches_per_line / crossings_per_line)[line]).astype(int)
    stretch = np.minimum(stretch, stretches_per_line[line] - 1)
    first_stretches = np.cumsum(stretches_per_line) - stretches_per_line
    return np.asarray(first_stretches[line] + stretch)


def _describe_suspects(suspects: Lines) -> list[Finding]:
    longest_first = np.argsort(suspects.first_segments - suspects.last_segments, kind="stable")
    middles = ((suspects.first_segments + suspects.last_segments) // 2)[longest_first]
    findings = [
        Finding.warning(
            "contour-conflict",
            f"left out {_describe_line(suspects, middle)},"
            " where its neighbours contradict its height",
        )
        for middle in middles[:_MAX_STRETCHES_NAMED]
    ]
    if len(middles) > _MAX_STRETCHES_NAMED:
        cause = f"left out {len(middles) - _MAX_STRETCHES_NAMED} more such stretches of line"
        findings.append(Finding.warning("contour-conflict", cause))
    return findings


def _describe_jumps(lines: Lines, crossings: TrackCrossings, interval_m: float) -> list[Finding]:
    """Warn of steps of several intervals that no one line accounts for."""
    jumps = crossings.segments[np.abs(crossings.rise_m(1)) > 1.5 * interval_m]
    if len(jumps) <= _MAX_JUMP_SHARE * len(crossings.segments):
        return []
    on_worst = jumps[lines.line_ids[jumps] == np.bincount(lines.line_ids[jumps]).argmax()]
    worst = _describe_line(lines, on_worst[len(on_worst) // 2])
    cause = (
        f"neighbouring lines differ by more than the interval of {interval_m:g} m, most of all"
        f" beside {worst}: one may be missing or mislabelled"
    )
    return [Finding.warning("missing-contour", cause)]


def _describe_line(lines: Lines, segment: int) -> str:
    x, y = lines.starts[segment]
    return f"the {lines.heights_m[segment]:g} m line near ({x:.0f}, {y:.0f})"
