"""From strokes to whole lines that know their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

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
from pipelines.contours.scan.trace.dashes import find_dashed
from pipelines.contours.scan.trace.facings import Facings, find_facings
from pipelines.contours.scan.trace.grouping import SURE_LEAD, Grouping
from pipelines.contours.scan.trace.index_lines import find_index_step, weigh
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import DataError
from terrain_io.typed.clicks import Edit, Erase, Join

_SHORTEST_LINE = 8  # line widths
_PLAIN_VOTE = 1.5  # of a bridge that needs no second opinion
_FAIR_COST = 2.5
_PLAIN_LEAD = 0.5  # in cost, over a plain bridge's rivals; less joins more before any check
_FAIR_LEAD = 1.5  # the same where neighbours cannot tell; more leaves gaps, not false joins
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
    dashed: Sequence[Floats] = ()  # half-interval lines, which are not among `lines`

    def grouping(self) -> Grouping:
        return Grouping(self.facings, self.heaviness, self.index_step)


def connect(
    strokes: Strokes, edits: Sequence[Edit] = (), index_every: int | None = None
) -> Network:
    """Apply the edits, close the gaps and find which lines face which.

    `index_every` says how often the heavy lines come, or 1 to ignore them; by default it is found.
    """
    erasures = [edit for edit in edits if isinstance(edit, Erase)]
    erased = shapely.union_all([shapely.Point(e.place).buffer(e.radius_px) for e in erasures])
    lines = _erase(strokes.lines, erasures)
    lines, idle = _join(lines, [edit for edit in edits if isinstance(edit, Join)], strokes.width_px)

    bridges = _outside(erased, possible_bridges(lines, strokes), lines)
    plain = bridges.only((bridges.votes > _PLAIN_VOTE) & bridges.unrivalled(_PLAIN_LEAD))
    lines = joined(lines, np.delete(plain.ends, crossings(plain, lines)[:, 0], axis=0))
    dashed: list[Floats] = []
    for _ in range(2):  # the second time without the scraps, which stand in the way of bridges
        lines = _without_dashed(lines, strokes, dashed)
        bridges = _outside(erased, possible_bridges(lines, strokes), lines)
        lines = joined(lines, choose(_level(bridges, lines, strokes, index_every), lines))
        is_kept = _is_substantial(lines, strokes.width_px)
        scraps = lines.points[~is_kept[lines.owners] & np.isfinite(lines.weights)]
        strokes = replace(strokes, clutter=np.concatenate([strokes.clutter, scraps]))
        lines = _some(lines.only(is_kept))

    facings = find_facings(lines, strokes)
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
        idle_joins=idle,
        sure_senses=senses,
        dashed=dashed,
    )


def _without_dashed(lines: Polylines, strokes: Strokes, dashed: list[Floats]) -> Polylines:
    """Move the dashed lines to `dashed`."""
    is_dashed = find_dashed(_some(lines), strokes)
    dashed.extend(lines.only(is_dashed))
    return lines.only(~is_dashed)


def _is_substantial(lines: Polylines, width_px: float) -> Bools:
    """Mark the lines that are not scraps, nor strings of them as bridges make of lettering."""
    is_mostly_ink = lines.sums(np.isfinite(lines.weights)) > _LEAST_INK_SHARE * lines.counts
    return np.asarray((lines.lengths >= _SHORTEST_LINE * width_px) & is_mostly_ink)


def _some(lines: Polylines) -> Polylines:
    if not len(lines):
        raise DataError("has no contour lines left", "Check its colour, its mask and its edits.")
    return lines


def _erase(lines: Polylines, erasures: Sequence[Erase]) -> Polylines:
    gone = np.zeros(len(lines.points), bool)
    for erasure in erasures:
        gone[lines.tree.query_ball_point(erasure.place, erasure.radius_px)] = True
    return _some(lines.without(gone))


def _join(lines: Polylines, joins: Sequence[Join], width_px: float) -> tuple[Polylines, list[Join]]:
    """Join the loose ends nearest to each join's two places."""
    tips = lines.points[end_points(lines)]
    pairs: list[int] = []
    idle: list[Join] = []
    for join in joins:
        ends: list[int] = []
        for place in (join.start, join.stop):
            distances = np.hypot(*(tips - place).T)
            distances[pairs + ends] = np.inf
            if distances.min() <= 2 * _SHORTEST_LINE * width_px:
                ends.append(int(distances.argmin()))
        if len(ends) == 2:
            pairs += ends
        else:
            idle.append(join)
    if not pairs:
        return lines, idle
    lines = joined(lines, np.reshape(pairs, (-1, 2)))
    usual_weight = float(np.nanmedian(lines.weights))  # the user's word is as good as ink
    return replace(lines, weights=np.nan_to_num(lines.weights, nan=usual_weight)), idle


def _outside(erased: shapely.Geometry, bridges: Bridges, lines: Polylines) -> Bridges:
    if erased.is_empty:
        return bridges
    shapely.prepare(erased)
    return bridges.only(~shapely.intersects(erased, spans(bridges, lines)))


def _level(
    bridges: Bridges, lines: Polylines, strokes: Strokes, index_every: int | None
) -> Bridges:
    """Keep the bridges that neighbouring lines show to be level, or else have nothing against."""
    facings, heaviness = find_facings(lines, strokes), weigh(lines, strokes.width_px)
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
