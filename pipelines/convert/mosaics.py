"""Loading any input as a mosaic, on the lattice or on another grid."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.convert.detection import Input
from pipelines.convert.nodes import TileNodes
from pipelines.convert.request import Request
from pipelines.mosaic.loading import area_clip, load_mosaic
from pipelines.mosaic.mosaic import Mosaic
from pipelines.mosaic.resampled import ResampledSource
from pipelines.runtime.remote import relative_name
from pipelines.sources.base import Source
from pipelines.sources.database import DatabaseSource
from pipelines.sources.kinds import options_class
from pipelines.sources.options import SourceOptions
from terrain_io.geo.datums import Datum
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.resample import shares_lattice, windows_on_datum
from terrain_io.support.errors import as_warning
from terrain_io.support.findings import renamed


def native_lattice(source: Input) -> Manifest:
    """Return the datum and the height offset that the input already has, or else the defaults."""
    if database := source.database:
        return Manifest(datum=database.datum, elevation_offset_m=database.elevation_offset_m)
    if recipe := source.recipe:
        return Manifest(datum=recipe.datum, elevation_offset_m=recipe.settings.elevation_offset)
    if tiles := source.tiles:
        offset_m = max((tile.notes.elevation_offset_m for tile in tiles), key=abs)
        return Manifest(datum=tiles[0].datum, elevation_offset_m=offset_m)
    return Manifest()


def read_mosaic(request: Request, source: Input, target: Target) -> Mosaic:
    """Load the input for a target, cropped to the area that was asked for."""
    if source.kind in ("database", "tiles"):
        return nodes_mosaic(request, source, target)
    if recipe := source.recipe:
        context = recipe.context(request.cache)
        context = replace(context, datum=target.datum, workers=request.workers, step=request.step)
        mosaic = recipe.load(context, target, request.options.area)
        if request.overwrite and not source.is_checked:
            request.inputs.update(Path(file).resolve() for file in mosaic.files)
    else:
        context = request.context(source.path.absolute(), target.datum)
        options = _source_options(request, source)
        mosaic = load_mosaic([options], [request.options.area], context, target)
    if not source.is_checked:
        found = [*context.findings, *map(as_warning, context.errors)]
        found = [finding for finding in found if finding.severity != "stray"]
        shorten = partial(relative_name, folder=context.recipe_path.parent)
        request.findings.extend(renamed(shorten, found))
    return mosaic


def nodes_mosaic(request: Request, source: Input, target: Target) -> Mosaic:
    """Make a mosaic of the input's own nodes, which are those of its data base or its tiles."""
    datum = native_lattice(source).datum
    is_on_lattice = isinstance(target, ZoneTarget)
    nodes: Source
    if source.database:
        datum = target.datum if is_on_lattice else datum
        nodes = _database_source(source.database, datum)
    else:
        nodes = TileNodes(source.tiles)
    if not (is_on_lattice and shares_lattice(datum, target.datum)):
        nodes = ResampledSource.of(nodes, datum, target)
    context = request.context(source.path.absolute(), target.datum)
    clip = area_clip([request.options.area], context, target)
    request.findings.extend(context.findings)
    return Mosaic(target, {0: clip.apply(nodes)})


def _database_source(database: Database, datum: Datum) -> DatabaseSource:
    manifest = Manifest(datum=database.datum, elevation_offset_m=database.elevation_offset_m)
    windows_by_file = {
        file: windows_on_datum(Database(database.path, [file], manifest), datum)
        for file in database.files
    }
    return DatabaseSource(database.path, manifest, datum, windows_by_file)


def _source_options(request: Request, source: Input) -> SourceOptions:
    """Describe rasters or sheets as a recipe's [[source]] table would."""
    options, path = request.options, source.path.absolute()
    # The prefix keeps a leading ~ from being read as a home folder.
    name = f"./{path.name}" if path.name.startswith("~") else path.name or "."
    keys: dict[str, Any] = {"path": source.url or name, "sampling": options.sampling}
    given = {k: v for k, v in (keys | vars(options.overrides)).items() if v is not None}
    return options_class(source.kind).model_validate(given)
