"""The `database` source: an existing data base, in any layout, to lay newer sources over."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import is_url
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.context import SourceContext
from pipelines.sources.options import DatumText, PathText, SourceOptions
from pipelines.store.verify import verify_files
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_STEP_Y, ZONE_COUNT, Window
from terrain_io.pagefile.database import Database, find_data_files, is_half_replaced
from terrain_io.pagefile.folders import locate
from terrain_io.pagefile.journal import half_replaced
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.listed import listed_files
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.pagefile.releases import History, release_file
from terrain_io.pagefile.resample import read_on_datum, shares_lattice, windows_on_datum
from terrain_io.pagefile.words import MAX_HEIGHT_M
from terrain_io.support.errors import (
    ChecksumError,
    DataError,
    FormatError,
    RecipeError,
    naming_file_in_errors,
)
from terrain_io.support.wording import counted

_HISTORY_FOLDER = re.compile(r"/history/(files/[0-9a-f]{32}|releases/\d+)/")


@dataclass(frozen=True)
class DatabaseSource:
    """An existing data base, read at the nodes of the lattice that is being built."""

    folder: Path
    manifest: Manifest
    """The old data base's datum and height offset. Its other fields are not set."""
    datum: Datum
    """The datum of the lattice that is being built."""
    reach: dict[DataFile, list[Window]]
    """The windows of the new lattice that each file covers."""

    @property
    def files(self) -> Sequence[str]:
        """The data files come first, so that an origin is an index into `reach` too."""
        paths = [file.path for file in self.reach]
        paths += [path for file in self.reach for path in file.paths.values() if path != file.path]
        if (self.folder / MANIFEST_NAME).is_file():
            paths.append(self.folder / MANIFEST_NAME)
        return list(map(str, paths))

    def windows(self) -> Sequence[Window]:
        return [window for windows in self.reach.values() for window in windows]

    def within(self, window: Window) -> "DatabaseSource":
        near = {file: at for file, at in self.reach.items() if any(map(window.overlaps, at))}
        return replace(self, reach=near)

    def sample(self, window: Window) -> Patch:
        database = Database(self.folder, list(self.reach), self.manifest)
        heights_m, codes = read_on_datum(database, window, self.datum)
        origins = np.zeros(window.shape, np.int32)
        rows = np.arange(window.y0, window.y1) // PAGE_STEP_Y
        for number, file in enumerate(self.reach):
            if file.zone == window.zone:
                origins[(rows >= file.page_rows.start) & (rows < file.page_rows.stop)] = number
        origins[np.isnan(heights_m) & (codes == 0)] = NO_ORIGIN
        return Patch(heights_m, codes, origins)


