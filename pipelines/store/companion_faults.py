"""Checking what goes with a data base's files: its exports, and its history."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.store.releasing import has_checksum
from terrain_io.pagefile.folders import Folder
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.pagefile.releases import History, archive_path_of, archive_paths
from terrain_io.support.errors import ChecksumError, FormatError


def export_faults(history: History, manifest: Manifest) -> Iterator[FormatError]:
    """Check each export. One may be missing only where there is no history, as in a copy."""
    places = archive_paths(manifest)
    remedy = "Restore it from a copy, or build again."
    for name, record in manifest.exports.items():
        place = name if history.is_current(name, places[name]) else places[name]
        shown = history.folder.shown(place)
        if not history.folder.has(place):
            if history.numbers:
                cause = f"is listed in {MANIFEST_NAME}, but is missing"
                yield FormatError(cause, remedy, path=shown, code="missing-file")
        elif not _matches(history.folder, place, record["sha256"]):
            cause = f"does not match its checksum in {MANIFEST_NAME}"
            yield ChecksumError(cause, remedy, path=shown)


def history_faults(history: History) -> Iterator[FormatError]:
    """Check every record, and every file of every release. A shared file is read once."""
    if not history.numbers:
        return
    seen: set[str] = set()
    for number in range(history.numbers[0], history.numbers[-1] + 1):
        try:
            release = history.with_sources(history.recorded(number))
            manifest = history.manifest(release)
        except FormatError as error:
            yield error
            continue
        checksums, damaged = manifest.checksums, []
        for name, place in archive_paths(manifest).items():
            is_published = not history.folder.has(place) and history.is_current(name, place)
            if not (
                is_published or place in seen or _matches(history.folder, place, checksums[name])
            ):
                damaged.append(place)
            seen.add(place)
        for place in sorted(set(release.origins.values()) - seen):
            seen.add(place)
            # A file of origins is named by its own checksum.
            sha256 = FileRecord.of(history.folder.read(place) or b"").sha256
            if archive_path_of(sha256, place) != place:
                damaged.append(place)
        for place in damaged:
            fault = history.damaged(place)
            fault.place = f"release {number}"
            yield fault


def _matches(folder: Folder, name: str, sha256: str) -> bool:
    if not folder.is_remote or not folder.has(name):
        return has_checksum(folder.path / name, sha256)
    with TemporaryDirectory() as scratch:
        folder.copy(name, Path(scratch, "file"))
        return has_checksum(Path(scratch, "file"), sha256)
