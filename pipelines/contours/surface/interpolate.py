"""The one way in to every interpolation method."""

from typing import Literal, TypeAlias

import numpy as np
import shapely
from affine import Affine
from scipy.interpolate import griddata

from terrain_io.formats.contours import ContourSet
from terrain_io.formats.dem import Dem

Method: TypeAlias = Literal["smooth", "tin", "planes"]


def interpolate(
    contours: ContourSet,
    resolution_m: float,
    *,
    method: Method = "smooth",
    outline: shapely.Geometry | None = None,
    interval_m: float | None = None,
) -> Dem:
    """Grid the labelled lines. `outline`, a polygon in their CRS, is the area to fill."""
    known = np.isfinite(contours.heights_m)
    lines = [line for line, keep in zip(contours.lines, known, strict=True) if keep]
    points = np.concatenate(lines)
    heights_m = np.repeat(contours.heights_m[known], [len(line) for line in lines])
    bounds = np.array((outline or shapely.multipoints(points)).bounds) / resolution_m
    (west, south), (east, north) = np.floor(bounds[:2]), np.ceil(bounds[2:])
    x, y = np.meshgrid(np.arange(west, east) + 0.5, np.arange(north, south, -1) - 0.5)
    grid = griddata(points / resolution_m, heights_m, (x, y))
    transform = Affine.scale(resolution_m) * Affine(1, 0, west, 0, -1, north)
    return Dem(grid.astype(np.float32), transform, contours.crs)
