"""Proposing where each record belongs. Nothing is written, and a solved file anchors the next."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.repair.makindex import Strip, makindex
from pipelines.repair.placement import Placement, examine, neighbours_of
from pipelines.repair.recovery.anchors import Anchor
from pipelines.repair.recovery.by_strips import lay_by_strips
from pipelines.repair.recovery.checksum import is_as_listed
from pipelines.repair.recovery.left_over import left_over
from pipelines.repair.recovery.order import is_in_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.solve import (
    Clues,
    extend_index,
    reasons_to_discard,
    reasons_to_distrust,
    rebuild_index,
)
from pipelines.repair.rewrite import canonical_pages
from pipelines.runtime.workers import Workers
from pipelines.store.edges import edge_faults
from pipelines.store.plausibility import implausibilities
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile import imw
from terrain_io.pagefile.layouts import LAYOUTS, DataFile
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.support.errors import DataError, FormatError, TerrainError


@dataclass(frozen=True)
class FileToPlace:
    file: DataFile
    manifest: Manifest
    recover: bool = False
    accept: bool = False
    anchors: Sequence[Anchor] = ()
    guide: str | None = None
    strips: Sequence[Strip] = ()
    neighbours: Sequence[Placement] = ()

    @property
    def is_listed(self) -> bool:
        return self.file.name in self.manifest.files


def place_all(
    tasks: Sequence[FileToPlace], bystanders: Sequence[Placement], workers: Workers
) -> tuple[dict[str, Placement], list[TerrainError]]:
    """Place every file's records. Returns the placements by name, and why others have none."""
    latest = {task.file.name: task for task in tasks}
    outcomes: dict[str, Placement | FormatError] = {}
    due = [replace(task, neighbours=neighbours_of(task.file, bystanders)) for task in tasks]
    while due:
        found = workers.map("place", place_records, due, batch_size=8)
        for task, outcome in zip(due, found, strict=True):
            latest[task.file.name], outcomes[task.file.name] = task, outcome
        placed = {name: each for name, each in outcomes.items() if isinstance(each, Placement)}
        everyone = [*placed.values(), *bystanders]
        due = [
            replace(latest[name], neighbours=witnesses)
            for name, each in placed.items()
            if _weight(witnesses := _witnesses(latest[name], each, everyone))
            > _weight(latest[name].neighbours)
        ]
    return placed, [each for each in outcomes.values() if isinstance(each, FormatError)]


def _witnesses(
    task: FileToPlace, placement: Placement, everyone: Iterable[Placement]
) -> list[Placement]:
    """Pick the neighbours to heed: any if a file is unfinished, else only those that are surer."""
    neighbours = neighbours_of(placement.file, everyone)
    if placement.is_proven or not (
        placement.left_over.count or placement.evidence or task.is_listed
    ):
        return []
    if placement.left_over.count:
        return neighbours
    return [each for each in neighbours if each.is_proven or not (each.evidence or task.is_listed)]


def _weight(witnesses: Sequence[Placement]) -> tuple[int, int]:
    return sum(each.is_proven for each in witnesses), sum(each.page_count for each in witnesses)


def place_records(task: FileToPlace) -> Placement | FormatError:
    """Place one file's records. An error is returned, so that the other files can go on."""
    try:
        return _place(task)
    except FormatError as error:
        return error


def _place(task: FileToPlace) -> Placement:
    """Take the first proposal that the checksum proves, or else the best that the rest allows."""
    file = task.file
    opened, faults = examine(file)
    unchanged = Placement(file, opened.layout, opened.first_row, opened.table, faults)
    if not (faults or task.anchors) and _is_intact(task):
        return replace(unchanged, is_proven=True)
    if not opened.records.size:
        if not faults:
            return unchanged
        raise FormatError(
            "has no data records", "Restore it from a copy.", path=file.path, code="damaged-file"
        )
    if task.strips and file.layout.has_unbroken_rows:
        if not _fits_makindex(opened, task):
            page_map = PageMap(opened, file.page_rows)
            if lay_by_strips(page_map, task.strips, task.manifest.datum):
                placement = _read_off(page_map, file, faults, lost=0)
                return _proven(placement, task) or placement
        opened = _indexed_by_strips(opened, task)
    elif not (faults or task.is_listed or task.anchors or task.guide) and _looks_sound(
        opened, task
    ):
        return unchanged
    proposals = _Proposals(task, opened, faults)
    if task.is_listed:
        for placement in proposals.each():
            if proven := _proven(placement, task):
                return proven
    _refuse_hopeless(file, opened)
    return proposals.best()


