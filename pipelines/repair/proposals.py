"""Proposing a place for each record of each data file. Nothing is written here.

The old index is kept if it is sound, and otherwise `recovery/` builds another. Files share their
outer edges, so one that has been placed is evidence for the files next to it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pipelines.repair.makindex import Strip, makindex
from pipelines.repair.placement import Placement, examine, neighbours_of
from pipelines.repair.recovery.anchors import Anchor
from pipelines.repair.recovery.by_strips import place_by_strips
from pipelines.repair.recovery.checksum import matches_checksums
from pipelines.repair.recovery.order import is_in_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.solve import (
    RecoveryInputs,
    extend_index,
    reasons_to_discard,
    reasons_to_distrust,
    rebuild_index,
)
from pipelines.repair.recovery.unplaced import unplaced_records
from pipelines.repair.rewrite import canonical_pages
from pipelines.runtime.workers import Workers
from pipelines.store.edges import edge_faults
from pipelines.store.plausibility import plausibility_faults
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile import imw
from terrain_io.pagefile.layouts import LAYOUTS, DataFile
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.support.errors import DataError, FormatError, TerrainError, raise_first


@dataclass(frozen=True)
class PlacementTask:
    """One file to place, with the options of `reindex` and the files next to it."""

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
        """Whether terrain.json has a checksum for the file."""
        return self.file.name in self.manifest.files


def place_all(
    tasks: Sequence[PlacementTask], sound_neighbours: Sequence[Placement], workers: Workers
) -> tuple[dict[str, Placement], list[TerrainError]]:
    """Place the records of every file. Returns the placements by name, and the errors of the rest.

    A file is tried again whenever its neighbours have come to offer more evidence than before.
    """
    last_tried: dict[str, PlacementTask] = {}
    outcomes: dict[str, Placement | FormatError] = {}
    pending = [replace(t, neighbours=neighbours_of(t.file, sound_neighbours)) for t in tasks]
    while pending:
        found = workers.map("place", place_records, pending, batch_size=8)
        for task, outcome in zip(pending, found, strict=True):
            last_tried[task.file.name], outcomes[task.file.name] = task, outcome
        placed = {name: each for name, each in outcomes.items() if isinstance(each, Placement)}
        all_placements = [*placed.values(), *sound_neighbours]
        pending = []
        for name, placement in placed.items():
            task = last_tried[name]
            neighbours = _useful_neighbours(task, placement, all_placements)
            if _evidence_strength(neighbours) > _evidence_strength(task.neighbours):
                pending.append(replace(task, neighbours=neighbours))
    return placed, [each for each in outcomes.values() if isinstance(each, FormatError)]


def _useful_neighbours(
    task: PlacementTask, placement: Placement, all_placements: Iterable[Placement]
) -> list[Placement]:
    """Pick the neighbours whose edges could improve a placement.

    Any neighbour helps a file with unplaced records. A complete placement that is in doubt yields
    only to a neighbour that is more certain.
    """
    if placement.is_proven:
        return []
    neighbours = neighbours_of(placement.file, all_placements)
    if placement.unplaced.count:
        return neighbours
    if task.is_listed:
        return [each for each in neighbours if each.is_proven]
    if placement.evidence:
        return [each for each in neighbours if each.is_proven or not each.evidence]
    return []


def _evidence_strength(neighbours: Sequence[Placement]) -> tuple[int, int]:
    """Rank a set of neighbours: first by how many are proven, then by their number of pages."""
    return sum(each.is_proven for each in neighbours), sum(each.page_count for each in neighbours)


def place_records(task: PlacementTask) -> Placement | FormatError:
    """Place one file's records. An error is returned, so that the other files can go on."""
    try:
        return _place(task)
    except FormatError as error:
        return error


def _place(task: PlacementTask) -> Placement:
    """Return the first proposal that the checksum proves, or else the best-supported one."""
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
    has_more_to_check = faults or task.is_listed or task.anchors or task.guide
    if task.strips and file.layout.has_unbroken_rows:
        if not _fits_makindex(opened, task):
            page_map = PageMap(opened, file.page_rows)
            if place_by_strips(page_map, task.strips, task.manifest.datum):
                placement = _placement_from(page_map, file, faults, lost_records=0)
                return _prove_by_checksum(placement, task) or placement
        opened = _indexed_by_strips(opened, task)
    elif not has_more_to_check and _looks_sound(opened, task):
        return unchanged
    proposals = _Proposals(task, opened, faults)
    if task.is_listed:
        for placement in proposals.in_order():
            if proven := _prove_by_checksum(placement, task):
                return proven
    _refuse_unrepairable(file, opened, faults)
    return proposals.best()


