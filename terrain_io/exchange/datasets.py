"""A window of a data base, or any grid of heights, as a lazy Dataset with the CF conventions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.grid import Grid, lattice_grid
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window, north_up_part
from terrain_io.geo.vertical import ELLIPSOID
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import page_runs
from terrain_io.pagefile.words import Surface, codes_of
from terrain_io.raster.tile_notes import FLAG_MEANINGS, NODATA_M, TileNotes
from terrain_io.support.arrays import Floats, Ints

# A block reader takes slices of rows and columns, with the northern row first.
BlockReader: TypeAlias = Callable[[slice, slice], NDArray[Any]]

GRID_MAPPING = "spatial_ref"
# These notes affect heights, so they must survive when rioxarray rewrites the grid mapping.
_NOTES_COPIED_TO_ELEVATION = ("crc_datum_shift", "crc_elevation_offset_m")
GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.9",
    "title": "CRC terrain data base",
    # The history has no date, so that equal data gives equal bytes.
    "history": "Read from the pages of a data base by crc-terrain",
}
SAMPLED_ATTRIBUTES = {"title": "Terrain", "history": "Sampled from its sources by crc-terrain"}


@dataclass(frozen=True)
class LatticePart:
    """The part of a data base that one Dataset holds: an IMW sheet, or all those of a zone."""

    name: str
    database: Database
    window: Window
    sheets: frozenset[ImwSheet]

    @classmethod
    def of(cls, name: str, database: Database, windows: Mapping[ImwSheet, Window]) -> Self:
        """Make the smallest part that covers the windows of some sheets in one zone."""
        window = reduce(Window.union, windows.values())
        return cls(name, database.only_zone(window.zone), window, frozenset(windows))

    @property
    def grid(self) -> Grid:
        return lattice_grid(self.window, self.database.datum)

    def dataset(self) -> xr.Dataset:
        return read_dataset(self.database, self.window, self.sheets)


def zone_parts(database: Database) -> list[LatticePart]:
    """Make a part for each zone, with the name of its group, such as "zone18"."""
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
    """Open a window as a Dataset of `elevation` and `surface`, with the northern row first.

    Heights are int16 metres, with `NODATA_M` for unknown. Nothing is read until values are asked
    for, and `.chunk()` hands the reading to dask. The notes that let it be converted back are also
    put on the grid mapping, since that stays with a variable that is taken alone.
    """
    pages = tuple(page_runs(database, window))
    notes = TileNotes(database.datum.shift, database.elevation_offset_m, frozenset(sheets), pages)
    note_attributes = {key.lower(): value for key, value in notes.as_tags(window.zone).items()}
    heights = partial(_read_nodes, partial(database.read_whole_metres, nodata_m=NODATA_M), window)
    codes = partial(_read_nodes, partial(_read_codes, database), window)
    title = f"CRC terrain data base, UTM zone {window.zone}, {database.datum.name}"
    grid = lattice_grid(window, database.datum)
    return grid_dataset(grid, heights, codes, {"title": title}, notes=note_attributes)


def grid_dataset(
    grid: Grid,
    read_heights_m: BlockReader,
    read_codes: BlockReader,
    attributes: Mapping[str, str],
    *,
    as_float: bool = False,
    notes: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Make a lazy Dataset on a north-up grid. Its heights are int16, or float32 if `as_float`."""
    notes = notes or {}
    step_x, _, west, _, step_y, north = grid.transform[:6]
    transform = {"GeoTransform": f"{west} {step_x:.17g} 0 {north} 0 {step_y:.17g}"}
    nodata = np.float32("nan") if as_float else np.int16(NODATA_M)

    def variable(read: BlockReader, dtype: np.dtype[Any], **own_attributes: object) -> xr.Variable:
        lazy = indexing.LazilyIndexedArray(_LazyGrid(grid.shape, dtype, read))
        return xr.Variable(("y", "x"), lazy, {**own_attributes, "grid_mapping": GRID_MAPPING})

    return xr.Dataset(
        {
            "elevation": variable(
                read_heights_m,
                nodata.dtype,
                long_name="height above mean sea level",
                standard_name="surface_altitude",
                units="m",
                _FillValue=nodata,
                **{key: notes[key] for key in _NOTES_COPIED_TO_ELEVATION if notes},
            ),
            "surface": variable(
                read_codes,
                np.dtype(np.uint8),
                long_name="surface code",
                flag_values=np.array(list(Surface), np.uint8),
                flag_meanings=FLAG_MEANINGS,
            ),
        },
        {
            "x": ("x", grid.x, _axis_attributes("x", grid.crs)),
            "y": ("y", grid.y, _axis_attributes("y", grid.crs)),
            GRID_MAPPING: ((), np.int32(0), {**_grid_mapping(grid.crs), **transform, **notes}),
        },
        {**GLOBAL_ATTRIBUTES, **attributes, **notes},
    )


