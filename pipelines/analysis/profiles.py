"""PROFIL: the ground along the WGS84 geodesic between two places."""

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
    numbers,
    rounded,
)
from pipelines.analysis.path_figures import effective_height_m, roughness_m
from pipelines.analysis.paths import (
    DEFAULT_HEIGHT_M,
    MAX_PATH_POINTS,
    MAX_STEPS,
    Link,
    PathLike,
    RadioPath,
    as_path,
    check_points,
    describe_gaps,
    gaps_km,
    step_counts,
)
from pipelines.analysis.sight import SightLine, sight_line
from pipelines.analysis.sites import at_site, describe_grounds, elevation_warnings, fading
from pipelines.analysis.water import depth_warnings, lowest_doubted_m, surface_at
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.geodesics import course, travel
from terrain_io.geo.places import PlaceLike, outside_error
from terrain_io.support.arrays import Codes, Floats, Ints, owners_and_ranks
from terrain_io.support.errors import UsageError, as_warning
from terrain_io.support.findings import Finding, prefixed, warning_texts
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_STEP_M = 500.0

_POINTS_PER_BATCH = 2**18  # more is quicker, and takes more memory
_SHORTEST_M = 0.01


@dataclass(frozen=True, eq=False)
class Profile:
    """The ground along a path, in equal steps from the transmitter, both ends included.

    - `path` has its ends, its name and its `Link`. `azimuth_deg` is its course at the transmitter,
      from true north.
    - `distance_m`, `lat` and `lon` (WGS84 degrees), `elevation_m` (NaN where unknown) and `surface`
      (0 where unknown) have one value a point.
    - `finer` is the same path at the terrain's own spacing, if the steps are longer than that.
    - `terrain_ends_m` are the terrain's heights at the ends, if site elevations replaced them.
    - `terrain` is what was sampled. Where its code is sea, `elevation_m` is the water's surface.
    """

    path: RadioPath
    azimuth_deg: float  # at the transmitter, from true north
    distance_m: Floats
    lat: Floats
    lon: Floats
    elevation_m: Floats  # NaN where unknown
    surface: Codes  # 0 where unknown
    finer: "Profile | None" = None  # at the terrain's own spacing, if the steps are longer
    terrain_ends_m: tuple[float, float] | None = None  # what site elevations replaced
    terrain: Terrain | None = field(default=None, repr=False)

    @property
    def length_m(self) -> float:
        """The path's length along the WGS84 geodesic."""
        return float(self.distance_m[-1])

    @property
    def step_m(self) -> float:
        """The distance between its points."""
        return float(self.distance_m[1])

    @property
    def detail(self) -> "Profile":
        """The finest sampling, so that no ridge can hide between two steps."""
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
        """What a ray must clear: the ground, and any clutter on it."""
        return self.elevation_m + self.clutter_m if self.path.link.clutter else self.elevation_m

    @property
    def effective_height_m(self) -> float:
        """The transmitter's effective height, as in ITU-R P.1546; NaN if unknown."""
        ground = self.detail.distance_m, self.detail.elevation_m
        return effective_height_m(*ground, self.path.link.tx_height_m)

    @property
    def roughness_m(self) -> float:
        """The span between the 10% and 90% heights from 10 to 50 km; NaN if unknown."""
        return roughness_m(self.detail.distance_m, self.detail.elevation_m)

    @property
    def warnings(self) -> list[str]:
        """The text of the `findings`."""
        return warning_texts(self.findings)

    @property
    def findings(self) -> list[Finding]:
        """What is doubtful in its site elevations, its clutter and its depths."""
        path, link, detail = self.path, self.path.link, self.detail
        said = link.clutter.findings(detail.surface, detail.elevation_m) if link.clutter else []
        if self.terrain_ends_m:
            said += elevation_warnings(path.start, link.tx_site_elevation_m, self.terrain_ends_m[0])
            said += elevation_warnings(path.end, link.rx_site_elevation_m, self.terrain_ends_m[1])
        said += depth_warnings(float(lowest_doubted_m(Samples(detail.elevation_m, detail.surface))))
        return prefixed(f"{path.label}: ", said) if path.name else said

    @cached_property
    def sight(self) -> SightLine:
        """The line between the antennas, along `detail`.

        Its `is_clear` is True, False, or None if a void leaves that open. `worst_clearance_m` and
        `worst_fresnel_ratio` each have a `value` and a `distance_m`. `least_rx_height_m` is the
        lowest receiver with a clear line.
        """
        return sight_line(self.detail.distance_m, self.detail.top_m, self.path.link)

    @property
    def is_partial(self) -> bool:
        """Whether any of its ground is unknown."""
        return bool(np.isnan(self.elevation_m.sum() + self.detail.elevation_m.sum()))

    @property
    def gaps_km(self) -> list[tuple[float, float]]:
        """The stretches with no heights, as (from, to) distances from the transmitter."""
        own = gaps_km(self.distance_m, np.isfinite(self.elevation_m))
        return (self.finer.gaps_km if self.finer else []) or own

    def listing(self) -> Listing:
        """List the points, one per row."""
        sight = sight_line(self.distance_m, self.top_m, self.path.link)
        columns = {
            "distance_km": numbers(self.distance_m / 1000, 6),
            **ground_columns(self.lat, self.lon, self.elevation_m, self.surface),
            "clearance_m": numbers(sight.clearance_m, 2),
        }
        if self.path.link.frequency_mhz:
            columns["fresnel_m"] = numbers(sight.fresnel_m, 2)
        if self.path.link.clutter:
            columns["clutter_m"] = numbers(self.clutter_m, 2)
        return Listing(columns)

    def to_xarray(self) -> "xr.Dataset":
        """Give the columns of `listing` along `distance_km`, with the `summary` as attributes."""
        link, sight = self.path.link, sight_line(self.distance_m, self.top_m, self.path.link)
        variables: dict[str, Floats | Codes] = {
            "elevation_m": self.elevation_m,
            "surface": self.surface,
            "clearance_m": sight.clearance_m,
        }
        variables |= {"fresnel_m": sight.fresnel_m} if link.frequency_mhz else {}
        variables |= {"clutter_m": self.clutter_m} if link.clutter else {}
        places = {"distance_km": self.distance_m / 1000, "lat": self.lat, "lon": self.lon}
        return as_dataset(["distance_km"], places, variables, self.summary(), self.warnings)

    def summary(self) -> dict[str, CellValue]:
        """Give the path's figures by name, ready for JSON; None where unknown."""
        path, link, sight = self.path, self.path.link, self.sight
        clearance, fresnel = sight.worst_clearance_m, sight.worst_fresnel_ratio
        return {
            "path": path.name,
            "tx_lat": rounded(path.start.lat, DEGREE_DECIMALS),
            "tx_lon": rounded(path.start.lon, DEGREE_DECIMALS),
            "rx_lat": rounded(path.end.lat, DEGREE_DECIMALS),
            "rx_lon": rounded(path.end.lon, DEGREE_DECIMALS),
            "length_km": rounded(self.length_m / 1000, 6),
            "azimuth_deg": round(self.azimuth_deg, 3) % 360,
            "step_m": rounded(self.step_m, 3),
            "covered_pct": rounded(100 * np.isfinite(self.detail.elevation_m).mean(), 2),
            "tx_height_m": link.tx_height_m,
            "rx_height_m": link.rx_height_m,
            "k": rounded(link.k, 6),
            "frequency_mhz": link.frequency_mhz,
            "line_of_sight": sight.is_clear,
            "worst_clearance_m": rounded(clearance.value, 2),
            "worst_clearance_at_km": rounded(clearance.distance_m / 1000, 3),
            "worst_fresnel_ratio": rounded(fresnel.value, 3),
            "worst_fresnel_at_km": rounded(fresnel.distance_m / 1000, 3),
            "least_rx_height_m": rounded(sight.least_rx_height_m, 2),
            "effective_height_m": rounded(self.effective_height_m, 2),
            "roughness_m": rounded(self.roughness_m, 2),
            "tx_site_elevation_m": link.tx_site_elevation_m,
            "rx_site_elevation_m": link.rx_site_elevation_m,
            "clutter": str(link.clutter) if link.clutter else None,
        }

    def headlines(self) -> list[tuple[str, str]]:
        """Give the summary in words."""
        path, link = self.path, self.path.link
        course_text = f"{self.length_m / 1000:.3f} km at {self.azimuth_deg:.1f} degrees"
        heights = f"{link.tx_height_m:g} m and {link.rx_height_m:g} m"
        lines = [
            ("path", f"{path.start} to {path.end}, {course_text}"),
            ("antennas", f"{heights}, k = {describe_k(link.k)}"),
        ]
        given = {"first": link.tx_site_elevation_m, "second": link.rx_site_elevation_m}
        for (end, given_m), own_m in zip(given.items(), self.terrain_ends_m or (), strict=False):
            if given_m is not None:
                lines.append((f"{end} site", describe_grounds(given_m, own_m, given_m)))
        if link.clutter:
            lines.append(("clutter", str(link.clutter)))
        lines += self.sight.headlines(link)
        figures = {"effective height": self.effective_height_m, "roughness": self.roughness_m}
        if known := [f"{name} {m:.1f} m" for name, m in figures.items() if math.isfinite(m)]:
            lines.append(("ITU-R", ", ".join(known)))
        return [*lines, ("no heights", describe_gaps(self.gaps_km))] if self.is_partial else lines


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
    """Sample `terrain` along the geodesic from `start` to `end`, as a `Profile`.

    A partly covered path gives what exists; one with no height at all is a `DataError`.

    - The steps are equal, and as near `step_m` as they can be.
    - `tx_height_m` and `rx_height_m` are the antennas' heights above the ground.
      `tx_site_elevation_m` and `rx_site_elevation_m` are that ground's true heights above sea
      level, by default the terrain's.
    - `k` multiplies the earth's radius: a number, or text such as "4/3", the default, or "flat".
    - `frequency_mhz` adds the Fresnel zone.
    - `clutter` is True for SG3's heights of trees and buildings, or metres such as {"trees": 25}.
      By default the ground is bare.

    Example:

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
    (found,) = profile_many(terrain, [(start, end)], step_m=step_m, link=link)
    require_ground([found], terrain)
    return found


def profile_many(
    terrain: TerrainLike,
    paths: Iterable[PathLike],
    *,
    step_m: float = DEFAULT_STEP_M,
    link: Link | None = None,
    min_steps: int = 1,
) -> Iterator[Profile]:
    """Yield a `Profile` of `terrain` for each of `paths`, in order.

    The paths come from `radials` or `paths_in_table`, or are pairs of places that share `link`, by
    default `Link()`. Each has equal steps as near `step_m` as they can be, but at least `min_steps`
    of them. A path with no heights is no error here.

    Example:

        >>> paths = radials("49.3,-123.1", [0, 90], range_km=10)
        >>> [len(each.elevation_m) for each in profile_many("sample/db", paths)]
        [21, 21]
    """
    terrain, link = as_terrain(terrain), link or Link()
    checked = [as_path(path, terrain, link) for path in paths]
    azimuths_deg, lengths_m = course(*_ends(checked).T)
    if (lengths_m < _SHORTEST_M).any():
        label = checked[lengths_m.argmin()].label
        raise UsageError(f"{label} starts and ends at the same place", "Give two different places.")
    counts = np.maximum(step_counts(lengths_m, step_m), min_steps)
    finest_m = max(terrain.spacing_m, lengths_m.max(initial=0) / (MAX_STEPS - 1))
    fine_counts = np.maximum(step_counts(lengths_m, finest_m), 2)
    check_points(int(np.maximum(counts, fine_counts).sum()), MAX_PATH_POINTS, "paths")
    batch_numbers = np.cumsum(np.maximum(counts, fine_counts)) // _POINTS_PER_BATCH
    for batch in np.split(np.arange(len(checked)), np.flatnonzero(np.diff(batch_numbers)) + 1):
        coarse = batch[fine_counts[batch] > counts[batch]]
        at = np.concatenate([batch, coarse])
        steps = np.concatenate([counts[batch], fine_counts[coarse]])
        found = _sample(terrain, [checked[i] for i in at], azimuths_deg[at], lengths_m[at], steps)
        finer = dict(zip(coarse.tolist(), found[len(batch) :], strict=True))
        for index, each in zip(batch.tolist(), found, strict=False):
            yield replace(each, finer=finer[index]) if index in finer else each


def require_ground(found: list[Profile], terrain: Terrain) -> None:
    if all(np.isnan(each.detail.elevation_m).all() for each in found):
        raise outside_error(found[0].path.start, terrain)


def coverage_warnings(found: Profile, terrain: Terrain) -> list[Finding]:
    """Say what a partly covered path is missing and, at an end, perhaps why."""
    if not found.is_partial:
        return []
    ends = zip((found.path.start, found.path.end), found.elevation_m[[0, -1]], strict=True)
    return [
        Finding.warning(
            "partial-coverage",
            f"{found.path.label} is not wholly covered: no heights at"
            f" {describe_gaps(found.gaps_km)}",
        ),
        *(
            at_site(as_warning(outside_error(end, terrain)), end)
            for end, height_m in ends
            if np.isnan(height_m)
        ),
    ]


def _sample(
    terrain: Terrain, paths: list[RadioPath], azimuths_deg: Floats, lengths_m: Floats, steps: Ints
) -> list[Profile]:
    """Sample all the paths' points in one lookup, laid end to end."""
    stops = np.cumsum(steps + 1)
    starts, (owner, rank) = stops - steps - 1, owners_and_ranks(steps + 1)
    distance_m = rank / steps[owner] * lengths_m[owner]
    ends = _ends(paths)
    lat, lon = travel(ends[owner, 0], ends[owner, 1], azimuths_deg[owner], distance_m)
    lat[starts], lon[starts], lat[stops - 1], lon[stops - 1] = ends.T
    heights_m, codes = surface_at(terrain, lat, lon)
    spans = map(slice, starts.tolist(), stops.tolist())
    found = (
        Profile(
            path,
            azimuth,
            distance_m[at],
            lat[at],
            lon[at],
            heights_m[at],
            codes[at],
            terrain=terrain,
        )
        for path, azimuth, at in zip(paths, azimuths_deg.tolist(), spans, strict=True)
    )
    return [_with_true_ends(each, terrain.spacing_m) for each in found]


def _with_true_ends(found: Profile, spacing_m: float) -> Profile:
    """Put the sites' own elevations at the ends, and rejoin the terrain within one post."""
    link, own_m = found.path.link, found.elevation_m
    if link.tx_site_elevation_m is None and link.rx_site_elevation_m is None:
        return found
    heights_m, reach_m = own_m.astype(float), min(spacing_m, found.length_m)
    for end, given_m in (0, link.tx_site_elevation_m), (-1, link.rx_site_elevation_m):
        if given_m is not None:
            away_m = abs(found.distance_m - found.distance_m[end])
            heights_m += np.nan_to_num(given_m - own_m[end]) * fading(away_m, reach_m)
            heights_m[end] = given_m
    return replace(found, elevation_m=heights_m, terrain_ends_m=(float(own_m[0]), float(own_m[-1])))


def _ends(paths: list[RadioPath]) -> Floats:
    return np.reshape([(p.start.lat, p.start.lon, p.end.lat, p.end.lon) for p in paths], (-1, 4))
