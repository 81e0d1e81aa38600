"""Second thoughts: moving whole areas up or down where that makes everything agree better.

Merging is greedy, so one miscounted cliff can leave a mountain an interval or an index step out.
The best set of lines to move by a given amount is a minimum cut, which is found exactly.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from terrain_io.arrays import Bools, Floats, Ints

_MOST_ROUNDS = 6
_RESOLUTION = 100  # the flow is in whole numbers
_LARGEST_COST = 1e4


def best_shifts(
    pairs: Ints,
    weights: Floats,
    misfits: Ints,
    cost: Callable[[Ints], Floats],
    step: int,
    size: int,
) -> Ints:
    """How many levels to add to each line, to lessen `weights * |misfits|` plus their own `cost`.

    A pair's misfit grows with its first line's level, and shrinks with its second's.
    """
    shifts = np.zeros(size, int)
    for _ in range(_MOST_ROUNDS):
        before = shifts
        for jump in sorted({1, -1, step, -step}):
            now = misfits + shifts[pairs[:, 0]] - shifts[pairs[:, 1]]
            first_alone = weights * (np.abs(now + jump) - np.abs(now))
            second_alone = weights * (np.abs(now - jump) - np.abs(now))
            own = cost(shifts + jump) - cost(shifts)
            shifts = shifts + jump * _cheapest_movers(pairs, first_alone, second_alone, own)
        if (shifts == before).all():
            break
    return shifts


def _cheapest_movers(pairs: Ints, first_alone: Floats, second_alone: Floats, own: Floats) -> Bools:
    """The smallest set that costs least to move, given the costs of moving without a partner."""
    size = len(own)
    source, sink, lines = size, size + 1, np.arange(size)
    # A gain from moving one of a pair alone is booked to the lines, so no edge is negative.
    gain = first_alone.clip(max=0) - second_alone.clip(max=0)
    own = own + np.bincount(pairs[:, 0], gain, size) - np.bincount(pairs[:, 1], gain, size)
    tails = np.concatenate([pairs[:, 0], pairs[:, 1], np.full(size, source), lines])
    heads = np.concatenate([pairs[:, 1], pairs[:, 0], lines, np.full(size, sink)])
    costs = np.concatenate([first_alone - gain, second_alone + gain, -own, own])
    capacities = np.rint(costs.clip(0, _LARGEST_COST) * _RESOLUTION).astype(np.int32)
    graph = sparse.csr_array((capacities, (tails, heads)), shape=(size + 2, size + 2))
    spare = (graph - maximum_flow(graph, source, sink).flow) > 0
    return np.isin(lines, breadth_first_order(spare, source, return_predecessors=False))
