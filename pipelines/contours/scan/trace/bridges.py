"""Find and close the gaps between strokes.

Ends are numbered so that end 2n is line n's first point, and end 2n + 1 is its last.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pipelines.contours.scan.trace.index_lines import index_line_votes
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from pipelines.contours.scan.trace.rays import LineImage
from terrain_io.support.arrays import Bools, Floats, Ints

_NEIGHBOURS = 16  # Each end tries this many others. More take longer.
_LONGEST_GAP_WIDTHS = 40  # This spans a printed height.
_WORST_COST = 4.0  # A higher limit closes more gaps, and more of them wrongly.
_CLEAR_LEAD_COST = 0.5  # A bridge that is cheaper by this has no rival.
_HEADING_WIDTHS = 2.5  # A heading is measured over this length. More is steadier, but lags.
_SWERVE_COST = 1.5  # This is per square radian between the bridge and each tip's heading.
_TURN_COST = 0.3  # This is per square radian between the headings. It is low, as contours curve.
_GAP_WIDTHS_PER_COST = 15  # Fewer would favour a near end over a well-aimed one.
_U_TURN_RAD = 0.85 * np.pi  # A sharper turn is likelier two neighbours than one line.
_RING_GAP_WIDTHS = 1.5  # A ring with so small a gap closes whatever its headings.
_BEST_VOTES = 3  # A perfect bridge has these. More would outvote the lines beside it.
_HALF_VOTE_GAP_WIDTHS = 10  # A bridge of this length has half the votes.


@dataclass(frozen=True, eq=False)
class Bridges:
    """Possible bridges, the most natural first."""

    ends: Ints  # The shape is [bridge, 2].
    costs: Floats  # A short, straight continuation costs nearly 0.
    votes: Floats  # This is the evidence for each bridge from its shape alone.

    def only(self, keep: Bools | Ints) -> "Bridges":
        return Bridges(self.ends[keep], self.costs[keep], self.votes[keep])

    def is_unrivalled(self) -> Bools:
        """Mark the bridges that cost clearly less than any other at either of their ends."""
        ends, costs = self.ends.ravel(), self.costs.repeat(2)
        order = np.lexsort((costs, ends))
        begins = np.diff(ends[order], prepend=-1) != 0
        has_no_close_rival = np.roll(begins, -1) | (
            np.diff(costs[order], append=0) >= _CLEAR_LEAD_COST
        )
        wins = np.zeros(len(ends), bool)
        wins[order] = begins & has_no_close_rival
        return np.asarray(wins.reshape(-1, 2).all(axis=1))


def end_points(lines: Polylines) -> Ints:
    """List the index into `lines.points` of each end."""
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
    longest_px = _LONGEST_GAP_WIDTHS * width_px
    near = tree.query(tree.data, _NEIGHBOURS, distance_upper_bound=longest_px)[1]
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
    # An index line is unlikely to run on as a thin one.
    index_votes = index_line_votes(lines, width_px).clip(-1, 1)
    costs += (-index_votes[one // 2] * index_votes[other // 2]).clip(0)
    is_ring = one // 2 == other // 2
    is_tiny_ring = is_ring & (lines.lengths[one // 2] < 2 * gaps * width_px)
    costs[is_ring & (gaps < _RING_GAP_WIDTHS)] = 0
    likely = np.flatnonzero((one != other) & (costs < _WORST_COST) & ~is_tiny_ring)
    bridges = Bridges(
        np.column_stack([one, other]),
        costs,
        ~is_u_turn * _BEST_VOTES / (1 + costs**2) / (1 + (gaps / _HALF_VOTE_GAP_WIDTHS) ** 2),
    )
    bridges = bridges.only(likely[np.argsort(costs[likely], kind="stable")])
    return bridges.only(_is_clear(bridges, lines, canvas))


def _is_clear(bridges: Bridges, lines: Polylines, canvas: LineImage) -> Bools:
    """Mark the bridges that cross no line but the two that they join."""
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


def choose_bridges(bridges: Bridges, lines: Polylines) -> Ints:
    """Choose bridges greedily, so that no two share an end or cross. Return their ends."""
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


def join_ends(lines: Polylines, pairs: Ints) -> Polylines:
    """Join these pairs of ends. A ring's last point repeats its first."""
    partners = {a: b for one, other in pairs.tolist() for a, b in ((one, other), (other, one))}
    spacing_px = 0.8 * lines.lengths.sum() / len(lines.points)
    rows = np.column_stack([lines.points, lines.weights])
    gaps = _gap_points(lines.take(end_points(lines)), partners, spacing_px)
    is_done = np.zeros(len(lines), bool)
    chains = []
    # Free ends come first, so that an open chain is walked from one of its ends.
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


def _gap_points(tips: Floats, partners: dict[int, int], spacing_px: float) -> dict[int, Floats]:
    """Fill the gap from each end to its partner with rows of (column, row, NaN)."""
    starts = tips[list(partners)]
    across = tips[list(partners.values())] - starts
    counts = (np.hypot(*across.T) / spacing_px).astype(int)
    gap, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    shares = (np.arange(len(gap)) - firsts[gap] + 1) / (counts[gap] + 1)
    rows = np.full((len(gap), 3), np.nan)
    rows[:, :2] = starts[gap] + shares[:, None] * across[gap]
    spans = zip(partners, firsts.tolist(), counts.tolist(), strict=True)
    return {end: rows[first : first + count] for end, first, count in spans}
