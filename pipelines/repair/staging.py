"""Staging and committing the output of `reindex`: new files, terrain.json and the originals."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path

from pipelines.repair.placement import Placement, neighbours_of
from pipelines.repair.rewrite import StagedFile, rewrite
from pipelines.runtime.publish import Publication, stage
from pipelines.runtime.workers import Workers
from pipelines.store.commit import commit_database
from pipelines.store.verify import verify_files
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.pagefile.releases import Release
from terrain_io.support.errors import ErrorList

ORIGINALS_PREFIX = "before-reindex-"


@dataclass
class StagedReindex:
    """The staged files of one run. Only `publish` changes the data base, and it can be retried."""

    publication: Publication
    placements: Sequence[Placement]
    workers: Workers
    staged_files: dict[str, StagedFile] = field(default_factory=dict)
    manifest: Manifest | None = None  # This is the new terrain.json, if one is to be written.
    originals: Sequence[str] = ()

    def stage_files(self, sound_neighbours: Sequence[Placement]) -> dict[str, StagedFile]:
        all_placements = [*self.placements, *sound_neighbours]
        jobs = [(each, neighbours_of(each.file, all_placements)) for each in self.placements]
        staged = self.workers.map("reindex", partial(rewrite, self.publication.staging), jobs)
        self.staged_files = {
            p.file.name: new for p, new in zip(self.placements, staged, strict=True)
        }
        return self.staged_files

    def verify(self, old: Manifest) -> None:
        staged = [
            replace(each.file, path=self.publication.staging / each.file.name)
            for each in self.placements
            if self.staged_files[each.file.name].records
        ]
        if faults := verify_files(staged, self._updated_manifest(old), workers=self.workers).faults:
            raise ErrorList("the new files failed verification, so nothing was changed:", faults)

    def stage_manifest(self, old: Manifest, missing: Collection[str]) -> None:
        present = {name: each for name, each in old.files.items() if name not in missing}
        self.manifest = self._updated_manifest(replace(old, files=present))

    def publish(self) -> str | None:
        """Commit what is staged. Returns the folder of the originals, if any file changed."""
        changed = [
            each.file for each in self.placements if self.staged_files[each.file.name].is_changed
        ]
        old = [path for file in changed for path in file.paths.values()]
        new = [name for file in changed for name in self.staged_files[file.name].records]
        # The originals are staged only once, because on a retry some have already been replaced.
        if old and not self.originals:
            self.originals = self._stage_originals(old)
        staged = [*self.originals, *new]
        removals = [path.name for path in old if path.name not in new]
        if self.manifest:
            previous = read_manifest(self.publication.folder)
            record = Release(made_by="reindex")
            commit_database(
                self.publication, self.manifest, previous, staged, removals, release=record
            )
        else:
            self.publication.commit(staged, removals)
        return str((self.publication.folder / self.originals[0]).parent) if self.originals else None

    def _updated_manifest(self, old: Manifest) -> Manifest:
        untouched = {
            n: each for n, each in old.files.items() if Path(n).stem not in self.staged_files
        }
        records = {n: each for new in self.staged_files.values() for n, each in new.records.items()}
        layouts = {new.layout for new in self.staged_files.values()}
        layout = layouts.pop() if len(layouts) == 1 and not untouched else old.layout
        return replace(old, layout=layout, files=untouched | records)

    def _stage_originals(self, paths: Sequence[Path]) -> list[str]:
        """Stage copies of the originals, with terrain.json so that they keep their datum."""
        folder = self.publication.folder
        names = (f"{ORIGINALS_PREFIX}{number}" for number in count(1))
        backup = next(name for name in names if not (folder / name).exists())
        originals = [path for path in (*paths, folder / MANIFEST_NAME) if path.is_file()]
        copies = {f"{backup}/{path.name}": path for path in originals}
        for name, path in copies.items():
            stage(self.publication.staging, name, path.read_bytes())
        return list(copies)
