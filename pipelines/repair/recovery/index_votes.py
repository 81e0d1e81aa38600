"""Using the entries of a damaged index as votes for the origin of each group.

True entries in one group all vote for the same origin, and garbled entries scatter. The danger is
a "slip": a slot, row or record that is lost or added shifts every later entry, so that many wrong
entries agree.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW, STEPS, Arrangement, groups_and_slots, offset_arrangement
from terrain_io.pagefile.layouts import LAYOUTS

# An index is credible if enough of its entries can be checked, and this fraction of them is right.
_MIN_CHECKED_ENTRIES = 10
_MIN_CORRECT_FRACTION = 0.9
_MAX_CHANCE = 1e-4  # In any other index, a winner must be less likely than this to arise by chance.
_MAX_RANDOM_VOTES = 2  # Garbled entries may give this many votes to one origin by chance.
# A slip usually moves entries by no more than one row and two columns.
_SMALL_SHIFTS = {rows * ROW + columns for rows in (-1, 0, 1) for columns in range(-2, 3)}


@dataclass(frozen=True)
class IndexVotes:
    """The votes of an index's entries. Each entry votes for an origin of its record's group.

    Attributes
    ----------
    ballots : list of tuple
        Each group that has entries, with the number of votes for each origin.
    contradicted_entries : int
        A lower bound on the number of entries that the records' edges show to be wrong.
    stray_entries : int
        The number of entries that point to no record.
    """

    ballots: list[tuple[Arrangement, Counter[int]]]
    contradicted_entries: int
    stray_entries: int

    @classmethod
    def of(cls, page_map: PageMap, groups: Sequence[Arrangement]) -> "IndexVotes":
        group_and_offset = groups_and_slots(groups)
        votes: dict[int, Counter[int]] = defaultdict(Counter)
        for slot, piece in page_map.entries.items():
            group, offset = group_and_offset[piece]
            votes[group[0]][slot - offset] += 1
        ballots = [(group, votes[group[0]]) for group in groups if group[0] in votes]
        outvoted = sum(each.total() - max(each.values()) for each in votes.values())
        misfitting = math.ceil(page_map.pieces.count_misfits(page_map.entries) / len(STEPS))
        return cls(ballots, max(outvoted, misfitting), page_map.file.stray_entries)

    @cached_property
    def is_credible(self) -> bool:
        """Whether an entry that cannot be checked is likely to be right."""
        entries = sum(votes.total() for _, votes in self.ballots)
        checked = entries - len(self.ballots)  # A group's first entry has nothing to agree with.
        if checked >= _MIN_CHECKED_ENTRIES:
            return self.contradicted_entries <= (1 - _MIN_CORRECT_FRACTION) * checked
        return not self.contradicted_entries and self.stray_entries <= entries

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
            if group[0] not in page_map.unplaced_groups:
                if page_map.placed.get(origin) != group[0]:
                    return True
            elif len(votes) > 1 and _is_slip(group, votes, entries, page_map.file.layout):
                return True
        return False

    def place_clear_winners(self, page_map: PageMap) -> None:
        """Place each group whose best origin has more than twice the votes of the next."""
        for group, votes in self.ballots:
            (origin, best), *runners_up = votes.most_common(2)
            second = runners_up[0][1] if runners_up else 0
            by_chance = _chance_of_agreement(best, votes.total(), page_map.pieces.own_count)
            if best > max(1, 2 * second) and (self.is_credible or by_chance < _MAX_CHANCE):
                page_map.place(group, origin, "index entries", force=self.is_credible)

    def place_unopposed(self, page_map: PageMap, evidence: str) -> None:
        """Place each group whose entries all vote for one origin."""
        for group, votes in self.ballots:
            if len(votes) == 1:
                (origin,) = votes
                # A page that was edited clashes on two sides, and still agrees on the others.
                contact = page_map.pieces.contact(
                    offset_arrangement(group, origin), page_map.placed
                )
                page_map.place(group, origin, evidence, force=contact.agreeing > 0)


def _is_slip(group: Arrangement, votes: Counter[int], entries: Arrangement, layout: str) -> bool:
    """Tell whether a group's wrong entries have slipped together, or are wrong one by one.

    After a slip, the group's first and last entries disagree, or the slots that are in use fit the
    group better one step away from the winning origin.
    """
    ((winner, _),) = votes.most_common(1)
    if all(winner + at in entries for at in group):
        return False
    offsets = {piece: at for at, piece in group.items()}
    origins = {slot: slot - offsets[n] for slot, n in sorted(entries.items()) if n in offsets}
    # A ZONE index lists whole rows, so none of its votes is random.
    systematic = [
        origin
        for origin in origins.values()
        if LAYOUTS[layout].has_unbroken_rows
        or votes[origin] > _MAX_RANDOM_VOTES
        or origin - winner in _SMALL_SHIFTS
    ]
    covered = [sum(winner + step + at in origins for at in group) for step in (0, *STEPS)]
    return not systematic[0] == systematic[-1] == winner or max(covered) > covered[0]


def _chance_of_agreement(agreeing: int, votes: int, records: int) -> float:
    """Estimate the chance that so many of a group's votes would agree in a random index.

    The votes for one origin are about Poisson, with mean `votes / records`. The leading term of
    that tail is multiplied by `records`, as a union bound over the origins.
    """
    log_chance = agreeing * math.log(votes / records) - math.lgamma(agreeing + 1)
    return math.exp(min(0, math.log(records) + log_chance))
