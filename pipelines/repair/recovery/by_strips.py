"""Placing a ZONE file's pages by the strips that `terrain coverage` listed for it.

Those strips fit the heights tightly, so MAKINDEX would give other rows for them than the file has.
Three constraints hold instead: every height lies in a strip, each strip has a height at each of
its ends, and the records are stored in the order of their slots. A backtracking search looks for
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
    Window,
    central_meridian,
    page_of,
)
from terrain_io.geo.positions import node_positions
from terrain_io.geo.zones import windows_covering, zone_mask
from terrain_io.pagefile.words import has_height
from terrain_io.support.arrays import Bools, Ints
from terrain_io.terrain.strips import STRIP_DEG

_END_ROUNDING_DEG = 0.01  # The ends of a strip are rounded to this.
_TOLERANCE_DEG = 2e-6  # The positions of nodes are computed only to 5 cm.
_OVERLAP_DEG = 0.005  # A run of nodes that crosses a strip's edge counts in both strips.
_DATUM_MARGIN_DEG = 0.02  # This is more than any datum shift from WGS84.
_ZONE_EDGE_DEG = 0.15  # This near the zone's edge, a strip's end may belong to the next zone.
_MAX_TRIALS = 50_000  # More trials solve a file with more islands, but take longer to fail.


class _Choice(NamedTuple):
    """A possible origin for a group, and the numbers of the strip ends that it reaches there."""

    origin: int
    ends: frozenset[int]


class _SearchAbandonedError(Exception):
    """The search has taken too many trials, or has a group that strips cannot place."""


def place_by_strips(page_map: PageMap, strips: Sequence[Strip], datum: Datum) -> bool:
    """Place every page that is not blank, if there is exactly one way. Tell whether there was."""
    pieces = page_map.pieces
    by_order = links_by_order(pieces, has_unbroken_rows=True)
    groups = join_groups(pieces, range(pieces.own_count), by_order)
    nonblank = [group for group in groups if not all(pieces.is_blank[n] for n in group.values())]
    search = _Search(page_map, _StripMask.of(page_map, strips, datum), nonblank)
    try:
        solutions = list(islice(search.solutions(), 2))
    except (_SearchAbandonedError, RecursionError):
        return False
    if len(solutions) != 1 or not nonblank:
        return False
    page_map.add_groups(groups)
    return all(
        page_map.place(nonblank[n], origin, "the strips") for n, origin in solutions[0].items()
    )


@dataclass(frozen=True)
class _StripMask:
    """The strips as sets of nodes. A node is given by its slot and its number within the page.

    `is_inside[slot, node]` tells whether a node lies in a strip. `ends` has three rows: the number
    of a strip's end, a slot and a node. At least one of each end's nodes must have a height.
    """

    is_inside: Bools
    ends: Ints

    @classmethod
    def of(cls, page_map: PageMap, strips: Sequence[Strip], datum: Datum) -> "_StripMask":
        zone = page_map.file.zone
        is_inside = np.zeros((ROW * (len(page_map.rows) + 2), PAGE_STEP_X * PAGE_STEP_Y), bool)
        ends: list[Ints] = []
        no_ends = np.zeros((3, 0), int)
        meridian = central_meridian(zone)
        for strip, window in _windows_of(strips, zone, datum):
            lon, lat = node_positions(window, datum, WGS84)
            beyond_deg = abs(lat - strip.south - STRIP_DEG / 2) - STRIP_DEG / 2
            is_near = (beyond_deg <= _OVERLAP_DEG) & zone_mask(window, datum)
            is_near &= (lon >= strip.west - _TOLERANCE_DEG) & (lon <= strip.east + _TOLERANCE_DEG)
            y, x = np.nonzero(is_near)
            is_within = beyond_deg[y, x] <= _TOLERANCE_DEG
            lon, x, y = lon[y, x], x + window.x0, y + window.y0
            slots = page_map.slot(*page_of(x, y))
            nodes = y % PAGE_STEP_Y * PAGE_STEP_X + (x - FIRST_PAGE_X) % PAGE_STEP_X
            is_inside[slots[is_within], nodes[is_within]] = True
            for end_lon in (strip.west, strip.east):
                if abs(end_lon - meridian) >= ZONE_WIDTH_DEG / 2 - _ZONE_EDGE_DEG:
                    continue
                at = np.flatnonzero(abs(lon - end_lon) <= _END_ROUNDING_DEG + _TOLERANCE_DEG)
                if not at.size:  # No node lies at this end, so no arrangement can fit.
                    return cls(np.zeros_like(is_inside), no_ends)
                ends.append(np.stack([np.full(at.size, len(ends)), slots[at], nodes[at]]))
        return cls(is_inside, np.hstack([no_ends, *ends]))


def _windows_of(strips: Sequence[Strip], zone: int, datum: Datum) -> Iterator[tuple[Strip, Window]]:
    """Yield each strip that reaches the zone, with a window of the zone's nodes round it."""
    meridian, margin = central_meridian(zone), _DATUM_MARGIN_DEG
    for strip in strips:
        south, west, east = strip
        if west > meridian + ZONE_WIDTH_DEG or east < meridian - ZONE_WIDTH_DEG:
            continue
        box = west - margin, south - margin, east + margin, south + STRIP_DEG + margin
        yield from ((strip, each) for each in windows_covering(*box, datum) if each.zone == zone)


