"""What GDAL leaves unsaid about a raster, each of which would make a height silently wrong."""

import math
import re
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import MemoryFile

from terrain_io.raster.archives import Address
from terrain_io.raster.sidecars import sidecar_text
from terrain_io.raster.text_grids import read_header
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.findings import Finding

TEXT_DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
SIGN_LOST = Finding.warning(
    "repaired-sign", "its header has no PIXELTYPE, so its values were taken as signed"
)
_MOST_POSTS_SEARCHED = 2**28
_ONE_POST = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def is_cded(dataset: rasterio.DatasetReader, path: Path) -> bool:
    """Detect CDED. Its header is out of column, so GDAL misses its NAD83 and assumes NAD27."""
    is_in_degrees = dataset.driver == "USGSDEM" and dataset.crs.is_geographic and path.is_file()
    return is_in_degrees and _says_nad83(Address(str(path)))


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


def crs_of_projection_file(text: str) -> str | None:
    """Read a .prj in any of its styles, as GDAL does beside an ASCII grid."""
    if not text.strip():
        return None
    with (
        MemoryFile(_ONE_POST, filename="a.asc") as grid,
        MemoryFile(text.encode("latin-1"), dirname=Path(grid.name).parent.name, filename="a.prj"),
        grid.open() as dataset,
    ):
        return str(dataset.crs.to_wkt()) if dataset.crs else None


def is_cut_short(dataset: rasterio.DatasetReader, path: Path) -> bool:
    """Detect a missing end of an ENVI file, which GDAL reads as zeros."""
    header = dataset.tags(ns="ENVI") if dataset.driver == "ENVI" else None
    if header is None or "file_compression" in header or not path.is_file():
        return False
    needed = math.prod((*dataset.shape, dataset.count, np.dtype(dataset.dtypes[0]).itemsize))
    return bool(path.stat().st_size < needed + int(header.get("header_offset", 0)))


def is_float_tiled(dataset: rasterio.DatasetReader) -> bool:
    """Tell whether a file is a tiled GeoTIFF of one float32 band, deflated after predictor 3."""
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    return (
        (dataset.driver, dataset.dtypes) == ("GTiff", ("float32",))
        and (structure.get("COMPRESSION"), structure.get("PREDICTOR")) == ("DEFLATE", "3")
        and "NBITS" not in dataset.tags(1, ns="IMAGE_STRUCTURE")  # Half floats have this.
        and dataset.block_shapes[0][1] != dataset.width  # Strips are as wide as the raster.
    )


def is_all_void(dataset: rasterio.DatasetReader, band: int) -> bool:
    """Tell whether a raster of modest size has no value at all."""
    return math.prod(dataset.shape) <= _MOST_POSTS_SEARCHED and not any(
        np.isfinite(dataset.read(band, window=window, masked=True).compressed()).any()
        for _, window in dataset.block_windows(band)
    )


def header_keys(dataset: rasterio.DatasetReader, path: Path) -> dict[str, str]:
    """Read the header of a format that GDAL reads only in part, with its keys in lower case."""
    if dataset.driver in TEXT_DRIVERS:
        return read_header(path)[0] if path.is_file() else {}
    ending = {"EHdr": ".hdr", "ENVI": ".hdr", "SAGA": ".sgrd"}.get(dataset.driver)
    text = sidecar_text(path, ending) if ending else ""
    pattern = r"(?m)^[ \t]*(\w+)[ \t]+(\S.*)" if dataset.driver == "EHdr" else r"(?m)^(.+?)=(.*)"
    return {key.strip().lower(): value.strip() for key, value in re.findall(pattern, text)}


def is_untyped(dataset: rasterio.DatasetReader, band: int, path: Path, unit_m: float) -> bool:
    """Detect a BIL that GDAL takes as unsigned only for want of a PIXELTYPE."""
    is_unsigned = dataset.driver == "EHdr" and dataset.dtypes[band - 1] in ("uint16", "uint32")
    return is_unsigned and unit_m > 0.3 and "pixeltype" not in header_keys(dataset, path)


def as_meant(stored: Ints) -> Floats | Ints:
    """Read a BIL with no PIXELTYPE, which GDAL takes as unsigned: no ground is 32 km high."""
    signed = stored.view(f"i{stored.itemsize}")
    if stored.itemsize == 2:
        return signed
    return np.where(np.abs(signed.astype(float)) < 2**23, signed, stored.view(np.float32))


def window_of(rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    return (rows.start, rows.stop), (columns.start, columns.stop)


class PostMask:
    """Which posts a raster really has, beyond its nodata value: by a mask or an alpha band."""

    def __init__(self, dataset: rasterio.DatasetReader, band: int) -> None:
        self._dataset, self._band = dataset, band
        # GDAL makes a mask of an alpha band only if that is 8 or 16 bits, unsigned.
        alphas = [n for n, use in enumerate(dataset.colorinterp[1:], 2) if use == ColorInterp.alpha]
        self._alpha = alphas[0] if alphas else None
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]
        self.is_partial = bool(self._alpha or has_mask)

    def read(self, rows: slice, columns: slice) -> Bools:
        window = window_of(rows, columns)
        if self._alpha:
            return np.asarray(self._dataset.read(self._alpha, window=window) > 0)
        return np.asarray(self._dataset.read_masks(self._band, window=window) > 0)
