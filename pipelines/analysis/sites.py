"""Antenna sites, and what their true ground heights do to a terrain that has smoothed them away."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.analysis.geometry import check_height
from pipelines.analysis.water import surface_at
from pipelines.runtime.arguments import check_within
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings, in_file
from terrain_io.support.units import FOOT_M
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import StatedHeights, read_antennas

# A coarse grid lowers the ridges round a summit as well as the summit, so an eye that is raised
# all the way sees too much. benchmarks/summits.py measures the choices.
SUMMIT_SHARE = 0.5
COARSE_SPACING_M = 250
MAX_WARNED_OF = 5

_ELEVATIONS_M = -500, 9000
_SUSPECT_M = 300  # less would catch more slips, and doubt more real peaks
_SUSPECT_AS_FEET_M = 60  # likewise, for a figure that would fit the terrain if it were in feet
_FEET_FIT_BETTER = 8  # times
_AGREEING_M = 2  # of three heights, each rounded to a metre


@dataclass(frozen=True)
class Site:
    """An antenna at `place`, `height_m` above the ground.

    `elevation_m` is that ground's true height above sea level. None leaves it to the terrain.
    """

    place: Place
    height_m: float
    elevation_m: float | None = None  # None leaves it to the terrain
    name: str = ""

    def __post_init__(self) -> None:
        check_height(self.height_m)
        check_elevation(self.elevation_m)


@dataclass(frozen=True)
class SiteTable(WithWarnings):
    sites: list[Site]  # a place is NaN where its row gives no position
    labels: list[str]  # the file and line of each
    other_columns: Sequence[tuple[str, list[str]]]
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()


def check_elevation(elevation_m: float | None) -> None:
    check_within("a site's elevation in metres", elevation_m, *_ELEVATIONS_M)


def as_sites(
    terrain: Terrain,
    sites: Sequence[PlaceLike | Site],
    height_m: float | None,
    elevation_m: float | None,
) -> list[Site]:
    """Give each mere place the antenna's height, and a lone one its elevation."""
    if elevation_m is not None and (len(sites) != 1 or isinstance(sites[0], Site)):
        raise UsageError("a site elevation is for one place", "Give each Site its own.")
    found = []
    for site in sites:
        if isinstance(site, Site):
            found.append(site)
        elif height_m is None:
            raise UsageError("give the antenna's height above the ground")
        else:
            found.append(Site(parse_place(site, terrain), height_m, elevation_m))
    return found


def sites_in_table(terrain: TerrainLike, path: StrPath, height_m: float | None = None) -> SiteTable:
    """Read the antennas in the table at `path`, for use on `terrain`.

    `height_m`, above the ground, serves the rows that give none. The result has `sites`, the file
    and line of each in `labels`, the table's `other_columns`, and `findings` with their text
    in `warnings`.
    """
    opened = as_terrain(terrain)
    said: list[Finding] = []
    if height_m is not None:
        check_height(height_m)

    def make(place: Place, stated: StatedHeights) -> Site:
        if math.isnan(place.lat):
            return Site(place, 0)
        return site_from(opened, place, stated, height_m, said.append)

    table, sites = read_antennas(path, opened, make)
    sites = [replace(site, name=name) for site, name in zip(sites, table.names, strict=True)]
    warnings = [*table.findings, *at_most_a_few(in_file(path, said))]
    return SiteTable(
        sites, [f"{path}:{line}" for line in table.lines], table.others, findings=warnings
    )


