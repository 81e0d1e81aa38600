"""Telling the dashed lines, which lie halfway between two contours and are no step of the count."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Floats

_LEAST_DASHES = 5  # whole ones, between gaps
_ENOUGH_LINES = 6
_LONGEST_DASH = 60  # line widths
_EVEN = 0.15  # of the usual dash or gap, by which most may differ; wear and streets are less even
_EVEN_SHARE = 0.65
_MOST_SHARE = 0.6  # of all the lines' length; if more is dashed, the contours themselves are


class Dashes:
    """The dashed lines found so far, as bridging goes on."""

    def __init__(self, strokes: Strokes) -> None:
        self.lines: list[Floats] = []
        self._strokes = strokes
        self._paces_px: list[float] = []

    def taken_from(self, lines: Polylines) -> Polylines:
        """Keep the dashed lines, and return the rest."""
        for _ in range(2):
            paces_px = _paces_px(lines, self._strokes, self._paces_px)
            self.lines += lines.only(paces_px > 0)
            self._paces_px += paces_px[paces_px > 0].tolist()
            lines = lines.only(paces_px == 0)
        return lines


def _paces_px(lines: Polylines, strokes: Strokes, known: Sequence[float]) -> Floats:
    """Give the pace, in pixels, of each line whose gaps come evenly; 0 for the other lines.

    Gaps where another ink crosses do not count. Once several lines are `known` to keep one pace,
    shorter pieces that keep it are dashed too.
    """
    is_gap = np.isnan(lines.weights)
    starts = np.flatnonzero(is_gap & ~np.roll(is_gap, 1))
    owners = lines.owners[starts]
    usual_px = float(np.median(known)) if len(known) >= _ENOUGH_LINES else 0.0
    if usual_px and np.mean(np.abs(np.divide(known, usual_px) - 1) < _EVEN) < _EVEN_SHARE:
        usual_px = 0.0
    least = 1 if usual_px else _LEAST_DASHES
    found = np.zeros(len(lines))
    for line in np.flatnonzero(np.bincount(owners, minlength=len(lines)) > least):
        own = starts[slice(*np.searchsorted(owners, [line, line + 1]))]
        paces_px = np.diff(own) * lines.lengths[line] / lines.counts[line]
        pace_px = usual_px or np.median(paces_px)
        even_px = paces_px[np.abs(paces_px - pace_px) < _EVEN * pace_px].sum()
        wanted_px = _EVEN_SHARE * (lines.lengths[line] - 2 * pace_px) * (0.6 if usual_px else 1)
        if even_px > max(wanted_px, (least - 0.5) * pace_px):
            found[line] = pace_px * (pace_px < _LONGEST_DASH * strokes.width_px)
    gaps = np.flatnonzero(is_gap & (found > 0)[lines.owners])
    if len(gaps) and len(strokes.others):
        others = KDTree(strokes.others, balanced_tree=False, compact_nodes=False)
        is_covered = others.query(lines.points[gaps])[0] < 2 * strokes.width_px
        found *= np.bincount(lines.owners[gaps], is_covered - 0.5, len(lines)) < 0
    return found * bool(np.average(found > 0, weights=lines.lengths) < _MOST_SHARE)
