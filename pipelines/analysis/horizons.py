"""HORIZON: the angle of the skyline at each azimuth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pipelines.analysis.as_xarray import as_dataset
from pipelines.analysis.clutter import ClutterLike, as_clutter
from pipelines.analysis.geometry import (
    STANDARD_K,
    KFactor,
    check_range,
    describe_k,
    gradient,
    parse_k,
)
from pipelines.analysis.listing import Listing, numbers
from pipelines.analysis.paths import DEFAULT_HEIGHT_M, MAX_RAY_POINTS, check_points, step_counts
from pipelines.analysis.sites import (
    Site,
    as_sites,
    describe_grounds,
    elevation_warnings,
    fading,
    grounds_m,
)
from pipelines.analysis.water import depth_warnings, lowest_doubted_m, surface_at
from terrain_io.geo.geodesics import rays
from terrain_io.geo.places import Place, PlaceLike
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding, uncoded, warning_texts
from terrain_io.terrain import TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_RANGE_KM = 100.0

_AZIMUTH_STEPS_DEG = 0.01, 360
_POINTS_PER_BATCH = 2**18  # more is quicker, and takes more memory


@dataclass(frozen=True, eq=False)
class Horizon:
    """The skyline round a site, from `horizon`. Its arrays have one value a ray.

    - The antenna is `height_m` above `site`, whose ground was taken as `ground_m` above sea level.
      `k` and `range_km` are as asked.
    - `azimuth_deg` is from true north. `angle_deg` is above the level, and NaN where a ray meets no
      known ground.
    - `distance_km` and `elevation_m` are those of the ground that makes the skyline, with any
      clutter on it.
    - `searched_km` reaches the last known ground, and `void_km` is how much of that had no heights.
    - `remarks` and `doubts` are headlines and warnings about the site elevation, the clutter and
      any depths. `site_findings` are the doubts with their codes.
    """

    site: Place
    ground_m: float
    height_m: float  # of the antenna, above the ground
    k: float
    range_km: float
    azimuth_deg: Floats  # from true north
    angle_deg: Floats  # above the level; NaN where a ray meets no known ground
    distance_km: Floats
    elevation_m: Floats  # of the ground that makes the skyline, with any clutter on it
    searched_km: Floats  # to the last known ground
    void_km: Floats  # how much of that had no heights
    remarks: Sequence[tuple[str, str]] = ()  # headlines on its site elevation and clutter
    doubts: Sequence[str] = ()  # warnings about those
    site_findings: Sequence[Finding] = ()  # the doubts, with their codes

    @property
    def is_partial(self) -> Bools:
        """The rays on which unknown ground might stand higher than what was found."""
        return (self.searched_km < self.range_km - 1e-6) | (self.void_km > 0)

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    @property
    def findings(self) -> list[Finding]:
        """How many rays are partial, and its `doubts`."""
        count, nearest_km = self.is_partial.sum(), self.searched_km.min()
        doubts = list(self.site_findings) or uncoded(self.doubts)
        if not count:
            return doubts
        edge = f", which ends {nearest_km:.1f} km away" if nearest_km < self.range_km - 1e-6 else ""
        return [
            Finding.warning(
                "partial-coverage",
                f"{count} of {self.azimuth_deg.size} rays cross a void or leave the data{edge};"
                " the true horizon may be higher there",
            ),
            *doubts,
        ]

    def listing(self) -> Listing:
        """List the rays, one per row."""
        decimals = {"azimuth_deg": 3, "angle_deg": 4, "distance_km": 3, "searched_km": 3}
        decimals |= {"void_km": 3, "elevation_m": 2}
        return Listing({name: numbers(getattr(self, name), n) for name, n in decimals.items()})

    def to_xarray(self) -> "xr.Dataset":
        """Give the columns of `listing` along `azimuth_deg`, with the question as attributes."""
        names = "angle_deg", "distance_km", "searched_km", "void_km", "elevation_m"
        asked = {name: getattr(self, name) for name in ("ground_m", "height_m", "k", "range_km")}
        return as_dataset(
            ["azimuth_deg"],
            {"azimuth_deg": self.azimuth_deg},
            {name: getattr(self, name) for name in names},
            {"lat": self.site.lat, "lon": self.site.lon, **asked},
            self.warnings,
        )

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the site and the highest point of the skyline, as (label, text) pairs."""
        lines = [
            ("site", f"{self.site}, ground {self.ground_m:.1f} m"),
            ("antenna", f"{self.height_m:g} m, k = {describe_k(self.k)}, to {self.range_km:g} km"),
            *self.remarks,
        ]
        if np.isfinite(self.angle_deg).any():
            top = np.nanargmax(self.angle_deg)
            where = f"at azimuth {self.azimuth_deg[top]:g}, {self.distance_km[top]:.1f} km away"
            lines.append(("highest", f"{self.angle_deg[top]:.2f} degrees {where}"))
        return lines


