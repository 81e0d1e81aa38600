"""Find which lines are index lines, the heavier ones, and how often they come."""

import numpy as np

from pipelines.contours.scan.trace.facings import Facings
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.support.arrays import Floats

_USUAL_STEP = 5  # On most maps every fifth line is heavy.
_LONGEST_STEP = 10
_USUAL_STEP_VOTES = 10  # This head start steadies a sparse sheet. More would hide a rare step.


def index_line_votes(lines: Polylines, width_px: float) -> Floats:
    """Total the votes that each line is an index line: negative if thin, and near 0 if unclear."""
    sureness = np.sqrt(lines.lengths / (10 * width_px)).clip(max=5)
    return np.asarray((2 * lines.heaviness - 1) * sureness)


def find_index_step(facings: Facings, index_votes: Floats) -> int:
    """Count how many lines on, going straight across a slope, the next heavy one usually is.

    It is 1 if there are no heavy lines, or they follow no pattern.
    """
    is_heavy = index_votes.repeat(2) > 0
    if not is_heavy.any():
        return 1
    faces = 2 * facings.lines + (facings.sides > 0)
    is_across = facings.step_votes > 0  # The two sides of a gap are in line, and have none.
    by_weight = faces[is_across][np.argsort(facings.steadiness[is_across])]
    opposite = np.full(len(is_heavy), -1)
    opposite[by_weight.ravel()] = by_weight[:, ::-1].ravel()

    tally = np.zeros(_LONGEST_STEP + 1)
    at = np.flatnonzero(is_heavy)
    votes = index_votes[at // 2]
    for step in range(1, _LONGEST_STEP + 1):
        at, votes = opposite[at][opposite[at] >= 0], votes[opposite[at] >= 0]
        tally[step] = np.minimum(votes, index_votes[at // 2])[is_heavy[at]].sum()
        at, votes = at[~is_heavy[at]] ^ 1, votes[~is_heavy[at]]
    # Short counts come of crossing a ridge or a valley, or of heavy lines that are not contours.
    stray = tally[:4].sum()
    tally[:4] = 0
    tally[_USUAL_STEP] += _USUAL_STEP_VOTES
    return int(tally.argmax()) if tally.max() > 0.4 * tally.sum() + 0.2 * stray else 1
