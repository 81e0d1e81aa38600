"""What is cached for a chunk of heights: its nodes' values, their squares' totals and a few posts.

A node belongs to the chunk that has the first of its four posts. A node on the chunk's edge or
beside a void is listed as unfinished, and gets its height later, from the cached posts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.choices import Sampling
from pipelines.sources.tiles.chunks import Chunk, ChunkJob, array_name
from pipelines.sources.tiles.interpolation import DecodedPosts, node_placer, sample_own_nodes
from pipelines.sources.tiles.squares import PostBox, total_heights
from terrain_io.geo.grid import Grid, ground_spacing_m
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sampler import first_posts
from terrain_io.raster.sketch import BlockSketch
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding

# A step is the distance from one node to the next. With fewer posts to a step than these, the
# nodes' heights, or their squares' totals, would take more room than the raster.
MIN_POSTS_PER_STEP_FOR_HEIGHTS = 1.5
MIN_POSTS_PER_STEP_FOR_TOTALS = 4
_MAX_NODES_PER_WINDOW = 2**22  # A larger window is not cached, which bounds a worker's memory.


class CachedNodes(NamedTuple):
    """The cached nodes of one of a chunk's windows."""

    heights_m: Floats  # Indexed [y, x]. Unfinished nodes and other chunks' nodes are NaN.
    unfinished_yx: Ints  # Indexed [axis, node], and counted from the window's corner.
    unfinished_column_row: Floats  # The unfinished nodes' places among the raster's posts.

    @classmethod
    def load(cls, chunk: Chunk, window: Window) -> "CachedNodes | None":
        arrays = chunk.load(*(array_name(window, name) for name in cls._fields))
        return cls(*arrays) if arrays else None


@dataclass(frozen=True, slots=True)
class ChunkSurvey:
    """What was learnt by reading a chunk, apart from its cached arrays."""

    sketch: BlockSketch
    windows: tuple[Window, ...]
    findings: tuple[Finding, ...]


def purpose_of(
    grid: Grid, windows: Sequence[Window], target: Target, sampling: Sampling
) -> Sampling | None:
    """Choose the sampling whose results a raster's chunks cache; None if they are only checked."""
    posts_per_step = target.spacing_m / ground_spacing_m(grid)
    is_on_nodes = any(target.window_of(grid, window.zone) for window in windows)
    if is_on_nodes or posts_per_step <= MIN_POSTS_PER_STEP_FOR_HEIGHTS:
        return None
    if sampling in ("mean", "max") and posts_per_step <= MIN_POSTS_PER_STEP_FOR_TOTALS:
        return "bilinear"
    return sampling


def survey_chunk(job: ChunkJob) -> ChunkSurvey:
    """Decode a chunk, which checks it. Then sketch it, and cache what the nodes need of it."""
    with open_raster(job.address, job.overrides) as raster:
        raster.may_compile = job.compiled
        grid = raster.grid
        heights_m = raster.read_samples(*job.box.slices).elevation_m
        warnings = tuple(sorted(raster.findings))
    windows = job.windows(grid) if job.purpose else ()
    if job.purpose:
        small = [window for window in windows if math.prod(window.shape) <= _MAX_NODES_PER_WINDOW]
        job.save(_arrays_to_cache(job, DecodedPosts(grid, job.box, heights_m), small))
    return ChunkSurvey(BlockSketch.of(grid.shape, *job.box.slices, heights_m), windows, warnings)


def without_shared_edges(grid: Grid, box: PostBox) -> PostBox:
    """Leave out a cell's outer posts, which its neighbours repeat."""
    return box.within(PostBox(1, grid.rows - 1, 1, grid.columns - 1)) if grid.is_cell else box


