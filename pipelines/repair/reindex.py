"""The `reindex` command: propose new indexes, check them, and only then write the files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.repair.guides import open_guide
from pipelines.repair.makindex import read_strips
from pipelines.repair.objections import Objection, objections_to
from pipelines.repair.placement import Placement
from pipelines.repair.proposals import PlacementTask, place_all, place_records
from pipelines.repair.recovery.anchors import parse_anchors
from pipelines.repair.report import FileReport, Reindexing
from pipelines.repair.rewrite import StagedFile
from pipelines.repair.staging import StagedReindex
from pipelines.runtime.publish import publishing, publishing_dry_run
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

_REFUSAL_HEADING = "nothing was changed, because:"
_NO_MANIFEST_WARNING = Finding.warning(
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
    """Regenerate a data base's indexes, page edges and terrain.json.

    If the result could be wrong, nothing is changed. Otherwise each file that changes is first
    copied to a new folder, `before-reindex-N`, inside the data base.

    Parameters
    ----------
    path : str or path-like
        A data base's folder, or one of its files.
    recover : bool, default False
        Whether to rebuild a lost or garbled index from the records' edges, even if no checksum can
        prove the result.
    anchors : sequence of str, optional
        Clues for a recovery. Each is a record's number and a place on its page, such as
        "412=45.955,-78.073".
    guide : str or path-like, optional
        A DEM, a folder of DEMs or a data base, with whose heights a recovery compares the records.
    strips : str or path-like, optional
        A table of coverage strips, from which ZONE files get their index. See `read_strips`.
    accept : bool, default False
        Whether to take edited or unlisted files as they are, and to leave out records that are
        lost or cannot be placed.
    dry_run : bool, default False
        Whether only to report what would be done.
    workers : Workers, optional
        What runs the parallel work. By default, this machine's cores.
    step : callable, optional
        Called as `step(name, function)` to run each step. A flow uses it to make Prefect tasks.

    Returns
    -------
    Reindexing
        What was done to each file. If a recovery mends some files but cannot place the records of
        others, those others are left as they were and are listed in `errors`.

    Raises
    ------
    ErrorList
        If the result could be wrong. It lists every reason.
    FormatError
        If there is no data base at `path`.
    UsageError
        If `anchors` or `guide` is given without `recover`.

    Examples
    --------
    >>> reindex("sample/db", dry_run=True).ok
    True
    """
    path = Path(path)
    workers = workers or Workers()
    if (anchors or guide) and not recover:
        raise UsageError("an anchor or a guide serves only in a recovery", "Pass --recover.")
    _check_input(path, strips)
    folder = (path if path.is_dir() else path.parent).absolute()
    with (publishing_dry_run if dry_run else publishing)(folder) as publication:
        if is_half_replaced(folder):  # A dry run cannot finish an interrupted commit.
            raise half_replaced(folder)
        files = find_data_files(path)
        result = Reindexing(str(folder))
        previous = read_manifest(folder) or _manifest_from_history(folder, result)
        manifest = previous or Manifest(provenance={"made_by": "reindex"})
        anchors_by_file = parse_anchors(anchors, Database(path, files, previous))
        coverage_strips = read_strips(strips, findings=result.findings) if strips else []
        sound_neighbours = _sound_neighbours(files, folder, previous, workers)
        with open_guide(guide, files, manifest, workers) as guide_path:
            tasks = [
                PlacementTask(
                    file=file,
                    manifest=manifest,
                    recover=recover,
                    accept=accept,
                    anchors=anchors_by_file.get(file.name, ()),
                    guide=guide_path,
                    strips=coverage_strips,
                )
                for file in files
            ]
            propose = partial(place_all, tasks, sound_neighbours, workers)
            placements, errors = step("MAKINDEX", propose)

        objections = objections_to(list(placements.values()), sound_neighbours, previous, workers)
        missing = _missing_files(files, manifest) if path.is_dir() else []
        objections += [_objection_to_missing(folder, name) for name in missing]
        blocking = [each for each in objections if not (accept and each.can_be_accepted)]
        placements = _placements_to_write(placements, errors, blocking, recover=recover)
        result.errors = [each.error for each in blocking]

        staged_reindex = StagedReindex(publication, list(placements.values()), workers)
        staged_files = step("REPLICATE", partial(staged_reindex.stage_files, sound_neighbours))
        result.files = [
            _file_report(placements[name], new, manifest) for name, new in staged_files.items()
        ]
        if not accept:
            _refuse_changes_to_proven_files(placements, result.files)
        step("VERIFY", partial(staged_reindex.verify, manifest))
        accepted = [each for each in objections if each not in blocking]
        result.findings += _warning_findings(result.files, accepted)
        if previous or (path.is_dir() and result.ok):
            staged_reindex.stage_manifest(manifest, missing)
            if not previous:
                result.findings.append(_NO_MANIFEST_WARNING)
        if not dry_run:
            result.originals = step("PUBLISH", staged_reindex.publish)
    return with_findings(result, [*(error.finding for error in result.errors), *result.findings])


def _check_input(path: Path, strips: StrPath | None) -> None:
    """Refuse bad input early, because taking the lock would leave a file in the user's folder."""
    files = find_data_files(path)
    if faults := list(overlap_faults(files)):
        raise ErrorList(_REFUSAL_HEADING, faults)
    if not DataFile.named(files[0].path):
        cause = f"holds {files[0].name}, but has another name"
        raise FormatError(cause, f"Name it {files[0].name} first.", path=path, code="misnamed-tile")
    if strips and not any(file.layout.has_unbroken_rows for file in files):
        raise UsageError("has no ZONE file for the strips to index", path=path)


