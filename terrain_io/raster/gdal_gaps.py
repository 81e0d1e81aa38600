"""What GDAL leaves unsaid about a raster, each of which would make a height silently wrong."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from terrain_io.raster.archives import Address
from terrain_io.raster.gdal_blocks import window_of
from terrain_io.support.arrays import Bools


def is_cded(dataset: rasterio.DatasetReader, address: Address) -> bool:
    """Detect CDED. Its header is out of column, so GDAL misses its NAD83 and assumes NAD27."""
    if dataset.driver == "VRT" and dataset.crs.to_epsg() == 4267:
        members = [file for file in dataset.files[1:] if Path(file).is_file()]
        return bool(members) and _says_nad83(Address(members[0]))
    return dataset.driver == "USGSDEM" and dataset.crs.is_geographic and _says_nad83(address)


def _says_nad83(address: Address) -> bool:
    head = address.head(896)
    datums = None if b"\0" in head[:4] else re.fullmatch(rb" *\d +(\d) *", head[884:])
    return datums is not None and datums[1] == b"4"


def is_shared_edge_cell(dataset: rasterio.DatasetReader) -> bool:
    """Tell whether a raster in degrees has its outer posts on the lines that bound such cells."""
    west, north = dataset.xy(0, 0)
    east, south = dataset.xy(dataset.height - 1, dataset.width - 1)
    cells_per_degree = 8 if dataset.driver == "USGSDEM" else 1
    limits = np.array([west, north, east, south]) * cells_per_degree
    is_point = dataset.tags().get("AREA_OR_POINT") == "Point"
    return is_point and np.allclose(limits, np.round(limits), rtol=0, atol=1e-6)


def arcinfo_unit(dataset: rasterio.DatasetReader) -> str:
    """Find the unit of height in an old-style .prj file, if there is one."""
    for path in map(Path, dataset.files):
        if path.suffix.lower() == ".prj" and path.is_file():
            stated = re.search(rb"(?im)^Zunits\s+(feet|meters)", path.read_bytes())
            return stated[1].decode() if stated else ""
    return ""


def is_cut_short(dataset: rasterio.DatasetReader, address: Address) -> bool:
    """Detect a missing end, in the two formats where GDAL reads it as zeros."""
    needed = math.prod((*dataset.shape, dataset.count, np.dtype(dataset.dtypes[0]).itemsize))
    if dataset.driver == "ENVI" and "file_compression" not in dataset.tags(ns="ENVI"):
        return address.size() < needed + int(dataset.tags(ns="ENVI").get("header_offset", 0))
    if dataset.driver == "netCDF" and address.head(3) == b"CDF":
        return address.size() < needed or _overruns_its_file(address)
    return False


class PostMask:
    """Which posts a raster really has, beyond its nodata value: by mask, alpha or VRT sources."""

    def __init__(self, dataset: rasterio.DatasetReader) -> None:
        self._dataset = dataset
        # GDAL makes a mask of an alpha band only if that is 8 or 16 bits, unsigned.
        alphas = [n for n, use in enumerate(dataset.colorinterp[1:], 2) if use == ColorInterp.alpha]
        self._alpha = alphas[0] if alphas else None
        self._has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        is_bare_mosaic = dataset.driver == "VRT" and dataset.nodata is None
        self._boxes = _vrt_boxes(dataset) if is_bare_mosaic else []

    @property
    def is_partial(self) -> bool:
        return bool(self._alpha or self._has_mask or self._boxes)

    def read(self, rows: slice, columns: slice) -> Bools:
        window = window_of(rows, columns)
        is_there = np.full((rows.stop - rows.start, columns.stop - columns.start), not self._boxes)
        for top, bottom, left, right in self._boxes:
            is_there[
                max(top - rows.start, 0) : max(bottom - rows.start, 0),
                max(left - columns.start, 0) : max(right - columns.start, 0),
            ] = True
        if self._alpha:
            is_there &= self._dataset.read(self._alpha, window=window) > 0
        elif self._has_mask:
            is_there &= self._dataset.read_masks(1, window=window) > 0
        return is_there


def _vrt_boxes(dataset: rasterio.DatasetReader) -> list[tuple[int, int, int, int]]:
    """List (top, bottom, left, right) of each source of band 1. Between them GDAL gives zeros."""
    boxes = []
    for source in dataset.tags(1, ns="vrt_sources").values():
        target = ElementTree.fromstring(source).find("DstRect")
        if target is None:
            return []
        left, top, width, height = (
            float(target.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize")
        )
        boxes.append((round(top), round(top + height), round(left), round(left + width)))
    return boxes


def _overruns_its_file(address: Address) -> bool:
    """Ask scipy whether a classic NetCDF's last variable fits: its variables follow its header."""
    from scipy.io import netcdf_file

    if address.for_gdal != address.path or address.head(4)[3] > 2:
        return False
    try:
        netcdf_file(address.path, mmap=True).close()
    except (ValueError, TypeError, IndexError):
        return True
    return False
