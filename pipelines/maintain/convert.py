"""Converting between a data base and other formats. What is given is detected, never asked."""

from functools import partial
from pathlib import Path

from pipelines.maintain.conversion.from_rasters import from_rasters
from pipelines.maintain.conversion.request import Conversion, Request
from pipelines.maintain.conversion.to_database import write_database
from pipelines.maintain.conversion.to_geotiff import TIFF_SUFFIXES, to_geotiff
from pipelines.steps import StepRunner, run_directly
from pipelines.workers import Workers
from terrain_io.arrays import Words
from terrain_io.database import Database, is_database, open_database
from terrain_io.errors import StrPath, UsageError
from terrain_io.formats.layouts import LAYOUTS
from terrain_io.formats.manifest import Manifest
from terrain_io.geo.datums import DatumName
from terrain_io.geo.lattice import Window
from terrain_io.pages import LayoutName
from terrain_io.rasters.posts import Overrides


def convert(
    source: StrPath,
    destination: StrPath,
    to: str | None = None,
    *,
    overwrite: bool = False,
    datum: DatumName | None = None,
    elevation_offset_m: int | None = None,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    workers: Workers | None = None,
    step: StepRunner = run_directly,
) -> Conversion:
    """Convert `source` to the format `to`, which a destination's suffix may imply.

    `datum` and `elevation_offset_m` describe a data base made from rasters; `crs`, `unit` and
    `nodata` override what those rasters say of themselves.
    """
    source, destination = Path(source), Path(destination)
    to = to or ("geotiff" if destination.suffix.lower() in TIFF_SUFFIXES else None)
    if to is None:
        raise UsageError("the format to convert to is not given", "Pass --to.")
    overrides = Overrides(crs, unit, nodata)
    request = Request(
        source,
        destination.absolute(),
        to,
        overwrite,
        datum,
        elevation_offset_m,
        overrides,
        workers or Workers(),
        step,
    )
    if to == "geotiff":
        return to_geotiff(request)
    for layout in LAYOUTS:
        if to == layout:
            return (
                _change_layout(request, layout)
                if is_database(source)
                else from_rasters(request, layout)
            )
    raise UsageError(f"{to!r} is not a format", f"Use one of: {', '.join([*LAYOUTS, 'geotiff'])}.")


def _change_layout(request: Request, layout: LayoutName) -> Conversion:
    database = open_database(request.source)
    manifest = Manifest(layout, database.datum, database.elevation_offset_m)
    return write_database(request, manifest, database.sheet_windows(), partial(_words, database))


def _words(database: Database, window: Window) -> tuple[Words, int]:
    return database.read_words(window), 0
