"""Compute how deep in shadow each post of a grid lies, as seen from one point.

This is the core of `viewshed`. The grid is divided into four wedges that open north, south, east
and west of the eye, and each is swept outward one line of posts at a time. A wedge has at least one
ray for every post on its farthest line. Each ray interpolates the ground where it crosses a line,
and keeps the steepest gradient so far. A post is then judged by interpolating that gradient between
the two rays on either side of it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipelines.analysis.geometry import drop_m
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Bools, Floats, Ints

# This is the skyline of a ray that has met no ground. It is finite, so it can be interpolated.
_OPEN_SKY_GRADIENT = -1e9
_MIN_RAYS_PER_SIDE = 512
# Batches of this size keep the working arrays in the processor's cache.
_CROSSINGS_PER_BATCH = 2**16
# Smaller batches would fit the cache, but would spend the time in Python's loop.
_MIN_LINES_PER_BATCH = 8
# A line of posts that is this close to the eye passes through it, and is left to the other wedges.
_EYE_TOLERANCE_POSTS = 1e-3
_DIAGONAL_TOLERANCE_POSTS = 1e-6


@dataclass(frozen=True)
class Eye:
    """An observer on a grid.

    Attributes
    ----------
    row, column : float
        The position on the grid, which may lie between posts.
    height_m : float
        The height above sea level.
    reach_posts : float
        The range of the view.
    post_m : float
        The true distance on the ground between neighbouring posts.
    k : float
        The effective earth-radius factor.
    """

    row: float
    column: float
    height_m: float
    reach_posts: float
    post_m: float
    k: float


class Shadows(NamedTuple):
    """The result of `cast_shadows`, for each post.

    Attributes
    ----------
    depth_m : ndarray
        How far above the post the shadow of known ground reaches. It is negative if the post is in
        view, and NaN if the post is a void.
    is_past_void : ndarray of bool
        Whether the post is a void, or a void lies between it and the eye.
    """

    depth_m: Floats
    is_past_void: Bools


def cast_shadows(heights_m: Floats, eye: Eye, workers: Workers) -> Shadows:
    """Find the shadows on a grid of heights. The results beyond the eye's reach are undefined."""
    shadows = Shadows(np.zeros(heights_m.shape, np.float32), np.isnan(heights_m))
    south = _Wedge(heights_m, *shadows, eye, _DIAGONAL_TOLERANCE_POSTS)
    east = south.transposed()
    # No two wedges write to the same post.
    workers.map_threads(_sweep, [south, south.mirrored(), east, east.mirrored()])
    return shadows


@dataclass(frozen=True, eq=False)
class _Wedge:
    """Views of the grid, turned so that the wedge opens toward the last row."""

    heights_m: Floats
    depth_m: Floats
    is_past_void: Bools
    eye: Eye
    overlap_posts: float  # If this is positive, the posts on the diagonals belong to this wedge.

    def transposed(self) -> "_Wedge":
        eye = replace(self.eye, row=self.eye.column, column=self.eye.row)
        views = self.heights_m.T, self.depth_m.T, self.is_past_void.T
        return _Wedge(*views, eye, -self.overlap_posts)

    def mirrored(self) -> "_Wedge":
        eye = replace(self.eye, row=len(self.heights_m) - 1 - self.eye.row)
        views = self.heights_m[::-1], self.depth_m[::-1], self.is_past_void[::-1]
        return _Wedge(*views, eye, self.overlap_posts)


