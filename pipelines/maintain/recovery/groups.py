"""Joining pieces into rigid groups, whose place on the map is not yet known."""

from collections.abc import Collection, Sequence

from pipelines.maintain.recovery.pieces import EAST, NORTH, Arrangement, Link, Pieces, shifted


def join_groups(
    pieces: Pieces, loose: Collection[int], by_order: Sequence[Link] = ()
) -> list[Arrangement]:
    """The largest group first, each with its first piece in slot 0.

    The most distinctive edges are joined first, so that a chance match comes too late to do harm.
    """
    by_edges = pieces.links(EAST) + pieces.links(NORTH)
    by_edges.sort(key=lambda link: -pieces.changes[link.step][link.first])
    group_of = {piece: {0: piece} for piece in loose}
    slot_of = dict.fromkeys(loose, 0)
    for first, second, step in (*by_edges, *by_order):
        if first not in group_of or second not in group_of or group_of[first] is group_of[second]:
            continue
        if len(group_of[first]) < len(group_of[second]):
            first, second, step = second, first, -step
        group = group_of[first]
        newcomers = shifted(group_of[second], slot_of[first] + step - slot_of[second])
        if any(slot in group for slot in newcomers):
            continue
        contact = pieces.contact(newcomers, group)
        if contact.is_convincing or not contact.clashing:
            group.update(newcomers)
            for slot, piece in newcomers.items():
                group_of[piece], slot_of[piece] = group, slot
    groups = {id(group): group for group in group_of.values()}.values()
    return sorted((shifted(group, -min(group)) for group in groups), key=len, reverse=True)
