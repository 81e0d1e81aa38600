"""Compute an antenna's height above average terrain (HAAT), as 47 CFR 24.53 defines it.

The ground is averaged along each of several radials. The HAAT of a radial is the antenna's height
above that average, and the effective HAAT (EHAAT) is the mean over the radials.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.analysis.geometry import check_range
from pipelines.analysis.listing import DEGREE_DECIMALS, CellValue, Listing, rounded_cells
from pipelines.analysis.paths import MAX_RAY_POINTS, MAX_STEPS, check_point_count
from pipelines.analysis.radial_means import radial_means_m
from pipelines.analysis.sea_surface import depth_warnings, lookup_without_sea_floor
from pipelines.analysis.sites import (
    MAX_SITE_WARNINGS,
    Site,
    as_sites,
    elevation_warnings,
    limit_warnings,
    locate_finding,
    sites_in_table,
)
from pipelines.runtime.arguments import check_within
from pipelines.runtime.workers import Workers
from terrain_io.geo.places import PlaceLike, outside_error
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import StrPath, UsageError, as_warning, first_few
from terrain_io.support.findings import Finding, WithWarnings, with_findings
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

MAX_RADIALS = 3600
MAX_TOTAL_RADIALS = 20_000_000

# The rule asks for at least 50 points. With 51, they fall every 260 m from 3 to 16 km.
_MIN_DEFAULT_SAMPLES = 51
# The rule asks for posts at most 30 arc seconds apart, which is 921 to 931 m of latitude.
_MAX_RULE_SPACING_M = 935


@dataclass(frozen=True)
class Averaging:
    """The radials along which `haat` averages the terrain.

    The defaults are those of the FCC's rule, 47 CFR 24.53.

    Parameters
    ----------
    radials : int, default 8
        The number of radials, evenly spaced from true north.
    min_range_km : float, default 3
        The distance from the site at which each radial starts, in kilometres.
    range_km : float, default 16
        The distance at which each radial ends, in kilometres.
    samples : int, optional
        The number of evenly spaced points on a radial, both ends included. By default, there is
        one for each post of the terrain, and at least 51.

    Raises
    ------
    UsageError
        If a value is out of range, or if the radials would end before they start.

    Examples
    --------
    >>> Averaging(radials=4).azimuths_deg.tolist()
    [0.0, 90.0, 180.0, 270.0]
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
        """The azimuth of each radial, in degrees from true north."""
        return np.arange(self.radials) * 360 / self.radials

    def distances_m(self, terrain: Terrain) -> Floats:
        """Compute how far each point of a radial lies from the site.

        Parameters
        ----------
        terrain : Terrain
            The terrain whose spacing sets the default number of points.

        Returns
        -------
        ndarray
            The distances, in metres.
        """
        posts = math.ceil((self.range_km - self.min_range_km) * 1000 / terrain.spacing_m) + 1
        count = self.samples or min(max(posts, _MIN_DEFAULT_SAMPLES), MAX_STEPS)
        return np.linspace(self.min_range_km, self.range_km, count) * 1000


