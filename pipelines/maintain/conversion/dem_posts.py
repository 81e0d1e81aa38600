"""A DEM's own posts, turned north up."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from terrain_io.lookup import Samples
from terrain_io.rasters.opening import open_raster
from terrain_io.rasters.posts import Overrides, PostGrid


@dataclass(frozen=True)
class DemPosts:
    path: Path
    overrides: Overrides
    grid: PostGrid  # of the whole, north up
    rows: range  # of the file, from north to south
    columns: range

    @classmethod
    def of(cls, path: Path, overrides: Overrides) -> Self | None:
        """None for a grid that is rotated, or mirrored from east to west."""
        with open_raster(path, overrides) as raster:
            grid = raster.grid
        (dx, skew_y), (skew_x, dy) = grid.column_step, grid.row_step
        if skew_x or skew_y or dx < 0:
            return None
        rows = range(grid.rows)[:: 1 if dy < 0 else -1]
        corner = grid.origin[0], grid.origin[1] + rows[0] * dy
        north_up = replace(grid, origin=corner, row_step=(0, -abs(dy)))
        return cls(path, overrides, north_up, rows, range(grid.columns))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def window(self, rows: slice, columns: slice) -> Self:
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def read(self) -> Samples:
        rows, columns = (slice(min(each), max(each) + 1) for each in (self.rows, self.columns))
        with open_raster(self.path, self.overrides) as raster:
            heights_m, codes = raster.read(rows, columns), np.zeros(self.shape, np.uint8)
            if raster.has_codes:
                codes[:] = raster.codes_at(*np.mgrid[rows, columns])
        return Samples(heights_m[:: self.rows.step], codes[:: self.rows.step])
