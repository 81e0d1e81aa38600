"""HORIZON: the angle of the skyline at each azimuth."""

from dataclasses import dataclass

import numpy as np

from pipelines.analysis.elevations import ground_at
from pipelines.analysis.geometry import (
    STANDARD_K,
    KFactor,
    check_height,
    check_range,
    describe_k,
    gradient,
    parse_k,
)
from pipelines.analysis.listing import Listing, numbers
from pipelines.analysis.paths import DEFAULT_HEIGHT_M, MAX_RAY_POINTS, check_points, step_counts
from terrain_io.geo.geodesics import rays
from terrain_io.geo.places import Place, PlaceLike, parse_place
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

DEFAULT_RANGE_KM = 100.0

_AZIMUTH_STEPS_DEG = 0.01, 360
_POINTS_PER_BATCH = 2**18  # more is quicker, and takes more memory


@dataclass(frozen=True, eq=False)
class Horizon:
    site: Place
    ground_m: float
    height_m: float  # of the antenna, above the ground
    k: float
    range_km: float
    azimuth_deg: Floats  # from true north
    angle_deg: Floats  # above the level; NaN where a ray meets no known ground
    distance_km: Floats
    elevation_m: Floats  # of the ground that makes the skyline
    searched_km: Floats  # to the last known ground
    void_km: Floats  # how much of that had no heights

    @property
    def is_partial(self) -> Bools:
        """The rays on which unknown ground might stand higher than what was found."""
        return (self.searched_km < self.range_km - 1e-6) | (self.void_km > 0)

    @property
    def warnings(self) -> list[str]:
        count, nearest_km = self.is_partial.sum(), self.searched_km.min()
        if not count:
            return []
        edge = f", which ends {nearest_km:.1f} km away" if nearest_km < self.range_km - 1e-6 else ""
        return [
            f"{count} of {self.azimuth_deg.size} rays cross a void or leave the data{edge};"
            " the true horizon may be higher there"
        ]

    def listing(self) -> Listing:
        decimals = {"azimuth_deg": 3, "angle_deg": 4, "distance_km": 3, "searched_km": 3}
        decimals |= {"void_km": 3, "elevation_m": 2}
        return Listing({name: numbers(getattr(self, name), n) for name, n in decimals.items()})

    def headlines(self) -> list[tuple[str, str]]:
        lines = [
            ("site", f"{self.site}, ground {self.ground_m:.1f} m"),
            ("antenna", f"{self.height_m:g} m, k = {describe_k(self.k)}, to {self.range_km:g} km"),
        ]
        if np.isfinite(self.angle_deg).any():
            top = np.nanargmax(self.angle_deg)
            where = f"at azimuth {self.azimuth_deg[top]:g}, {self.distance_km[top]:.1f} km away"
            lines.append(("highest", f"{self.angle_deg[top]:.2f} degrees {where}"))
        return lines


def horizon(
    terrain: TerrainLike,
    site: PlaceLike,
    *,
    height_m: float = DEFAULT_HEIGHT_M,
    k: KFactor = STANDARD_K,
    range_km: float = DEFAULT_RANGE_KM,
    azimuth_step_deg: float = 1,
    step_m: float | None = None,
) -> Horizon:
    """Search each azimuth in steps of `step_m`, by default the terrain's own spacing.

    >>> horizon("db", "45.955,-78.073", height_m=30).angle_deg
    """
    terrain, k, range_m = as_terrain(terrain), parse_k(k), check_range(range_km) * 1000
    place, (finest_deg, coarsest_deg) = parse_place(site, terrain), _AZIMUTH_STEPS_DEG
    if not finest_deg <= azimuth_step_deg <= coarsest_deg:
        raise UsageError(f"an azimuth step must be from {finest_deg} to {coarsest_deg} degrees")
    steps = int(step_counts(np.array(range_m), terrain.spacing_m if step_m is None else step_m))
    distance_m = np.linspace(0, range_m, steps + 1)[1:]
    ground_m = ground_at(terrain, place)
    eye_m = ground_m + check_height(height_m)
    distance_m = distance_m[distance_m <= terrain.reach_m(place.lat, place.lon) + distance_m[0]]
    azimuths_deg = np.arange(0, 360 - 1e-9, azimuth_step_deg)
    check_points(azimuths_deg.size * distance_m.size, MAX_RAY_POINTS, "rays")
    batch = max(_POINTS_PER_BATCH // distance_m.size, 1)
    found = [
        _search(terrain, place, eye_m, k, azimuths_deg[start : start + batch], distance_m)
        for start in range(0, azimuths_deg.size, batch)
    ]
    return Horizon(place, ground_m, height_m, k, range_km, azimuths_deg, *np.hstack(found))


def _search(
    terrain: Terrain, site: Place, eye_m: float, k: float, azimuths_deg: Floats, distance_m: Floats
) -> Floats:
    """Compute the last five fields of `Horizon`, stacked."""
    heights_m = terrain.lookup(*rays(site.lat, site.lon, azimuths_deg, distance_m)).elevation_m
    is_known = np.isfinite(heights_m)
    gradients = gradient(eye_m, heights_m, distance_m, k)
    top = np.arange(len(azimuths_deg)), np.where(is_known, gradients, -np.inf).argmax(axis=1)
    is_found, step_km = is_known.any(axis=1), distance_m[0] / 1000
    searched = np.where(is_found, distance_m.size - is_known[:, ::-1].argmax(axis=1), 0)
    return np.stack(
        [
            np.degrees(np.arctan(gradients[top])),
            np.where(is_found, distance_m[top[1]] / 1000, np.nan),
            heights_m[top],
            searched * step_km,
            (searched - is_known.sum(axis=1)) * step_km,
        ]
    )
