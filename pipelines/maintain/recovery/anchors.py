"""Tying groups to the map: by the user's word, by index entries, and by pages already laid."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pipelines.maintain.recovery.board import Board
from pipelines.maintain.recovery.pieces import EAST, NORTH, STEPS, Arrangement, shifted
from terrain_io.errors import DataError

_ENOUGH_CHECKED = 10
_MOSTLY_RIGHT = 0.9
_NEGLIGIBLE_CHANCE = 1e-4


class Anchor(NamedTuple):
    record: int  # as numbered in the file
    column: int
    row: int


def lay_anchors(board: Board, anchors: Sequence[Anchor]) -> None:
    homes = _homes(board.loose.values())
    for record, column, row in anchors:
        piece, slot = record - board.file.first_record, board.slot(column, row)
        if piece not in homes:
            first = board.file.first_record
            cause = f"has only the data records {first}..{first + board.pieces.own_count - 1}"
        else:
            group, offset = homes[piece]
            if board.laid.get(slot) == piece or board.lay(group, slot - offset, "an anchor"):
                continue
            cause = (
                f"with the {len(group) - 1} records joined to it, it cannot lie at its anchor: they"
                " would leave the file, or clash with another anchor or the next file's edge"
            )
        raise DataError(cause, "Check --anchor.", path=board.file.path, place=f"record {record}")


def lay_by_edges(board: Board) -> bool:
    """Lay the groups that share a distinctive edge with a page already laid."""
    homes, slot_of = (
        _homes(board.loose.values()),
        {piece: slot for slot, piece in board.laid.items()},
    )
    is_any_laid = False
    for first, second, step in board.pieces.links(EAST) + board.pieces.links(NORTH):
        for fixed, free, towards in ((first, second, step), (second, first, -step)):
            if fixed in slot_of and free in homes:
                group, offset = homes[free]
                evidence = "its edges" if fixed < board.pieces.own_count else "the next file's edge"
                is_any_laid |= board.lay(group, slot_of[fixed] + towards - offset, evidence)
    return is_any_laid


@dataclass(frozen=True)
class Poll:
    """Each index entry votes for a place for its record's whole group."""

    ballots: list[tuple[Arrangement, Counter[int]]]  # a group, and the votes for each origin
    dissent: int  # how many entries, at least, the edges contradict
    stray_entries: int

    @classmethod
    def of(cls, board: Board, groups: Sequence[Arrangement]) -> "Poll":
        homes = _homes(groups)
        votes: dict[int, Counter[int]] = defaultdict(Counter)
        for slot, piece in board.entries.items():
            group, offset = homes[piece]
            votes[group[0]][slot - offset] += 1
        ballots = [(group, votes[group[0]]) for group in groups if group[0] in votes]
        outvoted = sum(each.total() - max(each.values()) for each in votes.values())
        misfitting = math.ceil(board.pieces.count_misfits(board.entries) / len(STEPS))
        return cls(ballots, max(outvoted, misfitting), board.file.stray_entries)

    @cached_property
    def is_credible(self) -> bool:
        """Whether an entry that cannot be checked is likely to be right."""
        entries = sum(votes.total() for _, votes in self.ballots)
        checked = entries - len(self.ballots)
        if checked >= _ENOUGH_CHECKED:
            return self.dissent <= (1 - _MOSTLY_RIGHT) * checked
        return not self.dissent and self.stray_entries <= entries

    def lay_clear_winners(self, board: Board) -> None:
        """Garbled entries scatter their votes, and true ones agree."""
        for group, votes in self.ballots:
            (origin, best), (_, second) = [*votes.most_common(2), (0, 0)][:2]
            by_chance = _chance_of_agreement(best, votes.total(), board.pieces.own_count)
            if best > max(1, 2 * second) and (self.is_credible or by_chance < _NEGLIGIBLE_CHANCE):
                board.lay(group, origin, "index entries", force=self.is_credible)

    def lay_unopposed(self, board: Board, evidence: str) -> None:
        for group, votes in self.ballots:
            if len(votes) == 1:
                (origin,) = votes
                # A page that was edited clashes on two sides, and still agrees on the others.
                contact = board.pieces.contact(shifted(group, origin), board.laid)
                board.lay(group, origin, evidence, force=contact.agreeing > 0)


def _chance_of_agreement(agreeing: int, votes: int, records: int) -> float:
    """About how often that many of a group's votes would agree in an index of random records."""
    log_chance = agreeing * math.log(votes / records) - math.lgamma(agreeing + 1)
    return math.exp(min(0, math.log(records) + log_chance))


def _homes(groups: Iterable[Arrangement]) -> dict[int, tuple[Arrangement, int]]:
    """Each piece's group, and its slot in that group."""
    return {piece: (group, slot) for group in groups for slot, piece in group.items()}
