"""Rasters that are already on the lattice, read as if they were a data base."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.build.outdata import HeightRule, put_codes, put_heights
from pipelines.build.replicate import whole_pages
from terrain_io.arrays import Words
from terrain_io.errors import DataError
from terrain_io.formats.geotiff import LatticeRaster
from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import LIMIT_Y, ImwSheet, sheets_owning
from terrain_io.geo.lattice import Window
from terrain_io.words import empty_words


@dataclass(frozen=True)
class LatticeTiles:
    """Where tiles overlap, the later wins."""

    tiles: tuple[LatticeRaster, ...]
    datum: Datum
    elevation_offset_m: int

    @classmethod
    def of(cls, tiles: Sequence[LatticeRaster], elevation_offset_m: int | None) -> "LatticeTiles":
        first = tiles[0]
        for tile in tiles:
            if (tile.datum, tile.elevation_offset_m) != (first.datum, first.elevation_offset_m):
                cause = f"has another datum or height offset than {first.address}"
                raise DataError(
                    cause, "Convert them apart, or build from both.", path=str(tile.address)
                )
            if _storable(tile.window.zone).intersection(tile.window) != tile.window:
                cause = "reaches past the pages of its zone, 125 to 875 km east and 84 degrees"
                raise DataError(cause, "Crop it, or use it in a recipe.", path=str(tile.address))
        offset_m = first.elevation_offset_m if elevation_offset_m is None else elevation_offset_m
        return cls(tuple(tiles), first.datum, offset_m)

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        """Each sheet that gets a file. A north row that only repeats the next sheet makes none."""
        windows: dict[ImwSheet, Window] = {}
        for tile in self.tiles:
            for sheet in sheets_owning(tile.window):
                limit = sheet.window
                part = tile.window.intersection(replace(limit, x1=limit.x1 - 1, y1=limit.y1 - 1))
                is_foreign = tile.sheets is not None and sheet not in tile.sheets
                if not (
                    part.is_empty or (is_foreign and self._has_only_first_row(tile, sheet, part))
                ):
                    windows[sheet] = whole_pages(part).union(windows.get(sheet, whole_pages(part)))
        return dict(sorted(windows.items()))

    def read_words(self, window: Window) -> tuple[Words, int]:
        """The words, and how many heights had to be clamped."""
        words, misfits = empty_words(window.shape), np.zeros(window.shape, bool)
        for tile in self.tiles:
            part = self._without_stale_copy(tile).intersection(window)
            if not part.is_empty:
                dataset = tile.read(part).compute(scheduler="synchronous")
                within = part.slices_in(window)
                rule = HeightRule(self.elevation_offset_m)
                misfits[within] |= put_heights(words[within], dataset.elevation.values, rule)
                put_codes(words[within], dataset.surface.values)
        return words, int(misfits[:-1, :-1].sum())

    def _without_stale_copy(self, tile: LatticeRaster) -> Window:
        """The sheet to the north has the last word on its first row, which may have been edited."""
        window = tile.window
        north = ImwSheet.owning(window.zone, window.y1 - 1)
        if (
            north is None
            or tile.sheets is None
            or north in tile.sheets
            or north.window.y0 != window.y1 - 1
        ):
            return window
        is_held = any(other.sheets and north in other.sheets for other in self.tiles)
        return replace(window, y1=window.y1 - 1) if is_held else window

    @staticmethod
    def _has_only_first_row(tile: LatticeRaster, sheet: ImwSheet, part: Window) -> bool:
        rest = replace(part, y0=max(part.y0, sheet.window.y0 + 1))
        if rest.is_empty:
            return True
        dataset = tile.read(rest).compute(scheduler="synchronous")
        return bool(dataset.elevation.isnull().all() and not dataset.surface.any())


def _storable(zone: int) -> Window:
    return replace(ImwSheet(zone, 0).window, y0=-LIMIT_Y, y1=LIMIT_Y + 1)
