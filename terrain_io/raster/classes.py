"""Reading land-cover rasters, whose values are class numbers and not heights."""

from typing import cast

import numpy as np

from terrain_io.raster.archives import Address
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import MAX_CLASS, Overrides
from terrain_io.support.arrays import Floats, Ints


def open_classes(address: Address, overrides: Overrides) -> BlockRaster:
    """Open a land-cover raster. `overrides` must be `ClassOverrides`, which rules out DTED."""
    return cast(BlockRaster, open_raster(address, overrides))


def as_classes(raster: BlockRaster, values: Floats) -> Ints:
    """Convert floats from `read` or `gather` to class numbers. A void becomes MAX_CLASS + 1."""
    values = np.nan_to_num(values, nan=MAX_CLASS + 1)
    classes = np.clip(values, 0, MAX_CLASS + 1).astype(np.int32)
    if (classes != values).any():
        cause = f"holds {values[classes != values][0]:g}, which is not a class"
        raise raster.refusal(cause, "Declare it with `nodata`. Heights go in a `raster` source.")
    return classes


def read_classes(raster: BlockRaster, rows: slice, columns: slice) -> tuple[Ints, int]:
    """Read a block of class numbers, and return it with the number that stands for a void."""
    voids = [int(v) for v in raster.encoding.nodata if 0 <= v <= MAX_CLASS and not v % 1]
    if raster.overview_level is None and len(voids) < 2:
        stored = raster.stored(rows, columns)
        # Unsigned integers are class numbers already, so the slow pass through floats is skipped.
        if stored.dtype in (np.uint8, np.uint16):
            return cast(Ints, stored), voids[0] if voids else MAX_CLASS + 1
        return as_classes(raster, raster.without_voids(stored)), MAX_CLASS + 1
    return as_classes(raster, raster.read(rows, columns)), MAX_CLASS + 1
