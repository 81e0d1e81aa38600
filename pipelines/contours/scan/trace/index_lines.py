"""Find which lines are index lines, the heavier ones, and how often they come."""

from dataclasses import replace

import numpy as np

from pipelines.contours.scan.trace.facings import Facings
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.support.arrays import Floats

_USUAL_STEP = 5  # On most maps every fifth line is heavy.
_LONGEST_STEP = 10
_USUAL_STEP_VOTES = 10  # This head start steadies a sparse sheet. More would hide a rare step.


def refine_by_ink_mass(paths: Polylines, masses: Floats) -> Polylines:
    """Blend each path's probability of being an index line with what its mass of ink says.

    The network judges a line by its neighbours, and so cannot judge one that has none in view. The
    mass is the ink's density times the line's width.
    """
    is_heavy = paths.weights > 0.5
    if is_heavy.all() or not is_heavy.any():
        return paths
    masses = np.log(masses.clip(1e-3))[paths.owners]
    thin, heavy = np.median(masses[~is_heavy]), np.median(masses[is_heavy])
    trust = np.clip(heavy - thin - 0.2, 0, 0.6)
    by_mass = (2 * (masses - thin) / max(heavy - thin, 1e-3) - 0.5).clip(0, 1)
    return replace(paths, weights=paths.weights + trust * (by_mass - paths.weights))


def index_line_votes(lines: Polylines, width_px: float) -> Floats:
    """Total the votes that each line is an index line: negative if thin, and near 0 if unclear."""
    inked = lines.sums(np.isfinite(lines.weights)).clip(1)
    sureness = np.sqrt(lines.lengths / (10 * width_px)).clip(max=5)
    return np.asarray(lines.sums(np.nan_to_num(2 * lines.weights - 1)) / inked * sureness)


def find_index_step(facings: Facings, index_votes: Floats) -> int:
    """Count how many lines on, going straight across a slope, the next heavy one usually is.

    It is 1 if there are no heavy lines, or they follow no pattern.
    """
    is_heavy = index_votes.repeat(2) > 0
    if not is_heavy.any():
        return 1
    faces = 2 * facings.lines + (facings.sides > 0)
    by_weight = faces[np.argsort(facings.steadiness)]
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
