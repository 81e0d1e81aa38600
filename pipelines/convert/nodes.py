"""What is already on the lattice, and is copied node for node: a data base, or tiles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from pipelines.store.outdata import HeightRule, put_codes, put_heights, whole_pages
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import PageRun, page_runs
from terrain_io.pagefile.words import empty_words, heights_of
from terrain_io.raster.lattice_tile import LatticeTile
from terrain_io.support.arrays import Words
from terrain_io.support.findings import Finding


class WordsRead(NamedTuple):
    words: Words
    clamped: int = 0  # heights that did not fit
    findings: Sequence[Finding] = ()


class Nodes(Protocol):
    def sheet_windows(self) -> dict[ImwSheet, Window]:
        """List each sheet that may get a file, with a block of whole pages holding its nodes."""

    def in_zone(self, zone: int) -> Self:
        """Narrow it to one zone, light enough to send to a worker."""

    def pages(self, window: Window) -> Iterable[PageRun]:
        """Find the pages that its data base had there, if that is known."""

    def read_words(self, window: Window, rule: HeightRule) -> WordsRead:
        """Read the words under this rule."""


@dataclass(frozen=True)
class DatabaseNodes:
    database: Database

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        return self.database.sheet_windows()

    def in_zone(self, zone: int) -> Self:
        return replace(self, database=self.database.only_zone(zone))

    def pages(self, window: Window) -> Iterable[PageRun]:
        return page_runs(self.database, window)

    def read_words(self, window: Window, rule: HeightRule) -> WordsRead:
        words, offset_m = self.database.read_words(window), self.database.elevation_offset_m
        if rule.elevation_offset_m == offset_m:
            return WordsRead(words)
        misfits = put_heights(words, heights_of(words, offset_m), rule)
        return WordsRead(words, int(misfits[:-1, :-1].sum()))


@dataclass(frozen=True)
class TileNodes:
    """Where tiles overlap the later wins, but a sheet's own tile beats a copy of its first row."""

    tiles: Sequence[LatticeTile]

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        windows: dict[ImwSheet, Window] = {}
        for tile in self.tiles:
            # A tile of whole pages ends in a row that is the next sheet's, and makes no file of it.
            own = _own_window(tile)
            for sheet in sheets_owning(own):
                limit = sheet.window
                part = own.intersection(replace(limit, x1=limit.x1 - 1, y1=limit.y1 - 1))
                if not part.is_empty:
                    windows[sheet] = whole_pages(part).union(windows.get(sheet, whole_pages(part)))
        return dict(sorted(windows.items()))

    def in_zone(self, zone: int) -> Self:
        return replace(self, tiles=[tile for tile in self.tiles if tile.window.zone == zone])

    def pages(self, window: Window) -> Iterable[PageRun]:
        near = (tile for tile in self.tiles if tile.window.overlaps(window))
        return [run for tile in near for run in tile.notes.pages]

    def read_words(self, window: Window, rule: HeightRule) -> WordsRead:
        words, misfits = empty_words(window.shape), np.zeros(window.shape, bool)
        near = [tile for tile in self.tiles if tile.window.overlaps(window)]
        owned = [_own_window(tile).intersection(window) for tile in near]
        is_spoken_for, warnings = np.zeros(window.shape, bool), []
        for tile, own in zip(near, owned, strict=True):
            if tile.notes.sheets and not own.is_empty:
                is_spoken_for[own.slices_in(window)] = True
        for tile, own in zip(near, owned, strict=True):
            part = tile.window.intersection(window)
            within, copy_rows = part.slices_in(window), np.s_[own.shape[0] :]
            is_stale = is_spoken_for[within][copy_rows]
            if own.is_empty and is_stale.all():
                continue
            (heights_m, codes), doubts = tile.read(part)
            warnings += doubts
            heights_m[copy_rows][is_stale], codes[copy_rows][is_stale] = np.nan, 0
            misfits[within] |= put_heights(words[within], heights_m, rule)
            put_codes(words[within], codes)
        return WordsRead(words, int(misfits[:-1, :-1].sum()), warnings)


def _own_window(tile: LatticeTile) -> Window:
    """Find its nodes, less a north row that only repeats the first row of another sheet."""
    window, sheets = tile.window, tile.notes.sheets
    north = ImwSheet.owning(window.zone, window.y1 - 1)
    is_first_row = north is not None and north.window.y0 == window.y1 - 1
    is_copy = is_first_row and sheets and north not in sheets and window.shape[0] > 1
    return replace(window, y1=window.y1 - 1) if is_copy else window
