"""What is kept of a chunk of heights: its nodes' values, their squares' totals, and a few posts.

A node belongs to the chunk that has the first of its four posts. One that the chunk cannot finish,
at its rim or beside a void, is listed, and is finished later from the kept posts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipelines.choices import Sampling
from pipelines.sources.tiles.chunks import Chunk, ChunkJob, kept_name
from pipelines.sources.tiles.interpolation import HeldPosts, node_placer, sample_own_nodes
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

# With fewer posts from one node to the next, what is kept would take more room than the raster.
HEIGHTS_KEPT_FROM_POSTS_PER_STEP, TOTALS_KEPT_FROM_POSTS_PER_STEP = 1.5, 4
_MOST_KEPT_NODES = 2**22  # in one window of a chunk, which bounds a worker's memory


class KeptNodes(NamedTuple):
    """The nodes of one of a chunk's windows."""

    heights_m: Floats  # [y, x]; NaN at another chunk's nodes, and at those that are unfinished
    unfinished_yx: Ints  # [2, node], counted from the window's corner
    unfinished_column_row: Floats  # [2, node], among the raster's posts

    @classmethod
    def load(cls, chunk: Chunk, window: Window) -> "KeptNodes | None":
        arrays = chunk.load(*(kept_name(window, name) for name in cls._fields))
        return cls(*arrays) if arrays else None


@dataclass(frozen=True, slots=True)
class ChunkSurvey:
    sketch: BlockSketch
    windows: tuple[Window, ...]
    findings: tuple[Finding, ...]


def purpose_of(
    grid: Grid, windows: Sequence[Window], target: Target, sampling: Sampling
) -> Sampling | None:
    """Choose the sampling that a raster's chunks keep something for; None to only check them."""
    posts_per_step = target.spacing_m / ground_spacing_m(grid)
    is_on_nodes = any(target.window_of(grid, window.zone) for window in windows)
    if is_on_nodes or posts_per_step <= HEIGHTS_KEPT_FROM_POSTS_PER_STEP:
        return None
    if sampling in ("mean", "max") and posts_per_step <= TOTALS_KEPT_FROM_POSTS_PER_STEP:
        return "bilinear"
    return sampling


def survey_chunk(job: ChunkJob) -> ChunkSurvey:
    """Decode a chunk, which checks it; sketch it; and keep what the nodes need of it."""
    with open_raster(job.address, job.overrides) as raster:
        raster.may_compile = job.compiled
        grid, heights_m = raster.grid, raster.read_samples(*job.box.slices).elevation_m
        warnings = tuple(sorted(raster.findings))
    windows = job.windows(grid) if job.purpose else ()
    if job.purpose:
        small = [window for window in windows if math.prod(window.shape) <= _MOST_KEPT_NODES]
        job.keep(_arrays_to_keep(job, HeldPosts(grid, job.box, heights_m), small))
    return ChunkSurvey(BlockSketch.of(grid.shape, *job.box.slices, heights_m), windows, warnings)


def unshared(grid: Grid, box: PostBox) -> PostBox:
    """Leave out a cell's outer posts, which its neighbours repeat."""
    return box.within(PostBox(1, grid.rows - 1, 1, grid.columns - 1)) if grid.is_cell else box


class KeptRaster(Raster):
    """A raster that answers from its chunks' kept posts, and opens its file only for others."""

    def __init__(
        self, grid: Grid, chunks: Sequence[Chunk], open_file: Callable[[], Raster]
    ) -> None:
        super().__init__()
        self.grid, self._chunks, self._open_file = grid, chunks, open_file
        self._file: Raster | None = None
        self._posts = lru_cache(None)(lambda chunk: chunk.load("places", "heights_m"))

    def read(self, rows: slice, columns: slice) -> Floats:
        if min(rows.stop - rows.start, columns.stop - columns.start) == 1:
            return self.gather(*np.mgrid[rows, columns])[0]
        return self._opened().read(rows, columns)

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        down, across = np.indices((span, span)).reshape(2, -1, 1)
        row, column = (rows.ravel() + down).ravel(), (columns.ravel() + across).ravel()
        found_m, is_missing = np.empty(row.size, np.float32), np.ones(row.size, bool)
        whole = (
            PostBox(row.min(), row.max() + 1, column.min(), column.max() + 1) if row.size else None
        )
        for chunk in self._chunks:
            top, _, left, right = box = chunk.box
            if not (whole and box.within(whole).size):
                continue
            if (at := np.flatnonzero(box.holds(row, column))).size and (kept := self._posts(chunk)):
                places = (row[at] - top) * (right - left) + column[at] - left
                index = np.minimum(np.searchsorted(kept[0], places), kept[0].size - 1)
                found_m[at], is_missing[at] = kept[1][index], kept[0][index] != places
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


def _arrays_to_keep(
    job: ChunkJob, posts: HeldPosts, windows: Sequence[Window]
) -> dict[str, NDArray[Any]]:
    grid = posts.grid
    arrays: dict[str, NDArray[Any]] = {}
    unfinished: list[Floats] = [np.empty((2, 0))]
    for window in windows:
        nodes = _kept_nodes(job, posts, window)
        arrays |= {kept_name(window, name): array for name, array in nodes._asdict().items()}
        unfinished.append(nodes.unfinished_column_row)
        if job.purpose in ("mean", "max"):
            box = unshared(grid, job.box).within(PostBox.covering(grid, window, job.target))
            own_m = posts.heights_m[box.slices_in(job.box)]
            arrays[kept_name(window)] = total_heights(
                grid, box, own_m, window, job.target, compiled=job.compiled and box.size > 0
            )
    places = _needed_posts(grid, job.box, *np.hstack(unfinished))
    rows, columns = np.unravel_index(places, posts.heights_m.shape)
    return arrays | {"places": places, "heights_m": posts.heights_m[rows, columns]}


def _kept_nodes(job: ChunkJob, posts: HeldPosts, window: Window) -> KeptNodes:
    x, y = node_placer(job.target, window, posts.grid.crs, compiled=job.compiled)(window)
    is_nearest = job.purpose == "nearest"
    heights_m, left = sample_own_nodes(posts, (x, y), is_nearest=is_nearest, compiled=job.compiled)
    at = np.unravel_index(left, window.shape)
    return KeptNodes(
        heights_m, np.array(at, np.int32), np.array(posts.grid.column_row(x[at], y[at]))
    )


def _needed_posts(grid: Grid, box: PostBox, column: Floats, row: Floats) -> Ints:
    """List, as flat indexes in the box, the posts on its rim and those round some points."""
    is_needed = np.zeros((box.bottom - box.top, box.right - box.left), bool)
    is_needed[[0, -1]] = is_needed[:, [0, -1]] = True
    top, left = first_posts(grid, column, row)
    for down, across in np.ndindex(2, 2):
        at = box.holds(top + down, left + across)
        is_needed[top[at] + (down - box.top), left[at] + (across - box.left)] = True
    return np.flatnonzero(is_needed).astype(np.int32)
