"""Sampling a mosaic in blocks, in parallel, and keeping each block as a file in the cache.

No output is ever whole in memory, and an export is sampled again only where its sources changed.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray

from pipelines.convert.detection import Input
from pipelines.convert.grids import OneGrid
from pipelines.convert.outputs import nothing_to_convert
from pipelines.convert.request import Request
from pipelines.mosaic.mosaic import Mosaic, MosaicWindow
from pipelines.runtime.remote import relative_name
from pipelines.store.outdata import round_half_up
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window, north_up_part
from terrain_io.raster.tile_notes import NODATA_M
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import TerrainError, UsageError
from terrain_io.support.findings import Finding, renamed
from terrain_io.support.writer import replacing

BLOCK_NODES = 1024  # A block has at most this many nodes a side.
_WIDEST_BLOCK_M = 256_000  # This limit shares even a coarse grid among the workers.
_NARROWEST_BLOCK_NODES = 64
# A source is called coarse if its spacing is over this many times the output's. A lower ratio would
# warn of a source that is nearly as fine.
_COARSE_SOURCE_RATIO = 1.5


@dataclass(frozen=True)
class BlockSummary:
    """What sampling a block found. The cache keeps it as JSON.

    Attributes
    ----------
    covered
        The smallest window that holds every node that a source covers.
    heights, coarse_heights
        How many nodes have a height, and how many of those came from a coarse source.
    coarsest_m
        The widest spacing of any source file that gave a height.
    """

    covered: Window | None
    heights: int
    has_codes: bool
    coarse_heights: int
    coarsest_m: float
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class SavedBlock:
    """A sampled block. Its file is an array [layer, y, x] of the heights, and then any codes."""

    window: Window
    path: str
    summary: BlockSummary

    def load(self) -> NDArray[Any]:
        layers: NDArray[Any] = np.load(self.path, mmap_mode="r")
        return layers


@dataclass(frozen=True)
class SampledGrid:
    """An output's whole grid. Its heights are float32 metres, or int16 with NODATA_M for voids."""

    grid: Grid
    extent: Window
    blocks: Sequence[SavedBlock]
    as_float: bool

    def read(self, rows: slice, columns: slice) -> tuple[Floats | Ints, Codes]:
        """Read heights and codes, northern row first. The slices are clipped as in numpy."""
        window = north_up_part(self.extent, rows, columns)
        heights_m: NDArray[Any] = np.full(
            window.shape, np.float32("nan") if self.as_float else np.int16(NODATA_M)
        )
        codes = np.zeros(window.shape, np.uint8)
        for block in self.blocks:
            if block.window.overlaps(window):
                common = block.window.intersection(window)
                layers = block.load()[:, *common.slices_in(block.window)]
                for whole, layer in zip((heights_m, codes), layers, strict=False):
                    whole[common.slices_in(window)] = layer
        return heights_m[::-1], codes[::-1]


def sample_grid(request: Request, source: Input, one_grid: OneGrid, max_nodes: int) -> SampledGrid:
    """Sample a whole grid, or refuse it if it would have more than `max_nodes`."""
    mosaic, extent = one_grid
    if not (windows := mosaic.windows()):
        raise nothing_to_convert(request)
    limit = extent or reduce(Window.union, windows)
    if math.prod(limit.shape) > max_nodes:
        cause = f"the output would have {limit.shape[1]:,} by {limit.shape[0]:,} posts"
        raise UsageError(f"{cause}, past the limit of {max_nodes:,}", "Raise --resolution.")
    side = min(BLOCK_NODES, int(_WIDEST_BLOCK_M / mosaic.target.spacing_m))
    side = max(side, _NARROWEST_BLOCK_NODES)
    parts = _cut_into_blocks((window.intersection(limit) for window in windows), side)
    blocks = sample_blocks(request, source, mosaic, parts)
    saved = [block for block in blocks if block.summary.heights or block.summary.has_codes]
    has_codes = any(block.summary.has_codes for block in saved)
    if not saved or (request.options.bands == "surface" and not has_codes):
        raise nothing_to_convert(request)
    if request.options.bands != "surface":
        warn_if_coarse(request, saved, mosaic.target.spacing_m)
    extent = extent or reduce(Window.union, filter(None, (b.summary.covered for b in blocks)))
    return SampledGrid(mosaic.target.grid(extent), extent, saved, request.options.as_float)


