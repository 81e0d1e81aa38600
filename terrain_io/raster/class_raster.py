"""A land-cover raster, read as classes."""

from collections import Counter

import numpy as np
from rasterio.enums import ColorInterp

from terrain_io.raster.gdal import GdalRaster
from terrain_io.raster.gdal_blocks import blocks_of, is_past_limit
from terrain_io.raster.posts import MAX_CLASS
from terrain_io.support.arrays import Floats, Ints

_PIXELS_COUNTED = 2**28


class ClassRaster(GdalRaster):
    """Band 1 is classes, so it has no unit and no fill values to guess, and may have a palette."""

    def classes(self, values: Floats) -> Ints:
        """Turn what `read` or `gather` gave into indexes into a `code_lookup`."""
        values = np.nan_to_num(values, nan=MAX_CLASS + 1)
        classes = np.clip(values, 0, MAX_CLASS + 1).astype(np.int32)
        if (classes != values).any():
            cause = f"holds {values[classes != values][0]:g}, which is not a class"
            raise self.refusal(cause, "Declare it with `nodata`. Heights go in a `raster` source.")
        return classes

    def census(self) -> dict[int, int]:
        """Count the pixels in each class; of a vast raster, in blocks spread over it."""
        self.address.check_packing()
        stride = 1 + self.grid.rows * self.grid.columns // _PIXELS_COUNTED
        counts = Counter[int]()
        for number, block in enumerate(blocks_of(self.dataset)):
            if number % stride == 0:
                found = np.bincount(self.classes(self.read(*block)).ravel())[: MAX_CLASS + 1]
                counts.update({int(each): int(found[each]) for each in np.flatnonzero(found)})
        return dict(counts)

    def void_fills(self, stored: Floats | Ints, heights_m: Floats) -> None:
        pass

    def check_band(self) -> None:
        dataset = self.dataset
        if not dataset.count or dataset.colorinterp[0] == ColorInterp.red:
            remedy = "Use the product's own class raster, not a picture of it."
            raise self.refusal("is not one band of classes", remedy)
        if is_past_limit(dataset):
            raise self.refusal("claims pixels, or blocks, past the limit", "Cut it into tiles.")

    def unit_length_m(self, override: str | None) -> float:
        return 1.0
