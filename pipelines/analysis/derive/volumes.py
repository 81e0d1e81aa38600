"""Measure the volume between two surfaces, as for cut and fill."""

from functools import partial
from typing import NamedTuple, SupportsFloat

import numpy as np

from pipelines.analysis.area import Area, is_wide
from pipelines.analysis.derive.blocks import (
    DEFAULT_CHUNK_POSTS,
    grid_for_area,
    no_heights_error,
    sum_windows,
)
from pipelines.analysis.derive.slopes import true_north_vectors
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Floats
from terrain_io.terrain import MetricGrid, Terrain, TerrainLike, as_terrain


class Volume(NamedTuple):
    """The result of `volume`, which lists its fields."""

    above_m3: float
    below_m3: float
    area_m2: float

    @property
    def net_m3(self) -> float:
        return self.above_m3 - self.below_m3


def volume(
    surface: TerrainLike,
    base: TerrainLike | float,
    area: Area | None = None,
    *,
    chunk: int = DEFAULT_CHUNK_POSTS,
    workers: Workers | None = None,
) -> Volume:
    """Measure the volume between a terrain and a level, or between two terrains.

    Each post of the finer terrain stands for its own cell. Only the cells in which both surfaces
    are known are counted.

    Parameters
    ----------
    surface : Terrain, Database, path or xarray object
        The terrain to measure.
    base : Terrain, Database, path, xarray object or float
        The terrain to measure from, or a level in metres above sea level.
    area : Area, optional
        The part of the terrain to use. By default, all of it is used.
    chunk : int, default 512
        The side of the square blocks that are computed one at a time, in posts. It changes the
        memory used, but not the result.
    workers : Workers, optional
        The pool that shares out the work. By default, every core is used.

    Returns
    -------
    Volume
        A named tuple. `above_m3` and `below_m3` are the volumes where `surface` is above and below
        `base`, both positive, and `net_m3` is their difference. `area_m2` is the area counted.

    Raises
    ------
    UsageError
        If an argument is not valid, or if the area has more than 10**10 posts.
    DataError
        If there is no place where both surfaces are known.
    FormatError
        If a terrain is missing or damaged.

    Examples
    --------
    >>> round(volume("sample/rasters/jacksboro.tif", 800).above_m3 / 1e9)
    6
    """
    upper = as_terrain(surface)
    lower = float(base) if isinstance(base, SupportsFloat) else as_terrain(base)
    is_base_finer = isinstance(lower, Terrain) and lower.spacing_m < upper.spacing_m
    grid = grid_for_area(lower if isinstance(lower, Terrain) and is_base_finer else upper, area)
    sums = sum_windows(partial(_sums, upper, lower, is_base_finer), grid, chunk, workers)
    result = Volume(*sums.tolist())
    if not result.area_m2:
        raise no_heights_error(grid, "no heights in common with the other surface")
    return result


def _sums(
    upper: Terrain, lower: Terrain | float, is_base_finer: bool, window: MetricGrid
) -> Floats:
    """Compute the fields of `Volume` for one window of the finer terrain."""
    finer_m = window.read().elevation_m.astype(float)
    other = upper if is_base_finer else lower
    other_m = other.lookup(*window.post_latlon())[0] if isinstance(other, Terrain) else other
    depths_m = other_m - finer_m if is_base_finer else finer_m - other_m
    grid_scale = np.hypot(*true_north_vectors(window)) if is_wide(window) else 1
    cells_m2 = (window.spacing_m / grid_scale) ** 2
    parts = np.fmax(depths_m, 0), np.fmax(-depths_m, 0), np.isfinite(depths_m)
    return np.array([np.sum(part * cells_m2) for part in parts])
