"""Bridging the gaps between strokes. End 2n is line n's first point, and end 2n + 1 its last."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pipelines.contours.scan.trace.index_lines import weigh
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from pipelines.contours.scan.trace.rays import LineImage
from terrain_io.support.arrays import Bools, Floats, Ints

_NEIGHBOURS = 16  # ends tried from each end; more find bridges in a crowd, but take longer
_LONGEST_GAP = 40  # line widths: enough for a printed height
_CORNER_GAP = 10  # line widths; a longer one mends more corners, and joins more strangers
_CORNER_COST = 2.5  # of a sharp turn, as where a line crosses a stream
_WORST_COST = 4.0  # a higher one closes more gaps, and more of them wrongly
_HEADING_WIDTHS = 2.5  # behind a tip; longer steadies its heading, but lags on a curve
_SWERVE_COST = 1.5  # per radian² off the tips' headings; higher shuns the next line, and bends
_TURN_COST = 0.3  # per radian² between the headings; low, since contours do curve
_GAP_WIDTHS_PER_COST = 15  # fewer favours a near end over a well-aimed one
_U_TURN_RAD = 0.85 * np.pi  # a sharper turn is likelier two neighbours than one line
_CORNER_SWERVE_RAD = 0.7 * np.pi  # a wider one lets in ends that point away from each other
_RING_GAP = 1.5  # line widths: a ring this nearly shut closes whatever its headings
_BEST_VOTES = 3  # of a perfect bridge; more lets its shape outvote the lines beside it
_HALF_VOTE_GAP = 10  # line widths; a longer one trusts long bridges more


@dataclass(frozen=True, eq=False)
class Bridges:
    """Possible bridges, the most natural first."""

    ends: Ints  # [bridge, 2]
    costs: Floats  # near 0 for a short, straight continuation
    votes: Floats  # the evidence that each is true, as far as its shape goes

    def only(self, keep: Bools | Ints) -> "Bridges":
        return Bridges(self.ends[keep], self.costs[keep], self.votes[keep])

    def unrivalled(self, lead: float) -> Bools:
        """Mark those that cost `lead` less than any other at either of their ends."""
        ends, costs = self.ends.ravel(), self.costs.repeat(2)
        order = np.lexsort((costs, ends))
        begins = np.diff(ends[order], prepend=-1) != 0
        has_no_close_rival = np.roll(begins, -1) | (np.diff(costs[order], append=0) >= lead)
        wins = np.zeros(len(ends), bool)
        wins[order] = begins & has_no_close_rival
        return np.asarray(wins.reshape(-1, 2).all(axis=1))


def end_points(lines: Polylines) -> Ints:
    return np.column_stack([lines.firsts, lines.lasts]).ravel()


def possible_bridges(lines: Polylines, canvas: LineImage, width_px: float) -> Bridges:
    """Find pairs of ends that point at each other with no line in between."""
    tips = end_points(lines)
    inwards = np.tile([1, -1], len(lines)) * max(4, round(_HEADING_WIDTHS * width_px))
    places = lines.points[tips]
    headings = unit(places - lines.points[lines.along(tips, inwards)])
    loose = np.flatnonzero((lines.chords > 0).repeat(2))
    if not len(loose):
        return Bridges(np.empty((0, 2), int), np.empty(0), np.empty(0))

    tree = KDTree(places[loose])
    near = tree.query(tree.data, _NEIGHBOURS, distance_upper_bound=_LONGEST_GAP * width_px)[1]
    asked, rank = np.nonzero(near < len(loose))
    one, other = loose[asked], loose[near[asked, rank]]
    keys = np.sort(np.minimum(one, other) * len(tips) + np.maximum(one, other))
    one, other = np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(tips))

    across = places[other] - places[one]
    gaps = np.hypot(*across.T) / width_px
    bends = [
        np.arccos(dot(first, second).clip(-1, 1))
        for first, second in (
            (headings[one], unit(across)),
            (headings[other], -unit(across)),
            (headings[one], -headings[other]),
        )
    ]
    # Across a very short gap, the direction from tip to tip means little.
    swerve = (bends[0] ** 2 + bends[1] ** 2) * (gaps / 2 - 0.5).clip(0, 1)
    costs = _SWERVE_COST * swerve + _TURN_COST * bends[2] ** 2 + gaps / _GAP_WIDTHS_PER_COST
    is_u_turn = bends[2] > _U_TURN_RAD
    is_corner = gaps < _CORNER_GAP * np.where(is_u_turn, 0.5, 1)
    is_corner &= np.maximum(bends[0], bends[1]) < _CORNER_SWERVE_RAD
    costs[is_corner] = np.minimum(costs, _CORNER_COST + gaps / _GAP_WIDTHS_PER_COST)[is_corner]
    heaviness = weigh(lines, width_px).clip(-1, 1)
    costs += (-heaviness[one // 2] * heaviness[other // 2]).clip(0)
    is_ring = one // 2 == other // 2
    is_tiny_ring = is_ring & (lines.lengths[one // 2] < 2 * gaps * width_px)
    costs[is_ring & (gaps < _RING_GAP)] = 0
    likely = np.flatnonzero((one != other) & (costs < _WORST_COST) & ~is_tiny_ring)
    bridges = Bridges(
        np.column_stack([one, other]),
        costs,
        ~is_u_turn * _BEST_VOTES / (1 + costs**2) / (1 + (gaps / _HALF_VOTE_GAP) ** 2),
    )
    bridges = bridges.only(likely[np.argsort(costs[likely], kind="stable")])
    return bridges.only(_is_clear(bridges, lines, canvas))


def _is_clear(bridges: Bridges, lines: Polylines, canvas: LineImage) -> Bools:
    """Tell whether each crosses no line but the two that it joins."""
    start, stop = lines.points[end_points(lines)[bridges.ends.T]]
    counts = np.hypot(*(stop - start).T) / canvas.cell_px
    clear = np.ones(len(start), bool)
    for count in range(1, int(counts.max(initial=0))):
        going = np.flatnonzero(clear & (counts > count + 1))
        share = (count / counts[going])[:, None]
        found = canvas.at(start[going] * (1 - share) + stop[going] * share)
        is_own = (lines.owners[found][:, None] == bridges.ends[going] // 2).any(axis=1)
        clear[going] = (found < 0) | is_own
    return clear


def spans(bridges: Bridges, lines: Polylines) -> NDArray[np.object_]:
    """Return the bridges as shapely's lines."""
    tips = lines.points[end_points(lines)[bridges.ends]].reshape(-1, 2, 2)
    return np.asarray(shapely.linestrings(tips))


