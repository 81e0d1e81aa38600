"""Writing a data base from words that are already on the lattice: nothing is resampled or cut."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pipelines.build.replicate import join_runs, replicate
from pipelines.maintain.conversion.request import Conversion, Request
from pipelines.maintain.replacement import (
    commit_database,
    encode_data_file,
    previous_manifest,
    unlisted_data_files,
    verify_staged,
)
from pipelines.publish import publishing, stage
from terrain_io.arrays import Words
from terrain_io.errors import DataError, OutputError
from terrain_io.formats.layouts import LAYOUTS, data_files_in
from terrain_io.formats.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import PAGE_STEP_X, PAGE_STEP_Y, Window
from terrain_io.pages import LayoutName

ReadWords = Callable[[Window], tuple[Words, int]]  # the words, and how many were clamped


def refuse_existing_database(folder: Path, overwrite: bool) -> None:
    is_taken = folder.is_dir() and (any(data_files_in(folder)) or (folder / MANIFEST_NAME).exists())
    if is_taken and not overwrite:
        raise OutputError(
            "already holds a data base", "Pass --overwrite to replace it.", path=folder
        )


def write_database(
    request: Request, manifest: Manifest, windows: Mapping[ImwSheet, Window], read_words: ReadWords
) -> Conversion:
    """`manifest` gives the layout, datum and offset; `windows` are blocks of whole pages."""
    folder, layout = request.destination, LAYOUTS[manifest.layout]
    parts = defaultdict(list)
    for sheet, window in windows.items():
        has_north = replace(sheet, band=sheet.band + 1) in windows
        parts[layout.name_for(sheet)].append(_Part(_with_room_for_copies(sheet, window), has_north))
    with publishing(folder) as publication:
        refuse_existing_database(folder, request.overwrite)
        previous = previous_manifest(folder, request.overwrite)
        write = partial(_stage_file, manifest.layout, read_words, publication.staging)
        outcomes = request.step(
            "CONVERT", partial(request.workers.map, "convert", write, list(parts.items()))
        )
        files = {name: record for records, _ in outcomes for name, record in records.items()}
        if not files:
            raise DataError(
                "holds no height or surface code",
                "There is nothing to convert.",
                path=request.source,
            )
        manifest = replace(
            manifest, files=files, provenance={"made_by": "convert", "source": request.source.name}
        )
        request.step(
            "VERIFY", partial(verify_staged, publication, manifest, files, request.workers)
        )
        request.step("PUBLISH", partial(commit_database, publication, manifest, previous, files))
    warnings = [
        f"{file.path}: is not from this conversion, and was left as it is"
        for file in unlisted_data_files(folder, manifest)
    ]
    if clamped := sum(count for _, count in outcomes):
        warnings.append(
            f"{clamped:,} heights did not fit, and were clamped; see --elevation-offset"
        )
    return Conversion(str(folder), request.to, list(files), warnings)


@dataclass(frozen=True)
class _Part:
    window: Window
    has_north: bool  # whether the next sheet is written too, and will hold the north row


def _with_room_for_copies(sheet: ImwSheet, window: Window) -> Window:
    """One more page north and east, to own the nodes that a foreign file has only as copies."""
    grown = replace(window, x1=window.x1 + PAGE_STEP_X, y1=window.y1 + PAGE_STEP_Y)
    return grown.intersection(sheet.window)


def _stage_file(
    layout: LayoutName, read_words: ReadWords, staging: Path, job: tuple[str, list[_Part]]
) -> tuple[dict[str, FileRecord], int]:
    name, parts = job
    runs, clamped = [], 0
    for part in parts:
        words, count = read_words(part.window)
        runs.append(replicate(part.window, words, keep_north_row=not part.has_north))
        clamped += count
    files, records = encode_data_file(layout, name, join_runs(runs))
    for each, data in files.items():
        stage(staging, each, data)
    return records, clamped
