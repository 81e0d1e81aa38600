"""Making a data base of whatever was given."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.build.recipe import Recipe
from pipelines.build.run import build
from pipelines.maintain.conversion.detection import Source
from pipelines.maintain.conversion.nodes import DatabaseNodes, TileNodes
from pipelines.maintain.conversion.recipe import recipe_for
from pipelines.maintain.conversion.request import ConvertOptions, Request
from pipelines.maintain.conversion.to_database import write_database
from pipelines.maintain.verification import verify
from terrain_io.database import Database, open_database
from terrain_io.errors import DataError
from terrain_io.formats.lattice_tile import LatticeTile
from terrain_io.formats.manifest import Manifest
from terrain_io.pages import LayoutName

_FAULTS_SHOWN = 5


def open_checked(request: Request, path: Path) -> Database:
    """A conversion would give damage a fresh checksum, so it says first what `verify` finds."""
    database = open_database(path)
    faults = request.step("CHECK", partial(verify, path, workers=request.workers)).faults
    for fault in faults[:_FAULTS_SHOWN]:
        request.warnings.append(str(fault))
    if len(faults) > _FAULTS_SHOWN:
        request.warnings.append(f"{path}: `terrain verify` lists all {len(faults):,} faults")
    return database


def make_database(request: Request, source: Source, layout: LayoutName) -> list[str]:
    """Write the request's destination: node for node if the source allows, else as a build does."""
    if source.kind == "database":
        return _from_database(request, open_checked(request, source.path), layout)
    if source.kind == "tiles":
        return _from_tiles(request, source.tiles, layout)
    return _build(request, recipe_for(request, source.path, source.kind, layout))


def scratch_database(request: Request, source: Source) -> Database:
    """A data base that lasts as long as the conversion."""
    folder = request.scratch_folder()
    make_database(replace(request, destination=folder), source, "imw")
    return open_database(folder)


def _from_database(request: Request, database: Database, layout: LayoutName) -> list[str]:
    options, datum = request.options, database.datum
    offset_m = _first_given(options.elevation_offset_m, database.elevation_offset_m)
    if options.datum and options.datum != datum.name:
        if database.manifest:
            return _move_to_datum(request, database, layout, offset_m)
        request.warnings.append(
            f"{database.path}: has no terrain.json to name its datum, so it is taken to be on"
            f" {options.datum} already, and no node was moved"
        )
        datum = replace(datum, name=options.datum)
    return write_database(request, DatabaseNodes(database), Manifest(layout, datum, offset_m))


def _from_tiles(request: Request, tiles: Sequence[LatticeTile], layout: LayoutName) -> list[str]:
    first, wanted = tiles[0], request.options.datum
    if other := next((tile for tile in tiles if tile.datum.name != first.datum.name), None):
        cause = f"is on {other.datum.name}, but {first.label} is on {first.datum.name}"
        raise DataError(cause, "Convert them apart, or build from both.", path=other.label)
    noted_m = max((tile.notes.elevation_offset_m for tile in tiles), key=abs)
    offset_m = _first_given(request.options.elevation_offset_m, noted_m)
    if wanted in (None, first.datum.name):
        return write_database(request, TileNodes(tiles), Manifest(layout, first.datum, offset_m))
    copying = replace(request, destination=request.scratch_folder())
    write_database(copying, TileNodes(tiles), Manifest("imw", first.datum, offset_m))
    return _move_to_datum(request, open_database(copying.destination), layout, offset_m)


def _move_to_datum(
    request: Request, database: Database, layout: LayoutName, offset_m: int
) -> list[str]:
    options = ConvertOptions(request.options.datum, offset_m)
    request.warnings.append(
        f"{request.source}: its heights were interpolated from the {database.datum.name} lattice"
        f" to the {options.datum} one"
    )
    moving = replace(request, options=options)
    return _build(
        request, recipe_for(moving, database.path, "database", layout, database.datum.shift)
    )


def _build(request: Request, recipe: Recipe) -> list[str]:
    summary = build(recipe, workers=request.workers, overwrite=request.overwrite, step=request.step)
    request.warnings.extend(summary.warnings)
    return summary.files


def _first_given(option: int | None, default: int) -> int:
    return default if option is None else option
