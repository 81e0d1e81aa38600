"""The data files of an old release, or at a URL: those that a terrain.json lists."""

from dataclasses import replace
from functools import partial
from typing import cast

from terrain_io.pagefile.folders import Folder, Location, SpanReader
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History, kept_files
from terrain_io.pagefile.remote_files import RemoteDataFile
from terrain_io.pagefile.sighting import Sighting
from terrain_io.pagefile.zone import INDEX_SUFFIX
from terrain_io.support.errors import FormatError


def listed_files(where: Location) -> tuple[list[DataFile], Manifest | None]:
    """Find the data files and the manifest of a location that is not plain."""
    folder, kept = where.folder, History(where.folder)
    manifest = kept.current if folder.is_remote else None
    manifest = kept.manifest(kept.find(where.release)) if where.release else manifest
    places = kept_files(manifest) if manifest else {}
    if manifest:
        names = [name for name in manifest.files if (where.file or name).upper() == name.upper()]
    else:
        names = [where.file] if where.file else cast(SpanReader, folder).names()
    files = list(filter(None, (DataFile.named(folder.path / name) for name in names)))
    if not files:
        cause = f"has no {where.file}" if where.file else "holds no data-base files"
        raise FormatError(cause, "Check the path.", path=folder.shown(), code="empty-source")
    if isinstance(folder, SpanReader):
        return [_remote(folder, file, manifest, places, kept) for file in files], manifest
    found = [kept.place(file.name, places[file.name]) for file in files]
    moved = (replace(f, path=folder.path / place) for f, place in zip(files, found, strict=True))
    files = [sighted(file, manifest, is_of_release=True) for file in moved]
    folder.refuse_if_changing(found)
    return files, manifest


def sighted(file: DataFile, manifest: Manifest | None, *, is_of_release: bool = False) -> DataFile:
    """Note a file as it is now, so that no later one is read in its place."""
    file, listed = replace(file, path=file.path.absolute()), manifest.files if manifest else {}
    sightings = [
        Sighting.of(
            path, listed[name].sha256 if name in listed else None, is_of_release=is_of_release
        )
        for name, path in file.paths.items()
    ]
    return replace(file, sightings=tuple(sightings))


def _remote(
    folder: SpanReader,
    file: DataFile,
    manifest: Manifest | None,
    places: dict[str, str],
    kept: History,
) -> RemoteDataFile:
    listed = manifest.files if manifest else {}
    records = {
        name: listed[name] for name in (file.name, file.name + INDEX_SUFFIX) if name in listed
    }
    own = {name: places[name] for name in records}
    is_current = {name: kept.is_current(name, place) for name, place in own.items()}
    find = partial(_remote_place, folder, own, is_current)
    return RemoteDataFile(**vars(file), folder=folder, records=records, find=find)


def _remote_place(
    folder: Folder, places: dict[str, str], is_current: dict[str, bool], name: str
) -> str:
    """Prefer the kept file, which a commit puts in place before it replaces the published one."""
    if name not in places:
        return name
    if is_current[name]:
        folder.has(name)  # from here on, a read of any later version is refused
    return name if is_current[name] and not folder.has(places[name]) else places[name]
