"""Publishing files that were made before, as a rollback and an update do."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipelines.runtime.publish import Publication
from pipelines.store.commit import commit_database, dropped_files, unlisted_data_files
from pipelines.store.releasing import StagedRelease, has_checksum
from terrain_io.pagefile.folders import locate
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import Release
from terrain_io.support.errors import ChecksumError, OutputError, StrPath, UsageError
from terrain_io.support.findings import Finding, findings_json


@dataclass
class Republication:
    """What `rollback` or `update` did to the data base at `path`.

    Attributes
    ----------
    release : int or None
        The number of the release that it now holds; None if it keeps no history.
    is_new_release : bool
        Whether that release was made just now.
    written, removed : list of str
        The data files and exports that were replaced or added, and those that went.
    findings : list of Finding
        A warning for each replaced file that was too damaged to keep.
    """

    path: str
    release: int | None = None
    is_new_release: bool = False
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """Give it as `--json` does."""
        return vars(self) | {"findings": findings_json(self.findings)}


def writable_folder(path: StrPath) -> Path:
    where = locate(path)
    if not where.is_plain or where.file:
        remedy = "Name a data base's folder on a disk, with no @."
        raise UsageError("cannot be changed", remedy, path=where.folder.shown(where.file or ""))
    return where.folder.path


def republish(
    publication: Publication,
    manifest: Manifest,
    manifest_bytes: bytes,
    previous: Manifest | None,
    fetch: Callable[[str, Path], str],
    notes: Release | None,
    *,
    left_out: Collection[str] = (),
    overwrite: bool = False,
) -> Republication:
    """Make the folder hold `manifest`, all or nothing, and record a release if there are `notes`.

    `fetch(name, target)` writes each file that is not there already, and says where it came from.
    The exports `left_out` cannot be fetched; one that is out of date goes, or it would mislead.
    """
    folder, checksums = publication.folder, manifest.checksums
    publication.discard()
    due = [n for n in checksums if n not in left_out and not has_checksum(folder / n, checksums[n])]
    for stranger in [] if overwrite else unlisted_data_files(folder, previous):
        if stranger.name in due or not previous:
            cause, remedy = "is not listed in terrain.json, and is in the way", "Move it away."
            raise OutputError(cause, remedy, path=stranger.path, code="output-exists")
    for name in due:
        (publication.staging / name).parent.mkdir(parents=True, exist_ok=True)
        origin = fetch(name, publication.staging / name)
        if not has_checksum(publication.staging / name, checksums[name]):
            raise ChecksumError(
                f"does not give the {name} that the release lists, so nothing was changed",
                "Try again, or restore it from a copy.",
                path=origin,
            )
    before = previous.checksums if previous else {}
    outdated = [n for n in left_out if before.get(n, checksums[n]) != checksums[n]]
    outdated = [name for name in outdated if (folder / name).exists()]
    removed = dropped_files(folder, manifest, previous) + outdated
    release = commit_database(
        publication,
        manifest,
        previous,
        due,
        outdated,
        release=notes or StagedRelease(),
        manifest_bytes=manifest_bytes,
    )
    return Republication(
        str(folder), release.number, release.is_new, due, removed, release.findings
    )
