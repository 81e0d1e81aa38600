"""Recovering one file's index, by applying each kind of evidence in turn, the surest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipelines.repair.recovery.anchors import Anchor, place_by_anchors, place_by_edges
from pipelines.repair.recovery.candidates import candidate_slots, slot_set
from pipelines.repair.recovery.checksum import place_by_checksum
from pipelines.repair.recovery.elimination import place_by_elimination
from pipelines.repair.recovery.guide import guide_overrules, place_by_guide
from pipelines.repair.recovery.index_votes import IndexVotes
from pipelines.repair.recovery.order import is_in_order, links_by_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.edges import edge_faults
from pipelines.store.pieces import Arrangement, join_groups
from pipelines.store.plausibility import overshoot_faults
from terrain_io.pagefile.layouts import LAYOUTS, DataFile
from terrain_io.pagefile.manifest import Manifest

# This kind of evidence is so weak that the records that it places need --accept.
UNCHECKED_ENTRY = "an entry in a faulty index"


@dataclass(frozen=True)
class RecoveryInputs:
    """What is known of a file besides its records and its index."""

    file: DataFile
    manifest: Manifest
    has_all_records: bool  # This is false if records are known to be lost.
    anchors: Sequence[Anchor] = ()
    guide: str | None = None
    are_neighbours_proven: bool = False  # The adjoining files match their checksums.


def reasons_to_distrust(page_map: PageMap) -> Iterator[str]:
    """Yield reasons to treat the index's entries as votes, and not as facts."""
    entries = page_map.entries
    if not entries:
        yield "has no usable index"
    if doubled := len(entries) - len(set(entries.values())):
        yield f"has {doubled:,} index entries that repeat another's record"
    if page_map.file.stray_entries > len(entries):
        yield "has an index in which most entries point to no record"
    # The records' order is weaker evidence than an index that keeps to it with equal edges.
    file = page_map.file
    groups = _join_pieces(page_map, by_order=not is_in_order(file) or any(edge_faults(file, file)))
    if contradicted := IndexVotes.of(page_map, groups).contradicted_entries:
        yield f"has {contradicted:,} index entries that the records' own edges contradict"


def reasons_to_discard(page_map: PageMap, inputs: RecoveryInputs) -> Iterator[str]:
    """Yield reasons to ignore the index altogether.

    These are signs that it has moved as a whole, which the edges within the file cannot show.
    """
    if inputs.anchors or not (entries := page_map.entries):
        return
    for fault in overshoot_faults(page_map.file, inputs.manifest.datum):
        yield fault.cause
    candidates = candidate_slots(page_map, inputs.file, inputs.manifest)
    fits = [
        candidates[piece] == slot_set([slot])
        for slot, piece in entries.items()
        if candidates[piece].bit_count() == 1
    ]
    if fits.count(False) > fits.count(True):
        yield "has an index that the coverage in terrain.json contradicts"
    if inputs.guide:
        index_votes = IndexVotes.of(page_map, _join_pieces(page_map, by_order=False))
        if guide_overrules(page_map, index_votes, inputs.guide, inputs.manifest):
            yield "has an index that the guide contradicts"


def extend_index(page_map: PageMap, inputs: RecoveryInputs) -> None:
    """Take every index entry as true, and place the records that have no entry."""
    entries = page_map.entries
    page_map.placed.update(entries)
    orphans = set(range(page_map.pieces.own_count)) - set(entries.values())
    if orphans:
        page_map.add_groups(join_groups(page_map.pieces, orphans))
        _propagate(page_map, inputs)


def rebuild_index(page_map: PageMap, inputs: RecoveryInputs, *, use_entries: bool) -> None:
    """Place every record afresh. With `use_entries`, the old index's entries count as votes."""
    groups = _join_pieces(page_map, by_order=True)
    page_map.add_groups(groups)
    index_votes = IndexVotes.of(page_map, groups)
    place_by_anchors(page_map, inputs.anchors)
    if inputs.anchors or inputs.are_neighbours_proven:
        place_by_edges(page_map)
    if not use_entries or index_votes.has_slipped(page_map):
        index_votes = IndexVotes(ballots=[], contradicted_entries=0, stray_entries=0)
    index_votes.place_clear_winners(page_map)
    if index_votes.is_credible and not index_votes.contradicted_entries:
        index_votes.place_unopposed(page_map, "index entries")
    _propagate(page_map, inputs)
    file, manifest, guide = inputs.file, inputs.manifest, inputs.guide
    if page_map.unplaced_groups and guide and place_by_guide(page_map, guide, manifest):
        _propagate(page_map, inputs)
    if page_map.unplaced_groups and inputs.has_all_records and file.name in manifest.files:
        candidates = candidate_slots(page_map, file, manifest)
        place_by_checksum(page_map, candidates, file.name, manifest)
    if index_votes.is_credible and index_votes.contradicted_entries:
        index_votes.place_unopposed(page_map, UNCHECKED_ENTRY)


def _join_pieces(page_map: PageMap, *, by_order: bool) -> list[Arrangement]:
    pieces, has_unbroken_rows = page_map.pieces, LAYOUTS[page_map.file.layout].has_unbroken_rows
    links = links_by_order(pieces, has_unbroken_rows=has_unbroken_rows) if by_order else []
    return join_groups(pieces, range(pieces.own_count), links)


def _propagate(page_map: PageMap, inputs: RecoveryInputs) -> None:
    """Place groups by their edges and by elimination, until neither places any more."""
    if not page_map.unplaced_groups:
        return
    candidates = candidate_slots(page_map, inputs.file, inputs.manifest)
    while page_map.unplaced_groups and (
        place_by_edges(page_map)
        or place_by_elimination(page_map, candidates, has_all_records=inputs.has_all_records)
    ):
        pass
