"""The one table of formats to convert to. It loads none of them, so that --help can read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    writer: str  # in this package; it takes a Request and an Input, and returns the names written
    suffixes: tuple[str, ...] = ()  # of a destination that implies the format
    is_grid: bool = False  # such a destination is one grid, in any CRS and at any spacing
    options: tuple[str, ...] = ("datum", "elevation_offset_m", "sampling")  # that describe it


FORMATS = {
    "imw": Format("database:write_database"),
    "imw-pre1992": Format("database:write_database"),
    "zone": Format("database:write_database"),
    "geotiff": Format("geotiff:write_geotiffs", (".tif", ".tiff"), is_grid=True),
    "cog": Format("geotiff:write_geotiffs", (".tif", ".tiff"), is_grid=True),
    "zarr": Format("cf:write_zarr", (".zarr",)),
    "netcdf": Format("cf:write_netcdf", (".nc", ".nc4")),
    "dted": Format("dted:write_dted", options=("level",)),
    "hgt": Format("hgt:write_hgt", options=()),
    "nsline": Format("nsline:write_sheets", options=("datum", "unit", "sheets", "interval")),
    "dte": Format("dte:write_sets", (".tdd",), is_grid=True),
}
