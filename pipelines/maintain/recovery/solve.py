"""One file's jigsaw from start to end: the surest evidence first."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipelines.maintain.recovery.anchors import Anchor, Poll, lay_anchors, lay_by_edges
from pipelines.maintain.recovery.board import Board
from pipelines.maintain.recovery.checksum import lay_by_checksum
from pipelines.maintain.recovery.elimination import lay_by_elimination
from pipelines.maintain.recovery.groups import join_groups
from pipelines.maintain.recovery.order import links_by_order
from pipelines.maintain.recovery.room import room_for_pieces
from terrain_io.formats.layouts import DataFile
from terrain_io.formats.manifest import Manifest

UNCHECKED = "an entry in a faulty index"


@dataclass(frozen=True)
class Clues:
    """What is known of a file, beside its records and its index."""

    file: DataFile
    manifest: Manifest
    is_whole: bool  # false if records are known to be lost
    anchors: Sequence[Anchor] = ()
    guide: str | None = None


def contradicted_entries(board: Board) -> int:
    """How many index entries put a record where its own edges say that it is not."""
    groups = join_groups(board.pieces, range(board.pieces.own_count))
    return Poll.of(board, groups).dissent


def extend_index(board: Board, clues: Clues) -> None:
    """Take every entry as true, and place the orphans among them."""
    entries = board.entries
    board.laid.update(entries)
    orphans = set(range(board.pieces.own_count)) - set(entries.values())
    if orphans:
        board.offer(join_groups(board.pieces, orphans))
        _spread(board, clues)


def rebuild_index(board: Board, clues: Clues) -> None:
    """Take nothing on trust."""
    by_order = links_by_order(board.pieces, has_unbroken_rows=clues.file.is_zone_file)
    groups = join_groups(board.pieces, range(board.pieces.own_count), by_order)
    board.offer(groups)
    poll = Poll.of(board, groups)
    lay_anchors(board, clues.anchors)
    lay_by_edges(board)
    poll.lay_clear_winners(board)
    if poll.is_credible and not poll.dissent:
        poll.lay_unopposed(board, "index entries")
    _spread(board, clues)
    if clues.guide and board.loose:
        from pipelines.maintain.recovery.guide import lay_by_guide
        from terrain_io.terrain import open_terrain

        with open_terrain(clues.guide) as guide:
            if lay_by_guide(board, guide, clues.manifest):
                _spread(board, clues)
    listed = clues.manifest.files.get(clues.file.name)
    if board.loose and listed and clues.is_whole:
        room = room_for_pieces(board, clues.file, clues.manifest)
        lay_by_checksum(board, room, clues.file.name, listed)
    if poll.is_credible and poll.dissent:
        poll.lay_unopposed(board, UNCHECKED)


def _spread(board: Board, clues: Clues) -> None:
    """Work outwards from what is laid, for as long as something is certain."""
    if not board.loose:
        return
    room = room_for_pieces(board, clues.file, clues.manifest)
    while board.loose and (
        lay_by_edges(board) or lay_by_elimination(board, room, is_whole=clues.is_whole)
    ):
        pass