def site_from(
    terrain: Terrain,
    place: Place,
    stated: StatedHeights,
    usual_height_m: float | None,
    warn: Callable[[Finding], object],
) -> Site:
    """Settle a row's heights. An antenna whose height above sea level is given stands there."""
    height_m, elevation_m, amsl_m = stated
    if amsl_m is None:
        if (height_m := usual_height_m if height_m is None else height_m) is None:
            raise UsageError("gives no antenna height", "Add one, or give --height.")
        return Site(place, height_m, elevation_m)
    if height_m is not None:
        if elevation_m is not None and abs(elevation_m + height_m - amsl_m) > _AGREEING_M:
            warn(
                Finding.warning(
                    "site-elevation",
                    f"at {place}, ground at {elevation_m:g} m and an antenna {height_m:g} m above"
                    f" it do not make {amsl_m:g} m; the ground was taken as {amsl_m - height_m:g}"
                    " m",
                )
            )
        return Site(place, height_m, round(amsl_m - height_m, 6))
    if elevation_m is not None:
        if amsl_m < elevation_m:
            raise UsageError(
                f"has an antenna at {amsl_m:g} m, under its ground at {elevation_m:g} m",
                "Correct it.",
            )
        return Site(place, round(amsl_m - elevation_m, 6), elevation_m)
    ground_m = float(surface_at(terrain, place.lat, place.lon).elevation_m)
    if amsl_m >= ground_m:
        return Site(place, round(amsl_m - ground_m, 3))
    if ground_m > amsl_m:
        warn(
            Finding.warning(
                "site-elevation",
                f"at {place}, the antenna at {amsl_m:g} m is under the terrain's {ground_m:.0f} m",
            )
        )
    return Site(place, 0, amsl_m)


def grounds_m(terrain: Terrain, site: Site) -> tuple[float, float]:
    """Find the terrain's height at a site, and the one that its horizon and viewshed start from."""
    own_m = float(surface_at(terrain, site.place.lat, site.place.lon).elevation_m)
    if math.isnan(own_m):
        raise outside_error(site.place, terrain)
    rise_m = 0 if site.elevation_m is None else site.elevation_m - own_m
    is_smoothed_summit = rise_m > 0 and terrain.spacing_m >= COARSE_SPACING_M
    return own_m, own_m + rise_m * (SUMMIT_SHARE if is_smoothed_summit else 1)


def describe_grounds(elevation_m: float, own_m: float, used_m: float) -> str:
    own = f"{own_m:.1f} m" if math.isfinite(own_m) else "no height"
    text = f"{elevation_m:g} m, where the terrain has {own}"
    is_whole = math.isclose(used_m, elevation_m, abs_tol=0.05)
    return text if is_whole else f"{text}; {used_m:.1f} m is used, as the ridges are too low also"


def fading(distance_m: Floats, reach_m: float) -> Floats:
    """Weigh a site's correction: all of it at the site, and none from `reach_m` on."""
    weights: Floats = np.clip(1 - distance_m / reach_m, 0, 1)
    return weights


def elevation_warnings(place: Place, elevation_m: float | None, own_m: float) -> list[Finding]:
    """Doubt a site's elevation that is far from the terrain's."""
    if elevation_m is None:
        return []
    gap_m, gap_as_feet_m = abs(elevation_m - own_m), abs(elevation_m * FOOT_M - own_m)
    is_feet = gap_m > max(_SUSPECT_AS_FEET_M, _FEET_FIT_BETTER * gap_as_feet_m)
    is_placeholder = elevation_m == 0 and gap_m > _SUSPECT_AS_FEET_M
    if not (is_feet or is_placeholder or gap_m > _SUSPECT_M):
        return []
    question = "is it in feet?" if is_feet else "check it, and the place"
    return [
        Finding.warning(
            "site-elevation",
            f"the site elevation of {elevation_m:g} m at {place} is far from the terrain's"
            f" {own_m:.0f} m; {question}",
            lat=place.lat,
            lon=place.lon,
        )
    ]


def at_most_a_few(warnings: Sequence[Finding]) -> list[Finding]:
    """Keep the first few, and count the rest under the code of the first that is left out."""
    shown, rest = list(warnings[:MAX_WARNED_OF]), warnings[MAX_WARNED_OF:]
    if rest:
        shown.append(Finding.warning(rest[0].code, f"and {len(rest):,} more like those"))
    return shown


def at_site(finding: Finding, place: Place, label: str = "") -> Finding:
    """Place a finding on the ground, and at the `FILE:LINE` of the site's row, if it has one."""
    if math.isfinite(place.lat):
        finding = replace(finding, lat=place.lat, lon=place.lon)
    if not label:
        return finding
    path, _, line = label.rpartition(":")
    cause = str(replace(finding, remedy=""))  # keeps the name of any terrain that it is about
    return replace(finding, cause=cause, path=path, place=int(line))
