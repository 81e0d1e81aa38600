"""A terrain's heights and codes on a north-up grid: one in any CRS, or a DEM's own posts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from affine import Affine

from pipelines.store.outdata import round_half_up
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import box_outline
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.grid import Grid, apply
from terrain_io.geo.lattice import CENTRAL_X, SPACING_M, Window, wrap_longitude
from terrain_io.geo.positions import crs_to_lattice, tolerance_m
from terrain_io.pagefile.database import Database
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Overrides
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Terrain
from terrain_io.terrain.base import ON_POST, unknown_samples
from terrain_io.terrain.of_database import DatabaseTerrain

_METRES_PER_ARC_SECOND = 100 / 3  # a round figure, so that 500 m is 15 seconds


class Readable(Protocol):
    """A north-up grid that holds no heights until a part of it is read."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def window(self, rows: slice, columns: slice) -> "Readable": ...

    def read(self) -> Samples: ...


@dataclass(frozen=True)
class Canvas:
    """Posts are numbered from the CRS's origin, so a post's value is the same in every part."""

    terrain: Terrain
    crs: str
    step_x: float
    step_y: float
    columns: range  # x = column * step_x
    rows: range  # y = -row * step_y
    windows: tuple[Window, ...] = ()  # of a data base: those that may reach the canvas

    @classmethod
    def over(cls, terrain: Terrain, crs: str, resolution_m: float) -> Self:
        """Make the least grid that holds the whole terrain."""
        frame = frame_of(crs)
        if frame.metres_per_unit:
            step = resolution_m / frame.metres_per_unit
        else:
            step = resolution_m / _METRES_PER_ARC_SECOND / 3600 * frame.turn / 360
        canvas = cls(terrain, crs, step, step, range(0), range(0), sheet_windows(terrain))
        column, row = canvas.column_row(*terrain.outline)
        if not np.isfinite([column, row]).all():
            cause = f"part of it lies where {crs[:40]} does not reach"
            raise UsageError(cause, "Choose another CRS.", path=terrain.path)
        return replace(canvas, columns=_span(column), rows=_span(row))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def grid(self) -> Grid:
        first = Affine.translation(self.columns.start, self.rows.start)
        return Grid(self.crs, self._from_origin @ first, self.shape)

    def column_row(self, lat: Floats, lon: Floats) -> Pair:
        """Find WGS84 points among the posts. Longitudes run on past 180 if the terrain does."""
        frame = frame_of(self.crs)
        x, y = frame.from_lonlat(lon, lat, self._wgs84)
        if frame.is_geographic:
            turns = frame.turn / 360
            x = wrap_longitude(x / turns, self.terrain.bounds.centre[1]) * turns
        return x / self.step_x, -y / self.step_y

    def window(self, rows: slice, columns: slice) -> Self:
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def read(self) -> Samples:
        """Read the posts, northern row first."""
        if isinstance(self.terrain, DatabaseTerrain):
            return self._read_zones(self.terrain.database)
        x, y = apply(self._from_origin, *np.meshgrid(self.columns, self.rows))
        lon, lat = frame_of(self.crs).to_lonlat(x, y, self._wgs84)
        return self.terrain.lookup(lat, lon)

    def _read_zones(self, database: Database) -> Samples:
        """Read as `lookup` does, placing posts in bulk. A post's zone has the nearest meridian."""
        reach = 1 + max(max(CENTRAL_X - each.x0, each.x1 - CENTRAL_X) for each in self.windows)
        found, best_m = unknown_samples(self.shape), np.full(self.shape, reach * SPACING_M, float)
        for zone in sorted({window.zone for window in self.windows}):
            easting_m, northing_m = self._to_lattice(database.datum, zone)
            distance_m = np.abs(easting_m - CENTRAL_X * SPACING_M)
            at = np.flatnonzero(distance_m < best_m)
            heights_m, codes = database.lookup_utm(zone, easting_m.take(at), northing_m.take(at))
            is_known = np.isfinite(heights_m)
            found.elevation_m.put(at[is_known], heights_m[is_known])
            found.surface.put(at[codes > 0], codes[codes > 0])
            best_m.put(at[is_known], distance_m.take(at[is_known]))
        return found

    def _to_lattice(self, datum: Datum, zone: int) -> Pair:
        def exact(column: Floats, row: Floats) -> Pair:
            return crs_to_lattice(self.crs, *apply(self._from_origin, column, row), datum, zone)

        return approximate(exact, self.columns, self.rows, tolerance_m(datum, self.crs))

    @property
    def _from_origin(self) -> Affine:
        return Affine.scale(self.step_x, -self.step_y)

    @property
    def _wgs84(self) -> Datum:
        return Datum("WGS84", self.terrain.datum.shift)


