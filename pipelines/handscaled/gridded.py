"""Sheets that have been through NSGRID and SURFACE, as a source for the build."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pipelines.build.source import NO_ORIGIN, Patch
from terrain_io.geo.lattice import Window

_Slices = tuple[slice, slice]


@dataclass(frozen=True)
class SheetGrid:
    window: Window
    array: Path
    files: tuple[str, ...]  # the sheet's own first, then those of its neighbours


@dataclass(frozen=True)
class GriddedSheets:
    heights: tuple[SheetGrid, ...]
    codes: tuple[SheetGrid, ...]
    catalogues: tuple[str, ...]

    @cached_property
    def files(self) -> list[str]:
        read = [file for grid in (*self.heights, *self.codes) for file in grid.files]
        return list(dict.fromkeys([*read, *self.catalogues])) if read else []

    def windows(self) -> list[Window]:
        return [grid.window for grid in (*self.heights, *self.codes)]

    def within(self, window: Window) -> "GriddedSheets":
        return replace(
            self,
            heights=tuple(grid for grid in self.heights if grid.window.overlaps(window)),
            codes=tuple(grid for grid in self.codes if grid.window.overlaps(window)),
        )

    def sample(self, window: Window) -> Patch:
        heights_m = np.full(window.shape, np.nan, np.float32)
        codes = np.zeros(window.shape, np.uint8)
        origins = np.full(window.shape, NO_ORIGIN, np.int32)
        places = {file: place for place, file in enumerate(self.files)}
        for grid, there, here in _meetings(self.codes, window):
            own, typed = np.load(grid.array)[:, *there]
            # A letter typed past the edge counts only where the sheet beyond has none.
            is_taken = (own > 0) | ((typed > 0) & (codes[here] == 0))
            np.copyto(codes[here], typed, where=is_taken)
            np.copyto(origins[here], places[grid.files[0]], where=is_taken)
        for grid, there, here in _meetings(self.heights, window):
            own = np.load(grid.array)[there]
            np.copyto(heights_m[here], own, where=np.isfinite(own))
            np.copyto(origins[here], places[grid.files[0]], where=np.isfinite(own))
        return Patch(heights_m if self.heights else None, codes if self.codes else None, origins)


def _meetings(
    grids: tuple[SheetGrid, ...], window: Window
) -> Iterator[tuple[SheetGrid, _Slices, _Slices]]:
    """Each grid that reaches the window, and where they meet in its array and in the window's."""
    for grid in grids:
        if grid.window.overlaps(window):
            common = grid.window.intersection(window)
            yield grid, common.slices_in(grid.window), common.slices_in(window)
