"""Which counted levels to believe. A count slips by whole pieces, so each is judged as one."""

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats

_CLEAN_DOUBT = 0.07  # under this share of open lines, far and wide, the count beats the slopes
_WIDE = 20  # nodes
_AGREEMENT = 1.2  # intervals between a piece and the surface; more lets small slips through
_LABEL_REACH = 6  # line widths


def borne_out(
    network: Network, levels: Levels, labels: Heights, mesh: Mesh, surface: Floats, doubt: Floats
) -> Bools:
    """Mark the lines whose piece agrees with its labels or the surface, or is on clean ground.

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

    is_near = mean(np.abs(mesh.at(surface, points) - levels.levels[owners])) < _AGREEMENT
    is_clean = ndimage.gaussian_filter(doubt, _WIDE) < _CLEAN_DOUBT
    is_on_clean = mean(is_clean.ravel()[mesh.nearest(points)]) > 0.5
    votes = np.zeros(len(is_near))
    reach_px = _LABEL_REACH * network.strokes.width_px
    for place, level in zip(labels.places, labels.levels, strict=True):
        near = np.unique(lines.owners[lines.tree.query_ball_point(place, reach_px)])
        agreeing = near[levels.levels[near] == round(level)]
        votes[np.unique(pieces[agreeing if len(agreeing) else near])] += 1 if len(agreeing) else -1
    return np.asarray((is_near | is_on_clean | (votes > 0))[pieces])
