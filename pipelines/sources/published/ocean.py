"""Supplying the sea, at 0 m, for a data set that has tiles only where there is land."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pipelines.runtime.remote import base_name
from pipelines.sources.base import Patch, Source
from pipelines.sources.published.datasets import Corner
from pipelines.sources.published.tiling import ChosenTiles
from pipelines.sources.tiles.tile_set import TileSet
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import in_north_america
from terrain_io.geo.lattice import Window, wrap_longitude
from terrain_io.geo.targets import Target
from terrain_io.geo.zones import outside_nad27
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Floats, Ints

_SHIFT_MARGIN_DEG = 0.05  # This is more than a datum shift, even at latitude 84.
_ROUNDING_DEG = 1e-6


@dataclass(frozen=True)
class LandAndSea:
    """A source of land tiles, which also gives 0 m and the sea's code in the cells of open sea."""

    land: Source
    target: Target
    sea: frozenset[Corner]
    """The cells, of one degree square, that are all sea."""
    sea_windows: tuple[Window, ...]
    edges: Mapping[Corner, tuple[float, float]]
    """The east and south edges of each land tile's pixels, in degrees."""
    land_list: str
    """The path of the list of land tiles, to which the sea's nodes are credited."""

    @property
    def files(self) -> list[str]:
        return [*self.land.files, self.land_list]

    def windows(self) -> list[Window]:
        return [*self.land.windows(), *self.sea_windows]

    def within(self, window: Window) -> "LandAndSea":
        near = tuple(filter(window.overlaps, self.sea_windows))
        return replace(self, land=self.land.within(window), sea_windows=near)

    def sample(self, window: Window) -> Patch:
        patch = self.land.sample(window)
        heights_m = np.full(window.shape, np.nan) if patch.heights_m is None else patch.heights_m
        is_sea = np.isnan(heights_m)
        lon, lat = self.target.positions(window, WGS84)
        is_sea[is_sea] = self._is_sea(wrap_longitude(lon[is_sea]), lat[is_sea])
        codes = np.zeros(window.shape, np.uint8) if patch.codes is None else patch.codes
        heights_m[is_sea], codes[is_sea] = 0, Surface.SEA
        patch.origins[is_sea] = len(self.land.files)
        return replace(patch, heights_m=heights_m, codes=codes)

    def _is_sea(self, lon: Floats, lat: Floats) -> Bools:
        """Tell which points lie in a cell of sea.

        A tile stops half a pixel short of its cell's east and south edges. A point in that strip
        counts as being in the next cell.
        """
        west, south = np.floor(lon).astype(int), np.floor(lat).astype(int)
        is_sea = np.zeros((360, 181), bool)
        edges = np.full((360, 181, 2), np.nan)
        for corner in self.sea:
            is_sea[_cell_index(*corner)] = True
        for corner, east_and_south in self.edges.items():
            edges[_cell_index(*corner)] = east_and_south
        east_edge, south_edge = edges[_cell_index(west, south)].T
        west += lon > east_edge - _ROUNDING_DEG
        south -= lat < south_edge + _ROUNDING_DEG
        return np.asarray(is_sea[_cell_index(west, south)])


def with_sea(land: Source, tiles: ChosenTiles, target: Target) -> Source:
    """Add the sea to a source of these tiles, if the area has any."""
    if not tiles.sea:
        return land
    corners = np.array(sorted(tiles.sea), float)
    if target.datum.is_nad27 and not in_north_america(*(corners + 0.5).T).any():
        raise outside_nad27(*(corners[0] + 0.5))
    boxes = np.hstack([corners - _SHIFT_MARGIN_DEG, corners + 1 + _SHIFT_MARGIN_DEG])
    windows = tuple(window for each in target.windows_covering(boxes) for window in each)
    by_name = {base_name(url): corner for corner, url in tiles.urls.items()}
    edges = {
        by_name[tile.address.name]: tile.grid.transform @ (tile.grid.columns, tile.grid.rows)
        for tile in (land.tiles if isinstance(land, TileSet) else ())
    }
    return LandAndSea(
        land=land,
        target=target,
        sea=tiles.sea,
        sea_windows=windows,
        edges=edges,
        land_list=str(tiles.land_list),
    )


def _cell_index(west: Ints | int, south: Ints | int) -> tuple[Ints | int, Ints | int]:
    """Index a cell in a table of the whole world."""
    return west % 360, south + 90
