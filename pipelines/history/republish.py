"""Making a folder hold a release that already exists, which is how rollbacks and updates end."""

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
    """What `rollback` or `update` did to a data base.

    Attributes
    ----------
    path : str
        The data base's folder.
    release : int or None
        The number of the release that it now holds. None if it keeps no history.
    is_new_release : bool
        Whether that release was made just now.
    written, removed : list of str
        The data files and exports that were replaced or added, and those that were deleted.
    findings : list of Finding
        A warning for each replaced file that was too damaged to keep in the history.

    Examples
    --------
    >>> result = update("mirror", "sample/db")
    >>> result.written, result.removed
    (['NJ16', 'NM09', 'NM10'], [])
    """

    path: str
    release: int | None = None
    is_new_release: bool = False
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """Convert the result to the form that `--json` prints.

        Returns
        -------
        dict
            The attributes, by name.
        """
        return vars(self) | {"findings": findings_json(self.findings)}


def writable_folder(path: StrPath) -> Path:
    """Return the path of a data base's folder, refusing a URL, a release or a single file."""
    location = locate(path)
    if not location.is_local_and_current or location.file:
        remedy = "Name a data base's folder on a disk, with no @."
        raise UsageError(
            "cannot be changed", remedy, path=location.folder.shown(location.file or "")
        )
    return location.folder.path


def republish(
    publication: Publication,
    manifest: Manifest,
    manifest_bytes: bytes,
    previous: Manifest | None,
    fetch: Callable[[str, Path], str],
    record: Release | None,
    *,
    left_out: Collection[str] = (),
    overwrite: bool = False,
) -> Republication:
    """Make the publication's folder hold the files of `manifest`, all or nothing.

    `previous` is the folder's present manifest. `fetch(name, target)` writes each file that the
    folder lacks, and returns where it came from. If `record` is given, the history gains a release.

    `left_out` names exports that cannot be fetched. The folder's own version of such an export is
    deleted if it is out of date, because it would no longer agree with the data.
    """
    folder, checksums = publication.folder, manifest.checksums
    publication.discard()
    to_fetch = [
        name
        for name, sha256 in checksums.items()
        if name not in left_out and not has_checksum(folder / name, sha256)
    ]
    for unlisted in [] if overwrite else unlisted_data_files(folder, previous):
        if unlisted.name in to_fetch or not previous:
            cause, remedy = "is not listed in terrain.json, and is in the way", "Move it away."
            raise OutputError(cause, remedy, path=unlisted.path, code="output-exists")
    for name in to_fetch:
        (publication.staging / name).parent.mkdir(parents=True, exist_ok=True)
        origin = fetch(name, publication.staging / name)
        if not has_checksum(publication.staging / name, checksums[name]):
            raise ChecksumError(
                f"does not give the {name} that the release lists, so nothing was changed",
                "Try again, or restore it from a copy.",
                path=origin,
            )
    before = previous.checksums if previous else {}
    outdated = [
        name
        for name in left_out
        if name in before and before[name] != checksums[name] and (folder / name).exists()
    ]
    removed = dropped_files(folder, manifest, previous) + outdated
    release = commit_database(
        publication,
        manifest,
        previous,
        to_fetch,
        outdated,
        release=record or StagedRelease(),
        manifest_bytes=manifest_bytes,
    )
    return Republication(
        path=str(folder),
        release=release.number,
        is_new_release=release.is_new,
        written=to_fetch,
        removed=removed,
        findings=release.findings,
    )
