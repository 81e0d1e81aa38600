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

BlockReader: TypeAlias = Callable[[slice, slice], NDArray[Any]]  # of rows and columns, north up

GRID_MAPPING = "spatial_ref"
# These decide values, and rioxarray writes a grid mapping anew without them.
_NOTES_ON_HEIGHTS = ("crc_datum_shift", "crc_elevation_offset_m")
GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.9",
    "title": "CRC terrain data base",
    "history": "Read from the pages of a data base by crc-terrain",  # no date, for the same bytes
}
SAMPLED_ATTRIBUTES = {"title": "Terrain", "history": "Sampled from its sources by crc-terrain"}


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
    heights = partial(_read_nodes, partial(database.read_whole_metres, nodata_m=NODATA_M), window)
    codes = partial(_read_nodes, partial(_codes, database), window)
    title = f"CRC terrain data base, UTM zone {window.zone}, {database.datum.name}"
    grid = lattice_grid(window, database.datum)
    return grid_dataset(grid, heights, codes, {"title": title}, notes=noted)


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
    notes, (step_x, _, west, _, step_y, north) = notes or {}, grid.transform[:6]
    transform = {"GeoTransform": f"{west} {step_x:.17g} 0 {north} 0 {step_y:.17g}"}
    void = np.float32("nan") if as_float else np.int16(NODATA_M)

    def variable(read: BlockReader, dtype: np.dtype[Any], **own: object) -> xr.Variable:
        lazy = indexing.LazilyIndexedArray(_LazyGrid(grid.shape, dtype, read))
        return xr.Variable(("y", "x"), lazy, {**own, "grid_mapping": GRID_MAPPING})

    return xr.Dataset(
        {
            "elevation": variable(
                read_heights_m,
                void.dtype,
                long_name="height above mean sea level",
                standard_name="surface_altitude",
                units="m",
                _FillValue=void,
                **{key: notes[key] for key in _NOTES_ON_HEIGHTS if notes},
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
    """Put other heights in a Dataset of ours: float32 with NaN, or int16 with NODATA_M."""
    void = np.float32("nan") if heights_m.dtype.kind == "f" else np.int16(NODATA_M)
    elevation = xr.Variable(("y", "x"), heights_m, dataset.elevation.attrs | {"_FillValue": void})
    return dataset.assign(elevation=elevation)


def with_vertical_datum(dataset: xr.Dataset, name: str | None) -> xr.Dataset:
    """Say what the heights are measured from, on their variable so that it stays with them."""
    if not name:
        return dataset
    said = {"vertical_datum": name}
    if name == ELLIPSOID:
        said["long_name"] = "height above the ellipsoid"
        said["standard_name"] = "height_above_reference_ellipsoid"
    return dataset.assign(elevation=dataset.elevation.assign_attrs(said))


def with_bands(dataset: xr.Dataset, bands: str) -> xr.Dataset:
    """Keep "elevation", "surface" or "both"."""
    return dataset.drop_vars([name for name in dataset.data_vars if bands not in (name, "both")])


def zone_group(zone: int) -> str:
    return f"zone{zone:02d}"


@dataclass(eq=False)
class _LazyGrid(BackendArray):
    grid_shape: tuple[int, int]
    node_type: np.dtype[Any]
    read: BlockReader

    def __post_init__(self) -> None:
        self.shape = self.grid_shape
        self.dtype = self.node_type

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, int | slice]) -> NDArray[Any]:
        """Read a block. xarray gives positive steps, and reverses the result if need be."""
        spans = [k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key]
        rows, columns = (range(size)[span] for size, span in zip(self.shape, spans, strict=True))
        block = self.read(slice(rows.start, rows.stop), slice(columns.start, columns.stop))
        values = block[:: rows.step, :: columns.step]
        single = tuple(axis for axis, k in enumerate(key) if not isinstance(k, slice))
        return np.ascontiguousarray(values).squeeze(single)


def _read_nodes(
    read: Callable[[Window], Ints], window: Window, rows: slice, columns: slice
) -> Ints:
    return read(north_up_part(window, rows, columns))[::-1]


def _codes(database: Database, window: Window) -> Ints:
    return codes_of(database.read_words(window))


def _axis_attributes(axis: str, crs: str) -> dict[str, str]:
    metres_per_unit = frame_of(crs).metres_per_unit
    if metres_per_unit is None:
        name, units = (
            ("longitude", "degrees_east") if axis == "x" else ("latitude", "degrees_north")
        )
    else:
        name = f"projection_{axis}_coordinate"
        units = "m" if metres_per_unit == 1 else f"{metres_per_unit} m"
    return {"standard_name": name, "units": units, "axis": axis.upper()}


@cache
def _grid_mapping(wkt: str) -> dict[str, Any]:
    return {"long_name": "coordinate reference system", **parse_crs(wkt).to_cf()}
