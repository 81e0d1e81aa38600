"""A north-up grid of square cells, whose heights stand at the cells' centres."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from affine import Affine

from terrain_io.support.arrays import Bools, Floats, Ints

_ROUNDING_CELLS = 1e-6


@dataclass(frozen=True)
class Cells:
    """A grid whose edges and cell size (`side`) are in the unit of its CRS.

    A position is (column, row) in cells, and is a whole number at a cell's centre.
    """

    west: float
    north: float
    side: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], side: float) -> Self:
        """Cover `bounds`, with edges on multiples of `side` so that neighbouring grids line up."""
        west, south = (math.floor(edge / side + _ROUNDING_CELLS) for edge in bounds[:2])
        east, north = (math.ceil(edge / side - _ROUNDING_CELLS) for edge in bounds[2:])
        return cls(west * side, north * side, side, (max(north - south, 1), max(east - west, 1)))

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def transform(self) -> Affine:
        return Affine.translation(self.west, self.north) @ Affine.scale(self.side, -self.side)

    @property
    def x(self) -> Floats:
        """The x of each column's centre."""
        return self.west + (np.arange(self.shape[1]) + 0.5) * self.side

    @property
    def y(self) -> Floats:
        """The y of each row's centre."""
        return self.north - (np.arange(self.shape[0]) + 0.5) * self.side

    def resized(self, side: float) -> "Cells":
        """Cover the same ground, or a little more, in cells of another size."""
        rows, columns = (
            math.ceil(count * self.side / side - _ROUNDING_CELLS) for count in self.shape
        )
        return Cells(self.west, self.north, side, (rows, columns))

    def widened(self, count: int) -> "Cells":
        """Add `count` cells on every side."""
        margin = count * self.side
        rows, columns = self.shape
        shape = rows + 2 * count, columns + 2 * count
        return Cells(self.west - margin, self.north + margin, self.side, shape)

    def columns_at(self, x: Floats) -> Floats:
        return (x - self.west) / self.side - 0.5

    def rows_at(self, y: Floats) -> Floats:
        return (self.north - y) / self.side - 0.5

    def positions(self, points: Floats) -> Floats:
        """Convert [point, (x, y, ...)] to [point, (column, row)]."""
        return np.column_stack([self.columns_at(points[:, 0]), self.rows_at(points[:, 1])])

    def contains(self, points: Floats) -> Bools:
        """Mark the points that lie in the grid or on its edge."""
        from_corner = self.positions(points) + 0.5
        size = np.array(self.shape[::-1])
        is_inside = (from_corner > -_ROUNDING_CELLS) & (from_corner < size + _ROUNDING_CELLS)
        return np.asarray(is_inside.all(axis=1))

    def nearest_cells(self, points: Floats) -> tuple[Ints, Ints]:
        """Find the row and column of each point's cell, or of the nearest cell."""
        column, row = np.rint(self.positions(points)).astype(int).T
        return row.clip(0, self.shape[0] - 1), column.clip(0, self.shape[1] - 1)