class CachedRaster(Raster):
    """A raster that answers from its chunks' cached posts, and opens its file only for others."""

    def __init__(
        self, grid: Grid, chunks: Sequence[Chunk], open_file: Callable[[], Raster]
    ) -> None:
        super().__init__()
        self.grid, self._chunks, self._open_file = grid, chunks, open_file
        self._file: Raster | None = None
        self._posts = lru_cache(None)(lambda chunk: chunk.load("places", "heights_m"))

    def read(self, rows: slice, columns: slice) -> Floats:
        # One row or column is likely to be a chunk's edge, whose posts are cached.
        if min(rows.stop - rows.start, columns.stop - columns.start) == 1:
            return self.gather(*np.mgrid[rows, columns])[0]
        return self._opened().read(rows, columns)

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        if not rows.size:
            return list(np.empty((span * span, *rows.shape), np.float32))
        down, across = np.indices((span, span)).reshape(2, -1, 1)
        row, column = (rows.ravel() + down).ravel(), (columns.ravel() + across).ravel()
        found_m, is_missing = np.empty(row.size, np.float32), np.ones(row.size, bool)
        wanted = PostBox(row.min(), row.max() + 1, column.min(), column.max() + 1)
        for chunk in self._chunks:
            top, _, left, right = box = chunk.box
            if not box.within(wanted).size:
                continue
            in_chunk = np.flatnonzero(box.holds(row, column))
            if in_chunk.size and (cached := self._posts(chunk)):
                cached_places, cached_m = cached
                places = (row[in_chunk] - top) * (right - left) + column[in_chunk] - left
                index = np.minimum(np.searchsorted(cached_places, places), cached_places.size - 1)
                found_m[in_chunk] = cached_m[index]
                is_missing[in_chunk] = cached_places[index] != places
        if is_missing.any():
            found_m[is_missing] = self._opened().gather(row[is_missing], column[is_missing])[0]
        return list(found_m.reshape(span * span, *rows.shape))

    def check(self) -> None:
        self._opened().check()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _opened(self) -> Raster:
        self._file = self._file or self._open_file()
        self.findings = self._file.findings
        return self._file


def _arrays_to_cache(
    job: ChunkJob, posts: DecodedPosts, windows: Sequence[Window]
) -> dict[str, NDArray[Any]]:
    grid = posts.grid
    arrays: dict[str, NDArray[Any]] = {}
    unfinished: list[Floats] = [np.empty((2, 0))]
    for window in windows:
        nodes = _sample_nodes(job, posts, window)
        arrays |= {array_name(window, name): array for name, array in nodes._asdict().items()}
        unfinished.append(nodes.unfinished_column_row)
        if job.purpose in ("mean", "max"):
            box = without_shared_edges(grid, job.box).within(
                PostBox.covering(grid, window, job.target)
            )
            own_m = posts.heights_m[box.slices_in(job.box)]
            arrays[array_name(window)] = total_heights(
                grid, box, own_m, window, job.target, compiled=job.compiled and box.size > 0
            )
    places = _needed_posts(grid, job.box, *np.hstack(unfinished))
    rows, columns = np.unravel_index(places, posts.heights_m.shape)
    return arrays | {"places": places, "heights_m": posts.heights_m[rows, columns]}


def _sample_nodes(job: ChunkJob, posts: DecodedPosts, window: Window) -> CachedNodes:
    x, y = node_placer(job.target, window, posts.grid.crs, compiled=job.compiled)(window)
    is_nearest = job.purpose == "nearest"
    heights_m, unfinished = sample_own_nodes(
        posts, (x, y), is_nearest=is_nearest, compiled=job.compiled
    )
    at = np.unravel_index(unfinished, window.shape)
    return CachedNodes(
        heights_m, np.array(at, np.int32), np.array(posts.grid.column_row(x[at], y[at]))
    )


def _needed_posts(grid: Grid, box: PostBox, column: Floats, row: Floats) -> Ints:
    """List, as flat indexes in the box, the posts on its edge and the four round each point."""
    is_needed = np.zeros((box.bottom - box.top, box.right - box.left), bool)
    is_needed[[0, -1]] = is_needed[:, [0, -1]] = True
    top, left = first_posts(grid, column, row)
    for down, across in np.ndindex(2, 2):
        at = box.holds(top + down, left + across)
        is_needed[top[at] + (down - box.top), left[at] + (across - box.left)] = True
    return np.flatnonzero(is_needed).astype(np.int32)
