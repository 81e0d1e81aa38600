"""Computed grids, and their GeoTIFFs."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from affine import Affine
from rasterio.io import DatasetWriter

from terrain_io.exchange.geotiff import creating_geotiff
from terrain_io.exchange.read_back import is_whole_geotiff
from terrain_io.geo.grid import Grid
from terrain_io.raster.gdal import SURFACE_BAND_NAME
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath
from terrain_io.support.writer import replacing

_FLOATS = {"dtype": "float32", "nodata": np.nan}
_BYTES = {"dtype": "uint8", "nodata": 255}


@dataclass(frozen=True, eq=False)
class Dem:
    """A grid of heights in memory.

    `heights_m` is [row, column], the northern row first, and NaN where unknown. `transform` takes
    (column, row), counted from the corner of the first cell, to (x, y) in `crs`.
    """

    heights_m: Floats  # [row, column], the northern row first; NaN where unknown
    transform: Affine  # (column, row) to (x, y), from the corner of the first cell
    crs: str

    @property
    def posts(self) -> Grid:
        """Its grid, without the heights. The posts are the cells' centres."""
        return Grid.from_corners(self.crs, self.transform, self.heights_m.shape)


def write_dem(
    dem: Dem,
    path: StrPath,
    *,
    overwrite: bool = False,
    product: str = "",
    surface: Codes | None = None,
) -> None:
    """Write `dem` to `path` as a float32 GeoTIFF in metres.

    `product` names what it holds, if that is not the ground. `surface` adds a band of its codes.
    """
    bands = [dem.heights_m] if surface is None else [dem.heights_m, surface]
    kind = {**_FLOATS, "count": len(bands)}
    with _writing(path, dem.heights_m.shape, dem.crs, dem.transform, overwrite, kind) as file:
        for number, band in enumerate(bands, 1):
            file.write(band.astype(np.float32, copy=False), number)
        file.set_band_unit(1, "metre")
        if surface is not None:
            file.descriptions = "elevation", SURFACE_BAND_NAME
        if product:
            file.update_tags(**{PRODUCT_TAG: product})


def writing_floats(
    path: StrPath, shape: tuple[int, ...], crs: str, transform: Affine, overwrite: bool
) -> AbstractContextManager[DatasetWriter]:
    """Write float32, with NaN as the declared void."""
    return _writing(path, shape, crs, transform, overwrite, _FLOATS)


def write_byte_grid(
    values: Codes,
    crs: str,
    transform: Affine,
    path: StrPath,
    *,
    tags: Mapping[str, object],
    colours: Mapping[int, tuple[int, int, int]] | None = None,
    overwrite: bool = False,
) -> None:
    """Write classes or counts, with 255 as the declared void."""
    with _writing(path, values.shape, crs, transform, overwrite, _BYTES) as file:
        if colours:
            file.write_colormap(1, colours)
        file.update_tags(**tags)
        file.write(values[None])


@contextmanager
def _writing(
    path: StrPath,
    shape: tuple[int, ...],
    crs: str,
    transform: Affine,
    overwrite: bool,
    band: Mapping[str, Any],
) -> Iterator[DatasetWriter]:
    is_whole = partial(is_whole_geotiff, has_crs=bool(crs))
    with (
        replacing(path, overwrite=overwrite, is_whole=is_whole) as temporary,
        creating_geotiff(temporary, shape, crs, transform, **band) as file,
    ):
        yield file
