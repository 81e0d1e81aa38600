"""A tile, which is one raster of a source, and a pool of the tiles that are open."""

from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce

from pipelines.sources.tiles.chunk_cache import CachedRaster
from pipelines.sources.tiles.chunks import Chunk, chunks_near
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.raster.archives import Address
from terrain_io.raster.door import reopen_raster
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.findings import Finding, in_file

_MAX_OPEN = 9  # This is enough for a tile and its eight neighbours.


@dataclass(frozen=True, slots=True)
class Tile:
    """A raster that has been checked, with the nodes that it may touch."""

    address: Address
    files: tuple[str, ...]  # The first is its own, and is named as the origin of its nodes.
    grid: Grid
    has_codes: bool
    coarseness: int  # A rank of its spacing. Where tiles overlap, the lowest wins.
    layer: int  # Tiles of one CRS and spacing share a layer, and use each other's posts.
    windows: tuple[Window, ...]  # The nodes that it may touch.
    chunks: tuple[Chunk, ...] = ()  # Only a large tile has chunks in the cache.

    def part_of(self, window: Window) -> Window | None:
        """Find the nodes of `window` that it may touch."""
        parts = [own.intersection(window) for own in self.windows if own.overlaps(window)]
        return reduce(Window.union, parts) if parts else None


def tiles_within(tiles: Iterable[Tile], window: Window) -> tuple[Tile, ...]:
    """Select the tiles that may touch a window, each with only the chunks that do."""
    zone = window.zone
    # Most windows are in another zone, and testing that first halves the time to plan a continent.
    selected = {
        id(tile): tile
        for tile in tiles
        for own in tile.windows
        if own.zone == zone and own.overlaps(window)
    }
    return tuple(
        replace(tile, chunks=chunks_near(tile.chunks, window)) if tile.chunks else tile
        for tile in selected.values()
    )


class OpenTiles:
    """Opens tiles when they are asked for, and closes the least recently used."""

    def __init__(self, overrides: Overrides) -> None:
        self.findings: set[Finding] = set()
        self._overrides = overrides
        self._open: OrderedDict[Address, Raster] = OrderedDict()

    def __getitem__(self, tile: Tile) -> Raster:
        if tile.address not in self._open:
            # A cell needs no neighbour, and a memory-mapped one takes memory while it is open.
            self.close(keep=0 if tile.grid.is_cell else _MAX_OPEN - 1)
            open_file = partial(reopen_raster, tile.address, self._overrides)
            raster = CachedRaster(tile.grid, tile.chunks, open_file) if tile.chunks else open_file()
            self._open[tile.address] = raster
        self._open.move_to_end(tile.address)
        return self._open[tile.address]

    def close(self, keep: int = 0) -> None:
        """Close all but the last `keep` tiles that were used, and collect their findings."""
        while len(self._open) > keep:
            address, raster = self._open.popitem(last=False)
            self.findings.update(in_file(address, raster.findings))
            raster.close()
