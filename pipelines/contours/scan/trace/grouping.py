"""Putting lines into groups whose relative heights are known, the surest merges first.

A line has a level, in intervals, and a sense: +1 if the ground rises to its front. Within a group
both are known, up to one `Fit`: turning the group upside down or not, and shifting it. Each pair
of facing lines votes for the two fits between their groups that it allows. Votes add up as groups
grow, so a broken or false line is outvoted, and a doubtful valley is crossed last, when the most
is known about both its sides. One group, the ground, has true levels.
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

Fit: TypeAlias = tuple[int, int]  # (flip, shift): a level becomes flip * level + shift
Votes: TypeAlias = dict[Fit, float]

CERTAIN = 1e6
SURE_LEAD = 1.0
LEAST_LEAD = 0.4  # in votes, by which the last merges are made

_SAME: Fit = (1, 0)


@dataclass(eq=False)
class Group:
    lines: list[int]
    heaviness: list[float]  # for each level modulo the index step, the signs of index lines
    lean: float = 0.0  # the guide's evidence that the group is the right way up
    allowed: set[Fit] | None = None  # the fits to the ground that its labels leave open
    links: dict[int, Votes] = field(default_factory=dict)  # votes for fits of other groups to it


class Grouping:
    """The groups, each known by its first line's number, and the ground by the next number."""

    def __init__(self, facings: Facings, heaviness: Floats, index_step: int = 1) -> None:
        self.ground = count = len(heaviness)
        self.levels, self.senses, self.homes = [0] * count, [1] * count, list(range(count))
        others = [0.0] * (index_step - 1)
        self.groups = {
            line: Group([line], [heavy, *others]) for line, heavy in enumerate(heaviness.tolist())
        }
        self.groups[self.ground] = Group([], [0.0, *others], CERTAIN, {_SAME})
        for (one, other), (side, other_side), weight, steadiness in zip(
            facings.lines.tolist(),
            facings.sides.tolist(),
            facings.weights.tolist(),
            facings.steadiness.tolist(),
            strict=True,
        ):
            level, step = (side * other_side, 0), (-side * other_side, side)
            self._add_votes(one, other, [(level, weight), (step, weight + steadiness)])

    def vote(self, one: int, other: int, fit: Fit, weight: float) -> None:
        """Add evidence that `fit` takes levels in the group `other` to those in `one`."""
        self._add_votes(one, other, [(fit, weight)])

    def _add_votes(self, one: int, other: int, votes: Iterable[tuple[Fit, float]]) -> None:
        there = self.groups[one].links.setdefault(other, {})
        back = self.groups[other].links.setdefault(one, {})
        for fit, weight in votes:
            there[fit] = back[_inverse(fit)] = there.get(fit, 0.0) + weight

    def give(self, line: int, level: int) -> None:
        """Label a line, before any merging."""
        self.groups[line].allowed = fits = {(1, level), (-1, level)}
        for fit in fits:
            self.vote(self.ground, line, fit, CERTAIN)

    def merge_while_sure(self, least_lead: float) -> None:
        """Merge wherever one fit leads the next by `least_lead`."""
        before = None
        while before != len(self.groups):  # a merge can also raise the leads of far links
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
        promised, one, other = heapq.heappop(queue)
        if one not in self.groups or other not in self.groups:
            return
        if other == self.ground or (one != self.ground and self._size(one) < self._size(other)):
            one, other = other, one
        lead, fit = self._lead(one, other, least_lead)
        changed = self.merge(one, other, fit) if lead >= -promised - 1e-6 else [other]
        for neighbour in changed:
            if (lead := self._lead(one, neighbour, least_lead)[0]) >= least_lead:
                heapq.heappush(queue, (-lead, one, neighbour))

    def merge(self, one: int, other: int, fit: Fit) -> list[int]:
        """Move the group `other` into `one`. Returns the groups whose link to `one` changed."""
        home, away = self.groups[one], self.groups.pop(other)
        flip, shift = fit
        for line in away.lines:
            self.levels[line] = flip * self.levels[line] + shift
            self.senses[line] *= flip
            self.homes[line] = one
        home.lines += away.lines
        home.heaviness = _pooled_heaviness(home, away, fit)
        home.lean += flip * away.lean
        if away.allowed is not None and one != self.ground:
            home.allowed = _allowed(home, away, fit)
        for neighbour, votes in away.links.items():
            del self.groups[neighbour].links[other]
            if neighbour != one:
                self._add_votes(one, neighbour, [(_after(fit, k), v) for k, v in votes.items()])
        return [neighbour for neighbour in away.links if neighbour != one]

    def arrays(self) -> tuple[Ints, Ints, Ints]:
        """Return each line's group, level and sense."""
        return np.array(self.homes), np.array(self.levels), np.array(self.senses)

    def _size(self, group: int) -> int:
        return len(self.groups[group].lines) + len(self.groups[group].links)

    def _lead(self, one: int, other: int, least: float) -> tuple[float, Fit]:
        """Find the best fit, and its lead over the next, or over leaving the groups apart."""
        home, away = self.groups[one], self.groups[other]
        if max(home.links[other].values()) < least:  # the usual case, and no lead exceeds its votes
            return 0.0, _SAME
        ranked = _ranked(home, away, home.links[other])
        favourite = ranked[-1][1]
        if home.allowed is not None and away.allowed is not None:
            ranked = [(score, fit) for score, fit in ranked if _allowed(home, away, fit)]
        if not ranked:
            return 0.0, _SAME
        score, fit = ranked[-1]
        lead = score - max(ranked[-2][0] if len(ranked) > 1 else 0.0, 0.0)
        # A fit that wins only because the labels forbid a better one waits, in case one is wrong.
        return (lead if fit == favourite else min(lead, 2 * SURE_LEAD)), fit


