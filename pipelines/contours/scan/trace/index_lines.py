"""The heavier index lines: which they are, and how often they come."""

import numpy as np
from skimage.filters import threshold_otsu

from pipelines.contours.scan.trace.facings import Facings
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.support.arrays import Floats

_USUAL_STEP = 5
_LONGEST_STEP = 10
_USUAL_STEP_VOTES = 10  # a head start; more steadies a sparse sheet, but hides a rare step
_PEAK = (1.5, 4)  # times the votes for the step before, and for the one after
_PEAK_VOTES = 50
_MOST_HEAVY_SHARE = 0.6  # of the length; if more seems heavy, the split is only noise


def weigh(lines: Polylines, width_px: float) -> Floats:
    """Weigh the evidence that each is an index line: negative if thin, near 0 if unclear."""
    inked = lines.sums(np.isfinite(lines.weights))
    weights = np.log(lines.sums(np.nan_to_num(lines.weights)).clip(1e-9) / inked.clip(1))
    usual = weights[lines.owners[::8]].round(3)
    split = threshold_otsu(usual.clip(*np.quantile(usual, [0.01, 0.995])))
    if not 0 < np.mean(usual > split) < _MOST_HEAVY_SHARE:
        return np.zeros(len(lines))
    thin, heavy = np.median(usual[usual <= split]), np.median(usual[usual > split])
    clarity = np.clip((heavy - thin - 0.15) / 0.15, 0, 1)
    sureness = np.sqrt(lines.lengths / (10 * width_px)).clip(max=5)
    return np.asarray((2 * (weights - thin) / (heavy - thin) - 1).clip(-1, 1) * sureness * clarity)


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
