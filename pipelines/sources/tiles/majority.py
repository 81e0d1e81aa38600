"""Surface codes at the nodes, by the majority of the ground in the 500 m square round each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.tiles.aggregate import post_blocks
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M, Window, wrap_longitude
from terrain_io.geo.positions import node_positions
from terrain_io.pagefile.words import Surface
from terrain_io.raster.archives import Address
from terrain_io.raster.class_raster import ClassRaster
from terrain_io.raster.door import open_classes
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sampler import nearest_posts
from terrain_io.support.arrays import Codes
from terrain_io.typed.land_classes import code_lookup

_VOTES_PER_M2 = 64  # whole votes add up exactly, so a tie is a tie in every window
_SQUARE_VOTES = _VOTES_PER_M2 * SPACING_M**2
_FULL_SHARE = 0.9  # a square holds a whole number of pixels, so its count is never exact
_COARSEST_VOTING_M = SPACING_M / 2


@dataclass(frozen=True)
class CoverTile:
    address: Address
    files: tuple[str, ...]
    spacing_m: float
    windows: tuple[Window, ...]


@dataclass(frozen=True)
class Landcover:
    """`tiles` are in order of precedence."""

    tiles: tuple[CoverTile, ...]
    classes: Mapping[int, Surface]
    datum: Datum
    overrides: Overrides
    sea: Path | None  # a WKB area on WGS84, in the build's cache
    other_files: tuple[str, ...]

    @property
    def files(self) -> list[str]:
        own = [tile.files[0] for tile in self.tiles]
        sidecars = [file for tile in self.tiles for file in tile.files[1:]]
        return [*own, *sidecars, *self.other_files] if own else []

    def windows(self) -> list[Window]:
        return [window for tile in self.tiles for window in tile.windows]

    def within(self, window: Window) -> "Landcover":
        near = (tile for tile in self.tiles if any(map(window.overlaps, tile.windows)))
        return replace(self, tiles=tuple(near))

    def sample(self, window: Window) -> Patch:
        ballot = _Ballot(window, self.datum, code_lookup(self.classes))
        for number, tile in enumerate(self.tiles):
            for part in filter(window.overlaps, tile.windows):
                with open_classes(tile.address, self.overrides) as raster:
                    is_fine = tile.spacing_m <= _COARSEST_VOTING_M
                    add = ballot.add_pixels if is_fine else ballot.add_nearest
                    add(raster, part.intersection(window), number)
        codes = ballot.winners()
        if self.sea and (is_water := codes == Surface.FRESH_WATER).any():
            lon, lat = (each[is_water] for each in node_positions(window, self.datum, WGS84))
            sea = shapely.from_wkb(self.sea.read_bytes())
            shapely.prepare(sea)
            is_sea = shapely.intersects_xy(sea, wrap_longitude(lon), lat)
            codes[is_water] = np.where(is_sea, Surface.SEA, Surface.FRESH_WATER)
        return Patch(None, codes, ballot.origins.reshape(window.shape))


class _Ballot:
    """Add the best tile first: a square that is already full takes no more votes."""

    def __init__(self, window: Window, datum: Datum, lookup: Codes) -> None:
        self._window, self._datum, self._lookup = window, datum, lookup
        self.origins = np.full(window.shape[0] * window.shape[1], NO_ORIGIN, np.int32)
        self._votes = np.zeros((self.origins.size, len(Surface)), np.int32)

    def add_pixels(self, raster: ClassRaster, part: Window, origin: int) -> None:
        is_open = self._votes.sum(axis=1) < _FULL_SHARE * _SQUARE_VOTES
        for block in post_blocks(raster.grid, part, self._window, self._datum):
            codes = self._lookup.take(raster.classes(raster.read(block.rows, block.columns)))
            is_counted = block.is_inside & (codes > 0) & is_open.take(block.nodes)
            nodes = block.nodes[is_counted]
            if nodes.size:
                first, stop = nodes.min(), nodes.max() + 1
                slots = (nodes - first) * len(Surface) + codes[is_counted]
                counts = np.bincount(slots, minlength=(stop - first) * len(Surface))
                votes = max(1, round(block.post_area_m2 * _VOTES_PER_M2))
                self._votes[first:stop] += votes * counts.reshape(-1, len(Surface))
                self.origins[nodes[self.origins[nodes] == NO_ORIGIN]] = origin

    def add_nearest(self, raster: ClassRaster, part: Window, origin: int) -> None:
        """Add pixels too coarse to count: the one under a node votes for the rest of its square."""
        column, row = raster.grid.column_row(*node_positions(part, self._datum, raster.grid.crs))
        is_covered = raster.grid.covers(column, row)
        values = raster.gather(*nearest_posts(raster.grid, column[is_covered], row[is_covered]))[0]
        codes = self._lookup.take(raster.classes(values))
        numbers = np.arange(self.origins.size).reshape(self._window.shape)
        nodes, codes = (
            numbers[part.slices_in(self._window)][is_covered][codes > 0],
            codes[codes > 0],
        )
        self._votes[nodes, codes] += np.maximum(_SQUARE_VOTES - self._votes[nodes].sum(axis=1), 0)
        self.origins[nodes[self.origins[nodes] == NO_ORIGIN]] = origin

    def winners(self) -> Codes:
        """Pick each node's code: the lowest on a tie; unknown if under half its square has one."""
        is_known = self._votes.sum(axis=1) >= _SQUARE_VOTES / 2
        codes: Codes = (self._votes.argmax(axis=1) * is_known).astype(np.uint8)
        return codes.reshape(self._window.shape)
