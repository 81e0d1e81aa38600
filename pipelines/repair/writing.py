"""All that `reindex` writes: the new files, their terrain.json, and copies of the originals."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path

from pipelines.repair.placement import Placement, neighbours_of
from pipelines.repair.rewrite import Rewritten, rewrite
from pipelines.runtime.publish import Publication, stage
from pipelines.runtime.workers import Workers
from pipelines.store.commit import commit_database
from pipelines.store.verify import verify_files
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.pagefile.releases import Release
from terrain_io.support.errors import ErrorList

ORIGINALS_PREFIX = "before-reindex-"


@dataclass
class Rewriting:
    """One run's staged files. Only `publish` changes the data base, and it may be tried again."""

    publication: Publication
    placements: Sequence[Placement]
    workers: Workers
    rewritten: dict[str, Rewritten] = field(default_factory=dict)
    manifest: Manifest | None = None  # the new one, if the folder is to have one
    originals: Sequence[str] = ()

    def stage_files(self, bystanders: Sequence[Placement]) -> dict[str, Rewritten]:
        everyone = [*self.placements, *bystanders]
        jobs = [(each, neighbours_of(each.file, everyone)) for each in self.placements]
        staged = self.workers.map("reindex", partial(rewrite, self.publication.staging), jobs)
        self.rewritten = {p.file.name: new for p, new in zip(self.placements, staged, strict=True)}
        return self.rewritten

    def verify(self, old: Manifest) -> None:
        staged = [
            replace(each.file, path=self.publication.staging / each.file.name)
            for each in self.placements
            if self.rewritten[each.file.name].records
        ]
        if faults := verify_files(staged, self._manifest(old), workers=self.workers).faults:
            raise ErrorList("the new files failed verification, so nothing was changed:", faults)

    def stage_manifest(self, old: Manifest, struck_out: Collection[str]) -> None:
        kept = {name: each for name, each in old.files.items() if name not in struck_out}
        self.manifest = self._manifest(replace(old, files=kept))

    def publish(self) -> str | None:
        """Commit what is staged. Returns the folder of the originals, if any file changed."""
        changed = [
            each.file for each in self.placements if self.rewritten[each.file.name].is_changed
        ]
        old = [path for file in changed for path in file.paths.values()]
        new = [name for file in changed for name in self.rewritten[file.name].records]
        if old and not self.originals:  # on a second try, some of these are already the new files
            self.originals = self._stage_originals(old)
        staged, removals = [*self.originals, *new], [p.name for p in old if p.name not in new]
        if self.manifest:
            previous, notes = read_manifest(self.publication.folder), Release(made_by="reindex")
            commit_database(
                self.publication, self.manifest, previous, staged, removals, release=notes
            )
        else:
            self.publication.commit(staged, removals)
        return str((self.publication.folder / self.originals[0]).parent) if self.originals else None

    def _manifest(self, old: Manifest) -> Manifest:
        untouched = {n: each for n, each in old.files.items() if Path(n).stem not in self.rewritten}
        records = {n: each for new in self.rewritten.values() for n, each in new.records.items()}
        layouts = {new.layout for new in self.rewritten.values()}
        layout = layouts.pop() if len(layouts) == 1 and not untouched else old.layout
        return replace(old, layout=layout, files=untouched | records)

    def _stage_originals(self, paths: Sequence[Path]) -> list[str]:
        """Stage copies of the originals, with terrain.json so that they keep their datum."""
        folder = self.publication.folder
        places = (folder / f"{ORIGINALS_PREFIX}{number}" for number in count(1))
        place = next(each for each in places if not each.exists())
        kept = {
            f"{place.name}/{p.name}": p for p in (*paths, folder / MANIFEST_NAME) if p.is_file()
        }
        for name, path in kept.items():
            stage(self.publication.staging, name, path.read_bytes())
        return list(kept)
