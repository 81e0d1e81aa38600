"""A grid of heights in memory, and the GeoTIFFs of computed grids."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from affine import Affine
from rasterio.io import DatasetWriter

from terrain_io.exchange.geotiff import creating_geotiff, is_whole_geotiff
from terrain_io.geo.grid import Grid
from terrain_io.raster.gdal import SURFACE_BAND_NAME
from terrain_io.raster.tile_notes import PRODUCT_TAG
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath
from terrain_io.support.writer import replacing

_FLOAT_BAND = {"dtype": "float32", "nodata": np.nan}
_BYTE_BAND = {"dtype": "uint8", "nodata": 255}


@dataclass(frozen=True, eq=False)
class Dem:
    """A grid of heights in memory.

    Parameters
    ----------
    heights_m : numpy.ndarray
        Heights in metres, as [row, column] with the northern row first. NaN is unknown.
    transform : affine.Affine
        The transform from (column, row), counted from the first cell's corner, to (x, y).
    crs : str
        The CRS of x and y, such as "EPSG:26918".

    Examples
    --------
    >>> import numpy as np
    >>> from affine import Affine
    >>> corner = Affine(30, 0, 440_000, 0, -30, 5_030_000)
    >>> dem = Dem(np.full((2, 3), 75.0), corner, "EPSG:26918")
    >>> dem.posts.x.tolist()
    [440015.0, 440045.0, 440075.0]
    """

    heights_m: Floats
    transform: Affine
    crs: str

    @property
    def posts(self) -> Grid:
        """The grid of the cells' centres, without the heights."""
        return Grid.from_corners(self.crs, self.transform, self.heights_m.shape)


def write_dem(
    dem: Dem,
    path: StrPath,
    *,
    overwrite: bool = False,
    product: str = "",
    surface: Codes | None = None,
) -> None:
    """Write a DEM as a float32 GeoTIFF in metres, with NaN for unknown.

    Parameters
    ----------
    dem : Dem
        The heights and their place.
    path : str or path-like
        The file to write.
    overwrite : bool, default False
        Whether to replace a file that exists.
    product : str, optional
        What the values are, if they are not heights of the ground. It is stored in the
        `CRC_PRODUCT` tag, so that a build which finds the file in a folder leaves it out.
    surface : numpy.ndarray, optional
        Surface codes in the shape of the heights, to write as a second band.

    Raises
    ------
    OutputError
        If the file exists and `overwrite` is false, or it cannot be written whole.

    Examples
    --------
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> write_dem(interpolate(contours, 200, method="tin"), "from-triangles.tif")
    """
    bands = [dem.heights_m] if surface is None else [dem.heights_m, surface]
    band_options = {**_FLOAT_BAND, "count": len(bands)}
    with _writing(
        path, dem.heights_m.shape, dem.crs, dem.transform, overwrite, band_options
    ) as file:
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
    """Open a new GeoTIFF of one float32 band, with NaN as its nodata value."""
    return _writing(path, shape, crs, transform, overwrite, _FLOAT_BAND)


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
    """Write classes or counts as a GeoTIFF of bytes, with 255 as its nodata value."""
    with _writing(path, values.shape, crs, transform, overwrite, _BYTE_BAND) as file:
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
    """Open a temporary GeoTIFF, which replaces `path` once it has been closed and checked."""
    is_whole = partial(is_whole_geotiff, has_crs=bool(crs))
    with (
        replacing(path, overwrite=overwrite, is_whole=is_whole) as temporary,
        creating_geotiff(temporary, shape, crs, transform, **band) as file,
    ):
        yield file
