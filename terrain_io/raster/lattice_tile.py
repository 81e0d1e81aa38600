"""Recognising and reading a raster whose posts are exactly the nodes of the 500 m lattice."""

from dataclasses import dataclass, replace

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.datums import Datum
from terrain_io.geo.grid import lattice_place
from terrain_io.geo.imw_sheets import LIMIT_Y, ImwSheet
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.page_runs import clip_runs
from terrain_io.raster.archives import Address
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.tile_notes import TileNotes
from terrain_io.support.findings import Finding, in_file


@dataclass(frozen=True)
class LatticeTile:
    """A raster that can be copied into a data base without resampling.

    `directions` is 1 for rows that run north and for columns that run east, and otherwise -1.
    """

    address: Address
    overrides: Overrides
    window: Window
    datum: Datum
    notes: TileNotes
    directions: tuple[int, int]

    def read(self, window: Window) -> tuple[Samples, list[Finding]]:
        """Read a window of nodes, southern row first, and return any warnings with it."""
        spans = zip(window.slices_in(self.window), self.directions, self.window.shape, strict=True)
        rows, columns = (
            span if direction > 0 else slice(size - span.stop, size - span.start)
            for span, direction, size in spans
        )
        flips = tuple(slice(None, None, direction) for direction in self.directions)
        with open_raster(self.address, self.overrides) as raster:
            heights_m, codes = raster.read_samples(rows, columns)
        warnings = in_file(self.address, sorted(raster.findings))
        return Samples(heights_m[flips], codes[flips]), warnings


def as_lattice_tile(raster: Raster, address: Address, overrides: Overrides) -> LatticeTile | None:
    """Describe an open raster as a tile, or return None unless its posts are nodes of one zone."""
    grid = raster.grid
    notes = TileNotes.from_tags(raster.tags(), str(address))
    if not (place := lattice_place(grid, notes.datum_shift)):
        return None
    datum, window = place
    if _storable_window(window.zone).intersection(window) != window:
        return None
    notes = replace(notes, pages=tuple(clip_runs(notes.pages, window)))
    directions = 1 if grid.posts.e > 0 else -1, 1 if grid.posts.a > 0 else -1
    return LatticeTile(address, overrides, window, datum, notes=notes, directions=directions)


def _storable_window(zone: int) -> Window:
    """Return all the nodes of a zone that a data base's pages can hold."""
    return replace(ImwSheet(zone, 0).window, y0=-LIMIT_Y, y1=LIMIT_Y + 1)
