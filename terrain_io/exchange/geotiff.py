"""The one GeoTIFF writer.

Band 1 holds the heights and band 2 the surface codes. The posts are the pixels' centres. GDAL
writes much of a file on closing, when a full disk raises no error, so a new file is read back.
"""

import multiprocessing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter, MemoryFile

from terrain_io.geo.grid import Grid
from terrain_io.raster.gdal import SURFACE_BAND_NAME
from terrain_io.raster.tile_notes import FLAG_MEANINGS, NODATA_M, notes_in
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import StrPath
from terrain_io.support.writer import replacing

if TYPE_CHECKING:
    import xarray as xr

# GDAL must write no .aux.xml sidecar, which would keep the CRS under the file's temporary name.
GDAL_OPTIONS = {"GDAL_CACHEMAX": 128 * 2**20, "GDAL_PAM_ENABLED": "NO"}
# Reading back needs each tile only once, and a small cache reuses its memory.
_READ_BACK_OPTIONS = GDAL_OPTIONS | {"GDAL_CACHEMAX": 8 * 2**20}
_NODATA_BY_DTYPE = {"float32": np.nan, "int16": NODATA_M, "uint8": 0}


class Block(NamedTuple):
    """A rectangle of a raster, northern row first. A band that is not wanted is None."""

    top: int
    left: int
    heights_m: Floats | Ints | None
    """Heights are float32 with NaN for unknown, or int16 with `NODATA_M`."""
    codes: Codes | None

    @property
    def bands(self) -> NDArray[Any]:
        """The bands that it has, as one [band, row, column] array."""
        return np.stack([band for band in (self.heights_m, self.codes) if band is not None])

    def window(self, bands: NDArray[Any]) -> tuple[tuple[int, int], tuple[int, int]]:
        """Return the ranges of rows and columns that `bands` covers in the whole raster."""
        return (self.top, self.top + bands.shape[1]), (self.left, self.left + bands.shape[2])


def compression_threads(count: int) -> rasterio.Env:
    """Return a context in which GDAL compresses and decompresses on `count` threads.

    The bytes written do not depend on the count. A child process gets one thread, since it would
    deadlock if it was forked after its parent had started GDAL's threads.
    """
    return rasterio.Env(GDAL_NUM_THREADS=1 if multiprocessing.parent_process() else count)


@contextmanager
def creating_geotiff(
    path: StrPath,
    shape: tuple[int, ...],
    crs: str,
    transform: Affine,
    *,
    dtype: str,
    nodata: float | None,
    count: int = 1,
) -> Iterator[DatasetWriter]:
    """Open a new tiled, deflated GeoTIFF with no sidecar file.

    It writes straight to `path`, so pass a temporary path from `support.writer.replacing`.
    """
    options = {"tiled": True, "interleave": "band", "zlevel": 1, **_compression(dtype)}
    with (
        rasterio.Env(**GDAL_OPTIONS),
        rasterio.open(
            path,
            "w",
            driver="GTiff",
            width=shape[1],
            height=shape[0],
            count=count,
            crs=crs,
            transform=transform,
            dtype=dtype,
            nodata=nodata,
            **options,
        ) as file,
    ):
        yield file


def encode_geotiff(dataset: "xr.Dataset", grid: Grid, *, is_cloud_optimised: bool = False) -> bytes:
    """Encode a Dataset from `read_dataset`, with the tags that let it be converted back."""
    heights_m, codes, tags = None, None, notes_in(dataset.attrs)
    if "elevation" in dataset:
        heights_m = dataset.elevation.values
        tags |= vertical_tags(dataset.elevation.attrs.get("vertical_datum"))
    if "surface" in dataset:
        codes = dataset.surface.values
    with MemoryFile() as plain, MemoryFile() as optimised:
        write_geotiff(plain.name, grid, [Block(0, 0, heights_m, codes)], tags)
        if is_cloud_optimised:
            optimise_for_cloud(plain.name, optimised.name)
        return bytes((optimised if is_cloud_optimised else plain).getbuffer())


def vertical_tags(vertical_datum: str | None) -> dict[str, str]:
    """Make the tag that names what the heights are measured from, if that is known."""
    return {"VERTICAL_DATUM": vertical_datum} if vertical_datum else {}


def save_geotiff(
    path: Path, grid: Grid, blocks: Iterable[Block], tags: Mapping[str, str] | None = None
) -> None:
    """Write and check an intermediate GeoTIFF, without waiting for it to reach the disk."""
    with replacing(path, is_whole=is_whole_geotiff, durable=False) as temporary:
        write_geotiff(temporary, grid, blocks, tags)


def write_geotiff(
    path: str | Path, grid: Grid, blocks: Iterable[Block], tags: Mapping[str, str] | None = None
) -> None:
    """Write a north-up grid with the first block's bands. Posts in no block are unknown."""
    blocks = iter(blocks)
    first = next(blocks)
    dtype, count = first.bands.dtype.name, len(first.bands)
    band_units = {}
    if first.heights_m is not None:
        band_units["elevation"] = "m"
    if first.codes is not None:
        band_units[SURFACE_BAND_NAME] = ""
    nodata = _NODATA_BY_DTYPE[dtype]
    with creating_geotiff(
        path, grid.shape, grid.crs, grid.transform, dtype=dtype, nodata=nodata, count=count
    ) as file:
        file.descriptions, file.units = tuple(band_units), tuple(band_units.values())
        file.update_tags(**(tags or {}))
        if first.codes is not None:
            file.update_tags(count, flag_meanings=FLAG_MEANINGS)
        for block in chain([first], blocks):
            bands = block.bands
            file.write(bands, window=block.window(bands))


def matches_blocks(path: Path, blocks: Iterable[Block]) -> bool:
    """Tell whether a new file is whole, and has exactly the values of `blocks`."""
    try:
        with rasterio.Env(**_READ_BACK_OPTIONS), rasterio.open(path, driver="GTiff") as file:
            unread_posts = file.height * file.width
            for block in blocks:
                bands = block.bands
                if file.read(window=block.window(bands)).tobytes() != bands.tobytes():
                    return False
                unread_posts -= bands[0].size
    except RasterioError:
        return False
    return is_whole_geotiff(path, is_read=not unread_posts)


def optimise_for_cloud(source: str | Path, destination: str | Path) -> None:
    """Copy a GeoTIFF as a COG. Overviews take the nearest post, as codes cannot be averaged."""
    with rasterio.Env(**GDAL_OPTIONS), rasterio.open(source) as plain:
        options = _compression(plain.dtypes[0])
        rasterio.shutil.copy(
            plain, destination, driver="COG", resampling="nearest", level=1, **options
        )


def _compression(dtype: str) -> dict[str, object]:
    """Choose the creation options. TIFF's predictor 2 is for integers, and 3 for floats."""
    predictor = {} if dtype == "uint8" else {"predictor": 3 if dtype == "float32" else 2}
    return {"compress": "deflate", "bigtiff": "if_safer", **predictor}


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
