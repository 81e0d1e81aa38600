"""Fitting pages together by their repeated edges, as in a jigsaw, without using the index.

A *piece* is one page, and a *slot* is a place for a page. Each edge of a piece is given a number,
and equal edges have equal numbers. Pieces that fit are joined into rigid groups, whose place on the
ground is not yet known.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.support.arrays import Ints, Words

# A slot is `row * ROW + column`. The spare columns keep a row's end from the next row's start.
ROW = 128
EAST, NORTH, WEST, SOUTH = STEPS = (1, ROW, -1, -ROW)
# An edge is distinctive if its words change this often. Flat water and voids match anywhere.
DISTINCTIVE_CHANGES = 3
Arrangement: TypeAlias = dict[int, int]  # It maps each slot to the piece in it.


class PieceLink(NamedTuple):
    """Two pieces, of which `second` lies `step` slots on from `first`."""

    first: int
    second: int
    step: int


class Contact(NamedTuple):
    """The numbers of edges that match and that do not, where two groups of pieces touch."""

    agreeing: int  # Only distinctive edges count as agreeing.
    clashing: int

    @property
    def is_convincing(self) -> bool:
        return self.agreeing > self.clashing


@dataclass
class Pieces:
    """A file's own records, followed by the nearest pages of the files next to it.

    The three dicts are indexed by a direction and then by a piece. `changes` and `needs` have only
    EAST and NORTH, which are the edges that a page copies.
    """

    words: Words
    own_count: int
    edges: dict[int, list[int]]  # The number of the edge that faces that way.
    changes: dict[int, list[int]]  # How often the words change along the edge.
    needs: dict[int, list[bool]]  # Whether the edge has values, and so needs a page beyond it.
    is_blank: list[bool]  # Whether a piece owns no value.

    @classmethod
    def of(cls, records: Words, neighbours: Words) -> "Pieces":
        words = np.concatenate([records, neighbours]).astype(np.uint16)
        edges, changes, needs = {}, {}, {}
        for step, copies, owned in (
            (EAST, words[:, :, -1], words[:, :, 0]),
            (NORTH, words[:, -1], words[:, 0]),
        ):
            numbers = _number_rows(np.concatenate([copies, owned])).tolist()
            edges[step], edges[-step] = numbers[: len(words)], numbers[len(words) :]
            changes[step] = np.count_nonzero(np.diff(copies), axis=1).tolist()
            needs[step] = (copies[:, :-1] != EMPTY_WORD).any(axis=1).tolist()
        is_blank = (words[:, :-1, :-1] == EMPTY_WORD).all(axis=(1, 2)).tolist()
        return cls(
            words=words,
            own_count=len(records),
            edges=edges,
            changes=changes,
            needs=needs,
            is_blank=is_blank,
        )

    def links(self, step: int) -> list[PieceLink]:
        """Find the pairs that alone share a distinctive edge, EAST or NORTH."""
        copies, owned = np.array(self.edges[step]), np.array(self.edges[-step])
        size = 2 * len(copies)
        is_sole = (np.bincount(copies, minlength=size) == 1) & (
            np.bincount(owned, minlength=size) == 1
        )
        owner = np.zeros(size, int)
        owner[owned] = np.arange(len(owned))
        is_distinctive = np.array(self.changes[step]) >= DISTINCTIVE_CHANGES
        firsts = np.flatnonzero(is_sole[copies] & is_distinctive)
        pairs = zip(firsts.tolist(), owner[copies[firsts]].tolist(), strict=True)
        return [PieceLink(first, second, step) for first, second in pairs if first != second]

    def contact(self, newcomers: Arrangement, others: Mapping[int, int]) -> Contact:
        """Compare the edges wherever the two touch."""
        agreeing = clashing = 0
        for first, second, step in _touching(newcomers, others):
            if self.edges[step][first] == self.edges[-step][second]:
                agreeing += self.changes[step][first] >= DISTINCTIVE_CHANGES
            else:  # An empty copy is no clash: it shows only that REPLICATE was not run.
                clashing += self.needs[step][first]
        return Contact(agreeing, clashing)

    def count_misfits(self, arrangement: Arrangement) -> int:
        """Count the pairs of unequal edges that each fit another piece, unlike edited ones."""
        numbers = {step: set(edges) for step, edges in self.edges.items()}
        facing = {
            (first, second, step): (self.edges[step][first], self.edges[-step][second])
            for first, second, step in _touching(arrangement, arrangement)
            if self.needs[step][first]
        }
        return sum(
            copy != owned and copy in numbers[-step] and owned in numbers[step]
            for (_, _, step), (copy, owned) in facing.items()
        )


def offset_arrangement(arrangement: Arrangement, by: int) -> Arrangement:
    """Move every piece by the same number of slots."""
    return {slot + by: piece for slot, piece in arrangement.items()}


def groups_and_slots(groups: Iterable[Arrangement]) -> dict[int, tuple[Arrangement, int]]:
    """Find each piece's group, and its slot in that group."""
    return {piece: (group, slot) for group in groups for slot, piece in group.items()}


def _touching(newcomers: Arrangement, others: Mapping[int, int]) -> Iterator[PieceLink]:
    for slot, piece in newcomers.items():
        for step in (EAST, NORTH):
            if slot + step in others:
                yield PieceLink(piece, others[slot + step], step)
            if slot - step in others:
                yield PieceLink(others[slot - step], piece, step)


def _number_rows(rows: Words) -> Ints:
    """Number the rows of an array so that equal rows have equal numbers."""
    rows = np.ascontiguousarray(rows)
    return np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]


def join_groups(
    pieces: Pieces, loose: Collection[int], by_order: Sequence[PieceLink] = ()
) -> list[Arrangement]:
    """Join pieces into rigid groups, the largest first, each with its first piece in slot 0.

    The most distinctive edges are joined first, so that a chance match comes too late to do harm.
    `loose` are the pieces to join, and `by_order` are links guessed from the records' order, which
    are tried last.
    """
    by_edges = pieces.links(EAST) + pieces.links(NORTH)
    by_edges.sort(key=lambda link: -pieces.changes[link.step][link.first])
    group_of = {piece: {0: piece} for piece in loose}
    slot_of = dict.fromkeys(loose, 0)
    for first, second, step in (*by_edges, *by_order):
        if first not in group_of or second not in group_of or group_of[first] is group_of[second]:
            continue
        if len(group_of[first]) < len(group_of[second]):
            first, second, step = second, first, -step
        group = group_of[first]
        newcomers = offset_arrangement(group_of[second], slot_of[first] + step - slot_of[second])
        if any(slot in group for slot in newcomers):
            continue
        contact = pieces.contact(newcomers, group)
        if contact.is_convincing or not contact.clashing:
            group.update(newcomers)
            for slot, piece in newcomers.items():
                group_of[piece], slot_of[piece] = group, slot
    groups = {id(group): group for group in group_of.values()}.values()
    return sorted(
        (offset_arrangement(group, -min(group)) for group in groups), key=len, reverse=True
    )
