"""The "tin" method: linear interpolation on a Delaunay triangulation of points on the lines."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError


def tin_surface(lines: Lines, spots: Floats, cells: Cells) -> Floats:
    """Interpolate the cells' heights on triangles. Those outside the convex hull are NaN.

    Summits, spurs and valley floors come out flat.
    """
    is_labelled = np.isfinite(lines.heights_m)
    is_last = np.zeros_like(is_labelled)
    is_last[lines.last_segments] = True
    # Long segments get more points, so that no triangle spans a line.
    is_long = lines.lengths > cells.side
    points = np.concatenate(
        [
            np.column_stack([lines.starts, lines.heights_m])[is_labelled],
            np.column_stack([lines.ends, lines.heights_m])[is_labelled & is_last],
            lines.where(is_labelled & is_long).samples(cells.side),
            spots,
        ]
    )
    try:
        network = LinearNDInterpolator(cells.positions(points), points[:, 2])
    except QhullError as error:
        raise DataError(
            "the points lie on one straight line", "Give more contours.", code="too-few-heights"
        ) from error
    rows, columns = np.ogrid[: cells.shape[0], : cells.shape[1]]
    return np.asarray(network(columns, rows))
