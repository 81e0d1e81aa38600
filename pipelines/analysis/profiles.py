"""Sample the ground along the WGS84 geodesic between two places.

This does the job of the program PROFIL in the 1982 CRC report.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipelines.analysis.as_xarray import as_dataset
from pipelines.analysis.clutter import ClutterLike, as_clutter
from pipelines.analysis.geometry import STANDARD_K, KFactor, describe_k, parse_k
from pipelines.analysis.listing import (
    DEGREE_DECIMALS,
    CellValue,
    Listing,
    ground_columns,
    rounded_cell,
    rounded_cells,
)
from pipelines.analysis.path_statistics import effective_height_m, roughness_m
from pipelines.analysis.paths import (
    DEFAULT_HEIGHT_M,
    MAX_PATH_POINTS,
    MAX_STEPS,
    POINTS_PER_BATCH,
    Link,
    PathLike,
    RadioPath,
    as_path,
    check_point_count,
    describe_gaps,
    gaps_km,
    step_counts,
)
from pipelines.analysis.sea_surface import (
    depth_warnings,
    lookup_without_sea_floor,
    lowest_possible_sea_floor_m,
)
from pipelines.analysis.sight_lines import SightLine, sight_line
from pipelines.analysis.sites import (
    describe_site_elevation,
    elevation_warnings,
    locate_finding,
    taper_weights,
)
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.geodesics import azimuth_and_distance, destination
from terrain_io.geo.places import PlaceLike, outside_error
from terrain_io.support.arrays import Codes, Floats, Ints, groups_and_ranks
from terrain_io.support.errors import UsageError, as_warning
from terrain_io.support.findings import Finding, warning_texts, with_prefix
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_STEP_M = 500.0

_MIN_LENGTH_M = 0.01


@dataclass(frozen=True, eq=False)
class Profile:
    """The result of `profile`: the ground along a radio path.

    The points are equally spaced from the transmitter to the receiver, with both ends included.
    Each array has one value for each point.

    Attributes
    ----------
    path : RadioPath
        The path's `start`, `end`, `name` and `link`.
    azimuth_deg : float
        The path's direction at the transmitter, in degrees from true north.
    distance_m : ndarray
        The distance from the transmitter, in metres.
    lat, lon : ndarray
        The position, in WGS84 degrees.
    elevation_m : ndarray
        The height in metres above sea level, or NaN where it is unknown. Where the surface code is
        sea, it is the height of the water, not of the sea floor.
    surface : ndarray of uint8
        The `Surface` code, or 0 where it is unknown.
    finer : Profile or None
        The same path at the terrain's own spacing, if the steps are longer than that.
    terrain_ends_m : (float, float) or None
        The terrain's heights at the two ends, if a site elevation replaced either of them.
    terrain : Terrain or None
        The terrain that was sampled.

    Examples
    --------
    >>> path = profile("sample/db", "49.3,-123.1", "49.2,-124.0")
    >>> len(path.elevation_m), round(path.step_m)
    (134, 500)
    >>> path.summary()["line_of_sight"]
    False
    """

    path: RadioPath
    azimuth_deg: float
    distance_m: Floats
    lat: Floats
    lon: Floats
    elevation_m: Floats
    surface: Codes
    finer: "Profile | None" = None
    terrain_ends_m: tuple[float, float] | None = None
    terrain: Terrain | None = field(default=None, repr=False)

    @property
    def length_m(self) -> float:
        """The path's length along the WGS84 geodesic."""
        return float(self.distance_m[-1])

    @property
    def step_m(self) -> float:
        """The distance between neighbouring points."""
        return float(self.distance_m[1])

    @property
    def detail(self) -> "Profile":
        """The finest sampling of the path, in which no ridge can hide between two points."""
        return self.finer or self

    @property
    def clutter_m(self) -> Floats:
        """The height of trees and buildings at each point. The two sites are taken as clear."""
        clutter = self.path.link.clutter
        heights_m = clutter.on(self.surface) if clutter else np.zeros_like(self.elevation_m)
        heights_m[[0, -1]] = 0
        return heights_m

    @property
    def top_m(self) -> Floats:
        """The height that a ray must clear at each point: the ground plus any clutter."""
        return self.elevation_m + self.clutter_m if self.path.link.clutter else self.elevation_m

    @property
    def effective_height_m(self) -> float:
        """The transmitter's effective height, as in ITU-R P.1546, or NaN if it is unknown."""
        ground = self.detail.distance_m, self.detail.elevation_m
        return effective_height_m(*ground, self.path.link.tx_height_m)

    @property
    def roughness_m(self) -> float:
        """The interdecile range of the heights from 10 to 50 km, or NaN if it is unknown."""
        return roughness_m(self.detail.distance_m, self.detail.elevation_m)

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    @property
    def findings(self) -> list[Finding]:
        """The warnings about the site elevations, the clutter and any possible sea floor."""
        path, link, detail = self.path, self.path.link, self.detail
        findings = link.clutter.findings(detail.surface, detail.elevation_m) if link.clutter else []
        if self.terrain_ends_m:
            tx_terrain_m, rx_terrain_m = self.terrain_ends_m
            findings += elevation_warnings(path.start, link.tx_site_elevation_m, tx_terrain_m)
            findings += elevation_warnings(path.end, link.rx_site_elevation_m, rx_terrain_m)
        ground = Samples(detail.elevation_m, detail.surface)
        findings += depth_warnings(float(lowest_possible_sea_floor_m(ground)))
        return with_prefix(f"{path.label}: ", findings) if path.name else findings

    @cached_property
    def sight(self) -> SightLine:
        """The sight line between the antennas, tested at every point of `detail`.

        Its `is_clear` is True, False, or None if a void leaves the answer open.
        `worst_clearance_m` and `worst_fresnel_ratio` each have a `value` and a `distance_m`.
        `least_rx_height_m` is the lowest receiving antenna that would have a clear line.
        """
        return sight_line(self.detail.distance_m, self.detail.top_m, self.path.link)

    @property
    def is_partial(self) -> bool:
        """Whether any of the ground is unknown."""
        return bool(np.isnan(self.elevation_m).any() or np.isnan(self.detail.elevation_m).any())

    @property
    def gaps_km(self) -> list[tuple[float, float]]:
        """The stretches with no heights, as (from, to) distances from the transmitter."""
        at_steps = gaps_km(self.distance_m, np.isfinite(self.elevation_m))
        return (self.finer.gaps_km if self.finer else []) or at_steps

    def listing(self) -> Listing:
        """Tabulate the profile with one row for each point.

        Returns
        -------
        Listing
            A table with the methods `rows`, `records` and `to_csv`.
        """
        sight = sight_line(self.distance_m, self.top_m, self.path.link)
        columns = {
            "distance_km": rounded_cells(self.distance_m / 1000, 6),
            **ground_columns(self.lat, self.lon, self.elevation_m, self.surface),
            "clearance_m": rounded_cells(sight.clearance_m, 2),
        }
        if self.path.link.frequency_mhz:
            columns["fresnel_m"] = rounded_cells(sight.fresnel_m, 2)
        if self.path.link.clutter:
            columns["clutter_m"] = rounded_cells(self.clutter_m, 2)
        return Listing(columns)

    def to_xarray(self) -> "xr.Dataset":
        """Convert the profile to xarray.

        Returns
        -------
        xarray.Dataset
            The arrays along the dimension `distance_km`, with the `summary` as attributes.
        """
        link, sight = self.path.link, sight_line(self.distance_m, self.top_m, self.path.link)
        variables: dict[str, Floats | Codes] = {
            "elevation_m": self.elevation_m,
            "surface": self.surface,
            "clearance_m": sight.clearance_m,
        }
        if link.frequency_mhz:
            variables["fresnel_m"] = sight.fresnel_m
        if link.clutter:
            variables["clutter_m"] = self.clutter_m
        places = {"distance_km": self.distance_m / 1000, "lat": self.lat, "lon": self.lon}
        return as_dataset(["distance_km"], places, variables, self.summary(), self.warnings)

    def summary(self) -> dict[str, CellValue]:
        """Collect the figures that describe the whole path.

        Returns
        -------
        dict
            Plain values by name, such as "length_km" and "line_of_sight", ready for JSON. An
            unknown value is None.
        """
        path, link, sight = self.path, self.path.link, self.sight
        clearance, fresnel = sight.worst_clearance_m, sight.worst_fresnel_ratio
        return {
            "path": path.name,
            "tx_lat": rounded_cell(path.start.lat, DEGREE_DECIMALS),
            "tx_lon": rounded_cell(path.start.lon, DEGREE_DECIMALS),
            "rx_lat": rounded_cell(path.end.lat, DEGREE_DECIMALS),
            "rx_lon": rounded_cell(path.end.lon, DEGREE_DECIMALS),
            "length_km": rounded_cell(self.length_m / 1000, 6),
            "azimuth_deg": round(self.azimuth_deg, 3) % 360,
            "step_m": rounded_cell(self.step_m, 3),
            "covered_pct": rounded_cell(100 * np.isfinite(self.detail.elevation_m).mean(), 2),
            "tx_height_m": link.tx_height_m,
            "rx_height_m": link.rx_height_m,
            "k": rounded_cell(link.k, 6),
            "frequency_mhz": link.frequency_mhz,
            "line_of_sight": sight.is_clear,
            "worst_clearance_m": rounded_cell(clearance.value, 2),
            "worst_clearance_at_km": rounded_cell(clearance.distance_m / 1000, 3),
            "worst_fresnel_ratio": rounded_cell(fresnel.value, 3),
            "worst_fresnel_at_km": rounded_cell(fresnel.distance_m / 1000, 3),
            "least_rx_height_m": rounded_cell(sight.least_rx_height_m, 2),
            "effective_height_m": rounded_cell(self.effective_height_m, 2),
            "roughness_m": rounded_cell(self.roughness_m, 2),
            "tx_site_elevation_m": link.tx_site_elevation_m,
            "rx_site_elevation_m": link.rx_site_elevation_m,
            "clutter": str(link.clutter) if link.clutter else None,
        }

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the path and its sight line in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each line.
        """
        path, link = self.path, self.path.link
        course_text = f"{self.length_m / 1000:.3f} km at {self.azimuth_deg:.1f} degrees"
        heights = f"{link.tx_height_m:g} m and {link.rx_height_m:g} m"
        lines = [
            ("path", f"{path.start} to {path.end}, {course_text}"),
            ("antennas", f"{heights}, k = {describe_k(link.k)}"),
        ]
        ends = ("first site", link.tx_site_elevation_m), ("second site", link.rx_site_elevation_m)
        for (label, stated_m), terrain_m in zip(ends, self.terrain_ends_m or (), strict=False):
            if stated_m is not None:
                lines.append((label, describe_site_elevation(stated_m, terrain_m, stated_m)))
        if link.clutter:
            lines.append(("clutter", str(link.clutter)))
        lines += self.sight.headlines(link)
        figures = {"effective height": self.effective_height_m, "roughness": self.roughness_m}
        if known := [f"{name} {m:.1f} m" for name, m in figures.items() if math.isfinite(m)]:
            lines.append(("ITU-R", ", ".join(known)))
        if self.is_partial:
            lines.append(("no heights", describe_gaps(self.gaps_km)))
        return lines


def profile(
    terrain: TerrainLike,
    start: PlaceLike,
    end: PlaceLike,
    *,
    step_m: float = DEFAULT_STEP_M,
    tx_height_m: float = DEFAULT_HEIGHT_M,
    rx_height_m: float = DEFAULT_HEIGHT_M,
    k: KFactor = STANDARD_K,
    frequency_mhz: float | None = None,
    tx_site_elevation_m: float | None = None,
    rx_site_elevation_m: float | None = None,
    clutter: ClutterLike = None,
) -> Profile:
    """Sample the ground between two antennas, and test the sight line between them.

    The path follows the WGS84 geodesic. If only part of it has heights, the rest is NaN.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    start, end : Place, str or (lat, lon)
        Where the transmitter and the receiver stand.
    step_m : float, default 500
        The distance wanted between points, in metres. The path is divided into the equal steps that
        come nearest to it.
    tx_height_m, rx_height_m : float, default 10
        The heights of the transmitting and receiving antennas above the ground, in metres.
    k : float or str, default 4/3
        The effective earth-radius factor, which allows for refraction. Give a number, or text such
        as "4/3" or "flat".
    frequency_mhz : float, optional
        The frequency in megahertz. If it is given, the first Fresnel zone is computed too.
    tx_site_elevation_m, rx_site_elevation_m : float, optional
        The true heights of the ground under the antennas, in metres above sea level. By default,
        the terrain's heights are used.
    clutter : bool, dict or Clutter, optional
        Trees and buildings that block rays. True takes the default heights of `Clutter`, and a dict
        such as ``{"trees": 25}`` changes some of them, in metres. By default, the ground is bare.

    Returns
    -------
    Profile
        The heights and surface codes along the path. Its `sight` describes the sight line.

    Raises
    ------
    UsageError
        If a place cannot be understood, both ends are the same, or an argument is out of range.
    DataError
        If no point of the path has a height.
    FormatError
        If the terrain is missing or damaged.

    See Also
    --------
    profile_many : A quicker way to sample many paths.

    Examples
    --------
    >>> path = profile("sample/db", "49.3,-123.1", "49.2,-124.0", tx_height_m=30)
    >>> round(path.length_m), path.sight.is_clear
    (66461, False)
    """
    terrain = as_terrain(terrain)
    link = Link(
        tx_height_m=tx_height_m,
        rx_height_m=rx_height_m,
        k=parse_k(k),
        frequency_mhz=frequency_mhz,
        tx_site_elevation_m=tx_site_elevation_m,
        rx_site_elevation_m=rx_site_elevation_m,
        clutter=as_clutter(clutter),
    )
    (result,) = profile_many(terrain, [(start, end)], step_m=step_m, link=link)
    require_ground([result], terrain)
    return result


def profile_many(
    terrain: TerrainLike,
    paths: Iterable[PathLike],
    *,
    step_m: float = DEFAULT_STEP_M,
    link: Link | None = None,
    min_steps: int = 1,
) -> Iterator[Profile]:
    """Sample the ground along many paths.

    Unlike `profile`, this raises no error for a path that has no heights at all.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    paths : iterable of RadioPath or of (start, end)
        The paths, either from `radials` or `paths_in_table`, or as pairs of places.
    step_m : float, default 500
        The distance wanted between points, in metres. Each path is divided into the equal steps
        that come nearest to it.
    link : Link, optional
        The antennas and settings for the pairs of places. The default is ``Link()``.
    min_steps : int, default 1
        The least number of steps in a path, however short it is.

    Yields
    ------
    Profile
        The profile of each path, in order.

    Raises
    ------
    UsageError
        If a place cannot be understood, a path has no length, or there would be too many points.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> paths = radials("49.3,-123.1", [0, 90], range_km=10)
    >>> [len(each.elevation_m) for each in profile_many("sample/db", paths)]
    [21, 21]
    """
    terrain, link = as_terrain(terrain), link or Link()
    radio_paths = [as_path(path, terrain, link) for path in paths]
    azimuths_deg, lengths_m = azimuth_and_distance(*_end_coordinates(radio_paths).T)
    if (lengths_m < _MIN_LENGTH_M).any():
        label = radio_paths[lengths_m.argmin()].label
        raise UsageError(f"{label} starts and ends at the same place", "Give two different places.")
    counts = np.maximum(step_counts(lengths_m, step_m), min_steps)
    finest_m = max(terrain.spacing_m, lengths_m.max(initial=0) / (MAX_STEPS - 1))
    fine_counts = np.maximum(step_counts(lengths_m, finest_m), 2)
    check_point_count(int(np.maximum(counts, fine_counts).sum()), MAX_PATH_POINTS, "paths")
    batch_numbers = np.cumsum(np.maximum(counts, fine_counts)) // POINTS_PER_BATCH
    for batch in np.split(np.arange(len(radio_paths)), np.flatnonzero(np.diff(batch_numbers)) + 1):
        # A path whose steps are longer than the terrain's spacing is sampled twice.
        coarse = batch[fine_counts[batch] > counts[batch]]
        indexes = np.concatenate([batch, coarse])
        steps = np.concatenate([counts[batch], fine_counts[coarse]])
        profiles = _sample_paths(
            terrain,
            [radio_paths[i] for i in indexes],
            azimuths_deg[indexes],
            lengths_m[indexes],
            steps,
        )
        finer = dict(zip(coarse.tolist(), profiles[len(batch) :], strict=True))
        for index, each in zip(batch.tolist(), profiles, strict=False):
            yield replace(each, finer=finer[index]) if index in finer else each


def require_ground(profiles: list[Profile], terrain: Terrain) -> None:
    """Raise `DataError` if none of the profiles has any height."""
    if all(np.isnan(each.detail.elevation_m).all() for each in profiles):
        raise outside_error(profiles[0].path.start, terrain)


def coverage_warnings(profile: Profile, terrain: Terrain) -> list[Finding]:
    """Warn of the gaps in a partly covered path, and of each end that has no height."""
    if not profile.is_partial:
        return []
    ends = zip((profile.path.start, profile.path.end), profile.elevation_m[[0, -1]], strict=True)
    return [
        Finding.warning(
            "partial-coverage",
            f"{profile.path.label} is not wholly covered: no heights at"
            f" {describe_gaps(profile.gaps_km)}",
        ),
        *(
            locate_finding(as_warning(outside_error(end, terrain)), end)
            for end, height_m in ends
            if np.isnan(height_m)
        ),
    ]


def _sample_paths(
    terrain: Terrain, paths: list[RadioPath], azimuths_deg: Floats, lengths_m: Floats, steps: Ints
) -> list[Profile]:
    """Sample all the paths' points in one lookup, laid end to end."""
    stops = np.cumsum(steps + 1)
    starts = stops - steps - 1
    path_index, step_index = groups_and_ranks(steps + 1)
    distance_m = step_index / steps[path_index] * lengths_m[path_index]
    ends = _end_coordinates(paths)
    lat, lon = destination(
        ends[path_index, 0], ends[path_index, 1], azimuths_deg[path_index], distance_m
    )
    # The ends are set exactly, since rounding could move one that is on the data's edge off it.
    lat[starts], lon[starts], lat[stops - 1], lon[stops - 1] = ends.T
    heights_m, codes = lookup_without_sea_floor(terrain, lat, lon)
    spans = map(slice, starts.tolist(), stops.tolist())
    profiles = (
        Profile(
            path=path,
            azimuth_deg=azimuth,
            distance_m=distance_m[span],
            lat=lat[span],
            lon=lon[span],
            elevation_m=heights_m[span],
            surface=codes[span],
            terrain=terrain,
        )
        for path, azimuth, span in zip(paths, azimuths_deg.tolist(), spans, strict=True)
    )
    return [_apply_site_elevations(each, terrain.spacing_m) for each in profiles]


def _apply_site_elevations(profile: Profile, spacing_m: float) -> Profile:
    """Put any site elevations at the ends, and taper back to the terrain over one post."""
    link, terrain_m = profile.path.link, profile.elevation_m
    if link.tx_site_elevation_m is None and link.rx_site_elevation_m is None:
        return profile
    heights_m, reach_m = terrain_m.astype(float), min(spacing_m, profile.length_m)
    for end, stated_m in (0, link.tx_site_elevation_m), (-1, link.rx_site_elevation_m):
        if stated_m is not None:
            away_m = abs(profile.distance_m - profile.distance_m[end])
            heights_m += np.nan_to_num(stated_m - terrain_m[end]) * taper_weights(away_m, reach_m)
            heights_m[end] = stated_m
    return replace(
        profile, elevation_m=heights_m, terrain_ends_m=(float(terrain_m[0]), float(terrain_m[-1]))
    )


def _end_coordinates(paths: list[RadioPath]) -> Floats:
    return np.reshape([(p.start.lat, p.start.lon, p.end.lat, p.end.lon) for p in paths], (-1, 4))
