"""Antenna sites, and the use of their surveyed heights.

A grid cuts the tops off summits and fills narrow valleys, so a site may state the true height of
its ground. This module reconciles that height with the terrain's, and warns if it looks wrong.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipelines.analysis.geometry import check_height
from pipelines.analysis.sea_surface import lookup_without_sea_floor
from pipelines.runtime.arguments import check_within
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings, in_file
from terrain_io.support.units import FOOT_M
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import StatedHeights, read_antennas

MAX_SITE_WARNINGS = 5

# A coarse grid lowers the ridges round a summit as well as the summit, so an antenna that is raised
# to its true height sees too much. benchmarks/summits.py measures the choices.
_SUMMIT_RAISE_SHARE = 0.5
_COARSE_SPACING_M = 250

_ELEVATION_LIMITS_M = -500, 9000
# A site elevation this far from the terrain's gets a warning. A lower limit would catch more
# mistakes, but would also question more real peaks.
_MAX_DIFFERENCE_M = 300
# The limit is lower for an elevation of exactly 0, or one that fits far better when read as feet.
_MAX_SUSPECT_DIFFERENCE_M = 60
_FEET_FIT_FACTOR = 8
# A row's ground, antenna and total heights may disagree this much if each is rounded to a metre.
_ROUNDING_TOLERANCE_M = 2


@dataclass(frozen=True)
class Site:
    """An antenna at a place.

    Parameters
    ----------
    place : Place
        Where the antenna stands. `parse_place` makes a `Place` from text.
    height_m : float
        The antenna's height above the ground, in metres.
    elevation_m : float, optional
        The true height of the ground, in metres above sea level. By default, the terrain's height
        is used.
    name : str, optional
        A name to show in a KMZ file.

    Raises
    ------
    UsageError
        If a height is out of range.

    Examples
    --------
    >>> site = Site(parse_place("49.4,-123.1"), height_m=50, elevation_m=780)
    >>> haat("sample/db", site).antenna_amsl_m.tolist()
    [830.0]
    """

    place: Place
    height_m: float
    elevation_m: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        check_height(self.height_m)
        check_elevation(self.elevation_m)


@dataclass(frozen=True)
class SiteTable(WithWarnings):
    """The result of `sites_in_table`, which lists its fields."""

    sites: list[Site]
    labels: list[str]
    other_columns: Sequence[tuple[str, list[str]]]
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()


def check_elevation(elevation_m: float | None) -> None:
    check_within("a site's elevation in metres", elevation_m, *_ELEVATION_LIMITS_M)


def as_sites(
    terrain: Terrain,
    sites: Sequence[PlaceLike | Site],
    height_m: float | None,
    elevation_m: float | None,
) -> list[Site]:
    """Convert each plain place to a `Site` with these heights. A `Site` keeps its own."""
    if elevation_m is not None and (len(sites) != 1 or isinstance(sites[0], Site)):
        raise UsageError("a site elevation is for one place", "Give each Site its own.")
    resolved = []
    for site in sites:
        if isinstance(site, Site):
            resolved.append(site)
        elif height_m is None:
            raise UsageError("give the antenna's height above the ground")
        else:
            resolved.append(Site(parse_place(site, terrain), height_m, elevation_m))
    return resolved


def sites_in_table(terrain: TerrainLike, path: StrPath, height_m: float | None = None) -> SiteTable:
    """Read a table of antenna sites, for `haat`, `horizon` or `viewshed`.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The terrain that the sites stand on. Grid references in the table are on its datum.
    path : path
        A CSV file or a workbook with a row for each antenna.
    height_m : float, optional
        The antenna's height above the ground, in metres, for the rows that give none.

    Returns
    -------
    SiteTable
        An object whose `sites` has a `Site` for each row, with a place of NaN if the row gives no
        position. `labels` has the file and line of each, and `other_columns` has the rest of the
        table. `findings` lists any guesses and conflicts, and `warnings` is their text.

    Raises
    ------
    TerrainError
        If the terrain or the table cannot be read, or if a row has no usable antenna height.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("masts.csv").write_text("name,lat,lon\\nsummit,49.4,-123.1\\n")
    >>> (site,) = sites_in_table("sample/db", "masts.csv", height_m=30).sites
    >>> site.name, site.height_m
    ('summit', 30)
    """
    opened = as_terrain(terrain)
    height_warnings: list[Finding] = []
    if height_m is not None:
        check_height(height_m)

    def make_site(place: Place, stated: StatedHeights) -> Site:
        if math.isnan(place.lat):
            return Site(place, 0)
        return resolve_site(opened, place, stated, height_m, height_warnings.append)

    table, sites = read_antennas(path, opened, make_site)
    sites = [replace(site, name=name) for site, name in zip(sites, table.names, strict=True)]
    warnings = [*table.findings, *limit_warnings(in_file(path, height_warnings))]
    labels = [f"{path}:{line}" for line in table.lines]
    return SiteTable(sites, labels, table.others, findings=warnings)


def resolve_site(
    terrain: Terrain,
    place: Place,
    stated: StatedHeights,
    default_height_m: float | None,
    warn: Callable[[Finding], object],
) -> Site:
    """Make a `Site` from the heights in a row of a table.

    A row may state the antenna's height above the ground, the ground's elevation, and the antenna's
    height above mean sea level (AMSL). If the AMSL height is stated, it overrules the others.
    """
    height_m, elevation_m, amsl_m = stated
    if amsl_m is None:
        height_m = default_height_m if height_m is None else height_m
        if height_m is None:
            raise UsageError("gives no antenna height", "Add one, or give --height.")
        return Site(place, height_m, elevation_m)
    if height_m is not None:
        if elevation_m is not None and abs(elevation_m + height_m - amsl_m) > _ROUNDING_TOLERANCE_M:
            cause = (
                f"at {place}, ground at {elevation_m:g} m and an antenna {height_m:g} m above it"
                f" do not make {amsl_m:g} m; the ground was taken as {amsl_m - height_m:g} m"
            )
            warn(Finding.warning("site-elevation", cause))
        return Site(place, height_m, round(amsl_m - height_m, 6))
    if elevation_m is not None:
        if amsl_m < elevation_m:
            cause = f"has an antenna at {amsl_m:g} m, under its ground at {elevation_m:g} m"
            raise UsageError(cause, "Correct it.")
        return Site(place, round(amsl_m - elevation_m, 6), elevation_m)
    ground_m = float(lookup_without_sea_floor(terrain, place.lat, place.lon).elevation_m)
    if amsl_m >= ground_m:
        return Site(place, round(amsl_m - ground_m, 3))
    if not math.isnan(ground_m):
        cause = f"at {place}, the antenna at {amsl_m:g} m is under the terrain's {ground_m:.0f} m"
        warn(Finding.warning("site-elevation", cause))
    return Site(place, 0, amsl_m)


def terrain_height_m(terrain: Terrain, place: Place) -> float:
    """Look up the height at a site, which at sea is 0 m. Raise `DataError` if there is none."""
    height_m = float(lookup_without_sea_floor(terrain, place.lat, place.lon).elevation_m)
    if math.isnan(height_m):
        raise outside_error(place, terrain)
    return height_m


class SiteGround(NamedTuple):
    """The terrain's height at a site, and the height that a horizon or viewshed uses instead."""

    terrain_m: float
    used_m: float


