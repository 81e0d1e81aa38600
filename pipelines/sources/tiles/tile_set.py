"""Sampling heights from the tiles of one source, as if they were one raster with no seams."""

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
from pipelines.sources.tiles.chunk_cache import CachedNodes
from pipelines.sources.tiles.interpolation import (
    DecodedPosts,
    Placer,
    node_placer,
    paint_compiled,
    suits_compiled_loop,
)
from pipelines.sources.tiles.squares import PostBox
from pipelines.sources.tiles.tile import OpenTiles, Tile, tiles_within
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import ground_spacing_m
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sampler import bilinear, bilinear_with_gaps, nearest, nearest_posts
from terrain_io.support.arrays import Bools, Floats, Ints

_NODES_PER_STRIP = 2**16  # Larger strips are quicker, and take more memory.
_MAX_CACHED_PLACERS = 4
# With more posts than this, picking out four for each node is quicker than decoding them all.
_MAX_DECODED_POSTS_PER_NODE = 8
# A tile of this size, such as a level 0 DTED cell, is decoded sooner than it can be cropped.
_SMALL_TILE_POSTS = 2**14


@dataclass(frozen=True)
class TileSet:
    """A `Source` of heights. Where `tiles` overlap, the first that has a value gives it."""

    tiles: tuple[Tile, ...]
    target: Target
    overrides: Overrides
    sampling: Sampling
    compiled: bool = False  # The compiled loops make a large job quicker, and change no height.

    @property
    def files(self) -> list[str]:
        """Each tile's own file, in the order of `tiles`, followed by the files they depend on."""
        own = [tile.files[0] for tile in self.tiles]
        return own + [file for tile in self.tiles for file in tile.files[1:]]

    def windows(self) -> list[Window]:
        return [window for tile in self.tiles for window in tile.windows]

    def within(self, window: Window) -> "TileSet":
        return replace(self, tiles=tiles_within(self.tiles, window))

    def sample(self, window: Window) -> Patch:
        ranked = sorted(self._placed(window), key=_precedence)
        with closing(OpenTiles(self.overrides)) as rasters:
            painter = _Painter(self, window, ranked, rasters)
            for _, equally_fine in groupby(ranked, key=lambda placed: _precedence(placed)[:2]):
                painter.paint(list(equally_fine))
            if self.sampling in ("mean", "max") and ranked:
                tiles = [(placed.tile, placed.part) for placed in ranked]
                totals = SquareTotals(window, self.target, tiles, rasters)
                totals.apply(self.sampling, painter.heights_m, painter.origins != NO_ORIGIN)
        codes = painter.codes if any(placed.tile.has_codes for placed in ranked) else None
        spacings_m = [ground_spacing_m(tile.grid) for tile in self.tiles]
        return Patch(
            painter.heights_m, codes, painter.origins, sorted(rasters.findings), spacings_m
        )

    def _placed(self, window: Window) -> Iterator["_PlacedTile"]:
        for index, tile in enumerate(self.tiles):
            if part := tile.part_of(window):
                yield _PlacedTile(index, tile, part, self.target.window_of(tile.grid, window.zone))


class _PlacedTile(NamedTuple):
    """A tile that reaches the window being sampled."""

    number: int  # The tile's index in `TileSet.tiles`.
    tile: Tile
    part: Window  # The nodes of the window that the tile may touch.
    own_nodes: Window | None  # The nodes that its posts coincide with, if they do.


def _precedence(placed: _PlacedTile) -> tuple[int, ...]:
    """Rank a tile. Of equally fine tiles, one that needs no resampling comes first."""
    return placed.tile.coarseness, not placed.own_nodes, placed.number


class _Points(NamedTuple):
    """Nodes that lie on a tile, with their fractional places among its posts."""

    placed: _PlacedTile
    nodes: Ints  # Flat indexes into the window.
    column: Floats
    row: Floats

    def where(self, is_wanted: Bools) -> "_Points":
        placed, nodes, column, row = self
        return _Points(placed, nodes[is_wanted], column[is_wanted], row[is_wanted])


