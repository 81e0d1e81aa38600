"""Placing groups by template matching: each goes where its heights match a guide terrain's.

The misfit at an origin is the RMS difference between the group and the guide, divided by the
standard deviation of the group's heights over the nodes that are compared.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipelines.repair.recovery.index_votes import IndexVotes
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import Arrangement, offset_arrangement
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

_NODES_PER_PAGE = PAGE_STEP_X * PAGE_STEP_Y
_MAX_LOOKUPS = 1_500_000  # Beyond this many lookups in the guide, each page's nodes are sampled.
_MAX_PAIRS = 4_000_000  # Beyond this many pairs of a piece and a slot, a group is sampled.
_MIN_NODES = 64  # An origin at which fewer nodes can be compared is not judged.
_MIN_NODES_TO_OVERRULE = 2 * _NODES_PER_PAGE  # Fewer nodes may match other ground by chance.
# The spread and the error are sums of squares over the nodes.
_MIN_SPREAD_M2 = 0.5  # One node that stands 1 m above flat water is enough relief to pass this.
_MIN_ERROR_M2 = 0.05  # This floor makes two perfect fits a tie.
_MAX_MISFIT = 0.5  # At this misfit, the guide explains three quarters of the variance.
_MIN_MISFIT_RATIO = 2  # Every rival origin must have at least this multiple of the best misfit.
_MIN_RIVAL_NODE_FRACTION = 0.25  # A rival needs this fraction of the nodes compared at the best.


class _Match(NamedTuple):
    """A group's one good fit to the guide.

    `nodes` were compared at `origin`. `misfits` has the misfit at each origin that was judged.
    """

    group: Arrangement
    origin: int
    nodes: int
    misfits: dict[int, float]


def place_by_guide(page_map: PageMap, guide: str, manifest: Manifest) -> bool:
    """Place each group that has one good fit to the guide, and tell whether any was placed."""
    matches = _matches(page_map, list(page_map.unplaced_groups.values()), guide, manifest)
    outcomes = [page_map.place(match.group, match.origin, "the guide") for match in matches]
    return any(outcomes)


def guide_overrules(
    page_map: PageMap, index_votes: IndexVotes, guide: str, manifest: Manifest
) -> bool:
    """Tell whether a group fits the guide far better away from where the index puts it.

    Raises `DataError` if a large group fits elsewhere, and its indexed place cannot be judged.
    """
    winners = index_votes.winners
    for match in _matches(page_map, [group for group, _ in index_votes.ballots], guide, manifest):
        indexed_misfit = match.misfits.get(winners[match.group[0]])
        if indexed_misfit and indexed_misfit > _MIN_MISFIT_RATIO * match.misfits[match.origin]:
            return True
        if not indexed_misfit and match.nodes >= _MIN_NODES_TO_OVERRULE:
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
    """Yield a match for each group that fits the guide well in exactly one place."""
    with open_terrain(guide) as terrain:
        columns, rows = _free_pages_within(page_map, terrain, manifest.datum)
        if not rows.size:
            return
        nodes = np.arange(0, _NODES_PER_PAGE, 1 + len(rows) * _NODES_PER_PAGE // _MAX_LOOKUPS)
        in_y, in_x = np.divmod(nodes, PAGE_STEP_X)
        x = FIRST_PAGE_X + PAGE_STEP_X * columns[:, None] + in_x
        y = PAGE_STEP_Y * rows[:, None] + in_y
        guide_m = _guide_heights_m(terrain, page_map.file.zone, x, y, manifest)
    slots = page_map.slot(columns, rows)
    for group in groups:
        offsets = np.array(list(group))[:: 1 + len(group) * len(slots) // _MAX_PAIRS]
        words = page_map.pieces.words[[group[offset] for offset in offsets.tolist()]]
        own_m = heights_of(words[:, in_y, in_x], manifest.elevation_offset_m).astype(float)
        has_relief = np.fmax.reduce(own_m, axis=None) > np.fmin.reduce(own_m, axis=None)
        if not has_relief:
            continue
        origins, counts, misfits = _misfits(slots - offsets[:, None], own_m, guide_m)
        if (origin := _unambiguous_best(page_map, group, origins, counts, misfits)) is not None:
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


def _misfits(origins: Ints, own_m: Floats, guide_m: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the origins with enough nodes and relief to judge, their node counts and misfits.

    `own_m` is [piece, node] and `guide_m` is [slot, node]. `origins[piece, slot]` is the origin
    that puts that piece in that slot. The squares are expanded, so each sum is a matrix product.
    """
    lowest = origins.min()

    def sum_by_origin(ours: Floats, theirs: Floats) -> Floats:
        sums = np.bincount((origins - lowest).ravel(), (ours @ theirs.T).ravel())
        return np.asarray(sums, float)

    has_own, has_guide = np.isfinite(own_m).astype(float), np.isfinite(guide_m).astype(float)
    own_m, guide_m = np.nan_to_num(own_m), np.nan_to_num(guide_m)
    nodes, squares_m2 = sum_by_origin(has_own, has_guide), sum_by_origin(own_m**2, has_guide)
    spread_m2 = squares_m2 - sum_by_origin(own_m, has_guide) ** 2 / np.maximum(nodes, 1)
    error_m2 = squares_m2 - 2 * sum_by_origin(own_m, guide_m) + sum_by_origin(has_own, guide_m**2)
    at = np.flatnonzero((nodes >= _MIN_NODES) & (spread_m2 >= _MIN_SPREAD_M2))
    return at + lowest, nodes[at], np.sqrt(np.maximum(error_m2[at], _MIN_ERROR_M2) / spread_m2[at])


def _unambiguous_best(
    page_map: PageMap, group: Arrangement, origins: Ints, nodes: Floats, misfits: Floats
) -> int | None:
    """Return the best origin, or None if none is good or another free one is nearly as good."""
    good = np.flatnonzero(misfits < _MAX_MISFIT)
    if not good.size:
        return None
    # A good fit over many nodes ranks above a slightly better one over a few.
    best = good[np.argmin(np.sqrt(nodes[good]) * np.log(misfits[good]))]
    is_rival = misfits < _MIN_MISFIT_RATIO * misfits[best]
    is_rival &= (nodes >= _MIN_RIVAL_NODE_FRACTION * nodes[best]) & (origins != origins[best])
    if any(
        page_map.is_free(offset_arrangement(group, origin)) for origin in origins[is_rival].tolist()
    ):
        return None
    return int(origins[best])
