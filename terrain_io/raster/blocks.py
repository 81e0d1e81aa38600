"""A raster that is read a bounded block at a time, and how its stored values become heights."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from terrain_io.geo.crs import frame_of
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.words import Surface
from terrain_io.raster import fills
from terrain_io.raster.archives import Address, ListedBand
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.sketch import (
    BlockSketch,
    join_sketches,
)
from terrain_io.raster.tile_notes import ZONE_TAG
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import DataError, FormatError

MAX_POSTS, MAX_POSTS_PER_BLOCK = 2**40, 2**29
# A file this large and this empty would take hours to read through, for almost nothing.
VAST_POSTS, MOST_POSTS_PER_BYTE = 2**32, 1000
_BLOCK_SIDE = 2048


@dataclass(frozen=True)
class Encoding:
    """A height in metres is (stored * scale + offset) * unit_m. A unit of 0 is an unstated one."""

    scale: float = 1.0
    offset: float = 0.0
    unit_m: float = 1.0
    nodata: tuple[float, ...] = ()

    def __str__(self) -> str:
        offset = f" plus {self.offset * (self.unit_m or 1):g} m" if self.offset else ""
        return f"units of {self.scale * (self.unit_m or 1):.4g} m{offset}"

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def metres(self, stored: Floats | Ints) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            heights_m = (stored.astype(float) * self.scale + self.offset) * (self.unit_m or 1)
            return np.asarray(heights_m, np.float32)

    def stored(self, heights_m: Floats) -> Floats:
        return np.asarray((heights_m / (self.unit_m or 1) - self.offset) / self.scale)


class BlockRaster(Raster):
    """A subclass sets `grid` and `encoding` in `_describe`, and reads stored values."""

    encoding = Encoding()
    band = 1
    is_seekable = False  # a block can be read without reading all that comes before it
    is_remote = False  # only the blocks that have been fetched can be read
    overview_level: int | None = None
    overview_factor = 1  # how many of the file's own posts lie along one that is read
    own_block_shape = 1, 1  # that the file is compressed in

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self.address, self.overrides = address, overrides
        with ExitStack() as self._resources:
            self._describe()
            rows, columns = self.grid.shape
            if rows * columns > MAX_POSTS or math.prod(self.own_block_shape) > MAX_POSTS_PER_BLOCK:
                cause = f"claims {columns} by {rows} posts, or blocks, past the limit"
                raise self.refusal(cause, "Cut it into tiles.", code="too-large")
            kept = self._resources.pop_all()
        self._resources = kept

    @abstractmethod
    def _describe(self) -> None:
        """Open the file, among `_resources`, and settle its placing, unit, voids and band."""

    @abstractmethod
    def stored(self, rows: slice, columns: slice) -> Floats | Ints:
        """Read a block as it is stored; NaN where a mask hides it."""

    def _stored_codes(self, rows: slice, columns: slice) -> Floats | Ints:
        raise NotImplementedError

    def _size_bytes(self) -> float:
        return math.inf

    @property
    def listed(self) -> ListedBand:
        """What a catalogue says of the band that is read."""
        return (*self.address.listed[self.band - 1 :], ListedBand())[0]

    def without_voids(self, stored: Floats | Ints) -> Floats:
        """Copy stored values as floats, with the declared voids as NaN."""
        with np.errstate(over="ignore"):
            values = stored.astype(np.float32)
            for nodata in self.encoding.nodata:
                values[stored == nodata] = np.nan
        return values

    def read(self, rows: slice, columns: slice) -> Floats:
        heights_m, is_doubted = self._decode(self.stored(rows, columns))
        if is_doubted is None:
            return heights_m
        # With a margin, so that a post's fate does not depend on the block that asks for it.
        reach = fills.LIKE_DEPTHS_REACH_POSTS
        top, left = max(rows.start - reach, 0), max(columns.start - reach, 0)
        wider = (
            slice(top, min(rows.stop + reach, self.grid.rows)),
            slice(left, min(columns.stop + reach, self.grid.columns)),
        )
        if wider != (rows, columns):
            heights_m, is_doubted = self._decode(self.stored(*wider))
        self._settle_fills(heights_m, is_doubted)
        return heights_m[
            rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
        ]

    def read_alone(self, rows: slice, columns: slice) -> Floats:
        """Read a block and no post beyond it, so its fills are judged by that block alone."""
        heights_m, is_doubted = self._decode(self.stored(rows, columns))
        if is_doubted is not None:
            self._settle_fills(heights_m, is_doubted)
        return heights_m

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        decoded = [self._decode(each) for each in self._gather(self.stored, rows, columns, span)]
        if any(is_doubted is not None for _, is_doubted in decoded):
            return self._gather(self.read, rows, columns, span)
        return [heights_m for heights_m, _ in decoded]

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        stored = np.nan_to_num(self._stored_codes(rows, columns))
        if not are_codes(stored):
            raise self.refusal(
                "its `surface` holds values that are not surface codes",
                "Use 0 to 7.",
                code="bad-surface-codes",
            )
        return stored.astype(np.uint8)

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        if not self.has_codes:
            return super().codes_at(rows, columns)
        return np.asarray(self._gather(self.read_codes, rows, columns, 1)[0])

    def check(self) -> None:
        shape = self.grid.shape
        parts = [BlockSketch.of(shape, *at, self.read_samples(*at)[0]) for at in self.blocks()]
        self.sketch, warnings = join_sketches(parts)
        self.findings.update(warnings)

    def refuse_vast(self) -> None:
        posts = math.prod(self.grid.shape)
        if posts > VAST_POSTS and posts > MOST_POSTS_PER_BYTE * self._size_bytes():
            cause = f"claims {posts:,} posts, of which it stores almost none"
            raise self.refusal(
                cause, "Crop it to its data with gdal_translate, or set `area`.", code="too-large"
            )

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Go through the whole raster, by the (rows, columns) of each block."""
        (height, width), (step_y, step_x) = self.grid.shape, self.block_shape
        self.refuse_vast()
        for top in range(0, height, step_y):
            for left in range(0, width, step_x):
                yield slice(top, min(top + step_y, height)), slice(left, min(left + step_x, width))

    @cached_property
    def block_shape(self) -> tuple[int, int]:
        """How much is read at once: whole tiles or strips of the file, as near square as may be."""
        own_rows, own_columns = self.own_block_shape
        columns = min(self.grid.columns, own_columns * max(1, _BLOCK_SIDE // own_columns))
        rows = max(1, _BLOCK_SIDE**2 // columns)
        return rows - rows % own_rows or rows, columns  # a vast strip is decoded in slices

    def close(self) -> None:
        self._resources.close()

    def refusal(self, cause: str, remedy: str, *, code: str | None = None) -> FormatError:
        return FormatError(cause, remedy, path=str(self.address), code=code)

    def nodata_values(self, *declared: float | None) -> tuple[float, ...]:
        """List the voids: the file's own, or the user's and the file's that are no height."""
        own = [value for value in declared if value is not None]
        if self.overrides.nodata is None:
            return tuple(own)
        absurd = [v for v in own if abs(v) > fills.BEYOND_EARTH_M or fills.is_fill_pattern(v)]
        return self.overrides.nodata, *absurd

    def checked_grid(self, make: Callable[[], Grid]) -> Grid:
        """Make the grid, naming this file if its CRS will not do."""
        try:
            grid = make()
            frame_of(grid.crs)
        except DataError as error:
            raise self.refusal(error.cause, error.remedy, code=error.code) from error
        return grid

    def _decode(self, stored: Floats | Ints) -> tuple[Floats, Any]:
        """Make heights; also a mask of those that may be fills, or None if there are none."""
        if self.overrides.as_classes:
            return self.without_voids(stored), None
        with np.errstate(over="ignore", invalid="ignore"):
            if self.encoding.unit_m == 1 and not self.encoding.is_scaled:
                heights_m = stored.astype(np.float32, copy=not stored.flags.owndata)
            else:
                heights_m = self.encoding.metres(stored)
            for value in filterfalse(math.isnan, self.encoding.nodata):
                heights_m[stored == value] = np.nan
        if not heights_m.size or not (
            np.fmin.reduce(heights_m, None) < fills.DEEPEST_LAND_M
            or np.fmax.reduce(heights_m, None) > fills.HIGHEST_LAND_M
        ):
            return heights_m, None
        is_absurd = np.abs(heights_m) > fills.BEYOND_EARTH_M
        is_too_high = is_absurd | (heights_m > fills.HIGHEST_LAND_M)
        is_finer_unit = fills.TOO_HIGH in self.findings or fills.are_graded(stored[is_too_high])
        if is_finer_unit and ZONE_TAG not in self.tags():
            self.findings.add(fills.TOO_HIGH)
            heights_m[is_absurd] = np.nan
            is_absurd[is_absurd] = fills.is_fill_pattern(stored[is_absurd])
        if is_absurd.any():
            self._void_fills(heights_m, is_absurd)
        is_doubted = fills.possible_fills(stored, heights_m)
        return heights_m, is_doubted if is_doubted.any() else None

    def _settle_fills(self, heights_m: Floats, is_doubted: Any) -> None:
        is_fill = is_doubted & ~fills.among_like_depths(heights_m, is_doubted)
        if not is_fill.any() or ZONE_TAG in self.tags():  # our own tiles are exact
            return
        if self.encoding.nodata:
            self.warn(
                "possible-voids",
                f"has {heights_m[is_fill][0]:g} m far from any like it, which is not its nodata"
                " value and so was kept; if that is a void, set `nodata`",
            )
        else:
            self._void_fills(heights_m, is_fill)

    def _void_fills(self, heights_m: Floats, is_fill: Any) -> None:
        if self.overview_level is not None:
            cause = "has voids that it does not declare, which its overviews blend with heights"
            raise self.refusal(
                cause, "Drop `overview_m`, or declare them with `nodata`.", code="undeclared-voids"
            )
        heights_m[is_fill] = np.nan
        self.findings.add(fills.UNDECLARED_FILLS)

    def _gather(
        self, read: Callable[[slice, slice], Any], rows: Ints, columns: Ints, span: int
    ) -> list[Any]:
        shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
        blocks = (rows // self.block_shape[0]).astype(np.int64) << 32 | columns // self.block_shape[
            1
        ]
        order = np.argsort(blocks, kind="stable")
        gathered = None
        for at in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if rows.size else ():
            row, column = rows[at], columns[at]
            top, left = int(row.min()), int(column.min())
            block = read(slice(top, int(row.max()) + span), slice(left, int(column.max()) + span))
            if gathered is None:
                gathered = np.empty((span * span, rows.size), block.dtype)
            for corner, (j, i) in enumerate(np.ndindex(span, span)):
                gathered[corner, at] = block[row + (j - top), column + (i - left)]
        if gathered is None:
            return [np.zeros(shape, np.uint8)] * span**2
        return [posts.reshape(shape) for posts in gathered]


def are_codes(values: NDArray[Any]) -> bool:
    return bool(((values >= 0) & (values <= max(Surface)) & (values % 1 == 0)).all())
