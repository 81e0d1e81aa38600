"""The volume between two surfaces."""

from functools import partial
from typing import NamedTuple, SupportsFloat

import numpy as np

from pipelines.analysis.area import Area, is_wide
from pipelines.analysis.derive.blocks import CHUNK, grid_of, nothing_known, sum_windows
from pipelines.analysis.derive.slopes import northward
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Floats
from terrain_io.terrain import MetricGrid, Terrain, TerrainLike, as_terrain


class Volume(NamedTuple):
    above_m3: float  # where the surface is above the base
    below_m3: float  # where it is below; also positive
    area_m2: float  # where both are known, which is all that was counted

    @property
    def net_m3(self) -> float:
        return self.above_m3 - self.below_m3


def volume(
    surface: TerrainLike,
    base: TerrainLike | float,
    area: Area | None = None,
    *,
    chunk: int = CHUNK,
    workers: Workers | None = None,
) -> Volume:
    """Measure the volume between the terrain `surface` and `base`.

    `base` is another terrain, or a level in metres. Each post of the finer one stands for its cell.
    `area` and `chunk` are as for `slope`.

    The result has `above_m3` and `below_m3`, both positive, their difference `net_m3`, and the
    `area_m2` where both surfaces are known. Having no such area is an error.

    Example:

        >>> round(volume("sample/rasters/jacksboro.tif", 800).above_m3 / 1e9)
        6
    """
    upper = as_terrain(surface)
    lower = float(base) if isinstance(base, SupportsFloat) else as_terrain(base)
    is_base_finer = isinstance(lower, Terrain) and lower.spacing_m < upper.spacing_m
    grid = grid_of(lower if isinstance(lower, Terrain) and is_base_finer else upper, area)
    sums = sum_windows(partial(_sums, upper, lower, is_base_finer), grid, chunk, workers)
    found = Volume(*sums.tolist())
    if not found.area_m2:
        raise nothing_known(grid, "no heights in common with the other surface")
    return found


def _sums(
    upper: Terrain, lower: Terrain | float, is_base_finer: bool, window: MetricGrid
) -> Floats:
    own_m, other = window.read().elevation_m.astype(float), upper if is_base_finer else lower
    other_m = other.lookup(*window.post_latlon())[0] if isinstance(other, Terrain) else other
    depths_m = other_m - own_m if is_base_finer else own_m - other_m
    cells_m2 = (window.spacing_m / (np.hypot(*northward(window)) if is_wide(window) else 1)) ** 2
    parts = np.fmax(depths_m, 0), np.fmax(-depths_m, 0), np.isfinite(depths_m)
    return np.array([np.sum(part * cells_m2) for part in parts])
