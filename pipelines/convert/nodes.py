"""The nodes that a data base is written from: another's, tiles on the lattice, or a mosaic."""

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


class Misfits(NamedTuple):
    """The heights that no word could hold."""

    number: int = 0
    lowest_m: float = np.inf
    highest_m: float = -np.inf

    @classmethod
    def of(cls, heights_m: Floats, is_misfit: Bools) -> "Misfits":
        own_m = heights_m[:-1, :-1][is_misfit[:-1, :-1]]  # the last row and column are copies
        return cls(own_m.size, float(own_m.min()), float(own_m.max())) if own_m.size else cls()

    @classmethod
    def total(cls, parts: Iterable["Misfits"]) -> "Misfits":
        numbers, lows_m, highs_m = zip(cls(), *parts, strict=True)
        return cls(sum(numbers), min(lows_m), max(highs_m))


class PagesRead(NamedTuple):
    pages: Pages
    misfits: Misfits = Misfits()
    findings: Sequence[Finding] = ()


class Nodes(Protocol):
    def sheet_windows(self) -> dict[ImwSheet, Window]:
        """List each sheet that may get a file, with a block of whole pages holding its nodes."""

    def in_zone(self, zone: int) -> Self:
        """Narrow it to one zone, light enough to send to a worker."""

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        """Read one sheet's block. `north` is the block of the next sheet, if it has one."""


@dataclass(frozen=True)
class MosaicNodes:
    mosaic: Mosaic

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        return sheet_blocks(self.mosaic.windows(), self.mosaic.target.datum)

    def in_zone(self, zone: int) -> Self:
        return replace(self, mosaic=self.mosaic.in_zone(zone))

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        laid = self.mosaic.within(window).read(window)
        words, is_misfit = words_of(laid.heights_m, laid.codes, rule)
        misfits = Misfits.of(laid.heights_m, is_misfit)
        return PagesRead(replicate(window, words), misfits, laid.findings)


@dataclass(frozen=True)
class DatabaseNodes:
    """A data base's words, copied page for page."""

    database: Database

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        return self.database.sheet_windows()

    def in_zone(self, zone: int) -> Self:
        return replace(self, database=self.database.only_zone(zone))

    def read_pages(self, window: Window, north: Window | None, rule: HeightRule) -> PagesRead:
        words, misfits = self.database.read_words(window), Misfits()
        if rule.elevation_offset_m != (offset_m := self.database.elevation_offset_m):
            heights_m = heights_of(words, offset_m)
            misfits = Misfits.of(heights_m, put_heights(words, heights_m, rule))
        former = page_runs(self.database, with_neighbours(window))
        return PagesRead(choose_pages(window, words, former, north), misfits)


@dataclass(frozen=True)
class TileNodes:
    """Tiles on the lattice, copied node for node. They are a `Source` too.

    Where they overlap the later wins, but a sheet's own tile beats a copy of its first row.
    """

    tiles: Sequence[LatticeTile]

    @property
    def files(self) -> list[str]:
        """One file a tile. A Zarr store goes by the first of its own."""
        paths = (Path(tile.address.path) for tile in self.tiles)
        return [str(files_in(path)[0] if path.is_dir() else path) for path in paths]

    def windows(self) -> list[Window]:
        # A tile of whole pages ends in a row that is the next sheet's, and makes no file of it.
        return [_own_window(tile) for tile in self.tiles]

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
        samples, _, findings = self._lay(window)
        words, is_misfit = words_of(*samples, rule)
        near = self.within(with_neighbours(window)).tiles
        pages = choose_pages(window, words, [r for t in near for r in t.notes.pages], north)
        return PagesRead(pages, Misfits.of(samples.elevation_m, is_misfit), findings)

    def sample(self, window: Window) -> Patch:
        samples, origins, findings = self._lay(window)
        return Patch(*samples, origins, findings)

    def _lay(self, window: Window) -> tuple[Samples, Ints, list[Finding]]:
        found, origins = unknown_samples(window.shape), np.full(window.shape, NO_ORIGIN, np.int32)
        is_spoken_for, findings, copies = np.zeros(window.shape, bool), [], []
        for tile in self.tiles:
            if tile.notes.sheets and (own := _own_window(tile)).overlaps(window):
                is_spoken_for[own.intersection(window).slices_in(window)] = True
        for number, tile in enumerate(self.tiles):
            if not tile.window.overlaps(window):
                continue
            part = tile.window.intersection(window)
            at, (samples, doubts) = part.slices_in(window), tile.read(part)
            findings += doubts
            is_copy = is_spoken_for[at].copy()
            is_copy[: _own_window(tile).intersection(window).shape[0]] = False
            has_height, has_code = ~np.isnan(samples.elevation_m), samples.surface > 0
            np.copyto(found.elevation_m[at], samples.elevation_m, where=has_height & ~is_copy)
            np.copyto(found.surface[at], samples.surface, where=has_code & ~is_copy)
            origins[at][(has_height | has_code) & ~is_copy] = number
            if is_copy.any():
                copies.append((tile, at, is_copy, [layer[is_copy] for layer in samples]))
        for tile, at, is_copy, (heights_m, codes) in copies:
            kept_m, kept_codes = (layer[at][is_copy] for layer in found)
            is_same = np.isclose(heights_m, kept_m, 0, 0.5, equal_nan=True) & (codes == kept_codes)
            if count := int(np.count_nonzero(~is_same)):
                findings.append(_dropped_row(tile, count))
        return found, origins, findings


def _dropped_row(tile: LatticeTile, nodes: int) -> Finding:
    return Finding.warning(
        "seam",
        "its top row repeats the bottom row of the tile to its north, but differs from it at"
        f" {counted(nodes, 'node')}; the northern tile's values were kept",
        "If you edited this row, edit the northern tile's bottom row instead.",
        path=str(tile.address),
    )


def _own_window(tile: LatticeTile) -> Window:
    """Find its nodes, less a north row that only repeats the first row of another sheet."""
    window, sheets = tile.window, tile.notes.sheets
    north = ImwSheet.owning(window.zone, window.y1 - 1)
    is_first_row = north is not None and north.window.y0 == window.y1 - 1
    is_copy = is_first_row and sheets and north not in sheets and window.shape[0] > 1
    return replace(window, y1=window.y1 - 1) if is_copy else window
