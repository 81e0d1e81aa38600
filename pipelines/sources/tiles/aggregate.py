"""`mean` and `max` sampling: over the posts in the 500 m square round each node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipelines.sources.tiles.tile import OpenTiles, Tile
from terrain_io.geo.approximate import approximate
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.positions import crs_to_lattice, lattice_to_crs, node_positions, tolerance_m
from terrain_io.raster.sampler import nearest_posts
from terrain_io.support.arrays import Bools, Floats, Ints

REACH_M = 360  # from a node to the corner of its square

_BLOCK_POSTS = 512
_FEWEST_POSTS_FOR_A_MEAN = 4
_AREAS_PER_DOUBLING = 16  # more weigh posts more truly, but neighbouring blocks less alike


class PostBlock(NamedTuple):
    """A block of a raster's posts, and where they fall on the lattice."""

    rows: slice
    columns: slice
    easting_m: Floats
    northing_m: Floats
    nodes: Ints  # the flat index in the window of each post's nearest node
    is_inside: Bools  # whether that node is in the window
    post_area_m2: float


def post_blocks(grid: Grid, part: Window, window: Window, datum: Datum) -> Iterator[PostBlock]:
    """Yield the posts in the squares of `part`, cut at fixed posts so that sums keep one order."""
    column, row = grid.column_row(*node_positions(part.padded(1), datum, grid.crs))
    if np.isnan(column).all():
        return

    def place(column: Floats, row: Floats) -> Pair:
        return crs_to_lattice(grid.crs, *grid.xy(column, row), datum, window.zone)

    for rows in _cut(row, grid.rows):
        for columns in _cut(column, grid.columns):
            easting_m, northing_m = approximate(place, columns, rows, tolerance_m(datum, grid.crs))
            # The nudge sends every post on the line between two squares the same way.
            x = np.floor(easting_m / SPACING_M + (0.5 + 1e-7)) - window.x0
            y = np.floor(northing_m / SPACING_M + (0.5 + 1e-7)) - window.y0
            is_inside = (x >= 0) & (x < window.shape[1]) & (y >= 0) & (y < window.shape[0])
            if is_inside.any():
                corner = [span.start - span.start % _BLOCK_POSTS for span in (columns, rows)]
                east, north = place(
                    corner[0] + np.array([0.0, 1, 0]), corner[1] + np.array([0.0, 0, 1])
                )
                area_m2 = abs(
                    (east[1] - east[0]) * (north[2] - north[0])
                    - (east[2] - east[0]) * (north[1] - north[0])
                )
                yield PostBlock(
                    rows=slice(rows.start, rows.stop),
                    columns=slice(columns.start, columns.stop),
                    easting_m=easting_m,
                    northing_m=northing_m,
                    nodes=np.where(is_inside, y * window.shape[1] + x, 0).astype(np.intp),
                    is_inside=is_inside,
                    post_area_m2=_round_area(area_m2 if 0 < area_m2 < np.inf else grid.post_area),
                )


class SquareTotals:
    """Add the best tile first: ground that an earlier tile has measured is not counted again."""

    def __init__(self, window: Window, datum: Datum, rasters: OpenTiles) -> None:
        self._window, self._datum, self._rasters = window, datum, rasters
        self._earlier: list[tuple[Tile, Window]] = []
        size = window.shape[0] * window.shape[1]
        self._counts = np.zeros(size, np.int64)
        self._areas_m2, self._volumes_m3 = np.zeros(size), np.zeros(size)
        self._highest_m = np.full(size, -np.inf, np.float32)

    def add(self, tile: Tile, part: Window) -> None:
        for block in post_blocks(tile.grid, part, self._window, self._datum):
            heights_m = self._rasters[tile].read(block.rows, block.columns)
            is_counted = block.is_inside & ~np.isnan(heights_m)
            for earlier, earlier_part in self._earlier:
                if earlier_part.overlaps(part):
                    self._drop_measured(is_counted, block, tile, earlier, earlier_part)
            nodes, heights_m = block.nodes[is_counted], heights_m[is_counted]
            if nodes.size:
                first = nodes.min()
                counts, sums_m = np.bincount(nodes - first), np.bincount(nodes - first, heights_m)
                span = slice(first, first + counts.size)
                self._counts[span] += counts
                self._areas_m2[span] += counts * block.post_area_m2
                self._volumes_m3[span] += sums_m * block.post_area_m2
                np.maximum.at(self._highest_m, nodes, heights_m)
        self._earlier.append((tile, part))

    def apply(self, sampling: str, heights_m: Floats, is_covered: Bools) -> None:
        """Improve on the bilinear `heights_m`, which stand where posts are too few to do better."""
        flat_m = heights_m.reshape(-1)
        is_half_measured = is_covered.ravel() & (self._areas_m2 >= SPACING_M**2 / 2)
        is_known = is_half_measured | ~np.isnan(flat_m)
        if sampling == "max":
            flat_m[is_known] = np.fmax(flat_m, self._highest_m)[is_known]
        else:
            at = np.flatnonzero(is_known & (self._counts >= _FEWEST_POSTS_FOR_A_MEAN))
            flat_m[at] = self._volumes_m3[at] / self._areas_m2[at]

    def _drop_measured(
        self, is_counted: Bools, block: PostBlock, tile: Tile, earlier: Tile, part: Window
    ) -> None:
        is_near = np.zeros(self._window.shape, bool)
        is_near[part.slices_in(self._window)] = True
        rows, columns = np.nonzero(is_counted & is_near.take(block.nodes))
        if earlier.grid.crs == tile.grid.crs:
            x, y = tile.grid.xy(columns + block.columns.start, rows + block.rows.start)
        else:
            place = block.easting_m[rows, columns], block.northing_m[rows, columns]
            x, y = lattice_to_crs(self._window.zone, *place, self._datum, earlier.grid.crs)
        column, row = earlier.grid.column_row(x, y)
        on = np.flatnonzero(earlier.grid.covers(column, row))
        if on.size:
            theirs_m = self._rasters[earlier].gather(
                *nearest_posts(earlier.grid, column[on], row[on])
            )
            is_counted[rows[on], columns[on]] = np.isnan(theirs_m[0])


def _round_area(area_m2: float) -> float:
    """Round an area to 4%, so that neighbouring blocks nearly always weigh their posts alike."""
    return float(2 ** (round(np.log2(area_m2) * _AREAS_PER_DOUBLING) / _AREAS_PER_DOUBLING))


def _cut(positions: Floats, count: int) -> list[range]:
    """Cut the posts that `positions` span at multiples of the block size."""
    start = max(0, int(np.floor(np.nanmin(positions))))
    stop = min(count, int(np.ceil(np.nanmax(positions))) + 1)
    cuts = range(start - start % _BLOCK_POSTS, stop, _BLOCK_POSTS) if start < stop else ()
    return [range(max(cut, start), min(cut + _BLOCK_POSTS, stop)) for cut in cuts]
