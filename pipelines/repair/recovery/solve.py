"""One file's jigsaw from start to end: the surest evidence first."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipelines.repair.recovery.anchors import Anchor, Poll, lay_anchors, lay_by_edges
from pipelines.repair.recovery.candidates import candidate_slots
from pipelines.repair.recovery.checksum import lay_by_checksum
from pipelines.repair.recovery.elimination import lay_by_elimination
from pipelines.repair.recovery.order import links_by_order
from pipelines.repair.recovery.page_map import PageMap
from pipelines.repair.recovery.pieces import join_groups
from terrain_io.pagefile.layouts import DataFile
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


def contradicted_entries(page_map: PageMap) -> int:
    """Count how many index entries put a record where its own edges say that it is not."""
    groups = join_groups(page_map.pieces, range(page_map.pieces.own_count))
    return Poll.of(page_map, groups).dissent


def extend_index(page_map: PageMap, clues: Clues) -> None:
    """Take every entry as true, and place the orphans among them."""
    entries = page_map.entries
    page_map.laid.update(entries)
    orphans = set(range(page_map.pieces.own_count)) - set(entries.values())
    if orphans:
        page_map.offer(join_groups(page_map.pieces, orphans))
        _spread(page_map, clues)


def rebuild_index(page_map: PageMap, clues: Clues) -> None:
    """Place every record afresh, taking no entry on trust."""
    by_order = links_by_order(
        page_map.pieces, has_unbroken_rows=clues.file.layout.has_unbroken_rows
    )
    groups = join_groups(page_map.pieces, range(page_map.pieces.own_count), by_order)
    page_map.offer(groups)
    poll = Poll.of(page_map, groups)
    lay_anchors(page_map, clues.anchors)
    lay_by_edges(page_map)
    poll.lay_clear_winners(page_map)
    if poll.is_credible and not poll.dissent:
        poll.lay_unopposed(page_map, "index entries")
    _spread(page_map, clues)
    if clues.guide and page_map.loose:
        from pipelines.repair.recovery.guide import lay_by_guide
        from terrain_io.terrain import open_terrain

        with open_terrain(clues.guide) as guide:
            if lay_by_guide(page_map, guide, clues.manifest):
                _spread(page_map, clues)
    listed = clues.manifest.files.get(clues.file.name)
    if page_map.loose and listed and clues.is_whole:
        candidates = candidate_slots(page_map, clues.file, clues.manifest)
        lay_by_checksum(page_map, candidates, clues.file.name, listed)
    if poll.is_credible and poll.dissent:
        poll.lay_unopposed(page_map, UNCHECKED)


def _spread(page_map: PageMap, clues: Clues) -> None:
    """Work outwards from what is laid, for as long as something is certain."""
    if not page_map.loose:
        return
    candidates = candidate_slots(page_map, clues.file, clues.manifest)
    while page_map.loose and (
        lay_by_edges(page_map) or lay_by_elimination(page_map, candidates, is_whole=clues.is_whole)
    ):
        pass
