"""Placing groups that have no distinctive edge, such as flat water, by constraint propagation.

Each group starts with a set of possible origins. An origin is removed if one of the group's edges
would face nothing that matches it, and this is repeated until no set changes. A group is then
placed if it has one origin left, or if it alone can fill a slot that cannot be empty.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_, or_

from pipelines.repair.recovery.candidates import SlotSet, shift_slots, slot_run, slot_set, slots_in
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import EAST, NORTH, ROW, STEPS, Arrangement

# This kind of evidence places a group that fits among the free slots in only one way.
ONLY_ROOM = "the only room for it"

# This limits the bitsets of all shapes together. A file with more groups is noise, not terrain.
_MAX_BITS = 2**30


@dataclass
class Shape:
    """Unplaced groups that are identical word for word, and so are interchangeable.

    `origins` are the slots at which one of them could still lie. `open_edges` has the (offset,
    piece, step) of each edge on the outside of such a group.
    """

    groups: list[Arrangement]
    origins: SlotSet
    open_edges: list[tuple[int, int, int]] = field(init=False)

    def __post_init__(self) -> None:
        group = self.groups[0]
        self.open_edges = [
            (slot, piece, step)
            for slot, piece in group.items()
            for step in STEPS
            if slot + step not in group
        ]


def place_by_elimination(
    page_map: PageMap, candidates: Sequence[SlotSet], *, has_all_records: bool
) -> bool:
    """Place the groups that can lie in only one place, and tell whether there were any.

    Propagation assumes that every page is present, so it runs only if `has_all_records`.
    """
    shapes = _shapes(page_map, candidates)
    forced = [(shape, shape.origins) for shape in shapes if _has_no_choice(shape)]
    if _place_all(page_map, forced, ONLY_ROOM):
        return True
    if not has_all_records:
        return False
    return _place_all(page_map, _Propagator(page_map, shapes).forced_places(), "elimination")


def possible_places(page_map: PageMap, candidates: Sequence[SlotSet]) -> list[Shape]:
    """List the unplaced groups of a file that has lost no records, with their possible origins."""
    shapes = _shapes(page_map, candidates)
    _Propagator(page_map, shapes).prune()
    return shapes


class _Propagator:
    """Prunes the origins of the shapes, and the set of slots that may have no page."""

    def __init__(self, page_map: PageMap, shapes: list[Shape]) -> None:
        self._pieces, self._shapes = page_map.pieces, shapes
        self._maybe_empty = slot_run(0, ROW * (len(page_map.rows) + 2)) & ~slot_set(page_map.placed)
        self._free = self._maybe_empty & slot_run(ROW, ROW * len(page_map.rows))
        # A slot in a neighbouring file may hold a page that we have not seen, and so fits any edge.
        self._outside = self._maybe_empty & ~self._free
        self._placed_edges = [
            (1 << slot, piece, step)
            for slot, piece in page_map.placed.items()
            for step in STEPS
            if page_map.is_in_file(slot + step) and slot + step not in page_map.placed
        ]

    def prune(self) -> None:
        while self._prune_once():
            pass

    def forced_places(self) -> list[tuple[Shape, SlotSet]]:
        """List each shape with the origins that it must take.

        The list is empty if the pieces cannot all fit, because then an assumption is false.
        """
        self.prune()
        covered = covered_twice = 0
        for shape in self._shapes:
            for slot in shape.groups[0]:
                covered_twice |= covered & (shape.origins << slot)
                covered |= shape.origins << slot
        must_fill = self._free & ~self._maybe_empty
        if must_fill & ~covered:
            return []
        has_one_filler = must_fill & ~covered_twice
        found = []
        for shape in self._shapes:
            filling_origins = reduce(or_, (has_one_filler >> at for at in shape.groups[0]))
            sole_fillers = shape.origins & filling_origins
            if not sole_fillers.bit_count() <= len(shape.groups) <= shape.origins.bit_count():
                return []
            found.append((shape, shape.origins if _has_no_choice(shape) else sole_fillers))
        return found

    def _prune_once(self) -> bool:
        """Make one pass over all the constraints, and tell whether anything was ruled out."""
        before = [self._maybe_empty, *(shape.origins for shape in self._shapes)]
        edges, needs = self._pieces.edges, self._pieces.needs
        # For each (step, edge), these are the slots that such an edge could be facing.
        facing: dict[tuple[int, int], SlotSet] = defaultdict(int)
        # A slot can be empty only if the pages west and south of it may have no copy of its edges.
        may_end = {step: shift_slots(self._maybe_empty, step) for step in (EAST, NORTH)}
        for places, piece, step in self._all_open_edges():
            facing[step, edges[step][piece]] |= shift_slots(places, step)
            if step > 0 and not needs[step][piece]:
                may_end[step] |= shift_slots(places, step)
        self._maybe_empty &= (may_end[EAST] & may_end[NORTH]) | ~self._free
        for shape in self._shapes:
            for slot, piece, step in shape.open_edges:
                needs_neighbour = step > 0 and needs[step][piece]
                unconstrained = self._outside if needs_neighbour else self._maybe_empty
                matched = facing.get((-step, edges[step][piece]), 0)
                shape.origins &= (matched | shift_slots(unconstrained, -step)) >> slot
        return before != [self._maybe_empty, *(shape.origins for shape in self._shapes)]

    def _all_open_edges(self) -> Iterator[tuple[SlotSet, int, int]]:
        """Yield the (possible slots, piece, step) of every open edge, placed or not."""
        yield from self._placed_edges
        for shape in self._shapes:
            for slot, piece, step in shape.open_edges:
                yield shape.origins << slot, piece, step


def _shapes(page_map: PageMap, candidates: Sequence[SlotSet]) -> list[Shape]:
    """Sort the unplaced groups into shapes, each with the origins that suit all its pieces."""
    if len(page_map.unplaced_groups) * len(page_map.rows) * ROW > _MAX_BITS:
        return []
    pieces, free = page_map.pieces, ~slot_set(page_map.placed)
    alike = defaultdict(list)
    for group in page_map.unplaced_groups.values():
        content = tuple((slot, pieces.words[group[slot]].tobytes()) for slot in sorted(group))
        alike[content].append(group)
    shapes = []
    for groups in alike.values():
        if filled := [(at, piece) for at, piece in groups[0].items() if not pieces.is_blank[piece]]:
            origins = reduce(and_, ((candidates[piece] & free) >> at for at, piece in filled))
            shapes.append(Shape(groups, origins))
    return shapes


def _has_no_choice(shape: Shape) -> bool:
    return shape.origins.bit_count() == len(shape.groups)


def _place_all(page_map: PageMap, found: Iterable[tuple[Shape, SlotSet]], evidence: str) -> bool:
    outcomes = [
        page_map.place(group, origin, evidence)
        for shape, origins in found
        for group, origin in zip(shape.groups, slots_in(origins), strict=False)
    ]
    return any(outcomes)
