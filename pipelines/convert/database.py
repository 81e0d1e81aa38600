"""Making a data base of whatever was given.

Nodes already on the lattice are neither resampled nor cut; the rest go through a build.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pipelines.build.recipe import Recipe
from pipelines.build.run import build
from pipelines.convert.detection import Input
from pipelines.convert.nodes import DatabaseNodes, Nodes, TileNodes
from pipelines.convert.outputs import nothing_to_convert, warn_of_leftovers
from pipelines.convert.request import ConvertOptions, Request, recipe_for
from pipelines.convert.storeys import with_storeys
from pipelines.runtime.publish import publishing, stage
from pipelines.store.commit import (
    commit_database,
    encode_data_file,
    previous_manifest,
    unlisted_data_files,
    verify_staged,
)
from pipelines.store.outdata import HeightRule, join_runs
from pipelines.store.paging import choose_pages, with_neighbours
from pipelines.store.verify import verify
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.layouts import LAYOUTS, data_files_in
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.raster.lattice_tile import LatticeTile
from terrain_io.support.errors import DataError, OutputError, as_warning
from terrain_io.support.findings import Finding
from terrain_io.support.writer import same_place

_FAULTS_SHOWN = 5


def open_checked(request: Request, path: Path) -> Database:
    """Open a data base and say what `verify` finds, as converting gives damage a new checksum."""
    database = open_database(path)
    faults = request.step("CHECK", partial(verify, path, workers=request.workers)).faults
    for fault in faults[:_FAULTS_SHOWN]:
        request.findings.append(as_warning(fault))
    if len(faults) > _FAULTS_SHOWN:
        request.warn(
            "faulty-database", f"`terrain verify` lists all {len(faults):,} faults", path=path
        )
    return database


def write_database(request: Request, source: Input) -> list[str]:
    refuse_existing_database(request)
    return _make_database(request, source, request.to)


def _make_database(request: Request, source: Input, layout: str) -> list[str]:
    """Write the request's destination: node for node if the source allows, else as a build does."""
    if request.options.area and source.kind in ("database", "tiles"):
        return _cut_to_area(request, source, layout)
    if source.kind == "database":
        return _from_database(request, open_checked(request, source.path), layout)
    if source.kind == "tiles":
        return _from_tiles(request, source.tiles, layout)
    return _build(request, recipe_for(request, source.path, source.kind, layout))


def scratch_database(request: Request, source: Input) -> Database:
    """Make a data base that lasts as long as the conversion."""
    folder = request.scratch_folder()
    _make_database(replace(request, destination=folder), source, "imw")
    return open_database(folder)


def unclamped_database(request: Request, source: Input) -> Database:
    """Make a `scratch_database` for an output that has no 8,190 m limit of its own."""

    def at_offset(offset_m: int) -> Database:
        options = replace(request.options, elevation_offset_m=offset_m)
        return scratch_database(replace(request, options=options, findings=[]), source)

    trial = replace(request, findings=[])
    ground = scratch_database(trial, source)
    others = [warning for warning in trial.findings if warning.code != "clamped"]
    if others == trial.findings:
        request.findings.extend(others)
        return ground
    database = with_storeys(ground, at_offset)
    request.findings.extend(trial.findings if database.is_clamped else others)
    return database


def _cut_to_area(request: Request, source: Input, layout: str) -> list[str]:
    """Copy the nodes in the area, through a build."""
    options = request.options
    if source.kind == "tiles":
        whole = replace(options, area=None, datum=None)
        database = scratch_database(replace(request, options=whole), source)
    else:
        database = open_database(source.path)
    offset_m = _first_given(options.elevation_offset_m, database.elevation_offset_m)
    kept = ConvertOptions(options.datum or database.datum.name, offset_m, area=options.area)
    recipe = recipe_for(
        replace(request, options=kept), database.path, "database", layout, database.datum.shift
    )
    if not database.manifest:  # --datum says what a bare folder is on, as without an area
        recipe = replace(
            recipe, sources=(recipe.sources[0].model_copy(update={"datum": kept.datum}),)
        )
    return _build(request, recipe)


def _from_database(request: Request, database: Database, layout: str) -> list[str]:
    options, datum = request.options, database.datum
    offset_m = _first_given(options.elevation_offset_m, database.elevation_offset_m)
    if options.datum and options.datum != datum.name:
        if database.manifest:
            return _move_to_datum(request, database, layout, offset_m)
        request.warn(
            "no-manifest",
            f"has no terrain.json to name its datum, so it is taken to be on"
            f" {options.datum} already, and no node was moved",
            path=database.path,
        )
        datum = replace(datum, name=options.datum)
    return _write_nodes(request, DatabaseNodes(database), Manifest(layout, datum, offset_m))


