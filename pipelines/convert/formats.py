"""The table of output formats. It imports none of their writers, so that --help stays quick."""

from dataclasses import dataclass

_LATTICE_OPTIONS = ("datum", "elevation_offset_m", "sampling")
_BAND_OPTIONS = (*_LATTICE_OPTIONS, "bands", "as_float")


@dataclass(frozen=True)
class Format:
    """One output format.

    Attributes
    ----------
    writer
        A "module:function" of this package. It takes a `Request` and an `Input`, and returns the
        names of the files that it wrote.
    suffixes
        The endings of a destination that imply the format, and mean a single file or store.
    holds_one_grid
        Whether such a file holds just one grid, and so cannot hold two zones of the lattice.
    options
        The fields of `ConvertOptions` that apply to it.
    is_above_sea_level
        Whether other programs take its heights to be above sea level.
    """

    writer: str
    suffixes: tuple[str, ...] = ()
    holds_one_grid: bool = False
    options: tuple[str, ...] = _LATTICE_OPTIONS
    is_above_sea_level: bool = False


_GEOTIFF = Format(
    "geotiff:write_geotiffs", (".tif", ".tiff"), holds_one_grid=True, options=_BAND_OPTIONS
)
FORMATS = {
    "imw": Format("database:write_database"),
    "imw-pre1992": Format("database:write_database"),
    "zone": Format("database:write_database"),
    "geotiff": _GEOTIFF,
    "cog": _GEOTIFF,
    "zarr": Format("cf:write_zarr", (".zarr",), options=_BAND_OPTIONS),
    "netcdf": Format("cf:write_netcdf", (".nc", ".nc4"), options=_BAND_OPTIONS),
    "dted": Format("dted:write_dted", options=("level", "sampling"), is_above_sea_level=True),
    "hgt": Format("hgt:write_hgt", options=("sampling",), is_above_sea_level=True),
    "nsline": Format(
        "nsline:write_sheets",
        options=("datum", "unit", "sheets", "interval"),
        is_above_sea_level=True,
    ),
    "dte": Format("dte:write_sets", (".tdd",), holds_one_grid=True, is_above_sea_level=True),
}
