"""The result of `reindex`: what was done to each file, as data and in words."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial

from pipelines.repair.recovery.elimination import ONLY_ROOM
from pipelines.repair.recovery.solve import UNCHECKED_ENTRY
from pipelines.repair.recovery.unplaced import UnplacedRecords, describe_unchecked, list_records
from terrain_io.support.errors import TerrainError
from terrain_io.support.findings import Finding, WithWarnings, findings_json
from terrain_io.support.wording import counted

# The keys of `placed_by` are released, so an obscure one is reworded only for people.
_EVIDENCE_IN_WORDS = {ONLY_ROOM: "fitting nowhere else"}


@dataclass
class FileReport:
    """What `reindex` did to one file. Records have the numbers that they had before.

    Attributes
    ----------
    name : str
        The file's name.
    pages : int
        How many pages it has now.
    changed : bool
        Whether its bytes changed.
    faults : list of str
        The faults that it had.
    placed_by : dict of str to int
        How many records each kind of evidence placed.
    entries_overruled : int
        How many entries of its old index were wrong.
    pages_lost : int
        How many pages were lost when it was cut short.
    edge_words_changed : int
        How many words in the pages' copied edges were changed.
    left_out : UnplacedRecords
        The records that were not written.
    matches_checksum : bool or None
        Whether it is now the file that terrain.json recorded. None if it had no checksum.
    """

    name: str
    pages: int
    changed: bool
    faults: list[str]
    placed_by: dict[str, int]
    entries_overruled: int
    pages_lost: int
    edge_words_changed: int
    left_out: UnplacedRecords
    matches_checksum: bool | None

    def summary(self) -> str:
        """Describe in one line what was done."""
        actions = [
            f"{count:,} placed by {_EVIDENCE_IN_WORDS.get(kind, kind)}"
            for kind, count in self.placed_by.items()
        ]
        actions += [
            counted(count, one, many)
            for count, one, many in (
                (len(self.faults), "fault found", "faults found"),
                (self.entries_overruled, "index entry overruled", "index entries overruled"),
                (self.edge_words_changed, "edge word redone", "edge words redone"),
            )
            if count
        ]
        if self.left_out.blank:
            actions.append(f"blank {list_records(self.left_out.blank)} left out")
        if self.matches_checksum:
            actions.append("byte for byte the file that terrain.json records")
        description = "; ".join(actions) or "put in canonical form"
        return f"{self.name}: {counted(self.pages, 'page')}; {description}"

    def warnings(self) -> Iterator[str]:
        return map(str, self.findings())

    def findings(self) -> Iterator[Finding]:
        """Yield a warning for each loss or doubt that was accepted."""
        warning = partial(Finding.warning, path=self.name)
        if self.pages_lost:
            lost = counted(self.pages_lost, "page is", "pages are")
            yield warning("damaged-file", f"was cut short, and {lost} lost")
        if self.left_out.count:
            cause = (
                f"{self.left_out}. They are left out, and stay in the original. To place them,"
                " copy that back and run --recover with --anchor RECORD=PLACE or --guide"
            )
            yield warning("unplaced-pages", cause)
        if self.matches_checksum:
            return
        if unchecked := self.placed_by.get(UNCHECKED_ENTRY):
            yield warning("unplaced-pages", describe_unchecked(unchecked))
        if self.matches_checksum is not None:
            cause = "differs from what terrain.json recorded, and is accepted as it is"
            yield warning("checksum", cause)


@dataclass
class Reindexing(WithWarnings):
    """What `reindex` did to a data base.

    Attributes
    ----------
    folder : str
        The data base's folder.
    files : list of FileReport
        For each file: its `name`, whether it `changed`, the `faults` that it had, and how many
        records each kind of evidence placed (`placed_by`).
    originals : str or None
        The folder that holds each changed file as it was. None if no file changed.
    warnings : list of str
        The text of each loss or doubt that was accepted.
    errors : list of TerrainError
        Why some files were left as they were.
    findings : list of Finding
        The errors and the warnings, with their codes.

    Examples
    --------
    >>> result = reindex("sample/db", dry_run=True)
    >>> [(file.name, file.changed) for file in result.files]
    [('NJ16', False), ('NM09', False), ('NM10', False)]
    """

    folder: str
    files: list[FileReport] = field(default_factory=list)
    originals: str | None = None
    warnings: list[str] = field(default_factory=list)
    errors: list[TerrainError] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether there are no errors."""
        return not self.errors

    def as_json(self) -> dict[str, object]:
        """Convert the result to the form that `terrain reindex --json` prints.

        Returns
        -------
        dict
            The attributes by name, and `ok`.
        """
        files, errors = list(map(asdict, self.files)), list(map(str, self.errors))
        return {
            **vars(self),
            "ok": self.ok,
            "files": files,
            "errors": errors,
            "findings": findings_json(self.findings),
        }
