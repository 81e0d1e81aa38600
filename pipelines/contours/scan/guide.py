"""What a coarse DEM says about each line: roughly how high it is, and which side is uphill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.georeference import Georeference
from pipelines.contours.scan.network import Network
from pipelines.contours.scan.polylines import dot
from terrain_io.arrays import Floats
from terrain_io.errors import DataError, StrPath
from terrain_io.geo.crs import reproject
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.rasters.opening import open_raster

_NODES_ACROSS = 400
_LEAN_SPAN = 200  # line widths of agreement with the guide's usual slope that count as one vote


@dataclass(frozen=True, eq=False)
class Guide:
    """One value a line."""

    elevations: Floats  # the mean along it, in the map's unit; NaN off the guide
    leans: Floats  # the evidence that the ground rises to its front


def read_guide(
    paths: Sequence[StrPath],
    network: Network,
    georeference: Georeference,
    unit_m: float = 1.0,
    shift: str = DEFAULT_SHIFT,
) -> Guide:
    """Where several DEMs overlap, the last wins. `unit_m` is the length of the map's unit."""
    step_px = max(network.strokes.size) / _NODES_ACROSS
    rows, columns = np.indices(
        [math.ceil(side / step_px) + 1 for side in network.strokes.size[::-1]]
    )
    places = georeference.to_map(np.column_stack([columns.ravel(), rows.ravel()]) * step_px)
    heights_m = np.full(len(places), np.nan)
    for path in paths:
        found_m = _heights_m(path, places, georeference.crs, shift)
        heights_m = np.where(np.isnan(found_m), heights_m, found_m)
    surface = heights_m.reshape(rows.shape) / unit_m

    lines = network.lines
    at = lines.every(8)
    nodes = lines.points[at].T[::-1] / step_px
    down, across = np.gradient(surface)
    elevations, *slopes = (
        ndimage.map_coordinates(each, nodes, order=1, mode="nearest")
        for each in (surface, across, down)
    )
    gradients = np.column_stack(slopes)
    known = np.isfinite(gradients).all(axis=1)
    if not known.any():
        remedy = "Give a DEM of the sheet's own area, or check the control points."
        raise DataError("has no heights under the scan", remedy, path=paths[0])
    rises = dot(gradients, lines.normals(at))[known]
    rises /= np.hypot(*gradients[known].T).mean() or 1
    owners = lines.owners[at][known]
    counts = np.bincount(owners, minlength=len(lines)).astype(float)
    counts[counts == 0] = np.nan
    leans = np.bincount(owners, rises, len(lines)) / counts * lines.lengths
    return Guide(
        np.bincount(owners, elevations[known], len(lines)) / counts,
        np.nan_to_num(leans / (_LEAN_SPAN * network.strokes.width_px)),
    )


def _heights_m(path: StrPath, places: Floats, crs: str, shift: str) -> Floats:
    with open_raster(path) as raster:
        grid = raster.grid
        columns, rows = grid.to_posts(*reproject(*places.T, crs, grid.crs, shift))
        covered = grid.covers(columns, rows)
        heights_m = np.full(len(places), np.nan)
        if covered.any():
            posts = np.stack([rows[covered], columns[covered]])
            low = np.maximum(posts.min(axis=1).astype(int), 0)
            high = np.minimum(posts.max(axis=1).astype(int) + 2, (grid.rows, grid.columns))
            block = raster.read(slice(low[0], high[0]), slice(low[1], high[1]))
            heights_m[covered] = ndimage.map_coordinates(
                block, posts - low[:, None], order=1, mode="nearest"
            )
    return heights_m
