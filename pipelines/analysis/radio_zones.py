"""The radio-climatic zones of ITU-R P.1812 along a path: sea, coastal land and inland."""

import math
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.analysis.profiles import Profile
from pipelines.analysis.water import surface_of
from terrain_io.exchange.radio import COAST_ZONE, INLAND_ZONE, SEA_ZONE
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain

# The ITU's limits. Coastal land is low above the water, and near it.
_COAST_HEIGHT_M, _COAST_WIDTH_M = 100, 50_000
_LARGE_LAKE_KM2 = 7800

_REACH_M = 150_000  # round a path: the coast's width, and enough beyond it to measure a lake
_CELL_M = 1000
_MOST_CELLS_PER_SIDE = 2000
_RIVER_CELLS = 3  # water that is narrower joins no lakes
_OPEN_WATER_KM2 = 100  # less is neither taken for the sea nor doubted as part of a large lake
_SEA_LEVEL_M = 0.5
_FLAT_M, _FLAT_KM2 = 0.01, 500  # a prairie in whole metres has flats of a few hundred km2
_PATH_POINTS = 9  # that bound it


class Zones(NamedTuple):
    numbers: Ints  # one a point
    findings: list[Finding]


@dataclass(frozen=True, eq=False)
class _Waters:
    """The water round a path, on a coarse grid."""

    grid: MetricGrid
    levels_m: Floats  # of the sea and large lakes; NaN elsewhere
    is_guessed: Bools  # sea by its level alone
    is_cut: Bools  # a lake that runs off the data before it is known to be large
    is_flat: Bools  # as a lake is, with no code to say so


def climate_zones(profile: Profile) -> Zones:
    """Classify each point, by the water near the path as well as on it."""
    heights_m, codes = profile.elevation_m, profile.surface
    is_sea = codes == Surface.SEA
    waters_m: Floats
    levels_m: Floats
    if profile.terrain is None:  # a profile that a program made itself
        points_m, waters_m = profile.distance_m[:, None], np.empty((0, 1))
        levels_m, said = np.empty(0), list[Finding]()
    else:
        waters = _waters_in(profile.terrain, _surroundings(profile))
        is_large, cell_m = np.isfinite(waters.levels_m), waters.grid.spacing_m
        points_m = np.column_stack(waters.grid.row_column(profile.lat, profile.lon)) * cell_m
        waters_m, levels_m = np.argwhere(is_large) * cell_m, waters.levels_m[is_large]
        is_wet = (codes == Surface.FRESH_WATER) | _is_at_sea_level(Samples(heights_m, codes))
        is_sea |= is_wet & (_nearest(waters_m, points_m)[0] < _RIVER_CELLS * cell_m)
        said = _doubts(waters, points_m)
    # The path's own points show a channel that is too narrow for the grid.
    channels_m = points_m[codes == Surface.SEA]
    away_m, nearest = _nearest(np.vstack([waters_m, channels_m]), points_m)
    levels_m = np.pad(levels_m, (0, len(channels_m) + 1))
    is_coast = (away_m <= _COAST_WIDTH_M) & (heights_m <= levels_m[nearest] + _COAST_HEIGHT_M)
    return Zones(np.select([is_sea, is_coast], [SEA_ZONE, COAST_ZONE], INLAND_ZONE), said)


def _doubts(waters: _Waters, points_m: Floats) -> list[Finding]:
    doubts = {
        "water or uncoded ground at 0 m near the path was taken as sea": waters.is_guessed,
        "a lake near the path runs off the data, and was taken as inland, though it may cover the"
        f" {_LARGE_LAKE_KM2:,} km2 that count as sea": waters.is_cut,
        "flat ground near the path has no code, and was taken as inland, though it may be a large"
        " lake": waters.is_flat,
    }
    return [
        Finding.warning("assumed-zone", cause, "Check the zones, or use a data base with codes.")
        for cause, where in doubts.items()
        if _nearest(np.argwhere(where) * waters.grid.spacing_m, points_m)[0].min() <= _COAST_WIDTH_M
    ]


