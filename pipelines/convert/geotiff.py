"""Writing GeoTIFFs, either of the lattice's own nodes or of one grid in any CRS."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.convert.blocks import SampledGrid, sample_grid
from pipelines.convert.detection import Input
from pipelines.convert.grids import OneGrid, is_off_lattice, open_one_grid
from pipelines.convert.outputs import single_file
from pipelines.convert.request import Request
from terrain_io.exchange.geotiff import (
    Block,
    compression_threads,
    encode_geotiff,
    matches_blocks,
    optimise_for_cloud,
    save_geotiff,
    vertical_tags,
    write_geotiff,
)
from terrain_io.raster.tile_notes import NODATA_M

if TYPE_CHECKING:
    from pipelines.convert.parts import OutputPart

MAX_GRID_POSTS = 2**32

_POSTS_PER_WRITE = 768  # A block is three of the file's tiles a side.


def write_geotiffs(request: Request, source: Input) -> list[str]:
    """Write one GeoTIFF for each IMW sheet, or a single one if the destination is a .tif name.

    A single file holds the lattice's own nodes if they lie in one zone. Otherwise it is resampled.
    """
    if request.names_one_file and is_off_lattice(request, source):
        return _write_sampled(request, source, open_one_grid(request, source))
    # This module imports xarray, which is slow, and which a sampled grid does not need.
    from pipelines.convert.parts import by_zone, read_parts, write_file_per_sheet

    encode = partial(_encode_part, request.to == "cog")
    if not request.names_one_file:
        return write_file_per_sheet(request, source, encode, ".tif")
    database, zones = read_parts(request, source, by_zone)
    if len(zones) > 1:
        return _write_sampled(request, source, open_one_grid(request, source, database=database))
    with single_file(request) as path:
        request.step("CONVERT", lambda: path.write_bytes(encode(zones[0])))
    return [request.destination.name]


def geotiff_blocks(
    request: Request, sampled: SampledGrid, *, with_voids: bool = False
) -> Iterator[Block]:
    """Yield the grid's blocks in a fixed order, so that no byte depends on how it was sampled.

    Unless `with_voids`, a block of one band is skipped if it has no value. GDAL fills the gap with
    the file's nodata value, which would be wrong for the codes in a file of two bands.
    """
    bands = request.options.bands or "both"
    for top, left in product(*(range(0, size, _POSTS_PER_WRITE) for size in sampled.grid.shape)):
        heights_m, codes = sampled.read(
            slice(top, top + _POSTS_PER_WRITE), slice(left, left + _POSTS_PER_WRITE)
        )
        if with_voids or bands == "both" or codes.any() or (heights_m > NODATA_M).any():
            yield Block(
                top,
                left,
                heights_m=None if bands == "surface" else heights_m,
                codes=None if bands == "elevation" else codes,
            )


def _write_sampled(request: Request, source: Input, one_grid: OneGrid) -> list[str]:
    sampled = sample_grid(request, source, one_grid, MAX_GRID_POSTS)
    with single_file(request, partial(_reads_back_whole, request, sampled)) as path:
        request.step("CONVERT", partial(_write_blocks, request, source, sampled, path))
    return [request.destination.name]


def _encode_part(is_cloud_optimised: bool, part: "OutputPart") -> bytes:
    return encode_geotiff(part.dataset(), part.grid, is_cloud_optimised=is_cloud_optimised)


def _write_blocks(request: Request, source: Input, sampled: SampledGrid, path: Path) -> None:
    tags = vertical_tags(source.vertical_datum)
    with compression_threads(request.workers.local_count):
        if request.to == "cog":
            plain = request.scratch_folder() / "plain.tif"
            save_geotiff(plain, sampled.grid, geotiff_blocks(request, sampled), tags)
            optimise_for_cloud(plain, path)
        else:
            write_geotiff(path, sampled.grid, geotiff_blocks(request, sampled), tags)


def _reads_back_whole(request: Request, sampled: SampledGrid, path: Path) -> bool:
    with compression_threads(request.workers.local_count):
        return matches_blocks(path, geotiff_blocks(request, sampled, with_voids=True))
