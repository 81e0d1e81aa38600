"""A raster that is queried, with the checks that a build makes as it reads the whole file."""

import math
from contextlib import suppress

from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.posts import Raster
from terrain_io.raster.sketch import PATCH_POSTS, BlockSketch, join_sketches
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import FormatError

_GLANCED_WHOLE_POSTS = 2**21
_GLANCED_AT = (0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)  # of each side
_MOST_BLOCKS_SEARCHED = 9


class WatchedRaster(Raster):
    """A query reads too few posts to tell a finer unit from metres, or a gap from the sea."""

    def __init__(self, raster: BlockRaster) -> None:
        self._raster, self.findings = raster, raster.findings
        self.grid, self.has_codes = raster.grid, raster.has_codes
        self._is_glanced = self._are_zeros_judged = False

    def read(self, rows: slice, columns: slice) -> Floats:
        self._glance_once()
        heights_m = self._raster.read(rows, columns)
        if (at := self._first_new_zero(heights_m)) is not None:
            row, column = divmod(at, heights_m.shape[1])
            self._judge_zeros(rows.start + row, columns.start + column)
        return heights_m

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        self._glance_once()
        gathered = self._raster.gather(rows, columns, span)
        for heights_m in gathered:
            if (at := self._first_new_zero(heights_m)) is not None:
                self._judge_zeros(int(rows.flat[at]), int(columns.flat[at]))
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

    def _first_new_zero(self, heights_m: Floats) -> int | None:
        if self._are_zeros_judged or not (is_zero := heights_m == 0).any():
            return None
        return int(is_zero.argmax())

    def _glance_once(self) -> None:
        """Read a sample of the file, in which heights beyond any ground will show."""
        if self._is_glanced:
            return
        self._is_glanced, shape = True, self.grid.shape
        is_small = math.prod(shape) <= _GLANCED_WHOLE_POSTS
        side = max(shape) if is_small else PATCH_POSTS // 2
        before = set(self.findings)
        for shares in _GLANCED_AT[: 1 if is_small else None]:
            middles = [int(share * size) for share, size in zip(shares, shape, strict=True)]
            rows, columns = (
                slice(max(middle - side, 0), min(middle + side, size))
                for middle, size in zip(middles, shape, strict=True)
            )
            with suppress(FormatError):  # damage elsewhere does not bear on this query
                self._raster.read(rows, columns)
        self.findings -= {f for f in self.findings - before if f.code == "undeclared-voids"}

    def _judge_zeros(self, row: int, column: int) -> None:
        """Search outward from a post at 0 m for the low ground that a shore would have."""
        self._are_zeros_judged = True
        (rows, columns), (step_y, step_x) = self.grid.shape, self._raster.block_shape
        around = range(-_MOST_BLOCKS_SEARCHED, _MOST_BLOCKS_SEARCHED + 1)
        corners = [
            (top, left)
            for down in around
            for across in around
            if 0 <= (top := (row // step_y + down) * step_y) < rows
            and 0 <= (left := (column // step_x + across) * step_x) < columns
        ]
        corners.sort(key=lambda at: math.dist(at, (row - step_y / 2, column - step_x / 2)))
        sketches = []
        for top, left in corners[:_MOST_BLOCKS_SEARCHED]:
            block = slice(top, min(top + step_y, rows)), slice(left, min(left + step_x, columns))
            with suppress(FormatError):
                sketches.append(BlockSketch.of(self.grid.shape, *block, self._raster.read(*block)))
            if sketches and sketches[-1].has_low_ground:
                return
        self.findings.update(join_sketches(sketches)[1] if sketches else ())