def _nearest(points: Floats, to: Floats) -> tuple[Floats, Ints]:
    """Find the distance to the nearest of `points`, and its index; with none, infinity and 0."""
    from scipy.spatial import KDTree

    distances, indexes = KDTree(points, balanced_tree=False, compact_nodes=False).query(to)
    return distances, indexes


def _surroundings(profile: Profile) -> Bounds:
    """Bound the ground round a path at whole degrees, so that many paths share one reading."""
    at = np.linspace(0, len(profile.lat) - 1, _PATH_POINTS).astype(int)
    west, south, east, north = Bounds.around(profile.lat[at], profile.lon[at], _REACH_M)
    return Bounds(math.floor(west), math.floor(south), math.ceil(east), math.ceil(north))


@lru_cache(maxsize=4)
def _waters_in(terrain: Terrain, bounds: Bounds) -> _Waters:
    from scipy import ndimage

    with copy(terrain) as own:  # which opens it anew, as its owner may have closed it
        grid = own.grid(bounds, spacing_m=_CELL_M)
        coarsening = math.ceil(max(grid.shape) / _MOST_CELLS_PER_SIDE)
        grid = own.grid(bounds, spacing_m=_CELL_M * coarsening)
        heights_m, codes = found = surface_of(grid)
    is_sea, is_level = codes == Surface.SEA, _is_at_sea_level(found)
    is_water = is_sea | is_level | (codes == Surface.FRESH_WATER)
    square = np.ones((_RIVER_CELLS, _RIVER_CELLS), bool)
    bodies, _ = ndimage.label(ndimage.binary_opening(is_water, square))

    def km2_of_each(is_counted: Bools) -> Floats:
        counts = np.bincount(bodies[is_counted & (bodies > 0)], minlength=bodies.max() + 1)
        return counts * (grid.spacing_m / 1000) ** 2

    km2, is_beyond = km2_of_each(is_water), np.isnan(heights_m) & (codes == Surface.UNKNOWN)
    # Land cover calls the sea fresh water, and a DEM gives it no code, but both leave it at 0 m.
    is_known_sea = (km2_of_each(is_sea) > 0)[bodies]
    is_guessed = is_level & (km2_of_each(is_level) >= _OPEN_WATER_KM2)[bodies] & ~is_known_sea
    is_large = (km2 >= _LARGE_LAKE_KM2)[bodies] | is_sea | is_guessed | (is_level & is_known_sea)
    is_at_edge = km2_of_each(ndimage.binary_dilation(is_beyond, square)) > 0
    is_cut = (is_at_edge & (km2 >= _OPEN_WATER_KM2))[bodies] & ~is_large
    # The lowest water nearby, since the heights along a shore are partly the land's.
    wet_m = np.where(is_large & np.isfinite(heights_m), heights_m, np.inf)
    levels_m = np.nan_to_num(ndimage.minimum_filter(wet_m, _RIVER_CELLS), posinf=0).clip(0)
    return _Waters(
        grid,
        np.where(is_large, levels_m, np.nan),
        is_guessed,
        is_cut,
        _flats(found, grid) & ~is_large,
    )


def _flats(found: Samples, grid: MetricGrid) -> Bools:
    """Find the wide stretches that have one height, above sea level, and no code."""
    from scipy import ndimage

    heights_m = np.nan_to_num(found.elevation_m)
    rise_m = ndimage.morphological_gradient(heights_m, _RIVER_CELLS)
    is_flat = (rise_m < _FLAT_M) & (heights_m > _SEA_LEVEL_M) & (found.surface == Surface.UNKNOWN)
    flats, _ = ndimage.label(is_flat)
    km2 = np.bincount(flats.ravel()) * (grid.spacing_m / 1000) ** 2
    return np.asarray(is_flat & (km2 >= _FLAT_KM2)[flats])


def _is_at_sea_level(found: Samples) -> Bools:
    is_fresh = (found.surface == Surface.FRESH_WATER) & (found.elevation_m <= _SEA_LEVEL_M)
    is_uncoded = (found.surface == Surface.UNKNOWN) & (abs(found.elevation_m) <= _SEA_LEVEL_M)
    return np.asarray(is_fresh | is_uncoded)