@dataclass(frozen=True, eq=False)
class Haat(WithWarnings):
    """The result of `haat`: each site's height above the average terrain.

    Heights are in metres, and are NaN where they are unknown.

    Attributes
    ----------
    sites : sequence of Site
        The antennas, in the order given.
    averaging : Averaging
        The radials, with the number of samples that was used.
    terrain_elevation_m : ndarray of shape (sites,)
        The terrain's height at each site.
    elevation_m : ndarray of shape (sites,)
        The ground height that was used: the site's own if it has one, or else the terrain's.
    average_terrain_m : ndarray of shape (sites, radials)
        The mean ground height along each radial. It is unknown if any point of the radial is.
    warnings : sequence of str
        The text of each of the `findings`.
    other_columns : sequence of (str, list of str)
        The heading and the cells of each further column in a table of sites.
    findings : sequence of Finding
        The warnings about missing ground and doubtful site elevations.
    data_file : str
        The path of the terrain, which the rule asks a filing to name.
    spacing_m : float
        The greater of the terrain's two spacings between posts.

    Examples
    --------
    >>> result = haat("sample/db", "49.4,-123.1", height_m=50)
    >>> result.haat_m.shape, result.ehaat_m.round().tolist()
    ((1, 8), [201.0])
    """

    sites: Sequence[Site]
    averaging: Averaging
    terrain_elevation_m: Floats
    elevation_m: Floats
    average_terrain_m: Floats
    warnings: Sequence[str] = ()
    other_columns: Sequence[tuple[str, list[str]]] = ()
    findings: Sequence[Finding] = ()
    data_file: str = ""
    spacing_m: float = math.nan

    @property
    def azimuth_deg(self) -> Floats:
        """The azimuth of each radial, in degrees from true north."""
        return self.averaging.azimuths_deg

    @property
    def height_m(self) -> Floats:
        """Each antenna's height above the ground. It is NaN for a site with no position."""
        return np.array([math.nan if math.isnan(s.place.lat) else s.height_m for s in self.sites])

    @property
    def antenna_amsl_m(self) -> Floats:
        """Each antenna's height above sea level."""
        return self.elevation_m + self.height_m

    @property
    def haat_m(self) -> Floats:
        """Each antenna's height above the mean ground of each radial, as [site, radial]."""
        return self.antenna_amsl_m[:, None] - self.average_terrain_m

    @property
    def ehaat_m(self) -> Floats:
        """The mean HAAT of each site's radials. It is NaN if any of them is unknown."""
        mean_m: Floats = self.haat_m.mean(axis=1)
        return mean_m

    def listing(self, *, with_radials: bool = True) -> Listing:
        """Tabulate the result with one row for each site.

        Parameters
        ----------
        with_radials : bool, default True
            Whether to add a column for the HAAT of each radial.

        Returns
        -------
        Listing
            A table with the methods `rows`, `records` and `to_csv`.
        """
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
        columns = {
            "lat": rounded_cells(lat, DEGREE_DECIMALS),
            "lon": rounded_cells(lon, DEGREE_DECIMALS),
        }
        columns |= {name: rounded_cells(values, 2) for name, values in heights_m.items()}
        columns["data_file"] = [self.data_file] * len(self.sites)
        return Listing(columns).beside(self.other_columns, reserved=["radials"])

    def radial_listing(self) -> Listing:
        """Tabulate the result with one row for each radial, site after site.

        Returns
        -------
        Listing
            A table with the methods `rows`, `records` and `to_csv`.
        """
        return Listing(
            {
                "azimuth_deg": rounded_cells(np.tile(self.azimuth_deg, len(self.sites)), 3),
                "average_terrain_m": rounded_cells(self.average_terrain_m.ravel(), 2),
                "haat_m": rounded_cells(self.haat_m.ravel(), 2),
            }
        )

    def records(self) -> list[dict[str, CellValue | list[dict[str, CellValue]]]]:
        """Convert the result to plain values, ready for JSON.

        Returns
        -------
        list of dict
            One record for each site, with a list of its radials under the key "radials".
        """
        radials, count = self.radial_listing().records(), self.averaging.radials
        return [
            {**site, "radials": radials[index * count : (index + 1) * count]}
            for index, site in enumerate(self.listing(with_radials=False).records())
        ]

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the first site in words.

        Returns
        -------
        list of (str, str)
            A label and a text for each line.
        """
        site, averaging = self.sites[0], self.averaging
        ground = f"ground {_format_metres(self.elevation_m[0])}"
        if site.elevation_m is not None:
            ground += f" (the terrain's is {_format_metres(self.terrain_elevation_m[0])})"
        above_sea = f"{_format_metres(self.antenna_amsl_m[0])} above sea level"
        span = f"{averaging.min_range_km:g} to {averaging.range_km:g} km"
        return [
            ("site", f"{site.place}, {ground}"),
            ("antenna", f"{site.height_m:g} m above the ground, {above_sea}"),
            ("radials", f"{averaging.radials} from {span}, of {averaging.samples:,} points each"),
            ("data", f"{self.data_file}, with posts {self.spacing_m:,.0f} m apart"),
            ("average terrain", _format_metres(self.average_terrain_m[0].mean())),
            ("EHAAT", _format_metres(self.ehaat_m[0])),
        ]


def haat(
    terrain: TerrainLike,
    *sites: PlaceLike | Site,
    height_m: float | None = None,
    site_elevation_m: float | None = None,
    averaging: Averaging | None = None,
    workers: Workers | None = None,
) -> Haat:
    """Compute the height above average terrain of one or more antennas.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    *sites : Site, Place, str or (lat, lon)
        The antennas. A `Site` has its own heights, and a plain place takes `height_m`.
    height_m : float, optional
        The antenna's height above the ground, in metres. It is required for plain places.
    site_elevation_m : float, optional
        The true height of the ground above sea level, in metres, if there is only one place. By
        default, the terrain's height is used.
    averaging : Averaging, optional
        The radials to average along. By default, there are 8, from 3 to 16 km.
    workers : Workers, optional
        The pool that shares out the work. By default, every core is used.

    Returns
    -------
    Haat
        The HAAT of each radial, and their mean for each site. A radial that crosses a void or
        leaves the data is NaN, and a finding says so.

    Raises
    ------
    UsageError
        If there is no site, if a place cannot be understood, or if a height is missing or out of
        range.
    FormatError
        If the terrain is missing or damaged.

    See Also
    --------
    haat_table : The same calculation for the sites in a table.

    Examples
    --------
    >>> haat("sample/db", "49.4,-123.1", height_m=50).ehaat_m.round().tolist()
    [201.0]
    """
    terrain = as_terrain(terrain)
    if not sites:
        raise UsageError("give at least one site")
    antennas = as_sites(terrain, sites, height_m, site_elevation_m)
    return _compute_haat(terrain, antennas, averaging, workers)


def haat_table(
    terrain: TerrainLike,
    path: StrPath,
    *,
    height_m: float | None = None,
    averaging: Averaging | None = None,
    workers: Workers | None = None,
) -> Haat:
    """Compute the height above average terrain of each antenna in a table.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    path : path
        A CSV file or a workbook with a row for each antenna.
    height_m : float, optional
        The antenna's height above the ground, in metres, for the rows that give none.
    averaging : Averaging, optional
        The radials to average along. By default, there are 8, from 3 to 16 km.
    workers : Workers, optional
        The pool that shares out the work. By default, every core is used.

    Returns
    -------
    Haat
        The result for each row, with the rest of the table in `other_columns`.

    Raises
    ------
    TerrainError
        If the terrain or the table cannot be read, or if a row has no usable antenna height.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("sites.csv").write_text("lat,lon,height_m\\n49.4,-123.1,50\\n")
    >>> haat_table("sample/db", "sites.csv").ehaat_m.round().tolist()
    [201.0]
    """
    terrain = as_terrain(terrain)
    table = sites_in_table(terrain, path, height_m)
    result = _compute_haat(terrain, table.sites, averaging, workers, table.labels)
    result = replace(result, other_columns=table.other_columns)
    return with_findings(result, [*table.findings, *result.findings])


def _compute_haat(
    terrain: Terrain,
    sites: list[Site],
    averaging: Averaging | None,
    workers: Workers | None,
    labels: Sequence[str] = (),
) -> Haat:
    averaging = averaging or Averaging()
    distances_m = averaging.distances_m(terrain)
    count = len(sites) * averaging.radials
    check_within("the number of radials in all", count, 1, MAX_TOTAL_RADIALS)
    check_point_count(count * distances_m.size, MAX_RAY_POINTS, "radials")
    lat, lon = _positions(sites)
    terrain_m = lookup_without_sea_floor(terrain, lat, lon).elevation_m.astype(float)
    stated_m = np.array([site.elevation_m for site in sites], float)
    means_m, lowest_m = radial_means_m(
        terrain, lat, lon, averaging.azimuths_deg, distances_m, workers or Workers()
    )
    result = Haat(
        sites=sites,
        averaging=replace(averaging, samples=distances_m.size),
        terrain_elevation_m=terrain_m,
        elevation_m=np.where(np.isnan(stated_m), terrain_m, stated_m),
        average_terrain_m=means_m,
        data_file=str(terrain.path),
        spacing_m=terrain.widest_spacing_m,
    )
    return with_findings(result, _warnings(result, terrain, labels, lowest_m.min(axis=1)))


def _warnings(
    result: Haat, terrain: Terrain, labels: Sequence[str], lowest_m: Floats
) -> Iterable[Finding]:
    """Warn of doubtful site elevations, possible sea floor, coarse data and missing ground."""

    def locate(index: int, finding: Finding) -> Finding:
        return locate_finding(finding, result.sites[index].place, labels[index] if labels else "")

    about_elevations: list[Finding] = []
    about_depths: list[Finding] = []
    for index, site in enumerate(result.sites):
        terrain_m = float(result.terrain_elevation_m[index])
        warnings = elevation_warnings(site.place, site.elevation_m, terrain_m)
        about_elevations += [locate(index, finding) for finding in warnings]
    for index, depth_m in enumerate(np.nan_to_num(lowest_m).tolist()):
        about_depths += [locate(index, finding) for finding in depth_warnings(depth_m)]
    yield from limit_warnings(about_elevations)
    yield from limit_warnings(about_depths)
    if result.spacing_m > _MAX_RULE_SPACING_M:
        yield Finding.warning(
            "coarse-source",
            f"has posts {result.spacing_m:,.0f} m apart, and 47 CFR 24.53 asks for 30 arc seconds"
            " (about 930 m) or better",
            "Use a finer terrain for a filing.",
            path=terrain.path,
        )
    unknown = np.flatnonzero(np.isnan(result.ehaat_m)).tolist()
    for index in unknown[:MAX_SITE_WARNINGS]:
        yield locate(index, _explain_unknown_ehaat(result, index, terrain))
    if len(unknown) > MAX_SITE_WARNINGS:
        cause = f"in all, {len(unknown):,} of {len(result.sites):,} sites have no EHAAT"
        yield Finding.warning("partial-coverage", cause)


def _explain_unknown_ehaat(result: Haat, index: int, terrain: Terrain) -> Finding:
    place, is_unknown = result.sites[index].place, np.isnan(result.average_terrain_m[index])
    if math.isnan(place.lat):
        return Finding.warning("no-position", "gives no position")
    if np.isnan(result.terrain_elevation_m[index]) and np.isnan(result.haat_m[index]).all():
        return as_warning(outside_error(place, terrain))
    azimuths = [f"{azimuth:g}" for azimuth in result.azimuth_deg[is_unknown]]
    return Finding.warning(
        "partial-coverage",
        f"{place} has no EHAAT: {len(azimuths)} of {is_unknown.size} radials cross a void or leave"
        f" the data (azimuth {first_few(azimuths, 8)})",
    )


def _positions(sites: Sequence[Site]) -> Floats:
    """Stack the latitudes of the sites on their longitudes."""
    return np.reshape([(site.place.lat, site.place.lon) for site in sites], (-1, 2)).T


def _format_metres(value: float) -> str:
    return f"{value:.1f} m" if math.isfinite(value) else "unknown"
