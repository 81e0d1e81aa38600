"""A window of a data base as a lazy xarray Dataset, following the CF conventions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from terrain_io.geo.crs import parse_crs
from terrain_io.geo.grid import Grid, lattice_grid
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import page_runs
from terrain_io.pagefile.words import Surface, codes_of
from terrain_io.raster.tile_notes import TileNotes
from terrain_io.support.arrays import Ints

NODATA_M = -32768
FLAG_MEANINGS = " ".join(surface.name.lower() for surface in Surface)
GRID_MAPPING = "spatial_ref"
# These decide values, and rioxarray writes a grid mapping anew without them.
_NOTES_ON_HEIGHTS = ("crc_datum_shift", "crc_elevation_offset_m")
GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.9",
    "title": "CRC terrain data base",
    "history": "Read from the pages of a data base by crc-terrain",  # no date, for the same bytes
}


@dataclass(frozen=True)
class LatticePart:
    """A sheet, or all the sheets of a zone: what one Dataset holds."""

    name: str
    database: Database
    window: Window
    sheets: frozenset[ImwSheet]

    @classmethod
    def of(cls, name: str, database: Database, windows: Mapping[ImwSheet, Window]) -> Self:
        window = reduce(Window.union, windows.values())
        return cls(name, database.only_zone(window.zone), window, frozenset(windows))

    @property
    def grid(self) -> Grid:
        return lattice_grid(self.window, self.database.datum)

    def dataset(self) -> xr.Dataset:
        return read_dataset(self.database, self.window, self.sheets)


def zone_parts(database: Database) -> list[LatticePart]:
    """Make a part for each zone, named as a group."""
    windows = database.sheet_windows()
    return [
        LatticePart.of(
            zone_group(zone),
            database,
            {sheet: window for sheet, window in windows.items() if sheet.zone == zone},
        )
        for zone in sorted({sheet.zone for sheet in windows})
    ]


def read_dataset(database: Database, window: Window, sheets: Iterable[ImwSheet]) -> xr.Dataset:
    """Read `elevation` (int16 metres, NODATA_M where unknown) and `surface`, northern row first.

    Nothing is read until values are asked for; `.chunk()` hands the reading to dask. The notes
    that convert it back are also on the grid mapping, which stays with a variable taken alone.
    """
    pages = tuple(page_runs(database, window))
    notes = TileNotes(database.datum.shift, database.elevation_offset_m, frozenset(sheets), pages)
    noted = {key.lower(): value for key, value in notes.as_tags(window.zone).items()}
    grid = lattice_grid(window, database.datum)
    west_m, north_m = grid.transform.c, grid.transform.f
    transform = {"GeoTransform": f"{west_m} {SPACING_M} 0 {north_m} 0 {-SPACING_M}"}

    def variable(
        read: Callable[[Database, Window], Ints], dtype: type, **attributes: object
    ) -> xr.Variable:
        lazy = indexing.LazilyIndexedArray(_Nodes(database, window, read, np.dtype(dtype)))
        return xr.Variable(("y", "x"), lazy, {**attributes, "grid_mapping": GRID_MAPPING})

    return xr.Dataset(
        {
            "elevation": variable(
                _true_heights,
                np.int16,
                long_name="height above mean sea level",
                standard_name="surface_altitude",
                units="m",
                _FillValue=np.int16(NODATA_M),
                **{key: noted[key] for key in _NOTES_ON_HEIGHTS},
            ),
            "surface": variable(
                _codes,
                np.uint8,
                long_name="surface code",
                flag_values=np.array(list(Surface), np.uint8),
                flag_meanings=FLAG_MEANINGS,
            ),
        },
        {
            "x": ("x", grid.x, _axis_attributes("x")),
            "y": ("y", grid.y, _axis_attributes("y")),
            GRID_MAPPING: ((), np.int32(0), _grid_mapping(grid.crs) | transform | noted),
        },
        {
            **GLOBAL_ATTRIBUTES,
            "title": f"CRC terrain data base, UTM zone {window.zone}, {database.datum.name}",
            **noted,
        },
    )


def notes_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Pick out our notes, spelled as tags."""
    spelled = {str(key).upper(): value for key, value in attributes.items()}
    return {key: value for key, value in spelled.items() if key.startswith("CRC_")}


def zone_group(zone: int) -> str:
    return f"zone{zone:02d}"


@dataclass
class _Nodes(BackendArray):
    database: Database
    window: Window
    read: Callable[[Database, Window], Ints]
    node_type: np.dtype[Any]

    def __post_init__(self) -> None:
        self.shape = self.window.shape
        self.dtype = self.node_type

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
        values = self.read(self.database, part)[::-1][:: rows.step, :: columns.step]
        single = tuple(axis for axis, k in enumerate(key) if not isinstance(k, slice))
        return np.ascontiguousarray(values).squeeze(single)


def _true_heights(database: Database, window: Window) -> Ints:
    return database.read_whole_metres(window, NODATA_M)


def _codes(database: Database, window: Window) -> Ints:
    return codes_of(database.read_words(window))


def _axis_attributes(axis: str) -> dict[str, str]:
    return {"standard_name": f"projection_{axis}_coordinate", "units": "m", "axis": axis.upper()}


@cache
def _grid_mapping(wkt: str) -> dict[str, Any]:
    return {"long_name": "coordinate reference system", **parse_crs(wkt).to_cf()}
