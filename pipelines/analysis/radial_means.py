"""The mean height of the ground along many short radials."""

import numpy as np

from pipelines.analysis.water import at_sea_level, lowest_doubted_m, surface_at
from pipelines.runtime.workers import Workers
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.geodesics import rays, travel
from terrain_io.geo.lattice import zone_of
from terrain_io.support.arrays import Floats
from terrain_io.terrain import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

_POINTS_PER_BATCH = 2**18  # more is quicker, and takes more memory
_PARABOLA_REACH_M = 30_000  # a longer geodesic would stray further from a parabola on UTM
_KNOTS = np.array([0, 0.5, 1])


def radial_means_m(
    terrain: Terrain,
    lat: Floats,
    lon: Floats,
    azimuths_deg: Floats,
    distances_m: Floats,
    workers: Workers,
) -> Floats:
    """Average the heights at these distances, for each [site, azimuth]. NaN if any is unknown.

    The means are stacked on each radial's `lowest_doubted_m`.
    """
    terrain = at_sea_level(terrain)
    found_m = np.full((2, lat.size, azimuths_deg.size), np.nan)
    placed = np.flatnonzero(np.isfinite(lat))
    placed = placed[np.lexsort((lat[placed], zone_of(lon[placed])))]  # so a batch opens few files
    count, batch = placed.size * azimuths_deg.size, max(_POINTS_PER_BATCH // distances_m.size, 1)

    def average(start: int) -> None:
        rank, radial = np.divmod(np.arange(start, min(start + batch, count)), azimuths_deg.size)
        site = placed[rank]
        if isinstance(terrain, DatabaseTerrain) and np.ptp(distances_m) <= _PARABOLA_REACH_M:
            quick_m = _within_zones(
                terrain, lat[site], lon[site], azimuths_deg[radial], distances_m
            )
            found_m[:, site, radial] = quick_m
            site, radial = site[np.isnan(quick_m[0])], radial[np.isnan(quick_m[0])]
        if site.size:
            points = rays(lat[site, None], lon[site, None], azimuths_deg[radial], distances_m)
            found_m[:, site, radial] = _mean_and_lowest_m(surface_at(terrain, *points))

    workers.map_threads(average, range(0, count, batch))
    return found_m


def _mean_and_lowest_m(radials: Samples) -> Floats:
    return np.stack([radials.elevation_m.mean(axis=1, dtype=float), lowest_doubted_m(radials, 1)])


def _within_zones(
    terrain: DatabaseTerrain, lat: Floats, lon: Floats, azimuths_deg: Floats, distances_m: Floats
) -> Floats:
    """Average on the lattice itself, which spares projecting all but three points of a radial.

    NaN for a radial that changes zone, or that its own zone cannot answer.
    """
    near_m, span_m = distances_m[0], np.ptp(distances_m)
    knots = travel(lat[:, None], lon[:, None], azimuths_deg[:, None], near_m + _KNOTS * span_m)
    zones, *grid_m = terrain.datum.locate(knots[1], knots[0])
    shares = (distances_m - near_m) / span_m
    weights = np.linalg.solve(np.vander(_KNOTS).T, np.vander(shares, len(_KNOTS)).T)
    is_within = (zones == zones[:, :1]).all(axis=1) & np.isfinite(grid_m).all(axis=(0, 2))
    easting_m, northing_m = (each[is_within] @ weights for each in grid_m)
    radials = terrain.database.lookup_utm(zones[is_within, :1], easting_m, northing_m)
    found_m = np.full((2, lat.size), np.nan)
    found_m[:, is_within] = _mean_and_lowest_m(radials)
    return found_m
