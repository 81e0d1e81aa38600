"""Writing any input as a data base.

Nodes that are already on the lattice are copied exactly. Anything else is sampled from the mosaic.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pipelines.convert.detection import Input
from pipelines.convert.mosaics import native_lattice, nodes_mosaic, read_mosaic
from pipelines.convert.nodes import DatabaseNodes, MosaicNodes, Nodes, TileNodes, UnfitHeights
from pipelines.convert.outputs import nothing_to_convert, warn_of_leftovers
from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing, stage
from pipelines.store.commit import (
    commit_database,
    encode_data_file,
    previous_manifest,
    unlisted_data_files,
    verify_staged,
)
from pipelines.store.outdata import HeightRule, join_pages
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
    """Warn of the faults that `verify` finds, since converting would give them valid checksums."""
    faults = request.step("CHECK", partial(verify, path, workers=request.workers)).faults
    for fault in faults[:_FAULTS_SHOWN]:
        request.findings.append(as_warning(fault))
    if len(faults) > _FAULTS_SHOWN:
        request.warn(
            "faulty-database", f"`terrain verify` lists all {len(faults):,} faults", path=path
        )


def write_database(request: Request, source: Input, layout: str | None = None) -> list[str]:
    """Write a data base at the destination, in `layout` or else in the requested format."""
    refuse_existing_database(request)
    options, native = request.options, native_lattice(source)
    datum = replace(native.datum, name=options.datum or native.datum.name)
    offset_m = options.elevation_offset_m
    manifest = Manifest(
        layout=layout or request.to,
        datum=datum,
        elevation_offset_m=native.elevation_offset_m if offset_m is None else offset_m,
        provenance={"vertical_datum": source.vertical_datum} if source.vertical_datum else {},
    )
    out_of_range = source.recipe.settings.out_of_range if source.recipe else "clamp"
    rule = HeightRule(manifest.elevation_offset_m, out_of_range)
    return _write_nodes(request, _choose_nodes(request, source, datum), manifest, rule)


def read_as_database(request: Request, source: Input) -> Database:
    """Return the input's own data base if the options leave it as it is, or make a scratch one."""
    if source.database and not (request.options.asks_for_lattice or request.options.area):
        return source.database
    folder = request.scratch_folder()
    write_database(replace(request, destination=folder), source, "imw")
    return open_database(folder)


def _choose_nodes(request: Request, source: Input, datum: Datum) -> Nodes:
    """Copy the input's own nodes, unless it has none or they must be moved or cropped."""
    if not (source.database or source.tiles):
        return MosaicNodes(read_mosaic(request, source, ZoneTarget(datum)))
    native = native_lattice(source).datum.name
    if native != datum.name:
        cause = f"its heights were interpolated from the {native} lattice to the {datum.name} one"
        request.warn("resampled", cause, path=request.source)
    elif not request.options.area:
        return DatabaseNodes(source.database) if source.database else TileNodes(source.tiles)
    return MosaicNodes(nodes_mosaic(request, source, ZoneTarget(datum)))


def refuse_existing_database(request: Request) -> None:
    """Refuse a destination that holds the source, or a data base that may not be overwritten."""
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
    jobs = _plan_files(nodes, manifest)
    with publishing(folder) as publication:
        refuse_existing_database(request)
        previous = previous_manifest(folder, request.overwrite)
        write = partial(_stage_file, manifest.layout, rule, publication.staging)
        outcomes = step("OUTDATA, REPLICATE", partial(workers.map, "convert", write, jobs))
        files = {name: record for each in outcomes for name, record in each.records.items()}
        if not files:
            raise nothing_to_convert(request)
        out_of_range = UnfitHeights.total(part for each in outcomes for part in each.out_of_range)
        _report_out_of_range(request, out_of_range, rule)
        request.cache.refuse_changed()
        provenance = {"made_by": "convert", "source": request.source.name, **manifest.provenance}
        manifest = replace(manifest, files=files, provenance=provenance)
        step("VERIFY", partial(verify_staged, publication, manifest, files, workers))
        step("PUBLISH", partial(commit_database, publication, manifest, previous, files))
    warn_of_leftovers(request, [file.path for file in unlisted_data_files(folder, manifest)])
    request.findings.extend(warning for each in outcomes for warning in each.findings)
    return list(files)


def _report_out_of_range(request: Request, out_of_range: UnfitHeights, rule: HeightRule) -> None:
    if not out_of_range.height_count:
        return
    floor_m, ceiling_m = rule.limits_m
    if out_of_range.lowest_m < floor_m:
        extreme = f"down to {out_of_range.lowest_m:.0f} m"
        # The 5 cm margin keeps a height that ends in .5 m from rounding below the new floor.
        offset_m = -round(out_of_range.lowest_m - 0.05)
        remedy = f"--elevation-offset {offset_m} would keep the low ones"
    else:
        extreme = f"up to {out_of_range.highest_m:.0f} m"
        remedy = (
            "if they are in feet give --unit, else a negative --elevation-offset would keep them"
        )
    cause = f"{out_of_range.height_count:,} heights outside {floor_m}..{ceiling_m} m, {extreme},"
    if rule.out_of_range == "error":
        raise DataError(f"{cause} cannot be stored; {remedy}", path=request.source, code="clamped")
    fate = "left unknown" if rule.out_of_range == "nodata" else "clamped"
    request.warn("clamped", f"{cause} were {fate}; {remedy}")


@dataclass(frozen=True)
class _FileToWrite:
    """One data file. Each block is a sheet's window, with that of the sheet to its north."""

    name: str
    nodes: Nodes
    blocks: list[tuple[Window, Window | None]]


@dataclass(frozen=True)
class _StagedFile:
    records: dict[str, FileRecord]
    out_of_range: list[UnfitHeights]
    findings: list[Finding]


def _plan_files(nodes: Nodes, manifest: Manifest) -> list[_FileToWrite]:
    windows = nodes.sheet_windows()
    blocks = defaultdict(list)
    for sheet, window in windows.items():
        north = windows.get(replace(sheet, band=sheet.band + 1))
        blocks[LAYOUTS[manifest.layout].name_for(sheet), sheet.zone].append((window, north))
    return [_FileToWrite(name, nodes.in_zone(zone), each) for (name, zone), each in blocks.items()]


def _stage_file(layout: str, rule: HeightRule, staging: Path, job: _FileToWrite) -> _StagedFile:
    blocks = [job.nodes.read_pages(window, north, rule) for window, north in job.blocks]
    files, records = encode_data_file(layout, job.name, join_pages([b.pages for b in blocks]))
    for name, data in files.items():
        stage(staging, name, data)
    findings = [finding for block in blocks for finding in block.findings]
    return _StagedFile(records, [block.out_of_range for block in blocks], findings)
