"""Sampling land cover: each node takes the code that covers the most of its square."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.tiles.chunks import ChunkJob, array_name
from pipelines.sources.tiles.squares import SQUARE_AREA, VOTES_PER_AREA, PostBox, total_votes
from pipelines.sources.tiles.tile import Tile, tiles_within
from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid, ground_spacing_m
from terrain_io.geo.lattice import Window, wrap_longitude
from terrain_io.geo.targets import Target
from terrain_io.pagefile.words import Surface
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.classes import as_classes, open_classes, read_classes
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sampler import nearest_posts
from terrain_io.support.arrays import Codes, Ints
from terrain_io.support.findings import Finding
from terrain_io.typed.land_classes import code_lookup

# The count of pixels by class serves only for warnings, so a large raster's rows are sampled.
_MAX_PIXELS_COUNTED = 2**24
_MAX_ROW_STRIDE = 32
_SQUARE_VOTES = VOTES_PER_AREA * SQUARE_AREA
_FULL_SHARE = 0.9  # A square holds a whole number of pixels, so its area is never exact.


@dataclass(frozen=True, slots=True)
class ChunkCensus:
    """What was learnt by reading a chunk of land cover, apart from its cached votes."""

    pixels: dict[int, int]  # The number of pixels of each class.
    windows: tuple[Window, ...]
    findings: tuple[Finding, ...]


def has_countable_pixels(grid: Grid, target: Target) -> bool:
    """Tell whether a square holds enough of its pixels to count them."""
    return ground_spacing_m(grid) <= target.spacing_m / 2


def count_chunk(job: ChunkJob) -> ChunkCensus:
    """Decode a chunk, count its classes and, given a legend, cache each node's votes."""
    with open_classes(job.address, job.overrides) as raster:
        grid = raster.grid
        classes, nodata = read_classes(raster, *job.box.slices)
    stride = min(1 + grid.rows * grid.columns // _MAX_PIXELS_COUNTED, _MAX_ROW_STRIDE)
    found = np.bincount(classes[::stride].ravel()) * stride
    pixels = {int(each): int(found[each]) for each in np.flatnonzero(found) if each != nodata}
    windows: tuple[Window, ...] = ()
    if isinstance(job.purpose, tuple):
        windows = job.windows(grid)
        codes = code_lookup(dict(job.purpose) | {nodata: 0})
        count = partial(_votes, grid, job.box, classes, codes, job.target, compiled=job.compiled)
        job.save({array_name(window): count(window) for window in windows})
    return ChunkCensus(pixels, windows, tuple(sorted(raster.findings)))


def _votes(
    grid: Grid,
    box: PostBox,
    classes: Ints,
    codes: Codes,
    target: Target,
    window: Window,
    *,
    compiled: bool = False,
) -> Ints:
    """Count the votes as a sparse table, whose four rows are x, y, the code and its votes."""
    part = box.within(PostBox.covering(grid, window, target))
    own = classes[part.slices_in(box)]
    votes = total_votes(grid, part, own, codes, window, target, compiled=compiled and part.size > 0)
    slots = np.flatnonzero(votes)
    y, x, code = np.unravel_index(slots, (*window.shape, len(Surface)))
    return np.array([x + window.x0, y + window.y0, code, votes.take(slots)], np.int32)


@dataclass(frozen=True)
class Landcover:
    """A `Source` of surface codes. Where `tiles` overlap, the first wins."""

    tiles: tuple[Tile, ...]
    classes: Mapping[int, Surface]
    target: Target
    overrides: Overrides
    sea: Path | None  # Water inside this area, which is cached as WKB on WGS84, is sea.
    other_files: tuple[str, ...]

    @property
    def files(self) -> list[str]:
        own = [tile.files[0] for tile in self.tiles]
        sidecars = [file for tile in self.tiles for file in tile.files[1:]]
        return [*own, *sidecars, *self.other_files] if own else []

    def windows(self) -> list[Window]:
        return [window for tile in self.tiles for window in tile.windows]

    def within(self, window: Window) -> "Landcover":
        return replace(self, tiles=tiles_within(self.tiles, window))

    def sample(self, window: Window) -> Patch:
        count = _VoteCount(window, self.target, code_lookup(self.classes))
        for number, tile in enumerate(self.tiles):
            if part := tile.part_of(window):
                if has_countable_pixels(tile.grid, self.target):
                    count.add_votes(self._votes_on(tile, window), number)
                else:
                    with open_classes(tile.address, self.overrides) as raster:
                        count.add_nearest(raster, part, number)
        codes = count.winners()
        if self.sea and (is_water := codes == Surface.FRESH_WATER).any():
            import shapely

            lon, lat = (each[is_water] for each in self.target.positions(window, WGS84))
            sea = shapely.from_wkb(self.sea.read_bytes())
            shapely.prepare(sea)
            is_sea = shapely.intersects_xy(sea, wrap_longitude(lon), lat)
            codes[is_water] = np.where(is_sea, Surface.SEA, Surface.FRESH_WATER)
        return Patch(None, codes, count.origins.reshape(window.shape))

    def _votes_on(self, tile: Tile, window: Window) -> Iterator[Ints]:
        """Give each chunk's votes near the window, counting again any that the cache has lost."""
        for chunk in tile.chunks:
            for own in filter(window.overlaps, chunk.windows):
                if cached := chunk.load(array_name(own)):
                    yield cached[0]
                else:
                    with open_classes(tile.address, self.overrides) as raster:
                        classes, nodata = read_classes(raster, *chunk.box.slices)
                    codes = code_lookup({**self.classes, nodata: 0})
                    yield _votes(raster.grid, chunk.box, classes, codes, self.target, own)


class _VoteCount:
    """The votes for each code in each square of a window, over several tiles.

    Add the best tile first: a square that is already full takes no more votes.
    """

    def __init__(self, window: Window, target: Target, lookup: Codes) -> None:
        self._window, self._target, self._lookup = window, target, lookup
        self.origins = np.full(window.shape[0] * window.shape[1], NO_ORIGIN, np.int32)
        self._votes = np.zeros((self.origins.size, len(Surface)), np.int32)

    def add_votes(self, tables: Iterable[Ints], origin: int) -> None:
        """Add one tile's sparse tables of votes, as `_votes` makes them."""
        window = self._window
        has_room = self._totals() < _FULL_SHARE * _SQUARE_VOTES
        for node_x, node_y, codes, votes in tables:
            x, y = node_x - window.x0, node_y - window.y0
            at = np.flatnonzero((x >= 0) & (x < window.shape[1]) & (y >= 0) & (y < window.shape[0]))
            nodes = y[at] * window.shape[1] + x[at]
            at, nodes = at[has_room[nodes]], nodes[has_room[nodes]]
            self._votes[nodes, codes[at]] += votes[at]
            self.origins[nodes[self.origins[nodes] == NO_ORIGIN]] = origin

    def _totals(self) -> Ints:
        return np.asarray(np.einsum("nc->n", self._votes))  # This is quicker than a sum.

    def add_nearest(self, raster: BlockRaster, part: Window, origin: int) -> None:
        """Add pixels too coarse to count: the one under a node votes for the rest of its square."""
        column, row = raster.grid.column_row(*self._target.positions(part, raster.grid.crs))
        is_covered = raster.grid.covers(column, row)
        values = raster.gather(*nearest_posts(raster.grid, column[is_covered], row[is_covered]))[0]
        codes = self._lookup.take(as_classes(raster, values))
        numbers = np.arange(self.origins.size).reshape(self._window.shape)
        nodes = numbers[part.slices_in(self._window)][is_covered][codes > 0]
        codes = codes[codes > 0]
        self._votes[nodes, codes] += np.maximum(_SQUARE_VOTES - self._votes[nodes].sum(axis=1), 0)
        self.origins[nodes[self.origins[nodes] == NO_ORIGIN]] = origin

    def winners(self) -> Codes:
        """Pick each node's code: the lowest on a tie; unknown if under half its square has one."""
        is_known = self._totals() >= _SQUARE_VOTES / 2
        codes: Codes = np.where(is_known, self._votes.argmax(axis=1), 0).astype(np.uint8)
        return codes.reshape(self._window.shape)
