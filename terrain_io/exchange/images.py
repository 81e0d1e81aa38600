"""Reading scanned images: their pixels, and any georeferencing that they have."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError
from rasterio.errors import RasterioError

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import PICTURE_SUFFIXES, TIFF_SUFFIXES
from terrain_io.support.text import read_text
from terrain_io.typed.control_points import ControlPoint, ControlPoints

Pixels: TypeAlias = NDArray[np.uint8]  # Grey is [row, column], and colour is [row, column, RGB].
MAX_PIXELS = 160_000_000
_FORMATS = ("TIFF", "PNG", "JPEG", "GIF")
_DEEP_GREY_MODES = ("I", "F", "I;16", "I;16B", "I;16L", "I;16N")
_COLOUR_SAMPLE_PIXELS = (512, 512)  # A larger sample finds smaller patches of colour, more slowly.


def image_size(path: StrPath) -> tuple[int, int]:
    """Read (columns, rows) from the header alone."""
    with _open_image(path) as image:
        return image.size


def read_image(path: StrPath) -> Pixels:
    """Read the pixels as bytes, in grey if the image has no colour. Transparency becomes white."""
    with _open_image(path) as image:
        if image.mode in _DEEP_GREY_MODES:
            deep = np.nan_to_num(np.asarray(image, np.float32))
            deep -= deep.min()
            return np.asarray(np.rint(deep * (255 / (deep.max() or 1))), np.uint8)
        if image.has_transparency_data:
            paper = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(paper, image.convert("RGBA"))
        return np.asarray(image.convert("L" if _is_grey(image) else "RGB"))


def _is_grey(image: Image.Image) -> bool:
    """Tell whether the image is grey. A palette of two colours counts as grey."""
    if image.mode in ("1", "L"):
        return True
    colours = image.getcolors(256) if image.mode == "P" else None
    if colours and len(colours) <= 2:
        return True
    sample = image.resize(_COLOUR_SAMPLE_PIXELS, Image.Resampling.NEAREST).convert("RGB")
    return not np.ptp(np.asarray(sample), axis=2).any()


@contextmanager
def _open_image(path: StrPath) -> Iterator[Image.Image]:
    """Open an image with Pillow, and turn any failure to decode it into a `FormatError`."""
    too_large = FormatError(
        f"is larger than the limit of {MAX_PIXELS // 10**6} megapixels",
        "Cut it into parts, or scan it at 300 to 400 dpi.",
        path=path,
        code="too-large",
    )
    if not Path(path).is_file():
        raise FormatError(
            "does not exist, or is not a file", "Check the path.", path=path, code="missing-file"
        )
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            yield image
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        cause = "is not a TIFF, PNG or JPEG image, nor a GIF"
        raise FormatError(
            cause, "Save the scan as one of those.", path=path, code="unsupported-format"
        ) from None
    except (OSError, SyntaxError, ValueError) as error:
        cause = f"cannot be decoded ({error})"
        raise FormatError(
            cause, "Copy or scan it again.", path=path, code="damaged-file"
        ) from error


def embedded_placement(path: StrPath) -> tuple[Affine | None, ControlPoints]:
    """Read GeoTIFF tags or a world file: the transform from pixels, if any, and control points."""
    with warnings.catch_warnings(action="ignore"), _open_image(path), rasterio.open(path) as image:
        gcps, gcps_crs = image.gcps
        crs = image.crs or gcps_crs or _read_projection_file(Path(path))
        points = [ControlPoint((gcp.col, gcp.row), (gcp.x, gcp.y)) for gcp in gcps]
        transform = None if image.transform.is_identity else image.transform
    return transform, ControlPoints(points, str(crs) if crs else None)


def _read_projection_file(image: Path) -> str | None:
    prj = image.with_suffix(".prj")
    return read_text(prj).strip() if prj.is_file() else None


def is_scan(path: Path) -> bool:
    """Tell a scanned map from a DEM, by the file's type.

    PNG, JPEG and GIF files are scans. So is a TIFF of bytes or bits, and a 16-bit TIFF that is in
    colour or has no CRS.
    """
    suffix = path.suffix.lower()
    if suffix not in TIFF_SUFFIXES or not path.is_file():
        return suffix in (*PICTURE_SUFFIXES, ".gif")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as image:
            is_16_bit_scan = image.dtypes[0] == "uint16" and (image.count >= 3 or not image.crs)
            return bool(image.dtypes[0] == "uint8" or is_16_bit_scan)
    except RasterioError:
        return False  # The fault is reported when the file is opened as a terrain.
