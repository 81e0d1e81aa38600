"""A window of a data base as a lazy xarray Dataset."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from terrain_io.arrays import Words
from terrain_io.database import Database
from terrain_io.geo.datums import SOUTHERN_FALSE_NORTHING_M, Datum
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.words import HEIGHT_MASK, Surface, codes_of, has_height

NODATA_M = -32768
DEFAULT_CHUNK_NODES = 2048


def read_dataset(
    database: Database, window: Window, chunk_nodes: int = DEFAULT_CHUNK_NODES
) -> xr.Dataset:
    """`elevation` (int16 metres, NODATA_M where unknown) and `surface`, northern row first."""
    words = da.map_blocks(
        partial(_read_chunk, database, window),
        chunks=da.core.normalize_chunks(chunk_nodes, window.shape),
        meta=np.empty((0, 0), np.uint16),
        name=None,
    )
    return words_to_dataset(words, window, database.datum, database.elevation_offset_m)


def words_to_dataset(
    words: da.Array, window: Window, datum: Datum, elevation_offset_m: int
) -> xr.Dataset:
    """`words` has its northern row first."""
    is_south = window.y0 < 0 and window.y1 <= 1
    northings_m = window.northings_m[::-1] + SOUTHERN_FALSE_NORTHING_M * is_south
    west_m, north_m = window.eastings_m[0] - SPACING_M / 2, northings_m[0] + SPACING_M / 2
    grid_mapping = datum.utm_crs(window.zone, south=is_south).to_cf()
    grid_mapping["GeoTransform"] = f"{west_m} {SPACING_M} 0 {north_m} 0 {-SPACING_M}"
    heights = words.map_blocks(_true_heights, elevation_offset_m, meta=np.empty((0, 0), np.int16))
    codes = words.map_blocks(codes_of, meta=np.empty((0, 0), np.uint8))
    return xr.Dataset(
        {
            "elevation": (
                ("y", "x"),
                heights,
                {
                    "standard_name": "surface_altitude",
                    "units": "m",
                    "_FillValue": np.int16(NODATA_M),
                    "grid_mapping": "spatial_ref",
                },
            ),
            "surface": (
                ("y", "x"),
                codes,
                {
                    "flag_values": np.array(list(Surface), np.uint8),
                    "flag_meanings": " ".join(surface.name.lower() for surface in Surface),
                    "grid_mapping": "spatial_ref",
                },
            ),
        },
        {
            "x": (
                "x",
                window.eastings_m,
                {"standard_name": "projection_x_coordinate", "units": "m"},
            ),
            "y": ("y", northings_m, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "spatial_ref": ((), 0, grid_mapping),
        },
        {
            "zone": window.zone,
            "datum": datum.name,
            "datum_shift": datum.shift,
            "elevation_offset_m": elevation_offset_m,
        },
    )


def _read_chunk(
    database: Database, window: Window, block_info: dict[None, dict[str, list[tuple[int, int]]]]
) -> Words:
    (top, bottom), (left, right) = block_info[None]["array-location"]
    chunk = Window(
        window.zone, window.x0 + left, window.y1 - bottom, window.x0 + right, window.y1 - top
    )
    return database.read_words(chunk)[::-1]


def _true_heights(
    words: Words, elevation_offset_m: int
) -> np.ndarray[tuple[int, ...], np.dtype[np.int16]]:
    heights_m = (words & HEIGHT_MASK).astype(np.int16) - np.int16(elevation_offset_m)
    heights_m[~has_height(words)] = NODATA_M
    return heights_m
