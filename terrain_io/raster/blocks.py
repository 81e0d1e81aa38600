"""The base of every reader but DTED's: it reads blocks, and turns stored values into heights."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.grid import Grid
from terrain_io.geo.vertical import has_other_height_unit
from terrain_io.pagefile.words import Surface
from terrain_io.raster import fills
from terrain_io.raster.archives import Address, ListedBand
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.sketch import BlockSketch, join_sketches, value_range
from terrain_io.raster.tile_notes import ZONE_TAG
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import DataError, FormatError

MAX_POSTS = 2**40
MAX_POSTS_PER_BLOCK = 2**29
# A file with more posts than this, and more posts per byte, would take hours to read through and
# give almost nothing.
_HUGE_POSTS, _MAX_POSTS_PER_BYTE = 2**32, 1000
# About this many posts squared are read at once, which is 16 MiB of float32.
_BLOCK_SIDE = 2048


@dataclass(frozen=True)
class Encoding:
    """How a file stores its heights: metres = (stored * scale + offset) * unit_m.

    A `unit_m` of 0 means that no unit is stated, and is applied as 1. `nodata` lists the stored
    values that mark a void.
    """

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

    def to_metres(self, stored: Floats | Ints) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            heights_m = (stored.astype(float) * self.scale + self.offset) * (self.unit_m or 1)
            return np.asarray(heights_m, np.float32)

    def from_metres(self, heights_m: Floats) -> Floats:
        return np.asarray((heights_m / (self.unit_m or 1) - self.offset) / self.scale)


class BlockRaster(Raster):
    """A raster that is read one bounded block at a time.

    A subclass opens its file and sets `grid` and `encoding` in `_describe`, and implements
    `stored`. This class applies the scale, the unit and the voids, and looks for undeclared fills.

    Attributes
    ----------
    is_seekable : bool
        Whether a block can be read without reading everything before it.
    is_remote : bool
        Whether the file is on a server, so that only the blocks already fetched can be read.
    overview_level : int or None
        The overview that is read, or None for the full resolution.
    overview_factor : int
        How many full-resolution posts lie along one post of that overview.
    own_block_shape : (int, int)
        The rows and columns of the tiles or strips in which the file is compressed.
    """

    encoding = Encoding()
    band = 1
    is_seekable = False
    is_remote = False
    overview_level: int | None = None
    overview_factor = 1
    own_block_shape = 1, 1

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self.address, self.overrides = address, overrides
        with ExitStack() as self._resources:
            self._describe()
            rows, columns = self.grid.shape
            if rows * columns > MAX_POSTS or math.prod(self.own_block_shape) > MAX_POSTS_PER_BLOCK:
                cause = f"claims {columns} by {rows} posts, or blocks, past the limit"
                raise self.refusal(cause, "Cut it into tiles.", code="too-large")
            # The files are closed if anything above fails, and otherwise stay open until `close`.
            self._resources = self._resources.pop_all()

    @abstractmethod
    def _describe(self) -> None:
        """Open the file in `_resources`, and determine its grid, band, unit and voids."""

    @abstractmethod
    def stored(self, rows: slice, columns: slice) -> Floats | Ints:
        """Read a block's values as they are stored, with NaN where a mask hides them."""

    def _stored_codes(self, rows: slice, columns: slice) -> Floats | Ints:
        """Read a block of the surface codes as they are stored. It is needed if `has_codes`."""
        raise NotImplementedError

    def _size_bytes(self) -> float:
        """Return the size of the raster's files, or infinity if that is unknown."""
        return math.inf

    @property
    def listed(self) -> ListedBand:
        """What a catalogue says of the band that is read."""
        bands = self.address.listed
        return bands[self.band - 1] if self.band <= len(bands) else ListedBand()

    def without_voids(self, stored: Floats | Ints) -> Floats:
        """Copy stored values as floats, with the declared voids as NaN."""
        with np.errstate(over="ignore"):
            values = stored.astype(np.float32)
            for nodata in self.encoding.nodata:
                values[stored == nodata] = np.nan
        return values

    def read(self, rows: slice, columns: slice) -> Floats:
        heights_m, is_suspect = self._decode(self.stored(rows, columns))
        if is_suspect is None:
            return heights_m
        # Suspected fills are judged with a margin round the block, so that the verdict on a post
        # does not depend on which block it was read in.
        reach = fills.LIKE_DEPTHS_REACH_POSTS
        top, left = max(rows.start - reach, 0), max(columns.start - reach, 0)
        wider = (
            slice(top, min(rows.stop + reach, self.grid.rows)),
            slice(left, min(columns.stop + reach, self.grid.columns)),
        )
        if wider != (rows, columns):
            heights_m, is_suspect = self._decode(self.stored(*wider))
        self._resolve_suspected_fills(heights_m, is_suspect)
        return heights_m[
            rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
        ]

    def read_without_margin(self, rows: slice, columns: slice) -> Floats:
        """Read a block and no post beyond it, so that its fills are judged by that block alone."""
        heights_m, is_suspect = self._decode(self.stored(rows, columns))
        if is_suspect is not None:
            self._resolve_suspected_fills(heights_m, is_suspect)
        return heights_m

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        decoded = list(map(self._decode, self._gather_by_block(self.stored, rows, columns, span)))
        if any(is_suspect is not None for _, is_suspect in decoded):
            # Judging a suspected fill needs its neighbours, which `read` fetches.
            return self._gather_by_block(self.read, rows, columns, span)
        return [heights_m for heights_m, _ in decoded]

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        stored = np.nan_to_num(self._stored_codes(rows, columns))
        if not are_surface_codes(stored):
            raise self.refusal(
                "its `surface` holds values that are not surface codes",
                "Use 0 to 7.",
                code="bad-surface-codes",
            )
        return stored.astype(np.uint8)

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        if not self.has_codes:
            return super().codes_at(rows, columns)
        return np.asarray(self._gather_by_block(self.read_codes, rows, columns, 1)[0])

    def check(self) -> None:
        shape = self.grid.shape
        parts = [BlockSketch.of(shape, *at, self.read_samples(*at)[0]) for at in self.blocks()]
        self.sketch, warnings = join_sketches(parts)
        self.findings.update(warnings)

    def refuse_vast(self) -> None:
        posts = math.prod(self.grid.shape)
        if posts > _HUGE_POSTS and posts > _MAX_POSTS_PER_BYTE * self._size_bytes():
            cause = f"claims {posts:,} posts, of which it stores almost none"
            raise self.refusal(
                cause, "Crop it to its data with gdal_translate, or set `area`.", code="too-large"
            )

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Yield the (rows, columns) of the blocks that make up the whole raster."""
        (height, width), (step_y, step_x) = self.grid.shape, self.block_shape
        self.refuse_vast()
        for top in range(0, height, step_y):
            for left in range(0, width, step_x):
                yield slice(top, min(top + step_y, height)), slice(left, min(left + step_x, width))

    @cached_property
    def block_shape(self) -> tuple[int, int]:
        """The shape that is read at once: whole tiles or strips of the file, and roughly square."""
        tile_rows, tile_columns = self.own_block_shape
        columns = min(self.grid.columns, tile_columns * max(1, _BLOCK_SIDE // tile_columns))
        rows = max(1, _BLOCK_SIDE**2 // columns)
        # A strip too large for one block is read in slices.
        return (rows if rows < tile_rows else rows - rows % tile_rows), columns

    def close(self) -> None:
        self._resources.close()

    def refusal(self, cause: str, remedy: str, *, code: str | None = None) -> FormatError:
        """Make an error that names this file."""
        return FormatError(cause, remedy, path=str(self.address), code=code)

    def nodata_values(self, *declared: float | None) -> tuple[float, ...]:
        """List the stored values that are voids.

        The user's `nodata` replaces those that the file declares, unless they cannot be heights.
        """
        values = [value for value in declared if value is not None]
        if self.overrides.nodata is None:
            return tuple(values)
        voids = [v for v in values if abs(v) > fills.BEYOND_EARTH_M or fills.is_common_fill(v)]
        return self.overrides.nodata, *voids

    def checked_grid(self, make: Callable[[], Grid]) -> Grid:
        """Call `make`, and name this file in the error if the grid's CRS is unusable.

        A vertical CRS in feet is dropped, since outputs on this grid will hold metres.
        """
        try:
            grid = make()
            frame_of(grid.crs)
        except DataError as error:
            raise self.refusal(error.cause, error.remedy, code=error.code) from error
        if has_other_height_unit(grid.crs):
            return replace(grid, crs=parse_crs(grid.crs).to_wkt())
        return grid

    def _decode(self, stored: Floats | Ints) -> tuple[Floats, Any]:
        """Convert stored values to metres, and mask any suspected fills (None if none)."""
        if self.overrides.as_classes:
            return self.without_voids(stored), None
        with np.errstate(over="ignore", invalid="ignore"):
            if self.encoding.unit_m == 1 and not self.encoding.is_scaled:
                heights_m = stored.astype(np.float32, copy=not stored.flags.owndata)
            else:
                heights_m = self.encoding.to_metres(stored)
            for value in filterfalse(math.isnan, self.encoding.nodata):
                heights_m[stored == value] = np.nan
        if not heights_m.size:
            return heights_m, None
        lowest_m, highest_m = value_range(heights_m)
        if not (lowest_m < fills.DEEPEST_LAND_M or highest_m > fills.HIGHEST_LAND_M):
            return heights_m, None
        is_impossible = np.abs(heights_m) > fills.BEYOND_EARTH_M
        too_high = stored[is_impossible | (heights_m > fills.HIGHEST_LAND_M)]
        # Values that are too high but vary are heights in a finer unit, and not fills. Our own
        # tiles, which carry ZONE_TAG, are always in metres.
        is_finer_unit = fills.TOO_HIGH in self.findings or fills.vary_like_heights(too_high)
        if is_finer_unit and ZONE_TAG not in self.tags():
            self.findings.add(fills.TOO_HIGH)
            heights_m[is_impossible] = np.nan
            is_impossible[is_impossible] = fills.is_common_fill(stored[is_impossible])
        if is_impossible.any():
            self._void_fills(heights_m, is_impossible)
        is_suspect = fills.possible_fills(stored, heights_m)
        return heights_m, is_suspect if is_suspect.any() else None

    def _resolve_suspected_fills(self, heights_m: Floats, is_suspect: Any) -> None:
        """Void the suspects with no similar depth nearby. If `nodata` is known, only warn."""
        is_fill = is_suspect & ~fills.near_similar_depths(heights_m, is_suspect)
        if not is_fill.any() or ZONE_TAG in self.tags():  # The tiles that we write have no fills.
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

    def _gather_by_block(
        self, read: Callable[[slice, slice], Any], rows: Ints, columns: Ints, span: int
    ) -> list[Any]:
        """Gather scattered posts, calling `read` once for the points of each block."""
        if not rows.size:
            return [np.zeros(rows.shape, np.uint8)] * span**2
        shape, rows, columns = rows.shape, rows.ravel(), columns.ravel()
        block_rows, block_columns = self.block_shape
        block_ids = (rows // block_rows).astype(np.int64) << 32 | columns // block_columns
        order = np.argsort(block_ids, kind="stable")
        gathered: Any = None
        for points in np.split(order, np.flatnonzero(np.diff(block_ids[order])) + 1):
            row, column = rows[points], columns[points]
            top, left = int(row.min()), int(column.min())
            block = read(slice(top, int(row.max()) + span), slice(left, int(column.max()) + span))
            if gathered is None:
                gathered = np.empty((span * span, rows.size), block.dtype)
            for corner, (down, across) in enumerate(np.ndindex(span, span)):
                gathered[corner, points] = block[row + (down - top), column + (across - left)]
        return [posts.reshape(shape) for posts in gathered]


def are_surface_codes(values: NDArray[Any]) -> bool:
    """Tell whether every value is a whole number in the range of the surface codes."""
    return bool(((values >= 0) & (values <= max(Surface)) & (values % 1 == 0)).all())
