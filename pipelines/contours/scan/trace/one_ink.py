"""Complete the lines of a sheet in one ink, where the network cannot go by colour.

The network sees too little at once to tell a straight or isolated stretch of contour from a grid
line or a road. An unbroken run of ink is one thing from end to end, so the rest of the run decides.
"""

from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from pipelines.contours.scan.networks.planes import LINE_ZOOM
from pipelines.contours.scan.trace.bridges import end_points, join_ends
from pipelines.contours.scan.trace.polylines import Polylines, dot, unit
from pipelines.contours.scan.trace.strokes import Strokes
from pipelines.contours.scan.trace.survey import LEAST_CONTRAST
from pipelines.contours.scan.trace.thinning import centre_lines
from terrain_io.exchange.images import Pixels

_NEAR_PX = 2  # Ink this near a traced line is part of it.
_SHORTEST_LONE_RUN_PX = 30  # This is longer than any letter.


def completed_lines(grey: Pixels, strokes: Strokes) -> Polylines:
    """Add the stretches of ink that the strokes miss, joined to the ends that they continue."""
    missed = _missed_stretches(grey, strokes)
    if not len(missed):
        return strokes.lines
    lines = strokes.lines + missed
    # A line is heavy only beside others, so that is unsure if the network found only a few.
    found_share = len(strokes.lines.points) / len(lines.points)
    lines = replace(lines, weights=lines.weights * found_share)
    tips = lines.take(end_points(lines))
    distances_px, nearest = (each[:, 0] for each in KDTree(tips).query(tips, [2]))
    ends = np.arange(2 * len(strokes.lines), len(tips))
    is_touching = (nearest[nearest[ends]] == ends) & (distances_px[ends] < 2 * _NEAR_PX)
    # A stretch of neatline touches the ends of two contours, and must not join them.
    inwards = lines.along(end_points(lines), np.tile([6, -6], len(lines)))
    headings = unit(tips - lines.take(inwards))
    is_touching &= dot(headings[ends], headings[nearest[ends]]) < -0.8
    return join_ends(lines, np.column_stack([ends, nearest[ends]])[is_touching])


def _missed_stretches(grey: Pixels, strokes: Strokes) -> Polylines:
    """Trace the ink beyond the strokes, on runs that are partly found or that nothing crosses."""
    darkness = ndimage.grey_closing(grey, 11) - grey
    fine = Image.fromarray(darkness).resize([LINE_ZOOM * side for side in grey.shape[::-1]])
    least = np.quantile(np.r_[darkness[darkness > LEAST_CONTRAST], 255], 0.75) / 2
    runs = centre_lines(np.asarray(fine.point(lambda shade: 255 * (shade > least))))
    if not len(runs):
        return runs
    found = KDTree(np.concatenate([strokes.lines.points, *strokes.dashed]), balanced_tree=False)
    is_found = found.query(runs.points, distance_upper_bound=_NEAR_PX)[0] < _NEAR_PX
    ends = runs.points[np.c_[runs.firsts, runs.lasts]]
    is_fork = (
        KDTree(ends.reshape(-1, 2)).query_ball_point(ends, 3 * _NEAR_PX, return_length=True) > 2
    )
    # Where the network found no contour, there is nothing that a grid could be told from.
    is_lone = ~(is_fork.any(axis=1) & is_found.any()) & (
        np.maximum(runs.chords, runs.lengths / np.pi) > _SHORTEST_LONE_RUN_PX
    )
    is_contour = is_lone | (runs.sums(is_found) > runs.counts / 4)
    # An index line has half as much ink again as the usual line, or more.
    columns, rows = runs.points.astype(int).T
    masses = ndimage.uniform_filter(darkness, 7)[rows, columns] + 1.0
    runs = replace(runs, weights=(2 * (masses / np.median(masses) - 1.1)).clip(0, 1))
    missed = runs.without(is_found | ~is_contour[runs.owners])
    return missed.only(missed.lengths > 2 * _NEAR_PX)
