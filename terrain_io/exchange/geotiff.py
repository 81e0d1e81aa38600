"""GeoTIFFs of ours: int16, band 1 heights, band 2 surface codes, pixel centres on the posts."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.io import MemoryFile

from terrain_io.exchange.datasets import FLAG_MEANINGS, NODATA_M
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.words import MAX_HEIGHT_M
from terrain_io.raster.archives import Address
from terrain_io.raster.gdal import SURFACE_BAND_NAME, GdalRaster
from terrain_io.raster.lattice_tile import LatticeTile, as_lattice_tile
from terrain_io.raster.posts import Overrides
from terrain_io.raster.tile_notes import ZONE_TAG, TileNotes
from terrain_io.support.arrays import Floats, Ints

_COMPRESSION = {"compress": "deflate", "predictor": 2, "bigtiff": "if_safer"}
# No .aux.xml: it would be left behind under a temporary name, with the CRS in it.
_GDAL_OPTIONS = {"GDAL_CACHEMAX": 128 * 2**20, "GDAL_PAM_ENABLED": "NO"}


class Block(NamedTuple):
    """Part of a raster, northern row first."""

    top: int
    left: int
    heights_m: Ints  # NODATA_M where unknown
    codes: Ints


def encode_geotiff(dataset: xr.Dataset, grid: Grid, *, is_cloud_optimised: bool = False) -> bytes:
    """The bytes of a Dataset from `read_dataset`, with the notes that convert it back."""
    tags = {key.upper(): text for key, text in dataset.attrs.items() if key.startswith("crc_")}
    block = Block(0, 0, dataset.elevation.values, dataset.surface.values)
    with MemoryFile() as plain, MemoryFile() as optimised:
        write_geotiff(plain.name, grid, [block], tags)
        if is_cloud_optimised:
            optimise_for_cloud(plain.name, optimised.name)
        return bytes((optimised if is_cloud_optimised else plain).getbuffer())


def write_geotiff(
    path: str | Path,
    grid: Grid,
    blocks: Iterable[Block],
    tags: Mapping[str, str] | None = None,
) -> None:
    """Write a north-up grid. What no block covers is unknown."""
    layout = {"tiled": True, "interleave": "band", "zlevel": 1, **_COMPRESSION}
    shape = {"width": grid.columns, "height": grid.rows, "count": 2, "dtype": "int16"}
    place = {"crs": grid.crs, "transform": grid.transform, "nodata": NODATA_M}
    with (
        rasterio.Env(**_GDAL_OPTIONS),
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
    """Overviews take the nearest post, because an average of surface codes means nothing."""
    with rasterio.Env(**_GDAL_OPTIONS):
        rasterio.shutil.copy(
            source, destination, driver="COG", resampling="nearest", level=1, **_COMPRESSION
        )


def geotiff_tile(raster: GdalRaster, address: Address, overrides: Overrides) -> LatticeTile | None:
    """Any raster that GDAL reads, if it is on the lattice."""
    read_posts = partial(_read_posts, address, overrides)
    return as_lattice_tile(str(address), raster.grid, raster.tags(), read_posts)


class _ExactRaster(GdalRaster):
    """In a file of ours, -999 m is a depth if the data base could hold it, and not a fill."""

    def void_fills(self, stored: Floats | Ints, heights_m: Floats) -> None:
        tags = self.tags()
        floor_m = -TileNotes.from_tags(tags, "").elevation_offset_m
        is_odd = (heights_m < floor_m) | (heights_m > floor_m + MAX_HEIGHT_M)
        doubted = is_odd if ZONE_TAG in tags else np.ones_like(is_odd)
        doubted_m = heights_m[doubted]
        super().void_fills(stored[doubted], doubted_m)
        heights_m[doubted] = doubted_m


def _read_posts(address: Address, overrides: Overrides, rows: slice, columns: slice) -> xr.Dataset:
    with _ExactRaster(address, overrides) as raster:
        heights_m = raster.read(rows, columns)
        has_codes = raster.has_codes
        codes = raster.read_codes(rows, columns) if has_codes else np.zeros_like(heights_m, "u1")
    return xr.Dataset({"elevation": (("y", "x"), heights_m), "surface": (("y", "x"), codes)})
