"""Regenerating a data base's indexes, edges and terrain.json: propose, weigh, then write."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.repair.guide_folder import opening_guide
from pipelines.repair.makindex import read_strips
from pipelines.repair.objections import Objection, objections_to
from pipelines.repair.placement import Placement
from pipelines.repair.proposals import FileToPlace, place_all, place_records
from pipelines.repair.recovery.anchors import parse_anchors
from pipelines.repair.report import FileReport, Reindexing
from pipelines.repair.rewrite import Rewritten
from pipelines.repair.writing import Rewriting
from pipelines.runtime.publish import publishing, rehearsing
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from terrain_io.pagefile.database import Database, find_data_files, is_half_replaced
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.journal import half_replaced
from terrain_io.pagefile.layouts import DataFile, data_files_in, overlap_faults
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.pagefile.releases import History
from terrain_io.support.errors import ErrorList, FormatError, StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding, with_findings

_REFUSED = "nothing was changed, because:"
_NO_MANIFEST = Finding.warning(
    "no-manifest",
    f"there was no {MANIFEST_NAME}, so no checksum vouched for the files: the new one records them"
    " as they are, and assumes NAD27 and no offset",
)


def reindex(
    path: StrPath,
    *,
    recover: bool = False,
    anchors: Sequence[str] = (),
    guide: StrPath | None = None,
    strips: StrPath | None = None,
    accept: bool = False,
    dry_run: bool = False,
    workers: Workers | None = None,
    step: StepRunner = run_directly,
) -> Reindexing:
    """Mend a data base's indexes and edges, keeping the originals; or refuse, and change nothing.

    Parameters
    ----------
    path
        A data base's folder, or one of its files.
    recover
        Put a lost or garbled index together from the records' edges, even with no checksum to
        prove the result.
    anchors
        For a recovery: records, each with a place on it, like "412=45.955,-78.073".
    guide
        For a recovery: a DEM, a folder of DEMs or a data base, to match the records against.
    strips
        A table from which MAKINDEX gives ZONE files their index.
    accept
        Take edited or unlisted files as they are, and leave out what is lost or has no place.
    dry_run
        Report what would be done, and change nothing.
    workers, step
        What runs the parallel work, and what runs each step.

    Returns
    -------
    Reindexing
        What was done to each file. If a recovery mends some files and cannot place the records of
        others, those are left as they were and listed in its `errors`.

    Raises
    ------
    ErrorList
        With every reason to doubt that the result would be the truth.

    Examples
    --------
    >>> reindex("sample/db", dry_run=True).ok
    True
    """
    path, workers = Path(path), workers or Workers()
    if (anchors or guide) and not recover:
        raise UsageError("an anchor or a guide serves only in a recovery", "Pass --recover.")
    _refuse_unfit(path, strips)
    folder = (path if path.is_dir() else path.parent).absolute()
    with (rehearsing if dry_run else publishing)(folder) as publication:
        if is_half_replaced(folder):  # only the real run can finish that commit
            raise half_replaced(folder)
        files = find_data_files(path)
        result = Reindexing(str(folder))
        previous = read_manifest(folder) or _released_manifest(folder, result)
        manifest = previous or Manifest(provenance={"made_by": "reindex"})
        anchors_by_file = parse_anchors(anchors, Database(path, files, previous))
        limits = read_strips(strips, findings=result.findings) if strips else []
        bystanders = _bystanders(files, folder, previous, workers)
        with opening_guide(guide, files, manifest, workers) as guide_path:
            tasks = [
                FileToPlace(
                    file=file,
                    manifest=manifest,
                    recover=recover,
                    accept=accept,
                    anchors=anchors_by_file.get(file.name, ()),
                    guide=guide_path,
                    strips=limits,
                )
                for file in files
            ]
            placements, errors = step("MAKINDEX", partial(place_all, tasks, bystanders, workers))
        objections = objections_to(list(placements.values()), bystanders, previous, workers)
        missing = _missing_files(files, manifest) if path.is_dir() else []
        objections += [_objection_to_missing(folder, name) for name in missing]
        standing = [each for each in objections if not (accept and each.can_be_accepted)]
        placements = _to_write(placements, errors, standing, recover=recover)
        result.errors = [each.error for each in standing]

        rewriting = Rewriting(publication, list(placements.values()), workers)
        rewritten = step("REPLICATE", partial(rewriting.stage_files, bystanders))
        result.files = [_report(placements[name], new, manifest) for name, new in rewritten.items()]
        if not accept:
            _refuse_bending(placements, result.files)
        step("VERIFY", partial(rewriting.verify, manifest))
        result.findings += _warnings(result.files, [o for o in objections if o not in standing])
        if previous or (path.is_dir() and result.ok):
            rewriting.stage_manifest(manifest, missing)
            result.findings += [] if previous else [_NO_MANIFEST]
        if not dry_run:
            result.originals = step("PUBLISH", rewriting.publish)
    return with_findings(result, [*(error.finding for error in result.errors), *result.findings])


def _refuse_unfit(path: Path, strips: StrPath | None) -> None:
    """Refuse bad input before taking the lock, which would mark a folder that is not ours."""
    files = find_data_files(path)
    if faults := list(overlap_faults(files)):
        raise ErrorList(_REFUSED, faults)
    if not DataFile.named(files[0].path):
        cause = f"holds {files[0].name}, but has another name"
        raise FormatError(cause, f"Name it {files[0].name} first.", path=path, code="misnamed-tile")
    if strips and not any(file.layout.has_unbroken_rows for file in files):
        raise UsageError("has no ZONE file for the strips to index", path=path)


def _released_manifest(folder: Path, result: Reindexing) -> Manifest | None:
    """Find the history's copy of a lost terrain.json, with the checksums, datum and offset."""
    kept = History(LocalFolder(folder))
    if not kept.last:
        return None
    cause = f"there was no {MANIFEST_NAME}, so that of release {kept.last.number} is taken"
    result.findings.append(Finding.warning("no-manifest", cause))
    return kept.manifest(kept.last)


