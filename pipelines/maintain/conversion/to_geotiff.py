"""A data base as GeoTIFFs."""

from functools import partial, reduce
from pathlib import Path

from pipelines.maintain.conversion.request import Conversion, Request
from pipelines.publish import publishing, stage
from terrain_io.atomic import refuse_existing, write_atomically
from terrain_io.database import Database, open_database
from terrain_io.datasets import read_dataset
from terrain_io.errors import DataError, UsageError
from terrain_io.formats.geotiff import encode_geotiff
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window

TIFF_SUFFIXES = (".tif", ".tiff")


def to_geotiff(request: Request) -> Conversion:
    database = open_database(request.source)
    windows = database.sheet_windows()
    if not windows:
        raise DataError("has no pages", "There is nothing to convert.", path=request.source)
    if request.destination.suffix.lower() in TIFF_SUFFIXES:
        return _one_file(request, database, windows)
    names = [f"{sheet}.tif" for sheet in windows]
    with publishing(request.destination) as publication:
        for name in names:
            refuse_existing(request.destination / name, request.overwrite)
        write = partial(_stage_sheet, database, publication.staging)
        request.step(
            "CONVERT", partial(request.workers.map, "convert", write, list(windows.items()))
        )
        request.step("PUBLISH", partial(publication.commit, names))
    warnings = [
        f"{path}: is not from this conversion, and was left as it is"
        for path in sorted(request.destination.glob("*.tif"))
        if ImwSheet.from_name(path.stem) and path.name not in names
    ]
    return Conversion(str(request.destination), request.to, names, warnings)


def _one_file(request: Request, database: Database, windows: dict[ImwSheet, Window]) -> Conversion:
    refuse_existing(request.destination, request.overwrite)
    if len(database.zones) > 1:
        raise UsageError("spans several zones", "Name a folder as the output.", path=request.source)
    dataset = read_dataset(database, reduce(Window.union, windows.values()))
    write_atomically(request.destination, encode_geotiff(dataset, windows))
    return Conversion(str(request.destination), request.to, [request.destination.name])


def _stage_sheet(database: Database, staging: Path, job: tuple[ImwSheet, Window]) -> None:
    sheet, window = job
    stage(staging, f"{sheet}.tif", encode_geotiff(read_dataset(database, window), [sheet]))
