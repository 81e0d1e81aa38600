"""Spot checks for a raster that is queried, in place of those that a build makes on every post."""

import math
from contextlib import suppress

from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sketch import PATCH_POSTS, BlockSketch, join_sketches
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import FormatError

_SAMPLED_WHOLE_POSTS = 2**21
# A larger raster is sampled at these fractions of its rows and columns.
_SAMPLE_CENTRES = (0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)
_MAX_BLOCKS_SEARCHED = 9


class SpotCheckedRaster(Raster):
    """Wraps a raster, and reads a little more than each query needs in order to warn of faults.

    A query alone reads too few posts to tell feet from metres, or a gap filled with 0 from the sea.
    """

    def __init__(self, raster: BlockRaster) -> None:
        self._raster, self.findings = raster, raster.findings
        self.grid, self.has_codes = raster.grid, raster.has_codes
        self._is_sampled = self._are_zeros_checked = False

    def read(self, rows: slice, columns: slice) -> Floats:
        self._sample_once()
        heights_m = self._raster.read(rows, columns)
        if (at := self._first_unchecked_zero(heights_m)) is not None:
            row, column = divmod(at, heights_m.shape[1])
            self._check_zeros(rows.start + row, columns.start + column)
        return heights_m

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        self._sample_once()
        gathered = self._raster.gather(rows, columns, span)
        for heights_m in gathered:
            if (at := self._first_unchecked_zero(heights_m)) is not None:
                self._check_zeros(int(rows.flat[at]), int(columns.flat[at]))
        return gathered

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        return self._raster.codes_at(rows, columns)

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        return self._raster.read_codes(rows, columns)

    def check(self) -> None:
        self._raster.check()

    def refuse_vast(self) -> None:
        self._raster.refuse_vast()

    def close(self) -> None:
        self._raster.close()

    def _first_unchecked_zero(self, heights_m: Floats) -> int | None:
        """Return the flat index of the first post at 0 m, unless the zeros have been checked."""
        if self._are_zeros_checked or not (is_zero := heights_m == 0).any():
            return None
        return int(is_zero.argmax())

    def _sample_once(self) -> None:
        """Read a sample of the file, so that impossibly high values give their warning."""
        if self._is_sampled:
            return
        self._is_sampled = True
        before = set(self.findings)
        for block in _sample_blocks(*self.grid.shape):
            with suppress(FormatError):  # Damage elsewhere does not bear on this query.
                self._raster.read(*block)
        # Voids in the sample do not bear on the query, so their warnings are dropped.
        self.findings -= {f for f in self.findings - before if f.code == "undeclared-voids"}

    def _check_zeros(self, row: int, column: int) -> None:
        """Search outward from a post at 0 m for a low shore, and warn if there is none."""
        self._are_zeros_checked = True
        (rows, columns), (step_y, step_x) = self.grid.shape, self._raster.block_shape
        corners = [
            (top, left)
            for top in _block_starts_near(row, step_y, rows)
            for left in _block_starts_near(column, step_x, columns)
        ]
        corners.sort(key=lambda at: math.dist(at, (row - step_y / 2, column - step_x / 2)))
        sketches = []
        for top, left in corners[:_MAX_BLOCKS_SEARCHED]:
            block = slice(top, min(top + step_y, rows)), slice(left, min(left + step_x, columns))
            with suppress(FormatError):
                sketches.append(BlockSketch.of(self.grid.shape, *block, self._raster.read(*block)))
            if sketches and sketches[-1].has_low_ground:
                return
        self.findings.update(join_sketches(sketches)[1] if sketches else ())


def _block_starts_near(post: int, block_posts: int, size: int) -> range:
    """Along one axis, list the first post of each block that the search may reach."""
    own, reach = post - post % block_posts, _MAX_BLOCKS_SEARCHED * block_posts
    return range(max(own - reach, 0), min(own + reach + 1, size), block_posts)


def _sample_blocks(rows: int, columns: int) -> list[tuple[slice, slice]]:
    if rows * columns <= _SAMPLED_WHOLE_POSTS:
        return [(slice(0, rows), slice(0, columns))]
    return [(_span_at(down, rows), _span_at(across, columns)) for down, across in _SAMPLE_CENTRES]


def _span_at(fraction: float, size: int) -> slice:
    centre, half = int(fraction * size), PATCH_POSTS // 2
    return slice(max(centre - half, 0), min(centre + half, size))