def _sweep(wedge: _Wedge) -> None:
    """Fill in the shadows of one wedge, working outward from the eye in batches of lines."""
    eye, (rows, columns) = wedge.eye, wedge.heights_m.shape
    first = max(math.floor(eye.row + _EYE_TOLERANCE_POSTS) + 1, 0)
    stop = min(math.floor(eye.row + eye.reach_posts) + 1, rows)
    rays_per_side = max(math.ceil(stop - eye.row), _MIN_RAYS_PER_SIDE)
    # A ray's slope is the number of posts that it moves sideways for each line outward.
    slopes = np.linspace(-1, 1, 2 * rays_per_side + 1, dtype=np.float32)
    skyline = np.full(slopes.size, _OPEN_SKY_GRADIENT, np.float32)
    has_met_void = np.zeros_like(slopes)
    batch_size = max(_CROSSINGS_PER_BATCH // slopes.size, _MIN_LINES_PER_BATCH)
    for start in range(first, stop, batch_size):
        # Choose the posts and the rays that are in range. Offsets from the eye count in posts.
        lines = slice(start, min(start + batch_size, stop))
        outward = np.arange(lines.start, lines.stop)[:, None] - eye.row
        half_chord = np.sqrt(np.maximum(eye.reach_posts**2 - outward**2, 0))
        half_width = np.minimum(outward, half_chord) + 1
        posts = _indexes_within(eye.column, half_width.max(), columns)
        max_slope = (half_width / outward).max()
        rays = _indexes_within(rays_per_side, max_slope * rays_per_side, slopes.size)
        across = np.arange(posts.start, posts.stop) - eye.column
        is_in_wedge = np.abs(across) < outward + wedge.overlap_posts
        outward, across = outward.astype(np.float32), across.astype(np.float32)

        # Gradients are in metres per line outward, not per metre of range, because that measure is
        # linear along a line of posts on a plane, and so interpolates exactly.
        sideways_drop_m = drop_m(across * eye.post_m, eye.k)
        gradients = np.subtract(wedge.heights_m[lines, posts], sideways_drop_m, order="C")
        gradients -= drop_m(outward * eye.post_m, eye.k) + eye.height_m
        gradients /= outward

        # Carry the gradients from the posts to the rays, and each ray's skyline back to the posts.
        to_rays = _RowInterpolator(slopes[rays] * outward - across[0], gradients.shape[1])
        ray_gradients = to_rays.interpolate(gradients)
        ray_positions = across * (rays_per_side / outward) + (rays_per_side - rays.start)
        to_posts = _RowInterpolator(ray_positions, ray_gradients.shape[1])
        post_skyline = to_posts.interpolate(_running_max_before(ray_gradients, skyline[rays]))
        depth_m = (post_skyline - gradients) * outward
        np.copyto(wedge.depth_m[lines, posts], depth_m, where=is_in_wedge)
        if np.isnan(gradients.min()) or has_met_void.any():
            voids_on_rays = _running_max_before(np.isnan(ray_gradients), has_met_void[rays])
            is_past_void = to_posts.interpolate(voids_on_rays) > 0
            np.copyto(wedge.is_past_void[lines, posts], True, where=is_in_wedge & is_past_void)


class _RowInterpolator:
    """Linear interpolation along each row of a table, at that row's own fractional columns."""

    def __init__(self, positions: Floats, columns: int) -> None:
        np.clip(positions, 0, columns - 1, out=positions)
        whole = np.floor(positions)
        self._fractions = np.subtract(positions, whole, out=positions)
        self._left: Ints = whole.astype(np.intp)
        self._left += np.arange(len(positions))[:, None] * columns

    def interpolate(self, table: Floats) -> Floats:
        steps = np.zeros_like(table)
        np.subtract(table[:, 1:], table[:, :-1], out=steps[:, :-1])
        # No index is out of range, but "wrap" is the quickest mode.
        values: Floats = steps.take(self._left, mode="wrap")
        values *= self._fractions
        values += table.take(self._left, mode="wrap")
        return values


def _running_max_before(values: Floats | Bools, running_max: Floats) -> Floats:
    """Return the running maximum down the rows, before each row, and update `running_max`."""
    before = np.empty(values.shape, running_max.dtype)
    before[0] = running_max
    for index, row in enumerate(values[:-1]):
        np.fmax(before[index], row, out=before[index + 1])
    np.fmax(before[-1], values[-1], out=running_max)
    return before


def _indexes_within(middle: float, half_width: float, size: int) -> slice:
    """Find the indexes within `half_width` of `middle`."""
    first, last = math.ceil(middle - half_width), math.floor(middle + half_width)
    return slice(max(first, 0), min(last + 1, size))
