"""A grid of classes or counts, as a GeoTIFF of bytes."""

from collections.abc import Mapping

import rasterio

from terrain_io.arrays import Codes
from terrain_io.atomic import replacing
from terrain_io.errors import StrPath
from terrain_io.terrain import MetricGrid

NODATA = 255


def write_byte_grid(
    values: Codes,
    grid: MetricGrid,
    path: StrPath,
    *,
    tags: Mapping[str, object],
    colours: Mapping[int, tuple[int, int, int]] | None = None,
    overwrite: bool = False,
) -> None:
    rows, columns = grid.shape
    options = {"nodata": NODATA, "tiled": True, "compress": "deflate", "zlevel": 1}
    with (
        replacing(path, overwrite=overwrite) as temporary,
        rasterio.open(
            temporary, "w", "GTiff", columns, rows, 1, grid.crs, grid.transform, "uint8", **options
        ) as file,
    ):
        if colours:
            file.write_colormap(1, colours)
        file.update_tags(**tags)
        file.write(values[None])
