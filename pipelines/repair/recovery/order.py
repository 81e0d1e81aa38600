"""Joining pieces by the order of the records, in a file that was written row by row.

Flat water has no distinctive edges, but in such a file each page still follows the one to its west.
"""

from itertools import pairwise

import numpy as np

from pipelines.store.pieces import EAST, NORTH, SOUTH, WEST, PieceLink, Pieces
from terrain_io.geo.lattice import PAGE_COLUMNS
from terrain_io.pagefile.pages import NO_RECORD, PageFile

# An IMW file may be in any order. This many east links, all between consecutive records, are taken
# to show that it is in row order.
_MIN_LINKS_FOR_ORDER = 8


def is_in_order(file: PageFile) -> bool:
    """Tell whether the index lists the records in the order in which they are stored."""
    return bool((np.diff(file.table[file.table != NO_RECORD]) > 0).all())


def links_by_order(pieces: Pieces, *, has_unbroken_rows: bool) -> list[PieceLink]:
    """Link pieces along and between rows. There are no links if the edges contradict the order."""
    east, north = (
        [link for link in pieces.links(step) if max(link[:2]) < pieces.own_count]
        for step in (EAST, NORTH)
    )
    are_consecutive = all(link.second == link.first + 1 for link in east)
    if not are_consecutive or (len(east) < _MIN_LINKS_FOR_ORDER and not has_unbroken_rows):
        return []
    for across_gaps in (True, False) if has_unbroken_rows else (False,):
        runs = _split_into_rows(pieces, across_gaps)
        run_of = np.repeat(np.arange(len(runs)), list(map(len, runs)))
        are_rows = max(map(len, runs)) <= PAGE_COLUMNS
        if are_rows and all(run_of[link.first] < run_of[link.second] for link in north):
            along = [PieceLink(piece, piece + 1, EAST) for run in runs for piece in run[:-1]]
            return along + [link for pair in pairwise(runs) for link in _link_rows(pieces, *pair)]
    return []


def _split_into_rows(pieces: Pieces, across_gaps: bool) -> list[range]:
    """Split the records into rows. Blank pages fill a row's gaps, and may also pad its ends."""

    def continues_row(piece: int) -> bool:
        is_gap = across_gaps and (pieces.is_blank[piece] or pieces.is_blank[piece + 1])
        is_equal = pieces.edges[EAST][piece] == pieces.edges[WEST][piece + 1]
        return is_equal and (pieces.needs[EAST][piece] or is_gap)

    ends = [piece + 1 for piece in range(pieces.own_count - 1) if not continues_row(piece)]
    return [range(*limits) for limits in pairwise([0, *ends, pieces.own_count])]


def _link_rows(pieces: Pieces, lower: range, upper: range) -> list[PieceLink]:
    """Link two rows, if exactly one alignment makes the north edges of `lower` match `upper`."""
    with_copies = [piece for piece in lower if pieces.needs[NORTH][piece]]
    if not with_copies:
        return []
    first, last = with_copies[0], with_copies[-1]

    def fits(shift: int) -> bool:
        return all(
            pieces.edges[NORTH][piece] == pieces.edges[SOUTH][piece + shift]
            for piece in lower
            if piece + shift in upper
        )

    # Each shift puts a piece of `upper` above every piece that has a copied north edge.
    shifts = list(filter(fits, range(upper.start - first, upper.stop - last)))
    return [PieceLink(first, first + shifts[0], NORTH)] if len(shifts) == 1 else []
