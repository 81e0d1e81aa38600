"""Deciding where each record belongs, before `reindex` writes. A solved file anchors the next."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.repair.makindex import Strip, makindex
from pipelines.repair.recovery.anchors import Anchor
from pipelines.repair.recovery.by_strips import lay_by_strips
from pipelines.repair.recovery.left_over import LeftOver, left_over
from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.solve import Clues, contradicted_entries, extend_index, rebuild_index
from pipelines.runtime.workers import Workers
from pipelines.store.verify import edge_faults
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import DataError, FormatError, TerrainError

_RECOVER = "Run `terrain reindex --recover`."


@dataclass(frozen=True)
class Placement:
    """A file's new index. It is small, and holds none of the records."""

    file: DataFile
    first_row: int
    table: Ints
    faults: list[FormatError] = field(default_factory=list)  # that the file had
    evidence: dict[str, int] = field(default_factory=dict)  # how many records each kind placed
    overruled: int = 0  # index entries that were wrong
    lost: int = 0  # records that went with the end of the file
    left_over: LeftOver = field(default_factory=LeftOver)

    @property
    def page_count(self) -> int:
        return int(np.count_nonzero(self.table != NO_RECORD))

    def open(self) -> PageFile:
        return replace(_examine(self.file)[0], first_row=self.first_row, table=self.table)


@dataclass(frozen=True)
class FileToPlace:
    file: DataFile
    manifest: Manifest
    recover: bool = False
    anchors: Sequence[Anchor] = ()
    guide: str | None = None
    strips: Sequence[Strip] = ()
    neighbours: Sequence[Placement] = ()


def place_all(
    tasks: Sequence[FileToPlace], bystanders: Sequence[Placement], workers: Workers
) -> tuple[dict[str, Placement], list[TerrainError]]:
    """Place every file's records. Returns the placements by name, and why others have none."""
    latest = {task.file.name: task for task in tasks}
    outcomes: dict[str, Placement | FormatError] = {}
    due = list(tasks)
    while due:
        found = workers.map("place", place_records, due, batch_size=8)
        for task, outcome in zip(due, found, strict=True):
            latest[task.file.name], outcomes[task.file.name] = task, outcome
        placed = {name: each for name, each in outcomes.items() if isinstance(each, Placement)}
        everyone = [*placed.values(), *bystanders]
        due = [
            replace(latest[name], neighbours=witnesses)
            for name, each in placed.items()
            if _page_count(witnesses := _witnesses(each, everyone))
            > _page_count(latest[name].neighbours)
        ]
    errors: list[TerrainError] = [e for e in outcomes.values() if isinstance(e, FormatError)]
    adrift = {
        name: each for name, each in placed.items() if each.left_over.count and not each.page_count
    }
    errors += [
        DataError(
            str(each.left_over),
            "Nothing ties them to the map: give --anchor RECORD=PLACE, or --guide DEM.",
            path=each.file.path,
            code="unplaced-pages",
        )
        for each in adrift.values()
    ]
    return {name: each for name, each in placed.items() if name not in adrift}, errors


def neighbours_of(file: DataFile, placements: Iterable[Placement]) -> list[Placement]:
    return [each for each in placements if file.adjoins(each.file)]


def _witnesses(placement: Placement, everyone: Iterable[Placement]) -> list[Placement]:
    """Pick the neighbours to heed: any if a file is unfinished, else only sound ones."""
    neighbours = neighbours_of(placement.file, everyone)
    if placement.left_over.count:
        return neighbours
    return [each for each in neighbours if placement.evidence and not each.evidence]


def _page_count(placements: Iterable[Placement]) -> int:
    return sum(each.page_count for each in placements)


def place_records(task: FileToPlace) -> Placement | FormatError:
    """Place one file's records. An error is returned, so that the other files can go on."""
    try:
        return _place(task)
    except FormatError as error:
        return error


