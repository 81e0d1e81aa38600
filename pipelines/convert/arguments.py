"""The formats, and which options mean something for which conversion."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

from pipelines.choices import Sampling
from pipelines.convert.request import ConvertOptions, Request
from pipelines.runtime.remote import is_url
from terrain_io.exchange.cf import NETCDF_SUFFIXES, ZARR_SUFFIX
from terrain_io.exchange.dted import LEVELS
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import Datum
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.support.errors import StrPath, TerrainError, UsageError
from terrain_io.support.paths import TIFF_SUFFIXES
from terrain_io.support.units import metres_per

FORMATS = (*LAYOUTS, "geotiff", "cog", "zarr", "netcdf", "dted", "nsline", "dte")

_MAX_OFFSET_M = 12_000
_FORMATS_OF_SUFFIX = {
    **dict.fromkeys(TIFF_SUFFIXES, ("geotiff", "cog")),
    **dict.fromkeys(NETCDF_SUFFIXES, ("netcdf",)),
    ZARR_SUFFIX: ("zarr",),
    ".tdd": ("dte",),
}
_FLAGS = {"elevation_offset_m": "elevation-offset", "resolution_m": "resolution", "sheets": "sheet"}


def choose_format(to: str | None, destination: Path) -> str:
    implied = _FORMATS_OF_SUFFIX.get(destination.suffix.lower())
    if to is None and not implied:
        remedy = f"Pass --to with one of: {', '.join(FORMATS)}."
        raise UsageError("the format to convert to is not given", remedy)
    if to is not None and to not in FORMATS:
        raise UsageError(f"{to!r} is not a format", f"Use one of: {', '.join(FORMATS)}.")
    if implied and to not in (None, *implied):
        cause = f"is a name for {implied[0]}, not for {to}"
        raise UsageError(cause, "Name a folder, or change --to.", path=destination)
    return to or (implied or FORMATS)[0]


def names_one_set(destination: Path) -> bool:
    return destination.suffix.lower() == ".tdd"


def is_one_grid(request: Request) -> bool:
    """Whether the output is one GeoTIFF or one DTE set."""
    return request.destination.suffix.lower() in TIFF_SUFFIXES or names_one_set(request.destination)


def check_values(options: ConvertOptions) -> None:
    if options.datum:
        Datum(options.datum)
    for crs in filter(None, (options.crs, options.to_crs)):
        try:
            frame_of(crs)
        except TerrainError as error:
            raise UsageError(error.cause, "Write it like EPSG:26918.") from error
    rules: list[tuple[Any, Callable[[Any], object], str]] = [
        (options.unit, metres_per, "--unit is m or ft"),
        (options.level, lambda level: level in LEVELS, "--level is 0 or 1"),
        (
            options.sampling,
            lambda name: name in get_args(Sampling),
            "--sampling is bilinear, nearest, mean or max",
        ),
        (
            options.resolution_m,
            lambda metres: 0.01 <= metres <= 100_000,
            "--resolution is from 0.01 to 100,000 m",
        ),
        (
            options.elevation_offset_m,
            lambda metres: isinstance(metres, int) and abs(metres) <= _MAX_OFFSET_M,
            f"--elevation-offset is within {_MAX_OFFSET_M:,} m, in whole metres",
        ),
        (
            options.origin,
            lambda place: len(place) == 2 and all(map(math.isfinite, place)),
            "--origin is an easting and a northing",
        ),
    ]
    for value, is_sound, rule in rules:
        if value is not None and not is_sound(value):
            raise UsageError(rule)


def check_places(source: str, destination: str) -> None:
    """What can be told from the names alone, before anything is fetched."""
    if not source or not destination:
        raise UsageError("a path is empty", "Write . for the current folder.")
    if is_url(destination) and source.rstrip("/") == destination.rstrip("/"):
        raise same_place(destination)
    if is_url(destination) and names_one_set(Path(destination)):
        raise UsageError("a DTE set is three files", "Give a folder's URL.", path=destination)


def same_place(path: StrPath) -> UsageError:
    return UsageError("is both the source and the output", "Name another output.", path=path)


def refuse_idle_options(request: Request, kind: str) -> None:
    """An option that would change nothing is a misunderstanding, so it is never passed over."""
    to, is_raster = request.to, kind in ("raster", "tiles", "dte")
    is_transpose = kind == to == "dte"
    is_on_grid = is_one_grid(request) or (to == "dte" and kind == "raster")
    has_lattice = to not in ("dted", "nsline") and not is_transpose
    uses = {
        "datum": (has_lattice or to == "nsline", "an output on the lattice, or --to nsline"),
        "elevation_offset_m": (has_lattice, "an output on the lattice"),
        "sampling": (has_lattice and kind in ("raster", "dte"), "rasters put on the lattice"),
        "crs": (is_raster, "rasters, or with a .tif or .TDD name as the output"),
        "unit": (
            (is_raster or "nsline" in (kind, to)) and not is_transpose,
            "rasters and NS-line sheets",
        ),
        "nodata": (is_raster and not is_transpose, "rasters"),
        "origin": (kind == "dte", "a DTE set as the source"),
        "to_crs": (is_on_grid and not is_transpose, "a .tif or .TDD name as the output"),
        "resolution_m": (is_on_grid and not is_transpose, "a .tif or .TDD name as the output"),
        "level": (to == "dted", "--to dted"),
        "sheets": (to == "nsline", "--to nsline"),
        "interval": (to == "nsline", "--to nsline"),
    }
    for name, (applies, purpose) in uses.items():
        if getattr(request.options, name) is not None and not applies:
            flag = _FLAGS.get(name, name.replace("_", "-"))
            raise UsageError(f"--{flag} does not apply here", f"It is for {purpose}.")
