"""What `reindex` did to each file, as data and in words."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field

from pipelines.repair.recovery.left_over import LeftOver, list_records, uncertain_places
from pipelines.repair.recovery.solve import UNCHECKED
from terrain_io.support.errors import TerrainError
from terrain_io.support.findings import Finding, WithWarnings, findings_json
from terrain_io.support.wording import counted, plural


@dataclass
class FileReport:
    """What was done to one file. Records have the numbers that they had before."""

    name: str
    pages: int
    changed: bool
    faults: list[str]  # that it had
    placed_by: dict[str, int]  # how many records each kind of evidence placed
    entries_overruled: int
    pages_lost: int  # with the end of a file that was cut short
    edge_words_changed: int
    left_out: LeftOver
    matches_checksum: bool | None  # whether it is now what terrain.json recorded; None if unlisted

    def summary(self) -> str:
        deeds = [f"{count:,} placed by {kind}" for kind, count in self.placed_by.items()]
        deeds += [
            counted(count, one, many)
            for count, one, many in (
                (len(self.faults), "fault found", "faults found"),
                (self.entries_overruled, "index entry overruled", "index entries overruled"),
                (self.edge_words_changed, "edge word redone", "edge words redone"),
            )
            if count
        ]
        if self.left_out.blank:
            deeds.append(f"blank {list_records(self.left_out.blank)} left out")
        if self.matches_checksum:
            deeds.append("byte for byte the file that terrain.json records")
        done = "; ".join(deeds) or "put in canonical form"
        return f"{self.name}: {counted(self.pages, 'page')}; {done}"

    def warnings(self) -> Iterator[str]:
        return map(str, self.findings())

    def findings(self) -> Iterator[Finding]:
        if self.pages_lost:
            lost = counted(self.pages_lost, "page is", "pages are")
            yield Finding.warning("damaged-file", f"was cut short, and {lost} lost", path=self.name)
        if self.left_out.count:
            yield Finding.warning(
                "unplaced-pages",
                f"{self.left_out}. They are left out, and"
                " stay in the original. To place them, copy that back and run --recover with"
                " --anchor RECORD=PLACE or --guide",
                path=self.name,
            )
        if self.matches_checksum:
            return
        if unchecked := self.placed_by.get(UNCHECKED):
            yield Finding.warning(
                "unplaced-pages",
                f"{uncertain_places(unchecked, 'record')}:"
                f" {plural(unchecked, 'it rests', 'they rest')} only on an index that has other"
                " entries wrong",
                path=self.name,
            )
        if self.matches_checksum is not None:
            yield Finding.warning(
                "checksum",
                "differs from what terrain.json recorded, and is accepted as it is",
                path=self.name,
            )


@dataclass
class Reindexing(WithWarnings):
    """What `reindex` did in `folder`.

    `files` has a report on each: whether it `changed`, the `faults` that it had, and how its
    records were placed. `originals` is the folder that holds each changed file as it was, if any.
    `errors` are for the files that were left as they were, and `warnings` are lesser doubts.
    `findings` has both, with their codes.
    """

    folder: str
    files: list[FileReport] = field(default_factory=list)
    originals: str | None = None  # the folder that holds each changed file as it was
    warnings: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)  # files that were left as they were
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether there are no errors."""
        return not self.errors

    def as_json(self) -> dict[str, object]:
        """Give it as `terrain reindex --json` does."""
        files, errors = list(map(asdict, self.files)), list(map(str, self.errors))
        return {
            **vars(self),
            "ok": self.ok,
            "files": files,
            "errors": errors,
            "findings": findings_json(self.findings),
        }
