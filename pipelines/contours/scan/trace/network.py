"""Join strokes into whole lines, apply the user's edits, and find each line's neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import shapely

from pipelines.contours.scan.trace.bridges import (
    Bridges,
    choose_bridges,
    end_points,
    join_ends,
    possible_bridges,
    spans,
)
from pipelines.contours.scan.trace.facings import Facings, find_facings
from pipelines.contours.scan.trace.grouping import (
    BEYOND_DOUBT_LEAD_VOTES,
    LEAST_LEAD_VOTES,
    Grouping,
)
from pipelines.contours.scan.trace.index_lines import find_index_step, index_line_votes
from pipelines.contours.scan.trace.polylines import Polylines, dot
from pipelines.contours.scan.trace.sightlines import Sightlines
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Edit, Erase, Join

_SHORTEST_LINE_WIDTHS = 8  # A line with less ink is dropped as a speck.
_EDIT_REACH_WIDTHS = 20  # Gaps this near an edit are bridged afresh.
WIDTHS_PER_LEAN_VOTE = 80  # This length of line that agrees with a slope is one vote for its sense.
# A bridge that no neighbour can check must be this likely. A wrong one can invert a hill.
_UNCHECKED_BRIDGE_PROBABILITY = 0.7


@dataclass(frozen=True, eq=False)
class Network:
    """The lines of a scan, in pixels, and all that can be told of them without a label."""

    strokes: Strokes
    lines: Polylines
    sightlines: Sightlines
    bridges: Bridges  # These gaps were left open, and only vote.
    facings: Facings
    index_votes: Floats  # They are positive for an index line, and negative for a thin one.
    index_step: int  # Every so many levels has an index line. It is 1 if no pattern shows.
    sure_groups: Ints  # Each line is in a group that the lines form beyond doubt, with no label.
    sure_levels: Ints  # The levels are relative to those groups.
    idle_joins: Sequence[Join] = ()  # These joins found no two loose ends.
    sure_senses: Ints = field(default_factory=lambda: np.empty(0, int))  # They are relative too.
    before_joins: "Network | None" = None  # This is set only if joins were made.
    # Each has the two lines of `before_joins` that it tied.
    joins: Sequence[tuple[Join, int, int]] = ()

    def grouping(self) -> Grouping:
        return Grouping(self.facings, self.index_votes, self.index_step)

    @cached_property
    def loose_groups(self) -> tuple[Ints, Ints, Ints]:
        """Each line's group, level and sense, with no label, when even weak links are followed."""
        grouping = self.grouping()
        grouping.merge_while_sure(LEAST_LEAD_VOTES)
        return grouping.arrays()

    @cached_property
    def leans(self) -> Floats:
        """The votes of streams, rings and ticks for a rise to each line's front."""
        at, strokes = self.lines.every(8), self.strokes
        uphill = strokes.uphill.reshape(-1, 2)[strokes.mesh.nearest(self.lines.points[at])]
        # That a ring is a hill is only the usual case, which a crater's index lines must outvote.
        return np.asarray(self.leans_to(at, uphill) * np.where(self.lines.chords > 0, 1, 0.1))

    def leans_to(self, at: Ints, uphill: Floats) -> Floats:
        """Total the votes of vectors, at some of the points, for a rise to each line's front."""
        owners = self.lines.owners[at]
        means = np.bincount(owners, dot(uphill, self.lines.normals(at))) / np.bincount(owners)
        return np.asarray(
            means * self.lines.lengths / (WIDTHS_PER_LEAN_VOTE * self.strokes.width_px)
        )


@dataclass(frozen=True, eq=False)
class BridgedSheet:
    """A sheet whose gaps are closed, before any edit."""

    lines: Polylines
    strokes: Strokes


def connect(
    strokes: Strokes, edits: Sequence[Edit] = (), index_every: int | None = None
) -> Network:
    """Close the gaps, apply the edits and find which lines face which.

    `index_every` says how often the heavy lines come, or 1 to ignore them; by default it is found.
    """
    return apply_edits(bridge_sheet(strokes, index_every), edits, index_every)


def bridge_sheet(strokes: Strokes, index_every: int | None) -> BridgedSheet:
    """Close the gaps of the whole sheet: the slow part, which depends on no edit."""
    network = _find_neighbours(strokes.lines, strokes, index_every)
    return _close_gaps(network, network.bridges)


