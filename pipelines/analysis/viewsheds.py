"""What can be seen from one observer, or from any of several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from pipelines.analysis.elevations import ground_at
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
from pipelines.analysis.sweep import Eye, cast_shadows
from pipelines.runtime.workers import Workers
from terrain_io.geo.bounds import circles
from terrain_io.geo.places import Place, PlaceLike, parse_place
from terrain_io.support.arrays import Bools, Codes, Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.terrain import MetricGrid, TerrainLike, as_terrain

DEFAULT_RANGE_KM = 30.0
MAX_CELLS = 2**28
MAX_OBSERVERS = 254

_ROWS_PER_BATCH = 32  # more is quicker, and takes more memory


class Visibility(IntEnum):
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

    def __post_init__(self) -> None:
        check_height(self.height_m)
        check_height(self.target_height_m)
        check_range(self.range_km)
        if not 1 <= len(self.observers) <= MAX_OBSERVERS:
            raise UsageError(f"a viewshed has from 1 to {MAX_OBSERVERS} observers")
        if self.sector_deg and not 0 < abs(self.sector_deg[1] - self.sector_deg[0]) < math.inf:
            raise UsageError("a sector needs two different azimuths", "Write it like 300 60.")

    def tags(self) -> dict[str, str]:
        return {
            "CRC_PRODUCT": "viewshed",
            "OBSERVERS": " ".join(map(str, self.observers)),
            "HEIGHT_M": f"{self.height_m:g}",
            "TARGET_HEIGHT_M": f"{self.target_height_m:g}",
            "RANGE_KM": f"{self.range_km:g}",
            "K": describe_k(self.k),
            "SECTOR_DEG": "{:g} {:g}".format(*self.sector_deg or (0, 360)),
        }


@dataclass(frozen=True, eq=False)
class Viewshed:
    """Arrays over `grid`, northern row first."""

    survey: Survey
    grid: MetricGrid
    is_in_range: Bools
    seen_by: Codes  # how many observers certainly see the target
    is_doubtful: Bools  # a void keeps some observer's view of it unknown
    least_height_m: Floats  # at which some observer certainly sees a target; NaN if unknown

    @cached_property
    def visibility(self) -> Codes:
        """A `Visibility` for each cell."""
        is_seen = self.seen_by > 0
        classes = (self.is_doubtful & ~is_seen).view(np.uint8) * np.uint8(Visibility.UNKNOWN)
        classes |= is_seen
        classes[~self.is_in_range] = Visibility.OUT_OF_RANGE
        return classes

    def summary(self) -> dict[str, float]:
        cell_km2 = (self.grid.spacing_m / 1000) ** 2
        return {
            f"{kind.name.lower()}_km2": round(
                int(np.count_nonzero(self.visibility == kind.value)) * cell_km2, 4
            )
            for kind in (Visibility.VISIBLE, Visibility.HIDDEN, Visibility.UNKNOWN)
        }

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
    *observers: PlaceLike,
    height_m: float = DEFAULT_HEIGHT_M,
    target_height_m: float = 0,
    range_km: float = DEFAULT_RANGE_KM,
    k: KFactor = STANDARD_K,
    sector_deg: Sequence[float] | None = None,
    spacing_m: float | None = None,
    workers: Workers | None = None,
) -> Viewshed:
    """Where a target can be seen from at least one observer. Heights are above the ground.

    >>> viewshed("db", "45.955,-78.073", height_m=30, range_km=40).write("seen.tif")
    """
    terrain = as_terrain(terrain)
    places = tuple(parse_place(observer, terrain) for observer in observers)
    sector = None if sector_deg is None else (sector_deg[0], sector_deg[1])
    survey = Survey(places, height_m, target_height_m, range_km, parse_k(k), sector)
    eyes_m = [ground_at(terrain, place) + height_m for place in places]
    lats, lons = np.transpose([(place.lat, place.lon) for place in places])
    grid = terrain.trim(terrain.grid_around(lats, lons, range_km * 1000, spacing_m=spacing_m))
    if math.prod(grid.shape) > MAX_CELLS:
        raise UsageError(
            f"the viewshed would have {math.prod(grid.shape):,} cells; the limit is {MAX_CELLS:,}",
            "Shorten the range, or set a coarser --resolution.",
        )
    if len(places) == 1:
        return _from_one(survey, grid, places[0], eyes_m[0], workers or Workers())
    return _from_any(survey, grid, eyes_m, workers or Workers())


def _from_one(
    survey: Survey, grid: MetricGrid, place: Place, eye_m: float, workers: Workers
) -> Viewshed:
    north_deg, scale = grid.north_and_scale(place.lat, place.lon)
    row, column = map(float, grid.row_column(place.lat, place.lon))
    post_m = grid.spacing_m / scale
    eye = Eye(row, column, eye_m, survey.range_km * 1000 / post_m, post_m, survey.k)
    depth_m, is_doubtful = cast_shadows(grid.read().elevation_m, eye, workers)
    is_in_range = _field_of_view(grid.shape, eye, survey.sector_deg, north_deg)
    seen_by = np.empty(grid.shape, np.uint8)
    for top in range(0, grid.shape[0], _ROWS_PER_BATCH):  # in place, as a grid may be very large
        rows = slice(top, top + _ROWS_PER_BATCH)
        may_be_seen = is_in_range[rows] & ~(depth_m[rows] > survey.target_height_m + GRAZING_M)
        is_certain = is_in_range[rows] & ~is_doubtful[rows]
        seen_by[rows] = may_be_seen & is_certain
        is_doubtful[rows] &= may_be_seen
        depth_m[rows] = np.where(is_certain, np.maximum(depth_m[rows], 0), np.nan)
    return Viewshed(survey, grid, is_in_range, seen_by, is_doubtful, depth_m)


def _from_any(survey: Survey, grid: MetricGrid, eyes_m: list[float], workers: Workers) -> Viewshed:
    is_in_range, is_doubtful = np.zeros((2, *grid.shape), bool)
    seen_by, least_m = np.zeros(grid.shape, np.uint8), np.full(grid.shape, np.nan, np.float32)
    for place, eye_m in zip(survey.observers, eyes_m, strict=True):
        at = grid.slices_over(*circles(place.lat, place.lon, survey.range_km * 1000))
        one = _from_one(survey, grid.window(*at), place, eye_m, workers)
        is_in_range[at] |= one.is_in_range
        is_doubtful[at] |= one.is_doubtful
        seen_by[at] += one.seen_by
        np.fmin(least_m[at], one.least_height_m, out=least_m[at])
    return Viewshed(survey, grid, is_in_range, seen_by, is_doubtful, least_m)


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