def horizon(
    terrain: TerrainLike,
    site: PlaceLike | Site,
    *,
    height_m: float = DEFAULT_HEIGHT_M,
    k: KFactor = STANDARD_K,
    range_km: float = DEFAULT_RANGE_KM,
    azimuth_step_deg: float = 1,
    step_m: float | None = None,
    site_elevation_m: float | None = None,
    clutter: ClutterLike = None,
) -> Horizon:
    """Find the skyline of `terrain` all round `site`, as a `Horizon`.

    - `height_m` is the antenna's height above the ground, and `site_elevation_m` that ground's true
      height above sea level, by default the terrain's. A `Site` brings its own. On posts 250 m or
      more apart, a site above the terrain is raised by only half the difference.
    - A ray every `azimuth_step_deg` is searched out to `range_km` in steps of `step_m`, by default
      the terrain's own spacing.
    - `k` and `clutter` are as for `profile`.

    Example:

        >>> skyline = horizon("sample/db", "49.3,-123.1", height_m=30, range_km=20)
        >>> round(float(skyline.angle_deg.max()), 1)
        6.8
    """
    terrain, k, range_m = as_terrain(terrain), parse_k(k), check_range(range_km) * 1000
    (station,) = as_sites(terrain, [site], height_m, site_elevation_m)
    place, cover, (finest_deg, coarsest_deg) = (
        station.place,
        as_clutter(clutter),
        _AZIMUTH_STEPS_DEG,
    )
    if not finest_deg <= azimuth_step_deg <= coarsest_deg:
        raise UsageError(f"an azimuth step must be from {finest_deg} to {coarsest_deg} degrees")
    steps = int(step_counts(np.array(range_m), terrain.spacing_m if step_m is None else step_m))
    distance_m = np.linspace(0, range_m, steps + 1)[1:]
    own_m, ground_m = grounds_m(terrain, station)
    distance_m = distance_m[distance_m <= terrain.reach_m(place.lat, place.lon) + distance_m[0]]
    azimuths_deg = np.arange(0, 360 - 1e-9, azimuth_step_deg)
    check_points(azimuths_deg.size * distance_m.size, MAX_RAY_POINTS, "rays")
    batch = max(_POINTS_PER_BATCH // distance_m.size, 1)
    lift_m = (ground_m - own_m) * fading(distance_m, terrain.spacing_m)
    found, codeless, known, lowest_m = [], 0, 0, 0.0
    for start in range(0, azimuths_deg.size, batch):
        points = rays(place.lat, place.lon, azimuths_deg[start : start + batch], distance_m)
        heights_m, codes = ground = surface_at(terrain, *points)
        lowest_m = min(lowest_m, float(lowest_doubted_m(ground)))
        if cover:
            heights_m = heights_m + cover.on(codes)
            known += int(np.isfinite(heights_m).sum())
            codeless += int((np.isfinite(heights_m) & (codes == 0)).sum())
        found.append(_search(heights_m + lift_m, ground_m + station.height_m, k, distance_m))
    remarks, doubts = [], elevation_warnings(place, station.elevation_m, own_m)
    if station.elevation_m is not None:
        remarks.append(("site elevation", describe_grounds(station.elevation_m, own_m, ground_m)))
    if cover:
        remarks.append(("clutter", str(cover)))
        doubts += cover.findings_for(codeless, known)
    doubts += depth_warnings(lowest_m)
    whole = Horizon(place, ground_m, station.height_m, k, range_km, azimuths_deg, *np.hstack(found))
    return replace(whole, remarks=remarks, doubts=warning_texts(doubts), site_findings=doubts)


def _search(heights_m: Floats, eye_m: float, k: float, distance_m: Floats) -> Floats:
    """Compute the five fields of `Horizon` from `angle_deg` on, stacked, from [ray, step]."""
    is_known = np.isfinite(heights_m)
    gradients = gradient(eye_m, heights_m, distance_m, k)
    top = np.arange(len(heights_m)), np.where(is_known, gradients, -np.inf).argmax(axis=1)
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
