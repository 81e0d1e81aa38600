"""A computed grid of heights, and its GeoTIFF."""

from dataclasses import dataclass

import numpy as np
import rasterio
from affine import Affine

from terrain_io.arrays import Floats
from terrain_io.atomic import replacing
from terrain_io.errors import StrPath


@dataclass(frozen=True, eq=False)
class Dem:
    heights_m: Floats  # [row, column], the northern row first; NaN where unknown
    transform: Affine  # (column, row) to (x, y), from the corner of the first cell
    crs: str


def write_dem(dem: Dem, path: StrPath, *, overwrite: bool = False) -> None:
    """Write float32 metres, with NaN as the declared void."""
    rows, columns = dem.heights_m.shape
    with (
        replacing(path, overwrite=overwrite) as temporary,
        rasterio.open(
            temporary,
            "w",
            driver="GTiff",
            width=columns,
            height=rows,
            count=1,
            dtype="float32",
            crs=dem.crs,
            transform=dem.transform,
            nodata=np.nan,
            tiled=True,
            compress="deflate",
            predictor=3,
            zlevel=1,
        ) as file,
    ):
        file.write(dem.heights_m.astype(np.float32, copy=False), 1)
        file.units = ("metre",)
