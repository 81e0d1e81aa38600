"""The `Terrain` interface to a data base."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Pair
from terrain_io.geo.lattice import (
    CENTRAL_X,
    SPACING_M,
    ZONE_WIDTH_DEG,
    Window,
    central_meridian,
    wrap_longitude,
    zone_of,
)
from terrain_io.geo.positions import false_northing_if_lattice_crs, node_positions
from terrain_io.pagefile.coverage import Coverage
from terrain_io.pagefile.database import Database, SeaLevelDatabase
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError
from terrain_io.terrain.base import KnownPosts, MetricGrid, Terrain

_MARGIN_DEG = 0.1  # The sampled points of an outline may miss its extremes by this much.
_INNER_ZONE_DEG = 2.8  # No other zone's nodes come this close to a zone's central meridian.
_OUTLINE_STEP_ROWS = 32  # A smaller step follows a straight edge better, but costs more points.


class DatabaseTerrain(Terrain):
    """A data base as a terrain. Its posts are the 500 m nodes."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.coverage = Coverage(database)
        self.path = database.path
        self.datum = database.datum
        self.spacing_m = SPACING_M

    def __reduce__(self) -> tuple[type["DatabaseTerrain"], tuple[Database]]:
        return DatabaseTerrain, (self.database,)

    @cached_property
    def at_sea_level(self) -> "DatabaseTerrain":
        """A view of this terrain in which the sea floor reads as 0 m."""
        database = self.database
        # Without an offset, no stored height is below sea level.
        if database.elevation_offset_m <= 0:
            return self
        return DatabaseTerrain(SeaLevelDatabase(database.path, database.files, database.manifest))

    def lookup(self, lat: ArrayLike, lon: ArrayLike) -> Samples:
        return self.database.lookup(lat, lon)

    def lookup_utm(self, zone: int, easting_m: ArrayLike, northing_m: ArrayLike) -> Samples:
        """Look up UTM coordinates. A point past the zone's meridians is read from the next zone."""
        found = self.database.lookup_utm(zone, easting_m, northing_m)
        if self.database.zones != [zone]:
            lat, lon = self.utm_to_latlon(zone, *np.broadcast_arrays(easting_m, northing_m))
            self._prefer_adjacent_zones(found, zone, np.asarray(lat), np.asarray(lon))
        return found

    @property
    def files(self) -> list[str]:
        paths = [path for file in self.database.files for path in file.paths.values()]
        if paths:
            paths.append(paths[0].with_name(MANIFEST_NAME))
        return [str(path) for path in paths]

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        return self.coverage.covers(lat, lon)

    @cached_property
    def outline(self) -> Pair:
        points = []
        for window, is_known in self.coverage.masks():
            rows = np.flatnonzero(is_known.any(axis=1))
            west = window.x0 + is_known.argmax(axis=1)[rows]
            east = window.x1 - 1 - is_known[:, ::-1].argmax(axis=1)[rows]
            # A row of nodes curves in latitude, so its extreme may be on the central meridian.
            x = np.stack([west, east, np.clip(CENTRAL_X, west, east)])
            # Along a straight edge, only the ends and a few between can be outermost.
            is_candidate = np.diff(x, prepend=-1).astype(bool) | np.diff(x, append=-1).astype(bool)
            is_candidate |= rows % _OUTLINE_STEP_ROWS == 0
            y = np.broadcast_to(window.y0 + rows, x.shape)
            metres = x[is_candidate] * SPACING_M, y[is_candidate] * SPACING_M
            points.append(self.utm_to_latlon(window.zone, *metres))
        if not points:
            remedy = "Build it from a source of heights."
            raise DataError("holds no heights", remedy, path=self.path, code="no-height")
        lat, lon = np.concatenate(points, axis=1)
        return lat, lon

    def known_posts(self) -> Iterator[KnownPosts]:
        for window, is_known in self.coverage.masks():
            yield KnownPosts(is_known, *node_positions(window, self.datum, WGS84)[::-1])

    def read_grid(self, grid: MetricGrid) -> Samples:
        """Copy the nodes if they are the grid's posts, and look up any in the next zone."""
        window = self._window_of(grid)
        if window is None or window.is_empty:
            return super().read_grid(grid)
        heights_m, codes = self.database.read(window)
        found = Samples(heights_m[::-1].copy(), codes[::-1].copy())
        if self.database.zones != [window.zone] and self._nears_zone_edge(window):
            self._prefer_adjacent_zones(found, window.zone, *grid.post_latlon())
        return found

    def _nears_zone_edge(self, window: Window) -> bool:
        x, y = np.meshgrid([window.x0, window.x1], [window.y0, window.y1])
        lon = self.utm_to_latlon(window.zone, x * SPACING_M, y * SPACING_M)[1]
        offset_deg = abs(wrap_longitude(lon - central_meridian(window.zone)))
        return not (offset_deg < _INNER_ZONE_DEG).all()

    def _prefer_adjacent_zones(self, found: Samples, zone: int, lat: Floats, lon: Floats) -> None:
        """Update samples near a zone's edge, in place, so that they agree with `lookup`.

        A point is looked up again if it is unknown, or if it belongs to another zone.
        """
        offset_deg = abs(wrap_longitude(lon - central_meridian(zone)))
        is_near_edge = np.asarray(offset_deg > _INNER_ZONE_DEG)
        redo = np.array(is_near_edge & np.isnan(found.elevation_m))
        is_known = is_near_edge & ~redo
        redo[is_known] = self.datum.locate(lon[is_known], lat[is_known])[0] != zone
        heights_m, codes = self.lookup(lat[redo], lon[redo])
        # Positions may be 5 cm out and miss the data's last node, so the first value is kept then.
        found.elevation_m[redo] = np.where(np.isnan(heights_m), found.elevation_m[redo], heights_m)
        found.surface[redo] = np.where(codes > 0, codes, found.surface[redo])

    def _may_have_posts_in(self, grid: MetricGrid) -> bool:
        """Tell whether the grid meets any file. A grid over scattered files is mostly empty."""
        x_m, y_m = grid.eastings_m, grid.northings_m
        lat, lon = grid.to_latlon(*box_outline(x_m[0], y_m[-1], x_m[-1], y_m[0]))
        if not np.isfinite(lat + lon).all():
            return True
        area = Bounds.of_points(lat, lon)
        may_hold_pole = area.east - area.west > 180
        return may_hold_pole or any(area.meets(box, _MARGIN_DEG) for box in self._file_bounds)

    @cached_property
    def _file_bounds(self) -> list[Bounds]:
        boxes = []
        for file in self.database.files:
            pages = self.database.open_file(file).window
            x, y = box_outline(pages.x0, pages.y0, pages.x1, pages.y1)
            lat, lon = self.utm_to_latlon(file.zone, x * SPACING_M, y * SPACING_M)
            boxes.append(Bounds.of_points(lat, lon))
        return boxes

    def _window_of(self, grid: MetricGrid) -> Window | None:
        """Return the window of nodes that are the grid's posts, or None if they are not nodes."""
        if grid.spacing_m != SPACING_M:
            return None
        # If the grid is in UTM, the easting of 500 km is its central meridian, and gives its zone.
        lon = grid.to_latlon(CENTRAL_X * SPACING_M, grid.north_m)[1]
        zone = int(zone_of(np.nan_to_num(lon, posinf=0)))
        false_northing_m = false_northing_if_lattice_crs(grid.crs, self.datum, zone)
        if false_northing_m is None or grid.west_m % SPACING_M or grid.north_m % SPACING_M:
            return None
        x0, top = int(grid.west_m // SPACING_M), int((grid.north_m - false_northing_m) // SPACING_M)
        return Window(zone, x0, top + 1 - grid.shape[0], x0 + grid.shape[1], top + 1)

    def _zone_for(self, lon: float) -> int:
        """Choose a grid's zone. A data base of one zone keeps that zone a little past its edges."""
        zone, *others = self.database.zones
        is_near = abs(wrap_longitude(np.array(lon - central_meridian(zone)))) < ZONE_WIDTH_DEG
        return zone if is_near and not others else super()._zone_for(lon)
