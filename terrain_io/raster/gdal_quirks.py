"""Detecting what GDAL misreads or leaves unsaid, where that would make a height silently wrong."""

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
ASSUMED_SIGNED = Finding.warning(
    "repaired-sign", "its header has no PIXELTYPE, so its values were taken as signed"
)
_MAX_POSTS_SEARCHED = 2**28
_USGS_NAD83_CODE = b"4"
_ONE_POST_GRID = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def is_cded(dataset: rasterio.DatasetReader, path: Path) -> bool:
    """Tell whether a file is Canadian Digital Elevation Data, which is on NAD83.

    CDED is in the USGS DEM format, but its datum is in the wrong column, so GDAL assumes NAD27.
    """
    if not (dataset.driver == "USGSDEM" and dataset.crs.is_geographic and path.is_file()):
        return False
    head = Address(str(path)).head(896)
    # The vertical datum's code comes first, and then the horizontal datum's.
    datums = None if b"\0" in head[:4] else re.fullmatch(rb" *\d +(\d) *", head[884:])
    return datums is not None and datums[1] == _USGS_NAD83_CODE


def is_shared_edge_cell(dataset: rasterio.DatasetReader) -> bool:
    """Tell whether a raster in degrees is a cell that shares its edge posts with its neighbours.

    The edges of such a cell lie on whole degrees, or on eighths of a degree for a USGS quadrangle.
    """
    west, north = dataset.xy(0, 0)
    east, south = dataset.xy(dataset.height - 1, dataset.width - 1)
    cells_per_degree = 8 if dataset.driver == "USGSDEM" else 1
    limits = np.array([west, north, east, south]) * cells_per_degree
    is_point = dataset.tags().get("AREA_OR_POINT") == "Point"
    return is_point and np.allclose(limits, np.round(limits), rtol=0, atol=1e-6)


def crs_of_projection_file(text: str) -> str | None:
    """Parse a .prj in any of its styles to WKT, by having GDAL open it beside a dummy grid."""
    if not text.strip():
        return None
    with (
        MemoryFile(_ONE_POST_GRID, filename="a.asc") as grid,
        MemoryFile(text.encode("latin-1"), dirname=Path(grid.name).parent.name, filename="a.prj"),
        grid.open() as dataset,
    ):
        return str(dataset.crs.to_wkt()) if dataset.crs else None


def is_cut_short(dataset: rasterio.DatasetReader, path: Path) -> bool:
    """Tell whether an ENVI file is truncated. GDAL would read the missing part as zeros."""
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
    """Tell whether a raster has no value at all. A very large one is assumed to have some."""
    return math.prod(dataset.shape) <= _MAX_POSTS_SEARCHED and not any(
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


def lacks_pixel_type(dataset: rasterio.DatasetReader, band: int, path: Path, unit_m: float) -> bool:
    """Tell whether GDAL takes a BIL as unsigned only because its header has no PIXELTYPE.

    Heights in a unit finer than the foot may really need the unsigned range, so they are exempt.
    """
    is_unsigned = dataset.driver == "EHdr" and dataset.dtypes[band - 1] in ("uint16", "uint32")
    return is_unsigned and unit_m > 0.3 and "pixeltype" not in header_keys(dataset, path)


def reinterpret_as_signed(stored: Ints) -> Floats | Ints:
    """Reinterpret the unsigned values of a BIL that has no PIXELTYPE.

    No ground is 32 km high, so 16-bit values are signed. A 32-bit value is a signed integer if that
    is small, and otherwise a float.
    """
    signed = stored.view(f"i{stored.itemsize}")
    if stored.itemsize == 2:
        return signed
    return np.where(np.abs(signed.astype(float)) < 2**23, signed, stored.view(np.float32))


def window_of(rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    """Convert two slices to the ranges that rasterio takes as a window."""
    return (rows.start, rows.stop), (columns.start, columns.stop)


class PostMask:
    """A raster's mask or alpha band, which hides posts regardless of the nodata value."""

    def __init__(self, dataset: rasterio.DatasetReader, band: int) -> None:
        self._dataset, self._band = dataset, band
        # GDAL makes a mask of an alpha band only if that is 8 or 16 bits, unsigned.
        alphas = [n for n, use in enumerate(dataset.colorinterp[1:], 2) if use == ColorInterp.alpha]
        self._alpha = alphas[0] if alphas else None
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]
        self.exists = bool(self._alpha or has_mask)

    def read(self, rows: slice, columns: slice) -> Bools:
        """Read a block of the mask, which is True at the valid posts."""
        window = window_of(rows, columns)
        if self._alpha:
            return np.asarray(self._dataset.read(self._alpha, window=window) > 0)
        return np.asarray(self._dataset.read_masks(self._band, window=window) > 0)
