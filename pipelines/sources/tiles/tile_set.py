"""The rasters of one source, joined without a seam and sampled at the nodes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pipelines.choices import Sampling
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.tiles.aggregate import SquareTotals
from pipelines.sources.tiles.chunks import near
from pipelines.sources.tiles.interpolation import (
    HeldPosts,
    Placer,
    node_placer,
    paint_compiled,
    suits_compiled_loop,
)
from pipelines.sources.tiles.kept import KeptNodes
from pipelines.sources.tiles.squares import PostBox
from pipelines.sources.tiles.tile import OpenTiles, Tile
from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import ground_spacing_m
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.posts import Overrides
from terrain_io.raster.sampler import bilinear, bilinear_with_gaps, nearest, nearest_posts
from terrain_io.support.arrays import Bools, Floats, Ints

_NODES_PER_STRIP = 2**16  # more is quicker, and takes more memory
_CRSS_KEPT = 4
_DECODED_POSTS_PER_NODE = 8  # with more, gathering four a node is quicker than decoding them all
_FEW_POSTS = 2**14  # a level 0 cell, which is decoded sooner than the needed posts are found


@dataclass(frozen=True)
class TileSet:
    """`tiles` are in order of precedence: where they overlap, the first with a value wins."""

    tiles: tuple[Tile, ...]
    target: Target
    overrides: Overrides
    sampling: Sampling
    compiled: bool = False  # only makes a large job quicker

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
            canvas = _Painter(self, window, ranked, rasters)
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
                yield _Placed(index, tile, part, self.target.window_of(tile.grid, window.zone))


class _Placed(NamedTuple):
    number: int
    tile: Tile
    part: Window
    own_nodes: Window | None  # if its posts are nodes


def _precedence(placed: _Placed) -> tuple[int, ...]:
    """Rank a tile. Of equally fine tiles, one that needs no resampling comes first."""
    return placed.tile.coarseness, not placed.own_nodes, placed.number


class _Points(NamedTuple):
    """Nodes that lie on a tile, and where among its posts."""

    placed: _Placed
    nodes: Ints  # flat indexes into the window
    column: Floats
    row: Floats

    def where(self, is_wanted: Bools) -> "_Points":
        placed, nodes, column, row = self
        return _Points(placed, nodes[is_wanted], column[is_wanted], row[is_wanted])


class _Painter:
    """A window being filled, best tile first: a node keeps the first height that it gets.

    Each way of painting a tile gives the same heights. The quicker ways paint most nodes in bulk,
    and yield the rest as points.
    """

    def __init__(
        self, source: TileSet, window: Window, tiles: Sequence[_Placed], rasters: OpenTiles
    ) -> None:
        self.heights_m = np.full(window.shape, np.nan, np.float32)
        self.codes = np.zeros(window.shape, np.uint8)
        self.origins = np.full(window.shape, NO_ORIGIN, np.int32)
        self._window, self._tiles, self._rasters = window, tiles, rasters
        self._source, self._target = source, source.target
        self._placer = lru_cache(_CRSS_KEPT)(partial(_placer, source, tiles))

    def paint(self, equals: Sequence[_Placed]) -> None:
        """Paint all tiles' insides before any rim, so that a node takes the cell it lies in."""
        leftovers = [self._paint_points(each) for one in equals for each in self._paint_bulk(one)]
        for leftover in leftovers:
            if leftover.nodes.size and not self._takes_nearest(leftover.placed):
                self._settle(leftover)

    def _paint_bulk(self, placed: _Placed) -> Iterator[_Points]:
        tile = placed.tile
        if placed.own_nodes and len(tile.windows) == 1:  # with two, it may lie round the world
            self._copy_posts(placed, placed.own_nodes)
        elif kept := _kept_nodes(tile, placed.part):
            yield from (self._copy_kept(placed, *each) for each in kept)
        elif self._source.compiled and (points := self._interpolate(placed)):
            yield points
        else:
            yield from (self._open_points(placed, strip) for strip in _strips(placed.part))

    def _copy_posts(self, placed: _Placed, own: Window) -> None:
        """Paint a tile whose posts are the nodes of `own`."""
        grid, common = placed.tile.grid, own.intersection(placed.part)
        if common.is_empty:
            return
        x, y = self._target.from_crs(own.zone, *grid.xy(np.zeros(1), np.zeros(1)), grid.crs)
        first_x, first_y = round(x[0]), round(y[0])
        rows = sorted(abs(each - first_y) for each in (common.y0, common.y1 - 1))
        columns = sorted(abs(each - first_x) for each in (common.x0, common.x1 - 1))
        box = PostBox(rows[0], rows[1] + 1, columns[0], columns[1] + 1)
        as_nodes = np.s_[:: 1 if first_y == own.y0 else -1, :: 1 if first_x == own.x0 else -1]
        heights_m, codes = self._rasters[placed.tile].read_samples(*box.slices)
        self._copy(placed, common, heights_m[as_nodes], True)
        ours = self.codes[common.slices_in(self._window)]
        np.copyto(ours, codes[as_nodes], where=ours == 0)

    def _copy_kept(self, placed: _Placed, own: Window, kept: KeptNodes) -> _Points:
        window, common = self._window, own.intersection(placed.part)
        found_m = kept.heights_m[common.slices_in(own)]
        self._copy(placed, common, found_m, ~np.isnan(found_m))
        y, x = kept.unfinished_yx + np.array([[own.y0], [own.x0]])
        nodes = (y - window.y0) * window.shape[1] + x - window.x0
        is_inside = (x >= common.x0) & (x < common.x1) & (y >= common.y0) & (y < common.y1)
        points = _Points(placed, nodes, *kept.unfinished_column_row).where(is_inside)
        return points.where(np.isnan(self.heights_m.take(points.nodes)))

    def _copy(
        self, placed: _Placed, part: Window, found_m: Floats, is_covered: Bools | bool
    ) -> None:
        within = part.slices_in(self._window)
        is_open = np.isnan(self.heights_m[within]) & is_covered
        np.copyto(self.heights_m[within], found_m, where=is_open)
        np.copyto(self.origins[within], placed.number, where=is_open)

    def _interpolate(self, placed: _Placed) -> _Points | None:
        """Paint a tile by the compiled loop, if the posts under its nodes are worth decoding."""
        tile, grid, within = placed.tile, placed.tile.grid, placed.part.slices_in(self._window)
        if tile.has_codes or self._takes_nearest(placed) or not suits_compiled_loop(grid):
            return None
        x, y = self._xy(placed, placed.part)
        box = whole = PostBox.whole(grid)
        if whole.size > _FEW_POSTS:
            box = PostBox.under(grid, (_rim(x), _rim(y)))
        is_dense = 0 < box.size <= _DECODED_POSTS_PER_NODE * x.size + _FEW_POSTS
        if not (is_dense and np.isnan(self.heights_m[within]).any()):
            return None
        posts = HeldPosts(grid, box, self._rasters[tile].read(*box.slices))
        layers, corner = (self.heights_m, self.origins), (within[0].start, within[1].start)
        if not paint_compiled(posts, whole, (x, y), layers, corner, placed.number):
            return _Points(placed, np.empty(0, int), np.empty(0), np.empty(0))
        at = (self.origins[within] == placed.number) & np.isnan(self.heights_m[within])
        return _Points(placed, self._numbers[within][at], *grid.column_row(x[at], y[at]))

    def _open_points(self, placed: _Placed, strip: Window) -> _Points:
        """Give a strip its codes, and list its nodes that lie on the tile and lack a height."""
        grid, within = placed.tile.grid, strip.slices_in(self._window)
        column, row = grid.column_row(*self._xy(placed, strip))
        is_covered = grid.covers(column, row)
        if placed.tile.has_codes:
            lacks_code = is_covered & (self.codes[within] == 0)
            posts = nearest_posts(grid, column[lacks_code], row[lacks_code])
            self.codes[within][lacks_code] = self._rasters[placed.tile].codes_at(*posts)
        points = _Points(placed, self._numbers[within], column, row)
        return points.where(is_covered & np.isnan(self.heights_m[within]))

    def _paint_points(self, points: _Points) -> _Points:
        """Paint nodes from their tile's own posts, and return those that these cannot settle."""
        placed, nodes, column, row = points
        if not nodes.size:
            return points
        sample = nearest if self._takes_nearest(placed) else bilinear
        found_m = sample(placed.tile.grid, self._rasters[placed.tile].gather, column, row)
        self.heights_m.reshape(-1)[nodes] = found_m
        self.origins.reshape(-1)[nodes] = placed.number
        return points.where(np.isnan(found_m))

    def _takes_nearest(self, placed: _Placed) -> bool:
        return self._source.sampling == "nearest" or placed.own_nodes is not None

    def _xy(self, placed: _Placed, part: Window) -> Pair:
        return self._placer(placed.tile.grid.crs)(part)

    @cached_property
    def _numbers(self) -> Ints:
        return np.arange(self.origins.size).reshape(self.origins.shape)

    def _settle(self, leftover: _Points) -> None:
        placed, nodes, column, row = leftover
        layer = [p for p in self._tiles if p.tile.layer == placed.tile.layer]
        adjoining = [p.tile for p in layer if p.part.overlaps(placed.part)]
        is_open = np.isnan(self.heights_m.take(nodes))
        others = [] if placed.tile.grid.is_cell else [t for t in adjoining if t is not placed.tile]
        lenders = [(t.grid, partial(self._rasters.__getitem__, t)) for t in [placed.tile, *others]]
        found_m = bilinear_with_gaps(lenders, column[is_open], row[is_open])
        self.heights_m.put(nodes[is_open], found_m)
        self.origins.put(nodes[is_open][~np.isnan(found_m)], placed.number)


def _kept_nodes(tile: Tile, part: Window) -> list[tuple[Window, KeptNodes]]:
    """Load what a tile's chunks kept of some nodes; nothing, unless all of it is there."""
    windows = [(chunk, own) for chunk in tile.chunks for own in chunk.windows if own.overlaps(part)]
    loaded = [(own, kept) for chunk, own in windows if (kept := KeptNodes.load(chunk, own))]
    return loaded if len(loaded) == len(windows) else []


def _placer(source: TileSet, tiles: Sequence[_Placed], crs: str) -> Placer:
    """Prepare to place the nodes in one CRS, over all the tiles that use it."""
    extent = reduce(Window.union, (placed.part for placed in tiles if placed.tile.grid.crs == crs))
    return node_placer(source.target, extent, crs, compiled=source.compiled)


def _rim(values: Floats) -> Floats:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _strips(part: Window) -> Iterator[Window]:
    rows = max(1, _NODES_PER_STRIP // part.shape[1])
    for y in range(part.y0, part.y1, rows):
        yield replace(part, y0=y, y1=min(y + rows, part.y1))
