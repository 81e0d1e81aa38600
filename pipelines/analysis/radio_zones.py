"""Assign the radio-climatic zones of ITU-R P.1812 along a path: sea, coastal land and inland.

A point's zone depends on water that may lie well off the path. So the ground round the path is read
on a coarse grid, and its connected bodies of water are measured.
"""

import math
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.analysis.profiles import Profile
from pipelines.analysis.sea_surface import read_without_sea_floor
from terrain_io.exchange.radio import COAST_ZONE, INLAND_ZONE, SEA_ZONE
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain

# The ITU defines coastal land by its height above the water and its distance from it, and counts a
# large lake as sea.
_COAST_HEIGHT_M, _COAST_WIDTH_M = 100, 50_000
_LARGE_LAKE_KM2 = 7800

# The grid reaches past the width of the coast, far enough to measure a lake that lies there.
_SEARCH_RADIUS_M = 150_000
_CELL_M = 1000
_MAX_CELLS_PER_SIDE = 2000
# Narrower water is taken for a river, which does not join two lakes into one.
_MIN_WATER_WIDTH_CELLS = 3
# A smaller body of water is never guessed to be sea, nor suspected of being part of a large lake.
_MIN_OPEN_WATER_KM2 = 100
_SEA_LEVEL_TOLERANCE_M = 0.5
# Flat ground with no code may be a lake. A prairie in whole metres has flats of a few hundred km2.
_FLAT_TOLERANCE_M, _MIN_FLAT_KM2 = 0.01, 500
_BOUNDING_POINTS = 9


class ClimateZones(NamedTuple):
    numbers: Ints  # Each point of the profile has one SG3 zone number.
    findings: list[Finding]


@dataclass(frozen=True, eq=False)
class _WaterMap:
    """The water round a path, on a coarse grid."""

    grid: MetricGrid
    levels_m: Floats  # Only the sea and large lakes have a level. Other cells are NaN.
    is_assumed_sea: Bools  # Nothing but its height of 0 m shows that the cell is sea.
    is_truncated_lake: Bools  # The lake runs off the data before it is known to be large.
    is_uncoded_flat: Bools  # The ground is as flat as a lake, but has no surface code.


def climate_zones(profile: Profile) -> ClimateZones:
    """Classify each point, by the water near the path as well as on it."""
    heights_m, codes = profile.elevation_m, profile.surface
    is_sea = codes == Surface.SEA
    water_cells_m: Floats
    levels_m: Floats
    if profile.terrain is None:  # The caller constructed the profile, so there is no map to read.
        points_m, water_cells_m = profile.distance_m[:, None], np.empty((0, 1))
        levels_m, findings = np.empty(0), list[Finding]()
    else:
        water = _map_water(profile.terrain, _search_bounds(profile))
        is_large, cell_m = np.isfinite(water.levels_m), water.grid.spacing_m
        points_m = np.column_stack(water.grid.row_column(profile.lat, profile.lon)) * cell_m
        water_cells_m, levels_m = np.argwhere(is_large) * cell_m, water.levels_m[is_large]
        is_wet = (codes == Surface.FRESH_WATER) | _is_at_sea_level(Samples(heights_m, codes))
        is_sea |= is_wet & (_nearest(water_cells_m, points_m)[0] < _MIN_WATER_WIDTH_CELLS * cell_m)
        findings = _assumption_warnings(water, points_m)
    # The path's own points show a channel that is too narrow for the grid.
    channels_m = points_m[codes == Surface.SEA]
    to_water_m, nearest = _nearest(np.vstack([water_cells_m, channels_m]), points_m)
    # Channels are at sea level. The extra entry serves when there is no water at all.
    levels_m = np.pad(levels_m, (0, len(channels_m) + 1))
    is_coast = (to_water_m <= _COAST_WIDTH_M) & (heights_m <= levels_m[nearest] + _COAST_HEIGHT_M)
    return ClimateZones(
        np.select([is_sea, is_coast], [SEA_ZONE, COAST_ZONE], INLAND_ZONE), findings
    )


def _assumption_warnings(water: _WaterMap, points_m: Floats) -> list[Finding]:
    """Warn of each assumption that was made about water within a coast's width of the path."""
    cells_by_cause = {
        "water or uncoded ground at 0 m near the path was taken as sea": water.is_assumed_sea,
        "a lake near the path runs off the data, and was taken as inland, though it may cover the"
        f" {_LARGE_LAKE_KM2:,} km2 that count as sea": water.is_truncated_lake,
        "flat ground near the path has no code, and was taken as inland, though it may be a large"
        " lake": water.is_uncoded_flat,
    }
    return [
        Finding.warning("assumed-zone", cause, "Check the zones, or use a data base with codes.")
        for cause, where in cells_by_cause.items()
        if _nearest(np.argwhere(where) * water.grid.spacing_m, points_m)[0].min() <= _COAST_WIDTH_M
    ]


