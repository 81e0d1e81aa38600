"""Merge lines into groups whose relative heights are known, the surest merges first.

This is agglomerative clustering. Within a group, every line's level and sense are known, up to one
`Alignment`: the group may be upside down, and shifted by whole intervals. Each pair of facing lines
votes for the two alignments of their groups that it allows. Votes add up as groups grow, so a
broken or false line is outvoted, and a doubtful valley is crossed last, when the most is known
about both its sides. One group, `Grouping.ground`, has true levels.
"""

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from operator import add, itemgetter
from typing import TypeAlias

import numpy as np

from pipelines.contours.scan.trace.facings import Facings
from terrain_io.support.arrays import Floats, Ints

# An alignment is (flip, shift), and turns a level into flip * level + shift.
Alignment: TypeAlias = tuple[int, int]
Votes: TypeAlias = dict[Alignment, float]

CERTAIN_VOTES = 1e6  # No other evidence adds up to this.
# Merges are made in stages, which need these leads over the next best alignment.
BEYOND_DOUBT_LEAD_VOTES = 3.0
SURE_LEAD_VOTES = 1.0
LEAST_LEAD_VOTES = 0.1

# If index lines are out of step across a slope, a lost or false line is likelier than a ridge.
# So a count that is one out has this share of the slope's votes, less a cost. The cost leaves short
# facings, such as those across a valley, to the index lines.
_SLIP_SHARE = 0.8
_SLIP_COST_VOTES = 6

_IDENTITY: Alignment = (1, 0)


@dataclass(eq=False)
class Group:
    """Lines whose levels are known relative to each other."""

    lines: list[int]
    index_votes: list[float]  # There is a total for each level modulo the index step.
    lean: float = 0.0  # These are votes that the group is the right way up.
    allowed: set[Alignment] | None = None  # Its labels allow only these alignments to the ground.
    # These are votes on aligning each neighbour to it.
    links: dict[int, Votes] = field(default_factory=dict)


class Grouping:
    """The groups, each numbered as its first line. The ground's number follows the last line's."""

    def __init__(self, facings: Facings, index_votes: Floats, index_step: int = 1) -> None:
        self.ground = count = len(index_votes)
        self.levels, self.senses, self.line_groups = [0] * count, [1] * count, list(range(count))
        others = [0.0] * (index_step - 1)
        self.groups = {
            line: Group([line], [heavy, *others]) for line, heavy in enumerate(index_votes.tolist())
        }
        self.groups[self.ground] = Group([], [0.0, *others], CERTAIN_VOTES, {_IDENTITY})
        for (one, other), (side, other_side), level_votes, step_votes in zip(
            facings.lines.tolist(),
            facings.sides.tolist(),
            facings.level_votes.tolist(),
            facings.step_votes.tolist(),
            strict=True,
        ):
            level, step = (side * other_side, 0), (-side * other_side, side)
            self._add_votes(one, other, [(level, level_votes), (step, step_votes)])

    def vote(self, one: int, other: int, alignment: Alignment, weight: float) -> None:
        """Add evidence that `alignment` takes levels in the group `other` to those in `one`."""
        self._add_votes(one, other, [(alignment, weight)])

    def vote_level(self, line: int, sense: int, level: int, weight: float) -> None:
        """Add evidence that a line has this true sense and level, whichever group it is in."""
        flip, group = sense * self.senses[line], self.line_groups[line]
        if group != self.ground:
            self.vote(self.ground, group, (flip, level - flip * self.levels[line]), weight)

    def _add_votes(self, one: int, other: int, votes: Iterable[tuple[Alignment, float]]) -> None:
        there = self.groups[one].links.setdefault(other, {})
        back = self.groups[other].links.setdefault(one, {})
        for alignment, weight in votes:
            there[alignment] = back[_inverse(alignment)] = there.get(alignment, 0.0) + weight

    def give(self, line: int, level: int) -> None:
        """Label a line, before any merging."""
        self.groups[line].allowed = alignments = {(1, level), (-1, level)}
        for alignment in alignments:
            self.vote(self.ground, line, alignment, CERTAIN_VOTES)

    def merge_while_sure(self, least_lead: float) -> None:
        """Merge groups wherever one alignment leads the next by `least_lead` votes."""
        before = None
        # A merge can also raise the leads of far links.
        while before != len(self.groups):
            before = len(self.groups)
            queue = [
                (-lead, one, other)
                for one, group in self.groups.items()
                for other in group.links
                if one > other and (lead := self._lead(one, other, least_lead)[0]) >= least_lead
            ]
            heapq.heapify(queue)
            while queue:
                self._merge_next(queue, least_lead)

    def _merge_next(self, queue: list[tuple[float, int, int]], least_lead: float) -> None:
        """Make the surest merge in the queue, or queue it again if its lead has since fallen."""
        queued_lead, one, other = heapq.heappop(queue)
        if one not in self.groups or other not in self.groups:
            return
        if other == self.ground or (one != self.ground and self._size(one) < self._size(other)):
            one, other = other, one
        lead, alignment = self._lead(one, other, least_lead)
        changed = self.merge(one, other, alignment) if lead >= -queued_lead - 1e-6 else [other]
        for neighbour in changed:
            if (lead := self._lead(one, neighbour, least_lead)[0]) >= least_lead:
                heapq.heappush(queue, (-lead, one, neighbour))

    def merge(self, one: int, other: int, alignment: Alignment) -> list[int]:
        """Move the group `other` into `one`. Returns the groups whose link to `one` changed."""
        target, source = self.groups[one], self.groups.pop(other)
        flip, shift = alignment
        for line in source.lines:
            self.levels[line] = flip * self.levels[line] + shift
            self.senses[line] *= flip
            self.line_groups[line] = one
        target.lines += source.lines
        target.index_votes = _pooled_index_votes(target, source, alignment)
        target.lean += flip * source.lean
        if source.allowed is not None and one != self.ground:
            target.allowed = _allowed_after_merge(target, source, alignment)
        for neighbour, votes in source.links.items():
            del self.groups[neighbour].links[other]
            if neighbour != one:
                self._add_votes(
                    one, neighbour, [(_compose(alignment, k), v) for k, v in votes.items()]
                )
        return [neighbour for neighbour in source.links if neighbour != one]

    def arrays(self) -> tuple[Ints, Ints, Ints]:
        """Return each line's group, level and sense."""
        return np.array(self.line_groups), np.array(self.levels), np.array(self.senses)

    def _size(self, group: int) -> int:
        return len(self.groups[group].lines) + len(self.groups[group].links)

    def _lead(self, one: int, other: int, least: float) -> tuple[float, Alignment]:
        """Find the best alignment, and its lead over the next, or over leaving the groups apart."""
        target, source = self.groups[one], self.groups[other]
        # This is the usual case, and quick to see, since no lead exceeds its votes.
        if max(target.links[other].values()) < least:
            return 0.0, _IDENTITY
        ranked = _ranked_alignments(target, source, target.links[other])
        favourite = ranked[-1][1]
        if target.allowed is not None and source.allowed is not None:
            ranked = [
                (score, alignment)
                for score, alignment in ranked
                if _allowed_after_merge(target, source, alignment)
            ]
        if not ranked:
            return 0.0, _IDENTITY
        score, alignment = ranked[-1]
        lead = score - max(ranked[-2][0] if len(ranked) > 1 else 0.0, 0.0)
        # An alignment that wins only because the labels forbid a better one waits, in case a label
        # is wrong.
        return (lead if alignment == favourite else min(lead, 2 * SURE_LEAD_VOTES)), alignment


