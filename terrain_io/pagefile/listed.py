"""Finding the data files of an earlier release, or of a data base at a URL.

Neither can be found by listing a folder on a disk, so their names come from terrain.json.
"""

from dataclasses import replace
from typing import cast

from terrain_io.pagefile.folders import Location, SpanReader
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History, archive_paths
from terrain_io.pagefile.remote_files import RemoteDataFile
from terrain_io.pagefile.zone import INDEX_SUFFIX
from terrain_io.support.errors import FormatError


def listed_files(location: Location) -> tuple[list[DataFile], Manifest | None]:
    """Find the data files and the manifest of a location that names a release or a URL."""
    folder = location.folder
    history = History(folder)
    manifest = history.current if folder.is_remote else None
    if location.release:
        manifest = history.manifest(history.find(location.release))
    files = _named_files(location, manifest)
    contents = manifest or Manifest()
    archived = archive_paths(contents)
    if isinstance(folder, SpanReader):
        return [_remote_file(folder, file, contents, archived, history) for file in files], manifest

    paths = [history.present_path(file.name, archived[file.name]) for file in files]
    checksums = contents.checksums
    files = [
        replace(file, path=folder.path / path).with_snapshots(checksums, must_match_checksum=True)
        for file, path in zip(files, paths, strict=True)
    ]
    folder.refuse_if_changing(paths)
    return files, manifest


def _named_files(location: Location, manifest: Manifest | None) -> list[DataFile]:
    """List all the data files, or only the one that the location names."""
    folder, wanted = location.folder, location.file
    if manifest:
        names = [name for name in manifest.files if not wanted or name.upper() == wanted.upper()]
    else:
        names = [wanted] if wanted else cast(SpanReader, folder).names()
    files = [file for name in names if (file := DataFile.named(folder.path / name))]
    if not files:
        cause = f"has no {wanted}" if wanted else "holds no data-base files"
        raise FormatError(cause, "Check the path.", path=folder.shown(), code="empty-source")
    return files


def _remote_file(
    folder: SpanReader,
    file: DataFile,
    manifest: Manifest,
    archived: dict[str, str],
    history: History,
) -> RemoteDataFile:
    names = [name for name in (file.name, file.name + INDEX_SUFFIX) if name in manifest.files]
    return RemoteDataFile(
        **vars(file),
        folder=folder,
        manifest_entries={name: manifest.files[name] for name in names},
        archived={name: archived[name] for name in names},
        current_names={name for name in names if history.is_current(name, archived[name])},
    )
