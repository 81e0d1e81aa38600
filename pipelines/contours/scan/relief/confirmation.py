"""Decide which counted levels to believe. A count slips by whole pieces, so each is one case."""

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats

# Where fewer of the lines than this are uncounted, over a wide neighbourhood, the count is surer
# than the slopes.
_CLEAN_DOUBT_SHARE = 0.07
_CLEAN_BLUR_NODES = 20
_AGREEMENT_INTERVALS = 1.2  # A wider gap from the surface would let small miscounts through.


def confirmed_lines(
    network: Network, levels: Levels, mesh: Mesh, surface: Floats, doubt: Floats
) -> Bools:
    """Mark the lines whose piece agrees with the surface, or is on clean ground.

    A piece is the part of a sure group that was placed in one way.
    """
    lines = network.lines
    flips = levels.senses * network.sure_senses
    placing = np.column_stack(
        [network.sure_groups, flips, levels.levels - flips * network.sure_levels]
    )
    pieces = np.unique(placing, axis=0, return_inverse=True)[1].ravel()
    at = lines.every(16)
    points, owners = lines.points[at], lines.owners[at]

    def mean(values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(pieces[owners], values) / np.bincount(pieces[owners]))

    is_near = mean(np.abs(mesh.at(surface, points) - levels.levels[owners])) < _AGREEMENT_INTERVALS
    is_clean = ndimage.gaussian_filter(doubt, _CLEAN_BLUR_NODES) < _CLEAN_DOUBT_SHARE
    is_on_clean = mean(is_clean.ravel()[mesh.nearest(points)]) > 0.5
    return np.asarray((is_near | is_on_clean)[pieces])
