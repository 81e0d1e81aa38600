"""A land-cover raster, read as classes."""

from typing import cast

import numpy as np
from rasterio.enums import ColorInterp

from terrain_io.raster.blocks import Encoding
from terrain_io.raster.gdal import GdalRaster
from terrain_io.raster.posts import MAX_CLASS, OtherLayerError
from terrain_io.raster.vrt_reader import VrtReader
from terrain_io.support.arrays import Floats, Ints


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

    def read_classes(self, rows: slice, columns: slice) -> tuple[Ints, int]:
        """Read a block as small whole numbers, and say which of them stands for nodata."""
        stored = self._stored(rows, columns)
        if stored.dtype not in (np.uint8, np.uint16):
            return self.classes(self._decode(stored)[0]), MAX_CLASS + 1
        held = [int(v) for v in self.encoding.nodata if 0 <= v <= MAX_CLASS and not v % 1]
        return cast(Ints, stored), held[0] if held else MAX_CLASS + 1

    def _choose_band(self) -> tuple[int, None]:
        if self.dataset.colorinterp[0] == ColorInterp.red:
            remedy = "Use the product's own class raster, not a picture of it."
            raise OtherLayerError("is not one band of classes", remedy, path=str(self.address))
        return 1, None

    def _open_vrt(self, *, as_heights: bool = False) -> VrtReader | None:
        """Leave it to GDAL if it has a nodata, as whole numbers are quicker."""
        return super()._open_vrt(as_heights=False) if self.dataset.nodata is None else None

    def _settle_encoding(self) -> None:
        nodata = self.dataset.nodata if self.overrides.nodata is None else self.overrides.nodata
        self.encoding = Encoding(nodata=() if nodata is None else (nodata,))

    def _decode(self, stored: Floats | Ints) -> tuple[Floats, None]:
        values = stored.astype(np.float32)
        for nodata in self.encoding.nodata:
            values[stored == nodata] = np.nan
        return values, None
