"""One file's jigsaw from start to end: the surest evidence first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipelines.repair.recovery.anchors import Anchor, lay_anchors, lay_by_edges
from pipelines.repair.recovery.candidates import candidate_slots
from pipelines.repair.recovery.checksum import lay_by_checksum
from pipelines.repair.recovery.elimination import lay_by_elimination
from pipelines.repair.recovery.guide import guide_overrules, lay_by_guide
from pipelines.repair.recovery.order import is_in_order, links_by_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.poll import Poll
from pipelines.store.edges import edge_faults
from pipelines.store.pieces import Arrangement, join_groups
from pipelines.store.plausibility import overshoot_faults
from terrain_io.pagefile.layouts import LAYOUTS, DataFile
from terrain_io.pagefile.manifest import Manifest

UNCHECKED = "an entry in a faulty index"


@dataclass(frozen=True)
class Clues:
    """What is known of a file, beside its records and its index."""

    file: DataFile
    manifest: Manifest
    is_whole: bool  # false if records are known to be lost
    anchors: Sequence[Anchor] = ()
    guide: str | None = None
    are_neighbours_proven: bool = False  # by their checksums


def reasons_to_distrust(page_map: PageMap) -> Iterator[str]:
    """Yield reasons not to take each of the index's entries as true."""
    entries = page_map.entries
    if not entries:
        yield "has no usable index"
    if doubled := len(entries) - len(set(entries.values())):
        yield f"has {doubled:,} index entries that repeat another's record"
    if page_map.file.stray_entries > len(entries):
        yield "has an index in which most entries point to no record"
    # The records' order is weaker evidence than an index that keeps to it with equal edges.
    file = page_map.file
    groups = _groups(page_map, by_order=not is_in_order(file) or any(edge_faults(file, file)))
    if contradicted := Poll.of(page_map, groups).dissent:
        yield f"has {contradicted:,} index entries that the records' own edges contradict"


def reasons_to_discard(page_map: PageMap, clues: Clues) -> Iterator[str]:
    """Yield signs that the index is wrong as a whole, which the edges in the file cannot show."""
    if clues.anchors or not (entries := page_map.entries):
        return
    for fault in overshoot_faults(page_map.file, clues.manifest.datum):
        yield fault.cause
    candidates = candidate_slots(page_map, clues.file, clues.manifest)
    fits = [candidates[n] == 1 << at for at, n in entries.items() if candidates[n].bit_count() == 1]
    if fits.count(False) > fits.count(True):
        yield "has an index that the coverage in terrain.json contradicts"
    if clues.guide:
        poll = Poll.of(page_map, _groups(page_map, by_order=False))
        if guide_overrules(page_map, poll, clues.guide, clues.manifest):
            yield "has an index that the guide contradicts"


def extend_index(page_map: PageMap, clues: Clues) -> None:
    """Take every entry as true, and place the orphans among them."""
    entries = page_map.entries
    page_map.laid.update(entries)
    orphans = set(range(page_map.pieces.own_count)) - set(entries.values())
    if orphans:
        page_map.offer(join_groups(page_map.pieces, orphans))
        _spread(page_map, clues)


def rebuild_index(page_map: PageMap, clues: Clues, *, heed_entries: bool) -> None:
    """Place every record afresh, taking no entry on trust."""
    groups = _groups(page_map, by_order=True)
    page_map.offer(groups)
    poll = Poll.of(page_map, groups)
    lay_anchors(page_map, clues.anchors)
    if clues.anchors or clues.are_neighbours_proven:
        lay_by_edges(page_map)
    if not heed_entries or poll.has_slipped(page_map):
        poll = Poll(ballots=[], dissent=0, stray_entries=0)
    poll.lay_clear_winners(page_map)
    if poll.is_credible and not poll.dissent:
        poll.lay_unopposed(page_map, "index entries")
    _spread(page_map, clues)
    if clues.guide and page_map.loose and lay_by_guide(page_map, clues.guide, clues.manifest):
        _spread(page_map, clues)
    if page_map.loose and clues.file.name in clues.manifest.files and clues.is_whole:
        candidates = candidate_slots(page_map, clues.file, clues.manifest)
        lay_by_checksum(page_map, candidates, clues.file.name, clues.manifest.files)
    if poll.is_credible and poll.dissent:
        poll.lay_unopposed(page_map, UNCHECKED)


def _groups(page_map: PageMap, *, by_order: bool) -> list[Arrangement]:
    pieces, has_unbroken_rows = page_map.pieces, LAYOUTS[page_map.file.layout].has_unbroken_rows
    links = links_by_order(pieces, has_unbroken_rows=has_unbroken_rows) if by_order else []
    return join_groups(pieces, range(pieces.own_count), links)


def _spread(page_map: PageMap, clues: Clues) -> None:
    """Work outwards from what is laid, for as long as something is certain."""
    if not page_map.loose:
        return
    candidates = candidate_slots(page_map, clues.file, clues.manifest)
    while page_map.loose and (
        lay_by_edges(page_map) or lay_by_elimination(page_map, candidates, is_whole=clues.is_whole)
    ):
        pass