def misfits(facings: Facings, levels: Ints, senses: Ints) -> Ints:
    """Count by how many intervals each pair's two lines disagree about the band between them."""
    bands = 2 * levels[facings.lines] + facings.sides * senses[facings.lines]
    return np.asarray((bands[:, 0] - bands[:, 1]) // 2)


def _inverse(alignment: Alignment) -> Alignment:
    return alignment[0], -alignment[0] * alignment[1]


def _compose(second: Alignment, first: Alignment) -> Alignment:
    return second[0] * first[0], second[0] * first[1] + second[1]


def _allowed_after_merge(target: Group, source: Group, alignment: Alignment) -> set[Alignment]:
    """Find the alignments to the ground that would be left after a merge."""
    theirs = {_compose(each, _inverse(alignment)) for each in source.allowed or ()}
    return theirs if target.allowed is None else theirs & target.allowed


def _pooled_index_votes(target: Group, source: Group, alignment: Alignment) -> list[float]:
    reorder = _phase_reordering(*alignment, len(target.index_votes))
    return list(map(add, target.index_votes, reorder(source.index_votes)))


@cache
def _phase_reordering(flip: int, shift: int, step: int) -> Callable[[list[float]], Sequence[float]]:
    """Make the function that reorders a group's index votes to suit an alignment."""
    order = [flip * (level - shift) % step for level in range(step)]
    return itemgetter(*order) if step > 1 else list


def _ranked_alignments(target: Group, source: Group, votes: Votes) -> list[tuple[float, Alignment]]:
    """Sort alignments by votes, less the cost of index lines out of step and of opposed leans."""
    ours, theirs, step = target.index_votes, source.index_votes, len(target.index_votes)
    our_best, their_best, leans = max(ours), max(theirs), target.lean * source.lean
    lean_penalty = min(abs(target.lean), abs(source.lean))

    def cost(flip: int, shift: int) -> float:
        in_step: float = max(map(add, ours, _phase_reordering(flip, shift, step)(theirs)))
        return our_best + their_best - in_step + lean_penalty * (leans * flip < 0)

    scores = {alignment: weight - cost(*alignment) for alignment, weight in votes.items()}
    flip, shift = favourite = max(votes, key=votes.__getitem__)
    slipped = _SLIP_SHARE * votes[favourite] - _SLIP_COST_VOTES
    is_labelled = votes[favourite] >= CERTAIN_VOTES
    if scores[favourite] < slipped and not is_labelled:
        for slip in (flip, shift - 1), (flip, shift + 1):
            scores[slip] = max(slipped, votes.get(slip, 0)) - cost(*slip)
    return sorted((score, alignment) for alignment, score in scores.items())
