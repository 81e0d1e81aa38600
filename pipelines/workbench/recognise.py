"""Telling a scanned map from a DEM, since either may be a TIFF."""

import warnings
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from terrain_io.formats.suffixes import PICTURE_SUFFIXES, TIFF_SUFFIXES


def is_scan(path: Path) -> bool:
    """A PNG or JPEG; a TIFF of bytes or bits; or a 16-bit TIFF in colour or with no CRS."""
    suffix = path.suffix.lower()
    if suffix not in TIFF_SUFFIXES or not path.is_file():
        return suffix in PICTURE_SUFFIXES
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as image:
            is_deep_scan = image.dtypes[0] == "uint16" and (image.count >= 3 or not image.crs)
            return bool(image.dtypes[0] == "uint8" or is_deep_scan)
    except RasterioError:
        return False  # opening it as a terrain says what is wrong with it
