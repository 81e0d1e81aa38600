"""Recognising a raster whose posts are the lattice's own nodes."""

import numpy as np

from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.positions import false_northing_if_lattice_crs
from terrain_io.rasters.posts import PostGrid

ZONE_TAG = "CRC_ZONE"  # in the rasters that we write

_TOLERANCE_NODES = 1e-5


def lattice_window(grid: PostGrid, datum: Datum, zone: int) -> Window | None:
    """The nodes that the raster's posts are, or None if they are not nodes of this zone."""
    if grid.column_step[1] or grid.row_step[0] or abs(grid.post_area / SPACING_M**2 - 1) > 1e-6:
        return None
    false_northing_m = false_northing_if_lattice_crs(grid.crs, datum, zone)
    if false_northing_m is None:
        return None
    x, y = grid.to_crs(np.array([0, grid.columns - 1, 1]), np.array([0, grid.rows - 1, 1]))
    nodes = np.array([x, y - false_northing_m]) / SPACING_M
    if np.abs(nodes - np.round(nodes)).max() > _TOLERANCE_NODES:
        return None
    (x0, x1), (y0, y1) = np.sort(np.round(nodes[:, :2]).astype(int)).tolist()
    return Window(zone, x0, y0, x1 + 1, y1 + 1)
