"""Placing a group where its heights match another terrain's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.poll import Poll
from pipelines.store.pieces import Arrangement, shifted
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import (
    FIRST_PAGE_X,
    PAGE_STEP_X,
    PAGE_STEP_Y,
    SPACING_M,
    page_of,
)
from terrain_io.geo.zones import windows_covering
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.pages import NO_RECORD
from terrain_io.pagefile.words import heights_of
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.terrain import Terrain, open_terrain

_NODES = PAGE_STEP_X * PAGE_STEP_Y
_MAX_LOOKUPS = 1_500_000
_FEWEST_NODES = 64
_FEWEST_NODES_TO_DOUBT = 2 * _NODES  # fewer may match other ground by chance
_LEAST_SPREAD_M2 = 0.5  # less than one node that stands 1 m above flat water
_LEAST_ERROR_M2 = 0.05  # so that two perfect fits are a tie
_MAX_PAIRS = 4_000_000  # of a piece and a slot, for one group
# A misfit is the RMS difference over the standard deviation of the heights compared.
_WORST_MISFIT = 0.5
_LEAD_OVER_RIVALS = 2
_RIVALS_SHARE_OF_NODES = 0.25


class _Match(NamedTuple):
    """A group's one good fit to the guide."""

    group: Arrangement
    origin: int
    nodes: int  # that were compared there
    misfits: dict[int, float]  # at each origin that could be judged


def lay_by_guide(page_map: PageMap, guide: str, manifest: Manifest) -> bool:
    matches = _matches(page_map, list(page_map.loose.values()), guide, manifest)
    outcomes = [page_map.lay(match.group, match.origin, "the guide") for match in matches]
    return any(outcomes)


def guide_overrules(page_map: PageMap, poll: Poll, guide: str, manifest: Manifest) -> bool:
    """Tell whether a group fits the guide far better away from where the index puts it.

    Raises `DataError` if a large group fits elsewhere, and its indexed place cannot be judged.
    """
    winners = poll.winners
    for match in _matches(page_map, [group for group, _ in poll.ballots], guide, manifest):
        indexed = match.misfits.get(winners[match.group[0]])
        if indexed and indexed > _LEAD_OVER_RIVALS * match.misfits[match.origin]:
            return True
        if not indexed and match.nodes >= _FEWEST_NODES_TO_DOUBT:
            raise DataError(
                "matches the guide, but the index puts it where the guide has no heights",
                "Settle it with --anchor, or with a guide that covers both places.",
                path=page_map.file.path,
                place=page_map.file.describe_record(match.group[0]),
                code="bad-index",
            )
    return False


def _matches(
    page_map: PageMap, groups: Sequence[Arrangement], guide: str, manifest: Manifest
) -> Iterator[_Match]:
    with open_terrain(guide) as terrain:
        columns, rows = _free_pages_within(page_map, terrain, manifest.datum)
        if not rows.size:
            return
        nodes = np.arange(0, _NODES, 1 + len(rows) * _NODES // _MAX_LOOKUPS)
        in_y, in_x = np.divmod(nodes, PAGE_STEP_X)
        x = FIRST_PAGE_X + PAGE_STEP_X * columns[:, None] + in_x
        y = PAGE_STEP_Y * rows[:, None] + in_y
        guide_m = _guide_heights_m(terrain, page_map.file.zone, x, y, manifest)
    slots = page_map.slot(columns, rows)
    for group in groups:
        offsets = np.array(list(group))[:: 1 + len(group) * len(slots) // _MAX_PAIRS]
        words = page_map.pieces.words[[group[offset] for offset in offsets.tolist()]]
        own_m = heights_of(words[:, in_y, in_x], manifest.elevation_offset_m).astype(float)
        if not np.fmax.reduce(own_m, axis=None) > np.fmin.reduce(own_m, axis=None):
            continue
        origins, counts, misfits = _compare(slots - offsets[:, None], own_m, guide_m)
        if (origin := _clear_best(page_map, group, origins, counts, misfits)) is not None:
            by_origin = dict(zip(origins.tolist(), misfits.tolist(), strict=True))
            yield _Match(group, origin, int(counts[origins == origin][0]), by_origin)


def _free_pages_within(page_map: PageMap, guide: Terrain, datum: Datum) -> tuple[Ints, Ints]:
    """Find the (columns, rows) of the empty slots that the guide may reach."""
    rows, columns = np.nonzero(page_map.table() == NO_RECORD)
    rows += page_map.rows.start
    is_reached = np.zeros(rows.shape, bool)
    for window in windows_covering(*guide.bounds, datum):
        if window.zone == page_map.file.zone:
            (west, east), (south, north) = page_of(
                np.array([window.x0, window.x1]), np.array([window.y0, window.y1])
            )
            is_reached |= (west <= columns) & (columns <= east) & (south <= rows) & (rows <= north)
    return columns[is_reached], rows[is_reached]


def _guide_heights_m(guide: Terrain, zone: int, x: Ints, y: Ints, manifest: Manifest) -> Floats:
    """Look up the guide's heights, clamping any sea floor as a data base does."""
    lat, lon = manifest.datum.utm_to_latlon(zone, x * SPACING_M, y * SPACING_M)
    heights_m: Floats = guide.lookup(lat, lon).elevation_m.astype(float)
    return np.maximum(heights_m, -manifest.elevation_offset_m)


def _compare(origins: Ints, own_m: Floats, guide_m: Floats) -> tuple[Ints, Floats, Floats]:
    """List each origin with enough nodes and relief to judge, its count of nodes, and its misfit.

    `origins[piece, slot]` is the origin that puts that piece in that slot.
    """
    lowest = origins.min()

    def total(ours: Floats, theirs: Floats) -> Floats:
        sums = np.bincount((origins - lowest).ravel(), (ours @ theirs.T).ravel())
        return np.asarray(sums, float)

    has_own, has_guide = np.isfinite(own_m).astype(float), np.isfinite(guide_m).astype(float)
    own_m, guide_m = np.nan_to_num(own_m), np.nan_to_num(guide_m)
    nodes, squares = total(has_own, has_guide), total(own_m**2, has_guide)
    spread = squares - total(own_m, has_guide) ** 2 / np.maximum(nodes, 1)
    error = squares - 2 * total(own_m, guide_m) + total(has_own, guide_m**2)
    at = np.flatnonzero((nodes >= _FEWEST_NODES) & (spread >= _LEAST_SPREAD_M2))
    return at + lowest, nodes[at], np.sqrt(np.maximum(error[at], _LEAST_ERROR_M2) / spread[at])


def _clear_best(
    page_map: PageMap, group: Arrangement, origins: Ints, nodes: Floats, misfits: Floats
) -> int | None:
    """Find a good fit over many nodes, with no rival of like extent that is nearly as good."""
    good = np.flatnonzero(misfits < _WORST_MISFIT)
    if not good.size:
        return None
    best = good[np.argmin(np.sqrt(nodes[good]) * np.log(misfits[good]))]
    is_rival = misfits < _LEAD_OVER_RIVALS * misfits[best]
    is_rival &= (nodes >= _RIVALS_SHARE_OF_NODES * nodes[best]) & (origins != origins[best])
    if any(page_map.is_free(shifted(group, origin)) for origin in origins[is_rival].tolist()):
        return None
    return int(origins[best])