def _nearest(points: Floats, to: Floats) -> tuple[Floats, Ints]:
    """Find the distance and the index of the nearest of `points`. With none, they are inf and 0."""
    from scipy.spatial import KDTree

    distances, indexes = KDTree(points, balanced_tree=False, compact_nodes=False).query(to)
    return distances, indexes


def _search_bounds(profile: Profile) -> Bounds:
    """Bound the ground round a path at whole degrees, so that many paths share one cached map."""
    at = np.linspace(0, len(profile.lat) - 1, _BOUNDING_POINTS).astype(int)
    west, south, east, north = Bounds.around(profile.lat[at], profile.lon[at], _SEARCH_RADIUS_M)
    return Bounds(math.floor(west), math.floor(south), math.ceil(east), math.ceil(north))


@lru_cache(maxsize=4)
def _map_water(terrain: Terrain, bounds: Bounds) -> _WaterMap:
    """Find the sea and the large lakes within some bounds, by connected-component labelling."""
    from scipy import ndimage

    # The caller may have closed the terrain by now, and a copy opens it again.
    with copy(terrain) as reopened:
        grid = reopened.grid(bounds, spacing_m=_CELL_M)
        coarsening = math.ceil(max(grid.shape) / _MAX_CELLS_PER_SIDE)
        grid = reopened.grid(bounds, spacing_m=_CELL_M * coarsening)
        heights_m, codes = ground = read_without_sea_floor(grid)
    is_sea, is_at_sea_level = codes == Surface.SEA, _is_at_sea_level(ground)
    is_water = is_sea | is_at_sea_level | (codes == Surface.FRESH_WATER)
    square = np.ones((_MIN_WATER_WIDTH_CELLS, _MIN_WATER_WIDTH_CELLS), bool)
    bodies, _ = ndimage.label(ndimage.binary_opening(is_water, square))

    def km2_per_body(is_counted: Bools) -> Floats:
        counts = np.bincount(bodies[is_counted & (bodies > 0)], minlength=bodies.max() + 1)
        return counts * (grid.spacing_m / 1000) ** 2

    km2 = km2_per_body(is_water)
    # Land cover calls the sea fresh water, and a DEM gives it no code, but both leave it at 0 m.
    is_known_sea = (km2_per_body(is_sea) > 0)[bodies]
    is_open_at_sea_level = (km2_per_body(is_at_sea_level) >= _MIN_OPEN_WATER_KM2)[bodies]
    is_assumed_sea = is_at_sea_level & is_open_at_sea_level & ~is_known_sea
    is_any_sea = is_sea | is_assumed_sea | (is_at_sea_level & is_known_sea)
    is_large = is_any_sea | (km2 >= _LARGE_LAKE_KM2)[bodies]
    is_outside_data = np.isnan(heights_m) & (codes == Surface.UNKNOWN)
    is_at_edge = km2_per_body(ndimage.binary_dilation(is_outside_data, square)) > 0
    is_truncated_lake = (is_at_edge & (km2 >= _MIN_OPEN_WATER_KM2))[bodies] & ~is_large
    # A cell on the shore is partly land, so its level is taken from the lowest water nearby.
    wet_m = np.where(is_large & np.isfinite(heights_m), heights_m, np.inf)
    lowest_nearby_m = ndimage.minimum_filter(wet_m, _MIN_WATER_WIDTH_CELLS)
    levels_m = np.nan_to_num(lowest_nearby_m, posinf=0).clip(0)
    return _WaterMap(
        grid=grid,
        levels_m=np.where(is_large, levels_m, np.nan),
        is_assumed_sea=is_assumed_sea,
        is_truncated_lake=is_truncated_lake,
        is_uncoded_flat=_find_uncoded_flats(ground, grid) & ~is_large,
    )


def _find_uncoded_flats(ground: Samples, grid: MetricGrid) -> Bools:
    """Find the wide stretches that have one height, above sea level, and no code."""
    from scipy import ndimage

    heights_m = np.nan_to_num(ground.elevation_m)
    rise_m = ndimage.morphological_gradient(heights_m, _MIN_WATER_WIDTH_CELLS)
    is_flat = (
        (rise_m < _FLAT_TOLERANCE_M)
        & (heights_m > _SEA_LEVEL_TOLERANCE_M)
        & (ground.surface == Surface.UNKNOWN)
    )
    flats, _ = ndimage.label(is_flat)
    km2 = np.bincount(flats.ravel()) * (grid.spacing_m / 1000) ** 2
    return np.asarray(is_flat & (km2 >= _MIN_FLAT_KM2)[flats])


def _is_at_sea_level(ground: Samples) -> Bools:
    """Mark the fresh water and the uncoded ground that lie at 0 m, and so may be the sea."""
    heights_m, codes = ground
    is_fresh = (codes == Surface.FRESH_WATER) & (heights_m <= _SEA_LEVEL_TOLERANCE_M)
    is_uncoded = (codes == Surface.UNKNOWN) & (abs(heights_m) <= _SEA_LEVEL_TOLERANCE_M)
    return np.asarray(is_fresh | is_uncoded)
