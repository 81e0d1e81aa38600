"""The ground that a map shows: real relief, with sharp valleys, small forms and water."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np
from PIL import Image
from scipy import ndimage

from terrain_io.support.arrays import Bools, Floats
from training.maps.dice import Dice
from training.maps.plate import Plate

_STREAM_STEP_PX = 2.5


@dataclass(frozen=True, eq=False)
class Ground:
    """The heights that a map is drawn from, with its water level and its streams."""

    levels: Floats  # This is the height at each pixel's centre, in contour intervals.
    water_level: float = -np.inf
    streams: Sequence[Floats] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.levels.shape

    @cached_property
    def is_water(self) -> Bools:
        return np.asarray(self.levels <= self.water_level)

    @cached_property
    def uphill(self) -> np.ndarray:
        """The gradient in intervals per pixel, as complex numbers: x + y * 1j."""
        down, across = np.gradient(self.levels)
        return np.asarray(across + 1j * down)

    @cached_property
    def gap_px(self) -> Floats:
        """The distance between neighbouring contours."""
        return np.asarray(1 / (ndimage.gaussian_filter(np.abs(self.uphill), 1.5) + 1e-4))

    def contours(self, level: float) -> list[Floats]:
        return [np.asarray(line) + 0.5 for line in self._tracer.lines(level)]

    @cached_property
    def _tracer(self) -> contourpy.ContourGenerator:
        return contourpy.contour_generator(z=self.levels)


def at(values: np.ndarray, points: Floats) -> np.ndarray:
    """Read the pixels that points lie in, or the nearest on the edge."""
    columns, rows = np.moveaxis(points.astype(int).clip(0, np.array(values.shape[::-1]) - 1), -1, 0)
    return np.asarray(values[rows, columns])


def random_ground(
    dice: Dice, dems: Sequence[Floats], shape: tuple[int, int], gap_px: float
) -> Ground:
    """Cut ground from one of the DEMs, scaled so that its contours are about `gap_px` apart."""
    post_px = dice.log_uniform(3.5, 24) * max(1, gap_px / 10) ** 0.6
    heights = _enlarge(
        _random_block(dice, dems, [int(side / post_px) + 4 for side in shape]), shape
    )
    slopes = np.hypot(*np.gradient(heights))[::3, ::3]
    levels = heights / (max(np.quantile(slopes, 0.6), np.quantile(slopes, 0.99) / 6) * gap_px)
    streams = _find_streams(dice, levels)
    if streams and dice.chance(0.8):
        plate, width_px = Plate(shape), dice.uniform(3, 12)
        plate.stroke(streams, 1.5)
        away_px = ndimage.distance_transform_edt(plate.cover < 0.5)
        valleys = ndimage.gaussian_filter(np.exp(-away_px / width_px), 0.5)
        levels -= valleys * dice.log_uniform(0.4, 3) * width_px / gap_px
    if dice.chance(0.6):
        size_px = dice.log_uniform(4, 16)
        levels += dice.noise(shape, size_px) * dice.uniform(0.02, 0.15) * size_px / gap_px
    if dice.chance(0.3):
        levels += _knolls_and_pits(dice, shape)
    lowest = dice.log_uniform(1, 100) if dice.chance(0.6) else dice.uniform(0, 200)
    levels = (levels - levels.min() + lowest).astype(np.float32)
    has_water = dice.chance(0.3)
    water_level = np.quantile(levels, dice.uniform(0.02, 0.9)) if has_water else -np.inf
    return Ground(levels, float(water_level), streams)


def _random_block(dice: Dice, dems: Sequence[Floats], shape: Sequence[int]) -> Floats:
    """Find a block with no void, and with relief enough that its heights' steps do not show."""
    while True:
        dem = np.rot90(dice.pick(dems), dice.pick(range(4)))
        top, left = (dice.pick(range(n - side)) for n, side in zip(dem.shape, shape, strict=True))
        block = dem[top : top + shape[0], left : left + shape[1]]
        if block.min() > -100 and block[1:-1, 1:-1].std() > 6:
            return np.asarray(ndimage.gaussian_filter(block, dice.uniform(0.3, 0.9)), np.float32)


def _enlarge(posts: Floats, shape: tuple[int, int]) -> Floats:
    smooth = ndimage.zoom(posts - posts.mean(), 3, mode="nearest")
    return np.asarray(Image.fromarray(smooth).resize(shape[::-1], Image.Resampling.BICUBIC))


def _find_streams(dice: Dice, levels: Floats) -> list[Floats]:
    """Follow the steepest descent from random places, and keep what lies in valleys."""
    smooth = ndimage.gaussian_filter(levels, 2.5)
    down, across = np.gradient(smooth)
    falls = -(across + 1j * down) / (np.hypot(across, down) + 1e-9)
    convergence = -np.gradient(falls.real, axis=1) - np.gradient(falls.imag, axis=0)
    count = max(1, round(dice.log_uniform(10, 70) * levels.size / 256**2))
    places = dice.rng.uniform(0, levels.shape[::-1], (count, 2))
    heading, steps = np.zeros(count, complex), []
    for _ in range(110):
        heading = 0.55 * heading + 0.45 * at(falls, places)
        places = places + _STREAM_STEP_PX * np.column_stack([heading.real, heading.imag])
        steps.append(places)
    streams, is_taken = [], np.zeros([side // 6 + 1 for side in levels.shape], bool)
    for path in np.stack(steps, axis=1):
        is_valley = ndimage.uniform_filter1d(at(convergence, path), 5) > 0.06
        path = path[np.argmax(is_valley) :] if is_valley.any() else path[:0]
        is_stuck = np.hypot(*(path[6:] - path[:-6]).T) < 2 * _STREAM_STEP_PX
        path = path[: np.argmax(np.r_[is_stuck | at(is_taken, path[:-6] / 6), True]) + 2]
        if len(path) > 10:
            streams.append(path)
            columns, rows = (path / 6).astype(int).clip(0, np.array(is_taken.shape[::-1]) - 1).T
            is_taken[rows, columns] = True
    return streams


def _knolls_and_pits(dice: Dice, shape: tuple[int, int]) -> Floats:
    count = dice.rng.poisson(4 * shape[0] * shape[1] / 256**2)
    peaks, radius_px = np.zeros(shape, np.float32), dice.uniform(4, 12)
    rises = dice.rng.uniform(0.8, radius_px / 3, count) * dice.rng.choice([-1, 1, 1], count)
    peaks[dice.rng.integers(shape[0], size=count), dice.rng.integers(shape[1], size=count)] = rises
    return np.asarray(ndimage.gaussian_filter(peaks, radius_px) * 2 * np.pi * radius_px**2)
