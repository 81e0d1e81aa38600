"""Radio waves travel over the water: the sea's surface in place of its floor."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.bilinear import Samples
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

# Polders, and the noise of SRTM along a shore, reach this far below sea level.
_DOUBTED_BELOW_M = -15


def surface_at(terrain: Terrain, lat: ArrayLike, lon: ArrayLike) -> Samples:
    """Look up WGS84 points, with 0 m in place of any depth whose code is sea."""
    return _without_sea_floor(at_sea_level(terrain).lookup(lat, lon))


def surface_of(grid: MetricGrid) -> Samples:
    """Read a grid, with 0 m in place of any depth whose code is sea."""
    return _without_sea_floor(replace(grid, terrain=at_sea_level(grid.terrain)).read())


def at_sea_level(terrain: Terrain) -> Terrain:
    """Raise a data base's own nodes, so that a deep one does not drag down the shore beside it."""
    return terrain.at_sea_level if isinstance(terrain, DatabaseTerrain) else terrain


def lowest_doubted_m(found: Samples, axis: int | None = None) -> Floats:
    """Find the lowest of the heights that no code calls land, or 0 if none is below sea level."""
    may_be_water = (found.surface == Surface.UNKNOWN) | (found.surface == Surface.FRESH_WATER)
    return np.asarray(np.fmin.reduce(found.elevation_m, axis, initial=0, where=may_be_water))


def depth_warnings(lowest_m: float) -> list[Finding]:
    """Say that ground this low was used, if it may be the sea floor."""
    if lowest_m >= _DOUBTED_BELOW_M:
        return []
    cause = f"ground down to {-lowest_m:,.0f} m below sea level was used, and may be the sea floor"
    remedy = "If it is, give it the code for sea in a data base, and the water's surface is used."
    return [Finding.warning("below-sea-level", cause, remedy)]


def _without_sea_floor(found: Samples) -> Samples:
    is_floor = (found.surface == Surface.SEA) & (found.elevation_m < 0)
    if not is_floor.any():
        return found
    return Samples(np.where(is_floor, 0, found.elevation_m), found.surface)
