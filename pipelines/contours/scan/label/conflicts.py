"""Find what a labelling leaves in doubt: its contradictions, and where to click next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.label.clicks import snap
from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats
from terrain_io.typed.clicks import Join, Label, Position

_LEAST_CONFLICT_VOTES = 5.0  # A weaker facing is only a ray or two that slipped through a gap.
# A facing is surely a slope if this share of it is steady. A lower share reports valleys as
# conflicts.
_STEADY_SHARE = 0.7
# A line is in conflict if this share of what faces it disagrees. A lower share drops the sound
# lines beside a wrong one.
_CONTRADICTED_SHARE = 0.4


@dataclass(frozen=True)
class Conflict:
    """A place where the evidence for the heights contradicts itself."""

    place: Position
    cause: str
    line: int
    label: Label | None = None  # This is set if a label is at fault.
    join: Join | None = None  # This is set if a join is at fault.


@dataclass(frozen=True)
class Suggestion:
    """A line to label. A group that touches nothing settled may need a second click after it."""

    place: Position
    line: int
    settles: int  # This counts the lines that the label would settle.
    share: float  # This is their share of the length of all the lines.


def find_wrong_joins(network: Network, labels: Sequence[Label], interval: float) -> list[Conflict]:
    """Find the joins whose ends, before they were joined, were surely on different levels."""
    if not (before := network.before_joins):
        return []
    given = {line: label.elevation for line, label in snap(before, labels).on_lines}
    conflicts = []
    for join, one, other in network.joins:
        if one in given and other in given:
            count = round((given[one] - given[other]) / interval)
        else:
            is_sure = before.sure_groups[one] == before.sure_groups[other]
            count = is_sure * int(before.sure_levels[one] - before.sure_levels[other])
        if count:
            line = int(network.lines.owners[network.lines.tree.query(join.start)[1]])
            cause = f"the join ties two lines that are {_intervals(abs(count))} apart"
            conflicts.append(Conflict(join.start, cause, line, join=join))
    return conflicts


def find_contradictions(
    network: Network, levels: Levels, given: Sequence[int], explained: Sequence[int]
) -> list[Conflict]:
    """Find where two neighbouring lines' heights cannot both be right, the worst first.

    Every contradicted line appears at least once. Pairs with one of the `explained` lines are left
    out.
    """
    facings, misfits = network.facings, np.abs(levels.misfits(network))
    groups, pair_levels = levels.groups[facings.lines], levels.levels[facings.lines]
    is_tied = (levels.is_settled | np.isin(levels.groups, levels.groups[given]))[facings.lines]
    is_slope = (facings.steadiness > _STEADY_SHARE * facings.weights) & (
        facings.weights > 4 * _LEAST_CONFLICT_VOTES
    )
    is_no_step = (groups[:, 0] != groups[:, 1]) | (pair_levels[:, 0] == pair_levels[:, 1])
    severity = facings.weights * np.maximum(misfits, is_slope & is_no_step & is_tied.all(axis=1))
    is_listed = (severity > 0) & (facings.weights >= _LEAST_CONFLICT_VOTES)
    is_unlisted = contradicted_lines(network, levels) & (_per_line(network, 1.0 * is_listed) == 0)
    order = np.argsort(-severity, kind="stable")
    lines, worst = np.unique(facings.lines[order], return_index=True)
    is_listed[order[worst[is_unlisted[lines]] // 2]] = True
    is_listed &= ~np.isin(facings.lines, explained).any(axis=1)

    def conflict(pair: int) -> Conflict:
        cause = "the heights on either side do not fit the lines between, at this interval"
        if count := int(misfits[pair]):
            cause = f"neighbouring lines are out of step by {_intervals(count)}"
        column, row = facings.places[pair].round(1).tolist()
        return Conflict((column, row), cause, int(facings.lines[pair, 0]))

    return [conflict(pair) for pair in order[is_listed[order]].tolist()]


def _intervals(count: int) -> str:
    return "an interval" if count == 1 else f"{count} intervals"


def contradicted_lines(network: Network, levels: Levels) -> Bools:
    """Mark the lines that disagree with much of what faces them."""
    against = _per_line(network, network.facings.weights * (levels.misfits(network) != 0))
    return against > _CONTRADICTED_SHARE * _per_line(network, network.facings.weights)


def check_spot_label(
    network: Network, elevations: Floats, spot: Label, interval: float
) -> Conflict | None:
    """Report a label that is on no line, if it is far from the heights of the lines round it."""
    lines = network.lines
    distance_px, point = lines.tree.query(spot.place)
    reach_px = 2 * distance_px + 10 * network.strokes.width_px
    around = elevations[lines.owners[lines.tree.query_ball_point(spot.place, reach_px)]]
    if np.isnan(around).all():
        return None
    is_by_cliff = (np.hypot(*(network.strokes.cliffs - spot.place).T) < reach_px).any()
    miss = np.nanmin(np.abs(around - spot.elevation)) / interval
    # The miss is in intervals, and a cliff may hide many lines.
    if miss <= (15 if is_by_cliff else 3):
        return None
    cause = f"is {spot.elevation:g}, but the lines round it are about {np.nanmedian(around):g}"
    return Conflict(spot.place, f"the label {cause}", int(lines.owners[point]), spot)


def suggestions(network: Network, levels: Levels, given: Sequence[int]) -> list[Suggestion]:
    """Suggest each undecided group's longest line at a level that has no label yet."""
    lengths, groups = network.lines.lengths, levels.groups
    labelled = {(groups[line], levels.levels[line]) for line in given}
    best: dict[int, int] = {}
    for line in np.argsort(-lengths).tolist():
        if not levels.is_settled[line] and (groups[line], levels.levels[line]) not in labelled:
            best.setdefault(groups[line], line)
    counts, shares = np.bincount(groups), np.bincount(groups, lengths) / lengths.sum()
    return [
        Suggestion(network.lines.middle(line), line, int(counts[group]), float(shares[group]))
        for group, line in sorted(best.items(), key=lambda item: -shares[item[0]])
    ]


def unknown_ground(network: Network, levels: Levels) -> Bools:
    """Mark the undecided lines that may be over an interval from the settled ones round them."""
    size = len(levels.groups) + 1
    lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(lowest, levels.groups, levels.levels)
    np.maximum.at(highest, levels.groups, levels.levels)
    return np.asarray(~levels.is_settled & (highest - lowest >= 2)[levels.groups])


def guide_relief(levels: Levels, guide: Guide) -> float | None:
    """Measure by how many levels the guide rises for each level of the settled lines."""
    areas = guide.areas * levels.is_settled
    if len(np.unique(levels.levels[areas > 0])) < 2:
        return None
    return float(np.polyfit(levels.levels, guide.elevations, 1, w=np.sqrt(areas))[0])


def _per_line(network: Network, values: Floats) -> Floats:
    owners = network.facings.lines.ravel()
    return np.bincount(owners, values.repeat(2), len(network.lines)).astype(float)