def with_heights(dataset: xr.Dataset, heights_m: Floats | Ints) -> xr.Dataset:
    """Replace a Dataset's heights, by float32 with NaN or by int16 with `NODATA_M`."""
    nodata = np.float32("nan") if heights_m.dtype.kind == "f" else np.int16(NODATA_M)
    elevation = xr.Variable(("y", "x"), heights_m, dataset.elevation.attrs | {"_FillValue": nodata})
    return dataset.assign(elevation=elevation)


def with_vertical_datum(dataset: xr.Dataset, name: str | None) -> xr.Dataset:
    """Name the vertical datum, if it is known, in the attributes of `elevation`."""
    if not name:
        return dataset
    attributes = {"vertical_datum": name}
    if name == ELLIPSOID:
        attributes["long_name"] = "height above the ellipsoid"
        attributes["standard_name"] = "height_above_reference_ellipsoid"
    return dataset.assign(elevation=dataset.elevation.assign_attrs(attributes))


def with_bands(dataset: xr.Dataset, bands: str) -> xr.Dataset:
    """Keep the variables that `bands` names: "elevation", "surface" or "both"."""
    return dataset.drop_vars([name for name in dataset.data_vars if bands not in (name, "both")])


def zone_group(zone: int) -> str:
    """Name a UTM zone's group in a NetCDF file, a Zarr store or a DataTree."""
    return f"zone{zone:02d}"


class _LazyGrid(BackendArray):
    """An array that calls a block reader whenever xarray indexes it."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], read: BlockReader) -> None:
        self.shape = shape
        self.dtype = dtype
        self.read = read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, int | slice]) -> NDArray[Any]:
        """Read a block. xarray gives positive steps, and reverses the result if need be."""
        spans = [k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key]
        rows, columns = (range(size)[span] for size, span in zip(self.shape, spans, strict=True))
        block = self.read(slice(rows.start, rows.stop), slice(columns.start, columns.stop))
        values = block[:: rows.step, :: columns.step]
        indexed_axes = tuple(axis for axis, k in enumerate(key) if not isinstance(k, slice))
        return np.ascontiguousarray(values).squeeze(indexed_axes)


def _read_nodes(
    read: Callable[[Window], Ints], window: Window, rows: slice, columns: slice
) -> Ints:
    """Read a north-up block through `read`, which gives the lattice's southern row first."""
    return read(north_up_part(window, rows, columns))[::-1]


def _read_codes(database: Database, window: Window) -> Ints:
    return codes_of(database.read_words(window))


def _axis_attributes(axis: str, crs: str) -> dict[str, str]:
    metres_per_unit = frame_of(crs).metres_per_unit
    if metres_per_unit is not None:
        name = f"projection_{axis}_coordinate"
        units = "m" if metres_per_unit == 1 else f"{metres_per_unit} m"
    elif axis == "x":
        name, units = "longitude", "degrees_east"
    else:
        name, units = "latitude", "degrees_north"
    return {"standard_name": name, "units": units, "axis": axis.upper()}


@cache
def _grid_mapping(wkt: str) -> dict[str, Any]:
    return {"long_name": "coordinate reference system", **parse_crs(wkt).to_cf()}
