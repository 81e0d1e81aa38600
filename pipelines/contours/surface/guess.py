"""A rough surface from the nearest lines alone, which keeps the spline from swinging wide.

It needs no closed lines. Neighbouring levels are an odd and an even multiple of the interval, so
the nearest line of each sort gives the two that a cell most likely lies between.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from pipelines.contours.surface.cells import Cells
from terrain_io.support.arrays import Floats, Ints

# Within one level, the guess rises by this share of an interval times r / (bend + r), where r is
# the ratio of the distances to the two levels. So a wide summit levels off near mid-band.
_CAP_INTERVALS = 0.66
_CAP_BEND = 0.2
_AVERAGING_CELLS = (
    6  # over which the distance to a line is averaged; its mean is a quarter of a band
)


@dataclass(frozen=True, eq=False)
class Nearest:
    """For each cell, the nearest of some [point, (x, y, value)]."""

    distance: Floats
    value: Floats

    @classmethod
    def of(cls, points: Floats, cells: Cells) -> Self:
        if (is_held := cells.holds(points)).any():
            points = points[is_held]
        positions = cells.positions(points)
        off_centre = np.hypot(*(positions - np.rint(positions)).T)
        points = points[np.argsort(-off_centre)]  # so that each cell keeps its most central one
        owner = np.full(cells.shape, -1, np.int32)
        owner[cells.holding(points)] = np.arange(len(points))
        found: Ints = ndimage.distance_transform_edt(
            owner < 0, return_distances=False, return_indices=True
        )
        owner = owner[found[0], found[1]]
        distance = np.hypot(points[owner, 0] - cells.x, points[owner, 1] - cells.y[:, None])
        return cls(distance.astype(np.float32), points[:, 2].astype(np.float32)[owner])


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Each cell's nearest line, and its nearest of another level."""

    cells: Cells
    interval_m: float
    near: Nearest
    far: Nearest
    extras: Floats  # spot heights, shores and lines between the regular levels

    @classmethod
    def of(cls, samples: Floats, spots: Floats, cells: Cells, interval_m: float) -> Self:
        levels_m, counts = np.unique(samples[:, 2], return_counts=True)
        steps = (samples[:, 2] - levels_m[counts.argmax()]) / interval_m
        is_regular = np.abs(steps - np.rint(steps)) < 0.1
        is_odd = np.rint(steps) % 2 == 1
        even = Nearest.of(samples[is_regular & ~is_odd], cells)
        if (is_regular & is_odd).any():
            odd = Nearest.of(samples[is_regular & is_odd], cells)
        else:
            odd = Nearest(even.distance + even.distance.max(), even.value)
        swap = odd.distance < even.distance
        near, far = (
            Nearest(np.where(swap, b.distance, a.distance), np.where(swap, b.value, a.value))
            for a, b in ((even, odd), (odd, even))
        )
        return cls(cells, interval_m, near, far, np.concatenate([samples[~is_regular], spots]))

    @property
    def width(self) -> Floats:
        """How far it is across the band: to the next level, or between lines of the same one."""
        across = 4 * ndimage.gaussian_filter(self.near.distance, _AVERAGING_CELLS)
        return np.asarray(np.minimum(self.near.distance + self.far.distance, across))

    def guess_m(self, middle_m: Floats) -> Floats:
        """Guess heights: linear between two levels, domed within one. `middle_m` tells the band."""
        near, far = self.near, self.far
        side, rise_m = np.sign(middle_m - near.value), far.value - near.value
        ratio = near.distance / np.maximum(far.distance, 1e-6 * self.cells.side)
        slope_m = rise_m * ratio / (1 + ratio)
        cap_m = side * self.interval_m * _CAP_INTERVALS * ratio / (_CAP_BEND + ratio)
        guess_m = near.value + np.where(side == np.sign(rise_m), slope_m, cap_m)
        return self._through_extras(guess_m) if len(self.extras) else guess_m

    def _through_extras(self, guess_m: Floats) -> Floats:
        """Lift the whole hill to its spot height, which would otherwise stand on it as a spike."""
        nearest = Nearest.of(self.extras, self.cells)
        to_line = self.near.distance
        share = to_line**2 / (to_line**2 + nearest.distance**2 + 1e-6 * self.cells.side)
        at = self.cells.holding(self.extras)
        lifts = np.column_stack([self.extras[:, :2], self.extras[:, 2] - guess_m[at]])
        return np.asarray(guess_m + share * Nearest.of(lifts, self.cells).value)
