"""Placing the last few islands by trial, until the file is the one that terrain.json records."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from pipelines.repair.recovery.candidates import Slots, members, set_of
from pipelines.repair.recovery.elimination import Shape, possible_places
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW, Arrangement, shifted
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.pagefile.pages import Pages

_MAX_BYTES_TRIED = 2**31
_MAX_TRIALS = 5000
_MAX_SHAPES = 64

Moves = list[tuple[Arrangement, int]]  # loose groups, and an origin for each


def lay_by_checksum(
    page_map: PageMap, candidates: Sequence[Slots], name: str, listed: Mapping[str, FileRecord]
) -> None:
    shapes = possible_places(page_map, candidates)
    most_trials = min(_MAX_BYTES_TRIED // max(listed[name].size_bytes, 1), _MAX_TRIALS)
    island_ways = math.prod(each.origins.bit_count() for each in shapes if len(each.groups) == 1)
    if len(shapes) > _MAX_SHAPES or island_ways > most_trials:
        return
    for moves in islice(_trials(shapes, taken=0), most_trials):
        if moves and is_as_listed(_encode(page_map, moves, name), listed):
            for group, origin in moves:
                page_map.lay(group, origin, "the checksum", force=True)
            return


def is_as_listed(files: Mapping[str, bytes], listed: Mapping[str, FileRecord]) -> bool:
    """Tell whether every checksum holds. A ZONE file's own says nothing of where its pages lie."""
    return all(
        name in listed and listed[name].sha256 == FileRecord.of(data).sha256
        for name, data in files.items()
    )


def _trials(shapes: Sequence[Shape], taken: Slots) -> Iterator[Moves | None]:
    """Yield every way to lay them all. A dead end gives None, so that it too counts as a trial."""
    if not shapes:
        yield []
        return
    choices = [(shape, _open_origins(shape, taken)) for shape in shapes]
    shape, origins = min(choices, key=lambda each: math.comb(len(each[1]), len(each[0].groups)))
    if len(origins) < len(shape.groups):
        yield None
    others = [each for each in shapes if each is not shape]
    for chosen in combinations(origins, len(shape.groups)):
        moves = list(zip(shape.groups, chosen, strict=True))
        filled = set_of({origin + at for origin in chosen for at in shape.groups[0]})
        for rest in _trials(others, taken | filled):
            yield None if rest is None else moves + rest


def _open_origins(shape: Shape, taken: Slots) -> list[int]:
    origins = shape.origins
    for at in shape.groups[0]:
        origins &= ~(taken >> at)
    return list(members(origins))


def _encode(page_map: PageMap, moves: Moves, name: str) -> dict[str, bytes]:
    """Make the file as we would write it."""
    laid = dict(page_map.laid)
    for group, origin in moves:
        laid |= shifted(group, origin)
    own_count, is_blank = page_map.pieces.own_count, page_map.pieces.is_blank
    kept = [(slot, n) for slot, n in laid.items() if n < own_count and not is_blank[n]]
    slots, pieces = np.array(kept).T
    rows, columns = np.divmod(slots, ROW)
    pages = Pages(
        page_map.file.zone, columns, rows + page_map.rows.start - 1, page_map.pieces.words[pieces]
    )
    return LAYOUTS[page_map.file.layout].encode(name, pages)
