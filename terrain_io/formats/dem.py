"""A computed grid of heights, and its GeoTIFF."""

from dataclasses import dataclass

import numpy as np
from affine import Affine

from terrain_io.arrays import Floats
from terrain_io.errors import StrPath
from terrain_io.formats.single_band import writing_floats


@dataclass(frozen=True, eq=False)
class Dem:
    heights_m: Floats  # [row, column], the northern row first; NaN where unknown
    transform: Affine  # (column, row) to (x, y), from the corner of the first cell
    crs: str


def write_dem(dem: Dem, path: StrPath, *, overwrite: bool = False) -> None:
    with writing_floats(path, dem.heights_m.shape, dem.crs, dem.transform, overwrite) as file:
        file.write(dem.heights_m.astype(np.float32, copy=False), 1)
        file.units = ("metre",)
