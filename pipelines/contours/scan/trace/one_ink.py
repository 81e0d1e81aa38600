"""Complete the lines of a sheet in one ink, where the network cannot go by colour.

The network sees too little at once to tell a straight or isolated stretch of contour from a grid
line or a road. An unbroken run of ink is one thing from end to end, so the rest of the run decides.
"""

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from pipelines.contours.scan.networks.planes import LINE_ZOOM
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.survey import LEAST_CONTRAST
from pipelines.contours.scan.trace.thinning import centre_lines
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools

_NEAR_PX = 2  # Ink this near a traced line is part of it.
_SHORTEST_LONE_RUN_PX = 30  # This is longer than any letter.


def missed_stretches(grey: Pixels, inside: Bools, found: Polylines) -> Polylines:
    """Trace the ink beyond `found`, on runs that are partly found or that nothing crosses."""
    darkness = (ndimage.grey_closing(grey, 11) - grey) * inside
    fine = Image.fromarray(darkness).resize([LINE_ZOOM * side for side in grey.shape[::-1]])
    least = np.quantile(np.r_[darkness[darkness > LEAST_CONTRAST], 255], 0.75) / 2
    runs = centre_lines(np.asarray(fine.point(lambda shade: 255 * (shade > least))))
    if not len(runs):
        return runs
    is_found = found.tree.query(runs.points, distance_upper_bound=_NEAR_PX)[0] < _NEAR_PX
    ends = runs.points[np.c_[runs.firsts, runs.lasts]]
    is_fork = (
        KDTree(ends.reshape(-1, 2)).query_ball_point(ends, 3 * _NEAR_PX, return_length=True) > 2
    )
    # Where the network found no contour, there is nothing that a grid could be told from.
    is_lone = ~(is_fork.any(axis=1) & is_found.any()) & (
        np.maximum(runs.chords, runs.lengths / np.pi) > _SHORTEST_LONE_RUN_PX
    )
    is_contour = is_lone | (runs.sums(is_found) > runs.counts / 4)
    missed = runs.without(is_found | ~is_contour[runs.owners])
    return missed.only(missed.lengths > 2 * _NEAR_PX)
