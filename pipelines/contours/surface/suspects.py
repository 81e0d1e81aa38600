"""The stretches of line whose labels their neighbours contradict."""

from dataclasses import replace

import numpy as np

from pipelines.contours.surface.crossings import TrackCrossings
from pipelines.contours.surface.lines import Lines
from terrain_io.support.arrays import Bools, Ints
from terrain_io.support.findings import Finding

_STRETCH_CROSSINGS = 60
_FEWEST_WITNESSES = 3
_NAMED_SUSPECTS = 10
_JUMP_SHARE = 0.002  # of crossings; every map has a few, where scraps of line were left off


def screen_labels(
    lines: Lines, met: TrackCrossings, interval_m: float
) -> tuple[Lines, list[Finding]]:
    """Split off the contradicted stretches, unlabelled. Returns the lines, and warnings."""
    # Glaring errors go first, lest the right lines beside them seem wrong too.
    wrong = np.zeros(len(lines.owners), bool)
    for only_glaring in (True, False):
        wrong |= _contradicted(lines, met, *_verdicts(met, interval_m, only_glaring))
        met = replace(met, heights_m=np.where(wrong[met.segments], np.nan, met.heights_m))
    if (wrong | np.isnan(lines.heights_m)).all():  # then there is nothing to judge them by
        wrong[:] = False
    warnings = _describe_suspects(lines.where(wrong))
    kept = replace(lines.parted_by(wrong), heights_m=np.where(wrong, np.nan, lines.heights_m))
    return kept, warnings + _describe_jumps(kept, met, interval_m)


def _contradicted(lines: Lines, met: TrackCrossings, is_witness: Bools, objects: Bools) -> Bools:
    """Mark the segments of each stretch that most of its witnesses contradict."""
    stretches = _stretches(lines, met.segments)
    crossed, witnesses, against = (
        np.bincount(stretches[met.segments], votes, stretches[-1] + 1)
        for votes in (None, is_witness, objects)
    )
    is_wrong = (against > witnesses / 2) & (against > crossed / 4) & (against >= _FEWEST_WITNESSES)
    return np.asarray(is_wrong[stretches])


def _verdicts(met: TrackCrossings, interval_m: float, only_glaring: bool) -> tuple[Bools, Bools]:
    """Tell which crossings can judge their line, and which of those contradict it."""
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


def _describe_suspects(suspects: Lines) -> list[Finding]:
    longest_first = np.argsort(suspects.firsts - suspects.lasts, kind="stable")
    middles = ((suspects.firsts + suspects.lasts) // 2)[longest_first]
    warnings = [
        Finding.warning(
            "contour-conflict",
            f"left out {_naming(suspects, middle)}, where its neighbours contradict its height",
        )
        for middle in middles[:_NAMED_SUSPECTS]
    ]
    if len(middles) > _NAMED_SUSPECTS:
        warnings.append(
            Finding.warning(
                "contour-conflict",
                f"left out {len(middles) - _NAMED_SUSPECTS} more such stretches of line",
            )
        )
    return warnings


def _describe_jumps(lines: Lines, met: TrackCrossings, interval_m: float) -> list[Finding]:
    """Warn of steps of several intervals that no one line accounts for."""
    jumps = met.segments[np.abs(met.rise_m(1)) > 1.5 * interval_m]
    if len(jumps) <= _JUMP_SHARE * len(met.segments):
        return []
    on_worst = jumps[lines.owners[jumps] == np.bincount(lines.owners[jumps]).argmax()]
    return [
        Finding.warning(
            "missing-contour",
            f"neighbouring lines differ by more than the interval of {interval_m:g} m, most of all "
            f"beside {_naming(lines, on_worst[len(on_worst) // 2])}: one may be missing or"
            " mislabelled",
        )
    ]


def _naming(lines: Lines, segment: int) -> str:
    x, y = lines.starts[segment]
    return f"the {lines.heights_m[segment]:g} m line near ({x:.0f}, {y:.0f})"
