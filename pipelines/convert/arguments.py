"""Checking a conversion's arguments: which format, and which options mean something for it."""

import math
import re
from collections.abc import Callable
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
from terrain_io.pagefile.database import is_database
from terrain_io.support.errors import TerrainError, UsageError
from terrain_io.support.units import metres_per
from terrain_io.support.writer import same_place

_MAX_OFFSET_M = 12_000
_RELEASE_NAME = re.compile(r".+@(\d+|\d{4}-\d\d-\d\d([T ].*)?)")
_PURPOSES = {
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
_FLAGS = {
    "overview_m": "overview",
    "elevation_offset_m": "elevation-offset",
    "resolution_m": "resolution",
    "sheets": "sheet",
    "as_float": "float",
}


def choose_format(to: str | None, destination: Path) -> str:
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
    """Check an area, and make its files' paths absolute: a conversion has no recipe's folder."""
    try:
        parts: Any = check_area(str(area) if isinstance(area, Path) else area)
    except ValueError as error:
        raise UsageError(f"--area {str(area)[:60]} is not an area", f"{error}.") from None
    is_file = [isinstance(p, str) and not sheet_region(p) and not is_url(p) for p in parts]
    return tuple(
        str(Path(p).absolute()) if file else p for p, file in zip(parts, is_file, strict=True)
    )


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
        (
            options.bands,
            lambda name: name in get_args(BandChoice),
            "--bands is elevation, surface or both",
        ),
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
    """Check what can be told from the names alone, before anything is fetched."""
    if not source or not destination:
        raise UsageError("a path is empty", "Write . for the current folder.")
    if is_url(source) and not local_path(source) and source.lower().endswith(".toml"):
        remedy = "Save it in a folder: its paths start from there."
        raise UsageError("a recipe is not read from a server", remedy, path=source)
    if is_url(destination) and source.rstrip("/") == destination.rstrip("/"):
        raise same_place(destination)
    if is_url(destination) and Path(destination).suffix.lower() == ".tdd":
        raise UsageError("a DTE set is three files", "Give a folder's URL.", path=destination)


def refuse_release_name(destination: Path) -> None:
    """Refuse to make a path such as `db@1`, which would hide that release of the data base `db`."""
    for path in (destination, *destination.parents):
        if _RELEASE_NAME.fullmatch(path.name) and not path.exists() and is_database(path):
            raise UsageError(
                "names a release of a data base, which an output of that name would hide",
                "Choose a name without the @.",
                path=path,
            )


class IdleOption(NamedTuple):
    name: str
    purpose: str


def refuse_idle_options(request: Request, kind: str) -> None:
    """Refuse an option that would change nothing, since that is a misunderstanding."""
    if idle := idle_option(request, kind):
        flag = _FLAGS.get(idle.name, idle.name.replace("_", "-"))
        raise UsageError(f"--{flag} does not apply here", f"It is for {idle.purpose}.")


def idle_option(request: Request, kind: str) -> IdleOption | None:
    """Find an option that means nothing for this kind of source and this output."""
    is_raster = kind in ("raster", "tiles", "dte")
    useful = {"area", *FORMATS[request.to].options}
    if kind not in ("raster", "dte"):
        useful.discard("sampling")
    if is_raster:
        useful |= {"crs", "unit", "nodata", "variable", "overview_m"}
    if request.names_one_file or (request.to == "dte" and kind == "raster"):
        useful |= {"to_crs", "resolution_m"}
    if kind == "nsline":
        useful.add("unit")
    if kind == "dte":
        useful = {"crs", "origin"} if request.to == "dte" else useful | {"origin"}
    for name, value in vars(request.options).items():
        if value is not None and value is not False and name not in useful:
            takers = [f"--to {to}" for to, row in FORMATS.items() if name in row.options]
            return IdleOption(name, _PURPOSES.get(name) or " or ".join(takers))
    return None