def sample_blocks(
    request: Request, source: Input, mosaic: Mosaic, windows: Sequence[Window]
) -> list[SavedBlock]:
    """Sample each window that is not in the cache. A block with no value gets no file."""
    cache, as_float = request.cache, request.options.as_float
    # This key covers the content of any datum-shift grid that the recipe names.
    datum_key = source.recipe and source.recipe.context(cache).datum_key
    settings = source.values_key, datum_key, request.options, mosaic.target, pyproj.proj_version_str
    # The mosaic is narrowed to each row of blocks first, or planning a continent would be
    # quadratic.
    rows: dict[int, Window] = {}
    for window in windows:
        row = window.y0 // BLOCK_NODES
        rows[row] = window.union(rows.get(row, window))
    by_row = {row: mosaic.within(window) for row, window in rows.items()}
    jobs = {}
    for window in windows:
        nearby = by_row[window.y0 // BLOCK_NODES].within(window)
        file_counts = [(number, len(each.files)) for number, each in nearby.sources.items()]
        path = cache.path(".npy", nearby.files, (settings, window, file_counts, nearby.figures))
        jobs[_BlockJob(path.name, nearby, window, as_float, str(path))] = nearby.files
    sample = partial(cache.results, "sample", _sample, jobs, BlockSummary, request.workers)
    outcomes = request.step("SAMPLE", sample)
    blocks = []
    for job, outcome in outcomes.items():
        if isinstance(outcome, TerrainError):
            raise outcome
        blocks.append(SavedBlock(job.window, job.path, outcome))
    found = [finding for block in blocks for finding in block.summary.findings]
    shorten = partial(relative_name, folder=source.path.absolute().parent)
    request.findings.extend(renamed(shorten, found))
    return blocks


def warn_if_coarse(request: Request, blocks: Sequence[SavedBlock], spacing_m: float) -> None:
    """Warn if the output is much finer than the sources that it was interpolated from."""
    if coarse := sum(block.summary.coarse_heights for block in blocks):
        share = coarse / sum(block.summary.heights for block in blocks)
        coarsest_m = max(block.summary.coarsest_m for block in blocks)
        which = "its heights" if share > 0.995 else f"{max(share, 0.01):.0%} of its heights"
        request.warn(
            "coarse-source",
            f"the output has a post every {spacing_m:.4g} m, but {which} hold no more detail than"
            f" their source, whose posts are up to {coarsest_m:g} m apart",
        )


def whole_metres(heights_m: Floats) -> Ints:
    """Round heights to int16, with NODATA_M for a void."""
    limit = np.iinfo(np.int16).max - 1
    rounded_m = np.clip(round_half_up(heights_m), -limit, limit)
    return np.fmax(rounded_m, NODATA_M).astype(np.int16)  # Unlike maximum, fmax replaces NaN.


@dataclass(frozen=True)
class _BlockJob:
    """One block to sample. `key` identifies it to the cache, and covers every other field."""

    key: str
    mosaic: Mosaic = field(repr=False, compare=False)
    window: Window = field(repr=False, compare=False)
    as_float: bool = field(repr=False, compare=False)
    path: str = field(repr=False, compare=False)


def _cut_into_blocks(windows: Iterable[Window], side: int) -> list[Window]:
    """Cut windows along a grid of squares, `side` nodes wide, into at most one piece a square."""
    pieces: dict[tuple[int, int], Window] = {}
    for window in windows:
        rows = range(window.y0 - window.y0 % side, window.y1, side)
        columns = range(window.x0 - window.x0 % side, window.x1, side)
        for y, x in product(rows, columns):
            piece = window.intersection(Window(window.zone, x, y, x + side, y + side))
            if not piece.is_empty:
                pieces[y, x] = piece.union(pieces.get((y, x), piece))
    return [pieces[corner] for corner in sorted(pieces)]


def _sample(job: _BlockJob) -> BlockSummary:
    laid = job.mosaic.read(job.window)
    summary = _summarise(laid, job.window, job.mosaic.target.spacing_m)
    if summary.heights or summary.has_codes:
        heights_m = laid.heights_m if job.as_float else whole_metres(laid.heights_m)
        layers = np.stack([heights_m, laid.codes]) if summary.has_codes else heights_m[None]
        with replacing(job.path, durable=False) as temporary:
            np.save(temporary, layers)
    return summary


def _summarise(laid: MosaicWindow, window: Window, spacing_m: float) -> BlockSummary:
    is_known, is_covered = ~np.isnan(laid.heights_m), laid.is_covered
    rows, columns = (np.flatnonzero(is_covered.any(axis=axis)).tolist() for axis in (1, 0))
    covered = None
    if rows:
        x0, y0 = window.x0, window.y0
        covered = Window(
            window.zone, x0 + columns[0], y0 + rows[0], x0 + columns[-1] + 1, y0 + rows[-1] + 1
        )
    spacings_m = np.array([0, *laid.spacings_m])  # Index 0 is for the nodes with no origin.
    origins = ((laid.height_origins + 1) * is_known).ravel()
    # The heights from each source are counted by runs of equal origin, which are few.
    starts = np.flatnonzero(np.append(True, origins[1:] != origins[:-1]))
    counts = np.bincount(origins[starts], np.diff(starts, append=origins.size), spacings_m.size)
    counts[0] = 0
    return BlockSummary(
        covered=covered,
        heights=int(np.count_nonzero(is_known)),
        has_codes=bool(laid.codes.any()),
        coarse_heights=int(counts[spacings_m > _COARSE_SOURCE_RATIO * spacing_m].sum()),
        coarsest_m=float(f"{spacings_m[counts > 0].max(initial=0):.3g}"),
        findings=tuple(sorted(set(laid.findings))),
    )
