"""HAAT: an antenna's height above the average terrain along radials, as in 47 CFR 24.53."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.analysis.geometry import check_range
from pipelines.analysis.listing import DEGREE_DECIMALS, CellValue, Listing, numbers
from pipelines.analysis.paths import MAX_RAY_POINTS, MAX_STEPS, check_points
from pipelines.analysis.radial_means import radial_means_m
from pipelines.analysis.sites import (
    MAX_WARNED_OF,
    Site,
    as_sites,
    at_most_a_few,
    at_site,
    elevation_warnings,
    sites_in_table,
)
from pipelines.analysis.water import depth_warnings, surface_at
from pipelines.runtime.arguments import check_within
from pipelines.runtime.workers import Workers
from terrain_io.geo.places import PlaceLike, outside_error
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import StrPath, UsageError, as_warning
from terrain_io.support.findings import Finding, WithWarnings, with_findings
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

MAX_RADIALS = 3600
MAX_RESULTS = 20_000_000  # radials of all the sites

_FEWEST_SAMPLES = 51  # the rule asks for 50; these fall every 260 m
_COARSEST_ALLOWED_M = 935  # 30 arc seconds are from 921 to 931 m of latitude


@dataclass(frozen=True)
class Averaging:
    """Where `haat` averages the terrain. The defaults are those of the FCC's rule.

    There are so many `radials`, evenly spaced from true north, each from `min_range_km` to
    `range_km`. Each has `samples` even points: by default one a post, and at least 51.
    """

    radials: int = 8
    min_range_km: float = 3
    range_km: float = 16
    samples: int | None = None

    def __post_init__(self) -> None:
        check_within("the number of radials", self.radials, 1, MAX_RADIALS)
        check_within("the number of points on a radial", self.samples, 2, MAX_STEPS)
        if not 0 <= self.min_range_km < check_range(self.range_km):
            raise UsageError(
                f"a radial cannot run from {self.min_range_km:g} to {self.range_km:g} km",
                "Give a --min-range-km from 0 to less than --range-km.",
            )

    @property
    def azimuths_deg(self) -> Floats:
        """The azimuth of each radial, from true north."""
        return np.arange(self.radials) * 360 / self.radials

    def distances_m(self, terrain: Terrain) -> Floats:
        """Compute the distance from the site of each point of a radial over `terrain`."""
        posts = math.ceil((self.range_km - self.min_range_km) * 1000 / terrain.spacing_m) + 1
        count = self.samples or min(max(posts, _FEWEST_SAMPLES), MAX_STEPS)
        return np.linspace(self.min_range_km, self.range_km, count) * 1000


@dataclass(frozen=True, eq=False)
class Haat(WithWarnings):
    """Heights above average terrain, from `haat`.

    Arrays are [site] or [site, radial], in metres, and NaN where unknown.

    - `sites` and `averaging` are what was asked, with the number of samples that was used.
    - `terrain_elevation_m` is the terrain's height at each site. `elevation_m` is the site's own
      where given, and otherwise the same.
    - `average_terrain_m` is each radial's mean ground, unknown if any point of it is.
    - `findings` say what is doubtful, and `warnings` is their text.
    - `other_columns` are a table's, as (heading, cells).
    - `data_file` names the terrain, as the rule asks, and `spacing_m` is its longer spacing.
    """

    sites: Sequence[Site]
    averaging: Averaging  # with the number of samples that was used
    terrain_elevation_m: Floats  # at the sites
    elevation_m: Floats  # the sites' own where given, and otherwise the terrain's
    average_terrain_m: Floats  # unknown if any point of the radial is
    warnings: Sequence[str] = ()
    other_columns: Sequence[tuple[str, list[str]]] = ()
    findings: Sequence[Finding] = ()
    data_file: str = ""
    spacing_m: float = math.nan

    @property
    def azimuth_deg(self) -> Floats:
        """The azimuth of each radial, from true north."""
        return self.averaging.azimuths_deg

    @property
    def height_m(self) -> Floats:
        """Each antenna's height above the ground; NaN for a row with no position."""
        return np.array([math.nan if math.isnan(s.place.lat) else s.height_m for s in self.sites])

    @property
    def antenna_amsl_m(self) -> Floats:
        """Each antenna's height above sea level."""
        return self.elevation_m + self.height_m

    @property
    def haat_m(self) -> Floats:
        """Each antenna's height above each radial's mean ground, as [site, radial]."""
        return self.antenna_amsl_m[:, None] - self.average_terrain_m

    @property
    def ehaat_m(self) -> Floats:
        """The mean of each site's radials; unknown if any of them is."""
        mean_m: Floats = self.haat_m.mean(axis=1)
        return mean_m

    def listing(self, *, with_radials: bool = True) -> Listing:
        """List the sites, one per row, with a column for each radial's HAAT."""
        lat, lon = _positions(self.sites)
        heights_m = {
            "height_m": self.height_m,
            "site_elevation_m": self.elevation_m,
            "terrain_elevation_m": self.terrain_elevation_m,
            "antenna_amsl_m": self.antenna_amsl_m,
            "average_terrain_m": self.average_terrain_m.mean(axis=1),
            "ehaat_m": self.ehaat_m,
        }
        if with_radials:
            names = (f"haat_{azimuth:g}_m" for azimuth in self.azimuth_deg)
            heights_m |= dict(zip(names, self.haat_m.T, strict=True))
        columns = {"lat": numbers(lat, DEGREE_DECIMALS), "lon": numbers(lon, DEGREE_DECIMALS)}
        columns |= {name: numbers(values, 2) for name, values in heights_m.items()}
        columns["data_file"] = [self.data_file] * len(self.sites)
        return Listing(columns).beside(self.other_columns, reserved=["radials"])

    def radial_listing(self) -> Listing:
        """List the radials, one per row, site after site."""
        return Listing(
            {
                "azimuth_deg": numbers(np.tile(self.azimuth_deg, len(self.sites)), 3),
                "average_terrain_m": numbers(self.average_terrain_m.ravel(), 2),
                "haat_m": numbers(self.haat_m.ravel(), 2),
            }
        )

    def records(self) -> list[dict[str, CellValue | list[dict[str, CellValue]]]]:
        """Give each site with its radials, ready for JSON."""
        radials, count = self.radial_listing().records(), self.averaging.radials
        return [
            {**site, "radials": radials[index * count : (index + 1) * count]}
            for index, site in enumerate(self.listing(with_radials=False).records())
        ]

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the first site in words."""
        site, asked = self.sites[0], self.averaging
        ground = f"ground {_metres(self.elevation_m[0])}"
        if site.elevation_m is not None:
            ground += f" (the terrain's is {_metres(self.terrain_elevation_m[0])})"
        above_sea = f"{_metres(self.antenna_amsl_m[0])} above sea level"
        span = f"{asked.min_range_km:g} to {asked.range_km:g} km"
        return [
            ("site", f"{site.place}, {ground}"),
            ("antenna", f"{site.height_m:g} m above the ground, {above_sea}"),
            ("radials", f"{asked.radials} from {span}, of {asked.samples:,} points each"),
            ("data", f"{self.data_file}, with posts {self.spacing_m:,.0f} m apart"),
            ("average terrain", _metres(self.average_terrain_m[0].mean())),
            ("EHAAT", _metres(self.ehaat_m[0])),
        ]


def haat(
    terrain: TerrainLike,
    *sites: PlaceLike | Site,
    height_m: float | None = None,
    site_elevation_m: float | None = None,
    averaging: Averaging | None = None,
    workers: Workers | None = None,
) -> Haat:
    """Compute the height above average `terrain` of each radial at `sites`, and their mean.

    A `Site` brings its own heights. Mere places need `height_m`, the antenna's height above the
    ground, and a lone one may have `site_elevation_m`, that ground's true height above sea level.
    `averaging` is by default 8 radials from 3 to 16 km. Returns a `Haat`.

    Example:

        >>> haat("sample/db", "49.4,-123.1", height_m=50).ehaat_m.round().tolist()
        [201.0]
    """
    terrain = as_terrain(terrain)
    if not sites:
        raise UsageError("give at least one site")
    return _compute(
        terrain, as_sites(terrain, sites, height_m, site_elevation_m), averaging, workers
    )


def haat_table(
    terrain: TerrainLike,
    path: StrPath,
    *,
    height_m: float | None = None,
    averaging: Averaging | None = None,
    workers: Workers | None = None,
) -> Haat:
    """Compute `haat` over `terrain` for the sites in the table at `path`.

    `height_m`, above the ground, serves the rows that give none. `averaging` is as for `haat`.
    Returns a `Haat`, with the rest of the table in `other_columns`.
    """
    terrain = as_terrain(terrain)
    table = sites_in_table(terrain, path, height_m)
    found = _compute(terrain, table.sites, averaging, workers, table.labels)
    found = replace(found, other_columns=table.other_columns)
    return with_findings(found, [*table.findings, *found.findings])


def _compute(
    terrain: Terrain,
    sites: list[Site],
    averaging: Averaging | None,
    workers: Workers | None,
    labels: Sequence[str] = (),
) -> Haat:
    averaging = averaging or Averaging()
    distances_m, count = averaging.distances_m(terrain), len(sites) * averaging.radials
    check_within("the number of radials in all", count, 1, MAX_RESULTS)
    check_points(count * distances_m.size, MAX_RAY_POINTS, "radials")
    lat, lon = _positions(sites)
    own_m = surface_at(terrain, lat, lon).elevation_m.astype(float)
    given_m = np.array([site.elevation_m for site in sites], float)
    means_m, lowest_m = radial_means_m(
        terrain, lat, lon, averaging.azimuths_deg, distances_m, workers or Workers()
    )
    found = Haat(
        sites=sites,
        averaging=replace(averaging, samples=distances_m.size),
        terrain_elevation_m=own_m,
        elevation_m=np.where(np.isnan(given_m), own_m, given_m),
        average_terrain_m=means_m,
        data_file=str(terrain.path),
        spacing_m=terrain.widest_spacing_m,
    )
    return with_findings(found, _warnings(found, terrain, labels, lowest_m.min(axis=1)))


def _warnings(
    found: Haat, terrain: Terrain, labels: Sequence[str], lowest_m: Floats
) -> Iterable[Finding]:
    def labelled(index: int, finding: Finding) -> Finding:
        return at_site(finding, found.sites[index].place, labels[index] if labels else "")

    yield from at_most_a_few(
        [
            labelled(index, each)
            for index, (site, own_m) in enumerate(
                zip(found.sites, found.terrain_elevation_m.tolist(), strict=True)
            )
            for each in elevation_warnings(site.place, site.elevation_m, own_m)
        ]
    )
    deep = [(i, depth_warnings(m)) for i, m in enumerate(np.nan_to_num(lowest_m).tolist())]
    yield from at_most_a_few([labelled(index, each) for index, own in deep for each in own])
    if found.spacing_m > _COARSEST_ALLOWED_M:
        yield Finding.warning(
            "coarse-source",
            f"has posts {found.spacing_m:,.0f} m apart, and 47 CFR 24.53 asks for 30 arc seconds"
            " (about 930 m) or better",
            "Use a finer terrain for a filing.",
            path=terrain.path,
        )
    unknown = np.flatnonzero(np.isnan(found.ehaat_m)).tolist()
    yield from (labelled(i, _why_unknown(found, i, terrain)) for i in unknown[:MAX_WARNED_OF])
    if len(unknown) > MAX_WARNED_OF:
        yield Finding.warning(
            "partial-coverage",
            f"in all, {len(unknown):,} of {len(found.sites):,} sites have no EHAAT",
        )


def _why_unknown(found: Haat, index: int, terrain: Terrain) -> Finding:
    place, is_unknown = found.sites[index].place, np.isnan(found.average_terrain_m[index])
    if math.isnan(place.lat):
        return Finding.warning("no-position", "gives no position")
    if np.isnan(found.terrain_elevation_m[index]) and np.isnan(found.haat_m[index]).all():
        return as_warning(outside_error(place, terrain))
    azimuths = [f"{azimuth:g}" for azimuth in found.azimuth_deg[is_unknown]]
    listed = ", ".join(azimuths[:8]) + (" and more" if azimuths[8:] else "")
    return Finding.warning(
        "partial-coverage",
        f"{place} has no EHAAT: {len(azimuths)} of {is_unknown.size} radials cross a void or leave"
        f" the data (azimuth {listed})",
    )


def _positions(sites: Sequence[Site]) -> Floats:
    return np.reshape([(site.place.lat, site.place.lon) for site in sites], (-1, 2)).T


def _metres(value: float) -> str:
    return f"{value:.1f} m" if math.isfinite(value) else "unknown"
