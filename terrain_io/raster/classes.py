"""Land cover, which the door opens like heights, as whole numbers."""

from typing import cast

import numpy as np

from terrain_io.raster.archives import Address
from terrain_io.raster.blocks import BlockRaster
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import MAX_CLASS, Overrides
from terrain_io.support.arrays import Floats, Ints


def open_classes(address: Address, overrides: Overrides) -> BlockRaster:
    """Open a land-cover raster, given `ClassOverrides`. The door refuses DTED for those."""
    return cast(BlockRaster, open_raster(address, overrides))


def as_classes(raster: BlockRaster, values: Floats) -> Ints:
    """Turn what `read` or `gather` gave into indexes into a `code_lookup`."""
    values = np.nan_to_num(values, nan=MAX_CLASS + 1)
    classes = np.clip(values, 0, MAX_CLASS + 1).astype(np.int32)
    if (classes != values).any():
        cause = f"holds {values[classes != values][0]:g}, which is not a class"
        raise raster.refusal(cause, "Declare it with `nodata`. Heights go in a `raster` source.")
    return classes


def read_classes(raster: BlockRaster, rows: slice, columns: slice) -> tuple[Ints, int]:
    """Read a block as small whole numbers, and say which of them stands for nodata."""
    voids = [int(v) for v in raster.encoding.nodata if 0 <= v <= MAX_CLASS and not v % 1]
    if raster.overview_level is None and len(voids) < 2:
        stored = raster.stored(rows, columns)
        if stored.dtype in (np.uint8, np.uint16):  # as they are, which is quicker than as floats
            return cast(Ints, stored), voids[0] if voids else MAX_CLASS + 1
        return as_classes(raster, raster.without_voids(stored)), MAX_CLASS + 1
    return as_classes(raster, raster.read(rows, columns)), MAX_CLASS + 1