class DatabaseOptions(SourceOptions):
    """Heights and surface codes from an existing data base, in any layout."""

    kind: Literal["database"] = "database"
    path: PathText
    """The data base's folder or URL, one of its files, a glob of them, or a release such as "db@3".
    It cannot be the recipe's output."""
    datum: DatumText | None = None
    """The horizontal datum of that data base. Unset, it is what its terrain.json says, or NAD27
    with a warning if it has none."""
    elevation_offset: int | None = Field(None, ge=-MAX_HEIGHT_M, le=MAX_HEIGHT_M)
    """The whole metres that were added to that data base's heights when they were stored. Unset, it
    is what its terrain.json says, or else 0."""

    def load(self, context: SourceContext) -> DatabaseSource:
        folder, files = self._find_release(context) or self._find_files(context)
        ledger = context.cache.ledger
        ledger.watch(str(path) for file in files for path in file.paths.values())
        if (folder / MANIFEST_NAME).is_file():
            ledger.digest(str(folder / MANIFEST_NAME))
        if is_half_replaced(folder):
            raise half_replaced(folder)
        recorded = read_manifest(folder)
        manifest = self._with_overrides(
            recorded or Manifest(datum=Datum("NAD27", context.datum.shift))
        )
        if not recorded and not self.datum:
            cause = f"has no {MANIFEST_NAME}, so it is taken as NAD27; see `datum`"
            context.warn("no-manifest", folder, cause)
        reach = _find_reach(context, Database(folder, files, manifest))
        altered = _verify(context, Database(folder, list(reach), recorded))
        reach = {file: at for file, at in reach.items() if altered.isdisjoint(file.paths.values())}
        if recorded and (vertical := recorded.provenance.get("vertical_datum")):
            context.stated_datums.update((str(file.path), str(vertical)) for file in reach)
        return DatabaseSource(folder, manifest, context.datum, reach)

    def _find_release(self, context: SourceContext) -> tuple[Path, list[DataFile]] | None:
        """Find the folder of terrain.json and the files of `db@3`; None for any other path."""
        if is_url(self.path):
            return None
        location = locate(resolve_path(context.finder.folder, self.path))
        if not location.release:
            return None
        folder = location.folder.path
        _refuse_own_output(folder, context)
        release = History(location.folder).find(location.release)
        if release.manifest_sha256:
            folder = (folder / release_file(release.number, MANIFEST_NAME)).parent
        return folder, listed_files(location)[0]

    def _find_files(self, context: SourceContext) -> tuple[Path, list[DataFile]]:
        found = context.finder.files(
            [self.path], wanted=lambda url: not _HISTORY_FOLDER.search(url)
        )
        paths = {Path(each.path) for each in found}
        folder = Path(os.path.commonpath([path.parent for path in paths]))
        _refuse_own_output(folder, context)
        files = find_data_files(Path(found[0].path) if found[0].is_named else folder)
        if not (matched := [file for file in files if file.path in paths]):
            remedy = "Name a data base's folder, or its files."
            raise RecipeError(
                "matches no data-base file", remedy, path=self.path, code="empty-source"
            )
        return folder, matched

    def _with_overrides(self, manifest: Manifest) -> Manifest:
        """Take a manifest's datum and offset, unless the recipe gives others."""
        datum = replace(manifest.datum, name=self.datum or manifest.datum.name)
        given_m = self.elevation_offset
        offset_m = manifest.elevation_offset_m if given_m is None else given_m
        return Manifest(datum=datum, elevation_offset_m=offset_m)


def _find_reach(context: SourceContext, database: Database) -> dict[DataFile, list[Window]]:
    """Find the windows of the new lattice that each file in the area covers. Reject bad files."""
    reach = {}
    for file in database.files:
        if not context.clip.reaches(_possible_windows(file, database.datum, context.datum)):
            continue
        alone = Database(database.path, [file], database.manifest)
        try:
            with naming_file_in_errors(file.path):
                # A change counts even if the file gives no node.
                context.cache.ledger.digest(str(file.path))
                reach[file] = windows_on_datum(alone, context.datum)
        except (FormatError, DataError) as error:
            context.reject(error)
    return reach


def _verify(context: SourceContext, database: Database) -> set[Path]:
    """Report the old data base's faults, which the new one would hide, and list altered files."""
    faults = verify_files(list(database.files), database.manifest, workers=context.workers).faults
    altered = [fault for fault in faults if isinstance(fault, ChecksumError)]
    for fault in altered:
        context.reject(fault)
    if faults:
        cause = f"`terrain verify` finds {counted(len(faults), 'fault')}: {faults[0]}"
        context.warn("faulty-database", database.path, cause)
    return {Path(str(fault.path)) for fault in altered}


def _refuse_own_output(folder: Path, context: SourceContext) -> None:
    if folder.resolve() == context.output.resolve():
        remedy = "Give the recipe another output, so that the old data base stays as it is."
        raise RecipeError(
            "is both a source and the output", remedy, path=folder, code="output-is-input"
        )


def _possible_windows(file: DataFile, file_datum: Datum, datum: Datum) -> list[Window]:
    """Find, from a file's name alone, windows that contain every node that it may give."""
    window = Window.of_pages(file.zone, range(PAGE_COLUMNS), file.page_rows)
    if shares_lattice(file_datum, datum):
        return [window]
    # On another datum, its ground may have moved into a neighbouring zone or row of pages.
    zones = ((file.zone + step - 1) % ZONE_COUNT + 1 for step in (-1, 0, 1))
    return [replace(window.padded(PAGE_STEP_Y), zone=zone) for zone in zones]
