"""Find the ground that can be seen from one observer, or from any of several.

This module checks the request, applies site elevations and clutter, and combines the observers.
The shadows themselves are computed in sweep.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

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
from pipelines.analysis.sea_surface import (
    depth_warnings,
    lowest_possible_sea_floor_m,
    read_without_sea_floor,
)
from pipelines.analysis.sites import (
    Site,
    SiteGround,
    as_sites,
    describe_site_elevation,
    elevation_warnings,
    limit_warnings,
    site_ground,
)
from pipelines.analysis.sweep import Eye, Shadows, cast_shadows
from pipelines.runtime.workers import Workers
from terrain_io.geo.bounds import points_on_circles
from terrain_io.geo.places import Place, PlaceLike
from terrain_io.support.arrays import Bools, Codes, Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings, with_findings, with_prefix
from terrain_io.terrain import MetricGrid, TerrainLike, as_terrain
from terrain_io.terrain.base import ON_POST

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_RANGE_KM = 30.0
MAX_CELLS = 2**28
MAX_OBSERVERS = 254  # They are counted in a byte, in which 255 means no answer.

_ROWS_PER_BATCH = 32  # Larger batches would be quicker, but would take more memory.


class Visibility(IntEnum):
    """The value of a cell in a viewshed.

    Attributes
    ----------
    HIDDEN : int
        Known ground hides the target from every observer.
    VISIBLE : int
        At least one observer certainly sees the target.
    UNKNOWN : int
        The cell is a void, or it lies beyond a void and no known ground hides it.
    OUT_OF_RANGE : int
        The cell is beyond the range or outside the sector.

    Examples
    --------
    >>> seen = viewshed("sample/db", "49.3,-123.1", range_km=5)
    >>> Visibility(seen.visibility[0, 0])
    <Visibility.OUT_OF_RANGE: 255>
    """

    HIDDEN = 0
    VISIBLE = 1
    UNKNOWN = 2
    OUT_OF_RANGE = 255


COLOURS = {
    Visibility.HIDDEN: (70, 70, 90),
    Visibility.VISIBLE: (255, 214, 64),
    Visibility.UNKNOWN: (200, 120, 200),
}


def visibility_image(visibility: Codes, rows: Floats, columns: Floats, alpha: int) -> Codes:
    """Colour the cell nearest each (row, column) as RGBA. Beyond the grid, it is transparent."""
    palette = np.zeros((256, 4), np.uint8)
    for kind, colour in COLOURS.items():
        palette[kind] = *colour, alpha
    padded = np.pad(visibility, 1, constant_values=Visibility.OUT_OF_RANGE)
    nearest = tuple(
        np.nan_to_num(np.rint(indexes) + 1).clip(0, size - 1).astype(np.int32)
        for indexes, size in zip((rows, columns), padded.shape, strict=True)
    )
    pixels: Codes = palette[padded[nearest]]
    return pixels


@dataclass(frozen=True)
class ViewshedRequest:
    """The checked arguments of `viewshed`. `sites` has the observers with their own heights."""

    observers: tuple[Place, ...]
    height_m: float
    target_height_m: float
    range_km: float
    k: float
    sector_deg: tuple[float, float] | None
    sites: tuple[Site, ...] = ()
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
        """Express the request as GeoTIFF tags."""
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
        if self.clutter:
            tags["CLUTTER"] = str(self.clutter)
        return tags


@dataclass(frozen=True, eq=False)
class Viewshed(WithWarnings):
    """The result of `viewshed`: where a target can be seen.

    Each array has one value for each cell of `grid`, with the northern row first. Most users want
    `visibility`, which combines them.

    Attributes
    ----------
    survey : ViewshedRequest
        The arguments that were used, such as `observers`, `range_km` and `k`.
    grid : MetricGrid
        The cells, with their `crs` and `transform`.
    is_in_range : ndarray of bool
        Whether the cell is within the range and the sector of any observer.
    seen_by : ndarray of uint8
        The number of observers that certainly see the target.
    is_doubtful : ndarray of bool
        Whether a void leaves it unknown if some observer sees the target.
    least_height_m : ndarray of float32
        The least height above the ground at which some observer certainly sees a target, in
        metres, or NaN if that is unknown.
    remarks : sequence of (str, str)
        A label and a text for each note about the site elevations and the clutter.
    warnings : sequence of str
        The text of each of the `findings`.
    findings : sequence of Finding
        The warnings about site elevations, clutter and any possible sea floor.

    Examples
    --------
    >>> seen = viewshed("sample/db", "49.3,-123.1", "49.32,-123.2", height_m=30, range_km=10)
    >>> int(seen.seen_by.max())
    2
    >>> seen.write_counts("observers.tif")
    """

    survey: ViewshedRequest
    grid: MetricGrid
    is_in_range: Bools
    seen_by: Codes
    is_doubtful: Bools
    least_height_m: Floats
    remarks: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    @cached_property
    def visibility(self) -> Codes:
        """The `Visibility` of each cell, as an array of uint8."""
        is_seen = self.seen_by > 0
        # HIDDEN is 0 and VISIBLE is 1, so arithmetic can do this, faster than masks would.
        classes = (self.is_doubtful & ~is_seen).view(np.uint8) * np.uint8(Visibility.UNKNOWN)
        classes |= is_seen
        classes[~self.is_in_range] = Visibility.OUT_OF_RANGE
        return classes

    def summary(self) -> dict[str, float]:
        """Total the visible, hidden and unknown areas.

        Returns
        -------
        dict
            The areas in square kilometres, as "visible_km2", "hidden_km2" and "unknown_km2".
        """
        cell_km2 = (self.grid.spacing_m / 1000) ** 2
        areas_km2 = {}
        for kind in Visibility.VISIBLE, Visibility.HIDDEN, Visibility.UNKNOWN:
            cells = int(np.count_nonzero(self.visibility == kind.value))
            areas_km2[f"{kind.name.lower()}_km2"] = round(cells * cell_km2, 4)
        return areas_km2

    def to_xarray(self) -> "xr.Dataset":
        """Convert the viewshed to xarray.

        Returns
        -------
        xarray.Dataset
            The variables `visibility`, `seen_by` and `least_height_m`, with their CRS.
        """
        import rioxarray  # noqa: F401 - Importing it adds the `.rio` accessor.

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
        """Write `visibility` as a GeoTIFF with a colour table.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that already exists.

        Raises
        ------
        OutputError
            If the file exists and `overwrite` is false, or if it cannot be written.
        """
        tags = self.survey.tags() | {"VALUES": "1 visible, 0 hidden, 2 unknown, 255 out of range"}
        colours = {int(kind): colour for kind, colour in COLOURS.items()}
        self._write_bytes(self.visibility, path, overwrite, tags, colours)

    def write_counts(self, path: StrPath, *, overwrite: bool = False) -> None:
        """Write `seen_by` as a GeoTIFF, with 255 where a cell is unknown or out of range.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that already exists.

        Raises
        ------
        OutputError
            If the file exists and `overwrite` is false, or if it cannot be written.
        """
        is_answered = self.visibility <= Visibility.VISIBLE
        counts = np.where(is_answered, self.seen_by, Visibility.OUT_OF_RANGE)
        self._write_bytes(counts.astype(np.uint8), path, overwrite, self.survey.tags())

    def write_least_height(self, path: StrPath, *, overwrite: bool = False) -> None:
        """Write `least_height_m` as a GeoTIFF of float32.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that already exists.

        Raises
        ------
        OutputError
            If the file exists and `overwrite` is false, or if it cannot be written.
        """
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
    """Find where a target can be seen from one observer, or from any of several.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    *observers : Site, Place, str or (lat, lon)
        Where the observers stand, up to 254 of them. A `Site` has its own heights.
    height_m : float, default 10
        The observers' height above the ground, in metres.
    target_height_m : float, default 0
        The target's height above the ground, in metres.
    range_km : float, default 30
        How far each observer looks, in kilometres.
    k : float or str, default 4/3
        The effective earth-radius factor, which allows for refraction. Give a number, or text such
        as "4/3" or "flat".
    sector_deg : (float, float), optional
        The azimuths between which to look, clockwise from the first to the second, in degrees from
        true north. By default, the view is all round.
    spacing_m : float, optional
        The size of the cells, in metres. By default, it is the terrain's spacing.
    workers : Workers, optional
        The pool that shares out the work. By default, every core is used.
    site_elevation_m : float, optional
        The true height of the ground under a single observer, in metres above sea level. It is
        used in the same way as in `horizon`.
    clutter : bool, dict or Clutter, optional
        Trees and buildings that block rays. True takes the default heights of `Clutter`, and a dict
        such as ``{"trees": 25}`` changes some of them, in metres. By default, the ground is bare.

    Returns
    -------
    Viewshed
        Whether each cell is visible, hidden or unknown, and the least height that is seen there.

    Raises
    ------
    UsageError
        If a place cannot be understood, an argument is out of range, or there would be more than
        2**28 cells.
    DataError
        If the terrain has no height at an observer.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> seen = viewshed("sample/db", "49.3,-123.1", height_m=30, range_km=20)
    >>> round(seen.summary()["visible_km2"])
    374
    >>> seen.write("seen.tif")
    """
    terrain, workers = as_terrain(terrain), workers or Workers()
    sites = tuple(as_sites(terrain, observers, height_m, site_elevation_m))
    request = ViewshedRequest(
        observers=tuple(site.place for site in sites),
        height_m=height_m,
        target_height_m=target_height_m,
        range_km=range_km,
        k=parse_k(k),
        sector_deg=None if sector_deg is None else (sector_deg[0], sector_deg[1]),
        sites=sites,
        clutter=as_clutter(clutter),
    )
    grounds = [site_ground(terrain, site) for site in sites]
    lats, lons = np.transpose([(place.lat, place.lon) for place in request.observers])
    grid = terrain.trim(terrain.grid_around(lats, lons, range_km * 1000, spacing_m=spacing_m))
    if math.prod(grid.shape) > MAX_CELLS:
        raise UsageError(
            f"the viewshed would have {math.prod(grid.shape):,} cells; the limit is {MAX_CELLS:,}",
            "Shorten the range, or set a coarser --resolution.",
        )
    if len(sites) == 1:
        result = _single_viewshed(request, grid, sites[0], grounds[0], workers)
    else:
        result = _combined_viewshed(request, grid, grounds, workers)

    remarks = [("clutter", str(request.clutter))] if request.clutter else []
    warnings = list(result.findings)
    for site, ground in zip(sites, grounds, strict=True):
        if site.elevation_m is not None:
            text = describe_site_elevation(site.elevation_m, ground.terrain_m, ground.used_m)
            where = f"at {site.place}, " if len(sites) > 1 else ""
            remarks.append(("site elevation", where + text))
            warnings += elevation_warnings(site.place, site.elevation_m, ground.terrain_m)
    return with_findings(replace(result, remarks=remarks), limit_warnings(warnings))


def _single_viewshed(
    request: ViewshedRequest, grid: MetricGrid, site: Site, ground: SiteGround, workers: Workers
) -> Viewshed:
    north_deg, scale = grid.north_and_scale(site.place.lat, site.place.lon)
    row, column = map(float, grid.row_column(site.place.lat, site.place.lon))
    post_m = grid.spacing_m / scale
    eye = Eye(
        row=row,
        column=column,
        height_m=ground.used_m + site.height_m,
        reach_posts=request.range_km * 1000 / post_m,
        post_m=post_m,
        k=request.k,
    )
    (depth_m, is_doubtful), warnings = _shadows(grid, eye, ground, request.clutter, workers)
    is_in_range = _field_of_view(grid.shape, eye, request.sector_deg, north_deg)
    seen_by = np.empty(grid.shape, np.uint8)
    # A grid may be very large, so the shadows are turned into the results in place.
    for top in range(0, grid.shape[0], _ROWS_PER_BATCH):
        rows = slice(top, top + _ROWS_PER_BATCH)
        may_be_seen = is_in_range[rows] & ~(depth_m[rows] > request.target_height_m + GRAZING_M)
        is_certain = is_in_range[rows] & ~is_doubtful[rows]
        seen_by[rows] = may_be_seen & is_certain
        is_doubtful[rows] &= may_be_seen
        depth_m[rows] = np.where(is_certain, np.maximum(depth_m[rows], 0), np.nan)
    return Viewshed(
        survey=request,
        grid=grid,
        is_in_range=is_in_range,
        seen_by=seen_by,
        is_doubtful=is_doubtful,
        least_height_m=depth_m,
        findings=warnings,
    )


def _shadows(
    grid: MetricGrid, eye: Eye, ground: SiteGround, clutter: Clutter | None, workers: Workers
) -> tuple[Shadows, list[Finding]]:
    """Read the grid and cast its shadows, whose depths are measured from the bare ground."""
    heights_m, codes = samples = read_without_sea_floor(grid)
    warnings = depth_warnings(float(lowest_possible_sea_floor_m(samples)))
    posts_under_eye = tuple(
        slice(max(math.floor(at + ON_POST), 0), math.ceil(at - ON_POST) + 1)
        for at in (eye.row, eye.column)
    )
    if ground.used_m < ground.terrain_m:
        # These posts are lowered with the site, or the antenna could be buried under them.
        heights_m = heights_m.copy()
        heights_m[posts_under_eye] += ground.used_m - ground.terrain_m
    if not clutter:
        return cast_shadows(heights_m, eye, workers), warnings
    clutter_m = clutter.on(codes)
    clutter_m[posts_under_eye] = 0
    shadows = cast_shadows(heights_m + clutter_m, eye, workers)
    np.add(shadows.depth_m, clutter_m, out=shadows.depth_m)
    return shadows, warnings + clutter.findings(codes, heights_m)


def _combined_viewshed(
    request: ViewshedRequest, grid: MetricGrid, grounds: list[SiteGround], workers: Workers
) -> Viewshed:
    """Compute each observer's viewshed on its own window of the grid, and combine them."""
    is_in_range, is_doubtful = np.zeros((2, *grid.shape), bool)
    seen_by, least_m = np.zeros(grid.shape, np.uint8), np.full(grid.shape, np.nan, np.float32)
    warnings = []
    for site, ground in zip(request.sites, grounds, strict=True):
        window = grid.slices_over(
            *points_on_circles(site.place.lat, site.place.lon, request.range_km * 1000)
        )
        single = _single_viewshed(request, grid.window(*window), site, ground, workers)
        warnings += with_prefix(f"round {site.place}, ", single.findings)
        is_in_range[window] |= single.is_in_range
        is_doubtful[window] |= single.is_doubtful
        seen_by[window] += single.seen_by
        np.fmin(least_m[window], single.least_height_m, out=least_m[window])
    return Viewshed(
        survey=request,
        grid=grid,
        is_in_range=is_in_range,
        seen_by=seen_by,
        is_doubtful=is_doubtful,
        least_height_m=least_m,
        findings=warnings,
    )


def _field_of_view(
    shape: tuple[int, ...], eye: Eye, sector_deg: tuple[float, float] | None, north_deg: float
) -> Bools:
    """Mark the cells that are within the eye's reach and the sector."""
    north = (eye.row - np.arange(shape[0])).astype(np.float32)[:, None]
    east = (np.arange(shape[1]) - eye.column).astype(np.float32)
    is_inside: Bools = east**2 <= eye.reach_posts**2 - north**2
    if sector_deg:
        first_deg, last_deg = sector_deg
        turned_deg = (np.degrees(np.arctan2(east, north)) - (north_deg + first_deg)) % 360
        is_inside &= turned_deg <= ((last_deg - first_deg) % 360 or 360)
    return is_inside