def misfits(facings: Facings, levels: Ints, senses: Ints) -> Ints:
    """Count by how many intervals each pair's two lines disagree about the band between them."""
    bands = 2 * levels[facings.lines] + facings.sides * senses[facings.lines]
    return np.asarray((bands[:, 0] - bands[:, 1]) // 2)


def _inverse(fit: Fit) -> Fit:
    return fit[0], -fit[0] * fit[1]


def _after(second: Fit, first: Fit) -> Fit:
    return second[0] * first[0], second[0] * first[1] + second[1]


def _allowed(home: Group, away: Group, fit: Fit) -> set[Fit]:
    """Find the fits to the ground that would be left after a merge."""
    theirs = {_after(each, _inverse(fit)) for each in away.allowed or ()}
    return theirs if home.allowed is None else theirs & home.allowed


def _pooled_heaviness(home: Group, away: Group, fit: Fit) -> list[float]:
    return list(map(add, home.heaviness, _turned(*fit, len(home.heaviness))(away.heaviness)))


@cache
def _turned(flip: int, shift: int, step: int) -> Callable[[list[float]], Sequence[float]]:
    """Make the function that puts a group's heaviness in the order of the levels after a fit."""
    order = [flip * (level - shift) % step for level in range(step)]
    return itemgetter(*order) if step > 1 else list


def _ranked(home: Group, away: Group, votes: Votes) -> list[tuple[float, Fit]]:
    """Sort the fits by votes, less the cost of index lines out of step, or defying the guide."""
    ours, theirs, step = home.heaviness, away.heaviness, len(home.heaviness)
    our_best, their_best, leans = max(ours), max(theirs), home.lean * away.lean
    defiance = min(abs(home.lean), abs(away.lean))
    ranked = []
    for fit, weight in votes.items():
        in_step = max(map(add, ours, _turned(*fit, step)(theirs))) - our_best - their_best
        ranked.append((weight + (in_step - (leans * fit[0] < 0) * defiance), fit))
    ranked.sort()
    return ranked
