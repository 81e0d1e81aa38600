"""Finding every structural fault in a data base at once."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.runtime.remote import without_secrets
from pipelines.runtime.workers import Workers
from pipelines.store.companion_faults import export_faults, history_faults
from pipelines.store.edges import edge_faults
from pipelines.store.plausibility import plausibility_faults
from terrain_io.geo.datums import Datum
from terrain_io.pagefile.database import find_data_files, is_half_replaced
from terrain_io.pagefile.folders import Location, locate, url_in
from terrain_io.pagefile.journal import half_replaced
from terrain_io.pagefile.layouts import DataFile, overlap_faults
from terrain_io.pagefile.listed import listed_files
from terrain_io.pagefile.manifest import MANIFEST_NAME, FileRecord, Manifest, read_manifest
from terrain_io.pagefile.releases import History
from terrain_io.support.errors import ChecksumError, FormatError, StrPath, TerrainError
from terrain_io.support.findings import Finding, findings_json

_RESTORE = "Restore it from a copy or build again; or see whether `terrain reindex` can mend it."
_MISSING = "Restore it from a copy or build again; or strike it out: `terrain reindex --accept`."
_FILES_PER_BATCH = 8  # Larger batches cost less to send, but share the work less evenly.
_MAX_FILES_WITHOUT_WORKERS = 16  # So few files are verified sooner than workers start.


@dataclass
class Verification:
    """The result of `verify`.

    Attributes
    ----------
    files : int
        The number of data files that were checked.
    pages : int
        The number of pages in them.
    has_checksums : bool
        Whether there was a terrain.json, with checksums to compare the files with.
    faults : list of TerrainError
        Each fault that was found, with its file, cause and remedy.

    Examples
    --------
    >>> result = verify("sample/db")
    >>> result.files, result.faults
    (3, [])
    """

    files: int = 0
    pages: int = 0
    has_checksums: bool = False
    faults: list[TerrainError] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether there are no faults."""
        return not self.faults

    @property
    def findings(self) -> list[Finding]:
        """The faults, with their codes."""
        return [fault.finding for fault in self.faults]

    def as_json(self) -> dict[str, object]:
        """Convert the result to plain values.

        Returns
        -------
        dict
            What `terrain verify --json` prints.
        """
        faults = [
            {"file": fault.path, "place": fault.place, "cause": fault.cause, "remedy": fault.remedy}
            for fault in self.faults
        ]
        return {
            **vars(self),
            "ok": self.ok,
            "faults": faults,
            "findings": findings_json(self.findings),
        }


def verify(path: StrPath, *, workers: Workers | None = None, history: bool = False) -> Verification:
    """Check a data base: sizes, names, indexes, page edges, checksums and exports.

    Parameters
    ----------
    path : path or URL
        A data base, one of its files, or a release such as `db@3`.
    workers : Workers, optional
        Where the files are checked.
    history : bool
        Whether to check the records and files of every kept release too.

    Returns
    -------
    Verification
        The faults that were found. Damage is listed there, and is not raised.

    Raises
    ------
    TerrainError
        If `path` does not exist, holds no data base, or names a release that is not kept.

    Examples
    --------
    >>> verify("sample/db").ok
    True
    """
    where = locate(path)
    if workers and workers.scheduler and not where.folder.is_remote:
        path = Path(path).absolute()  # A cluster's workers have another working folder.
        where = locate(path)
    releases = History(where.folder)
    try:
        result = _verify_data(path, where, workers)
    except FormatError as fault:
        if fault.code != "damaged-history":
            raise
        return Verification(has_checksums=True, faults=[fault])
    with suppress(FormatError):  # A damaged terrain.json has been reported already.
        manifest = (
            releases.manifest(releases.find(where.release)) if where.release else releases.current
        )
        if manifest and not where.file:
            result.faults += export_faults(releases, manifest)
    if history:
        result.faults += history_faults(releases)
    return result