@dataclass
class _Proposals:
    """The ways to index one file, from the most trusting to the least."""

    task: FileToPlace
    opened: PageFile
    faults: list[FormatError]
    made: dict[tuple[bool, bool], Placement] = field(default_factory=dict)

    def __post_init__(self) -> None:
        task = self.task
        self.lost = _lost_records(task, self.opened) if self.faults else 0
        self.neighbours = [neighbour.open() for neighbour in task.neighbours]
        self.clues = Clues(
            file=task.file,
            manifest=task.manifest,
            is_whole=not self.lost and not task.file.path.stat().st_size % PAGE_BYTES,
            anchors=task.anchors,
            guide=task.guide,
            are_neighbours_proven=all(each.is_proven for each in task.neighbours),
        )

    def each(self) -> Iterator[Placement]:
        if self.opened.page_count:
            if not self.task.anchors:
                yield self._make(rebuild=False)
            yield self._make(rebuild=True)
        yield self._make(rebuild=True, heed_entries=False)

    def best(self) -> Placement:
        task, opened = self.task, self.opened
        page_map = PageMap(opened, task.file.page_rows, self.neighbours)
        discard = next(reasons_to_discard(page_map, self.clues), None)
        distrust = discard or next(reasons_to_distrust(page_map), None)
        # A file that fails its checksum will be refused for that, which --recover cannot change.
        if distrust and not task.recover and (task.accept or not task.is_listed):
            remedy = "Run `terrain reindex --recover`."
            raise FormatError(distrust, remedy, path=task.file.path, code="bad-index")
        is_whole = opened.page_count == len(opened.records) and not opened.stray_entries
        return self._make(
            rebuild=bool(task.anchors or distrust or (task.recover and not is_whole)),
            heed_entries=not discard and opened.page_count > 0,
        )

    def _make(self, *, rebuild: bool, heed_entries: bool = True) -> Placement:
        if (rebuild, heed_entries) not in self.made:
            file = self.task.file
            page_map = PageMap(self.opened, file.page_rows, self.neighbours)
            if rebuild:
                rebuild_index(page_map, self.clues, heed_entries=heed_entries)
            else:
                extend_index(page_map, self.clues)
            self.made[rebuild, heed_entries] = _read_off(page_map, file, self.faults, self.lost)
        return self.made[rebuild, heed_entries]


def _is_intact(task: FileToPlace) -> bool:
    listed = task.manifest.files
    return all(
        name in listed and path.is_file() and listed[name].sha256 == FileRecord.of_file(path).sha256
        for name, path in task.file.paths.items()
    )


def _looks_sound(opened: PageFile, task: FileToPlace) -> bool:
    return (
        is_in_order(opened)
        and not any(edge_faults(opened, opened))
        and not any(implausibilities(opened, None, task.manifest.datum))
    )


def _proven(placement: Placement, task: FileToPlace) -> Placement | None:
    """Mark a placement as proven, if writing it would give the file that terrain.json records."""
    if not (task.is_listed and placement.page_count):
        return None
    neighbours = [each.open() for each in task.neighbours if each.is_proven]
    pages = canonical_pages(placement.open(), neighbours)[0]
    is_zone_file = task.file.is_zone_file
    # An IMW file may have had every four bytes reversed since it was recorded.
    for name, layout in LAYOUTS.items():
        if len(pages) and layout.has_unbroken_rows == is_zone_file:
            with suppress(DataError):  # a page lies where this layout has no slot
                if is_as_listed(layout.encode(task.file.name, pages), task.manifest.files):
                    return replace(placement, layout=name, is_proven=True)
    return None


def _fits_makindex(opened: PageFile, task: FileToPlace) -> bool:
    try:
        indexed = _indexed_by_strips(opened, task)
    except DataError:
        return False
    return not any(edge_faults(indexed, indexed))


def _indexed_by_strips(opened: PageFile, task: FileToPlace) -> PageFile:
    index = makindex(opened.zone, task.strips, task.manifest.datum)
    if index.last_page != len(opened.records):
        raise DataError(
            f"has {len(opened.records)} pages, but MAKINDEX gives {index.last_page} for the"
            " strips, and they do not outline its heights in just one way",
            "Check the strips, or use --recover instead.",
            path=opened.path,
            code="unplaced-pages",
        )
    return replace(opened, first_row=index.first_row, table=index.table(), stray_entries=0)


def _lost_records(task: FileToPlace, opened: PageFile) -> int:
    """Count the records that a faulty file is known to have had, beyond those that it has."""
    if listed := task.manifest.files.get(task.file.name):
        return max(0, listed.size_bytes // PAGE_BYTES - task.file.path.stat().st_size // PAGE_BYTES)
    if task.file.is_zone_file:
        return opened.stray_entries
    contents = imw.read_contents(task.file.path)
    highest = int(contents.record_numbers.max()) or contents.stated_last_record
    beyond = highest - contents.last_record
    # A garbled entry may be any number, so the highest counts only if something bears it out.
    is_borne_out = highest == contents.stated_last_record or beyond == opened.stray_entries
    return max(0, beyond) if is_borne_out else 0


def _refuse_hopeless(file: DataFile, opened: PageFile) -> None:
    """Refuse damage that no new index can mend, and that one would hide."""
    if file.path.stat().st_size % PAGE_BYTES and any(edge_faults(opened, opened)):
        raise FormatError(
            "is not a whole number of records, and its page edges differ: bytes have been lost or"
            " added within it",
            "Restore it from a copy, made as binary and not as text.",
            path=file.path,
            code="damaged-file",
        )
    for fault in file.layout.name_faults(file):
        raise fault


def _read_off(page_map: PageMap, file: DataFile, faults: list[FormatError], lost: int) -> Placement:
    pieces = page_map.pieces
    overruled = sum(
        slot not in page_map.laid
        or (pieces.words[page_map.laid[slot]] != pieces.words[piece]).any()
        for slot, piece in page_map.entries.items()
    )
    table = page_map.table()
    used = np.flatnonzero((table != NO_RECORD).any(axis=1)).tolist() or [0]
    return Placement(
        file=file,
        layout=page_map.file.layout,
        first_row=page_map.rows.start + used[0],
        table=table[used[0] : used[-1] + 1],
        faults=faults,
        evidence=dict(page_map.evidence),
        overruled=int(overruled),
        lost=lost,
        left_over=left_over(page_map),
    )
