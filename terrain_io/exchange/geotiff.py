"""The one GeoTIFF writer. Heights are band 1, surface codes band 2, and pixel centres the posts."""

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
from rasterio.io import DatasetWriter, MemoryFile

from terrain_io.exchange.read_back import GDAL_OPTIONS, is_whole_geotiff
from terrain_io.geo.grid import Grid
from terrain_io.raster.gdal import SURFACE_BAND_NAME
from terrain_io.raster.tile_notes import FLAG_MEANINGS, NODATA_M, notes_in
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import StrPath
from terrain_io.support.writer import replacing

if TYPE_CHECKING:
    import xarray as xr

_NODATA = {"float32": np.nan, "int16": NODATA_M, "uint8": 0}


class Block(NamedTuple):
    """Part of a raster, northern row first. A band that is not wanted is None."""

    top: int
    left: int
    heights_m: Floats | Ints | None  # float32 with NaN for unknown, or int16 with NODATA_M
    codes: Codes | None

    @property
    def bands(self) -> NDArray[Any]:
        return np.stack([band for band in (self.heights_m, self.codes) if band is not None])

    def window(self, bands: NDArray[Any]) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.top, self.top + bands.shape[1]), (self.left, self.left + bands.shape[2])


def packing_threads(count: int) -> rasterio.Env:
    """Let GDAL pack and unpack blocks on so many threads in a `with` block. No byte depends on it.

    A forked process gets one: if its parent had started GDAL's threads, it would wait for ever.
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
    """Open a new tiled and deflated file, with no sidecar. Give it a path from the writer."""
    packing = {"tiled": True, "interleave": "band", "zlevel": 1, **_compression(dtype)}
    with (
        rasterio.Env(**GDAL_OPTIONS),
        rasterio.open(
            path, "w", "GTiff", shape[1], shape[0], count, crs, transform, dtype, nodata, **packing
        ) as file,
    ):
        yield file


def encode_geotiff(dataset: "xr.Dataset", grid: Grid, *, is_cloud_optimised: bool = False) -> bytes:
    """Encode the bytes of a Dataset from `read_dataset`, with the notes that convert it back."""
    heights_m, codes = (
        dataset[n].values if n in dataset else None for n in ("elevation", "surface")
    )
    named = dataset.elevation.attrs.get("vertical_datum") if "elevation" in dataset else None
    tags = notes_in(dataset.attrs) | vertical_tags(named)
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
    """Do `write_geotiff` through the writer, for a file that only a later step reads."""
    with replacing(path, is_whole=is_whole_geotiff, durable=False) as temporary:
        write_geotiff(temporary, grid, blocks, tags)


def write_geotiff(
    path: str | Path, grid: Grid, blocks: Iterable[Block], tags: Mapping[str, str] | None = None
) -> None:
    """Write a north-up grid with the first block's bands. What no block covers is unknown."""
    blocks = iter(blocks)
    first = next(blocks)
    dtype, count = first.bands.dtype.name, len(first.bands)
    place = grid.shape, grid.crs, grid.transform
    with creating_geotiff(path, *place, dtype=dtype, nodata=_NODATA[dtype], count=count) as file:
        own = slice(first.heights_m is None, 1 if first.codes is None else 2)
        file.descriptions, file.units = ("elevation", SURFACE_BAND_NAME)[own], ("m", "")[own]
        file.update_tags(**(tags or {}))
        if first.codes is not None:
            file.update_tags(count, flag_meanings=FLAG_MEANINGS)
        for block in chain([first], blocks):
            file.write(bands := block.bands, window=block.window(bands))


def holds_blocks(path: Path, blocks: Iterable[Block]) -> bool:
    """Read a new file back: GDAL writes much of it on closing, when a full disk raises no error."""
    try:
        with rasterio.Env(**GDAL_OPTIONS), rasterio.open(path, driver="GTiff") as file:
            unread_posts = file.height * file.width
            for block in blocks:
                saved = file.read(window=block.window(bands := block.bands))
                if saved.tobytes() != bands.tobytes():
                    return False
                unread_posts -= bands[0].size
    except RasterioError:
        return False
    return is_whole_geotiff(path, is_read=not unread_posts)


def optimise_for_cloud(source: str | Path, destination: str | Path) -> None:
    """Make a COG. Overviews take the nearest post: an average of surface codes means nothing."""
    with rasterio.Env(**GDAL_OPTIONS), rasterio.open(source) as plain:
        packing = _compression(plain.dtypes[0])
        rasterio.shutil.copy(
            plain, destination, driver="COG", resampling="nearest", level=1, **packing
        )


def _compression(dtype: str) -> dict[str, object]:
    """Choose the packing. TIFF's predictor 2 is for whole numbers, and 3 for floating point."""
    predictor = {} if dtype == "uint8" else {"predictor": 3 if dtype == "float32" else 2}
    return {"compress": "deflate", "bigtiff": "if_safer", **predictor}
