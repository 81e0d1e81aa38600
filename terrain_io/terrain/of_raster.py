"""The `Terrain` interface to a single DEM."""

import math
import os
import threading
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.datums import SOUTHERN_FALSE_NORTHING_M, Datum, Pair
from terrain_io.geo.geodesics import azimuth_and_distance
from terrain_io.geo.grid import ground_spacing_m
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.geo.positions import METRES_PER_DEGREE, TOLERANCE_M
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import Dependencies, open_raster, sole_address
from terrain_io.raster.dted import DtedCell
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.sampler import look_up
from terrain_io.raster.spot_checks import SpotCheckedRaster
from terrain_io.support.arrays import Floats
from terrain_io.support.findings import Finding, in_file
from terrain_io.terrain.base import (
    ON_POST,
    GridAlignment,
    KnownPosts,
    MetricGrid,
    Terrain,
    north_and_scale,
    unknown_samples,
)

_WGS84 = Datum("WGS84")
_POSTS_PER_BLOCK = 2**18
_MIN_BLOCK_ROWS = 32  # Taller blocks mean fewer reads of a wide DEM, but take more memory.
# A CRS whose scale is further than this from 1, such as Web Mercator, is not in ground metres.
_SCALE_TOLERANCE = 0.01
_REACH_FACTOR = 1.01  # The edge of a DEM may bulge out between the sampled points of its outline.