def _manifest_from_history(folder: Path, result: Reindexing) -> Manifest | None:
    """Find the history's copy of a lost terrain.json, with the checksums, datum and offset."""
    history = History(LocalFolder(folder))
    if not history.last:
        return None
    cause = f"there was no {MANIFEST_NAME}, so that of release {history.last.number} is taken"
    result.findings.append(Finding.warning("no-manifest", cause))
    return history.manifest(history.last)


def _sound_neighbours(
    files: Sequence[DataFile], folder: Path, manifest: Manifest | None, workers: Workers
) -> list[Placement]:
    """Find the sound files next to a file that is reindexed alone. Their edges are evidence."""
    names = {file.name for file in files}
    outcomes = [
        place_records(PlacementTask(other, manifest or Manifest()))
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


def _placements_to_write(
    placements: Mapping[str, Placement],
    errors: Sequence[TerrainError],
    objections: Sequence[Objection],
    *,
    recover: bool,
) -> dict[str, Placement]:
    """Pick the files to write, or raise an error if the whole run must be refused.

    Any error or objection stops the run, with one exception: a recovery that mends some files goes
    on if all that is wrong with the others is that their records could not be placed.
    """
    refused = {each.name for each in objections}
    passed = {name: each for name, each in placements.items() if name not in refused}
    lacks_only_clues = not errors and all(o.error.code == "unplaced-pages" for o in objections)
    is_any_mended = recover and any(each.evidence for each in passed.values())
    if (errors or objections) and not (lacks_only_clues and is_any_mended):
        raise ErrorList(_REFUSAL_HEADING, [*errors, *(each.error for each in objections)])
    return passed


def _refuse_changes_to_proven_files(
    placements: Mapping[str, Placement], reports: Sequence[FileReport]
) -> None:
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
        raise ErrorList(_REFUSAL_HEADING, errors)


def _file_report(placement: Placement, new: StagedFile, manifest: Manifest) -> FileReport:
    unplaced = placement.unplaced
    is_as_recorded = bool(new.records) and manifest.lists(new.records)
    return FileReport(
        name=placement.file.name,
        pages=new.pages,
        changed=new.is_changed,
        faults=list(map(str, placement.faults)),
        placed_by=placement.evidence,
        entries_overruled=placement.overruled_entries,
        pages_lost=placement.lost_records,
        edge_words_changed=new.edge_words_changed,
        left_out=replace(unplaced, blank=sorted(unplaced.blank + new.blank_records)),
        matches_checksum=is_as_recorded if placement.file.name in manifest.files else None,
    )


def _warning_findings(
    reports: Sequence[FileReport], accepted: Sequence[Objection]
) -> list[Finding]:
    """Warn of each objection that was accepted, unless its file's report already does."""
    warnings = [finding for report in reports for finding in report.findings()]
    reported = {(finding.path, finding.code) for finding in warnings}
    return warnings + [
        Finding.warning(
            error.code,
            f"{error.cause}; this is accepted",
            path=Path(error.path or name).name,
            place=error.place,
        )
        for name, error, _ in accepted
        if (name, error.code) not in reported
    ]
