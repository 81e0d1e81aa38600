"""The rasters of one source, joined without a seam and sampled at the nodes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pipelines.choices import Sampling
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.tiles.aggregate import SquareTotals
from pipelines.sources.tiles.chunks import near
from pipelines.sources.tiles.tile import OpenTiles, Tile
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import ground_spacing_m
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sampler import bilinear, bilinear_with_gaps, nearest_posts
from terrain_io.support.arrays import Floats, Ints

_NODES_PER_STRIP = 2**16  # more is quicker, and takes more memory
_CRSS_KEPT = 4


@dataclass(frozen=True)
class TileSet:
    """`tiles` are in order of precedence: where they overlap, the first with a value wins."""

    tiles: tuple[Tile, ...]
    target: Target
    overrides: Overrides
    sampling: Sampling

    @property
    def files(self) -> list[str]:
        """Each tile's own file, by the tile's index; then all that they depend on."""
        own = [tile.files[0] for tile in self.tiles]
        return own + [file for tile in self.tiles for file in tile.files[1:]]

    def windows(self) -> list[Window]:
        return [window for tile in self.tiles for window in tile.windows]

    def within(self, window: Window) -> "TileSet":
        zone = window.zone
        kept = {
            id(t): t for t in self.tiles for w in t.windows if w.zone == zone and w.overlaps(window)
        }.values()
        narrowed = (replace(t, chunks=near(t.chunks, window)) if t.chunks else t for t in kept)
        return replace(self, tiles=tuple(narrowed))

    def sample(self, window: Window) -> Patch:
        ranked = sorted(self._placed(window), key=_precedence)
        with closing(OpenTiles(self.overrides)) as rasters:
            canvas = _Painter(window, ranked, self.target, rasters, self.sampling == "nearest")
            for _, equals in groupby(ranked, key=lambda placed: _precedence(placed)[:2]):
                canvas.paint(list(equals))
            if self.sampling in ("mean", "max") and ranked:
                totals = SquareTotals(window, self.target, rasters)
                for placed in ranked:
                    totals.add(placed.tile, placed.part)
                totals.apply(self.sampling, canvas.heights_m, canvas.origins != NO_ORIGIN)
        codes = canvas.codes if any(placed.tile.has_codes for placed in ranked) else None
        spacings_m = [ground_spacing_m(tile.grid) for tile in self.tiles]
        return Patch(canvas.heights_m, codes, canvas.origins, sorted(rasters.findings), spacings_m)

    def _placed(self, window: Window) -> Iterator["_Placed"]:
        for index, tile in enumerate(self.tiles):
            if part := tile.part_of(window):
                is_on_nodes = self.target.window_of(tile.grid, window.zone) is not None
                yield _Placed(index, tile, part, is_on_nodes)


class _Placed(NamedTuple):
    number: int
    tile: Tile
    part: Window
    is_on_nodes: bool


def _precedence(placed: _Placed) -> tuple[int, ...]:
    """Rank a tile. Of equally fine tiles, one that needs no resampling comes first."""
    return placed.tile.coarseness, not placed.is_on_nodes, placed.number


class _Leftover(NamedTuple):
    """Nodes on a tile that its own posts could not settle."""

    placed: _Placed
    nodes: Ints  # flat indexes into the window
    column: Floats
    row: Floats


class _Painter:
    """A window being filled, best tile first: a node keeps the first height that it gets."""

    def __init__(
        self,
        window: Window,
        tiles: Sequence[_Placed],
        target: Target,
        rasters: OpenTiles,
        is_nearest: bool,
    ) -> None:
        self.heights_m = np.full(window.shape, np.nan, np.float32)
        self.codes = np.zeros(window.shape, np.uint8)
        self.origins = np.full(window.shape, NO_ORIGIN, np.int32)
        self._window, self._target = window, target
        self._rasters = rasters
        self._is_nearest = is_nearest
        self._tiles = tiles
        self._positions = lru_cache(_CRSS_KEPT)(partial(_place_nodes, tiles, target))

    def paint(self, equals: Sequence[_Placed]) -> None:
        """Paint all tiles' insides before any rim, so that a node takes the cell it lies in."""
        leftovers = []
        for placed in equals:
            extent, (x, y) = self._positions(placed.tile.grid.crs)
            for strip in _strips(placed.part):
                within = strip.slices_in(extent)
                posts = placed.tile.grid.column_row(x[within], y[within])
                leftovers.append(self._paint_inside(placed, strip, posts))
        for leftover in filter(None, leftovers):
            self._settle(leftover)

    def _paint_inside(self, placed: _Placed, strip: Window, posts: Pair) -> _Leftover | None:
        grid, within = placed.tile.grid, strip.slices_in(self._window)
        heights_m, origins = self.heights_m[within], self.origins[within]
        is_covered = grid.covers(*posts)
        if placed.tile.chunks:  # nothing was kept for the nodes that the build blanks
            is_covered &= self._target.is_filled(strip)
        is_open = is_covered & np.isnan(heights_m)
        if placed.tile.has_codes:
            lacks_code = is_covered & (self.codes[within] == 0)
            nearest = nearest_posts(grid, posts[0][lacks_code], posts[1][lacks_code])
            self.codes[within][lacks_code] = self._rasters[placed.tile].codes_at(*nearest)
        if not is_open.any():
            return None
        is_nearest = self._is_nearest or placed.is_on_nodes
        raster = self._rasters[placed.tile]
        # Beyond a tile's edge the posts are clamped to it, and those were not kept.
        at = is_open if placed.tile.chunks else ...
        column, row = posts[0][at], posts[1][at]
        found_m = np.empty(is_open.shape, np.float32)
        found_m[at] = (
            raster.gather(*nearest_posts(grid, column, row))[0]
            if is_nearest
            else bilinear(raster, column, row)
        )
        np.copyto(heights_m, found_m, where=is_open)
        np.copyto(origins, placed.number, where=is_open)
        is_left = is_open & np.isnan(found_m)
        if is_nearest or not is_left.any():
            return None
        y, x = np.nonzero(is_left)
        nodes = np.ravel_multi_index((y + within[0].start, x + within[1].start), self._window.shape)
        return _Leftover(placed, nodes, posts[0][is_left], posts[1][is_left])

    def _settle(self, leftover: _Leftover) -> None:
        placed, nodes, column, row = leftover
        layer = [p for p in self._tiles if p.tile.layer == placed.tile.layer]
        adjoining = [p.tile for p in layer if p.part.overlaps(placed.part)]
        is_open = np.isnan(self.heights_m.take(nodes))
        others = [] if placed.tile.grid.is_cell else [t for t in adjoining if t is not placed.tile]
        lenders = [(t.grid, partial(self._rasters.__getitem__, t)) for t in [placed.tile, *others]]
        found_m = bilinear_with_gaps(lenders, column[is_open], row[is_open])
        self.heights_m.put(nodes[is_open], found_m)
        self.origins.put(nodes[is_open][~np.isnan(found_m)], placed.number)


def _place_nodes(tiles: Sequence[_Placed], target: Target, crs: str) -> tuple[Window, Pair]:
    """Place the nodes in one CRS, over all the tiles that use it."""
    extent = reduce(Window.union, (placed.part for placed in tiles if placed.tile.grid.crs == crs))
    return extent, target.positions(extent, crs)


def _strips(part: Window) -> Iterator[Window]:
    rows = max(1, _NODES_PER_STRIP // part.shape[1])
    for y in range(part.y0, part.y1, rows):
        yield replace(part, y0=y, y1=min(y + rows, part.y1))
