"""Regenerating a data base's indexes, edges and terrain.json."""

import filecmp
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

from pipelines.repair.makindex import read_strips
from pipelines.repair.placement import (
    FileToPlace,
    Placement,
    neighbours_of,
    place_all,
    place_records,
)
from pipelines.repair.recovery.anchors import parse_anchors
from pipelines.repair.report import FileReport, Reindexing
from pipelines.repair.rewrite import Rewritten, rewrite
from pipelines.runtime.publish import Publication, publishing, rehearsing, stage
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from pipelines.store.verify import verify_files
from terrain_io.pagefile.database import Database, find_data_files, is_half_replaced
from terrain_io.pagefile.journal import half_replaced
from terrain_io.pagefile.layouts import DataFile, data_files_in, overlap_faults
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.support.errors import ErrorList, FormatError, StrPath, UsageError
from terrain_io.support.findings import Finding, with_findings

ORIGINALS_PREFIX = "before-reindex-"


def reindex(
    path: StrPath,
    *,
    recover: bool = False,
    anchors: Sequence[str] = (),
    guide: StrPath | None = None,
    strips: StrPath | None = None,
    dry_run: bool = False,
    workers: Workers | None = None,
    step: StepRunner = run_directly,
) -> Reindexing:
    """Write the data base or file at `path` again in canonical form, and keep the originals.

    - With `recover`, a lost or garbled index is put together from the records' edges, helped by
      `anchors` like "412=45.955,-78.073" (a record, and a place on it) and by a `guide` terrain.
    - `strips` is a table from which MAKINDEX gives ZONE files their index.
    - `dry_run` reports what would be done, and changes nothing.

    Returns a `Reindexing`. A file that cannot be mended raises `ErrorList`, and nothing is changed;
    but a recovery that mends other files lists it in the result's `errors`.

    Example:

        >>> reindex("sample/db", dry_run=True).ok
        True
    """
    path, workers = Path(path), workers or Workers()
    if (anchors or guide) and not recover:
        raise UsageError("an anchor or a guide serves only in a recovery", "Pass --recover.")
    _refuse_unfit(path, guide, strips)
    folder = (path if path.is_dir() else path.parent).absolute()
    with (rehearsing if dry_run else publishing)(folder) as publication:
        if is_half_replaced(folder):  # only the real run can finish that commit
            raise half_replaced(folder)
        files = find_data_files(path)
        previous = read_manifest(publication.folder)
        manifest = previous or Manifest(provenance={"made_by": "reindex"})
        anchors_by_file = parse_anchors(anchors, Database(path, files, previous))
        result = Reindexing(str(publication.folder))
        limits = read_strips(strips, findings=result.findings) if strips else []
        bystanders = _bystanders(files, publication.folder, manifest)
        tasks = [
            FileToPlace(
                file=file,
                manifest=manifest,
                recover=recover,
                anchors=anchors_by_file.get(file.name, ()),
                guide=str(guide) if guide else None,
                strips=limits,
                neighbours=neighbours_of(file, bystanders),
            )
            for file in files
        ]
        placements, errors = step("MAKINDEX", partial(place_all, tasks, bystanders, workers))
        if errors and not (recover and any(each.evidence for each in placements.values())):
            raise ErrorList("nothing was changed, because:", errors)
        run = _Run(publication, manifest, placements, result)
        run.result.errors = errors
        rewritten = step("REPLICATE", partial(run.stage_files, bystanders, workers))
        step("VERIFY", partial(run.verify, rewritten, workers))
        run.report(rewritten)
        if previous or path.is_dir():
            run.stage_manifest(rewritten, is_new=not previous)
        if not dry_run:
            step("PUBLISH", partial(run.publish, rewritten))
    return with_findings(result, [*(error.finding for error in errors), *result.findings])


def _refuse_unfit(path: Path, guide: StrPath | None, strips: StrPath | None) -> None:
    """Refuse bad input before taking the lock, which would mark a folder that is not ours."""
    files = find_data_files(path)
    if faults := list(overlap_faults(files)):
        raise ErrorList("nothing was changed, because:", faults)
    if not DataFile.named(files[0].path):
        cause = f"holds {files[0].name}, but has another name"
        raise FormatError(cause, f"Name it {files[0].name} first.", path=path, code="misnamed-tile")
    if strips and not any(file.layout.has_unbroken_rows for file in files):
        raise UsageError("has no ZONE file for the strips to index", path=path)
    if guide:
        from terrain_io.terrain import open_terrain

        open_terrain(guide).close()


def _bystanders(files: Sequence[DataFile], folder: Path, manifest: Manifest) -> list[Placement]:
    """Find sound files next to a file that is reindexed alone. They lend it their edges."""
    names = {file.name for file in files}
    outcomes = [
        place_records(FileToPlace(other, manifest))
        for other in data_files_in(folder)
        if other.name not in names and other.adjoins(files[0])
    ]
    return [each for each in outcomes if isinstance(each, Placement)]