def _from_tiles(request: Request, tiles: Sequence[LatticeTile], layout: str) -> list[str]:
    first, wanted = tiles[0], request.options.datum
    if other := next((tile for tile in tiles if tile.datum.name != first.datum.name), None):
        cause = f"is on {other.datum.name}, but {first.address} is on {first.datum.name}"
        raise DataError(
            cause,
            "Convert them apart, or build from both.",
            path=str(other.address),
            code="datum-mismatch",
        )
    noted_m = max((tile.notes.elevation_offset_m for tile in tiles), key=abs)
    offset_m = _first_given(request.options.elevation_offset_m, noted_m)
    if wanted in (None, first.datum.name):
        return _write_nodes(request, TileNodes(tiles), Manifest(layout, first.datum, offset_m))
    copying = replace(request, destination=request.scratch_folder())
    _write_nodes(copying, TileNodes(tiles), Manifest("imw", first.datum, offset_m))
    return _move_to_datum(request, open_database(copying.destination), layout, offset_m)


def _move_to_datum(request: Request, database: Database, layout: str, offset_m: int) -> list[str]:
    options = ConvertOptions(request.options.datum, offset_m)
    request.warn(
        "resampled",
        f"its heights were interpolated from the {database.datum.name} lattice"
        f" to the {options.datum} one",
        path=request.source,
    )
    moving = replace(request, options=options)
    return _build(
        request, recipe_for(moving, database.path, "database", layout, database.datum.shift)
    )


def _build(request: Request, recipe: Recipe) -> list[str]:
    summary = build(recipe, workers=request.workers, overwrite=request.overwrite, step=request.step)
    request.findings.extend(each for each in summary.findings if each.severity != "stray")
    return summary.files


def _first_given(option: int | None, default: int) -> int:
    return default if option is None else option


def refuse_existing_database(request: Request) -> None:
    folder = request.destination
    files = list(data_files_in(folder)) if folder.is_dir() else []
    if any(file.path.resolve() in request.inputs for file in files):
        raise same_place(folder)
    if (files or (folder / MANIFEST_NAME).exists()) and not request.overwrite:
        remedy = "Pass --overwrite to replace it."
        raise OutputError("already holds a data base", remedy, path=folder, code="output-exists")


def _write_nodes(request: Request, nodes: Nodes, manifest: Manifest) -> list[str]:
    """Write nodes uncut and unresampled, in the layout, datum and height offset of `manifest`."""
    folder, step, workers = request.destination, request.step, request.workers
    jobs = _plan(nodes, manifest)
    with publishing(folder) as publication:
        refuse_existing_database(request)
        previous = previous_manifest(folder, request.overwrite)
        write = partial(_stage_file, manifest, publication.staging)
        outcomes = step("OUTDATA, REPLICATE", partial(workers.map, "convert", write, jobs))
        files = {name: record for each in outcomes for name, record in each.records.items()}
        if not files:
            raise nothing_to_convert(request)
        provenance = {"made_by": "convert", "source": request.source.name}
        manifest = replace(manifest, files=files, provenance=provenance)
        step("VERIFY", partial(verify_staged, publication, manifest, files, workers))
        step("PUBLISH", partial(commit_database, publication, manifest, previous, files))
    warn_of_leftovers(request, [file.path for file in unlisted_data_files(folder, manifest)])
    request.findings.extend(warning for each in outcomes for warning in each.findings)
    if clamped := sum(each.clamped for each in outcomes):
        lowest_m, highest_m = HeightRule(manifest.elevation_offset_m).limits_m
        request.warn(
            "clamped",
            f"{clamped:,} heights outside {lowest_m}..{highest_m} m were clamped;"
            " --elevation-offset would keep them",
        )
    return list(files)


@dataclass(frozen=True)
class _FileToWrite:
    name: str
    nodes: Nodes
    blocks: list[tuple[Window, Window | None]]  # each sheet's, with the next sheet's to the north


@dataclass(frozen=True)
class _StagedFile:
    records: dict[str, FileRecord]
    clamped: int
    findings: list[Finding]


def _plan(nodes: Nodes, manifest: Manifest) -> list[_FileToWrite]:
    windows, blocks = nodes.sheet_windows(), defaultdict(list)
    for sheet, window in windows.items():
        north = windows.get(replace(sheet, band=sheet.band + 1))
        blocks[LAYOUTS[manifest.layout].name_for(sheet), sheet.zone].append((window, north))
    return [_FileToWrite(name, nodes.in_zone(zone), each) for (name, zone), each in blocks.items()]


def _stage_file(manifest: Manifest, staging: Path, job: _FileToWrite) -> _StagedFile:
    runs, clamped, warnings = [], 0, list[Finding]()
    for window, north in job.blocks:
        words, count, doubts = job.nodes.read_words(window, HeightRule(manifest.elevation_offset_m))
        runs.append(choose_pages(window, words, job.nodes.pages(with_neighbours(window)), north))
        clamped += count
        warnings += doubts
    files, records = encode_data_file(manifest.layout, job.name, join_runs(runs))
    for name, data in files.items():
        stage(staging, name, data)
    return _StagedFile(records, clamped, warnings)
