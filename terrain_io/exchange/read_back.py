"""Checking a new GeoTIFF by reading it back.

GDAL writes much of a file on closing, when a failure raises no error.
"""

from pathlib import Path

import rasterio
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

# GDAL must write no .aux.xml sidecar, which would keep the CRS under the file's temporary name.
GDAL_OPTIONS = {"GDAL_CACHEMAX": 128 * 2**20, "GDAL_PAM_ENABLED": "NO"}


def is_whole_geotiff(path: Path, *, has_crs: bool = True, is_read: bool = False) -> bool:
    """Tell whether every block of every band and overview is present and can be decoded.

    If the caller has already read all the posts (`is_read`), only the overviews are decoded.
    """
    try:
        with rasterio.Env(**GDAL_OPTIONS):
            with rasterio.open(path, driver="GTiff") as file:
                overviews = range(len(file.overviews(1)))
                if (has_crs and not file.crs) or not _has_every_block(file, is_read):
                    return False
            for level in overviews:
                with rasterio.open(path, driver="GTiff", overview_level=level) as file:
                    if not _has_every_block(file):
                        return False
    except RasterioError:
        return False
    return True


def _has_every_block(file: DatasetReader, is_read: bool = False) -> bool:
    for band in file.indexes:
        for (row, column), window in file.block_windows(band):
            # A block that was never written would read as voids.
            if not file.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", bidx=band):
                return False
            if not is_read:
                file.read(band, window=window)
    return True
