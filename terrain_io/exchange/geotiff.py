"""GeoTIFFs of ours: int16, band 1 heights, band 2 surface codes, pixel centres on the posts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.io import MemoryFile

from terrain_io.exchange.datasets import FLAG_MEANINGS, NODATA_M, notes_in
from terrain_io.exchange.read_back import GDAL_OPTIONS, is_whole_geotiff
from terrain_io.geo.grid import Grid
from terrain_io.raster.gdal import SURFACE_BAND_NAME
from terrain_io.support.arrays import Ints
from terrain_io.support.writer import replacing

_COMPRESSION = {"compress": "deflate", "predictor": 2, "bigtiff": "if_safer"}


class Block(NamedTuple):
    """Part of a raster, northern row first."""

    top: int
    left: int
    heights_m: Ints  # NODATA_M where unknown
    codes: Ints


def encode_geotiff(dataset: xr.Dataset, grid: Grid, *, is_cloud_optimised: bool = False) -> bytes:
    """Encode the bytes of a Dataset from `read_dataset`, with the notes that convert it back."""
    block = Block(0, 0, dataset.elevation.values, dataset.surface.values)
    with MemoryFile() as plain, MemoryFile() as optimised:
        write_geotiff(plain.name, grid, [block], notes_in(dataset.attrs))
        if is_cloud_optimised:
            optimise_for_cloud(plain.name, optimised.name)
        return bytes((optimised if is_cloud_optimised else plain).getbuffer())


def save_geotiff(
    path: Path, grid: Grid, blocks: Iterable[Block], tags: Mapping[str, str] | None = None
) -> None:
    """Do `write_geotiff` through the writer, for a file that only a later step reads."""
    with replacing(path, is_whole=is_whole_geotiff, durable=False) as temporary:
        write_geotiff(temporary, grid, blocks, tags)


def write_geotiff(
    path: str | Path, grid: Grid, blocks: Iterable[Block], tags: Mapping[str, str] | None = None
) -> None:
    """Write a north-up grid. What no block covers is unknown."""
    layout = {"tiled": True, "interleave": "band", "zlevel": 1, **_COMPRESSION}
    shape = {"width": grid.columns, "height": grid.rows, "count": 2, "dtype": "int16"}
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": NODATA_M}
    with (
        rasterio.Env(**GDAL_OPTIONS),
        rasterio.open(path, "w", "GTiff", **shape, **place, **layout) as file,
    ):
        file.descriptions = "elevation", SURFACE_BAND_NAME
        file.units = "m", ""
        file.update_tags(**(tags or {}))
        file.update_tags(2, flag_meanings=FLAG_MEANINGS)
        for top, left, heights_m, codes in blocks:
            window = (top, top + codes.shape[0]), (left, left + codes.shape[1])
            file.write(np.stack([heights_m, codes], dtype=np.int16), window=window)


def optimise_for_cloud(source: str | Path, destination: str | Path) -> None:
    """Make a COG. Overviews take the nearest post: an average of surface codes means nothing."""
    with rasterio.Env(**GDAL_OPTIONS):
        rasterio.shutil.copy(
            source, destination, driver="COG", resampling="nearest", level=1, **_COMPRESSION
        )