def _bystanders(
    files: Sequence[DataFile], folder: Path, manifest: Manifest | None, workers: Workers
) -> list[Placement]:
    """Find sound files next to a file that is reindexed alone. They lend it their edges."""
    names = {file.name for file in files}
    outcomes = [
        place_records(FileToPlace(other, manifest or Manifest()))
        for other in data_files_in(folder)
        if other.name not in names and other.adjoins(files[0])
    ]
    placed = [each for each in outcomes if isinstance(each, Placement)]
    return [each for each in placed if not objections_to([each], [], manifest, workers)]


def _missing_files(files: Sequence[DataFile], manifest: Manifest) -> list[str]:
    present = {file.name for file in files}
    return [name for name in manifest.files if Path(name).stem not in present]


def _objection_to_missing(folder: Path, name: str) -> Objection:
    cause = f"is listed in {MANIFEST_NAME}, but is missing"
    remedy = "Restore it from a copy, or pass --accept to strike it out."
    return Objection(name, FormatError(cause, remedy, path=folder / name, code="missing-file"))


def _to_write(
    placements: Mapping[str, Placement],
    errors: Sequence[TerrainError],
    objections: Sequence[Objection],
    *,
    recover: bool,
) -> dict[str, Placement]:
    """Refuse the whole run, unless a recovery mends some files and merely lacks clues to others."""
    refused = {each.name for each in objections}
    kept = {name: each for name, each in placements.items() if name not in refused}
    lacks_only_clues = not errors and all(o.error.code == "unplaced-pages" for o in objections)
    is_any_mended = recover and any(each.evidence for each in kept.values())
    if (errors or objections) and not (lacks_only_clues and is_any_mended):
        raise ErrorList(_REFUSED, [*errors, *(each.error for each in objections)])
    return kept


def _refuse_bending(placements: Mapping[str, Placement], reports: Sequence[FileReport]) -> None:
    """Refuse if REPLICATE has changed a file that its checksum proves, to fit the next one."""
    errors = [
        FormatError(
            "matches its checksum, but not the edge of the next file",
            "Restore both from one copy or, if that one was changed on purpose, pass --accept.",
            path=placements[report.name].file.path,
            code="edge-mismatch",
        )
        for report in reports
        if placements[report.name].is_proven
        if report.edge_words_changed and not report.matches_checksum
    ]
    if errors:
        raise ErrorList(_REFUSED, errors)


def _report(placement: Placement, new: Rewritten, manifest: Manifest) -> FileReport:
    listed, left_over = manifest.files, placement.left_over
    is_as_listed = bool(new.records) and all(
        name in listed and listed[name].sha256 == record.sha256
        for name, record in new.records.items()
    )
    return FileReport(
        name=placement.file.name,
        pages=new.pages,
        changed=new.is_changed,
        faults=list(map(str, placement.faults)),
        placed_by=placement.evidence,
        entries_overruled=placement.overruled,
        pages_lost=placement.lost,
        edge_words_changed=new.edge_words,
        left_out=replace(left_over, blank=sorted(left_over.blank + new.emptied)),
        matches_checksum=is_as_listed if placement.file.name in listed else None,
    )


def _warnings(reports: Sequence[FileReport], accepted: Sequence[Objection]) -> list[Finding]:
    """Warn of each objection that was accepted, unless its file's report already does."""
    warnings = [finding for report in reports for finding in report.findings()]
    told = {(finding.path, finding.code) for finding in warnings}
    return warnings + [
        Finding.warning(
            error.code,
            f"{error.cause}; this is accepted",
            path=Path(error.path or name).name,
            place=error.place,
        )
        for name, error, _ in accepted
        if (name, error.code) not in told
    ]
