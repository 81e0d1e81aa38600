"""Join strokes into whole lines, apply the user's edits, and find each line's neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import shapely

from pipelines.contours.scan.trace.bridges import (
    Bridges,
    choose_bridges,
    crossings,
    end_points,
    join_ends,
    possible_bridges,
    spans,
)
from pipelines.contours.scan.trace.facings import Facings, find_facings
from pipelines.contours.scan.trace.grouping import (
    BEYOND_DOUBT_LEAD_VOTES,
    LEAST_LEAD_VOTES,
    SURE_LEAD_VOTES,
    Grouping,
)
from pipelines.contours.scan.trace.index_lines import find_index_step, index_line_votes
from pipelines.contours.scan.trace.polylines import Polylines, dot
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Edit, Erase, Join

_SHORTEST_LINE_WIDTHS = 8  # A shorter line is dropped as a speck.
_EDIT_REACH_WIDTHS = 20  # Gaps this near an edit are bridged afresh.
_OBVIOUS_BRIDGE_VOTES = 1.5  # A bridge with these votes and no close rival is made at once.
# A bridge that no neighbour can check must cost less than this. A wrong one can invert a hill.
_UNCHECKED_BRIDGE_COST = 2.5
WIDTHS_PER_LEAN_VOTE = 80  # This length of line that agrees with a slope is one vote for its sense.
_LEAST_INK_SHARE = 0.45  # A line with less ink and more bridges is dashed, or is lettering.


@dataclass(frozen=True, eq=False)
class Network:
    """The lines of a scan, in pixels, and all that can be told of them without a label."""

    strokes: Strokes
    lines: Polylines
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
    lines, strokes = _bridge_gaps(strokes.lines, strokes, index_every)
    return BridgedSheet(_require_lines(lines), strokes)


def _bridge_gaps(
    lines: Polylines,
    strokes: Strokes,
    index_every: int | None,
    keep_allowed: Callable[[Bridges, Polylines], Bridges] = lambda bridges, _: bridges,
) -> tuple[Polylines, Strokes]:
    """Bridge the lines. The short pieces that are left over are added to the strokes' clutter."""
    width_px = strokes.width_px
    bridges = keep_allowed(
        possible_bridges(lines, strokes.canvas(_require_lines(lines)), width_px), lines
    )
    obvious = bridges.only((bridges.votes > _OBVIOUS_BRIDGE_VOTES) & bridges.is_unrivalled())
    lines = join_ends(lines, np.delete(obvious.ends, crossings(obvious, lines)[:, 0], axis=0))
    # The second round is without the short pieces, which stood in the way of bridges.
    for _ in range(2):
        canvas = strokes.canvas(lines)
        bridges = keep_allowed(possible_bridges(lines, canvas, width_px), lines)
        bridges = _level_bridges(
            bridges,
            find_facings(lines, canvas, width_px),
            index_line_votes(lines, width_px),
            index_every,
        )
        del canvas  # It takes hundreds of megabytes on a whole sheet.
        lines = join_ends(lines, choose_bridges(bridges, lines))
        is_kept = _is_substantial(lines, width_px)
        scraps = lines.points[~is_kept[lines.owners] & np.isfinite(lines.weights)]
        strokes = replace(strokes, clutter=np.concatenate([strokes.clutter, scraps]))
        if not len(lines := lines.only(is_kept)):
            break
    return lines, strokes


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
    if not len(touched):
        return replace(
            _find_neighbours(_require_lines(rest), strokes, index_every), idle_joins=joins
        )

    def keep_allowed(bridges: Bridges, candidates: Polylines) -> Bridges:
        shapes = spans(bridges, candidates)
        is_seam = shapely.length(shapes) == 0  # A ring that is now cut began here.
        is_open = shapely.intersects(near, shapes) & ~shapely.intersects(erased, shapes)
        return bridges.only(is_seam | is_open)

    mended, ends = _apply_joins(touched, joins, strokes.width_px)
    mended, cluttered = _bridge_gaps(mended, strokes, index_every, keep_allowed=keep_allowed)
    return replace(
        _find_neighbours(_require_lines(rest + mended), cluttered, index_every),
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
    facings = find_facings(lines, strokes.canvas(lines), strokes.width_px)
    index_votes = index_line_votes(lines, strokes.width_px)
    index_step = index_every or find_index_step(facings, index_votes)
    grouping = Grouping(facings, index_votes, index_step)
    grouping.merge_while_sure(BEYOND_DOUBT_LEAD_VOTES)
    groups, levels, senses = grouping.arrays()
    return Network(
        strokes=strokes,
        lines=lines,
        facings=facings,
        index_votes=index_votes,
        index_step=index_step,
        sure_groups=groups,
        sure_levels=levels,
        sure_senses=senses,
    )


def _is_substantial(lines: Polylines, width_px: float) -> Bools:
    """Mark the lines that are neither specks nor the strings of them that lettering gives."""
    is_mostly_ink = lines.sums(np.isfinite(lines.weights)) > _LEAST_INK_SHARE * lines.counts
    return np.asarray((lines.lengths >= _SHORTEST_LINE_WIDTHS * width_px) & is_mostly_ink)


def _require_lines(lines: Polylines) -> Polylines:
    if not len(lines):
        raise DataError(
            "has no contour lines left",
            "Check its colour, its mask and its edits.",
            code="no-contours",
        )
    return lines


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


def _level_bridges(
    bridges: Bridges, facings: Facings, index_votes: Floats, index_every: int | None
) -> Bridges:
    """Keep the bridges that neighbouring lines show to be level, or else have nothing against."""
    grouping = Grouping(facings, index_votes, index_every or find_index_step(facings, index_votes))
    pairs = bridges.ends // 2
    flips = np.where(bridges.ends[:, 0] % 2 == bridges.ends[:, 1] % 2, -1, 1)
    for (one, other), flip, vote in zip(
        pairs.tolist(), flips.tolist(), bridges.votes.tolist(), strict=True
    ):
        if one != other:
            grouping.vote(one, other, (flip, 0), vote)
    grouping.merge_while_sure(SURE_LEAD_VOTES)
    line_groups, levels, senses = (each[pairs.T] for each in grouping.arrays())
    is_level: Bools = (levels[0] == levels[1]) & (senses[0] == senses[1] * flips)
    is_convincing = bridges.is_unrivalled() & (bridges.costs < _UNCHECKED_BRIDGE_COST)
    return bridges.only(np.where(line_groups[0] == line_groups[1], is_level, is_convincing))
