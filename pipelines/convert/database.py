"""Making a data base of whatever was given.

Nodes already on the lattice are neither resampled nor cut; the rest come from the mosaic.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pipelines.convert.detection import Input
from pipelines.convert.nodes import DatabaseNodes, Misfits, MosaicNodes, Nodes, TileNodes
from pipelines.convert.outputs import nothing_to_convert, warn_of_leftovers
from pipelines.convert.reading import nodes_mosaic, own_lattice, read_mosaic
from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing, stage
from pipelines.store.commit import (
    commit_database,
    encode_data_file,
    previous_manifest,
    unlisted_data_files,
    verify_staged,
)
from pipelines.store.outdata import HeightRule, join_runs
from pipelines.store.verify import verify
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import ZoneTarget
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.layouts import LAYOUTS, data_files_in
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.support.errors import DataError, OutputError, as_warning
from terrain_io.support.findings import Finding
from terrain_io.support.writer import same_place

_FAULTS_SHOWN = 5


def check_database(request: Request, path: Path) -> None:
    """Say what `verify` finds in a data base, as converting gives damage a new checksum."""
    faults = request.step("CHECK", partial(verify, path, workers=request.workers)).faults
    for fault in faults[:_FAULTS_SHOWN]:
        request.findings.append(as_warning(fault))
    if len(faults) > _FAULTS_SHOWN:
        request.warn(
            "faulty-database", f"`terrain verify` lists all {len(faults):,} faults", path=path
        )


def write_database(request: Request, source: Input, layout: str | None = None) -> list[str]:
    """Write the request's destination, in the layout that it asks for unless one is given."""
    refuse_existing_database(request)
    options, own = request.options, own_lattice(source)
    datum, offset_m = (
        replace(own.datum, name=options.datum or own.datum.name),
        options.elevation_offset_m,
    )
    manifest = Manifest(
        layout or request.to,
        datum,
        own.elevation_offset_m if offset_m is None else offset_m,
        provenance={"vertical_datum": source.vertical_datum} if source.vertical_datum else {},
    )
    out_of_range = source.recipe.settings.out_of_range if source.recipe else "clamp"
    rule = HeightRule(manifest.elevation_offset_m, out_of_range)
    return _write_nodes(request, _nodes(request, source, datum), manifest, rule)


def read_as_database(request: Request, source: Input) -> Database:
    """Give the source's own data base if that is what is wanted, or else make a scratch one."""
    if source.database and not (request.options.asks_for_lattice or request.options.area):
        return source.database
    folder = request.scratch_folder()
    write_database(replace(request, destination=folder), source, "imw")
    return open_database(folder)


def _nodes(request: Request, source: Input, datum: Datum) -> Nodes:
    if not (source.database or source.tiles):
        return MosaicNodes(read_mosaic(request, source, ZoneTarget(datum)))
    own = own_lattice(source).datum
    if own.name != datum.name:
        cause = f"its heights were interpolated from the {own.name} lattice to the {datum.name} one"
        request.warn("resampled", cause, path=request.source)
    elif not request.options.area:
        return DatabaseNodes(source.database) if source.database else TileNodes(source.tiles)
    return MosaicNodes(nodes_mosaic(request, source, ZoneTarget(datum)))


def refuse_existing_database(request: Request) -> None:
    folder = request.destination
    files = list(data_files_in(folder)) if folder.is_dir() else []
    if any(file.path.resolve() in request.inputs for file in files):
        raise same_place(folder)
    if (files or (folder / MANIFEST_NAME).exists()) and not request.overwrite:
        remedy = "Pass --overwrite to replace it."
        raise OutputError("already holds a data base", remedy, path=folder, code="output-exists")


def _write_nodes(request: Request, nodes: Nodes, manifest: Manifest, rule: HeightRule) -> list[str]:
    """Write nodes in the layout, datum and height offset of `manifest`."""
    folder, step, workers = request.destination, request.step, request.workers
    jobs = _plan(nodes, manifest)
    with publishing(folder) as publication:
        refuse_existing_database(request)
        previous = previous_manifest(folder, request.overwrite)
        write = partial(_stage_file, manifest.layout, rule, publication.staging)
        outcomes = step("OUTDATA, REPLICATE", partial(workers.map, "convert", write, jobs))
        files = {name: record for each in outcomes for name, record in each.records.items()}
        if not files:
            raise nothing_to_convert(request)
        misfits = Misfits.total(misfits for each in outcomes for misfits in each.misfits)
        _tell_of_misfits(request, misfits, rule)
        request.cache.refuse_changed()
        provenance = {"made_by": "convert", "source": request.source.name, **manifest.provenance}
        manifest = replace(manifest, files=files, provenance=provenance)
        step("VERIFY", partial(verify_staged, publication, manifest, files, workers))
        step("PUBLISH", partial(commit_database, publication, manifest, previous, files))
    warn_of_leftovers(request, [file.path for file in unlisted_data_files(folder, manifest)])
    request.findings.extend(warning for each in outcomes for warning in each.findings)
    return list(files)


def _tell_of_misfits(request: Request, misfits: Misfits, rule: HeightRule) -> None:
    if not misfits.number:
        return
    floor_m, ceiling_m = rule.limits_m
    if misfits.lowest_m < floor_m:
        furthest, offset_m = f"down to {misfits.lowest_m:.0f} m", -round(misfits.lowest_m - 0.05)
        remedy = f"--elevation-offset {offset_m} would keep the low ones"
    else:
        furthest = f"up to {misfits.highest_m:.0f} m"
        remedy = (
            "if they are in feet give --unit, else a negative --elevation-offset would keep them"
        )
    cause = f"{misfits.number:,} heights outside {floor_m}..{ceiling_m} m, {furthest},"
    if rule.out_of_range == "error":
        raise DataError(f"{cause} cannot be stored; {remedy}", path=request.source, code="clamped")
    fate = "left unknown" if rule.out_of_range == "nodata" else "clamped"
    request.warn("clamped", f"{cause} were {fate}; {remedy}")


@dataclass(frozen=True)
class _FileToWrite:
    name: str
    nodes: Nodes
    blocks: list[tuple[Window, Window | None]]  # each sheet's, with the next sheet's to the north


@dataclass(frozen=True)
class _StagedFile:
    records: dict[str, FileRecord]
    misfits: list[Misfits]
    findings: list[Finding]


def _plan(nodes: Nodes, manifest: Manifest) -> list[_FileToWrite]:
    windows, blocks = nodes.sheet_windows(), defaultdict(list)
    for sheet, window in windows.items():
        north = windows.get(replace(sheet, band=sheet.band + 1))
        blocks[LAYOUTS[manifest.layout].name_for(sheet), sheet.zone].append((window, north))
    return [_FileToWrite(name, nodes.in_zone(zone), each) for (name, zone), each in blocks.items()]


def _stage_file(layout: str, rule: HeightRule, staging: Path, job: _FileToWrite) -> _StagedFile:
    blocks = [job.nodes.read_pages(window, north, rule) for window, north in job.blocks]
    files, records = encode_data_file(layout, job.name, join_runs([b.pages for b in blocks]))
    for name, data in files.items():
        stage(staging, name, data)
    findings = [finding for block in blocks for finding in block.findings]
    return _StagedFile(records, [block.misfits for block in blocks], findings)
