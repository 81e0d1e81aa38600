"""A window of a data base as a lazy xarray Dataset, following the CF conventions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from terrain_io.geo.crs import parse_crs
from terrain_io.geo.grid import lattice_grid
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.words import HEIGHT_MASK, Surface, codes_of, has_height
from terrain_io.raster.tile_notes import TileNotes
from terrain_io.support.arrays import Ints, Words

NODATA_M = -32768
FLAG_MEANINGS = " ".join(surface.name.lower() for surface in Surface)
GRID_MAPPING = "spatial_ref"


def read_dataset(database: Database, window: Window, notes: TileNotes | None = None) -> xr.Dataset:
    """Read `elevation` (int16 metres, NODATA_M where unknown) and `surface`, northern row first.

    Nothing is read until values are asked for; `.chunk()` hands the reading to dask.
    """
    offset_m = database.elevation_offset_m
    notes = notes or TileNotes(database.datum.shift, offset_m)
    grid = lattice_grid(window, database.datum)
    west_m, north_m = grid.transform.c, grid.transform.f
    transform = {"GeoTransform": f"{west_m} {SPACING_M} 0 {north_m} 0 {-SPACING_M}"}

    def variable(decode: Callable[[Words], Ints], **attributes: object) -> xr.Variable:
        lazy = indexing.LazilyIndexedArray(_Nodes(database, window, decode))
        return xr.Variable(("y", "x"), lazy, {**attributes, "grid_mapping": GRID_MAPPING})

    return xr.Dataset(
        {
            "elevation": variable(
                partial(_true_heights, elevation_offset_m=offset_m),
                long_name="height above mean sea level",
                standard_name="surface_altitude",
                units="m",
                _FillValue=np.int16(NODATA_M),
            ),
            "surface": variable(
                codes_of,
                long_name="surface code",
                flag_values=np.array(list(Surface), np.uint8),
                flag_meanings=FLAG_MEANINGS,
            ),
        },
        {
            "x": ("x", grid.x, _axis_attributes("x")),
            "y": ("y", grid.y, _axis_attributes("y")),
            GRID_MAPPING: ((), np.int32(0), _grid_mapping(grid.crs) | transform),
        },
        {
            "Conventions": "CF-1.9",
            "title": f"CRC terrain data base, UTM zone {window.zone}, {database.datum.name}",
            **{key.lower(): value for key, value in notes.as_tags(window.zone).items()},
        },
    )


def zone_windows(sheet_windows: Mapping[ImwSheet, Window]) -> dict[int, Window]:
    """Find the least window round each zone's sheets."""
    windows: dict[int, Window] = {}
    for window in sheet_windows.values():
        windows[window.zone] = window.union(windows.get(window.zone, window))
    return windows


def zone_group(zone: int) -> str:
    return f"zone{zone:02d}"


def only_zone(database: Database, zone: int) -> Database:
    """Return the same data base, less what makes it slow to send to a worker."""
    manifest = database.manifest and replace(database.manifest, files={}, provenance={})
    return Database(database.path, [file for file in database.files if file.zone == zone], manifest)


@dataclass
class _Nodes(BackendArray):
    database: Database
    window: Window
    decode: Callable[[Words], Ints]

    def __post_init__(self) -> None:
        self.shape = self.window.shape
        self.dtype = self.decode(np.zeros(1, np.uint16)).dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, int | slice]) -> Ints:
        """Read a block. xarray gives positive steps, and reverses the result if need be."""
        spans = [k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key]
        rows, columns = (range(size)[span] for size, span in zip(self.shape, spans, strict=True))
        west, top = self.window.x0, self.window.y1
        part = Window(
            self.window.zone,
            west + columns.start,
            top - rows.stop,
            west + columns.stop,
            top - rows.start,
        )
        words = self.database.read_words(part)[::-1][:: rows.step, :: columns.step]
        single = tuple(axis for axis, k in enumerate(key) if not isinstance(k, slice))
        return self.decode(words).squeeze(single)


def _true_heights(words: Words, elevation_offset_m: int) -> Ints:
    heights_m = (words & HEIGHT_MASK).astype(np.int16) - np.int16(elevation_offset_m)
    heights_m[~has_height(words)] = NODATA_M
    return heights_m


def _axis_attributes(axis: str) -> dict[str, str]:
    return {"standard_name": f"projection_{axis}_coordinate", "units": "m", "axis": axis.upper()}


@cache
def _grid_mapping(wkt: str) -> dict[str, Any]:
    return parse_crs(wkt).to_cf()
