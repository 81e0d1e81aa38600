"""One raster of a source, and the few that are open at a time."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import partial, reduce

from pipelines.sources.tiles.chunks import Chunk
from pipelines.sources.tiles.kept import KeptRaster
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.raster.archives import Address
from terrain_io.raster.door import reopen_raster
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.findings import Finding, in_file

_MAX_OPEN = 9  # a tile and its neighbours


@dataclass(frozen=True, slots=True)
class Tile:
    address: Address
    files: tuple[str, ...]  # the first is named as the origin of its nodes
    grid: Grid
    has_codes: bool
    coarseness: int  # the finer tile wins
    layer: int  # tiles with one CRS and one spacing share a layer, and lend each other posts
    windows: tuple[Window, ...]
    chunks: tuple[Chunk, ...] = ()  # those of which something was kept

    def part_of(self, window: Window) -> Window | None:
        """Find the nodes of `window` that it may touch."""
        parts = [own.intersection(window) for own in self.windows if own.overlaps(window)]
        return reduce(Window.union, parts) if parts else None


class OpenTiles:
    def __init__(self, overrides: Overrides) -> None:
        self.findings: set[Finding] = set()
        self._overrides = overrides
        self._open: OrderedDict[Address, Raster] = OrderedDict()

    def __getitem__(self, tile: Tile) -> Raster:
        if tile.address not in self._open:
            # Cells lend nothing, and a mapped one counts as memory for as long as it is open.
            self.close(keep=0 if tile.grid.is_cell else _MAX_OPEN - 1)
            open_file = partial(reopen_raster, tile.address, self._overrides)
            kept = KeptRaster(tile.grid, tile.chunks, open_file) if tile.chunks else None
            self._open[tile.address] = kept or open_file()
        self._open.move_to_end(tile.address)
        return self._open[tile.address]

    def close(self, keep: int = 0) -> None:
        while len(self._open) > keep:
            address, raster = self._open.popitem(last=False)
            self.findings.update(in_file(address, raster.findings))
            raster.close()
