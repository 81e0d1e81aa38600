"""A north-up grid of square cells, whose heights stand at the cells' centres."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from affine import Affine

from terrain_io.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Cells:
    """A grid in the unit of the CRS. A position is (column, row), whole at a centre."""

    west: float
    north: float
    side: float
    shape: tuple[int, int]

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], side: float) -> Self:
        """Cover `bounds`, with edges on multiples of `side` so that neighbouring grids line up."""
        west, south = (math.floor(edge / side + 1e-6) for edge in bounds[:2])
        east, north = (math.ceil(edge / side - 1e-6) for edge in bounds[2:])
        return cls(west * side, north * side, side, (max(north - south, 1), max(east - west, 1)))

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def transform(self) -> Affine:
        return Affine(self.side, 0, self.west, 0, -self.side, self.north)

    @property
    def x(self) -> Floats:
        return self.west + (np.arange(self.shape[1]) + 0.5) * self.side

    @property
    def y(self) -> Floats:
        return self.north - (np.arange(self.shape[0]) + 0.5) * self.side

    def resized(self, side: float) -> "Cells":
        """Cover the same ground, or a little more, in cells of another size."""
        rows, columns = (math.ceil(count * self.side / side - 1e-6) for count in self.shape)
        return Cells(self.west, self.north, side, (rows, columns))

    def widened(self, by: int) -> "Cells":
        margin, (rows, columns) = by * self.side, self.shape
        shape = rows + 2 * by, columns + 2 * by
        return Cells(self.west - margin, self.north + margin, self.side, shape)

    def columns_at(self, x: Floats) -> Floats:
        return (x - self.west) / self.side - 0.5

    def rows_at(self, y: Floats) -> Floats:
        return (self.north - y) / self.side - 0.5

    def positions(self, points: Floats) -> Floats:
        return np.column_stack([self.columns_at(points[:, 0]), self.rows_at(points[:, 1])])

    def holds(self, points: Floats) -> Bools:
        positions = self.positions(points) + 0.5
        return np.asarray(
            ((positions > -1e-6) & (positions < np.add(self.shape[::-1], 1e-6))).all(1)
        )

    def holding(self, points: Floats) -> tuple[Ints, Ints]:
        """Find the row and column of each point's cell, or of the nearest cell."""
        column, row = np.rint(self.positions(points)).astype(int).T
        return row.clip(0, self.shape[0] - 1), column.clip(0, self.shape[1] - 1)
