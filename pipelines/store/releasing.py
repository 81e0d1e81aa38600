"""Making a commit of a data base a release: its record, the files that it replaces, and pruning.

All of it is staged, so that the commit's one journal covers the history too.
"""

import hashlib
import json
import os
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipelines.runtime.publish import Publication, stage
from terrain_io import __version__
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest
from terrain_io.pagefile.releases import (
    HISTORY_FOLDER,
    HISTORY_INDEX,
    HISTORY_VERSION,
    RECORD_NAME,
    SOURCES_NAME,
    History,
    Release,
    archive_path_of,
    archive_paths,
    release_file,
    time_text,
)
from terrain_io.support.findings import Finding
from terrain_io.support.writer import remove


@dataclass
class StagedRelease:
    """What a commit must put and remove in the history."""

    number: int | None = None  # The release's number, or None if no history is kept.
    is_new: bool = False
    names: list[str] = field(default_factory=list)
    removals: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def size_bytes(self, publication: Publication) -> int:
        """Measure the history as it will be."""
        total = sum(
            os.lstat(f"{folder}/{name}").st_size
            for folder, _, names in os.walk(publication.folder / HISTORY_FOLDER)
            for name in names
        )
        going = [publication.folder / name for name in (*self.names, *self.removals)]
        total -= sum(path.stat().st_size for path in going if path.is_file())
        return total + sum((publication.staging / name).stat().st_size for name in self.names)


def stage_release(
    publication: Publication,
    manifest: Manifest,
    previous: Manifest | None,
    notes: Release,
    *,
    keep: int | None = None,
    origins: Callable[[Manifest], Mapping[str, Path]] = lambda manifest: {},
    manifest_bytes: bytes | None = None,
) -> StagedRelease:
    """Stage the history that goes with publishing `manifest` over `previous`.

    `notes` has what the caller knows of the release. Only the last `keep` releases stay, or all
    for None. `origins` finds the files of origins that a build has for a manifest's data files.
    A first conversion records nothing: it has no past, and a reader takes it as release 1.
    """
    staging = _Staging(publication, origins)
    history = staging.history
    is_build = notes.made_by == "build"
    has_past = history.numbers or (previous and previous.data_sha256 != manifest.data_sha256)
    if keep != 0 and (has_past or is_build):
        if previous and (found := history.unrecorded):
            # The published data has no record. If this build gives the same data, its notes serve.
            if is_build and found.data_sha256 == manifest.data_sha256:
                found = replace(
                    notes, number=found.number, time=found.time, gate=found.gate, changes={}
                )
            staging.add(found, previous, history.manifest_bytes(found))
        if not staging.last or staging.last.data_sha256 != manifest.data_sha256:
            made = replace(notes, time=time_text(time.time()), program_version=__version__)
            staging.add(made, manifest, manifest_bytes or manifest.encode())
            staging.result.is_new = True
    staging.prune(keep)
    return staging.result


