"""A few posts of a raster, and its texture: enough to tell whether it can be ground."""

from dataclasses import dataclass

import numpy as np

from terrain_io.support.arrays import Floats, Ints

SKETCH_POSTS = 17  # a side; more compares neighbours better, and swells the build's ledger
PATCH_POSTS = 256  # a side of the block whose texture is measured
_FAR_POSTS = 16
# Ground goes on changing with distance: 7 to 14 times as much over 16 posts as over one, in five
# real DEMs. Their shading and slopes gave 2 to 4.8, and so did mountains at 30 seconds.
_LEAST_GROWTH = 5.5
_LEAST_PICTURE_STEP = 3  # noise on level ground is smaller
_FEWEST_LEVELS = 12  # masks and classes have fewer


@dataclass(frozen=True, slots=True)
class Texture:
    step: float  # the mean change from one post to the next
    growth: float  # how many times more it changes over a distance
    levels: int  # how many different values there are

    @classmethod
    def of(cls, values: Floats) -> "Texture":
        far = max(min(_FAR_POSTS, min(values.shape) // 2), 1)
        near, distant = _mean_change(values, 1), _mean_change(values, far)
        growth = distant / near * _FAR_POSTS / far if near else 0.0
        return cls(near, growth, len(np.unique(values[np.isfinite(values)])))

    @property
    def is_like_ground(self) -> bool:
        return self.growth >= _LEAST_GROWTH and self.levels >= _FEWEST_LEVELS

    @property
    def is_like_a_picture(self) -> bool:
        return self.step >= _LEAST_PICTURE_STEP and self.growth < _LEAST_GROWTH


@dataclass(frozen=True, slots=True)
class Sketch:
    heights_m: tuple[tuple[float, ...], ...]  # at `sketch_posts` of the rows and of the columns
    lowest_m: float  # of the whole raster; NaN if it is all voids
    highest_m: float
    texture: Texture


def sketch_posts(count: int) -> Ints:
    """Spread a sketch's rows, or columns, evenly from the first to the last."""
    return np.linspace(0, count - 1, SKETCH_POSTS).round().astype(int)


def _mean_change(values: Floats, posts: int) -> float:
    down, across = values[posts:] - values[:-posts], values[:, posts:] - values[:, :-posts]
    changes = np.abs(np.concatenate([down.ravel(), across.ravel()]))
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) if changes.size else 0.0
