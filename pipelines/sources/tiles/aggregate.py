"""The `mean` and `max` samplings, which use every post in a node's square."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pipelines.sources.tiles.chunk_cache import without_shared_edges
from pipelines.sources.tiles.chunks import Chunk, array_name, chunks_near
from pipelines.sources.tiles.squares import (
    AREA,
    COUNT,
    HIGHEST,
    SQUARE_AREA,
    SUM,
    PostBlock,
    PostBox,
    add_block,
    no_totals,
    post_blocks,
)
from pipelines.sources.tiles.tile import OpenTiles, Tile
from terrain_io.geo.bounds import box_outline
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.raster.sampler import nearest_posts
from terrain_io.support.arrays import Bools, Floats

_MIN_POSTS_FOR_A_MEAN = 4


class SquareTotals:
    """The totals of the posts in each square of a window, over several tiles.

    `tiles` are paired with the nodes that each may touch, best first. Ground that an earlier tile
    has measured is not counted again.
    """

    def __init__(
        self,
        window: Window,
        target: Target,
        tiles: Sequence[tuple[Tile, Window]],
        rasters: OpenTiles,
    ) -> None:
        self._window, self._target, self._rasters = window, target, rasters
        self._tiles = tiles

    def apply(self, sampling: str, heights_m: Floats, is_covered: Bools) -> None:
        """Replace the bilinear `heights_m` in place, except where a square has too few posts."""
        layers = sorted({tile.layer for tile, _ in self._tiles})
        flat_m, totals = heights_m.reshape(-1), reduce(_merge, map(self._total_layer, layers))
        is_half_measured = is_covered.ravel() & (totals[:, AREA] >= SQUARE_AREA / 2)
        is_known = is_half_measured | ~np.isnan(flat_m)
        if sampling == "max":
            flat_m[is_known] = np.fmax(flat_m, totals[:, HIGHEST])[is_known]
        else:
            at = np.flatnonzero(is_known & (totals[:, COUNT] >= _MIN_POSTS_FOR_A_MEAN))
            flat_m[at] = totals[at, SUM] / totals[at, COUNT]

    def _total_layer(self, layer: int) -> Floats:
        """Total the tiles of one CRS and spacing, whose posts in a square all weigh the same."""
        totals = no_totals(self._window)
        for rank, (tile, part) in enumerate(self._tiles):
            if tile.layer == layer:
                better = [(other, own) for other, own in self._tiles[:rank] if own.overlaps(part)]
                self._add_tile(totals, tile, part, better)
        return totals

    def _add_tile(
        self, totals: Floats, tile: Tile, part: Window, better_tiles: Sequence[tuple[Tile, Window]]
    ) -> None:
        wanted = PostBox.covering(tile.grid, part, self._target)
        unread = [] if tile.chunks else [wanted]
        for chunk in chunks_near(tile.chunks, part):
            unread += self._add_cached(totals, tile, chunk, better_tiles)
        for box in unread:
            for block in post_blocks(tile.grid, box.within(wanted), self._window, self._target):
                heights_m = self._rasters[tile].read(*block.box.slices)
                is_counted = block.is_inside & ~np.isnan(heights_m)
                for other, own in better_tiles:
                    self._drop_measured(is_counted, block, tile, other, own)
                add_block(totals, block, heights_m, is_counted)

    def _add_cached(
        self, totals: Floats, tile: Tile, chunk: Chunk, better_tiles: Sequence[tuple[Tile, Window]]
    ) -> list[PostBox]:
        """Add a chunk's cached totals, unless a better tile overlaps it; list the other posts."""
        box, inner = chunk.box, without_shared_edges(tile.grid, chunk.box)
        if any(_may_cover(other.grid, tile.grid, inner) for other, _ in better_tiles):
            return [box]
        windows = list(filter(self._window.overlaps, chunk.windows))
        if not (cached := chunk.load(*map(array_name, windows))):
            return [box]
        for own, own_totals in zip(windows, cached, strict=True):
            common = own.intersection(self._window)
            theirs = own_totals.reshape(*own.shape, -1)[common.slices_in(own)]
            ours = totals.reshape(*self._window.shape, -1)[common.slices_in(self._window)]
            ours[..., :HIGHEST] += theirs[..., :HIGHEST]
            np.maximum(ours[..., HIGHEST], theirs[..., HIGHEST], out=ours[..., HIGHEST])
        # The cached totals leave out the outer posts of a cell, which are these four strips.
        return [
            box._replace(bottom=inner.top),
            box._replace(top=inner.bottom),
            inner._replace(left=box.left, right=inner.left),
            inner._replace(left=inner.right, right=box.right),
        ]

    def _drop_measured(
        self, is_counted: Bools, block: PostBlock, tile: Tile, earlier: Tile, part: Window
    ) -> None:
        """Clear `is_counted` at the posts of `block` where the `earlier` tile has a height."""
        is_near = np.zeros(self._window.shape, bool)
        is_near[part.slices_in(self._window)] = True
        rows, columns = np.nonzero(is_counted & is_near.take(block.nodes))
        if earlier.grid.crs == tile.grid.crs:
            x, y = tile.grid.xy(columns + block.box.left, rows + block.box.top)
        else:
            place = block.x[rows, columns], block.y[rows, columns]
            x, y = self._target.to_crs(self._window.zone, *place, earlier.grid.crs)
        column, row = earlier.grid.column_row(x, y)
        on = np.flatnonzero(earlier.grid.covers(column, row))
        if on.size:
            theirs_m = self._rasters[earlier].gather(
                *nearest_posts(earlier.grid, column[on], row[on])
            )
            is_counted[rows[on], columns[on]] = np.isnan(theirs_m[0])


def _merge(totals: Floats, other: Floats) -> Floats:
    """Add another layer's totals in place. In a square that both reach, each weighs as its area."""
    at = np.flatnonzero(other[:, COUNT])
    shared = at[totals[at, COUNT] > 0]
    pair = np.stack([totals[shared], other[shared]])
    means_m = np.average(pair[..., SUM] / pair[..., COUNT], axis=0, weights=pair[..., AREA])
    totals[at, :HIGHEST] += other[at, :HIGHEST]
    totals[at, HIGHEST] = np.maximum(totals[at, HIGHEST], other[at, HIGHEST])
    totals[shared, SUM] = means_m * totals[shared, COUNT]
    return totals


def _may_cover(other: Grid, grid: Grid, box: PostBox) -> bool:
    """Tell whether any of a box of posts may lie on another raster."""
    outline = grid.xy(*box_outline(box.left, box.top, box.right - 1, box.bottom - 1))
    if other.crs != grid.crs:
        return True
    column, row = other.column_row(*outline)
    nearest = (
        np.clip((size - 1) / 2, at.min(), at.max())
        for at, size in ((column, other.columns), (row, other.rows))
    )
    return bool(other.covers(*nearest))
