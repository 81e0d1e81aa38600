"""From strokes to whole lines that know their neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import shapely

from pipelines.contours.scan.trace.bridges import (
    Bridges,
    choose,
    crossings,
    end_points,
    joined,
    possible_bridges,
    spans,
)
from pipelines.contours.scan.trace.facings import Facings, find_facings
from pipelines.contours.scan.trace.grouping import LEAST_LEAD, SURE_LEAD, Grouping
from pipelines.contours.scan.trace.index_lines import find_index_step, weigh
from pipelines.contours.scan.trace.polylines import Polylines, dot
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Edit, Erase, Join

_SHORTEST_LINE = 8  # line widths
_REPAIR_REACH = 20  # line widths round an edit, within which gaps are bridged afresh
_PLAIN_VOTE = 1.5  # of a bridge that needs no second opinion
_FAIR_COST = 2.5
_PLAIN_LEAD = 0.5  # in cost, over a plain bridge's rivals; less joins more before any check
_FAIR_LEAD = 1.5  # the same where neighbours cannot tell; more leaves gaps, not false joins
LEAN_SPAN = 80  # line widths of agreement with a slope that count as one vote
_LEAST_INK_SHARE = 0.45  # of a line; less keeps dashed lines, and lettering too


@dataclass(frozen=True, eq=False)
class Network:
    """The lines of a scan, in pixels, and all that can be told of them without a label."""

    strokes: Strokes
    lines: Polylines
    facings: Facings
    heaviness: Floats  # the evidence that each is an index line; negative for a thin one
    index_step: int  # every so-manyth level is heavy; 1 if no such pattern shows
    sure_groups: Ints  # the groups that the lines form beyond doubt, with no label at all
    sure_levels: Ints  # within those groups
    idle_joins: Sequence[Join] = ()  # those that found no two loose ends
    sure_senses: Ints = field(default_factory=lambda: np.empty(0, int))  # within the sure groups
    before_joins: "Network | None" = None  # the sheet as it was, if any joins were made
    joins: Sequence[tuple[Join, int, int]] = ()  # each, with the two lines there that it tied

    def grouping(self) -> Grouping:
        return Grouping(self.facings, self.heaviness, self.index_step)

    @cached_property
    def loose_groups(self) -> tuple[Ints, Ints, Ints]:
        """Each line's group, level and sense, with no label, when even weak links are followed."""
        grouping = self.grouping()
        grouping.merge_while_sure(LEAST_LEAD)
        return grouping.arrays()

    @cached_property
    def leans(self) -> Floats:
        """The votes of streams, rings and ticks for a rise to each line's front."""
        at, strokes = self.lines.every(8), self.strokes
        uphill = strokes.uphill.reshape(-1, 2)[strokes.mesh.nearest(self.lines.points[at])]
        # That a ring is a hill is only the usual case, which a crater's index lines must outvote.
        return np.asarray(self.leans_to(at, uphill) * np.where(self.lines.chords > 0, 1, 0.2))

    def leans_to(self, at: Ints, uphill: Floats) -> Floats:
        """Total the votes of vectors, at some of the points, for a rise to each line's front."""
        owners = self.lines.owners[at]
        means = np.bincount(owners, dot(uphill, self.lines.normals(at))) / np.bincount(owners)
        return np.asarray(means * self.lines.lengths / (LEAN_SPAN * self.strokes.width_px))


@dataclass(frozen=True, eq=False)
class Bridged:
    lines: Polylines
    strokes: Strokes


def connect(
    strokes: Strokes, edits: Sequence[Edit] = (), index_every: int | None = None
) -> Network:
    """Close the gaps, apply the edits and find which lines face which.

    `index_every` says how often the heavy lines come, or 1 to ignore them; by default it is found.
    """
    return edited(bridge_sheet(strokes, index_every), edits, index_every)


def bridge_sheet(strokes: Strokes, index_every: int | None) -> Bridged:
    """Close the gaps of the whole sheet: the slow part, which depends on no edit."""
    lines, strokes = _bridged(strokes.lines, strokes, index_every)
    return Bridged(_some(lines), strokes)


def _bridged(
    lines: Polylines,
    strokes: Strokes,
    index_every: int | None,
    allowed: Callable[[Bridges, Polylines], Bridges] = lambda bridges, _: bridges,
) -> tuple[Polylines, Strokes]:
    """Bridge the lines. The scraps that are left over go to the strokes' clutter."""
    width_px = strokes.width_px
    bridges = allowed(possible_bridges(lines, strokes.canvas(_some(lines)), width_px), lines)
    plain = bridges.only((bridges.votes > _PLAIN_VOTE) & bridges.unrivalled(_PLAIN_LEAD))
    lines = joined(lines, np.delete(plain.ends, crossings(plain, lines)[:, 0], axis=0))
    for _ in range(2):  # the second time without the scraps, which stand in the way of bridges
        canvas = strokes.canvas(lines)
        bridges = allowed(possible_bridges(lines, canvas, width_px), lines)
        bridges = _level(
            bridges, find_facings(lines, canvas, width_px), weigh(lines, width_px), index_every
        )
        del canvas  # it takes hundreds of megabytes on a whole sheet
        lines = joined(lines, choose(bridges, lines))
        is_kept = _is_substantial(lines, width_px)
        scraps = lines.points[~is_kept[lines.owners] & np.isfinite(lines.weights)]
        strokes = replace(strokes, clutter=np.concatenate([strokes.clutter, scraps]))
        if not len(lines := lines.only(is_kept)):
            break
    return lines, strokes


