"""A sketch is a small summary of a raster, by which a DEM is told from shading, masks and errors.

It holds a sparse sample of the heights, their range, and a measure of their texture. Builds keep
sketches in their cache as JSON, so the names of the fields are part of that format.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding

# The sample has this many posts a side. More would compare rasters better, but enlarge the cache.
SKETCH_POSTS = 17
PATCH_POSTS = 256  # Texture is measured on a block of this many posts a side.
_LONG_LAG_POSTS = 16
_LINES_SAMPLED = 64
# Posts at 0 m may be sea only if some other post is within this height of sea level.
_HIGHEST_SHORE_M = 50
# Heights keep diverging with distance. In five real DEMs, they differed 7 to 14 times as much over
# 16 posts as over one. The shading and slopes of those DEMs gave 2 to 4.8, as did mountains sampled
# at 30 arc seconds.
_MIN_GROUND_GROWTH = 5.5
_MIN_PICTURE_STEP = 3  # Noise on level ground changes less than this from post to post.
_MIN_GROUND_LEVELS = 12  # Masks and class maps have fewer distinct values than this.


@dataclass(frozen=True, slots=True)
class Texture:
    """How a block's values vary, from their mean absolute difference at two lags (a madogram)."""

    step: float  # This is the mean absolute difference between neighbouring posts.
    growth: float  # This is the difference over 16 posts, divided by `step`.
    levels: int  # This counts the distinct values in a sample of rows.

    @classmethod
    def of(cls, values: Floats) -> "Texture":
        """Measure a block. A small block uses a shorter lag, and its growth is scaled up."""
        lag = max(min(_LONG_LAG_POSTS, min(values.shape) // 2), 1)
        step = _mean_absolute_difference(values, 1)
        long_step = _mean_absolute_difference(values, lag)
        growth = long_step / step * _LONG_LAG_POSTS / lag if step else 0.0
        sample = _sample_rows(values)
        return cls(step, growth, len(np.unique(sample[np.isfinite(sample)])))

    @property
    def is_like_ground(self) -> bool:
        return self.growth >= _MIN_GROUND_GROWTH and self.levels >= _MIN_GROUND_LEVELS

    @property
    def is_like_classes(self) -> bool:
        return self.levels < _MIN_GROUND_LEVELS

    @property
    def is_like_a_picture(self) -> bool:
        return self.step >= _MIN_PICTURE_STEP and self.growth < _MIN_GROUND_GROWTH


@dataclass(frozen=True, slots=True)
class Sketch:
    """The summary of a whole raster.

    `heights_m` holds the heights at the `sketch_posts` of its rows and columns. `lowest_m` and
    `highest_m` cover every post, and are NaN if all are voids.
    """

    heights_m: tuple[tuple[float, ...], ...]
    lowest_m: float
    highest_m: float
    texture: Texture

    @property
    def has_small_numbers(self) -> bool:
        """Whether every value lies in the range of shading, angles, error estimates and masks."""
        return self.lowest_m >= -1 and self.highest_m <= 360


@dataclass(frozen=True, slots=True)
class BlockSketch:
    """One block's contribution to a sketch, which `join_sketches` combines with the others.

    Each of `posts` is a row and a column of the sketch, and the height there. `least_other_m` is
    the smallest absolute height other than 0 m. `texture_posts` counts the posts that `texture`
    rests on.
    """

    posts: tuple[tuple[int, int, float], ...]
    lowest_m: float
    highest_m: float
    has_zeros: bool
    least_other_m: float
    texture: Texture
    texture_posts: int

    @property
    def has_low_ground(self) -> bool:
        """Whether the block has ground low enough to be a shore."""
        return self.least_other_m <= _HIGHEST_SHORE_M

    @classmethod
    def of(
        cls, shape: tuple[int, int], rows: slice, columns: slice, heights_m: Floats
    ) -> "BlockSketch":
        """Sketch the block at `rows` and `columns` of a raster that has this `shape`."""
        sampled_columns = _sampled_in_span(shape[1], columns)
        posts = tuple(
            (sketch_row, sketch_column, round(float(heights_m[row, column]), 1))
            for sketch_row, row in _sampled_in_span(shape[0], rows)
            for sketch_column, column in sampled_columns
        )
        lowest_m, highest_m = value_range(heights_m)
        has_zeros, least_other_m = False, min(abs(lowest_m), abs(highest_m))
        if lowest_m <= 0 <= highest_m:
            has_zeros, least_other_m = _zeros_and_nearest_to_zero(heights_m)
        centre_m = heights_m[centre_block(heights_m.shape)]
        return cls(
            posts=posts,
            lowest_m=lowest_m,
            highest_m=highest_m,
            has_zeros=has_zeros,
            least_other_m=least_other_m,
            texture=Texture.of(centre_m),
            texture_posts=int(np.isfinite(centre_m).sum()),
        )


def join_sketches(blocks: Sequence[BlockSketch]) -> tuple[Sketch, list[Finding]]:
    """Combine the blocks' sketches, and warn of zeros that look more like voids than sea."""
    heights_m = np.full((SKETCH_POSTS, SKETCH_POSTS), np.nan)
    for row, column, height_m in (post for block in blocks for post in block.posts):
        heights_m[row, column] = height_m
    lowest_m = float(np.fmin.reduce([block.lowest_m for block in blocks]))
    least_other_m = float(np.fmin.reduce([block.least_other_m for block in blocks]))
    highest_m = float(np.fmax.reduce([block.highest_m for block in blocks]))
    # The fullest block that is not flat stands for the raster's texture.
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


def centre_block(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Return the (rows, columns) of the central block, on which texture is measured."""
    top, left = (max(size - PATCH_POSTS, 0) // 2 for size in shape)
    bottom, right = min(top + PATCH_POSTS, shape[0]), min(left + PATCH_POSTS, shape[1])
    return slice(top, bottom), slice(left, right)


def value_range(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest value, ignoring NaN unless there is nothing else."""
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))


def _zeros_and_nearest_to_zero(heights_m: Floats) -> tuple[bool, float]:
    """Tell whether any post is at 0 m, and find the smallest other absolute height.

    A sample of rows usually finds low ground, which spares a pass over the whole block.
    """
    for sizes_m in map(np.abs, (heights_m[::_LINES_SAMPLED], heights_m)):
        least_m = float(sizes_m.min(where=sizes_m > 0, initial=math.inf))
        if least_m <= _HIGHEST_SHORE_M:
            break
    return bool((sizes_m == 0).any()), least_m


def sketch_posts(count: int) -> Ints:
    """Choose a sketch's rows or columns, spread evenly over `count` from the first to the last."""
    return np.linspace(0, count - 1, SKETCH_POSTS).round().astype(int)


def _sampled_in_span(count: int, span: slice) -> list[tuple[int, int]]:
    """Pair each of a sketch's lines that lies in `span` with its offset there."""
    return [
        (index, post - span.start)
        for index, post in enumerate(sketch_posts(count).tolist())
        if span.start <= post < span.stop
    ]


def _sample_rows(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _LINES_SAMPLED]


def _mean_absolute_difference(values: Floats, lag: int) -> float:
    """Average the difference between posts `lag` apart, along sampled rows and columns."""
    samples = _sample_rows(values), _sample_rows(values.T)
    changes = np.concatenate(
        [np.abs(lines[:, lag:] - lines[:, :-lag]).ravel() for lines in samples]
    )
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) if changes.size else 0.0
