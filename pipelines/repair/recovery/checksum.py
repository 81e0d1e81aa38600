"""Placing the last few groups by brute force, until the file matches its recorded checksum."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from pipelines.repair.recovery.candidates import SlotSet, slot_set, slots_in
from pipelines.repair.recovery.elimination import Shape, possible_places
from pipelines.repair.recovery.page_map import PageMap
from pipelines.store.pieces import ROW, Arrangement, offset_arrangement
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.pages import Pages

# Each trial encodes and hashes the whole file, so these limits bound the time that a failure takes.
_MAX_BYTES_HASHED = 2**31
_MAX_TRIALS = 5000
_MAX_SHAPES = 64

Assignment = list[tuple[Arrangement, int]]  # Each item is a group and an origin for it.


def place_by_checksum(
    page_map: PageMap, candidates: Sequence[SlotSet], name: str, manifest: Manifest
) -> None:
    """Try the places that elimination leaves, and keep the first set that gives the checksum."""
    shapes = possible_places(page_map, candidates)
    max_trials = min(_MAX_BYTES_HASHED // max(manifest.files[name].size_bytes, 1), _MAX_TRIALS)
    arrangements = math.prod(each.origins.bit_count() for each in shapes if len(each.groups) == 1)
    if len(shapes) > _MAX_SHAPES or arrangements > max_trials:
        return
    for assignment in islice(_assignments(shapes, taken=0), max_trials):
        if assignment and matches_checksums(_encode(page_map, assignment, name), manifest):
            for group, origin in assignment:
                page_map.place(group, origin, "the checksum", force=True)
            return


def matches_checksums(files: Mapping[str, bytes], manifest: Manifest) -> bool:
    """Tell whether all the files match. A ZONE file proves nothing unless its index matches too."""
    return manifest.lists({name: FileRecord.of(data) for name, data in files.items()})


def _assignments(shapes: Sequence[Shape], taken: SlotSet) -> Iterator[Assignment | None]:
    """Yield every way to place the groups, and None at each dead end, which counts as a trial."""
    if not shapes:
        yield []
        return
    choices = [(shape, _free_origins(shape, taken)) for shape in shapes]
    shape, origins = min(choices, key=lambda each: math.comb(len(each[1]), len(each[0].groups)))
    if len(origins) < len(shape.groups):
        yield None
    others = [each for each in shapes if each is not shape]
    for chosen in combinations(origins, len(shape.groups)):
        assignment = list(zip(shape.groups, chosen, strict=True))
        filled = slot_set({origin + at for origin in chosen for at in shape.groups[0]})
        for rest in _assignments(others, taken | filled):
            yield None if rest is None else assignment + rest


def _free_origins(shape: Shape, taken: SlotSet) -> list[int]:
    origins = shape.origins
    for at in shape.groups[0]:
        origins &= ~(taken >> at)
    return list(slots_in(origins))


def _encode(page_map: PageMap, assignment: Assignment, name: str) -> dict[str, bytes]:
    """Encode the file as it would be with these groups placed."""
    placed = dict(page_map.placed)
    for group, origin in assignment:
        placed |= offset_arrangement(group, origin)
    own_count, is_blank = page_map.pieces.own_count, page_map.pieces.is_blank
    kept = [(slot, n) for slot, n in placed.items() if n < own_count and not is_blank[n]]
    slots, pieces = np.array(kept).T
    rows, columns = np.divmod(slots, ROW)
    page_rows = rows + page_map.rows.start - 1
    pages = Pages(page_map.file.zone, columns, page_rows, page_map.pieces.words[pieces])
    return LAYOUTS[page_map.file.layout].encode(name, pages)