class RasterTerrain(Terrain):
    """A DEM as a terrain. It is read in blocks, as they are needed."""

    def __init__(self, path: Path, overrides: Overrides) -> None:
        self.path = path
        self._absolute_path = path.absolute()
        self._overrides = overrides
        self._rasters_by_process = {os.getpid(): self._open_with_spot_checks(path)}
        if isinstance(self._raster, DtedCell):
            # GDAL reports damage as it reads, but our DTED reader must be asked to check.
            self._raster.check()
        self._lock = threading.Lock()  # A GDAL dataset serves only one thread at a time.
        self._grid = self._raster.grid
        self._frame = frame_of(self._grid.crs)
        self.datum = Datum(self._frame.nearest_datum)
        self._native_alignment = self._find_native_alignment()
        self.spacing_m = self._grid.posts.a if self._native_alignment else self._ground_spacing_m()

    def __reduce__(self) -> tuple[type["RasterTerrain"], tuple[Path, Overrides]]:
        return RasterTerrain, (self._absolute_path, self._overrides)

    def _open(self, path: Path) -> Raster:
        return open_raster(path, self._overrides)

    def _open_with_spot_checks(self, path: Path) -> Raster:
        raster = self._open(path)
        return SpotCheckedRaster(raster) if isinstance(raster, BlockRaster) else raster

    @property
    def _raster(self) -> Raster:
        """The raster, opened once in each process.

        A forked process shares its parent's file position, so one handle would read the wrong rows.
        """
        if (process := os.getpid()) not in self._rasters_by_process:
            from multiprocessing.util import Finalize

            raster = self._open_with_spot_checks(self._absolute_path)
            Finalize(self, raster.close, exitpriority=0)  # A forked worker skips `atexit`.
            self._rasters_by_process[process] = raster
        return self._rasters_by_process[process]

    def lookup(self, lat: ArrayLike, lon: ArrayLike) -> Samples:
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        with np.errstate(invalid="ignore"):
            x, y = self._frame.from_lonlat(lon, lat, _WGS84)
        with self._lock:
            return look_up(self._raster, x, y)

    def utm_to_latlon(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Pair:
        if self._frame.family == "other":  # `Datum` lacks this datum, so the DEM's CRS is used.
            own_zone = parse_crs(self._grid.crs).utm_zone
            if own_zone in (f"{zone}N", f"{zone}S"):
                false_northing_m = SOUTHERN_FALSE_NORTHING_M if own_zone == f"{zone}S" else 0
                y = np.add(northing_m, false_northing_m)
                return self._frame.to_lonlat(easting_m, y, _WGS84)[::-1]
        return super().utm_to_latlon(zone, easting_m, northing_m)

    @cached_property
    def outline(self) -> Pair:
        return self._latlon(*box_outline(0, 0, self._grid.columns - 1, self._grid.rows - 1))

    def known_posts(self) -> Iterator[KnownPosts]:
        def exact(column: Floats, row: Floats) -> Pair:
            lat, lon = self._latlon(column, row)
            return lat, wrap_longitude(lon, self.bounds.centre[1])

        self._raster.refuse_vast()
        columns = range(self._grid.columns)
        block_rows = max(_POSTS_PER_BLOCK // len(columns), _MIN_BLOCK_ROWS)
        for top in range(0, self._grid.rows, block_rows):
            rows = range(top, min(top + block_rows, self._grid.rows))
            with self._lock:
                heights_m = self._raster.read(slice(top, rows.stop), slice(0, columns.stop))
            positions = approximate(exact, columns, rows, TOLERANCE_M / METRES_PER_DEGREE)
            yield KnownPosts(np.isfinite(heights_m), *positions)

    @property
    def widest_spacing_m(self) -> float:
        return ground_spacing_m(self._grid)

    def reach_m(self, lat: float, lon: float) -> float:
        farthest_m = float(azimuth_and_distance(lat, lon, *self.outline)[1].max())
        reach_m = farthest_m * _REACH_FACTOR + 2 * self.spacing_m
        # The farthest point of a DEM that spans much of the globe need not be on its outline.
        return reach_m if self.bounds.east - self.bounds.west < 90 else math.inf

    @cached_property
    def files(self) -> list[str]:
        return list(Dependencies().of(sole_address(self._absolute_path)))

    @property
    def corrections(self) -> dict[str, str]:
        given = asdict(self._overrides)
        return {name: str(value) for name, value in given.items() if value is not None}

    @property
    def findings(self) -> list[Finding]:
        return in_file(self.path, sorted(self._raster.findings))

    def trim(self, grid: MetricGrid) -> MetricGrid:
        return grid.window(*grid.slices_over(*self.outline))

    def read_grid(self, grid: MetricGrid) -> Samples:
        corner = self._first_post_of(grid)
        if corner is None:
            return super().read_grid(grid)
        left, top = corner
        rows = slice(max(top, 0), min(top + grid.shape[0], self._grid.rows))
        columns = slice(max(left, 0), min(left + grid.shape[1], self._grid.columns))
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return unknown_samples(grid.shape)
        with self._lock:
            heights_m, codes = self._raster.read_samples(rows, columns)
        if heights_m.shape == grid.shape:
            return Samples(heights_m, codes)
        found = unknown_samples(grid.shape)
        at = np.s_[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
        found.elevation_m[at], found.surface[at] = heights_m, codes
        return found

    def close(self) -> None:
        if raster := self._rasters_by_process.get(os.getpid()):
            raster.close()

    def _first_post_of(self, grid: MetricGrid) -> tuple[int, int] | None:
        """Return the DEM's (column, row) of the grid's first post, or None if the posts differ."""
        is_alike = grid.crs == self._grid.crs and grid.spacing_m == self.spacing_m
        if not (self._native_alignment and is_alike):
            return None
        column, row = map(float, self._grid.column_row(grid.west_m, grid.north_m))
        left, top = round(column), round(row)
        return (left, top) if math.hypot(column - left, row - top) < ON_POST else None

    def _alignment_for(self, area: Bounds) -> GridAlignment:
        return self._native_alignment or super()._alignment_for(area)

    def _find_native_alignment(self) -> GridAlignment | None:
        """Return the DEM's own alignment, if it is north-up with square cells in ground metres."""
        dx, dy = self._grid.posts.a, self._grid.posts.e
        is_square = not self._grid.is_rotated and dx > 0 and math.isclose(dx, -dy, rel_tol=1e-7)
        if self._frame.metres_per_unit != 1 or not is_square:
            return None
        lat, lon = self._latlon(np.array(self._grid.columns / 2), np.array(self._grid.rows / 2))
        _, *scales = north_and_scale(self._grid.crs, float(lat), float(lon))
        if all(abs(scale - 1) < _SCALE_TOLERANCE for scale in scales):
            return GridAlignment(self._grid.crs, self._grid.posts.c, self._grid.posts.f)
        return None

    def _ground_spacing_m(self) -> float:
        """Measure the shorter of the two spacings at the DEM's centre, to three figures."""
        column, row = self._grid.columns // 2, self._grid.rows // 2
        lat, lon = self._latlon(column + np.array([0.0, 1, 0]), row + np.array([0.0, 0, 1]))
        return float(f"{azimuth_and_distance(lat[0], lon[0], lat[1:], lon[1:])[1].min():.3g}")

    def _latlon(self, column: Floats, row: Floats) -> Pair:
        return self._frame.to_lonlat(*self._grid.xy(column, row), _WGS84)[::-1]
