"""The three origins of a data base's nodes: another data base, lattice tiles, or a mosaic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from pipelines.mosaic.mosaic import Mosaic
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.store.outdata import (
    HeightRule,
    put_heights,
    replicate,
    sheet_blocks,
    whole_pages,
    words_of,
)
from pipelines.store.paging import choose_pages, with_neighbours
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import page_runs
from terrain_io.pagefile.pages import Pages
from terrain_io.pagefile.words import heights_of
from terrain_io.raster.lattice_tile import LatticeTile
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.findings import Finding
from terrain_io.support.paths import files_in
from terrain_io.support.wording import counted
from terrain_io.terrain.base import unknown_samples


class UnfitHeights(NamedTuple):
    """The count and the range of the heights that a data base's words cannot hold."""

    height_count: int = 0
    lowest_m: float = np.inf
    highest_m: float = -np.inf

    @classmethod
    def of(cls, heights_m: Floats, is_out_of_range: Bools) -> "UnfitHeights":
        """Summarise a block of pages. Its last row and column are copies, and do not count."""
        outside_m = heights_m[:-1, :-1][is_out_of_range[:-1, :-1]]
        if not outside_m.size:
            return cls()
        return cls(outside_m.size, float(outside_m.min()), float(outside_m.max()))

    @classmethod
    def total(cls, parts: Iterable["UnfitHeights"]) -> "UnfitHeights":
        counts, lows_m, highs_m = zip(cls(), *parts, strict=True)
        return cls(sum(counts), min(lows_m), max(highs_m))


class PagesRead(NamedTuple):
    """One sheet's pages, with what went wrong in reading them."""

    pages: Pages
    out_of_range: UnfitHeights = UnfitHeights()
    findings: Sequence[Finding] = ()


class Nodes(Protocol):
    """Whatever a data base is written from, one IMW sheet at a time."""

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        """Map each sheet that may get a file to a window of whole pages that holds its nodes."""

    def in_zone(self, zone: int) -> Self:
        """Keep only one zone, so that the result is light enough to send to a worker."""

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        """Read one sheet's window. `north` is the window of the sheet to its north, if any."""


@dataclass(frozen=True)
class MosaicNodes:
    """Nodes that are sampled from a mosaic, as a build samples them."""

    mosaic: Mosaic

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        return sheet_blocks(self.mosaic.windows(), self.mosaic.target.datum)

    def in_zone(self, zone: int) -> Self:
        return replace(self, mosaic=self.mosaic.in_zone(zone))

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        laid = self.mosaic.within(window).read(window)
        words, is_out_of_range = words_of(laid.heights_m, laid.codes, rule)
        out_of_range = UnfitHeights.of(laid.heights_m, is_out_of_range)
        return PagesRead(replicate(window, words), out_of_range, laid.findings)


@dataclass(frozen=True)
class DatabaseNodes:
    """A data base's words, copied page for page."""

    database: Database

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        return self.database.sheet_windows()

    def in_zone(self, zone: int) -> Self:
        return replace(self, database=self.database.only_zone(zone))

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        words = self.database.read_words(window)
        out_of_range = UnfitHeights()
        if rule.elevation_offset_m != (offset_m := self.database.elevation_offset_m):
            heights_m = heights_of(words, offset_m)
            out_of_range = UnfitHeights.of(heights_m, put_heights(words, heights_m, rule))
        old_pages = page_runs(self.database, with_neighbours(window))
        return PagesRead(choose_pages(window, words, old_pages, north), out_of_range)