def _close_gaps(network: Network, bridges: Bridges) -> BridgedSheet:
    """Make the bridges that the lines round them show to be level, or else that are likely.

    The short pieces that are left over become clutter.
    """
    pairs, strokes = (bridges.ends // 2).T, network.strokes
    groups, levels = network.sure_groups[pairs], network.sure_levels[pairs]
    is_level = (levels[0] == levels[1]) & (network.sure_senses[pairs].prod(axis=0) == bridges.flips)
    is_likely = bridges.probabilities > _UNCHECKED_BRIDGE_PROBABILITY
    is_checked = (groups[0] == groups[1]) & (pairs[0] != pairs[1])
    # The two arms of a U-turn are level with each other even if they never meet.
    normals = [network.lines.normals(tips) for tips in end_points(network.lines)[bridges.ends.T]]
    is_u_turn = dot(*normals) * bridges.flips < -0.9
    bridges = bridges.only(np.where(is_checked, is_level, is_likely) & ~is_u_turn)
    lines = join_ends(network.lines, choose_bridges(bridges, network.lines))
    inked_px = lines.lengths * lines.sums(np.isfinite(lines.weights)) / lines.counts
    is_kept = inked_px >= _SHORTEST_LINE_WIDTHS * strokes.width_px
    scraps = lines.points[~is_kept[lines.owners]]
    return BridgedSheet(
        lines.only(is_kept), replace(strokes, clutter=np.r_[strokes.clutter, scraps])
    )


def _erase_and_join(
    sheet: BridgedSheet, erasures: Sequence[Erase], joins: Sequence[Join], index_every: int | None
) -> Network:
    """Apply the edits, and bridge again only the lines and the gaps round them."""
    lines, strokes = sheet.lines, sheet.strokes
    discs = [(e.place, e.radius_px) for e in erasures]
    erased = shapely.union_all([shapely.Point(place).buffer(radius) for place, radius in discs])
    discs += [(place, 0.0) for join in joins for place in (join.start, join.stop)]
    reach_px = _EDIT_REACH_WIDTHS * strokes.width_px
    near = shapely.union_all([shapely.Point(place).buffer(r + reach_px) for place, r in discs])
    shapely.prepare([erased, near])
    is_near, is_gone = np.zeros((2, len(lines.points)), bool)
    for place, radius_px in discs:
        is_near[lines.tree.query_ball_point(place, radius_px + reach_px)] = True
        is_gone[lines.tree.query_ball_point(place, radius_px)] = radius_px > 0
    is_bridge = np.isnan(lines.weights)
    stretches = np.cumsum(np.diff(is_bridge, prepend=False))
    is_gone |= is_bridge & (np.bincount(stretches, is_near) > 0)[stretches]
    is_touched = lines.sums(is_near) > 0
    touched = lines.only(is_touched).without(is_gone[is_touched[lines.owners]])
    rest = lines.only(~is_touched)
    strokes = replace(strokes, erased=erased)
    if not len(touched):
        return replace(_find_neighbours(rest, strokes, index_every), idle_joins=joins)

    joined, ends = _apply_joins(touched, joins, strokes.width_px)
    local = _find_neighbours(joined, strokes, index_every)
    gaps = spans(local.bridges, joined)
    is_seam = shapely.length(gaps) == 0  # A ring that is now cut began here.
    mended = _close_gaps(local, local.bridges.only(is_seam | shapely.intersects(near, gaps)))
    return replace(
        _find_neighbours(rest + mended.lines, mended.strokes, index_every),
        idle_joins=[join for join in joins if join not in ends],
        before_joins=_find_neighbours(touched + rest, strokes, index_every) if ends else None,
        joins=[(join, one // 2, other // 2) for join, (one, other) in ends.items()],
    )


def apply_edits(sheet: BridgedSheet, edits: Sequence[Edit], index_every: int | None) -> Network:
    """Apply the edits to a bridged sheet, and find which lines face which."""
    erasures = [edit for edit in edits if isinstance(edit, Erase)]
    joins = [edit for edit in dict.fromkeys(edits) if isinstance(edit, Join)]
    if erasures or joins:
        return _erase_and_join(sheet, erasures, joins, index_every)
    return _find_neighbours(sheet.lines, sheet.strokes, index_every)


def _find_neighbours(lines: Polylines, strokes: Strokes, index_every: int | None) -> Network:
    if not len(lines):
        remedy = "Check its colour, its mask and its edits."
        raise DataError("has no contour lines left", remedy, code="no-contours")
    canvas = strokes.canvas(lines)
    sightlines = Sightlines.of(lines, strokes, canvas)
    bridges = possible_bridges(lines, strokes, canvas)
    del canvas  # It takes hundreds of megabytes on a whole sheet.
    facings = find_facings(lines, sightlines, bridges, strokes.width_px)
    index_votes = index_line_votes(lines, strokes.width_px)
    index_step = index_every or find_index_step(facings, index_votes)
    grouping = Grouping(facings, index_votes, index_step)
    grouping.merge_while_sure(BEYOND_DOUBT_LEAD_VOTES)
    groups, levels, senses = grouping.arrays()
    return Network(
        strokes=strokes,
        lines=lines,
        sightlines=sightlines,
        bridges=bridges,
        facings=facings,
        index_votes=index_votes,
        index_step=index_step,
        sure_groups=groups,
        sure_levels=levels,
        sure_senses=senses,
    )


def _apply_joins(
    lines: Polylines, joins: Sequence[Join], width_px: float
) -> tuple[Polylines, dict[Join, list[int]]]:
    """Join the loose ends nearest to each join's two places, and list the ends that each found."""
    tips = lines.points[end_points(lines)]
    found: dict[Join, list[int]] = {}
    for join in joins:
        ends: list[int] = []
        for place in (join.start, join.stop):
            distances = np.hypot(*(tips - place).T)
            distances[list(chain(ends, *found.values()))] = np.inf
            if distances.min() <= 2 * _SHORTEST_LINE_WIDTHS * width_px:
                ends.append(int(distances.argmin()))
        if len(ends) == 2:
            found[join] = ends
    if not found:
        return lines, found
    lines = join_ends(lines, np.array(list(found.values())))
    usual_weight = float(np.nanmedian(lines.weights))  # A join counts as ink.
    return replace(lines, weights=np.nan_to_num(lines.weights, nan=usual_weight)), found
