"""Placing a ZONE file's pages by the strips that `terrain coverage` listed for it.

Those strips hug the heights, so MAKINDEX's rows for them are not the file's. But every height
lies in a strip, each strip has heights at both its ends, and the pages run in order. We look for
the one arrangement that meets all three.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from pipelines.repair.makindex import Strip
from pipelines.repair.recovery.order import links_by_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW, Arrangement, join_groups
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import (
    FIRST_PAGE_X,
    PAGE_STEP_X,
    PAGE_STEP_Y,
    ZONE_WIDTH_DEG,
    central_meridian,
    page_of,
)
from terrain_io.geo.positions import node_positions
from terrain_io.geo.zones import windows_covering, zone_mask
from terrain_io.pagefile.words import has_height
from terrain_io.support.arrays import Bools, Ints
from terrain_io.terrain.strips import STRIP_DEG

_END_DEG = 0.01  # to which a strip's ends are rounded
_SLACK_DEG = 2e-6  # nodes are placed to 5 cm
_SPILL_DEG = 0.005  # a run of nodes that crosses a strip's edge counts in both strips
_DATUM_MARGIN_DEG = 0.02  # more than any shift from WGS84
_RIM_DEG = 0.15  # so near a meridian, an end may be that of the next zone's heights
_MAX_TRIALS = 50_000  # more solves a file of more islands, and is slower to give up


class _Choice(NamedTuple):
    """A place for a group."""

    origin: int
    marks: frozenset[int]  # that it reaches there


class _GaveUpError(Exception):
    pass


def lay_by_strips(page_map: PageMap, strips: Sequence[Strip], datum: Datum) -> bool:
    """Lay every page that is not blank; or none, if there is no way or more than one."""
    pieces = page_map.pieces
    by_order = links_by_order(pieces, has_unbroken_rows=True)
    groups = join_groups(pieces, range(pieces.own_count), by_order)
    filled = [group for group in groups if not all(pieces.is_blank[n] for n in group.values())]
    search = _Search(page_map, _Outline.of(page_map, strips, datum), filled)
    try:
        ways = list(islice(search.ways(), 2))
    except (_GaveUpError, RecursionError):
        return False
    if len(ways) != 1 or not filled:
        return False
    page_map.offer(groups)
    return all(page_map.lay(filled[n], origin, "the strips") for n, origin in ways[0].items())


@dataclass(frozen=True)
class _Outline:
    """The strips on the lattice. A mark is a set of nodes of which one must have a height."""

    is_inside: Bools  # [slot, node]
    marks: Ints  # [mark's number, slot, node] for each node of each mark

    @classmethod
    def of(cls, page_map: PageMap, strips: Sequence[Strip], datum: Datum) -> "_Outline":
        zone = page_map.file.zone
        is_inside = np.zeros((ROW * (len(page_map.rows) + 2), PAGE_STEP_X * PAGE_STEP_Y), bool)
        marks: list[Ints] = []
        meridian, reach = central_meridian(zone), ZONE_WIDTH_DEG / 2 - _RIM_DEG
        for south, west, east in strips:
            if west > meridian + ZONE_WIDTH_DEG or east < meridian - ZONE_WIDTH_DEG:
                continue
            pad = _DATUM_MARGIN_DEG
            box = west - pad, south - pad, east + pad, south + STRIP_DEG + pad
            for window in (each for each in windows_covering(*box, datum) if each.zone == zone):
                lon, lat = node_positions(window, datum, WGS84)
                beyond_deg = abs(lat - south - STRIP_DEG / 2) - STRIP_DEG / 2
                is_in = (beyond_deg <= _SPILL_DEG) & zone_mask(window, datum)
                is_in &= (lon >= west - _SLACK_DEG) & (lon <= east + _SLACK_DEG)
                y, x = np.nonzero(is_in)
                is_own = beyond_deg[y, x] <= _SLACK_DEG
                lon, x, y = lon[y, x], x + window.x0, y + window.y0
                slots = page_map.slot(*page_of(x, y))
                nodes = y % PAGE_STEP_Y * PAGE_STEP_X + (x - FIRST_PAGE_X) % PAGE_STEP_X
                is_inside[slots[is_own], nodes[is_own]] = True
                for end in (west, east):
                    at = np.flatnonzero(abs(lon - end) <= _END_DEG + _SLACK_DEG)
                    if abs(end - meridian) < reach:
                        if not at.size:  # no node is there, so no arrangement can do
                            is_inside[:] = False
                            return cls(is_inside, np.zeros((3, 0), int))
                        marks.append(np.stack([np.full(at.size, len(marks)), slots[at], nodes[at]]))
        return cls(is_inside, np.hstack([np.zeros((3, 0), int), *marks]))


class _Search:
    def __init__(self, page_map: PageMap, outline: _Outline, groups: list[Arrangement]) -> None:
        words = page_map.pieces.words[:, :PAGE_STEP_Y, :PAGE_STEP_X]
        self._is_known = has_height(words).reshape(len(words), -1)
        self._outline, self._groups = outline, groups
        self._used_slots = np.flatnonzero(outline.is_inside.any(axis=1))
        self._trials = 0

    def ways(self) -> Iterator[dict[int, int]]:
        """Yield each way to lay them all: an origin by group's number."""
        choices = {n: list(self._choices(group)) for n, group in enumerate(self._groups)}
        yield from self._extend({}, choices, frozenset(self._outline.marks[0].tolist()))

    def _choices(self, group: Arrangement) -> Iterator[_Choice]:
        is_inside, is_known = self._outline.is_inside, self._is_known
        held = [(slot, is_known[piece]) for slot, piece in group.items() if is_known[piece].any()]
        if not held:  # surface codes alone, of which strips say nothing
            raise _GaveUpError
        origins = self._used_slots - held[0][0]
        origins = origins[(origins >= 0) & (origins + max(group) < len(is_inside))]
        for slot, nodes in [held[-1], *held]:
            origins = origins[(is_inside[origins + slot] | ~nodes).all(axis=1)]
        piece_at = np.full(max(group) + 1, -1)
        piece_at[list(group)] = list(group.values())
        numbers, slots, nodes_marked = self._outline.marks
        for origin in origins.tolist():
            self._count_trial()
            at = np.flatnonzero((slots >= origin) & (slots < origin + len(piece_at)))
            under = piece_at[slots[at] - origin]
            is_reached = (under >= 0) & is_known[under, nodes_marked[at]]
            yield _Choice(origin, frozenset(numbers[at[is_reached]].tolist()))

    def _extend(
        self, laid: dict[int, int], choices: dict[int, list[_Choice]], unmet: frozenset[int]
    ) -> Iterator[dict[int, int]]:
        if unmet.difference(*(choice.marks for each in choices.values() for choice in each)):
            return
        if not choices:
            yield laid
            return
        number = min(choices, key=lambda n: len(choices[n]))
        for origin, marks in choices[number]:
            self._count_trial()
            left = {
                other: self._in_order(number, origin, other, theirs)
                for other, theirs in choices.items()
                if other != number
            }
            yield from self._extend(laid | {number: origin}, left, unmet - marks)

    def _in_order(self, laid: int, origin: int, other: int, theirs: list[_Choice]) -> list[_Choice]:
        """Keep the places at which the other group's records fall in order among the laid one's."""
        pieces, slots = np.array(sorted((n, at + origin) for at, n in self._groups[laid].items())).T
        offsets, others = np.array(list(self._groups[other].items())).T
        before = np.searchsorted(pieces, others)
        limits = np.concatenate([[-np.inf], slots, [np.inf]])
        low, high = (limits[before] - offsets).max(), (limits[before + 1] - offsets).min()
        return [choice for choice in theirs if low < choice.origin < high]

    def _count_trial(self) -> None:
        self._trials += 1
        if self._trials > _MAX_TRIALS:
            raise _GaveUpError
