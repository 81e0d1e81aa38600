"""Giving the groups of lines their true levels, from labels, from a guide, or from both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pipelines.contours.scan.grouping import CERTAIN, SURE_LEAD, Grouping, misfits
from pipelines.contours.scan.guide import Guide
from pipelines.contours.scan.network import Network
from pipelines.contours.scan.shifts import best_shifts
from terrain_io.arrays import Bools, Floats, Ints

_LEAST_LEAD = 0.4
_SURE_LEAN = 5.0
_GUIDE_PULL = 5.0  # votes, for a patch of ground that misses the guide by its usual error


@dataclass(frozen=True, eq=False)
class Levels:
    """One value a line. The levels of a line that is not settled are relative to its group."""

    groups: Ints
    levels: Ints
    senses: Ints
    is_settled: Bools

    def misfits(self, network: Network) -> Ints:
        """For each pair of facing lines; 0 unless both are settled."""
        both = self.is_settled[network.facings.lines].all(axis=1)
        return np.asarray(misfits(network.facings, self.levels, self.senses) * both)


def settle(network: Network, given: Mapping[int, int], guide: Guide | None = None) -> Levels:
    """`given` maps lines to their levels. The guide's elevations are levels too."""
    grouping = network.grouping()
    phase = _index_phase(network, given)
    grouping.groups[grouping.ground].heaviness[phase] = CERTAIN
    for line, level in given.items():
        grouping.give(line, level)
    for line, lean in enumerate(guide.leans.tolist() if guide else ()):
        grouping.groups[line].lean = lean
    grouping.merge_while_sure(SURE_LEAD)
    if guide:
        _settle_by_guide(grouping, guide, phase)
    grouping.merge_while_sure(_LEAST_LEAD)
    groups, levels, senses = grouping.arrays()
    first = Levels(groups, levels, senses, groups == grouping.ground)
    return replace(first, levels=levels + _corrections(network, first, list(given), guide, phase))


def _corrections(
    network: Network, first: Levels, given: list[int], guide: Guide | None, phase: int
) -> Ints:
    """The shifts that best reconcile the facing lines, the index lines and the guide."""
    is_fixed = ~first.is_settled
    is_fixed[given] = True
    targets: Floats = np.zeros(len(is_fixed))
    pulls = np.zeros_like(targets)
    if guide and (areas := guide.areas * first.is_settled).any():
        targets = guide.elevations - first.levels
        pulls = _GUIDE_PULL * areas / max(1.0, float(np.average(targets**2, weights=areas)))

    def cost(shifts: Ints) -> Floats:
        is_index = (first.levels + shifts) % network.index_step == phase
        moved = pulls * (shifts - targets) ** 2 - network.heaviness * is_index
        return np.asarray(moved + CERTAIN * (is_fixed & (shifts != 0)))

    facings = network.facings
    weights = facings.weights * first.is_settled[facings.lines].all(axis=1)
    return best_shifts(
        facings.lines, weights, first.misfits(network), cost, network.index_step, len(is_fixed)
    )


def _index_phase(network: Network, given: Mapping[int, int]) -> int:
    """Index lines are at multiples of their step, unless the labels show otherwise."""
    evidence = np.zeros(network.index_step)
    evidence[0] = 10
    for line, level in given.items():
        evidence[level % network.index_step] += network.heaviness[line]
    return int(evidence.argmax())


def _settle_by_guide(grouping: Grouping, guide: Guide, phase: int) -> None:
    """Place the groups that the guide is sure of, the surest first."""
    leans = {name: abs(group.lean) for name, group in grouping.groups.items()}
    for name in sorted(leans, key=leans.__getitem__, reverse=True):
        group = grouping.groups.get(name)
        if group is None or name == grouping.ground or abs(group.lean) < _SURE_LEAN:
            continue
        flip = 1 if group.lean > 0 else -1
        offsets = (guide.elevations - flip * np.array(grouping.levels))[group.lines]
        shift = float(np.average(offsets, weights=guide.areas[group.lines] + 1e-9))
        step = len(group.heaviness)
        in_step = phase - flip * int(np.argmax(group.heaviness))
        fits = [(flip, in_step + step * round((shift - in_step) / step))]
        fits = [fit for fit in group.allowed or fits if fit[0] == flip]
        grouping.merge(grouping.ground, name, fits[0])
        grouping.merge_while_sure(SURE_LEAD)
