"""Weighing the entries of a damaged index, as votes."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW, STEPS, Arrangement, homes_of, shifted
from terrain_io.pagefile.layouts import LAYOUTS

_ENOUGH_CHECKED = 10
_MOSTLY_RIGHT = 0.9
_NEGLIGIBLE_CHANCE = 1e-4
_MOST_CHANCE_VOTES = 2  # that garbled entries give to one place
_NEAR_MISSES = {rows * ROW + columns for rows in (-1, 0, 1) for columns in range(-2, 3)}


@dataclass(frozen=True)
class Poll:
    """The index entries' votes, each for a place for its record's whole group."""

    ballots: list[tuple[Arrangement, Counter[int]]]  # a group, and the votes for each origin
    dissent: int  # how many entries, at least, the edges contradict
    stray_entries: int

    @classmethod
    def of(cls, page_map: PageMap, groups: Sequence[Arrangement]) -> "Poll":
        homes = homes_of(groups)
        votes: dict[int, Counter[int]] = defaultdict(Counter)
        for slot, piece in page_map.entries.items():
            group, offset = homes[piece]
            votes[group[0]][slot - offset] += 1
        ballots = [(group, votes[group[0]]) for group in groups if group[0] in votes]
        outvoted = sum(each.total() - max(each.values()) for each in votes.values())
        misfitting = math.ceil(page_map.pieces.count_misfits(page_map.entries) / len(STEPS))
        return cls(ballots, max(outvoted, misfitting), page_map.file.stray_entries)

    @cached_property
    def is_credible(self) -> bool:
        """Whether an entry that cannot be checked is likely to be right."""
        entries = sum(votes.total() for _, votes in self.ballots)
        checked = entries - len(self.ballots)
        if checked >= _ENOUGH_CHECKED:
            return self.dissent <= (1 - _MOSTLY_RIGHT) * checked
        return not self.dissent and self.stray_entries <= entries

    @property
    def winners(self) -> dict[int, int]:
        """The origin with the most votes, by each group's first piece."""
        return {group[0]: votes.most_common(1)[0][0] for group, votes in self.ballots}

    def has_slipped(self, page_map: PageMap) -> bool:
        """Tell whether entries may have gone wrong together, so that a majority proves nothing."""
        entries = page_map.entries
        for group, votes in self.ballots:
            ((origin, best),) = votes.most_common(1)
            if best == 1:
                continue
            if group[0] not in page_map.loose:
                if page_map.laid.get(origin) != group[0]:
                    return True
            elif len(votes) > 1 and _is_slip(group, votes, entries, page_map.file.layout):
                return True
        return False

    def lay_clear_winners(self, page_map: PageMap) -> None:
        """Lay the groups whose votes agree, as true entries' do. Garbled ones scatter theirs."""
        for group, votes in self.ballots:
            (origin, best), (_, second) = [*votes.most_common(2), (0, 0)][:2]
            by_chance = _chance_of_agreement(best, votes.total(), page_map.pieces.own_count)
            if best > max(1, 2 * second) and (self.is_credible or by_chance < _NEGLIGIBLE_CHANCE):
                page_map.lay(group, origin, "index entries", force=self.is_credible)

    def lay_unopposed(self, page_map: PageMap, evidence: str) -> None:
        for group, votes in self.ballots:
            if len(votes) == 1:
                (origin,) = votes
                # A page that was edited clashes on two sides, and still agrees on the others.
                contact = page_map.pieces.contact(shifted(group, origin), page_map.laid)
                page_map.lay(group, origin, evidence, force=contact.agreeing > 0)


def _is_slip(group: Arrangement, votes: Counter[int], entries: Arrangement, layout: str) -> bool:
    """Tell a slip from entries that are wrong one by one.

    A slot, a row or a record that is lost or added moves all that follow, which may be most of
    them. Then the first and last entries disagree, or the slots in use outline another place.
    """
    ((winner, _),) = votes.most_common(1)
    if all(winner + at in entries for at in group):
        return False
    offsets = {piece: at for at, piece in group.items()}
    origins = {slot: slot - offsets[n] for slot, n in sorted(entries.items()) if n in offsets}
    deliberate = [
        origin
        for origin in origins.values()
        if LAYOUTS[layout].has_unbroken_rows  # its index lists whole rows, so no vote is noise
        or votes[origin] > _MOST_CHANCE_VOTES
        or origin - winner in _NEAR_MISSES
    ]
    covered = [sum(winner + step + at in origins for at in group) for step in (0, *STEPS)]
    return not deliberate[0] == deliberate[-1] == winner or max(covered) > covered[0]


def _chance_of_agreement(agreeing: int, votes: int, records: int) -> float:
    """Estimate how often so many of a group's votes would agree in an index of random records."""
    log_chance = agreeing * math.log(votes / records) - math.lgamma(agreeing + 1)
    return math.exp(min(0, math.log(records) + log_chance))
