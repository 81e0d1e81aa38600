"""A triangulated network: flat triangles between points on the lines."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from pipelines.contours.surface.cells import Cells
from pipelines.contours.surface.lines import Lines
from terrain_io.arrays import Floats
from terrain_io.errors import DataError


def tin_surface(lines: Lines, spots: Floats, cells: Cells) -> Floats:
    """Unknown outside the points' convex hull. Summits, spurs and valley floors come out flat."""
    labelled = np.isfinite(lines.heights_m)
    is_long = labelled & (lines.lengths > cells.side)
    tails = np.zeros_like(labelled)
    tails[lines.lasts] = labelled[lines.lasts]
    points = np.concatenate(
        [
            np.column_stack([lines.starts, lines.heights_m])[labelled],
            np.column_stack([lines.ends, lines.heights_m])[tails],
            lines.where(is_long).samples(cells.side),  # so that no triangle spans a line
            spots,
        ]
    )
    try:
        network = LinearNDInterpolator(cells.positions(points), points[:, 2])
    except QhullError as error:
        raise DataError("the points lie on one straight line", "Give more contours.") from error
    rows, columns = np.ogrid[: cells.shape[0], : cells.shape[1]]
    return np.asarray(network(columns, rows))
