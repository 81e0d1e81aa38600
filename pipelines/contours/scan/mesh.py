"""A square mesh of nodes laid over the image, and least squares on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage, sparse

from terrain_io.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Heights:
    """Heights at places in the image."""

    places: Floats
    levels: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[tuple[float, float], float]]) -> "Heights":
        table = np.array([(*place, level) for place, level in rows], float).reshape(-1, 3)
        return cls(table[:, :2], table[:, 2])

    def __len__(self) -> int:
        return len(self.levels)

    def __add__(self, other: "Heights") -> "Heights":
        return Heights(np.r_[self.places, other.places], np.r_[self.levels, other.levels])

    def only(self, kept: Bools | Ints) -> "Heights":
        return Heights(self.places[kept], self.levels[kept])


@dataclass(frozen=True, eq=False)
class Mesh:
    """A square lattice of nodes over the image."""

    origin: tuple[float, float]  # This is the first node's column and row.
    step_px: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, area: shapely.Polygon, most_nodes: int, least_step_px: float) -> "Mesh":
        """Cover an area, with a node to spare on every side."""
        left, top, right, bottom = area.bounds
        step_px = max(math.sqrt((right - left) * (bottom - top) / most_nodes), least_step_px)
        rows, columns = (math.ceil(side / step_px) + 3 for side in (bottom - top, right - left))
        return cls((left - step_px, top - step_px), step_px, (rows, columns))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def nodes(self) -> Floats:
        """Every node's (column, row) in the image, row by row."""
        return np.asarray(
            np.indices(self.shape)[::-1].reshape(2, -1).T * self.step_px + self.origin
        )

    def inside(self, area: shapely.Polygon) -> Bools:
        return np.asarray(shapely.contains_xy(area, *self.nodes.T).reshape(self.shape))

    def nearest(self, points: Floats) -> Ints:
        """Find the nodes nearest to points, as indices into the flattened mesh."""
        columns, rows = np.rint((points - self.origin) / self.step_px).astype(int).T
        return np.asarray(np.ravel_multi_index((rows, columns), self.shape, mode="clip"))

    def totals(self, points: Floats, values: Floats | None = None) -> Floats:
        """Sum the values at each node's nearest points, or count those points."""
        sums = np.bincount(self.nearest(points), values, self.size)
        return sums.astype(float).reshape(self.shape)

    def at(self, values: Floats, points: Floats, order: int = 1) -> Floats:
        """Interpolate the nodes' values at points, by a spline of this order."""
        places = ((points - self.origin) / self.step_px).T[::-1]
        return np.asarray(ndimage.map_coordinates(values, places, order=order, mode="nearest"))

    def gradients(self, values: Floats, points: Floats) -> Floats:
        """Give the rise per pixel along columns and along rows."""
        slopes = np.gradient(values, self.step_px)[::-1]
        return np.column_stack([self.at(slope, points) for slope in slopes])

    def shares(self, points: Floats, part: Floats, whole: Floats, blur: float) -> Floats:
        """Give the local ratio of `part` to `whole`, smoothed by a Gaussian of `blur` nodes.

        Far from any point, a neighbourhood five times as wide takes over, and then the sheet's
        mean.
        """
        parts, wholes = (
            sum(w * ndimage.gaussian_filter(totals, k * blur) for k, w in ((1, 1), (5, 0.05)))
            + 1e-4 * totals.mean()
            for totals in (self.totals(points, part), self.totals(points, whole))
        )
        return np.asarray(parts / np.maximum(wholes, 1e-12))

    def interpolation_matrix(self, points: Floats) -> sparse.csr_array:
        """Build the matrix that interpolates the nodes' values bilinearly at the points."""
        places = ((points - self.origin) / self.step_px).clip(0, np.array(self.shape[::-1]) - 1.001)
        (columns, rows), (u, v) = places.astype(np.int32).T, (places % 1).T
        across = self.shape[1]
        corners = (rows * across + columns)[:, None] + np.array(
            [0, 1, across, across + 1], np.int32
        )
        weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
        return sparse.csr_array(
            (weights.ravel(), corners.ravel(), starts), (len(points), self.size)
        )

    def roughness(self, order: int, weights: Floats) -> sparse.csr_array:
        """Build the weighted sum of squared slopes (order 1) or curvatures (order 2)."""
        total = sparse.csr_array((self.size, self.size))
        for down in range(order + 1):
            rows, columns = self.shape[0] - down, self.shape[1] - order + down
            both = _differences(self.shape[0], down), _differences(self.shape[1], order - down)
            change = sparse.kron(*both, format="csr")
            top, left = down // 2, (order - down) // 2
            local = weights[top : top + rows, left : left + columns] * math.comb(order, down)
            total = total + change.T @ (sparse.diags_array(local.ravel()) @ change)
        return total.tocsr()


def _differences(count: int, order: int) -> sparse.csr_array:
    matrix = sparse.eye_array(count, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix
