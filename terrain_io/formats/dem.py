"""A computed grid of heights, and its GeoTIFF."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import rasterio
from affine import Affine
from rasterio.io import DatasetWriter

from terrain_io.arrays import Floats
from terrain_io.atomic import replacing
from terrain_io.errors import StrPath


@dataclass(frozen=True, eq=False)
class Dem:
    heights_m: Floats  # [row, column], the northern row first; NaN where unknown
    transform: Affine  # (column, row) to (x, y), from the corner of the first cell
    crs: str


def write_dem(dem: Dem, path: StrPath, *, overwrite: bool = False) -> None:
    with writing_floats(path, dem.heights_m.shape, dem.crs, dem.transform, overwrite) as file:
        file.write(dem.heights_m.astype(np.float32, copy=False), 1)
        file.units = ("metre",)


@contextmanager
def writing_floats(
    path: StrPath, shape: tuple[int, ...], crs: str, transform: Affine, overwrite: bool
) -> Iterator[DatasetWriter]:
    """A GeoTIFF of one float32 band, with NaN as the declared void. It appears when complete."""
    rows, columns = shape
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
            crs=crs,
            transform=transform,
            nodata=np.nan,
            tiled=True,
            compress="deflate",
            predictor=3,
            zlevel=1,
            bigtiff="if_safer",
        ) as file,
    ):
        yield file
