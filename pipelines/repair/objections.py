"""Checking the proposed indexes for any sign that the files would come out wrong.

Once its edges are replicated and it has a new checksum, any file passes `verify`. This is
therefore the last chance to notice damage. A file that its old checksum proves needs no check.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from pipelines.repair.placement import Placement, examine, neighbours_of
from pipelines.repair.recovery.solve import UNCHECKED_ENTRY
from pipelines.repair.recovery.unplaced import describe_unchecked
from pipelines.repair.rewrite import canonical_pages
from pipelines.runtime.workers import Workers
from pipelines.store.edges import edge_faults, gap_faults, separated_edge_faults
from pipelines.store.plausibility import word_faults
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile import zone
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import EMPTY_WORD
from terrain_io.pagefile.zone_index import ZoneIndex
from terrain_io.support.errors import DataError, FormatError, TerrainError
from terrain_io.support.wording import counted

_RESTORE_REMEDY = "Restore it from a copy"
_EDITED_REMEDY = f"{_RESTORE_REMEDY} or, if it was changed on purpose, pass --accept."
_LOSS_REMEDY = f"{_RESTORE_REMEDY}, or pass --accept to keep what is left."
_CLUES_REMEDY = "Run --recover with --anchor RECORD=PLACE or --guide DEM"


class Objection(NamedTuple):
    """A reason to leave the file `name` as it is."""

    name: str
    error: TerrainError
    can_be_accepted: bool = True  # --accept covers an edit or a loss, but not a misplaced page.


def objections_to(
    placements: Sequence[Placement],
    sound_neighbours: Sequence[Placement],
    manifest: Manifest | None,
    workers: Workers,
) -> list[Objection]:
    """Check each file alone and against its neighbours. `sound_neighbours` are only read."""
    all_placements = [*placements, *sound_neighbours]
    jobs = [(each, neighbours_of(each.file, all_placements)) for each in placements]
    found = workers.map("weigh", partial(_check, manifest), jobs, batch_size=8)
    # A fault between two files is found from both sides, and is reported once.
    by_text = {str(each.error): each for objections in found for each in objections}
    return list(by_text.values())


def _check(manifest: Manifest | None, job: tuple[Placement, list[Placement]]) -> list[Objection]:
    placement, neighbours = job
    objections = [] if placement.is_proven else list(_objections_to_file(placement, manifest))
    for neighbour in neighbours:
        objections += _objections_to_pair(placement, neighbour)
    return objections


def _objections_to_file(placement: Placement, manifest: Manifest | None) -> Iterator[Objection]:
    name, opened = placement.file.name, placement.open()
    for error in _signs_of_change(placement, opened, manifest):
        yield Objection(name, error)
    for error in _uncertain_place_errors(placement):
        yield Objection(name, error, can_be_accepted=placement.page_count > 0)
    if separated := list(separated_edge_faults(opened, None)):
        yield Objection(name, separated[0], can_be_accepted=False)
    elif _was_replicated(opened) and (faults := list(edge_faults(opened, opened))):
        yield Objection(name, _unequal_edges_error(faults))


def _signs_of_change(
    placement: Placement, opened: PageFile, manifest: Manifest | None
) -> Iterator[TerrainError]:
    """Yield an error for each sign that the records themselves were edited, damaged or lost."""
    file = placement.file
    old_index, _ = examine(file)
    error = partial(FormatError, path=file.path)
    if manifest and file.name in manifest.files:
        cause = f"does not match its checksum in {MANIFEST_NAME}, and no new index mends that"
        yield error(cause, _EDITED_REMEDY, code="checksum")
    elif manifest:
        remedy = f"Move it away or, if it is on {manifest.datum.name}, adopt it with --accept."
        yield error(f"is not listed in {MANIFEST_NAME}", remedy, code="unlisted-file")
    elif file.is_zone_file and _fails_its_check(opened):
        yield error("does not match the `check` in its index", _EDITED_REMEDY, code="checksum")
    if placement.lost_records:
        cause = f"lacks {counted(placement.lost_records, 'page')}"
        yield error(cause, _LOSS_REMEDY, code="damaged-file")
    elif file.path.stat().st_size % PAGE_BYTES:
        yield error("is not a whole number of records", _LOSS_REMEDY, code="damaged-file")
    elif not placement.unplaced.count:
        yield from islice(gap_faults(opened, old_index, file.page_rows), 1)
    if file.is_zone_file and old_index.page_count and (old_index.table[0] == NO_RECORD).all():
        cause = "its index begins with a row of no pages, as if the first were typed twice"
        yield error(cause, "Correct it, or pass --accept if it is right.", code="bad-index")
    yield from word_faults(opened)


def _uncertain_place_errors(placement: Placement) -> Iterator[TerrainError]:
    error = partial(DataError, path=placement.file.path, code="unplaced-pages")
    if placement.unplaced.count:
        remedy = (
            f"{_CLUES_REMEDY}, or pass --accept to leave them out."
            if placement.page_count
            else f"Nothing ties them to the map. {_CLUES_REMEDY}."
        )
        yield error(str(placement.unplaced), remedy)
    if unchecked := placement.evidence.get(UNCHECKED_ENTRY):
        remedy = f"{_CLUES_REMEDY}, or pass --accept to trust it."
        yield error(describe_unchecked(unchecked), remedy)


def _objections_to_pair(placement: Placement, neighbour: Placement) -> Iterator[Objection]:
    """Check the row of nodes that two files share."""
    if placement.is_proven and neighbour.is_proven:
        return
    pair = sorted((placement, neighbour), key=lambda each: each.file.page_rows.start)
    south, north = (each.open() for each in pair)
    limit = pair[0].file.page_rows.stop
    top_row = south.pages(rows=range(limit - 1, limit))
    name = placement.file.name
    if separated := list(separated_edge_faults(south, north)):
        yield Objection(name, separated[0], can_be_accepted=False)
    elif (top_row.words[:, -1] != EMPTY_WORD).any() and (faults := list(edge_faults(south, north))):
        yield Objection(name, _unequal_edges_error(faults))


def _was_replicated(file: PageFile) -> bool:
    """Tell whether the pages have any copied edges. If not, REPLICATE overwrites nothing."""
    north_rows, east_columns = file.records[:, -1], file.records[:, :, -1]
    return bool((north_rows != EMPTY_WORD).any() or (east_columns != EMPTY_WORD).any())


def _unequal_edges_error(faults: Sequence[FormatError]) -> FormatError:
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
