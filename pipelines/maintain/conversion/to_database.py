"""Writing a data base from nodes that are already on the lattice: nothing is resampled or cut."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pipelines.build.outdata import HeightRule
from pipelines.build.replicate import join_runs
from pipelines.maintain.conversion.nodes import Nodes
from pipelines.maintain.conversion.outputs import nothing_to_convert, warn_of_leftovers
from pipelines.maintain.conversion.paging import choose_pages, with_neighbours
from pipelines.maintain.conversion.request import Request
from pipelines.maintain.conversion.usage import same_place
from pipelines.maintain.replacement import (
    commit_database,
    encode_data_file,
    previous_manifest,
    unlisted_data_files,
    verify_staged,
)
from pipelines.publish import publishing, stage
from terrain_io.errors import OutputError
from terrain_io.formats.layouts import LAYOUTS, data_files_in
from terrain_io.formats.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.geo.lattice import Window


def refuse_existing_database(request: Request) -> None:
    folder = request.destination
    files = list(data_files_in(folder)) if folder.is_dir() else []
    if any(file.path.resolve() in request.inputs for file in files):
        raise same_place(folder)
    if (files or (folder / MANIFEST_NAME).exists()) and not request.overwrite:
        remedy = "Pass --overwrite to replace it."
        raise OutputError("already holds a data base", remedy, path=folder)


def write_database(request: Request, nodes: Nodes, manifest: Manifest) -> list[str]:
    """`manifest` gives the layout, the datum and the height offset."""
    folder, step, workers = request.destination, request.step, request.workers
    jobs = _plan(nodes, manifest)
    with publishing(folder) as publication:
        refuse_existing_database(request)
        previous = previous_manifest(folder, request.overwrite)
        write = partial(_stage_file, manifest, publication.staging)
        outcomes = step("OUTDATA, REPLICATE", partial(workers.map, "convert", write, jobs))
        files = {name: record for records, _ in outcomes for name, record in records.items()}
        if not files:
            raise nothing_to_convert(request)
        provenance = {"made_by": "convert", "source": request.source.name}
        manifest = replace(manifest, files=files, provenance=provenance)
        step("VERIFY", partial(verify_staged, publication, manifest, files, workers))
        step("PUBLISH", partial(commit_database, publication, manifest, previous, files))
    warn_of_leftovers(request, [file.path for file in unlisted_data_files(folder, manifest)])
    if clamped := sum(count for _, count in outcomes):
        lowest_m, highest_m = HeightRule(manifest.elevation_offset_m).limits_m
        request.warnings.append(
            f"{clamped:,} heights outside {lowest_m}..{highest_m} m were clamped;"
            " --elevation-offset would keep them"
        )
    return list(files)


@dataclass(frozen=True)
class _Job:
    name: str
    nodes: Nodes
    blocks: list[tuple[Window, Window | None]]  # each sheet's, with the next sheet's to the north


def _plan(nodes: Nodes, manifest: Manifest) -> list[_Job]:
    windows, blocks = nodes.sheet_windows(), defaultdict(list)
    for sheet, window in windows.items():
        north = windows.get(replace(sheet, band=sheet.band + 1))
        blocks[LAYOUTS[manifest.layout].name_for(sheet), sheet.zone].append((window, north))
    return [_Job(name, nodes.in_zone(zone), each) for (name, zone), each in blocks.items()]


def _stage_file(manifest: Manifest, staging: Path, job: _Job) -> tuple[dict[str, FileRecord], int]:
    runs, clamped = [], 0
    for window, north in job.blocks:
        words, count = job.nodes.read_words(window, HeightRule(manifest.elevation_offset_m))
        runs.append(choose_pages(window, words, job.nodes.pages(with_neighbours(window)), north))
        clamped += count
    files, records = encode_data_file(manifest.layout, job.name, join_runs(runs))
    for name, data in files.items():
        stage(staging, name, data)
    return records, clamped
