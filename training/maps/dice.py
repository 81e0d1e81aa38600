"""The few kinds of random draw that styles and symbols are made from."""

import math
from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from PIL import Image

from terrain_io.support.arrays import Floats

Item = TypeVar("Item")
Colour: TypeAlias = tuple[float, ...]  # These are red, green and blue, from 0 to 255.


class Dice:
    """A seeded random generator, with the draws that the map generator needs."""

    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def log_uniform(self, low: float, high: float) -> float:
        """Draw so that each doubling is as likely as the next."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def pick(self, items: Sequence[Item]) -> Item:
        return items[int(self.rng.integers(len(items)))]

    def colour(self, colours: Sequence[Colour], spread: float = 10) -> Colour:
        """Pick one of the colours, and add Gaussian noise of `spread` grey levels."""
        return tuple(self.rng.normal(self.pick(colours), spread).clip(0, 255).tolist())

    def noise(self, shape: tuple[int, ...], size_px: float) -> Floats:
        """Make a smooth field of about unit variance, whose features are `size_px` across."""
        rows, columns = (side / size_px for side in shape)
        coarse = self.rng.normal(size=(int(rows) + 3, int(columns) + 3)).astype(np.float32)
        box = (1, 1, 1 + columns, 1 + rows)
        size = shape[1], shape[0]
        return np.asarray(Image.fromarray(coarse).resize(size, Image.Resampling.BICUBIC, box))