@dataclass(frozen=True)
class TileNodes:
    """Tiles on the lattice, copied node for node. The class is also a `Source` for a mosaic.

    Where tiles overlap, the later one wins. The exception is a tile's top row that only repeats the
    bottom row of the next sheet: that sheet's own tile wins.
    """

    tiles: Sequence[LatticeTile]

    @property
    def files(self) -> list[str]:
        """One file for each tile. A Zarr store is represented by its first file."""
        paths = (Path(tile.address.path) for tile in self.tiles)
        return [str(files_in(path)[0] if path.is_dir() else path) for path in paths]

    def windows(self) -> list[Window]:
        # A repeated top row is left out, or it would make a file for the sheet to the north.
        return [_owned_window(tile) for tile in self.tiles]

    def within(self, window: Window) -> Self:
        return replace(self, tiles=[tile for tile in self.tiles if tile.window.overlaps(window)])

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        windows: dict[ImwSheet, Window] = {}
        for own in self.windows():
            for sheet in sheets_owning(own):
                limit = sheet.window
                part = own.intersection(replace(limit, x1=limit.x1 - 1, y1=limit.y1 - 1))
                if not part.is_empty:
                    windows[sheet] = whole_pages(part).union(windows.get(sheet, whole_pages(part)))
        return dict(sorted(windows.items()))

    def in_zone(self, zone: int) -> Self:
        return replace(self, tiles=[tile for tile in self.tiles if tile.window.zone == zone])

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        samples, _, findings = self._merge_tiles(window)
        words, is_out_of_range = words_of(*samples, rule)
        nearby = self.within(with_neighbours(window)).tiles
        old_pages = [run for tile in nearby for run in tile.notes.pages]
        pages = choose_pages(window, words, old_pages, north)
        return PagesRead(pages, UnfitHeights.of(samples.elevation_m, is_out_of_range), findings)

    def sample(self, window: Window) -> Patch:
        samples, origins, findings = self._merge_tiles(window)
        return Patch(*samples, origins, findings)

    def _merge_tiles(self, window: Window) -> tuple[Samples, Ints, list[Finding]]:
        """Merge the tiles on a window. Also return each node's tile number, and any warnings."""
        merged = unknown_samples(window.shape)
        origins = np.full(window.shape, NO_ORIGIN, np.int32)
        is_owned = np.zeros(window.shape, bool)
        findings, copies = [], []
        for tile in self.tiles:
            if tile.notes.sheets and (own := _owned_window(tile)).overlaps(window):
                is_owned[own.intersection(window).slices_in(window)] = True
        for number, tile in enumerate(self.tiles):
            if not tile.window.overlaps(window):
                continue
            part = tile.window.intersection(window)
            slices = part.slices_in(window)
            samples, tile_findings = tile.read(part)
            findings += tile_findings
            # A node is a mere copy if it is above this tile's own rows and another tile owns it.
            is_copy = is_owned[slices].copy()
            is_copy[: _owned_window(tile).intersection(window).shape[0]] = False
            has_height, has_code = ~np.isnan(samples.elevation_m), samples.surface > 0
            np.copyto(merged.elevation_m[slices], samples.elevation_m, where=has_height & ~is_copy)
            np.copyto(merged.surface[slices], samples.surface, where=has_code & ~is_copy)
            origins[slices][(has_height | has_code) & ~is_copy] = number
            if is_copy.any():
                copies.append((tile, slices, is_copy, [layer[is_copy] for layer in samples]))
        for tile, slices, is_copy, (heights_m, codes) in copies:
            kept_m, kept_codes = (layer[slices][is_copy] for layer in merged)
            is_same = np.isclose(heights_m, kept_m, rtol=0, atol=0.5, equal_nan=True)
            if count := int(np.count_nonzero(~is_same | (codes != kept_codes))):
                findings.append(_dropped_row_warning(tile, count))
        return merged, origins, findings


def _dropped_row_warning(tile: LatticeTile, nodes: int) -> Finding:
    return Finding.warning(
        "seam",
        "its top row repeats the bottom row of the tile to its north, but differs from it at"
        f" {counted(nodes, 'node')}; the northern tile's values were kept",
        "If you edited this row, edit the northern tile's bottom row instead.",
        path=str(tile.address),
    )


def _owned_window(tile: LatticeTile) -> Window:
    """Return a tile's nodes, less a top row that only repeats the bottom row of another sheet."""
    window, sheets = tile.window, tile.notes.sheets
    north = ImwSheet.owning(window.zone, window.y1 - 1)
    is_first_row = north is not None and north.window.y0 == window.y1 - 1
    is_copy = is_first_row and sheets and north not in sheets and window.shape[0] > 1
    return replace(window, y1=window.y1 - 1) if is_copy else window
