"""Giving the groups of lines their true levels, from labels, from a guide, or from both."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.grouping import CERTAIN, Grouping, misfits
from pipelines.contours.scan.network import SURE_LEAD, Network
from terrain_io.arrays import Bools, Floats, Ints

_LEAST_LEAD = 0.1
_SURE_LEAN = 5.0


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


def settle(
    network: Network,
    given: Mapping[int, int],
    guide_levels: Floats | None = None,
    leans: Floats | None = None,
) -> Levels:
    """`given` maps lines to their levels."""
    grouping = network.grouping()
    phase = _index_phase(network, given)
    grouping.groups[grouping.ground].heaviness[phase] = CERTAIN
    for line, level in given.items():
        grouping.give(line, level)
    for line, lean in enumerate([] if leans is None else leans.tolist()):
        grouping.groups[line].lean = lean
    grouping.merge_while_sure(SURE_LEAD)
    if guide_levels is not None:
        _settle_by_guide(grouping, network, guide_levels, phase)
    grouping.merge_while_sure(_LEAST_LEAD)
    groups, levels, senses = grouping.arrays()
    return Levels(groups, levels, senses, groups == grouping.ground)


def _index_phase(network: Network, given: Mapping[int, int]) -> int:
    """Index lines are at multiples of their step, unless the labels show otherwise."""
    evidence = np.zeros(network.index_step)
    evidence[0] = 10
    for line, level in given.items():
        evidence[level % network.index_step] += network.heaviness[line]
    return int(evidence.argmax())


def _settle_by_guide(grouping: Grouping, network: Network, guide: Floats, phase: int) -> None:
    """Place the groups that the guide is sure of, the surest first."""
    leans = {name: abs(group.lean) for name, group in grouping.groups.items()}
    for name in sorted(leans, key=leans.__getitem__, reverse=True):
        group = grouping.groups.get(name)
        if group is None or name == grouping.ground or abs(group.lean) < _SURE_LEAN:
            continue
        flip = 1 if group.lean > 0 else -1
        lines = np.array(group.lines)[np.isfinite(guide[group.lines])]
        offsets = guide[lines] - flip * np.array(grouping.levels)[lines]
        shift = float(np.average(offsets, weights=network.lines.lengths[lines]))
        step = network.index_step
        in_step = phase - flip * int(np.argmax(group.heaviness))
        fits = [(flip, in_step + step * round((shift - in_step) / step))]
        fits = [fit for fit in group.allowed or fits if fit[0] == flip]
        grouping.merge(grouping.ground, name, fits[0])
        grouping.merge_while_sure(SURE_LEAD)
