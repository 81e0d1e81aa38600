"""Give the groups of lines their true levels, from labels, printed numbers and a guide.

Merging is greedy, so one miscounted cliff can leave a mountain an interval or an index step out.
Whole areas are then moved up or down where that makes everything agree better. These are the jump
moves of graph-cut optimisation: the best set of lines to move by a given amount is a minimum cut.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.printed import LevelVote
from pipelines.contours.scan.trace.grouping import (
    BEYOND_DOUBT_LEAD_VOTES,
    CERTAIN_VOTES,
    LEAST_LEAD_VOTES,
    SURE_LEAD_VOTES,
    Grouping,
    misfits,
)
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats, Ints

_GUIDE_MISS_VOTES = 5.0  # This is the cost of a patch that misses the guide by its usual error.
# However long two lines run side by side, one wrong bridge can make them false neighbours.
_MOST_FACING_VOTES = 60
_MOST_ROUNDS = 6  # The moves usually stop sooner, when a round changes nothing.
_FLOW_UNITS_PER_VOTE = 100  # The maximum flow is found in whole numbers.
_LARGEST_COST_VOTES = 1e4  # Costs are capped so that the flow fits in 32 bits.
# Index lines are taken to be at round levels until this many votes say otherwise.
_USUAL_PHASE_VOTES = 10


@dataclass(frozen=True, eq=False)
class Levels:
    """Each line's group, level and sense. An unsettled line's level is relative to its group."""

    groups: Ints
    levels: Ints
    senses: Ints
    is_settled: Bools

    def misfits(self, network: Network) -> Ints:
        """Count the intervals by which each facing pair disagrees; 0 unless both are settled."""
        both = self.is_settled[network.facings.lines].all(axis=1)
        return np.asarray(misfits(network.facings, self.levels, self.senses) * both)


def settle(
    network: Network,
    given: Mapping[int, int],
    guide: Guide | None = None,
    number_votes: Sequence[LevelVote] = (),
) -> Levels:
    """Find every line's level. `given` maps lines to levels, and the guide is in levels too.

    The user's labels are final. Printed numbers may be misread, so they only vote.
    """
    grouping = network.grouping()
    phase = _index_phase(network, given)
    grouping.groups[grouping.ground].index_votes[phase] = CERTAIN_VOTES
    for line, level in given.items():
        grouping.give(line, level)
    # With clicks alone, nothing is guessed: neither the uphill side, nor a weak link.
    if may_guess := bool(guide or number_votes):
        for line, lean in enumerate((network.leans + (guide.leans if guide else 0)).tolist()):
            grouping.groups[line].lean = lean
    # Numbers wait until the surest groups have formed, or the sheet could follow one misreading.
    if number_votes:
        grouping.merge_while_sure(BEYOND_DOUBT_LEAD_VOTES)
    for number_vote in number_votes:
        grouping.vote_level(*number_vote)
    grouping.merge_while_sure(SURE_LEAD_VOTES)
    if guide:
        _settle_by_guide(grouping, guide, phase)
    if may_guess:
        grouping.merge_while_sure(LEAST_LEAD_VOTES)
    groups, levels, senses = grouping.arrays()
    first = Levels(groups, levels, senses, groups == grouping.ground)
    shifts = _correcting_shifts(network, first, list(given), guide, phase, number_votes)
    return replace(first, levels=levels + shifts)


def _correcting_shifts(
    network: Network,
    first: Levels,
    given: list[int],
    guide: Guide | None,
    phase: int,
    number_votes: Sequence[LevelVote],
) -> Ints:
    """Find the shifts that best reconcile the facing lines, the index lines and the guide."""
    is_fixed = ~first.is_settled
    is_fixed[given] = True
    targets: Floats = np.zeros(len(is_fixed))
    guide_weights = np.zeros_like(targets)
    if guide and (areas := guide.areas * first.is_settled).any():
        targets = guide.elevations - first.levels
        guide_weights = (
            _GUIDE_MISS_VOTES
            * areas
            / max(1.0, float(np.average(targets**2, weights=areas)), (2 * guide.scatter) ** 2)
        )

    read = [(v.line, v.level, v.votes) for v in number_votes if v.sense == first.senses[v.line]]
    read_lines, read_levels, read_votes = np.array(read, int).reshape(-1, 3).T

    def cost(shifts: Ints) -> Floats:
        is_as_read = (first.levels + shifts)[read_lines] == read_levels
        is_index = (first.levels + shifts) % network.index_step == phase
        costs = guide_weights * (shifts - targets) ** 2 - network.index_votes * is_index
        costs -= np.bincount(read_lines, is_as_read * read_votes, len(shifts))
        return np.asarray(costs + CERTAIN_VOTES * (is_fixed & (shifts != 0)))

    facings, apart = network.facings, first.misfits(network)
    weights = facings.weights * first.is_settled[facings.lines].all(axis=1)
    weights /= 1 + weights / _MOST_FACING_VOTES
    return best_shifts(facings.lines, weights, apart, cost, network.index_step, len(is_fixed))


def _index_phase(network: Network, given: Mapping[int, int]) -> int:
    """Find the index lines' level modulo their step: 0, unless the labels show otherwise."""
    evidence = np.zeros(network.index_step)
    evidence[0] = _USUAL_PHASE_VOTES
    for line, level in given.items():
        evidence[level % network.index_step] += network.index_votes[line]
    return int(evidence.argmax())


