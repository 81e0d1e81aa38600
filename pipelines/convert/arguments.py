"""Checking a conversion's arguments, and which options apply to its source and its format."""

import math
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pipelines.choices import BandChoice, Sampling
from pipelines.convert.formats import FORMATS
from pipelines.convert.request import ConvertOptions, Request
from pipelines.runtime.remote import is_url, local_path
from pipelines.sources.clip import AreaValue, check_area
from terrain_io.exchange.dted import LEVELS
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum
from terrain_io.geo.regions import sheet_region
from terrain_io.support.errors import TerrainError, UsageError
from terrain_io.support.units import metres_per
from terrain_io.support.writer import same_place

_MAX_OFFSET_M = 12_000
# Each text completes "It is for ...". Any other option is for the formats that list it.
_OPTION_PURPOSES = {
    "datum": "an output on the lattice, or --to nsline",
    "elevation_offset_m": "an output on the lattice",
    "sampling": "rasters that are sampled",
    "crs": "rasters, or with a .tif or .TDD name as the output",
    "unit": "rasters and NS-line sheets",
    "nodata": "rasters",
    "variable": "rasters",
    "overview_m": "rasters",
    "area": "any conversion but that of a DTE set to another",
    "origin": "a DTE set as the source",
    "to_crs": "a .tif, .nc, .zarr or .TDD name as the output",
    "resolution_m": "a .tif, .nc, .zarr or .TDD name as the output",
}
_IRREGULAR_FLAGS = {
    "overview_m": "overview",
    "elevation_offset_m": "elevation-offset",
    "resolution_m": "resolution",
    "sheets": "sheet",
    "as_float": "float",
}


def choose_format(to: str | None, destination: Path) -> str:
    """Return the name of the format, from `to` or else from the destination's suffix."""
    implied = [name for name, row in FORMATS.items() if destination.suffix.lower() in row.suffixes]
    if destination.suffix.lower() == ".hgt":
        cause, remedy = "tiles are named for where they lie", "Name a folder, with --to hgt."
        raise UsageError(cause, remedy, path=destination)
    if to is None and not implied:
        remedy = f"Pass --to with one of: {', '.join(FORMATS)}."
        raise UsageError("the format to convert to is not given", remedy)
    if to is not None and to not in FORMATS:
        raise UsageError(f"{to!r} is not a format", f"Use one of: {', '.join(FORMATS)}.")
    if implied and to not in (None, *implied):
        cause = f"is a name for {implied[0]}, not for {to}"
        raise UsageError(cause, "Name a folder, or change --to.", path=destination)
    return to or implied[0]


def area_argument(area: object) -> AreaValue:
    """Check an area, and make the paths of its files absolute, as a recipe would."""
    try:
        parts: Any = check_area(str(area) if isinstance(area, Path) else area)
    except ValueError as error:
        raise UsageError(f"--area {str(area)[:60]} is not an area", f"{error}.") from None
    return tuple(str(Path(part).absolute()) if _is_local_path(part) else part for part in parts)


def _is_local_path(part: object) -> bool:
    return isinstance(part, str) and not sheet_region(part) and not is_url(part)


def check_values(options: ConvertOptions) -> None:
    """Refuse an option whose value is invalid, whatever the source and the format."""
    if options.datum:
        Datum(options.datum)  # This raises an error for an unknown name.
    for crs in filter(None, (options.crs, options.to_crs)):
        try:
            frame_of(crs)
        except TerrainError as error:
            raise UsageError(error.cause, "Write it like EPSG:26918.") from error
    if options.unit is not None and not metres_per(options.unit):
        raise UsageError("--unit is m or ft")
    if options.bands not in (None, *get_args(BandChoice)):
        raise UsageError("--bands is elevation, surface or both")
    if options.level not in (None, *LEVELS):
        raise UsageError("--level is 0 or 1")
    if options.sampling not in (None, *get_args(Sampling)):
        raise UsageError("--sampling is bilinear, nearest, mean or max")
    _check_lengths(options)


def _check_lengths(options: ConvertOptions) -> None:
    offset_m, origin = options.elevation_offset_m, options.origin
    if options.resolution_m is not None and not 0.01 <= options.resolution_m <= 100_000:
        raise UsageError("--resolution is from 0.01 to 100,000 m")
    if offset_m is not None and not (isinstance(offset_m, int) and abs(offset_m) <= _MAX_OFFSET_M):
        raise UsageError(f"--elevation-offset is within {_MAX_OFFSET_M:,} m, in whole metres")
    if origin is not None and not (len(origin) == 2 and all(map(math.isfinite, origin))):
        raise UsageError("--origin is an easting and a northing")


def check_paths(source: str, destination: str) -> None:
    """Refuse what is wrong with the two names themselves, before anything is fetched."""
    if not source or not destination:
        raise UsageError("a path is empty", "Write . for the current folder.")
    if is_url(source) and not local_path(source) and source.lower().endswith(".toml"):
        remedy = "Save it in a folder: its paths start from there."
        raise UsageError("a recipe is not read from a server", remedy, path=source)
    if is_url(destination) and source.rstrip("/") == destination.rstrip("/"):
        raise same_place(destination)
    if is_url(destination) and Path(destination).suffix.lower() == ".tdd":
        raise UsageError("a DTE set is three files", "Give a folder's URL.", path=destination)


class IdleOption(NamedTuple):
    """An option that was given but does not apply, and what it is meant for."""

    name: str
    purpose: str


def refuse_inapplicable_options(request: Request, kind: str) -> None:
    """Refuse an option that would change nothing, since the user must have misunderstood it."""
    if idle := inapplicable_option(request, kind):
        flag = _IRREGULAR_FLAGS.get(idle.name, idle.name.replace("_", "-"))
        raise UsageError(f"--{flag} does not apply here", f"It is for {idle.purpose}.")


def inapplicable_option(request: Request, kind: str) -> IdleOption | None:
    """Find an option that was given, but does not apply to this kind of source and this output."""
    is_raster = kind in ("raster", "tiles", "dte")
    applicable = {"area", *FORMATS[request.to].options}
    if kind not in ("raster", "dte"):
        applicable.discard("sampling")
    if is_raster:
        applicable |= {"crs", "unit", "nodata", "variable", "overview_m"}
    if request.names_one_file or (request.to == "dte" and kind == "raster"):
        applicable |= {"to_crs", "resolution_m"}
    if kind == "nsline":
        applicable.add("unit")
    if kind == "dte":
        applicable = {"crs", "origin"} if request.to == "dte" else applicable | {"origin"}
    for name, value in vars(request.options).items():
        if value is not None and value is not False and name not in applicable:
            formats = [f"--to {to}" for to, row in FORMATS.items() if name in row.options]
            return IdleOption(name, _OPTION_PURPOSES.get(name) or " or ".join(formats))
    return None