class _Staging:
    """Stages the changes to the history folder.

    A data file that a release stops using is *retired*: it moves into the history, under a name
    made from its checksum.
    """

    def __init__(
        self, publication: Publication, origins: Callable[[Manifest], Mapping[str, Path]]
    ) -> None:
        self.folder = publication.folder
        self.staging = publication.staging
        self.origins = origins
        remove(self.staging / HISTORY_FOLDER)
        self.history = History(LocalFolder(self.folder))
        self.result = StagedRelease()
        self.last = self.history.last
        self.added: dict[int, tuple[Release, Manifest]] = {}
        # For each name that a retired file will have in the history: its name now, and its SHA-256.
        self.outgoing: dict[str, tuple[str, str]] = {}

    def add(self, release: Release, manifest: Manifest, manifest_bytes: bytes) -> None:
        """Stage the record of a new release, and note the files that it retires."""
        last, old = self._last_with_sources()
        before, after = old.checksums, manifest.checksums
        old_paths, paths = archive_paths(old), archive_paths(manifest)
        origins = dict(release.origins)
        for name, path in self.origins(manifest).items():
            data = path.read_bytes()
            sha256 = hashlib.sha256(data).hexdigest()
            origins[name] = archive_path_of(sha256, f"{name}.origins")
            if not has_checksum(self.folder / origins[name], sha256):
                self._stage(origins[name], data)
        if release.made_by == "reindex":  # A reindex changes no source, and ends no rollback.
            origins = {
                name: path
                for name, path in last.origins.items()
                if old_paths.get(name) == paths.get(name)
            }
            release = replace(
                release, sources=last.sources if origins else {}, withdrawn=last.withdrawn
            )
        in_use = {*paths.values(), *origins.values()}
        self.outgoing |= {
            path: (name, before[name]) for name, path in old_paths.items() if path not in in_use
        }
        files = {
            "written": sorted(name for name in after if before.get(name) != after[name]),
            "removed": sorted(before.keys() - after.keys()),
        }
        self.last = release = replace(
            release,
            number=last.number + 1,
            data_sha256=manifest.data_sha256,
            changes=files | release.changes,
            manifest_sha256=hashlib.sha256(manifest_bytes).hexdigest(),
            retired=sorted({*old_paths.values(), *last.origins.values()} - in_use),
            origins=origins,
        )
        self.added[release.number] = release, manifest
        self._stage(release_file(release.number, MANIFEST_NAME), manifest_bytes)
        for name, data in release.encode().items():
            self._stage(name, data)

    def prune(self, keep: int | None) -> None:
        """Drop the oldest releases, and stage the outgoing files that the others need."""
        numbers = [*self.history.numbers, *self.added]
        count = 0 if keep is None else max(len(numbers) - keep, 0)
        dropped, kept = numbers[:count], numbers[count:]
        unused = set()
        if dropped:
            # The files of the last dropped release were retired by the release after it.
            unused = {name for number in numbers[: count + 1] for name in self._retired(number)}
            # A file of a kept release is either in use still, or was retired by a later one.
            origins = set(self._last_with_sources()[0].origins.values())
            unused -= {name for number in kept[1:] for name in self._retired(number)}
            unused = unused - origins if kept else unused | origins
            names = RECORD_NAME, SOURCES_NAME, MANIFEST_NAME
            records = [release_file(number, name) for number in dropped for name in names]
            self.result.removals = [*records, *sorted(unused), *([] if kept else [HISTORY_INDEX])]
        records = [name for name in self.result.names if name not in self.result.removals]
        # The outgoing files go in first, so that they are safe even if the journal is then lost.
        self.result.names = [
            name for name in self.outgoing if name not in unused and self._archive(name)
        ]
        self.result.names += records
        if kept:
            self.result.number = kept[-1]
            index = {"version": HISTORY_VERSION, "first": kept[0], "last": kept[-1]}
            self._stage(HISTORY_INDEX, json.dumps(index).encode())

    def _last_with_sources(self) -> tuple[Release, Manifest]:
        if not self.last:
            return Release(), Manifest()
        if self.last.number in self.added:
            return self.added[self.last.number]
        return self.history.with_sources(self.last), self.history.manifest(self.last)

    def _retired(self, number: int) -> list[str]:
        release = self.added[number][0] if number in self.added else self.history.recorded(number)
        return release.retired

    def _archive(self, archive_name: str) -> bool:
        """Stage an outgoing file under its name in the history, and tell whether it was."""
        name, sha256 = self.outgoing[archive_name]
        if has_checksum(self.folder / archive_name, sha256):
            return False
        if not has_checksum(self.folder / name, sha256):
            cause = "was missing or altered, so the release that had it cannot be kept whole"
            self.result.findings.append(Finding.warning("damaged-history", cause, path=name))
            return False
        target = self.staging / archive_name
        target.parent.mkdir(parents=True, exist_ok=True)
        status = (self.folder / name).lstat()
        # A hard link takes no room. But a file that has other links might be changed through them.
        if status.st_nlink == 1 and not (self.folder / name).is_symlink():
            with suppress(OSError):
                target.hardlink_to(self.folder / name)
        if not target.exists():
            shutil.copyfile(self.folder / name, target)
        return True

    def _stage(self, name: str, data: bytes) -> None:
        if name not in self.result.names:
            stage(self.staging, name, data)
            self.result.names.append(name)


def has_checksum(path: Path, sha256: str) -> bool:
    return path.is_file() and FileRecord.of_file(path).sha256 == sha256
