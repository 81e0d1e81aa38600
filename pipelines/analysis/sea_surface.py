"""Read a terrain with the surface of the sea in place of the sea floor.

Some terrains include depths, but radio waves travel over the water.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.bilinear import Samples
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

# Polders, and the noise in SRTM along a shore, reach this far below sea level.
_LOWEST_LIKELY_LAND_M = -15


def lookup_without_sea_floor(terrain: Terrain, lat: ArrayLike, lon: ArrayLike) -> Samples:
    """Look up WGS84 points, with 0 m in place of any depth whose code is sea."""
    return _without_sea_floor(with_sea_nodes_raised(terrain).lookup(lat, lon))


def read_without_sea_floor(grid: MetricGrid) -> Samples:
    """Read a grid, with 0 m in place of any depth whose code is sea."""
    return _without_sea_floor(replace(grid, terrain=with_sea_nodes_raised(grid.terrain)).read())


def with_sea_nodes_raised(terrain: Terrain) -> Terrain:
    """Raise a data base's sea nodes to 0 m before interpolation, so the shore is not lowered."""
    return terrain.at_sea_level if isinstance(terrain, DatabaseTerrain) else terrain


def lowest_possible_sea_floor_m(samples: Samples, axis: int | None = None) -> Floats:
    """Find the lowest height whose code is unknown or fresh water, or 0 if none is negative."""
    may_be_water = (samples.surface == Surface.UNKNOWN) | (samples.surface == Surface.FRESH_WATER)
    return np.asarray(np.fmin.reduce(samples.elevation_m, axis, initial=0, where=may_be_water))


def depth_warnings(lowest_m: float) -> list[Finding]:
    """Warn if the lowest ground that was used is deep enough to be the sea floor."""
    if lowest_m >= _LOWEST_LIKELY_LAND_M:
        return []
    cause = f"ground down to {-lowest_m:,.0f} m below sea level was used, and may be the sea floor"
    remedy = "If it is, give it the code for sea in a data base, and the water's surface is used."
    return [Finding.warning("below-sea-level", cause, remedy)]


def _without_sea_floor(samples: Samples) -> Samples:
    is_floor = (samples.surface == Surface.SEA) & (samples.elevation_m < 0)
    if not is_floor.any():
        return samples
    return Samples(np.where(is_floor, 0, samples.elevation_m), samples.surface)
