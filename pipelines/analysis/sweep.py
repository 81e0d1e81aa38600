"""How deep in shadow each post of a grid lies, seen from one point.

The grid is swept outward a line of posts at a time, in four wedges. Each wedge has one ray for
every post on its farthest line. A ray takes the ground where it crosses each line, and keeps the
steepest gradient so far; a post is then judged by the two rays on either side of it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipelines.analysis.geometry import drop_m
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools, Floats, Ints

_OPEN_SKY = -1e9  # a finite stand-in for "no ground yet", so that it can be interpolated
_FEWEST_RAYS_PER_SIDE = 512
_CROSSINGS_PER_BATCH = 2**16  # keeps the working arrays in the processor's cache
_AT_THE_EYE_POSTS = 1e-3
_HAIR_POSTS = 1e-6
_FEWEST_LINES_PER_BATCH = 8  # fewer would fit the cache, but spend the time in Python's loop


@dataclass(frozen=True)
class Eye:
    row: float
    column: float
    height_m: float  # above sea level
    reach_posts: float
    post_m: float  # the true distance between posts
    k: float


class Shadows(NamedTuple):
    depth_m: Floats  # how far above each post the known ground hides; below 0 if it is in view
    is_doubtful: Bools  # it is a void, or one lies on the way


def cast_shadows(heights_m: Floats, eye: Eye, workers: Workers) -> Shadows:
    """Sweep the grid. Posts beyond the eye's reach mean nothing. A void's own depth is NaN."""
    shadows = Shadows(np.zeros(heights_m.shape, np.float32), np.isnan(heights_m))
    south = _Wedge(heights_m, *shadows, eye, _HAIR_POSTS)
    east = south.transposed()
    # No two wedges write to the same post.
    workers.map_threads(_sweep, [south, south.mirrored(), east, east.mirrored()])
    return shadows


@dataclass(frozen=True, eq=False)
class _Wedge:
    """Views of the grid, turned so that the wedge opens toward the last row."""

    heights_m: Floats
    depth_m: Floats
    is_doubtful: Bools
    eye: Eye
    overlap_posts: float  # its sign says whether the posts on its diagonals are its own

    def transposed(self) -> "_Wedge":
        eye = replace(self.eye, row=self.eye.column, column=self.eye.row)
        views = self.heights_m.T, self.depth_m.T, self.is_doubtful.T
        return _Wedge(*views, eye, -self.overlap_posts)

    def mirrored(self) -> "_Wedge":
        eye = replace(self.eye, row=len(self.heights_m) - 1 - self.eye.row)
        views = self.heights_m[::-1], self.depth_m[::-1], self.is_doubtful[::-1]
        return _Wedge(*views, eye, self.overlap_posts)


def _sweep(wedge: _Wedge) -> None:
    eye, (rows, columns) = wedge.eye, wedge.heights_m.shape
    first = max(math.floor(eye.row + _AT_THE_EYE_POSTS) + 1, 0)
    stop = min(math.floor(eye.row + eye.reach_posts) + 1, rows)
    side = max(math.ceil(stop - eye.row), _FEWEST_RAYS_PER_SIDE)
    slopes = np.linspace(-1, 1, 2 * side + 1, dtype=np.float32)  # sideways, for each line outward
    skyline, blindness = np.full(slopes.size, _OPEN_SKY, np.float32), np.zeros_like(slopes)
    batch = max(_CROSSINGS_PER_BATCH // slopes.size, _FEWEST_LINES_PER_BATCH)
    for start in range(first, stop, batch):
        lines = slice(start, min(start + batch, stop))
        out = np.arange(lines.start, lines.stop)[:, None] - eye.row
        half_width = np.minimum(out, np.sqrt(np.maximum(eye.reach_posts**2 - out**2, 0))) + 1
        posts = _span(eye.column, half_width.max(), columns)
        rays = _span(side, (half_width / out).max() * side, slopes.size)
        across = np.arange(posts.start, posts.stop) - eye.column
        is_own = np.abs(across) < out + wedge.overlap_posts
        out, across = out.astype(np.float32), across.astype(np.float32)
        # Rise for each line outward, not for each metre: that is linear across a plane.
        rise = np.subtract(
            wedge.heights_m[lines, posts], drop_m(across * eye.post_m, eye.k), order="C"
        )
        rise -= drop_m(out * eye.post_m, eye.k) + eye.height_m
        rise /= out
        crossed = _Between(slopes[rays] * out - across[0], rise.shape[1]).of(rise)
        at_posts = _Between(across * (side / out) + (side - rays.start), crossed.shape[1])
        hiding = at_posts.of(_greatest_before(crossed, skyline[rays]))
        np.copyto(wedge.depth_m[lines, posts], (hiding - rise) * out, where=is_own)
        if np.isnan(rise.min()) or blindness.any():
            blind = at_posts.of(_greatest_before(np.isnan(crossed), blindness[rays]))
            np.copyto(wedge.is_doubtful[lines, posts], True, where=is_own & (blind > 0))


class _Between:
    """Linear interpolation along each row of a table, at that row's own fractional columns."""

    def __init__(self, positions: Floats, columns: int) -> None:
        np.clip(positions, 0, columns - 1, out=positions)
        whole = np.floor(positions)
        self._fractions = np.subtract(positions, whole, out=positions)
        self._left: Ints = whole.astype(np.intp)
        self._left += np.arange(len(positions))[:, None] * columns

    def of(self, table: Floats) -> Floats:
        steps = np.zeros_like(table)
        np.subtract(table[:, 1:], table[:, :-1], out=steps[:, :-1])
        values: Floats = steps.take(self._left, mode="wrap")  # the quickest mode; none wraps
        values *= self._fractions
        values += table.take(self._left, mode="wrap")
        return values


def _greatest_before(values: Floats | Bools, so_far: Floats) -> Floats:
    """Find each row's greatest of `so_far` and the earlier rows, and update `so_far`."""
    before = np.empty(values.shape, so_far.dtype)
    before[0] = so_far
    for index, row in enumerate(values[:-1]):
        np.fmax(before[index], row, out=before[index + 1])
    np.fmax(before[-1], values[-1], out=so_far)
    return before


def _span(middle: float, half_width: float, size: int) -> slice:
    """Find the indexes within `half_width` of `middle`."""
    first, last = math.ceil(middle - half_width), math.floor(middle + half_width)
    return slice(max(first, 0), min(last + 1, size))
