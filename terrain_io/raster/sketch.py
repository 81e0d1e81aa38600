"""A few posts of a raster, and its texture: enough to tell whether it can be ground."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding

SKETCH_POSTS = 17  # a side; more compares neighbours better, and swells the build's ledger
PATCH_POSTS = 256  # a side of the block whose texture is measured
_FAR_POSTS = 16
_LINES_TRIED = 64
_HIGHEST_SHORE_M = 50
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
        some = values[:: 1 + len(values) // _LINES_TRIED]
        return cls(near, growth, len(np.unique(some[np.isfinite(some)])))

    @property
    def is_like_ground(self) -> bool:
        return self.growth >= _LEAST_GROWTH and self.levels >= _FEWEST_LEVELS

    @property
    def is_like_classes(self) -> bool:
        return self.levels < _FEWEST_LEVELS

    @property
    def is_like_a_picture(self) -> bool:
        return self.step >= _LEAST_PICTURE_STEP and self.growth < _LEAST_GROWTH


@dataclass(frozen=True, slots=True)
class Sketch:
    heights_m: tuple[tuple[float, ...], ...]  # at `sketch_posts` of the rows and of the columns
    lowest_m: float  # of the whole raster; NaN if it is all voids
    highest_m: float
    texture: Texture

    @property
    def has_small_numbers(self) -> bool:
        """Shading, angles, errors and masks have."""
        return self.lowest_m >= -1 and self.highest_m <= 360


@dataclass(frozen=True, slots=True)
class BlockSketch:
    """One block's share of a sketch."""

    posts: tuple[tuple[int, int, float], ...]  # the sketch's row and column, and the height
    lowest_m: float
    highest_m: float
    has_zeros: bool
    least_other_m: float  # the size of the height nearest to 0 m, that one apart
    texture: Texture
    texture_posts: int

    @property
    def has_low_ground(self) -> bool:
        return self.least_other_m <= _HIGHEST_SHORE_M

    @classmethod
    def of(
        cls, shape: tuple[int, int], rows: slice, columns: slice, heights_m: Floats
    ) -> "BlockSketch":
        down, across = (
            [
                (at, post - span.start)
                for at, post in enumerate(sketch_posts(size).tolist())
                if span.start <= post < span.stop
            ]
            for size, span in zip(shape, (rows, columns), strict=True)
        )
        posts = tuple(
            (j, i, round(float(heights_m[row, column]), 1))
            for j, row in down
            for i, column in across
        )
        low_m, high_m = (float(each.reduce(heights_m, None)) for each in (np.fmin, np.fmax))
        has_zeros, least_other_m = False, min(abs(low_m), abs(high_m))
        if low_m <= 0 <= high_m:
            has_zeros, least_other_m = _zeros_and_least_other(heights_m)
        patch = middle_patch(heights_m)
        known = int(np.isfinite(patch).sum())
        return cls(posts, low_m, high_m, has_zeros, least_other_m, Texture.of(patch), known)


def join_sketches(blocks: Sequence[BlockSketch]) -> tuple[Sketch, list[Finding]]:
    """Make a raster's sketch from its blocks', with any warning that they call for."""
    heights_m = np.full((SKETCH_POSTS, SKETCH_POSTS), np.nan)
    for row, column, height_m in (post for block in blocks for post in block.posts):
        heights_m[row, column] = height_m
    lowest_m, least_other_m = np.fmin.reduce(
        [(b.lowest_m, b.least_other_m) for b in blocks]
    ).tolist()
    highest_m = float(np.fmax.reduce([block.highest_m for block in blocks]))
    texture = max(blocks, key=lambda block: (block.texture.levels > 1, block.texture_posts)).texture
    warnings = []
    if any(block.has_zeros for block in blocks) and _HIGHEST_SHORE_M < least_other_m < math.inf:
        warnings.append(
            Finding.warning(
                "possible-voids",
                f"has posts at 0 m, and no other below {least_other_m:.0f} m; if those are"
                " gaps and not sea, set nodata = 0",
            )
        )
    return Sketch(tuple(map(tuple, heights_m.tolist())), lowest_m, highest_m, texture), warnings


def middle_patch(values: Floats) -> Floats:
    top, left = (max(size - PATCH_POSTS, 0) // 2 for size in values.shape)
    return values[top : top + PATCH_POSTS, left : left + PATCH_POSTS]


def _zeros_and_least_other(heights_m: Floats) -> tuple[bool, float]:
    for sizes_m in map(np.abs, (heights_m[::_LINES_TRIED], heights_m)):  # a few rows mostly tell
        least_m = float(sizes_m.min(where=sizes_m > 0, initial=math.inf))
        if least_m <= _HIGHEST_SHORE_M:
            break
    return bool((sizes_m == 0).any()), least_m


def sketch_posts(count: int) -> Ints:
    """Spread a sketch's rows, or columns, evenly from the first to the last."""
    return np.linspace(0, count - 1, SKETCH_POSTS).round().astype(int)


def _mean_change(values: Floats, posts: int) -> float:
    lines = [each[:: 1 + len(each) // _LINES_TRIED] for each in (values, values.T)]
    changes = np.concatenate([np.abs(each[:, posts:] - each[:, :-posts]).ravel() for each in lines])
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) if changes.size else 0.0
