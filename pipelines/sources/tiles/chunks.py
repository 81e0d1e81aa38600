"""Reading large rasters in chunks: on every core, only where the area needs them, and only once.

The pass that checks a chunk also caches the little that the nodes need of it. The cache only saves
time: whatever is missing from it is read from the raster again.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipelines.runtime.workers import Result, preferring_threads
from pipelines.sources.clip import Clip, overlaps
from pipelines.sources.context import SourceContext
from pipelines.sources.tiles.footprints import footprints
from pipelines.sources.tiles.interpolation import are_many_nodes
from pipelines.sources.tiles.squares import PostBox
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.archives import Address
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster
from terrain_io.raster.fills import LIKE_DEPTHS_REACH_POSTS
from terrain_io.raster.posts import Overrides
from terrain_io.raster.stand_in import read_stand_in
from terrain_io.support.errors import DataError, TerrainError
from terrain_io.support.writer import replacing

COMPILED_FROM_POSTS = 2**25  # Fewer posts are decoded or summed sooner than numba loads.
_MAPPED_FROM_BYTES = 2**18
_MARGIN_POSTS = 3  # A coarse raster's nodes use posts that lie this far outside their squares.

# What a chunk's cached arrays are for: a sampling of heights, or a legend's (class, code) pairs.
# With None, the chunk is only checked.
ChunkPurpose: TypeAlias = str | tuple[tuple[int, int], ...] | None


@dataclass(frozen=True, slots=True)
class Chunk:
    """A block of a raster that has been read, and whose results are in the cache."""

    box: PostBox
    windows: tuple[Window, ...]  # The nodes that its posts may count for.
    cache_path: str | None

    def load(self, *names: str) -> list[NDArray[Any]] | None:
        """Read some of its cached arrays; None if any was not cached, or has since been lost.

        Only large ones stay mapped, since each map holds a file open and small ones may be many.
        """
        try:
            record = np.asarray(np.load(self.cache_path or "", mmap_mode="r"))
            arrays = [record[name][0] for name in names]
        except (OSError, ValueError, EOFError):
            return None
        return [array if array.nbytes >= _MAPPED_FROM_BYTES else array.copy() for array in arrays]


@dataclass(frozen=True, slots=True)
class Chunking:
    """The size of the chunks to read a raster in, and what else is known of how it is stored."""

    block_shape: tuple[int, int]
    overview_level: int | None
    overview_factor: int = 1
    has_float_tiles: bool = False

    @classmethod
    def of(cls, raster: BlockRaster, block_shape: tuple[int, int] | None = None) -> "Chunking":
        return cls(
            block_shape=block_shape or raster.block_shape,
            overview_level=raster.overview_level,
            overview_factor=raster.overview_factor,
            has_float_tiles=raster.has_float_tiles,
        )


@dataclass(frozen=True, slots=True)
class ChunkJob:
    """One chunk to read. Its repr is part of the key under which its result is cached."""

    address: Address
    overrides: Overrides
    box: PostBox
    purpose: ChunkPurpose
    # The cached file's name, which depends on the target. It is empty if the chunk is only checked.
    key: str
    target: Target = field(repr=False, compare=False)
    cache_path: str = field(repr=False, compare=False)
    compiled: bool = field(repr=False, compare=False)

    def windows(self, grid: Grid) -> tuple[Window, ...]:
        """Find the nodes that the chunk's posts may count for."""
        part = replace(grid.window(*self.box.slices), is_cell=False)
        (found,) = footprints([part], self.target, self.target.reach_m, is_datum_checked=True)
        return () if isinstance(found, DataError) else tuple(found)

    def save(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Save the arrays as the fields of one record, of which a reader maps only what it uses."""
        fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        record = np.zeros(1, np.dtype(fields, align=True))
        for name, array in arrays.items():
            record[name] = array
        with replacing(self.cache_path, durable=False) as temporary:
            np.save(temporary, record)


class ChunkedRaster(NamedTuple):
    """A raster that is yet to be read in chunks."""

    address: Address
    files: tuple[str, ...]
    grid: Grid
    windows: Sequence[Window]  # The nodes that it may touch.
    chunking: Chunking
    purpose: ChunkPurpose


def read_chunks(
    context: SourceContext,
    label: str,
    function: Callable[[ChunkJob], Result],
    rasters: Sequence[ChunkedRaster],
    overrides: Overrides,
    result_type: Any,
) -> dict[Address, list[tuple[ChunkJob, Result]]]:
    """Run `function` on each chunk that is needed. A raster with a bad chunk is rejected."""
    boxes = {raster.address: _needed_boxes(raster, context.clip) for raster in rasters}
    _fetch_remote_posts(context, rasters, boxes)
    _fetch_probes(context, rasters, boxes, overrides)
    compiled = _repays_compiling(rasters, boxes, context.clip)
    workers = preferring_threads(context.workers)
    shift_files = [context.datum.shift] if Path(context.datum.shift).is_file() else []
    jobs = {}
    for raster in rasters:
        for box in boxes[raster.address]:
            key = label, str(raster.address), overrides, box, raster.purpose, context.target
            path = context.cache_path(".chunk.npy", raster.files, key) if raster.purpose else Path()
            job = ChunkJob(
                address=raster.address,
                overrides=overrides,
                box=box,
                purpose=raster.purpose,
                key=path.name,
                target=context.target,
                cache_path=str(path),
                compiled=compiled,
            )
            jobs[job] = (*raster.files, *shift_files)
    results: dict[Address, list[tuple[ChunkJob, Result]]] = {address: [] for address in boxes}
    for job, outcome in context.cache.results(label, function, jobs, result_type, workers).items():
        if job.address not in results:  # An earlier chunk of this raster was bad.
            continue
        if isinstance(outcome, TerrainError):
            context.reject(outcome)
            del results[job.address]
        else:
            results[job.address].append((job, outcome))
    return results


def array_name(window: Window, content: str = "totals") -> str:
    """Name an array that a chunk caches for one of its windows."""
    return f"{content}_zone{window.zone}_from{window.x0}"


def chunks_near(chunks: Sequence[Chunk], window: Window) -> tuple[Chunk, ...]:
    return tuple(chunk for chunk in chunks if any(map(window.overlaps, chunk.windows)))


def _repays_compiling(
    rasters: Sequence[ChunkedRaster], boxes: Mapping[Address, list[PostBox]], clip: Clip
) -> bool:
    """Tell whether the job has enough posts to decode or sum, or nodes, to repay loading numba."""
    posts = sum(
        box.size
        for raster in rasters
        if raster.chunking.has_float_tiles or raster.purpose not in (None, "bilinear", "nearest")
        for box in boxes[raster.address]
    )
    windows = [window for raster in rasters for window in raster.windows]
    return posts >= COMPILED_FROM_POSTS or are_many_nodes(windows, clip)


def _fetch_remote_posts(
    context: SourceContext, rasters: Sequence[ChunkedRaster], boxes: Mapping[Address, list[PostBox]]
) -> None:
    """Download the boxes of the remote rasters, with the margin that tells a fill from a depth."""
    jobs = {
        raster.address.path: (
            raster.chunking.overview_level,
            [box.padded(LIKE_DEPTHS_REACH_POSTS).slices for box in boxes[raster.address]],
        )
        for raster in rasters
    }
    context.cache.fetch_posts(jobs, context.workers)


def _fetch_probes(
    context: SourceContext,
    rasters: Sequence[ChunkedRaster],
    boxes: Mapping[Address, list[PostBox]],
    overrides: Overrides,
) -> None:
    """Fetch the full-resolution blocks that each box of a remote overview is checked against."""
    jobs = {
        (raster.address, overrides, box): raster.files
        for raster in rasters
        if raster.chunking.overview_level is not None and read_stand_in(Path(raster.address.path))
        for box in boxes[raster.address]
    }
    workers = preferring_threads(context.workers)
    wanted: dict[str, list[tuple[slice, slice]]] = defaultdict(list)
    for job, found in context.cache.results("probe", _probes, jobs, list[PostBox], workers).items():
        if not isinstance(found, TerrainError):  # Reading the chunk will raise an error again.
            wanted[job[0].path] += [box.slices for box in found]
    context.cache.fetch_posts({path: (None, own) for path, own in wanted.items()}, context.workers)


def _probes(job: tuple[Address, Overrides, PostBox]) -> list[PostBox]:
    address, overrides, box = job
    with open_raster(address, overrides) as raster:
        probes = raster.overview_probes(*box.slices)
    return [PostBox(rows.start, rows.stop, columns.start, columns.stop) for rows, columns in probes]


def _needed_boxes(raster: ChunkedRaster, clip: Clip) -> list[PostBox]:
    """Cut a raster into chunks at fixed posts, and crop each to the area, if there is one."""
    grid, (step_y, step_x) = raster.grid, raster.chunking.block_shape
    wanted = [PostBox.whole(grid)]
    if clip.windows is not None:
        windows = overlaps(raster.windows, clip.windows)
        wanted = [PostBox.covering(grid, window, clip.target, _MARGIN_POSTS) for window in windows]
    pieces: dict[tuple[int, int], PostBox] = {}
    for box in wanted:
        for top in range(box.top - box.top % step_y, box.bottom, step_y):
            for left in range(box.left - box.left % step_x, box.right, step_x):
                piece = box.within(PostBox(top, top + step_y, left, left + step_x))
                if piece.size:
                    pieces[top, left] = piece.union(pieces.get((top, left), piece))
    return [pieces[corner] for corner in sorted(pieces)]
