"""Replacing a data base with a staged one: what may be replaced, and checking the new one first."""

import re
from collections.abc import Collection
from pathlib import Path

from pipelines.runtime.publish import Publication, stage
from pipelines.runtime.workers import Workers
from pipelines.store.releasing import StagedRelease, stage_release
from pipelines.store.verify import verify_files
from terrain_io.pagefile.coverage import encode_coverage
from terrain_io.pagefile.database import Database, is_database
from terrain_io.pagefile.folders import RELEASE_PATTERN
from terrain_io.pagefile.layouts import LAYOUTS, DataFile, data_files_in
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest, read_manifest
from terrain_io.pagefile.pages import Pages
from terrain_io.pagefile.releases import Release
from terrain_io.support.errors import ErrorList, FormatError, OutputError, UsageError

_RELEASE_NAME = re.compile(f".+{RELEASE_PATTERN}")


def encode_data_file(
    layout: str, name: str, pages: Pages
) -> tuple[dict[str, bytes], dict[str, FileRecord]]:
    """Encode a data file, its companions and their entries in terrain.json; none if empty."""
    files = LAYOUTS[layout].encode(name, pages) if len(pages) else {}
    return files, {
        each: FileRecord.of(data, encode_coverage(pages) if each == name else "")
        for each, data in files.items()
    }


def refuse_release_name(destination: Path) -> None:
    """Refuse to make a path such as `db@1`, which would hide that release of the data base `db`."""
    for path in (destination, *destination.parents):
        if _RELEASE_NAME.fullmatch(path.name) and not path.exists() and is_database(path):
            raise UsageError(
                "names a release of a data base, which an output of that name would hide",
                "Choose a name without the @.",
                path=path,
            )


def previous_manifest(folder: Path, overwrite: bool) -> Manifest | None:
    """Read the folder's terrain.json, if any. A damaged one is an error unless `overwrite`."""
    try:
        return read_manifest(folder)
    except FormatError as error:
        if overwrite:
            return None
        raise OutputError(
            error.cause, "Pass --overwrite to replace it.", path=error.path, code=error.code
        ) from error


def unlisted_data_files(folder: Path, manifest: Manifest | None) -> list[DataFile]:
    """List the data files that we did not put there."""
    listed = manifest.files if manifest else {}
    return [f for f in data_files_in(folder) if f.name not in listed] if folder.is_dir() else []


def staged_database(
    publication: Publication, manifest: Manifest, staged: Collection[str]
) -> Database:
    """Open the data base as it will be, the `staged` files among the rest of the manifest's."""
    paths = [
        (publication.staging if name in staged else publication.folder) / name
        for name in manifest.files
    ]
    return Database(publication.folder, list(filter(None, map(DataFile.named, paths))), manifest)


def verify_staged(
    publication: Publication, manifest: Manifest, staged: Collection[str], workers: Workers
) -> None:
    """Verify the `staged` files as they will lie among the rest of the manifest's."""
    files = staged_database(publication, manifest, staged).files
    result = verify_files(files, manifest, only=staged, workers=workers)
    if not result.ok:
        raise ErrorList("the new files failed verification, so nothing was changed:", result.faults)


def dropped_files(folder: Path, manifest: Manifest, previous: Manifest | None) -> list[str]:
    """List the files there that the previous manifest lists and the new one does not."""
    listed = {name.upper() for name in previous.files} if previous else set()
    listed -= {name.upper() for name in manifest.files}
    names = [path.name for path in sorted(folder.iterdir()) if path.name.upper() in listed]
    exports = sorted(previous.exports.keys() - manifest.exports.keys()) if previous else []
    return names + [name for name in exports if (folder / name).exists()]


def commit_database(
    publication: Publication,
    manifest: Manifest,
    previous: Manifest | None,
    staged: Collection[str],
    removals: Collection[str] = (),
    *,
    release: Release | StagedRelease | None = None,
    manifest_bytes: bytes | None = None,
) -> StagedRelease:
    """Publish the `staged` names and the manifest, as a release if the data has changed.

    Only files that the previous manifest lists are removed, or that a new one replaces under
    another letter case. `release` is what is known of the release, or its history if that is
    staged already; by default it is a conversion's.
    """
    if publication.resume():  # This is a second try, and the first had written its journal.
        return release if isinstance(release, StagedRelease) else StagedRelease()
    if not isinstance(release, StagedRelease):
        notes = release or Release(made_by="convert")
        release = stage_release(
            publication, manifest, previous, notes, manifest_bytes=manifest_bytes
        )
    restaged = {name.upper() for name in staged if name in manifest.files}
    gone = dropped_files(publication.folder, manifest, previous) + [
        path.name
        for path in sorted(publication.folder.iterdir())
        if path.name not in manifest.files and path.name.upper() in restaged
    ]
    stage(publication.staging, MANIFEST_NAME, manifest_bytes or manifest.encode())
    names = [*release.names, *staged, MANIFEST_NAME]
    publication.commit(names, [*dict.fromkeys([*gone, *removals]), *release.removals])
    return release