def _place(task: FileToPlace) -> Placement:
    file = task.file
    opened, faults = _examine(file)
    if task.strips and file.layout.has_unbroken_rows:
        if not _fits_makindex(opened, task):
            page_map = PageMap(opened, file.page_rows)
            if lay_by_strips(page_map, task.strips, task.manifest.datum):
                return _read_off(page_map, file, faults, lost=0)
        opened = _indexed_by_strips(opened, task)
    has_unequal_edges = any(edge_faults(opened, None))
    is_sound = not (faults or has_unequal_edges or task.anchors)
    if faults and not opened.records.size:
        raise FormatError(
            "has no data records", "Restore it from a copy.", path=file.path, code="damaged-file"
        )
    if not opened.records.size or (is_sound and (not task.recover or _is_as_published(task))):
        return Placement(file, opened.first_row, opened.table, faults)
    _refuse_hopeless(file, has_unequal_edges)
    page_map = PageMap(opened, file.page_rows, [neighbour.open() for neighbour in task.neighbours])
    lost = _lost_records(task, opened) if faults else 0
    is_whole = not lost and not file.path.stat().st_size % PAGE_BYTES
    clues = Clues(file, task.manifest, is_whole, task.anchors, task.guide)
    distrust = next(_reasons_to_distrust(page_map), None)
    if distrust and not task.recover:
        raise FormatError(distrust, _RECOVER, path=file.path, code="bad-index")
    is_index_whole = opened.page_count == len(opened.records) and not opened.stray_entries
    if task.anchors or distrust or (task.recover and not is_index_whole):
        rebuild_index(page_map, clues)
    else:
        extend_index(page_map, clues)
    return _read_off(page_map, file, faults, lost)


def _examine(file: DataFile) -> tuple[PageFile, list[FormatError]]:
    opened, faults = file.examine()
    if opened is None:
        raise faults[0]
    return opened, faults


def _fits_makindex(opened: PageFile, task: FileToPlace) -> bool:
    try:
        return not any(edge_faults(_indexed_by_strips(opened, task), None))
    except DataError:
        return False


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


def _is_as_published(task: FileToPlace) -> bool:
    listed = task.manifest.files
    return all(
        name in listed and path.is_file() and listed[name].sha256 == FileRecord.of_file(path).sha256
        for name, path in task.file.paths.items()
    )


def _lost_records(task: FileToPlace, opened: PageFile) -> int:
    """Count the records that a faulty file is known to have lost by being cut short."""
    if listed := task.manifest.files.get(task.file.name):
        return max(0, listed.size_bytes // PAGE_BYTES - task.file.path.stat().st_size // PAGE_BYTES)
    # A garbled index has stray entries too, but then it has orphans as well.
    return opened.stray_entries if opened.page_count == len(opened.records) else 0


def _refuse_hopeless(file: DataFile, has_unequal_edges: bool) -> None:
    """Refuse damage that no new index can mend, and that one would hide."""
    if file.path.stat().st_size % PAGE_BYTES and has_unequal_edges:
        raise FormatError(
            "is not a whole number of records, and its page edges differ: bytes have been lost or"
            " added within it",
            "Restore it from a copy, made as binary and not as text.",
            path=file.path,
            code="damaged-file",
        )
    for fault in file.layout.name_faults(file):
        raise fault


def _reasons_to_distrust(page_map: PageMap) -> Iterator[str]:
    """Yield reasons not to take the index's entries as true."""
    entries = page_map.entries
    if not entries:
        yield "has no usable index"
    if doubled := len(entries) - len(set(entries.values())):
        yield f"has {doubled:,} index entries that repeat another's record"
    if page_map.file.stray_entries > len(entries):
        yield "has an index in which most entries point to no record"
    if contradicted := contradicted_entries(page_map):
        yield f"has {contradicted:,} index entries that the records' own edges contradict"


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
        first_row=page_map.rows.start + used[0],
        table=table[used[0] : used[-1] + 1],
        faults=faults,
        evidence=dict(page_map.evidence),
        overruled=int(overruled),
        lost=lost,
        left_over=left_over(page_map),
    )