def site_ground(terrain: Terrain, site: Site) -> SiteGround:
    """Choose the ground height for a horizon or viewshed, given any site elevation."""
    terrain_m = terrain_height_m(terrain, site.place)
    rise_m = 0 if site.elevation_m is None else site.elevation_m - terrain_m
    if rise_m > 0 and terrain.spacing_m >= _COARSE_SPACING_M:
        rise_m *= _SUMMIT_RAISE_SHARE
    return SiteGround(terrain_m, terrain_m + rise_m)


def describe_site_elevation(elevation_m: float, terrain_m: float, used_m: float) -> str:
    """Compare a stated site elevation with the terrain's height, in words."""
    on_terrain = f"{terrain_m:.1f} m" if math.isfinite(terrain_m) else "no height"
    text = f"{elevation_m:g} m, where the terrain has {on_terrain}"
    if math.isclose(used_m, elevation_m, abs_tol=0.05):
        return text
    return f"{text}; {used_m:.1f} m is used, as the ridges are too low also"


def taper_weights(distance_m: Floats, reach_m: float) -> Floats:
    """Compute weights that fall linearly from 1 at a site to 0 at `reach_m` and beyond."""
    weights: Floats = np.clip(1 - distance_m / reach_m, 0, 1)
    return weights


def elevation_warnings(place: Place, elevation_m: float | None, terrain_m: float) -> list[Finding]:
    """Warn if a stated site elevation is far from the terrain's height, or seems to be in feet."""
    if elevation_m is None:
        return []
    difference_m = abs(elevation_m - terrain_m)
    difference_as_feet_m = abs(elevation_m * FOOT_M - terrain_m)
    is_feet = difference_m > max(_MAX_SUSPECT_DIFFERENCE_M, _FEET_FIT_FACTOR * difference_as_feet_m)
    is_placeholder = elevation_m == 0 and difference_m > _MAX_SUSPECT_DIFFERENCE_M
    if not (is_feet or is_placeholder or difference_m > _MAX_DIFFERENCE_M):
        return []
    question = "is it in feet?" if is_feet else "check it, and the place"
    cause = (
        f"the site elevation of {elevation_m:g} m at {place} is far from the terrain's"
        f" {terrain_m:.0f} m; {question}"
    )
    return [Finding.warning("site-elevation", cause, lat=place.lat, lon=place.lon)]


def limit_warnings(warnings: Sequence[Finding]) -> list[Finding]:
    """Keep the first few warnings, and replace the rest by one that counts them."""
    shown, rest = list(warnings[:MAX_SITE_WARNINGS]), warnings[MAX_SITE_WARNINGS:]
    if rest:
        shown.append(Finding.warning(rest[0].code, f"and {len(rest):,} more like those"))
    return shown


def locate_finding(finding: Finding, place: Place, label: str = "") -> Finding:
    """Add a site's position to a finding, and its row if `label` gives one as FILE:LINE."""
    if math.isfinite(place.lat):
        finding = replace(finding, lat=place.lat, lon=place.lon)
    if not label:
        return finding
    path, _, line = label.rpartition(":")
    # The table becomes the finding's file, so the terrain's name moves into the cause.
    cause = str(replace(finding, remedy=""))
    return replace(finding, cause=cause, path=path, place=int(line))
