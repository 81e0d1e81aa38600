"""A first guess at the surface from the nearest lines, which keeps the spline from overshooting.

It needs no closed lines. Neighbouring levels are an odd and an even multiple of the interval, so
the nearest line of each parity gives the two levels that a cell most likely lies between.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from pipelines.contours.surface.cells import Cells
from terrain_io.support.arrays import Floats, Ints

# Inside a summit's last contour the guess is a dome, of height * r / (half_rise_ratio + r)
# intervals. r is the distance to the nearest line over the distance to the next level, so a wide
# summit levels off near the middle of its band.
_DOME_HEIGHT_INTERVALS = 0.66
_DOME_HALF_RISE_RATIO = 0.2
_LEVEL_TOLERANCE_INTERVALS = 0.1  # A line further than this from a regular level is supplementary.
_AVERAGING_SIGMA_CELLS = 6  # The distance to a line is smoothed by a Gaussian of this width.


@dataclass(frozen=True, eq=False)
class NearestPoints:
    """The distance from each cell to the nearest of some points, and that point's value."""

    distance: Floats
    value: Floats

    @classmethod
    def of(cls, points: Floats, cells: Cells) -> Self:
        """Find the nearest of [point, (x, y, value)], by a Euclidean distance transform."""
        if (is_inside := cells.contains(points)).any():
            points = points[is_inside]
        positions = cells.positions(points)
        off_centre = np.hypot(*(positions - np.rint(positions)).T)
        points = points[np.argsort(-off_centre)]  # Each cell keeps its last, most central, point.
        point_index = np.full(cells.shape, -1, np.int32)
        point_index[cells.nearest_cells(points)] = np.arange(len(points))
        indices: Ints = ndimage.distance_transform_edt(
            point_index < 0, return_distances=False, return_indices=True
        )
        point_index = point_index[indices[0], indices[1]]
        distance = np.hypot(
            points[point_index, 0] - cells.x, points[point_index, 1] - cells.y[:, None]
        )
        return cls(distance.astype(np.float32), points[:, 2].astype(np.float32)[point_index])


@dataclass(frozen=True, eq=False)
class NearestLines:
    """Each cell's nearest line (`near`), and its nearest line of the other parity (`far`)."""

    cells: Cells
    interval_m: float
    near: NearestPoints
    far: NearestPoints
    extra_points: Floats
    """Spot heights, shores, and samples of the lines that lie between the regular levels."""

    @classmethod
    def of(cls, samples: Floats, spots: Floats, cells: Cells, interval_m: float) -> Self:
        levels_m, counts = np.unique(samples[:, 2], return_counts=True)
        steps = (samples[:, 2] - levels_m[counts.argmax()]) / interval_m
        is_regular = np.abs(steps - np.rint(steps)) < _LEVEL_TOLERANCE_INTERVALS
        is_odd = np.rint(steps) % 2 == 1
        even = NearestPoints.of(samples[is_regular & ~is_odd], cells)
        if (is_regular & is_odd).any():
            odd = NearestPoints.of(samples[is_regular & is_odd], cells)
        else:
            odd = NearestPoints(even.distance + even.distance.max(), even.value)
        is_odd_nearer = odd.distance < even.distance
        near, far = (
            NearestPoints(
                np.where(is_odd_nearer, b.distance, a.distance),
                np.where(is_odd_nearer, b.value, a.value),
            )
            for a, b in ((even, odd), (odd, even))
        )
        return cls(cells, interval_m, near, far, np.concatenate([samples[~is_regular], spots]))

    @property
    def band_width(self) -> Floats:
        """The width of the band at each cell, in the unit of the CRS.

        It is the distance between the two levels or, if that is less, between lines of one level.
        """
        # Across a band, the mean distance to the nearer line is a quarter of the band's width.
        across = 4 * ndimage.gaussian_filter(self.near.distance, _AVERAGING_SIGMA_CELLS)
        return np.asarray(np.minimum(self.near.distance + self.far.distance, across))

    def guess_m(self, middle_m: Floats) -> Floats:
        """Guess the heights: linear between two levels, and a dome within one.

        `middle_m` is the middle height of each cell's band, which tells a summit from a hollow.
        """
        near, far = self.near, self.far
        side = np.sign(middle_m - near.value)
        rise_m = far.value - near.value
        ratio = near.distance / np.maximum(far.distance, 1e-6 * self.cells.side)
        slope_m = rise_m * ratio / (1 + ratio)
        full_dome_m = side * self.interval_m * _DOME_HEIGHT_INTERVALS
        dome_m = full_dome_m * ratio / (_DOME_HALF_RISE_RATIO + ratio)
        guess_m = near.value + np.where(side == np.sign(rise_m), slope_m, dome_m)
        return self._adjust_to_extra_points(guess_m) if len(self.extra_points) else guess_m

    def _adjust_to_extra_points(self, guess_m: Floats) -> Floats:
        """Lift a whole hill to its spot height, which would otherwise be a spike on it."""
        nearest = NearestPoints.of(self.extra_points, self.cells)
        to_line = self.near.distance
        share = to_line**2 / (to_line**2 + nearest.distance**2 + 1e-6 * self.cells.side)
        at = self.cells.nearest_cells(self.extra_points)
        lifts = np.column_stack([self.extra_points[:, :2], self.extra_points[:, 2] - guess_m[at]])
        return np.asarray(guess_m + share * NearestPoints.of(lifts, self.cells).value)