def _verify_data(path: StrPath, where: Location, workers: Workers | None) -> Verification:
    if url := url_in(path):
        from pipelines.runtime.network.local_copies import local_copy

        with local_copy(url, workers) as (copy, _):
            result = _verify_folder(copy, workers)
        for fault in result.faults:
            fault.path = fault.path and fault.path.replace(str(copy), without_secrets(url))
        return result
    if where.release:
        return verify_files(*listed_files(where), workers=workers)
    return _verify_folder(Path(path), workers)


def _verify_folder(path: Path, workers: Workers | None) -> Verification:
    folder = path if path.is_dir() else path.parent
    faults: list[TerrainError] = []
    try:
        manifest = read_manifest(folder)
    except FormatError as fault:
        manifest, faults = None, [fault]
    if is_half_replaced(folder):
        faults.append(half_replaced(folder))
    files = find_data_files(path)
    result = verify_files(files, manifest, workers=workers)
    result.faults += [*faults, *overlap_faults(files)]
    if manifest and path.is_dir():
        present = {entry.name.upper() for entry in folder.iterdir()}
        result.faults += [
            FormatError(
                f"is listed in {MANIFEST_NAME}, but is missing",
                _MISSING,
                path=folder / name,
                code="missing-file",
            )
            for name in manifest.files
            if name.upper() not in present
        ]
    return result


def verify_files(
    files: Sequence[DataFile],
    manifest: Manifest | None,
    *,
    only: Collection[str] | None = None,
    workers: Workers | None = None,
) -> Verification:
    """Check these files, or `only` some of them and the edges that they share with the rest."""
    by_first_row = {(file.zone, file.page_rows.start): file for file in files}
    jobs, datum = [], (manifest or Manifest()).datum
    for file in files:
        north = by_first_row.get((file.zone, file.page_rows.stop))
        if only is None or file.name in only or (north and north.name in only):
            listed = manifest.files if manifest else {}
            records = {n: r for n, r in listed.items() if n.split(".")[0] == file.name}
            jobs.append(_FileToVerify(file, north, records if manifest else None, datum))
    result = Verification(files=len(jobs), has_checksums=manifest is not None)
    for pages, faults in (workers or Workers()).map(
        "verify",
        _verify_file,
        jobs,
        batch_size=_FILES_PER_BATCH,
        alone_up_to=_MAX_FILES_WITHOUT_WORKERS,
    ):
        result.pages += pages
        result.faults += faults
    return result


@dataclass(frozen=True)
class _FileToVerify:
    file: DataFile
    north: DataFile | None
    records: dict[str, FileRecord] | None  # The manifest's entries for the file and its index.
    datum: Datum


def _verify_file(job: _FileToVerify) -> tuple[int, list[FormatError]]:
    opened, faults = job.file.examine()
    if opened:
        north = job.north.examine()[0] if job.north else None
        faults += edge_faults(opened, opened)
        if north:
            faults += edge_faults(opened, north)
        if not job.records:
            faults += plausibility_faults(opened, north, job.datum)
    if job.records is not None:
        faults += _checksum_faults(job.file, job.records)
    return opened.page_count if opened else 0, faults


def _checksum_faults(file: DataFile, records: dict[str, FileRecord]) -> Iterator[FormatError]:
    if file.name not in records:
        cause = f"is not listed in {MANIFEST_NAME}, so its datum is in doubt"
        yield FormatError(
            cause,
            "Move it away, or adopt it with `terrain reindex --accept`.",
            path=file.path,
            code="unlisted-file",
        )
    for name, path in file.paths.items():
        if name in records and not _matches(path, records[name]):
            yield ChecksumError(
                f"does not match its checksum in {MANIFEST_NAME}", _RESTORE, path=path
            )


def _matches(path: Path, record: FileRecord) -> bool:
    try:
        return FileRecord.of_file(path).sha256 == record.sha256
    except OSError:
        return True  # A file that is missing or unreadable has been reported already.
