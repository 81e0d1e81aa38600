"""The posts that a picture is drawn from: never more than it can show."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from pipelines.analysis.area import Area as Area
from pipelines.analysis.area import describe_crs, every_nth
from pipelines.runtime.arguments import check_within
from terrain_io.support.arrays import Bools, Codes, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.terrain import MetricGrid, Terrain

MAX_POSTS = 2500  # on a side

_SURVEY_POSTS = 150
_SCATTERED_SHARE = 0.1  # of the box that holds all the data
_FILL_BLUR_POSTS = 1.5  # more hides the steps in a filled void, but strays from its rim's heights


@dataclass(frozen=True, eq=False)
class Scene:
    grid: MetricGrid
    sample: int  # it holds every nth of the terrain's posts
    heights_m: Floats
    codes: Codes
    findings: tuple[Finding, ...] = ()

    @property
    def size_m(self) -> tuple[float, float]:
        """Width and height, between the outermost posts."""
        rows, columns = self.grid.shape
        return (columns - 1) * self.grid.spacing_m, (rows - 1) * self.grid.spacing_m

    @cached_property
    def range_m(self) -> tuple[float, float]:
        return float(np.nanmin(self.heights_m)), float(np.nanmax(self.heights_m))

    @property
    def colour_range_m(self) -> tuple[float, float]:
        """At least a metre, so that level ground has a scale too."""
        low_m, high_m = self.range_m
        return low_m, max(high_m, low_m + 1)

    @cached_property
    def filled_m(self) -> Floats:
        """With each void at its nearest known height, to give it a place in the picture."""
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
        """What a solid model stands on: a void at its edge should not cut a slot in it."""
        return self.enclosure(max(self.grid.shape) // 40 | 1)

    def enclosure(self, gap: int = 1) -> Bools:
        """Mark the known posts and what they surround, closing gaps of under so many posts."""
        is_known = np.pad(np.isfinite(self.heights_m), gap)
        closed = ndimage.minimum_filter(ndimage.maximum_filter(is_known, gap), gap)
        patches, _ = ndimage.label(~closed)
        is_enclosed: Bools = patches[gap:-gap, gap:-gap] != patches[0, 0]
        return is_enclosed

    @cached_property
    def slopes(self) -> Floats:
        """The gradients at some of the posts that are not level."""
        stride = max(self.grid.shape) // 300 + 1
        south, east = np.array(np.gradient(self.heights_m, self.grid.spacing_m))
        slopes: Floats = np.hypot(south[::stride, ::stride], east[::stride, ::stride])
        return slopes[slopes > 0]

    @property
    def caption(self) -> str:
        (width_m, height_m), (low_m, high_m) = self.size_m, self.range_m
        name = describe_crs(self.grid)
        posts = f"posts every {describe_length(self.grid.spacing_m)}"
        return (
            f"{describe_length(width_m)} by {describe_length(height_m)} on {name}; {posts}"
            f"{f' (1 in {self.sample})' if self.sample > 1 else ''},"
            f" from {low_m:.0f} to {high_m:.0f} m high."
        )


def describe_length(length_m: float) -> str:
    if length_m < 1000:
        return f"{length_m:.3g} m"
    return f"{length_m / 1000:.{3 if length_m < 999_500 else 4}g} km"


def read_area(terrain: Terrain, area: Area, sample: int | None, usual_posts: int) -> Scene:
    """Read as `read_scene` does. Of data in far-apart patches, the whole means the largest."""
    grid = area.grid(terrain)
    patch = _largest_patch(grid) if area.is_whole else None
    if patch is None:
        return read_scene(grid, sample, usual_posts)
    warning = Finding.warning(
        "not-drawn",
        f"the data lies in patches far apart, so this is the largest; the rest is within"
        f" {terrain.bounds}. Choose another with --centre or --bounds",
    )
    return replace(read_scene(patch, sample, usual_posts), findings=(warning,))


def read_scene(grid: MetricGrid, sample: int | None, usual_posts: int) -> Scene:
    """Read every nth post: by default, so as to leave `usual_posts` or fewer on the longer side."""
    path = grid.terrain.path
    if min(grid.shape) < 2:
        raise DataError("a picture needs at least 2 by 2 posts", "Draw a wider area.", path=path)
    least, most = math.ceil(max(grid.shape) / MAX_POSTS), min(grid.shape) - 1
    if least > most:
        raise UsageError("the area is too long and thin to draw", "Draw a shorter piece.")
    check_within("the sampling factor for this area", sample, least, most)
    sample = sample or min(math.ceil(max(grid.shape) / usual_posts), most)
    sampled = every_nth(grid, sample)
    heights_m, codes = sampled.read()
    if np.isnan(heights_m).all():
        remedy = f"The data lies within {grid.terrain.bounds}."
        raise DataError("has no heights in that area", remedy, path=path, code="no-height")
    return Scene(sampled, sample, heights_m, codes)


def _largest_patch(grid: MetricGrid) -> MetricGrid | None:
    """Find the largest patch of scattered data; None unless it is scattered."""
    terrain, sample = grid.terrain, max(grid.shape) // _SURVEY_POSTS + 1
    if sample == 1:
        return None
    survey = every_nth(grid, sample)
    is_known = terrain.covers(*survey.post_latlon())
    if is_known.mean() > _SCATTERED_SHARE:
        return None
    lat, lon = terrain.outline
    rows, columns = (
        np.clip(np.rint(posts).astype(int), 0, count - 1)
        for posts, count in zip(survey.row_column(lat, lon), survey.shape, strict=True)
    )
    is_known[rows, columns] = True  # a patch may be smaller than the survey's cells
    patches, count = ndimage.label(ndimage.maximum_filter(is_known, 3))
    is_kept = patches[rows, columns] == np.bincount(patches[is_known]).argmax()
    if count < 2 or is_kept.sum() < 3:
        return None
    return terrain.grid_over(lat[is_kept], lon[is_kept])
