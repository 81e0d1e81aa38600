"""A land-cover raster, read as classes."""

from collections import Counter
from itertools import islice

import numpy as np
from rasterio.enums import ColorInterp

from terrain_io.raster.blocks import Encoding
from terrain_io.raster.gdal import GdalRaster
from terrain_io.raster.posts import MAX_CLASS, OtherLayerError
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
        stride = 1 + self.grid.rows * self.grid.columns // _PIXELS_COUNTED
        counts = Counter[int]()
        for block in islice(self.blocks(), None, None, stride):
            found = np.bincount(self.classes(self.read(*block)).ravel())[: MAX_CLASS + 1]
            counts.update({int(each): int(found[each]) for each in np.flatnonzero(found)})
        return dict(counts)

    def _choose_band(self) -> tuple[int, None]:
        if self.dataset.colorinterp[0] == ColorInterp.red:
            remedy = "Use the product's own class raster, not a picture of it."
            raise OtherLayerError("is not one band of classes", remedy, path=str(self.address))
        return 1, None

    def _settle_encoding(self) -> None:
        nodata = self.dataset.nodata if self.overrides.nodata is None else self.overrides.nodata
        self.encoding = Encoding(nodata=() if nodata is None else (nodata,))

    def _decode(self, stored: Floats | Ints) -> tuple[Floats, None]:
        values = stored.astype(np.float32)
        for nodata in self.encoding.nodata:
            values[stored == nodata] = np.nan
        return values, None