def _repaired(
    sheet: Bridged, erasures: Sequence[Erase], joins: Sequence[Join], index_every: int | None
) -> Network:
    """Apply the edits, and bridge again only the lines and the gaps round them."""
    lines, strokes = sheet.lines, sheet.strokes
    discs = [(e.place, e.radius_px) for e in erasures]
    erased = shapely.union_all([shapely.Point(place).buffer(radius) for place, radius in discs])
    discs += [(place, 0.0) for join in joins for place in (join.start, join.stop)]
    reach_px = _REPAIR_REACH * strokes.width_px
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
        return replace(_network(_some(rest), strokes, index_every), idle_joins=joins)

    def allowed(bridges: Bridges, some: Polylines) -> Bridges:
        shapes = spans(bridges, some)
        is_seam = shapely.length(shapes) == 0  # where a ring that is now cut began
        is_open = shapely.intersects(near, shapes) & ~shapely.intersects(erased, shapes)
        return bridges.only(is_seam | is_open)

    tied, ends = _join(touched, joins, strokes.width_px)
    tied, cluttered = _bridged(tied, strokes, index_every, allowed=allowed)
    return replace(
        _network(_some(rest + tied), cluttered, index_every),
        idle_joins=[join for join in joins if join not in ends],
        before_joins=_network(touched + rest, strokes, index_every) if ends else None,
        joins=[(join, one // 2, other // 2) for join, (one, other) in ends.items()],
    )


def edited(sheet: Bridged, edits: Sequence[Edit], index_every: int | None) -> Network:
    """Apply the edits to a bridged sheet, and find which lines face which."""
    erasures = [edit for edit in edits if isinstance(edit, Erase)]
    joins = [edit for edit in dict.fromkeys(edits) if isinstance(edit, Join)]
    if erasures or joins:
        return _repaired(sheet, erasures, joins, index_every)
    return _network(sheet.lines, sheet.strokes, index_every)


def _network(lines: Polylines, strokes: Strokes, index_every: int | None) -> Network:
    facings = find_facings(lines, strokes.canvas(lines), strokes.width_px)
    heaviness = weigh(lines, strokes.width_px)
    index_step = index_every or find_index_step(facings, heaviness)
    grouping = Grouping(facings, heaviness, index_step)
    grouping.merge_while_sure(3 * SURE_LEAD)
    groups, levels, senses = grouping.arrays()
    return Network(
        strokes=strokes,
        lines=lines,
        facings=facings,
        heaviness=heaviness,
        index_step=index_step,
        sure_groups=groups,
        sure_levels=levels,
        sure_senses=senses,
    )


def _is_substantial(lines: Polylines, width_px: float) -> Bools:
    """Mark the lines that are not scraps, nor strings of them as bridges make of lettering."""
    is_mostly_ink = lines.sums(np.isfinite(lines.weights)) > _LEAST_INK_SHARE * lines.counts
    return np.asarray((lines.lengths >= _SHORTEST_LINE * width_px) & is_mostly_ink)


def _some(lines: Polylines) -> Polylines:
    if not len(lines):
        raise DataError(
            "has no contour lines left",
            "Check its colour, its mask and its edits.",
            code="no-contours",
        )
    return lines


def _join(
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
            if distances.min() <= 2 * _SHORTEST_LINE * width_px:
                ends.append(int(distances.argmin()))
        if len(ends) == 2:
            found[join] = ends
    if not found:
        return lines, found
    lines = joined(lines, np.array(list(found.values())))
    usual_weight = float(np.nanmedian(lines.weights))  # the user's word is as good as ink
    return replace(lines, weights=np.nan_to_num(lines.weights, nan=usual_weight)), found


def _level(
    bridges: Bridges, facings: Facings, heaviness: Floats, index_every: int | None
) -> Bridges:
    """Keep the bridges that neighbouring lines show to be level, or else have nothing against."""
    grouping = Grouping(facings, heaviness, index_every or find_index_step(facings, heaviness))
    pairs = bridges.ends // 2
    flips = np.where(bridges.ends[:, 0] % 2 == bridges.ends[:, 1] % 2, -1, 1)
    for (one, other), flip, vote in zip(
        pairs.tolist(), flips.tolist(), bridges.votes.tolist(), strict=True
    ):
        if one != other:
            grouping.vote(one, other, (flip, 0), vote)
    grouping.merge_while_sure(SURE_LEAD)
    homes, levels, senses = (each[pairs.T] for each in grouping.arrays())
    is_level: Bools = (levels[0] == levels[1]) & (senses[0] == senses[1] * flips)
    is_plain = (bridges.costs < _FAIR_COST) & bridges.unrivalled(_FAIR_LEAD)
    return bridges.only(np.where(homes[0] == homes[1], is_level, is_plain))
