"""Average the ground along many short radials at once. This is the inner loop of `haat`."""

import numpy as np

from pipelines.analysis.paths import POINTS_PER_BATCH
from pipelines.analysis.sea_surface import (
    lookup_without_sea_floor,
    lowest_possible_sea_floor_m,
    with_sea_nodes_raised,
)
from pipelines.runtime.workers import Workers
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.geodesics import destination, rays
from terrain_io.geo.lattice import zone_of
from terrain_io.support.arrays import Floats
from terrain_io.terrain import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

# On the UTM grid, a geodesic up to this long is treated as the parabola through its start, middle
# and end. A longer one would stray further from that parabola.
_MAX_PARABOLA_LENGTH_M = 30_000
_KNOT_SHARES = np.array([0, 0.5, 1])


def radial_means_m(
    terrain: Terrain,
    lat: Floats,
    lon: Floats,
    azimuths_deg: Floats,
    distances_m: Floats,
    workers: Workers,
) -> Floats:
    """Return the mean height of each radial, and its `lowest_possible_sea_floor_m`.

    The two arrays are indexed [site, azimuth], and are stacked. A mean is NaN if any point of the
    radial is unknown.
    """
    terrain = with_sea_nodes_raised(terrain)
    results_m = np.full((2, lat.size, azimuths_deg.size), np.nan)
    site_order = np.flatnonzero(np.isfinite(lat))
    # Sorting by zone and latitude lets each batch open only a few files.
    site_order = site_order[np.lexsort((lat[site_order], zone_of(lon[site_order])))]
    radial_count = site_order.size * azimuths_deg.size
    batch_size = max(POINTS_PER_BATCH // distances_m.size, 1)

    def average_batch(start: int) -> None:
        batch = np.arange(start, min(start + batch_size, radial_count))
        rank, radial = np.divmod(batch, azimuths_deg.size)
        site = site_order[rank]
        if isinstance(terrain, DatabaseTerrain) and np.ptp(distances_m) <= _MAX_PARABOLA_LENGTH_M:
            on_lattice_m = _average_on_lattice(
                terrain, lat[site], lon[site], azimuths_deg[radial], distances_m
            )
            results_m[:, site, radial] = on_lattice_m
            is_unanswered = np.isnan(on_lattice_m[0])
            site, radial = site[is_unanswered], radial[is_unanswered]
        if site.size:
            points = rays(lat[site, None], lon[site, None], azimuths_deg[radial], distances_m)
            ground = lookup_without_sea_floor(terrain, *points)
            results_m[:, site, radial] = _mean_and_lowest_m(ground)

    workers.map_threads(average_batch, range(0, radial_count, batch_size))
    return results_m


def _mean_and_lowest_m(radials: Samples) -> Floats:
    return np.stack(
        [radials.elevation_m.mean(axis=1, dtype=float), lowest_possible_sea_floor_m(radials, 1)]
    )


def _average_on_lattice(
    terrain: DatabaseTerrain, lat: Floats, lon: Floats, azimuths_deg: Floats, distances_m: Floats
) -> Floats:
    """Average radials in UTM coordinates, projecting only three points of each.

    The other points come from quadratic interpolation. The result is NaN for a radial that changes
    zone or that its own zone cannot answer, and the caller then looks up every point of it.
    """
    near_m, span_m = distances_m[0], np.ptp(distances_m)
    knots = destination(
        lat[:, None], lon[:, None], azimuths_deg[:, None], near_m + _KNOT_SHARES * span_m
    )
    zones, *grid_m = terrain.datum.locate(knots[1], knots[0])
    shares = (distances_m - near_m) / span_m
    weights = np.linalg.solve(np.vander(_KNOT_SHARES).T, np.vander(shares, len(_KNOT_SHARES)).T)
    is_within = (zones == zones[:, :1]).all(axis=1) & np.isfinite(grid_m).all(axis=(0, 2))
    easting_m, northing_m = (each[is_within] @ weights for each in grid_m)
    radials = terrain.database.lookup_utm(zones[is_within, :1], easting_m, northing_m)
    results_m = np.full((2, lat.size), np.nan)
    results_m[:, is_within] = _mean_and_lowest_m(radials)
    return results_m