def sheet_windows(terrain: Terrain) -> tuple[Window, ...]:
    """List the windows of a data base's sheets; None for a DEM."""
    if isinstance(terrain, DatabaseTerrain):
        return tuple(terrain.database.sheet_windows().values())
    return ()


def window_outline(terrain: Terrain, window: Window) -> Pair:
    """Give WGS84 (lat, lon) of points round a window, one node outside it."""
    nodes = window.x0 - 1, window.y0 - 1, window.x1, window.y1
    return terrain.utm_to_latlon(window.zone, *box_outline(*(SPACING_M * each for each in nodes)))


def parts_with_data(whole: Readable, side: int) -> Iterator[tuple[int, int, Readable]]:
    """Yield (top, left, part) for each square of `side` posts that the terrain may reach."""
    reaches = []
    if isinstance(whole, Canvas):
        for window in whole.windows:
            column, row = whole.column_row(*window_outline(whole.terrain, window))
            is_placed = np.isfinite([column, row]).all()
            spans = (_span(column), _span(row)) if is_placed else (whole.columns, whole.rows)
            reaches.append((window, *spans))
    for top in range(0, whole.shape[0], side):
        for left in range(0, whole.shape[1], side):
            part = whole.window(slice(top, top + side), slice(left, left + side))
            if isinstance(part, Canvas) and reaches:
                near = [w for w, x, y in reaches if _meet(x, part.columns) and _meet(y, part.rows)]
                if not near:
                    continue
                part = replace(part, windows=tuple(near))
            yield top, left, part


def whole_metres(heights_m: Floats, void: int) -> Ints:
    limit = np.iinfo(np.int16).max - 1
    return np.nan_to_num(np.clip(round_half_up(heights_m), -limit, limit), nan=void).astype("i2")


def _span(positions: Floats) -> range:
    # An outline that has been through a datum shift and back misses its posts a little.
    return range(math.floor(positions.min() + ON_POST), math.ceil(positions.max() - ON_POST) + 1)


def _meet(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop


@dataclass(frozen=True)
class DemPosts:
    path: Path
    overrides: Overrides
    grid: Grid  # of the whole, north up
    rows: range  # of the file, from north to south
    columns: range

    @classmethod
    def of(cls, path: Path, overrides: Overrides) -> Self | None:
        """Take a DEM's posts; None if its grid is rotated, or mirrored from east to west."""
        with open_raster(path, overrides) as raster:
            grid = raster.grid
        if grid.is_rotated or grid.posts.a < 0:
            return None
        southward = slice(None, None, 1 if grid.posts.e < 0 else -1)
        north_up = grid.window(southward, slice(None))
        return cls(path, overrides, north_up, range(grid.rows)[southward], range(grid.columns))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def window(self, rows: slice, columns: slice) -> Self:
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def read(self) -> Samples:
        rows, columns = (slice(min(each), max(each) + 1) for each in (self.rows, self.columns))
        with open_raster(self.path, self.overrides) as raster:
            heights_m, codes = raster.read_samples(rows, columns)
        return Samples(heights_m[:: self.rows.step], codes[:: self.rows.step])
