"""Placing what has no signature, such as flat water, where nothing else is possible."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_, or_

from pipelines.repair.recovery.candidates import Slots, members, moved, set_of, set_of_run
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import EAST, NORTH, ROW, STEPS, Arrangement

_MAX_BITS = 2**30  # for all shapes together: beyond this the file is noise, not terrain


@dataclass
class Shape:
    """Loose groups that are word for word alike, so that it cannot matter which goes where."""

    groups: list[Arrangement]
    origins: Slots  # where one of them could still lie
    rim: list[tuple[int, int, int]] = field(init=False)  # (slot, piece, step) of each open edge

    def __post_init__(self) -> None:
        group = self.groups[0]
        self.rim = [
            (slot, piece, step)
            for slot, piece in group.items()
            for step in STEPS
            if slot + step not in group
        ]


def lay_by_elimination(page_map: PageMap, candidates: Sequence[Slots], *, is_whole: bool) -> bool:
    """Lay the groups with only one choice of `candidates`. `is_whole`: no record is lost."""
    shapes = _shapes(page_map, candidates)
    cornered = [(shape, shape.origins) for shape in shapes if _has_no_choice(shape)]
    if _lay(page_map, cornered, "the only room for it"):
        return True
    return is_whole and _lay(page_map, _Puzzle(page_map, shapes).certainties(), "elimination")


def possible_places(page_map: PageMap, candidates: Sequence[Slots]) -> list[Shape]:
    """List the loose groups of a whole file, with the origins that elimination leaves them."""
    shapes = _shapes(page_map, candidates)
    _Puzzle(page_map, shapes).narrow()
    return shapes


class _Puzzle:
    """A search that strikes out each place where a shape has an edge that nothing can meet."""

    def __init__(self, page_map: PageMap, shapes: list[Shape]) -> None:
        self._pieces, self._shapes = page_map.pieces, shapes
        self._maybe_empty = set_of_run(0, ROW * (len(page_map.rows) + 2)) & ~set_of(page_map.laid)
        self._free = self._maybe_empty & set_of_run(ROW, ROW * len(page_map.rows))
        self._unseen = self._maybe_empty & ~self._free  # in the next files, any page may be there
        self._laid_rim = [
            (1 << slot, piece, step)
            for slot, piece in page_map.laid.items()
            for step in STEPS
            if page_map.is_in_file(slot + step) and slot + step not in page_map.laid
        ]

    def narrow(self) -> None:
        while self._strike_out():
            pass

    def certainties(self) -> list[tuple[Shape, Slots]]:
        """Find the forced places; none if the pieces cannot all fit, as a premise is false."""
        self.narrow()
        once = twice = 0
        for shape in self._shapes:
            for slot in shape.groups[0]:
                twice |= once & shape.origins << slot
                once |= shape.origins << slot
        needed = self._free & ~self._maybe_empty
        if needed & ~once:
            return []
        found = []
        for shape in self._shapes:
            sole = shape.origins & reduce(or_, ((needed & ~twice) >> at for at in shape.groups[0]))
            if not sole.bit_count() <= len(shape.groups) <= shape.origins.bit_count():
                return []
            found.append((shape, shape.origins if _has_no_choice(shape) else sole))
        return found

    def _strike_out(self) -> bool:
        before = [self._maybe_empty, *(shape.origins for shape in self._shapes)]
        edges, needs = self._pieces.edges, self._pieces.needs
        offers: dict[tuple[int, int], Slots] = defaultdict(int)  # (step, edge) -> where it may face
        may_end = {step: moved(self._maybe_empty, step) for step in (EAST, NORTH)}
        for places, piece, step in self._rims():
            offers[step, edges[step][piece]] |= moved(places, step)
            if step > 0 and not needs[step][piece]:
                may_end[step] |= moved(places, step)
        self._maybe_empty &= may_end[EAST] & may_end[NORTH] | ~self._free
        for shape in self._shapes:
            for slot, piece, step in shape.rim:
                is_needy = step > 0 and needs[step][piece]
                unmet = moved(self._unseen if is_needy else self._maybe_empty, -step)
                shape.origins &= (offers.get((-step, edges[step][piece]), 0) | unmet) >> slot
        return before != [self._maybe_empty, *(shape.origins for shape in self._shapes)]

    def _rims(self) -> Iterator[tuple[Slots, int, int]]:
        yield from self._laid_rim
        for shape in self._shapes:
            for slot, piece, step in shape.rim:
                yield shape.origins << slot, piece, step


def _shapes(page_map: PageMap, candidates: Sequence[Slots]) -> list[Shape]:
    if len(page_map.loose) * len(page_map.rows) * ROW > _MAX_BITS:
        return []
    pieces, free = page_map.pieces, ~set_of(page_map.laid)
    alike = defaultdict(list)
    for group in page_map.loose.values():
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


def _lay(page_map: PageMap, found: Iterable[tuple[Shape, Slots]], evidence: str) -> bool:
    outcomes = [
        page_map.lay(group, origin, evidence)
        for shape, origins in found
        for group, origin in zip(shape.groups, members(origins), strict=False)
    ]
    return any(outcomes)