class _Proposals:
    """The ways to index one file, each made at most once."""

    def __init__(self, task: PlacementTask, opened: PageFile, faults: list[FormatError]) -> None:
        self.task = task
        self.opened = opened
        self.faults = faults
        self._cache: dict[tuple[bool, bool], Placement] = {}
        self.lost_records = _count_lost_records(task, opened) if faults else 0
        self.neighbours = [neighbour.open() for neighbour in task.neighbours]
        has_partial_record = task.file.path.stat().st_size % PAGE_BYTES != 0
        self.inputs = RecoveryInputs(
            file=task.file,
            manifest=task.manifest,
            has_all_records=not (self.lost_records or has_partial_record),
            anchors=task.anchors,
            guide=task.guide,
            are_neighbours_proven=all(each.is_proven for each in task.neighbours),
        )

    def in_order(self) -> Iterator[Placement]:
        """Yield the old index extended, then rebuilt with its entries as votes, then without."""
        if self.opened.page_count:
            if not self.task.anchors:
                yield self._make(rebuild=False)
            yield self._make(rebuild=True)
        yield self._make(rebuild=True, use_entries=False)

    def best(self) -> Placement:
        """Choose a proposal when no checksum can, by how far the old index can be trusted."""
        task, opened = self.task, self.opened
        page_map = PageMap(opened, task.file.page_rows, self.neighbours)
        reason_to_discard = next(reasons_to_discard(page_map, self.inputs), None)
        reason_to_distrust = reason_to_discard or next(reasons_to_distrust(page_map), None)
        # A file that fails its checksum will be refused for that, which --recover cannot change.
        if reason_to_distrust and not task.recover and (task.accept or not task.is_listed):
            remedy = "Run `terrain reindex --recover`."
            raise FormatError(reason_to_distrust, remedy, path=task.file.path, code="bad-index")
        is_complete = opened.page_count == len(opened.records) and not opened.stray_entries
        return self._make(
            rebuild=bool(task.anchors or reason_to_distrust or (task.recover and not is_complete)),
            use_entries=not reason_to_discard and opened.page_count > 0,
        )

    def _make(self, *, rebuild: bool, use_entries: bool = True) -> Placement:
        if (rebuild, use_entries) not in self._cache:
            file = self.task.file
            page_map = PageMap(self.opened, file.page_rows, self.neighbours)
            if rebuild:
                rebuild_index(page_map, self.inputs, use_entries=use_entries)
            else:
                extend_index(page_map, self.inputs)
            self._cache[rebuild, use_entries] = _placement_from(
                page_map, file, self.faults, self.lost_records
            )
        return self._cache[rebuild, use_entries]


def _is_intact(task: PlacementTask) -> bool:
    """Tell whether the file, and any separate index, match their checksums as they are."""
    paths = task.file.paths
    if not task.is_listed or not all(path.is_file() for path in paths.values()):
        return False
    return task.manifest.lists({name: FileRecord.of_file(path) for name, path in paths.items()})


def _looks_sound(opened: PageFile, task: PlacementTask) -> bool:
    """Tell whether an index with no checksum can be kept without a closer look."""
    return (
        is_in_order(opened)
        and not any(edge_faults(opened, opened))
        and not any(plausibility_faults(opened, None, task.manifest.datum))
    )


def _prove_by_checksum(placement: Placement, task: PlacementTask) -> Placement | None:
    """Return the placement marked as proven, or None if it does not give the recorded file."""
    if not (task.is_listed and placement.page_count):
        return None
    neighbours = [each.open() for each in task.neighbours if each.is_proven]
    pages = canonical_pages(placement.open(), neighbours)[0]
    is_zone_file = task.file.is_zone_file
    # An IMW file may have had every four bytes reversed since it was recorded.
    for name, layout in LAYOUTS.items():
        if len(pages) and layout.has_unbroken_rows == is_zone_file:
            with suppress(DataError):  # A page may lie where this layout has no index slot.
                if matches_checksums(layout.encode(task.file.name, pages), task.manifest):
                    return replace(placement, layout=name, is_proven=True)
    return None


def _fits_makindex(opened: PageFile, task: PlacementTask) -> bool:
    """Tell whether MAKINDEX's index for the strips has the right size and matching edges."""
    try:
        indexed = _indexed_by_strips(opened, task)
    except DataError:
        return False
    return not any(edge_faults(indexed, indexed))


def _indexed_by_strips(opened: PageFile, task: PlacementTask) -> PageFile:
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


def _count_lost_records(task: PlacementTask, opened: PageFile) -> int:
    """Count the records that a faulty file is known to have had, beyond those that it has."""
    if listed := task.manifest.files.get(task.file.name):
        return max(0, listed.size_bytes // PAGE_BYTES - task.file.path.stat().st_size // PAGE_BYTES)
    if task.file.is_zone_file:
        return opened.stray_entries
    contents = imw.read_contents(task.file.path)
    highest = int(contents.record_numbers.max()) or contents.stated_last_record
    beyond = highest - contents.last_record
    # A garbled entry may be any number, so the highest counts only if something bears it out.
    is_corroborated = highest == contents.stated_last_record or beyond == opened.stray_entries
    return max(0, beyond) if is_corroborated else 0


def _refuse_unrepairable(file: DataFile, opened: PageFile, faults: list[FormatError]) -> None:
    """Refuse damage that no new index can mend, and that one would hide."""
    if file.path.stat().st_size % PAGE_BYTES and any(edge_faults(opened, opened)):
        raise FormatError(
            "is not a whole number of records, and its page edges differ: bytes have been lost or"
            " added within it",
            "Restore it from a copy, made as binary and not as text.",
            path=file.path,
            code="damaged-file",
        )
    raise_first(fault for fault in faults if fault.code == "misnamed-tile")


def _placement_from(
    page_map: PageMap, file: DataFile, faults: list[FormatError], lost_records: int
) -> Placement:
    """Make a `Placement` from the pieces that a recovery has placed."""
    pieces = page_map.pieces
    overruled_entries = sum(
        slot not in page_map.placed
        or (pieces.words[page_map.placed[slot]] != pieces.words[piece]).any()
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
        overruled_entries=int(overruled_entries),
        lost_records=lost_records,
        unplaced=unplaced_records(page_map),
    )
