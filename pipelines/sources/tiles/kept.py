"""What is kept of a chunk of heights: the posts round the nodes, and their squares' totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipelines.sources.tiles.chunks import Chunk, ChunkJob, kept_name
from pipelines.sources.tiles.squares import PostBox, total_heights
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sampler import first_posts
from terrain_io.raster.sketch import BlockSketch
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.findings import Finding

KEPT_FROM_POSTS_PER_STEP = 4  # with fewer between two nodes, nearly all of them are needed


@dataclass(frozen=True, slots=True)
class ChunkSurvey:
    sketch: BlockSketch
    windows: tuple[Window, ...]
    findings: tuple[Finding, ...]


def survey_chunk(job: ChunkJob) -> ChunkSurvey:
    """Decode a chunk, which checks it; sketch it; and keep what the nodes need of it."""
    with open_raster(job.address, job.overrides) as raster:
        grid, heights_m = raster.grid, raster.read_samples(*job.box.slices).elevation_m
        warnings = tuple(sorted(raster.findings))
    windows = job.windows(grid) if job.purpose else ()
    if job.purpose:
        places = _needed_posts(grid, job.box, windows, job.target)
        arrays = {"places": places, "heights_m": heights_m.take(places)}
        for window in windows if job.purpose in ("mean", "max") else ():
            box = unshared(grid, job.box).within(PostBox.covering(grid, window, job.target))
            own_m = heights_m[box.slices_in(job.box)]
            arrays[kept_name(window)] = total_heights(
                grid, box, own_m, window, job.target, compiled=job.compiled and box.size > 0
            )
        job.keep(arrays)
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
            top, bottom, left, right = box = chunk.box
            if whole and box.within(whole).size and (kept := self._posts(chunk)) and kept[0].size:
                at = np.flatnonzero(
                    (row >= top) & (row < bottom) & (column >= left) & (column < right)
                )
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


def _needed_posts(grid: Grid, box: PostBox, windows: Sequence[Window], target: Target) -> Ints:
    """List, as flat indexes in the box, the posts round each node and those on the raster's rim."""
    height, width, places = box.bottom - box.top, box.right - box.left, []
    for window in windows:
        column, row = grid.column_row(*target.positions(window, grid.crs))
        top, left = first_posts(grid, column, row)
        for down, across in np.ndindex(2, 2):
            y, x = top + (down - box.top), left + (across - box.left)
            is_inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
            places.append((y * width + x)[is_inside])
    numbers = np.arange(width), np.arange(height) * width
    for is_rim, line in (
        (box.top == 0, numbers[0]),
        (box.bottom == grid.rows, numbers[0] + (height - 1) * width),
        (box.left == 0, numbers[1]),
        (box.right == grid.columns, numbers[1] + width - 1),
    ):
        places.append(line if is_rim else line[:0])
    ordered = np.sort(np.concatenate(places).astype(np.int32))
    return ordered[np.diff(ordered, prepend=-1) > 0]
