"""Telling the dashed lines, which lie halfway between two contours and are no step of the count."""

import numpy as np
from scipy.spatial import KDTree

from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.strokes import Strokes
from terrain_io.support.arrays import Bools

_LEAST_DASHES = 4  # whole ones, between gaps
_LONGEST_DASH = 60  # line widths
_EVEN = 0.15  # of the usual dash or gap, by which most may differ; wear and streets are less even
_EVEN_SHARE = 0.65
_MOST_SHARE = 0.6  # of all the lines' length; if more is dashed, the contours themselves are


def find_dashed(lines: Polylines, strokes: Strokes) -> Bools:
    """Mark the lines whose bridged gaps come at an even pace, and not where other inks cross."""
    is_gap = np.isnan(lines.weights)
    starts = np.flatnonzero(is_gap & ~np.roll(is_gap, 1))
    owners = lines.owners[starts]
    is_dashed = np.zeros(len(lines), bool)
    for line in np.flatnonzero(np.bincount(owners, minlength=len(lines)) > _LEAST_DASHES):
        own = starts[slice(*np.searchsorted(owners, [line, line + 1]))]
        paces_px = np.diff(own) * lines.lengths[line] / lines.counts[line]
        pace_px = np.median(paces_px)
        even_px = paces_px[np.abs(paces_px - pace_px) < _EVEN * pace_px].sum()
        is_even = even_px > max(_EVEN_SHARE * lines.lengths[line], (_LEAST_DASHES - 0.5) * pace_px)
        is_dashed[line] = is_even and pace_px < _LONGEST_DASH * strokes.width_px
    gaps = np.flatnonzero(is_gap & is_dashed[lines.owners])
    if len(gaps) and len(strokes.others):
        others = KDTree(strokes.others, balanced_tree=False, compact_nodes=False)
        is_covered = others.query(lines.points[gaps])[0] < 2 * strokes.width_px
        is_dashed &= np.bincount(lines.owners[gaps], is_covered - 0.5, len(lines)) < 0
    return is_dashed & (np.average(is_dashed, weights=lines.lengths) < _MOST_SHARE)
