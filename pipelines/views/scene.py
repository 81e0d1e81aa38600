"""Read the heights for a picture, using no more posts than the picture can show."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from pipelines.analysis.area import Area as Area  # The package's stub exports it from here.
from pipelines.analysis.area import decimate_grid, describe_crs
from pipelines.runtime.arguments import check_within
from terrain_io.support.arrays import Bools, Codes, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain

MAX_SIDE_POSTS = 2500

_OVERVIEW_SIDE_POSTS = 150
# Data that fills less than this share of its bounding box is searched for separate patches.
_MAX_SCATTERED_SHARE = 0.1
# More blur would hide the steps in a filled void, but would stray from the heights of its rim.
_FILL_BLUR_POSTS = 1.5
_SLOPE_SAMPLE_SIDE_POSTS = 300
# A void counts as narrow if this many like it would fit along the scene's longer side.
_NARROW_VOIDS_PER_SIDE = 40


@dataclass(frozen=True, eq=False)
class Scene:
    """The heights and surface codes to draw, taken from one in every `sample` posts each way."""

    grid: MetricGrid
    sample: int
    heights_m: Floats
    codes: Codes
    findings: tuple[Finding, ...] = ()

    @property
    def size_m(self) -> tuple[float, float]:
        """The width and the height, between the outermost posts."""
        rows, columns = self.grid.shape
        return (columns - 1) * self.grid.spacing_m, (rows - 1) * self.grid.spacing_m

    @cached_property
    def range_m(self) -> tuple[float, float]:
        """The lowest and the highest of the heights."""
        return float(np.nanmin(self.heights_m)), float(np.nanmax(self.heights_m))

    @property
    def colour_range_m(self) -> tuple[float, float]:
        """The range of heights, widened to at least a metre so that level ground has a scale."""
        low_m, high_m = self.range_m
        return low_m, max(high_m, low_m + 1)

    @cached_property
    def filled_m(self) -> Floats:
        """The heights with each void filled from the nearest known post, so it can be drawn."""
        is_void = np.isnan(self.heights_m)
        if not is_void.any():
            return self.heights_m
        nearest = ndimage.distance_transform_edt(
            is_void, return_distances=False, return_indices=True
        )
        filled_m: Floats = self.heights_m[tuple(nearest)]
        if self.is_inside[is_void].any():
            filled_m[is_void] = ndimage.gaussian_filter(filled_m, _FILL_BLUR_POSTS)[is_void]
        return filled_m

    @cached_property
    def is_inside(self) -> Bools:
        """The footprint of a solid model. A narrow void at its edge does not cut a slot in it."""
        gap_posts = max(self.grid.shape) // _NARROW_VOIDS_PER_SIDE
        return self.enclosure(gap_posts | 1)  # The filters need an odd width to be centred.

    def enclosure(self, gap_posts: int = 1) -> Bools:
        """Mark the known posts and the voids that they enclose, after closing narrow gaps."""
        is_known = np.pad(np.isfinite(self.heights_m), gap_posts)
        closed = ndimage.minimum_filter(ndimage.maximum_filter(is_known, gap_posts), gap_posts)
        patches, _ = ndimage.label(~closed)
        is_enclosed: Bools = patches[gap_posts:-gap_posts, gap_posts:-gap_posts] != patches[0, 0]
        return is_enclosed

    @cached_property
    def slopes(self) -> Floats:
        """A sample of the ground's gradients, leaving out level ground."""
        stride = max(self.grid.shape) // _SLOPE_SAMPLE_SIDE_POSTS + 1
        south, east = np.array(np.gradient(self.heights_m, self.grid.spacing_m))
        slopes: Floats = np.hypot(south[::stride, ::stride], east[::stride, ::stride])
        return slopes[slopes > 0]

    @property
    def caption(self) -> str:
        """A sentence that gives the scene's size, grid, spacing and range of heights."""
        (width_m, height_m), (low_m, high_m) = self.size_m, self.range_m
        name = describe_crs(self.grid)
        posts = f"posts every {describe_length(self.grid.spacing_m)}"
        if self.sample > 1:
            posts += f" (1 in {self.sample})"
        return (
            f"{describe_length(width_m)} by {describe_length(height_m)} on {name}; {posts},"
            f" from {low_m:.0f} to {high_m:.0f} m high."
        )


def describe_length(length_m: float) -> str:
    """Write a length in metres or kilometres, to about three figures."""
    if length_m < 999.5:
        return f"{length_m:.3g} m"
    return f"{length_m / 1000:.3g} km" if length_m < 999_500 else f"{length_m / 1000:.0f} km"


def read_area(terrain: Terrain, area: Area, sample: int | None, max_side_posts: int) -> Scene:
    """Read an area. If it is a whole terrain of far-apart patches, read only the largest."""
    grid = area.grid(terrain)
    patch = _largest_patch(grid) if area.is_whole else None
    if patch is None:
        return read_scene(grid, sample, max_side_posts)
    warning = Finding.warning(
        "not-drawn",
        f"the data lies in patches far apart, so this is the largest; the rest is within"
        f" {terrain.bounds}. Choose another with --centre or --bounds",
    )
    return replace(read_scene(patch, sample, max_side_posts), findings=(warning,))


def read_scene(grid: MetricGrid, sample: int | None, max_side_posts: int) -> Scene:
    """Read one in every `sample` posts, or by default few enough to fit `max_side_posts`."""
    path = grid.terrain.path
    if min(grid.shape) < 2:
        raise DataError("a picture needs at least 2 by 2 posts", "Draw a wider area.", path=path)
    min_sample, max_sample = math.ceil(max(grid.shape) / MAX_SIDE_POSTS), min(grid.shape) - 1
    if min_sample > max_sample:
        raise UsageError("the area is too long and thin to draw", "Draw a shorter piece.")
    check_within("the sampling factor for this area", sample, min_sample, max_sample)
    sample = sample or min(math.ceil(max(grid.shape) / max_side_posts), max_sample)
    sampled = decimate_grid(grid, sample)
    heights_m, codes = sampled.read()
    if np.isnan(heights_m).all():
        remedy = f"The data lies within {grid.terrain.bounds}."
        raise DataError("has no heights in that area", remedy, path=path, code="no-height")
    return Scene(sampled, sample, heights_m, codes)


def _largest_patch(grid: MetricGrid) -> MetricGrid | None:
    """Find the largest patch of scattered data, or None if the data is not scattered."""
    terrain, sample = grid.terrain, max(grid.shape) // _OVERVIEW_SIDE_POSTS + 1
    if sample == 1:
        return None
    overview = decimate_grid(grid, sample)
    is_known = terrain.covers(*overview.post_latlon())
    if is_known.mean() > _MAX_SCATTERED_SHARE:
        return None
    lat, lon = terrain.outline
    rows, columns = (
        np.clip(np.rint(posts).astype(int), 0, count - 1)
        for posts, count in zip(overview.row_column(lat, lon), overview.shape, strict=True)
    )
    is_known[rows, columns] = True  # A patch may be smaller than a cell of the overview.
    patches, count = ndimage.label(ndimage.maximum_filter(is_known, 3))
    is_in_largest = patches[rows, columns] == np.bincount(patches[is_known]).argmax()
    if count < 2 or is_in_largest.sum() < 3:
        return None
    return terrain.grid_over(lat[is_in_largest], lon[is_in_largest])
