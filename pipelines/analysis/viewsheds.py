"""What can be seen from one observer, or from any of several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipelines.analysis.as_xarray import as_dataset
from pipelines.analysis.clutter import Clutter, ClutterLike, as_clutter
from pipelines.analysis.geometry import (
    GRAZING_M,
    STANDARD_K,
    KFactor,
    check_height,
    check_range,
    describe_k,
    parse_k,
)
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.analysis.sites import (
    Site,
    as_sites,
    at_most_a_few,
    describe_grounds,
    elevation_warnings,
    grounds_m,
)
from pipelines.analysis.sweep import Eye, Shadows, cast_shadows
from pipelines.analysis.water import depth_warnings, lowest_doubted_m, surface_of
from pipelines.runtime.workers import Workers
from terrain_io.geo.bounds import circles
from terrain_io.geo.places import Place, PlaceLike
from terrain_io.support.arrays import Bools, Codes, Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings, prefixed, with_findings
from terrain_io.terrain import MetricGrid, TerrainLike, as_terrain
from terrain_io.terrain.base import ON_POST

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_RANGE_KM = 30.0
MAX_CELLS = 2**28
MAX_OBSERVERS = 254

_ROWS_PER_BATCH = 32  # more is quicker, and takes more memory


class Visibility(IntEnum):
    """What a cell of a viewshed holds. UNKNOWN is a void, or ground that one might hide."""

    HIDDEN = 0
    VISIBLE = 1
    UNKNOWN = 2
    OUT_OF_RANGE = 255


COLOURS = {
    Visibility.HIDDEN: (70, 70, 90),
    Visibility.VISIBLE: (255, 214, 64),
    Visibility.UNKNOWN: (200, 120, 200),
}


@dataclass(frozen=True)
class Survey:
    """What was asked. A sector runs clockwise from its first azimuth to its second."""

    observers: tuple[Place, ...]
    height_m: float
    target_height_m: float
    range_km: float
    k: float
    sector_deg: tuple[float, float] | None
    sites: tuple[Site, ...] = ()  # the observers, each with its own heights
    clutter: Clutter | None = None

    def __post_init__(self) -> None:
        check_height(self.height_m)
        check_height(self.target_height_m)
        check_range(self.range_km)
        if not 1 <= len(self.observers) <= MAX_OBSERVERS:
            raise UsageError(f"a viewshed has from 1 to {MAX_OBSERVERS} observers")
        if self.sector_deg and not 0 < abs(self.sector_deg[1] - self.sector_deg[0]) < math.inf:
            raise UsageError("a sector needs two different azimuths", "Write it like 300 60.")

    def tags(self) -> dict[str, str]:
        heights = [f"{site.height_m:g}" for site in self.sites] or [f"{self.height_m:g}"]
        tags = {
            "CRC_PRODUCT": "viewshed",
            "OBSERVERS": " ".join(map(str, self.observers)),
            "HEIGHT_M": " ".join(heights if len(set(heights)) > 1 else heights[:1]),
            "TARGET_HEIGHT_M": f"{self.target_height_m:g}",
            "RANGE_KM": f"{self.range_km:g}",
            "K": describe_k(self.k),
            "SECTOR_DEG": "{:g} {:g}".format(*self.sector_deg or (0, 360)),
        }
        elevations_m = [site.elevation_m for site in self.sites]
        if any(each is not None for each in elevations_m):
            tags["SITE_ELEVATION_M"] = " ".join(
                "-" if m is None else f"{m:g}" for m in elevations_m
            )
        return tags | ({"CLUTTER": str(self.clutter)} if self.clutter else {})


@dataclass(frozen=True, eq=False)
class Viewshed(WithWarnings):
    """What can be seen, from `viewshed`. Its arrays lie over `grid`, northern row first.

    - `survey` is what was asked, and `is_in_range` marks the cells within its range and sector.
    - `seen_by` counts the observers that certainly see the target.
    - `is_doubtful` is true where a void keeps some observer's view unknown.
    - `least_height_m` is the height above the ground at which some observer certainly sees a
      target, or NaN.
    - `remarks` and `findings` are about site elevations, clutter and depths. `warnings` is the
      findings' text.
    """

    survey: Survey
    grid: MetricGrid
    is_in_range: Bools
    seen_by: Codes  # how many observers certainly see the target
    is_doubtful: Bools  # a void keeps some observer's view of it unknown
    least_height_m: Floats  # at which some observer certainly sees a target; NaN if unknown
    remarks: Sequence[tuple[str, str]] = ()  # headlines on site elevations and clutter
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    @cached_property
    def visibility(self) -> Codes:
        """A `Visibility` for each cell."""
        is_seen = self.seen_by > 0
        classes = (self.is_doubtful & ~is_seen).view(np.uint8) * np.uint8(Visibility.UNKNOWN)
        classes |= is_seen
        classes[~self.is_in_range] = Visibility.OUT_OF_RANGE
        return classes

    def summary(self) -> dict[str, float]:
        """Total the areas: `visible_km2`, `hidden_km2` and `unknown_km2`."""
        cell_km2 = (self.grid.spacing_m / 1000) ** 2
        return {
            f"{kind.name.lower()}_km2": round(
                int(np.count_nonzero(self.visibility == kind.value)) * cell_km2, 4
            )
            for kind in (Visibility.VISIBLE, Visibility.HIDDEN, Visibility.UNKNOWN)
        }

    def to_xarray(self) -> "xr.Dataset":
        """Give `visibility`, `seen_by` and `least_height_m` on its grid, with the CRS."""
        import rioxarray  # noqa: F401 - it adds `.rio`

        dataset = as_dataset(
            ["y", "x"],
            {"y": self.grid.northings_m, "x": self.grid.eastings_m},
            {name: getattr(self, name) for name in ("visibility", "seen_by", "least_height_m")},
            {key.lower(): text for key, text in self.survey.tags().items()} | self.summary(),
            self.warnings,
        )
        dataset["visibility"].attrs = {
            "flag_values": np.array(list(Visibility), np.uint8),
            "flag_meanings": " ".join(kind.name.lower() for kind in Visibility),
        }
        located: xr.Dataset = dataset.rio.write_crs(self.grid.crs)
        return located

    def write(self, path: StrPath, *, overwrite: bool = False) -> None:
        """Write a GeoTIFF of `visibility`."""
        tags = self.survey.tags() | {"VALUES": "1 visible, 0 hidden, 2 unknown, 255 out of range"}
        colours = {int(kind): colour for kind, colour in COLOURS.items()}
        self._write_bytes(self.visibility, path, overwrite, tags, colours)

    def write_counts(self, path: StrPath, *, overwrite: bool = False) -> None:
        """Write a GeoTIFF of `seen_by`, with 255 out of range and where nothing is certain."""
        counts = np.where(
            self.visibility > Visibility.VISIBLE, Visibility.OUT_OF_RANGE, self.seen_by
        )
        self._write_bytes(counts.astype(np.uint8), path, overwrite, self.survey.tags())

    def write_least_height(self, path: StrPath, *, overwrite: bool = False) -> None:
        """Write a float32 GeoTIFF of `least_height_m`."""
        from terrain_io.exchange.dem import Dem, write_dem

        dem = Dem(self.least_height_m, self.grid.transform, self.grid.crs)
        write_dem(dem, path, overwrite=overwrite, product="least height")

    def _write_bytes(
        self,
        values: Codes,
        path: StrPath,
        overwrite: bool,
        tags: dict[str, str],
        colours: dict[int, tuple[int, int, int]] | None = None,
    ) -> None:
        from terrain_io.exchange.dem import write_byte_grid

        place = self.grid.crs, self.grid.transform
        write_byte_grid(values, *place, path, tags=tags, colours=colours, overwrite=overwrite)


def viewshed(
    terrain: TerrainLike,
    *observers: PlaceLike | Site,
    height_m: float = DEFAULT_HEIGHT_M,
    target_height_m: float = 0,
    range_km: float = DEFAULT_RANGE_KM,
    k: KFactor = STANDARD_K,
    sector_deg: Sequence[float] | None = None,
    spacing_m: float | None = None,
    workers: Workers | None = None,
    site_elevation_m: float | None = None,
    clutter: ClutterLike = None,
) -> Viewshed:
    """Find where on `terrain` a target can be seen by any of `observers`, as a `Viewshed`.

    - `height_m` and `target_height_m` are above the ground. `site_elevation_m` is a lone observer's
      true ground height, used as in `horizon`. A `Site` brings its own heights.
    - The view reaches `range_km`, all round or clockwise between the two true azimuths of
      `sector_deg`.
    - `spacing_m` is the cells' size, by default the terrain's own. Too many cells are a
      `UsageError`.
    - `k` and `clutter` are as for `profile`.

    Example:

        >>> seen = viewshed("sample/db", "49.3,-123.1", height_m=30, range_km=20)
        >>> round(seen.summary()["visible_km2"])
        374
        >>> seen.write("seen.tif")
    """
    terrain = as_terrain(terrain)
    sites = tuple(as_sites(terrain, observers, height_m, site_elevation_m))
    places, cover = tuple(site.place for site in sites), as_clutter(clutter)
    sector = None if sector_deg is None else (sector_deg[0], sector_deg[1])
    survey = Survey(places, height_m, target_height_m, range_km, parse_k(k), sector, sites, cover)
    stands = [_Stand(site, *grounds_m(terrain, site)) for site in sites]
    lats, lons = np.transpose([(place.lat, place.lon) for place in places])
    grid = terrain.trim(terrain.grid_around(lats, lons, range_km * 1000, spacing_m=spacing_m))
    if math.prod(grid.shape) > MAX_CELLS:
        raise UsageError(
            f"the viewshed would have {math.prod(grid.shape):,} cells; the limit is {MAX_CELLS:,}",
            "Shorten the range, or set a coarser --resolution.",
        )
    if len(places) == 1:
        found = _from_one(survey, grid, stands[0], workers or Workers())
    else:
        found = _from_any(survey, grid, stands, workers or Workers())
    remarks, warnings = [("clutter", str(cover))] if cover else [], list(found.findings)
    for site, own_m, ground_m in stands:
        if site.elevation_m is not None:
            text = describe_grounds(site.elevation_m, own_m, ground_m)
            remarks.append(("site elevation", f"at {site.place}, {text}" if sites[1:] else text))
            warnings += elevation_warnings(site.place, site.elevation_m, own_m)
    return with_findings(replace(found, remarks=remarks), at_most_a_few(warnings))


class _Stand(NamedTuple):
    site: Site
    own_m: float  # the terrain's height there
    ground_m: float  # what the antenna stands on


def _from_one(survey: Survey, grid: MetricGrid, stand: _Stand, workers: Workers) -> Viewshed:
    place, eye_m = stand.site.place, stand.ground_m + stand.site.height_m
    north_deg, scale = grid.north_and_scale(place.lat, place.lon)
    row, column = map(float, grid.row_column(place.lat, place.lon))
    post_m = grid.spacing_m / scale
    eye = Eye(row, column, eye_m, survey.range_km * 1000 / post_m, post_m, survey.k)
    (depth_m, is_doubtful), warnings = _shadows(grid, eye, stand, survey.clutter, workers)
    is_in_range = _field_of_view(grid.shape, eye, survey.sector_deg, north_deg)
    seen_by = np.empty(grid.shape, np.uint8)
    for top in range(0, grid.shape[0], _ROWS_PER_BATCH):  # in place, as a grid may be very large
        rows = slice(top, top + _ROWS_PER_BATCH)
        may_be_seen = is_in_range[rows] & ~(depth_m[rows] > survey.target_height_m + GRAZING_M)
        is_certain = is_in_range[rows] & ~is_doubtful[rows]
        seen_by[rows] = may_be_seen & is_certain
        is_doubtful[rows] &= may_be_seen
        depth_m[rows] = np.where(is_certain, np.maximum(depth_m[rows], 0), np.nan)
    return Viewshed(survey, grid, is_in_range, seen_by, is_doubtful, depth_m, findings=warnings)


def _shadows(
    grid: MetricGrid, eye: Eye, stand: _Stand, clutter: Clutter | None, workers: Workers
) -> tuple[Shadows, list[Finding]]:
    """Cast shadows, whose depths are above the bare ground, and say what was doubtful."""
    heights_m, codes = ground = surface_of(grid)
    warnings = depth_warnings(float(lowest_doubted_m(ground)))
    # The posts that the site's own height comes from
    near = tuple(
        slice(max(math.floor(at + ON_POST), 0), math.ceil(at - ON_POST) + 1)
        for at in (eye.row, eye.column)
    )
    if stand.ground_m < stand.own_m:  # or the antenna could be buried
        heights_m = heights_m.copy()
        heights_m[near] += stand.ground_m - stand.own_m
    if not clutter:
        return cast_shadows(heights_m, eye, workers), warnings
    clutter_m = clutter.on(codes)
    clutter_m[near] = 0
    shadows = cast_shadows(heights_m + clutter_m, eye, workers)
    np.add(shadows.depth_m, clutter_m, out=shadows.depth_m)
    return shadows, warnings + clutter.findings(codes, heights_m)


def _from_any(survey: Survey, grid: MetricGrid, stands: list[_Stand], workers: Workers) -> Viewshed:
    is_in_range, is_doubtful = np.zeros((2, *grid.shape), bool)
    seen_by, least_m = np.zeros(grid.shape, np.uint8), np.full(grid.shape, np.nan, np.float32)
    warnings = []
    for place, stand in zip(survey.observers, stands, strict=True):
        at = grid.slices_over(*circles(place.lat, place.lon, survey.range_km * 1000))
        one = _from_one(survey, grid.window(*at), stand, workers)
        warnings += prefixed(f"round {place}, ", one.findings)
        is_in_range[at] |= one.is_in_range
        is_doubtful[at] |= one.is_doubtful
        seen_by[at] += one.seen_by
        np.fmin(least_m[at], one.least_height_m, out=least_m[at])
    return Viewshed(survey, grid, is_in_range, seen_by, is_doubtful, least_m, findings=warnings)


def _field_of_view(
    shape: tuple[int, ...], eye: Eye, sector_deg: tuple[float, float] | None, north_deg: float
) -> Bools:
    north = (eye.row - np.arange(shape[0])).astype(np.float32)[:, None]
    east = (np.arange(shape[1]) - eye.column).astype(np.float32)
    is_inside: Bools = east**2 <= eye.reach_posts**2 - north**2
    if sector_deg:
        first_deg, last_deg = sector_deg
        turned_deg = (np.degrees(np.arctan2(east, north)) - (north_deg + first_deg)) % 360
        is_inside &= turned_deg <= ((last_deg - first_deg) % 360 or 360)
    return is_inside
