"""Find and close the gaps between strokes.

Ends are numbered so that end 2n is line n's first point, and end 2n + 1 is its last.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from pipelines.contours.scan.networks.judges import Judge, as_rows
from pipelines.contours.scan.trace.polylines import Polylines, as_complex
from pipelines.contours.scan.trace.rays import LineImage
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools, Floats, Ints

_NEIGHBOURS = 16  # Each end tries this many others. More take longer.
_LONGEST_GAP_WIDTHS = 40  # This spans a printed height.
_PLAIN_PROBABILITY = 0.9  # So likely a bridge is made without asking the lines beside it.
_LEAST_PROBABILITY = 0.3  # A less likely bridge is not made, however level its lines are.


@dataclass(frozen=True, eq=False)
class Bridges:
    """Possible bridges, the likeliest first."""

    ends: Ints  # The shape is [bridge, 2].
    probabilities: Floats

    def only(self, keep: Bools | Ints) -> "Bridges":
        return Bridges(self.ends[keep], self.probabilities[keep])

    @property
    def flips(self) -> Ints:
        """Each is +1 if its two lines run the same way, and -1 if they run against each other."""
        return np.where(self.ends[:, 0] % 2 == self.ends[:, 1] % 2, -1, 1)


def end_points(lines: Polylines) -> Ints:
    """List the index into `lines.points` of each end."""
    return np.column_stack([lines.firsts, lines.lasts]).ravel()


def plain_bridges(lines: Polylines, strokes: Strokes) -> Ints:
    """Choose the bridges that are plain from their own shapes. Return their ends."""
    bridges = possible_bridges(lines, strokes, strokes.canvas(lines))
    return choose_bridges(bridges.only(bridges.probabilities > _PLAIN_PROBABILITY), lines)


def possible_bridges(lines: Polylines, strokes: Strokes, canvas: LineImage) -> Bridges:
    """Find the pairs of ends that may be of one contour, with no line in between."""
    ends = facing_ends(lines, canvas, strokes.width_px)
    probabilities = Judge.BRIDGES.probabilities(measure_gaps(lines, strokes, ends))[:, 1]
    bridges = Bridges(ends, probabilities).only(np.argsort(-probabilities, kind="stable"))
    bridges = bridges.only(bridges.probabilities > _LEAST_PROBABILITY)
    return bridges.only(~shapely.intersects(strokes.erased, spans(bridges, lines)))


def facing_ends(lines: Polylines, canvas: LineImage, width_px: float) -> Ints:
    """List the pairs of loose ends that are near each other, and have no other line between."""
    loose = np.flatnonzero((lines.chords > 0).repeat(2))
    places = lines.take(end_points(lines)[loose])
    longest_px = _LONGEST_GAP_WIDTHS * width_px
    near = KDTree(places).query(places, _NEIGHBOURS, distance_upper_bound=longest_px)[1]
    asked, rank = np.nonzero(near < len(loose))
    pairs = np.sort([asked, near[asked, rank]], axis=0)
    one, other = np.divmod(np.unique(pairs[0] * len(loose) + pairs[1]), max(len(loose), 1))
    ends = loose[np.column_stack([one, other])]

    start, stop = places[one], places[other]
    counts, is_clear = np.hypot(*(stop - start).T) / canvas.cell_px, one != other
    for count in range(1, int(counts.max(initial=0))):
        going = np.flatnonzero(is_clear & (counts > count + 1))
        share = (count / counts[going])[:, None]
        found = canvas.at(start[going] * (1 - share) + stop[going] * share)
        is_own = (lines.owners[found][:, None] == ends[going] // 2).any(axis=1)
        is_clear[going] = (found < 0) | is_own
    return np.asarray(ends[is_clear])


def measure_gaps(lines: Polylines, strokes: Strokes, ends: Ints) -> Floats:
    """Measure each gap's shape, and how it lies among the other lines and on the slope."""
    tips, owners, width_px = end_points(lines)[ends], ends // 2, strokes.width_px
    start, stop = lines.take(tips.T)
    across = as_complex(stop - start) / width_px
    gaps, direction = np.abs(across), np.exp(1j * np.angle(across))[:, None]
    # Each end's heading is measured over a short stretch and a long one, as an angle off the gap.
    behind = (lines.take(lines.along(tips, (1 - 2 * (ends % 2)) * reach)) for reach in (6, 20))
    near, far = (as_complex(lines.take(tips) - each) / direction * (1, -1) for each in behind)
    nodes = strokes.nodes_along(start, stop, 3)
    climbs = strokes.rise.ravel()[nodes].mean(axis=1) * width_px * (gaps + 1)
    uphill = as_complex(strokes.uphill).ravel()[nodes] / direction
    grain = _grain(lines, strokes).ravel()[nodes] / direction**2
    return as_rows(
        [
            np.log1p(gaps),
            np.log(climbs),
            *(np.angle(each) for each in (near, far, near[:, 0] * near[:, 1].conj())),
            np.arcsinh(4 * climbs * np.sin(np.angle(near).mean(axis=1))),
            *(np.arcsinh(each) for each in (uphill.real, uphill.imag)),
            grain.real,
            grain.imag,
            np.log(lines.lengths[owners] / width_px),
            owners[:, 0] == owners[:, 1],
            lines.heaviness[owners],
        ]
    )


def _grain(lines: Polylines, strokes: Strokes) -> NDArray[np.complex128]:
    """Average the lines' directions round each node, with their angles doubled to lose the sign."""
    at = lines.every(6)
    doubled = as_complex(lines.normals(at)) ** 2
    x, y, count = (
        ndimage.uniform_filter(strokes.mesh.totals(lines.take(at), each), 5)
        for each in (doubled.real, doubled.imag, None)
    )
    return np.asarray((x + 1j * y) / (count + 0.1))


def spans(bridges: Bridges, lines: Polylines) -> NDArray[np.object_]:
    """Return the bridges as shapely's lines."""
    tips = lines.points[end_points(lines)[bridges.ends]].reshape(-1, 2, 2)
    return np.asarray(shapely.linestrings(tips))


def choose_bridges(bridges: Bridges, lines: Polylines) -> Ints:
    """Choose bridges greedily, so that no two share an end or cross. Return their ends."""
    shapes = spans(bridges, lines)
    crossed: dict[int, list[int]] = {}
    for one, other in shapely.STRtree(shapes).query(shapes, "crosses").T.tolist():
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