def crossings(bridges: Bridges, lines: Polylines) -> Ints:
    """Find the pairs of bridges that cross, each both ways round."""
    shapes = spans(bridges, lines)
    return np.asarray(shapely.STRtree(shapes).query(shapes, "crosses").T)


def choose(bridges: Bridges, lines: Polylines) -> Ints:
    """Choose the best of them that neither share an end nor cross."""
    crossed: dict[int, list[int]] = {}
    for one, other in crossings(bridges, lines).tolist():
        crossed.setdefault(one, []).append(other)
    chosen: set[int] = set()
    taken: set[int] = set()
    for bridge, ends in enumerate(bridges.ends.tolist()):
        if taken.isdisjoint(ends) and chosen.isdisjoint(crossed.get(bridge, ())):
            chosen.add(bridge)
            taken.update(ends)
    return bridges.ends[sorted(chosen)]


def joined(lines: Polylines, pairs: Ints) -> Polylines:
    """Join these pairs of ends. A ring's last point repeats its first."""
    partners = {a: b for one, other in pairs.tolist() for a, b in ((one, other), (other, one))}
    spacing_px = 0.8 * lines.lengths.sum() / len(lines.points)
    rows = np.column_stack([lines.points, lines.weights])
    gaps = _gaps(lines.take(end_points(lines)), partners, spacing_px)
    is_done = np.zeros(len(lines), bool)
    chains = []
    for start in sorted(range(2 * len(lines)), key=partners.__contains__):
        parts = []
        end: int | None = start
        while end is not None and not is_done[end // 2]:
            is_done[end // 2] = True
            parts.append(rows[lines.span(end // 2)][:: -1 if end % 2 else 1])
            leaving, end = end ^ 1, partners.get(end ^ 1)
            if end is not None:
                parts.append(gaps[leaving])
        if parts:
            chains.append(np.concatenate(parts if end is None else [*parts, parts[0][:1]]))
    return Polylines.of([chain[:, :2] for chain in chains], [chain[:, 2] for chain in chains])


def _gaps(tips: Floats, partners: dict[int, int], spacing_px: float) -> dict[int, Floats]:
    """Make rows of (column, row, no weight) from each of these ends to its partner."""
    starts = tips[list(partners)]
    across = tips[list(partners.values())] - starts
    counts = (np.hypot(*across.T) / spacing_px).astype(int)
    gap, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    shares = (np.arange(len(gap)) - firsts[gap] + 1) / (counts[gap] + 1)
    rows = np.full((len(gap), 3), np.nan)
    rows[:, :2] = starts[gap] + shares[:, None] * across[gap]
    spans = zip(partners, firsts.tolist(), counts.tolist(), strict=True)
    return {end: rows[first : first + count] for end, first, count in spans}
