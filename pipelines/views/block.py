"""A block of ground as the oblique view projects it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pipelines.views.scene import Scene
from terrain_io.arrays import Floats
from terrain_io.geo.datums import Pair


@dataclass(frozen=True)
class Block:
    """The report's transform. Metres count from the middle of the scene, at the block's base."""

    scene: Scene
    azimuth_deg: float
    elevation_deg: float
    exaggeration: float

    @cached_property
    def base_m(self) -> float:
        return self.scene.range_m[0] - 0.012 * max(self.scene.size_m) / self.exaggeration

    @property
    def corners_m(self) -> Pair:
        """(east, north), anticlockwise from the south-west."""
        width_m, height_m = self.scene.size_m
        return np.array([-1, 1, 1, -1]) * width_m / 2, np.array([-1, -1, 1, 1]) * height_m / 2

    @cached_property
    def extent_m(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top of the picture."""
        across_m, back_m = self.turn(*self.corners_m)
        top_m = float(np.nanmax(self.level(self.turn(*self._posts_m)[1], self.scene.heights_m)))
        bottom_m = self.level(back_m, self.base_m).min()
        gap_m = 0.005 * float(np.ptp(across_m))
        return across_m.min() - gap_m, across_m.max() + gap_m, bottom_m - gap_m, top_m + gap_m

    def turn(self, east_m: ArrayLike, north_m: ArrayLike) -> Pair:
        """To (across, back), as the viewer has them."""
        return _rotate(east_m, north_m, self.azimuth_deg)

    def to_posts(self, across_m: Floats, back_m: Floats) -> Pair:
        """Fractional (row, column)."""
        east_m, north_m = _rotate(across_m, back_m, -self.azimuth_deg)
        (rows, columns), step_m = self.scene.grid.shape, self.scene.grid.spacing_m
        return (rows - 1) / 2 - north_m / step_m, (columns - 1) / 2 + east_m / step_m

    def level(self, back_m: Floats, height_m: Floats | float) -> Floats:
        """How far up the picture a point is."""
        tilt = math.radians(self.elevation_deg)
        rise_m = (height_m - self.base_m) * (self.exaggeration * math.cos(tilt))
        return back_m * math.sin(tilt) + rise_m

    def lines(self, across_m: Floats) -> Pair:
        """Levels and heights [column, line] of the rows, or columns, that most face the viewer."""
        post_across_m, back_m = self.turn(*self._posts_m)
        quarters = int((self.azimuth_deg + 45) // 90)
        places, levels, heights = (
            np.rot90(values, quarters)[::-1]  # the nearest line first, each from left to right
            for values in (
                post_across_m,
                self.level(back_m, self.scene.heights_m),
                self.scene.heights_m,
            )
        )

        def resample(lines: Floats) -> Floats:
            pairs = zip(places, lines, strict=True)
            return np.array([np.interp(across_m, *pair, np.nan, np.nan) for pair in pairs]).T

        return resample(levels), resample(heights)

    @property
    def _posts_m(self) -> Pair:
        east_m, north_m = self.scene.grid.eastings_m, self.scene.grid.northings_m
        return (east_m - east_m.mean())[None, :], (north_m - north_m.mean())[:, None]


def _rotate(x: ArrayLike, y: ArrayLike, angle_deg: float) -> Pair:
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    x, y = np.asarray(x), np.asarray(y)
    return x * cos - y * sin, x * sin + y * cos
