"""Weighing the proposed indexes: every reason to think that the result would not be the truth.

REPLICATE and a new checksum would make any file pass `verify`, so this is the last look at the
evidence. What a checksum has proved needs none.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from pipelines.repair.placement import Placement, examine, neighbours_of
from pipelines.repair.recovery.left_over import uncertain_places
from pipelines.repair.recovery.solve import UNCHECKED
from pipelines.repair.rewrite import canonical_pages
from pipelines.runtime.workers import Workers
from pipelines.store.edges import edge_faults, gap_faults, parted_faults
from pipelines.store.plausibility import word_faults
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile import zone
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.pagefile.zone_index import ZoneIndex
from terrain_io.support.errors import DataError, FormatError, TerrainError
from terrain_io.support.wording import counted, plural

_RESTORE = "Restore it from a copy"
_IF_EDITED = f"{_RESTORE} or, if it was changed on purpose, pass --accept."
_KEEP_THE_REST = f"{_RESTORE}, or pass --accept to keep what is left."
_ADD_CLUES = "Run --recover with --anchor RECORD=PLACE or --guide DEM"


class Objection(NamedTuple):
    """A reason to leave the file `name` as it is."""

    name: str
    error: TerrainError
    can_be_accepted: bool = True  # an edit or a loss can be, but never a page out of place


def objections_to(
    placements: Sequence[Placement],
    bystanders: Sequence[Placement],
    manifest: Manifest | None,
    workers: Workers,
) -> list[Objection]:
    """Weigh each file by itself and against the next. `bystanders` will not be written."""
    everyone = [*placements, *bystanders]
    jobs = [(each, neighbours_of(each.file, everyone)) for each in placements]
    found = workers.map("weigh", partial(_weigh, manifest), jobs, batch_size=8)
    by_text = {str(each.error): each for objections in found for each in objections}
    return list(by_text.values())


def _weigh(manifest: Manifest | None, job: tuple[Placement, list[Placement]]) -> list[Objection]:
    placement, neighbours = job
    objections = [] if placement.is_proven else list(_to_one_file(placement, manifest))
    for neighbour in neighbours:
        objections += _to_pair(placement, neighbour)
    return objections


def _to_one_file(placement: Placement, manifest: Manifest | None) -> Iterator[Objection]:
    name, opened = placement.file.name, placement.open()
    for error in _signs_of_change(placement, opened, manifest):
        yield Objection(name, error)
    for error in _uncertain_records(placement):
        yield Objection(name, error, can_be_accepted=placement.page_count > 0)
    if parted := list(parted_faults(opened, None)):
        yield Objection(name, parted[0], can_be_accepted=False)
    elif _has_copies(opened) and (faults := list(edge_faults(opened, opened))):
        yield Objection(name, _unequal_edges(faults))


def _signs_of_change(
    placement: Placement, opened: PageFile, manifest: Manifest | None
) -> Iterator[TerrainError]:
    file, (formerly, _) = placement.file, examine(placement.file)
    error = partial(FormatError, path=file.path)
    if manifest and file.name in manifest.files:
        cause = f"does not match its checksum in {MANIFEST_NAME}, and no new index mends that"
        yield error(cause, _IF_EDITED, code="checksum")
    elif manifest:
        remedy = f"Move it away or, if it is on {manifest.datum.name}, adopt it with --accept."
        yield error(f"is not listed in {MANIFEST_NAME}", remedy, code="unlisted-file")
    elif file.is_zone_file and _fails_its_check(opened):
        yield error("does not match the `check` in its index", _IF_EDITED, code="checksum")
    if placement.lost:
        yield error(f"lacks {counted(placement.lost, 'page')}", _KEEP_THE_REST, code="damaged-file")
    elif file.path.stat().st_size % PAGE_BYTES:
        yield error("is not a whole number of records", _KEEP_THE_REST, code="damaged-file")
    elif not placement.left_over.count:
        yield from islice(gap_faults(opened, formerly, file.page_rows), 1)
    if file.is_zone_file and formerly.page_count and (formerly.table[0] == NO_RECORD).all():
        cause = "its index begins with a row of no pages, as if the first were typed twice"
        yield error(cause, "Correct it, or pass --accept if it is right.", code="bad-index")
    yield from word_faults(opened)


def _uncertain_records(placement: Placement) -> Iterator[TerrainError]:
    error = partial(DataError, path=placement.file.path, code="unplaced-pages")
    if placement.left_over.count:
        remedy = (
            f"{_ADD_CLUES}, or pass --accept to leave them out."
            if placement.page_count
            else f"Nothing ties them to the map. {_ADD_CLUES}."
        )
        yield error(str(placement.left_over), remedy)
    if unchecked := placement.evidence.get(UNCHECKED):
        cause = (
            f"{uncertain_places(unchecked, 'record')}: {plural(unchecked, 'it rests', 'they rest')}"
            " only on an index that has other entries wrong"
        )
        yield error(cause, f"{_ADD_CLUES}, or pass --accept to trust it.")


def _to_pair(placement: Placement, neighbour: Placement) -> Iterator[Objection]:
    if placement.is_proven and neighbour.is_proven:
        return
    pair = sorted((placement, neighbour), key=lambda each: each.file.page_rows.start)
    south, north = (each.open() for each in pair)
    limit = pair[0].file.page_rows.stop
    top_row = south.pages(rows=range(limit - 1, limit))
    name = placement.file.name
    if parted := list(parted_faults(south, north)):
        yield Objection(name, parted[0], can_be_accepted=False)
    elif (top_row.words[:, -1] != EMPTY_WORD).any() and (faults := list(edge_faults(south, north))):
        yield Objection(name, _unequal_edges(faults))


def _has_copies(file: PageFile) -> bool:
    """Tell whether REPLICATE was ever run on it. If not, running it overwrites nothing."""
    north_rows, east_columns = file.records[:, -1], file.records[:, :, -1]
    return bool((north_rows != EMPTY_WORD).any() or (east_columns != EMPTY_WORD).any())


def _unequal_edges(faults: Sequence[FormatError]) -> FormatError:
    first = faults[0]
    return FormatError(
        f"{first.cause} ({counted(len(faults), 'unequal edge')} in all)",
        "One of the two is damaged or was edited. Restore it from a copy, or pass --accept to"
        " overwrite each edge from the page that owns it.",
        path=first.path,
        place=first.place,
        code=first.code,
    )


def _fails_its_check(file: PageFile) -> bool:
    """Tell whether a ZONE index has a `check` that fits neither the records nor their new order."""
    index = zone.read_contents(file.path, file.zone).index
    if not isinstance(index, ZoneIndex) or index.check in (None, zone.sample_check(file.records)):
        return False
    pages = canonical_pages(file, [])[0] if file.page_count else None
    return not pages or zone.encode_zone(pages)[1].check != index.check