def _settle_by_guide(grouping: Grouping, guide: Guide, phase: int) -> None:
    """Place the groups that the guide is sure of, the surest first."""
    leans = {name: abs(group.lean) for name, group in grouping.groups.items()}
    for name in sorted(leans, key=leans.__getitem__, reverse=True):
        group = grouping.groups.get(name)
        if group is None or name == grouping.ground or abs(group.lean) < SURE_LEAD_VOTES:
            continue
        flip = 1 if group.lean > 0 else -1
        offsets = (guide.elevations - flip * np.array(grouping.levels))[group.lines]
        shift = float(np.average(offsets, weights=guide.areas[group.lines] + 1e-9))
        step = len(group.index_votes)
        in_step = phase - flip * int(np.argmax(group.index_votes))
        fits = [(flip, in_step + step * round((shift - in_step) / step))]
        fits = [fit for fit in group.allowed or fits if fit[0] == flip]
        grouping.merge(grouping.ground, name, fits[0])
        grouping.merge_while_sure(SURE_LEAD_VOTES)


def best_shifts(
    pairs: Ints,
    weights: Floats,
    misfits: Ints,
    cost: Callable[[Ints], Floats],
    step: int,
    size: int,
) -> Ints:
    """Find the levels to add to each line, to lessen `weights * |misfits|` plus its `cost`.

    A pair's misfit grows with its first line's level, and shrinks with its second's.
    """
    shifts = np.zeros(size, int)
    for _ in range(_MOST_ROUNDS):
        before = shifts
        for jump in (sign * levels for levels in range(1, step + 1) for sign in (1, -1)):
            now = misfits + shifts[pairs[:, 0]] - shifts[pairs[:, 1]]
            first_alone = weights * (np.abs(now + jump) - np.abs(now))
            second_alone = weights * (np.abs(now - jump) - np.abs(now))
            own = cost(shifts + jump) - cost(shifts)
            shifts = shifts + jump * _minimum_cut(pairs, first_alone, second_alone, own)
        if (shifts == before).all():
            break
    return shifts


def _minimum_cut(pairs: Ints, first_alone: Floats, second_alone: Floats, own: Floats) -> Bools:
    """Find the smallest set of lines that costs least to move.

    `own` is each line's cost of moving. A pair also costs `first_alone` or `second_alone` if only
    that one of its lines moves.
    """
    size = len(own)
    source, sink, lines = size, size + 1, np.arange(size)
    # A gain from moving one of a pair alone is booked to the lines, so no edge is negative.
    gain = first_alone.clip(max=0) - second_alone.clip(max=0)
    own = own + np.bincount(pairs[:, 0], gain, size) - np.bincount(pairs[:, 1], gain, size)
    tails = np.concatenate([pairs[:, 0], pairs[:, 1], np.full(size, source), lines])
    heads = np.concatenate([pairs[:, 1], pairs[:, 0], lines, np.full(size, sink)])
    costs = np.concatenate([first_alone - gain, second_alone + gain, -own, own])
    capacities = np.rint(costs.clip(0, _LARGEST_COST_VOTES) * _FLOW_UNITS_PER_VOTE).astype(np.int32)
    graph = sparse.csr_array((capacities, (tails, heads)), shape=(size + 2, size + 2))
    spare = (graph - maximum_flow(graph, source, sink).flow) > 0
    return np.isin(lines, breadth_first_order(spare, source, return_predecessors=False))
