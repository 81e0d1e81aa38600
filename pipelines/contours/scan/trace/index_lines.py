"""The heavier index lines: which they are, and how often they come."""

from dataclasses import replace

import numpy as np

from pipelines.contours.scan.trace.facings import Facings
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.support.arrays import Floats

_USUAL_STEP = 5
_LONGEST_STEP = 10
_USUAL_STEP_VOTES = 10  # a head start; more steadies a sparse sheet, but hides a rare step
_PEAK = (1.5, 4)  # times the votes for the step before, and for the one after
_PEAK_VOTES = 50


def checked_by_weight(paths: Polylines, masses: Floats) -> Polylines:
    """Average the probabilities of index lines with what each path's mass of ink says.

    The network judges a line by its neighbours, and so cannot judge one that has none in view.
    """
    is_heavy = paths.weights > 0.5
    if is_heavy.all() or not is_heavy.any():
        return paths
    masses = np.log(masses.clip(1e-3))[paths.owners]
    thin, heavy = np.median(masses[~is_heavy]), np.median(masses[is_heavy])
    trust = np.clip(heavy - thin - 0.2, 0, 0.6)
    by_mass = (2 * (masses - thin) / max(heavy - thin, 1e-3) - 0.5).clip(0, 1)
    return replace(paths, weights=paths.weights + trust * (by_mass - paths.weights))


def weigh(lines: Polylines, width_px: float) -> Floats:
    """Weigh the evidence that each is an index line: negative if thin, near 0 if unclear."""
    inked = lines.sums(np.isfinite(lines.weights)).clip(1)
    sureness = np.sqrt(lines.lengths / (10 * width_px)).clip(max=5)
    return np.asarray(lines.sums(np.nan_to_num(2 * lines.weights - 1)) / inked * sureness)


def find_index_step(facings: Facings, heaviness: Floats) -> int:
    """Count how many lines on, going straight across a slope, the next heavy one usually is.

    It is 1 if there are no heavy lines, or they follow no pattern.
    """
    is_heavy = heaviness.repeat(2) > 0
    if not is_heavy.any():
        return 1
    faces = 2 * facings.lines + (facings.sides > 0)
    by_weight = faces[np.argsort(facings.steadiness)]
    opposite = np.full(len(is_heavy), -1)
    opposite[by_weight.ravel()] = by_weight[:, ::-1].ravel()

    tally = np.zeros(_LONGEST_STEP + 1)
    at = np.flatnonzero(is_heavy)
    votes = heaviness[at // 2]
    for step in range(1, _LONGEST_STEP + 1):
        at, votes = opposite[at][opposite[at] >= 0], votes[opposite[at] >= 0]
        tally[step] = np.minimum(votes, heaviness[at // 2])[is_heavy[at]].sum()
        at, votes = at[~is_heavy[at]] ^ 1, votes[~is_heavy[at]]
    # Short counts come of crossing a ridge or a valley, or of heavy lines that are not contours.
    # By chance alone they would dwindle step by step, so a peak counts however many they are.
    step = 4 + int(tally[4:-1].argmax())
    if tally[step] > max(_PEAK[0] * tally[step - 1], _PEAK[1] * tally[step + 1], _PEAK_VOTES):
        return step
    stray = tally[:4].sum()
    tally[:4] = 0
    tally[_USUAL_STEP] += _USUAL_STEP_VOTES
    return int(tally.argmax()) if tally.max() > 0.4 * tally.sum() + 0.2 * stray else 1