class _Painter:
    """Fills a window with heights, best tile first. A node keeps the first height that it gets.

    A tile is painted in up to three passes, each for the nodes that the last one left:

    1. In bulk, by the quickest way that suits the tile. Every way gives the same heights.
    2. Point by point, from the tile's own posts.
    3. Beside voids and along the tile's edge, with posts from the tiles that adjoin it.
    """

    def __init__(
        self, source: TileSet, window: Window, tiles: Sequence[_PlacedTile], rasters: OpenTiles
    ) -> None:
        self.heights_m = np.full(window.shape, np.nan, np.float32)
        self.codes = np.zeros(window.shape, np.uint8)
        self.origins = np.full(window.shape, NO_ORIGIN, np.int32)
        self._window, self._tiles, self._rasters = window, tiles, rasters
        self._source, self._target = source, source.target
        self._placer = lru_cache(_MAX_CACHED_PLACERS)(partial(_placer, source, tiles))

    def paint(self, equally_fine: Sequence[_PlacedTile]) -> None:
        """Paint every tile's inside before any edge, so that a node takes the tile it lies in."""
        leftovers = [
            self._paint_points(points)
            for placed in equally_fine
            for points in self._paint_bulk(placed)
        ]
        for leftover in leftovers:
            if leftover.nodes.size and not self._takes_nearest(leftover.placed):
                self._paint_with_gaps(leftover)

    def _paint_bulk(self, placed: _PlacedTile) -> Iterator[_Points]:
        """Paint what can be painted in bulk, and yield the tile's other nodes."""
        tile = placed.tile
        # A tile with two windows may wrap round the world, and so is not one block of nodes.
        if placed.own_nodes and len(tile.windows) == 1:
            self._copy_posts(placed, placed.own_nodes)
        elif cached := _load_cached_nodes(tile, placed.part):
            yield from (self._copy_cached(placed, own, nodes) for own, nodes in cached)
        elif self._source.compiled and (points := self._interpolate(placed)):
            yield points
        else:
            yield from (self._unpainted_points(placed, strip) for strip in _strips(placed.part))

    def _copy_posts(self, placed: _PlacedTile, own: Window) -> None:
        """Paint a tile whose posts are the nodes of `own`."""
        grid, common = placed.tile.grid, own.intersection(placed.part)
        if common.is_empty:
            return
        # The first post may be at any corner of `own`, so rows and columns count away from it.
        x, y = self._target.from_crs(own.zone, *grid.xy(np.zeros(1), np.zeros(1)), grid.crs)
        first_x, first_y = round(x[0]), round(y[0])
        rows = sorted(abs(each - first_y) for each in (common.y0, common.y1 - 1))
        columns = sorted(abs(each - first_x) for each in (common.x0, common.x1 - 1))
        box = PostBox(rows[0], rows[1] + 1, columns[0], columns[1] + 1)
        row_step = 1 if first_y == own.y0 else -1
        column_step = 1 if first_x == own.x0 else -1
        as_nodes = np.s_[::row_step, ::column_step]
        heights_m, codes = self._rasters[placed.tile].read_samples(*box.slices)
        self._copy(placed, common, heights_m[as_nodes], True)
        painted_codes = self.codes[common.slices_in(self._window)]
        np.copyto(painted_codes, codes[as_nodes], where=painted_codes == 0)

    def _copy_cached(self, placed: _PlacedTile, own: Window, cached: CachedNodes) -> _Points:
        """Paint the heights that a chunk has cached, and return the nodes it left unfinished."""
        window, common = self._window, own.intersection(placed.part)
        found_m = cached.heights_m[common.slices_in(own)]
        self._copy(placed, common, found_m, ~np.isnan(found_m))
        y, x = cached.unfinished_yx + np.array([[own.y0], [own.x0]])
        nodes = (y - window.y0) * window.shape[1] + x - window.x0
        is_inside = (x >= common.x0) & (x < common.x1) & (y >= common.y0) & (y < common.y1)
        points = _Points(placed, nodes, *cached.unfinished_column_row).where(is_inside)
        return points.where(np.isnan(self.heights_m.take(points.nodes)))

    def _copy(
        self, placed: _PlacedTile, part: Window, found_m: Floats, is_covered: Bools | bool
    ) -> None:
        within = part.slices_in(self._window)
        is_unpainted = np.isnan(self.heights_m[within]) & is_covered
        np.copyto(self.heights_m[within], found_m, where=is_unpainted)
        np.copyto(self.origins[within], placed.number, where=is_unpainted)

    def _interpolate(self, placed: _PlacedTile) -> _Points | None:
        """Paint a tile by the compiled loop, and return its other nodes; None if it is unsuited."""
        tile, grid = placed.tile, placed.tile.grid
        within = placed.part.slices_in(self._window)
        if tile.has_codes or self._takes_nearest(placed) or not suits_compiled_loop(grid):
            return None
        x, y = self._xy(placed, placed.part)
        box = whole = PostBox.whole(grid)
        if whole.size > _SMALL_TILE_POSTS:
            box = PostBox.under(grid, (_border(x), _border(y)))
        is_dense = 0 < box.size <= _MAX_DECODED_POSTS_PER_NODE * x.size + _SMALL_TILE_POSTS
        if not (is_dense and np.isnan(self.heights_m[within]).any()):
            return None
        posts = DecodedPosts(grid, box, self._rasters[tile].read(*box.slices))
        layers, corner = (self.heights_m, self.origins), (within[0].start, within[1].start)
        unfinished_count = paint_compiled(posts, whole, (x, y), layers, corner, placed.number)
        if not unfinished_count:
            return _Points(placed, np.empty(0, int), np.empty(0), np.empty(0))
        is_left = (self.origins[within] == placed.number) & np.isnan(self.heights_m[within])
        column, row = grid.column_row(x[is_left], y[is_left])
        return _Points(placed, self._flat_indexes(within)[is_left], column, row)

    def _unpainted_points(self, placed: _PlacedTile, strip: Window) -> _Points:
        """Give a strip its codes, and list its nodes that lie on the tile and lack a height."""
        grid, within = placed.tile.grid, strip.slices_in(self._window)
        column, row = grid.column_row(*self._xy(placed, strip))
        is_covered = grid.covers(column, row)
        if placed.tile.has_codes:
            lacks_code = is_covered & (self.codes[within] == 0)
            posts = nearest_posts(grid, column[lacks_code], row[lacks_code])
            self.codes[within][lacks_code] = self._rasters[placed.tile].codes_at(*posts)
        points = _Points(placed, self._flat_indexes(within), column, row)
        return points.where(is_covered & np.isnan(self.heights_m[within]))

    def _paint_points(self, points: _Points) -> _Points:
        """Paint nodes from their tile's own posts, and return those that still lack a height."""
        placed, nodes, column, row = points
        if not nodes.size:
            return points
        sample = nearest if self._takes_nearest(placed) else bilinear
        found_m = sample(placed.tile.grid, self._rasters[placed.tile].gather, column, row)
        self.heights_m.reshape(-1)[nodes] = found_m
        self.origins.reshape(-1)[nodes] = placed.number
        return points.where(np.isnan(found_m))

    def _takes_nearest(self, placed: _PlacedTile) -> bool:
        return self._source.sampling == "nearest" or placed.own_nodes is not None

    def _xy(self, placed: _PlacedTile, part: Window) -> Pair:
        return self._placer(placed.tile.grid.crs)(part)

    def _flat_indexes(self, within: tuple[slice, slice]) -> Ints:
        rows, columns = np.ogrid[within]
        return np.asarray(rows * self.origins.shape[1] + columns)

    def _paint_with_gaps(self, leftover: _Points) -> None:
        """Paint nodes that lack some of their four posts, taking those from adjoining tiles."""
        placed, nodes, column, row = leftover.where(np.isnan(self.heights_m.take(leftover.nodes)))
        tiles = [placed.tile, *self._adjoining(placed)]
        openers = [(tile.grid, partial(self._rasters.__getitem__, tile)) for tile in tiles]
        found_m = bilinear_with_gaps(openers, column, row)
        self.heights_m.put(nodes, found_m)
        self.origins.put(nodes[~np.isnan(found_m)], placed.number)

    def _adjoining(self, placed: _PlacedTile) -> list[Tile]:
        if placed.tile.grid.is_cell:  # A cell repeats its neighbours' edges, so needs none of them.
            return []
        return [
            other.tile
            for other in self._tiles
            if other.tile.layer == placed.tile.layer
            and other.tile is not placed.tile
            and other.part.overlaps(placed.part)
        ]


def _load_cached_nodes(tile: Tile, part: Window) -> list[tuple[Window, CachedNodes]]:
    """Load the nodes that a tile's chunks have cached for `part`; nothing if any are missing."""
    windows = [(chunk, own) for chunk in tile.chunks for own in chunk.windows if own.overlaps(part)]
    loaded = []
    for chunk, own in windows:
        nodes = CachedNodes.load(chunk, own)
        if nodes is None:
            return []
        loaded.append((own, nodes))
    return loaded


def _placer(source: TileSet, tiles: Sequence[_PlacedTile], crs: str) -> Placer:
    """Prepare to place the nodes in one CRS, over all the tiles that use it."""
    extent = reduce(Window.union, (placed.part for placed in tiles if placed.tile.grid.crs == crs))
    return node_placer(source.target, extent, crs, compiled=source.compiled)


def _border(values: Floats) -> Floats:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _strips(part: Window) -> Iterator[Window]:
    rows = max(1, _NODES_PER_STRIP // part.shape[1])
    for y in range(part.y0, part.y1, rows):
        yield replace(part, y0=y, y1=min(y + rows, part.y1))
