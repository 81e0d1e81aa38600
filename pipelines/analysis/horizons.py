"""Find the angle of the skyline at each azimuth round a site.

This does the job of the program HORIZON in the 1982 CRC report.
"""

from collections.abc import Sequence
from dataclasses import dataclass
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
from pipelines.analysis.listing import Listing, rounded_cells
from pipelines.analysis.paths import (
    DEFAULT_HEIGHT_M,
    MAX_RAY_POINTS,
    POINTS_PER_BATCH,
    check_point_count,
    step_counts,
)
from pipelines.analysis.sea_surface import (
    depth_warnings,
    lookup_without_sea_floor,
    lowest_possible_sea_floor_m,
)
from pipelines.analysis.sites import (
    Site,
    as_sites,
    describe_site_elevation,
    elevation_warnings,
    site_ground,
    taper_weights,
)
from terrain_io.geo.geodesics import rays
from terrain_io.geo.places import Place, PlaceLike
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding, findings_from_texts, warning_texts
from terrain_io.terrain import TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_RANGE_KM = 100.0

_MIN_AZIMUTH_STEP_DEG, _MAX_AZIMUTH_STEP_DEG = 0.01, 360
_ROUNDING_KM = 1e-6


@dataclass(frozen=True, eq=False)
class Horizon:
    """The result of `horizon`: the skyline round a site.

    Each array has one value for each ray.

    Attributes
    ----------
    site : Place
        Where the antenna stands.
    ground_m : float
        The height of the ground that was used for the site, in metres above sea level.
    height_m : float
        The antenna's height above that ground, in metres.
    k : float
        The effective earth-radius factor. It is infinite for a flat earth.
    range_km : float
        How far each ray was meant to be searched, in kilometres.
    azimuth_deg : ndarray
        The direction of each ray, in degrees from true north.
    angle_deg : ndarray
        The angle of the skyline above the horizontal, in degrees. It is NaN if the ray meets no
        known ground.
    distance_km : ndarray
        The distance to the point that makes the skyline, in kilometres.
    elevation_m : ndarray
        The height of that point, with any clutter on it, in metres above sea level.
    searched_km : ndarray
        The distance to the last known ground on the ray, in kilometres.
    void_km : ndarray
        How much of `searched_km` had no heights.
    remarks : sequence of (str, str)
        Extra lines for `headlines`, about the site elevation and the clutter.
    doubts : sequence of str
        The text of each of the `site_findings`.
    site_findings : sequence of Finding
        The warnings about the site elevation, the clutter and any possible sea floor.

    Examples
    --------
    >>> skyline = horizon("sample/db", "49.3,-123.1", range_km=20, azimuth_step_deg=90)
    >>> skyline.azimuth_deg.tolist(), skyline.angle_deg.shape
    ([0.0, 90.0, 180.0, 270.0], (4,))
    """

    site: Place
    ground_m: float
    height_m: float
    k: float
    range_km: float
    azimuth_deg: Floats
    angle_deg: Floats
    distance_km: Floats
    elevation_m: Floats
    searched_km: Floats
    void_km: Floats
    remarks: Sequence[tuple[str, str]] = ()
    doubts: Sequence[str] = ()
    site_findings: Sequence[Finding] = ()

    @property
    def is_partial(self) -> Bools:
        """Whether each ray meets unknown ground, which might hide a higher skyline."""
        return (self.searched_km < self.range_km - _ROUNDING_KM) | (self.void_km > 0)

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    @property
    def findings(self) -> list[Finding]:
        """A warning that counts any partial rays, followed by the `site_findings`."""
        count, nearest_km = self.is_partial.sum(), self.searched_km.min()
        about_site = list(self.site_findings) or findings_from_texts(self.doubts)
        if not count:
            return about_site
        cause = f"{count} of {self.azimuth_deg.size} rays cross a void or leave the data"
        if nearest_km < self.range_km - _ROUNDING_KM:
            cause += f", which ends {nearest_km:.1f} km away"
        cause += "; the true horizon may be higher there"
        return [Finding.warning("partial-coverage", cause), *about_site]

    def listing(self) -> Listing:
        """Tabulate the skyline with one row for each ray.

        Returns
        -------
        Listing
            A table with the methods `rows`, `records` and `to_csv`.
        """
        decimals = {"azimuth_deg": 3, "angle_deg": 4, "distance_km": 3, "searched_km": 3}
        decimals |= {"void_km": 3, "elevation_m": 2}
        return Listing(
            {name: rounded_cells(getattr(self, name), n) for name, n in decimals.items()}
        )

    def to_xarray(self) -> "xr.Dataset":
        """Convert the skyline to xarray.

        Returns
        -------
        xarray.Dataset
            The arrays along the dimension `azimuth_deg`, with the site and settings as attributes.
        """
        names = "angle_deg", "distance_km", "searched_km", "void_km", "elevation_m"
        settings = {name: getattr(self, name) for name in ("ground_m", "height_m", "k", "range_km")}
        return as_dataset(
            ["azimuth_deg"],
            {"azimuth_deg": self.azimuth_deg},
            {name: getattr(self, name) for name in names},
            {"lat": self.site.lat, "lon": self.site.lon, **settings},
            self.warnings,
        )

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the site and the highest point of the skyline in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each line.
        """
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
    """Find the skyline all round a site.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    site : Site, Place, str or (lat, lon)
        Where the antenna stands. A `Site` has its own heights.
    height_m : float, default 10
        The antenna's height above the ground, in metres.
    k : float or str, default 4/3
        The effective earth-radius factor, which allows for refraction. Give a number, or text such
        as "4/3" or "flat".
    range_km : float, default 100
        How far to search along each ray, in kilometres.
    azimuth_step_deg : float, default 1
        The angle between rays, from 0.01 to 360 degrees.
    step_m : float, optional
        The distance between points on a ray, in metres. By default, it is the terrain's spacing.
    site_elevation_m : float, optional
        The true height of the ground at the site, in metres above sea level. By default, the
        terrain's height is used.
    clutter : bool, dict or Clutter, optional
        Trees and buildings that block rays. True takes the default heights of `Clutter`, and a dict
        such as ``{"trees": 25}`` changes some of them, in metres. By default, the ground is bare.

    Returns
    -------
    Horizon
        The angle and the distance of the skyline on each ray.

    Raises
    ------
    UsageError
        If the place cannot be understood, or if an argument is out of range.
    DataError
        If the terrain has no height at the site.
    FormatError
        If the terrain is missing or damaged.

    Notes
    -----
    A coarse grid lowers a summit and the ridges round it alike. So on posts that are 250 m or more
    apart, a `site_elevation_m` above the terrain raises the antenna by only half the difference.

    Examples
    --------
    >>> skyline = horizon("sample/db", "49.3,-123.1", height_m=30, range_km=20)
    >>> round(float(skyline.angle_deg.max()), 1)
    6.8
    """
    terrain, k, range_m = as_terrain(terrain), parse_k(k), check_range(range_km) * 1000
    (antenna,) = as_sites(terrain, [site], height_m, site_elevation_m)
    place, clutter = antenna.place, as_clutter(clutter)
    azimuths_deg = _ray_azimuths_deg(azimuth_step_deg)
    steps = int(step_counts(np.array(range_m), terrain.spacing_m if step_m is None else step_m))
    distance_m = np.linspace(0, range_m, steps + 1)[1:]
    terrain_m, ground_m = site_ground(terrain, antenna)
    distance_m = distance_m[distance_m <= terrain.reach_m(place.lat, place.lon) + distance_m[0]]
    check_point_count(azimuths_deg.size * distance_m.size, MAX_RAY_POINTS, "rays")

    eye_m = ground_m + antenna.height_m
    # The ground within a post of the site moves with it, or the antenna could be buried.
    correction_m = (ground_m - terrain_m) * taper_weights(distance_m, terrain.spacing_m)
    batch_size = max(POINTS_PER_BATCH // distance_m.size, 1)
    batches = []
    uncoded_count = known_count = 0
    lowest_m = 0.0
    for start in range(0, azimuths_deg.size, batch_size):
        points = rays(place.lat, place.lon, azimuths_deg[start : start + batch_size], distance_m)
        heights_m, codes = ground = lookup_without_sea_floor(terrain, *points)
        lowest_m = min(lowest_m, float(lowest_possible_sea_floor_m(ground)))
        if clutter:
            heights_m = heights_m + clutter.on(codes)
            known_count += int(np.isfinite(heights_m).sum())
            uncoded_count += int((np.isfinite(heights_m) & (codes == Surface.UNKNOWN)).sum())
        batches.append(_find_skyline(heights_m + correction_m, eye_m, k, distance_m))
    angle_deg, distance_km, elevation_m, searched_km, void_km = np.hstack(batches)

    remarks, findings = [], elevation_warnings(place, antenna.elevation_m, terrain_m)
    if antenna.elevation_m is not None:
        text = describe_site_elevation(antenna.elevation_m, terrain_m, ground_m)
        remarks.append(("site elevation", text))
    if clutter:
        remarks.append(("clutter", str(clutter)))
        findings += clutter.findings_for(uncoded_count, known_count)
    findings += depth_warnings(lowest_m)
    return Horizon(
        site=place,
        ground_m=ground_m,
        height_m=antenna.height_m,
        k=k,
        range_km=range_km,
        azimuth_deg=azimuths_deg,
        angle_deg=angle_deg,
        distance_km=distance_km,
        elevation_m=elevation_m,
        searched_km=searched_km,
        void_km=void_km,
        remarks=remarks,
        doubts=warning_texts(findings),
        site_findings=findings,
    )


def _ray_azimuths_deg(step_deg: float) -> Floats:
    if not _MIN_AZIMUTH_STEP_DEG <= step_deg <= _MAX_AZIMUTH_STEP_DEG:
        limits = f"{_MIN_AZIMUTH_STEP_DEG} to {_MAX_AZIMUTH_STEP_DEG}"
        raise UsageError(f"an azimuth step must be from {limits} degrees")
    return np.arange(0, 360 - 1e-9, step_deg)


def _find_skyline(heights_m: Floats, eye_m: float, k: float, distance_m: Floats) -> Floats:
    """Find the steepest point on each ray of `heights_m`, which is indexed [ray, step].

    The result stacks the arrays of `Horizon`, from `angle_deg` to `void_km`.
    """
    is_known = np.isfinite(heights_m)
    has_ground, step_km = is_known.any(axis=1), distance_m[0] / 1000
    gradients = gradient(eye_m, heights_m, distance_m, k)
    ray = np.arange(len(heights_m))
    step = np.where(is_known, gradients, -np.inf).argmax(axis=1)
    searched_steps = np.where(has_ground, distance_m.size - is_known[:, ::-1].argmax(axis=1), 0)
    angle_deg = np.degrees(np.arctan(gradients[ray, step]))
    distance_km = np.where(has_ground, distance_m[step] / 1000, np.nan)
    searched_km = searched_steps * step_km
    void_km = (searched_steps - is_known.sum(axis=1)) * step_km
    return np.stack([angle_deg, distance_km, heights_m[ray, step], searched_km, void_km])