@dataclass
class _Run:
    publication: Publication
    manifest: Manifest
    placements: Mapping[str, Placement]
    result: Reindexing
    has_manifest_staged: bool = False
    originals: Sequence[str] = ()

    def stage_files(
        self, bystanders: Sequence[Placement], workers: Workers
    ) -> dict[str, Rewritten]:
        everyone = [*self.placements.values(), *bystanders]
        jobs = [(each, neighbours_of(each.file, everyone)) for each in self.placements.values()]
        write = partial(rewrite, self.publication.staging)
        return dict(zip(self.placements, workers.map("reindex", write, jobs), strict=True))

    def verify(self, rewritten: Mapping[str, Rewritten], workers: Workers) -> None:
        staged = [
            replace(self.placements[name].file, path=self.publication.staging / name)
            for name, each in rewritten.items()
            if each.records
        ]
        if faults := verify_files(staged, None, workers=workers).faults:
            raise ErrorList("the new files failed verification, so nothing was changed:", faults)

    def report(self, rewritten: Mapping[str, Rewritten]) -> None:
        listed = self.manifest.files
        for name, new in rewritten.items():
            placement = self.placements[name]
            is_changed = not all(map(self._is_in_place, placement.file.paths.items()))
            is_as_listed = bool(new.records) and all(
                each in listed and listed[each].sha256 == record.sha256
                for each, record in new.records.items()
            )
            report = FileReport(
                name=name,
                pages=new.pages,
                changed=is_changed,
                faults=list(map(str, placement.faults)),
                placed_by=placement.evidence,
                entries_overruled=placement.overruled,
                pages_lost=placement.lost,
                edge_words_changed=new.edge_words,
                left_out=replace(
                    placement.left_over, blank=sorted(placement.left_over.blank + new.emptied)
                ),
                matches_checksum=is_as_listed if name in listed else None,
            )
            self.result.files.append(report)
            self.result.findings += report.findings()

    def stage_manifest(self, rewritten: Mapping[str, Rewritten], *, is_new: bool) -> None:
        folder, old = self.publication.folder, self.manifest
        present = {file.name for file in data_files_in(folder)}
        untouched = present - set(rewritten)
        files = {name: each for name, each in old.files.items() if Path(name).stem in untouched}
        for each in rewritten.values():
            files |= each.records
        layouts = {each.layout for each in rewritten.values()}
        layout = layouts.pop() if len(layouts) == 1 and not untouched else old.layout
        manifest = replace(old, layout=layout, files=files)
        stage(self.publication.staging, MANIFEST_NAME, manifest.encode())
        self.has_manifest_staged = True
        if is_new:
            notes = [
                Finding.warning(
                    "no-manifest",
                    f"there was no {MANIFEST_NAME}: the new one assumes NAD27 and no offset",
                )
            ]
        else:
            notes = [
                Finding.warning(
                    "unlisted-file",
                    f"was not listed in {MANIFEST_NAME}, and is taken to be on {old.datum.name}",
                    path=name,
                )
                for name in rewritten
                if name not in old.files
            ]
        self.result.findings += notes + [
            Finding.warning(
                "missing-file", f"is missing, and is no longer listed in {MANIFEST_NAME}", path=name
            )
            for name in old.files
            if Path(name).stem not in present
        ]

    def publish(self, rewritten: Mapping[str, Rewritten]) -> None:
        changed = [report.name for report in self.result.files if report.changed]
        old = [p for name in changed for p in self.placements[name].file.paths.values()]
        new = [each for name in changed for each in rewritten[name].records]
        if old and not self.originals:  # on a second try, some of these are already the new files
            self.originals = self._stage_originals(old)
        self.publication.commit(
            [*self.originals, *new, *([MANIFEST_NAME] if self.has_manifest_staged else [])],
            [path.name for path in old if path.name not in new],
        )

    def _stage_originals(self, paths: Sequence[Path]) -> list[str]:
        """Stage copies of the originals, with terrain.json so that they keep their datum."""
        folder = self.publication.folder
        places = (folder / f"{ORIGINALS_PREFIX}{number}" for number in count(1))
        place = next(each for each in places if not each.exists())
        self.result.originals = str(place)
        kept = {
            f"{place.name}/{p.name}": p for p in (*paths, folder / MANIFEST_NAME) if p.is_file()
        }
        for name, path in kept.items():
            stage(self.publication.staging, name, path.read_bytes())
        return list(kept)

    def _is_in_place(self, name_and_path: tuple[str, Path]) -> bool:
        name, path = name_and_path
        staged = self.publication.staging / name
        is_comparable = path.name == name and path.is_file() and staged.is_file()
        return is_comparable and filecmp.cmp(staged, path, shallow=False)
