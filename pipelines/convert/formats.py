"""The one table of formats to convert to. It loads none of them, so that --help can read it."""

from dataclasses import dataclass

_OF_LATTICE = ("datum", "elevation_offset_m", "sampling")
_OF_BANDS = (*_OF_LATTICE, "bands", "as_float")


@dataclass(frozen=True)
class Format:
    writer: str  # in this package; it takes a Request and an Input, and returns the names written
    suffixes: tuple[str, ...] = ()  # of a destination that implies the format
    is_grid: bool = False  # such a destination holds just one grid, and so no two zones
    options: tuple[str, ...] = _OF_LATTICE  # that describe it
    is_above_sea_level: bool = False  # its readers take every height to be so


FORMATS = {
    "imw": Format("database:write_database"),
    "imw-pre1992": Format("database:write_database"),
    "zone": Format("database:write_database"),
    "geotiff": Format("geotiff:write_geotiffs", (".tif", ".tiff"), is_grid=True, options=_OF_BANDS),
    "cog": Format("geotiff:write_geotiffs", (".tif", ".tiff"), is_grid=True, options=_OF_BANDS),
    "zarr": Format("cf:write_zarr", (".zarr",), options=_OF_BANDS),
    "netcdf": Format("cf:write_netcdf", (".nc", ".nc4"), options=_OF_BANDS),
    "dted": Format("dted:write_dted", options=("level", "sampling"), is_above_sea_level=True),
    "hgt": Format("hgt:write_hgt", options=("sampling",), is_above_sea_level=True),
    "nsline": Format(
        "nsline:write_sheets",
        options=("datum", "unit", "sheets", "interval"),
        is_above_sea_level=True,
    ),
    "dte": Format("dte:write_sets", (".tdd",), is_grid=True, is_above_sea_level=True),
}