class _Search:
    """A depth-first search with forward checking. The group with the fewest choices goes first."""

    def __init__(self, page_map: PageMap, mask: _StripMask, groups: list[Arrangement]) -> None:
        words = page_map.pieces.words[:, :PAGE_STEP_Y, :PAGE_STEP_X]
        self._is_known = has_height(words).reshape(len(words), -1)
        self._mask, self._groups = mask, groups
        self._used_slots = np.flatnonzero(mask.is_inside.any(axis=1))
        self._trials = 0

    def solutions(self) -> Iterator[dict[int, int]]:
        """Yield each way to place all the groups, as an origin for each group's number."""
        choices = {n: list(self._choices(group)) for n, group in enumerate(self._groups)}
        yield from self._extend({}, choices, frozenset(self._mask.ends[0].tolist()))

    def _choices(self, group: Arrangement) -> Iterator[_Choice]:
        """Yield the origins at which all of a group's heights lie inside the strips."""
        is_inside, is_known = self._mask.is_inside, self._is_known
        with_heights = [
            (slot, is_known[piece]) for slot, piece in group.items() if is_known[piece].any()
        ]
        if not with_heights:  # The strips say nothing about a group that has only surface codes.
            raise _SearchAbandonedError
        origins = self._used_slots - with_heights[0][0]
        origins = origins[(origins >= 0) & (origins + max(group) < len(is_inside))]
        # Testing the far end first rules out most origins at once.
        for slot, nodes in [with_heights[-1], *with_heights]:
            origins = origins[(is_inside[origins + slot] | ~nodes).all(axis=1)]
        piece_at = np.full(max(group) + 1, -1)
        piece_at[list(group)] = list(group.values())
        end_numbers, slots, end_nodes = self._mask.ends
        for origin in origins.tolist():
            self._count_trial()
            at = np.flatnonzero((slots >= origin) & (slots < origin + len(piece_at)))
            under = piece_at[slots[at] - origin]
            is_reached = (under >= 0) & is_known[under, end_nodes[at]]
            yield _Choice(origin, frozenset(end_numbers[at[is_reached]].tolist()))

    def _extend(
        self,
        placed: dict[int, int],
        choices: dict[int, list[_Choice]],
        unreached_ends: frozenset[int],
    ) -> Iterator[dict[int, int]]:
        """Yield each way to complete a partial solution."""
        reachable_ends = (choice.ends for each in choices.values() for choice in each)
        if unreached_ends.difference(*reachable_ends):
            return
        if not choices:
            yield placed
            return
        number = min(choices, key=lambda n: len(choices[n]))
        for origin, ends in choices[number]:
            self._count_trial()
            remaining = {
                other: self._in_order(number, origin, other, other_choices)
                for other, other_choices in choices.items()
                if other != number
            }
            yield from self._extend(placed | {number: origin}, remaining, unreached_ends - ends)

    def _in_order(
        self, placed: int, origin: int, other: int, choices: list[_Choice]
    ) -> list[_Choice]:
        """Keep the choices that put group `other`'s records in order among group `placed`'s."""
        by_record = sorted((piece, at + origin) for at, piece in self._groups[placed].items())
        pieces, slots = np.array(by_record).T
        offsets, others = np.array(list(self._groups[other].items())).T
        before = np.searchsorted(pieces, others)
        limits = np.concatenate([[-np.inf], slots, [np.inf]])
        low, high = (limits[before] - offsets).max(), (limits[before + 1] - offsets).min()
        return [choice for choice in choices if low < choice.origin < high]

    def _count_trial(self) -> None:
        self._trials += 1
        if self._trials > _MAX_TRIALS:
            raise _SearchAbandonedError
