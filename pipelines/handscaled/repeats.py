"""Find grid lines that match another more closely than the ground explains, as if pasted twice."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

# Lines with fewer entries than this are not compared. A near copy needs four times as many.
_MIN_ENTRIES = 5
# Two lines' similarity is the share of their entries that they have in common. Any two are taken
# to be at least this similar by chance.
_CHANCE_SIMILARITY = 0.1
# Equal lines are a copy if the chance that all their entries agree is under exp(-9), or 1 in 8,000.
_MIN_LOG_IMPROBABILITY = 9
# If more than this share of the lines have an equal, it is the ground itself that repeats.
_MAX_COPIED_SHARE = 0.2
# Two adjacent lines are a near copy if they are very similar, and the lines beside them are not.
_MIN_NEAR_COPY_SIMILARITY = 0.8
_MAX_SIMILARITY_BESIDE_NEAR_COPY = 0.3


def find_repeats(tracks: Sequence[frozenset[int]]) -> list[list[int]]:
    """List the groups of tracks that are copies of each other, by their indices.

    Each track is the set of its entries, as numbers that hold both place and value. On a slope
    that faces north, lines side by side are much alike. So a copy is judged against how alike the
    lines round it are.
    """
    similarities = [
        len(west & east) / max(len(west), len(east), 1) for west, east in pairwise(tracks)
    ]
    groups = defaultdict(list)
    for index, entries in enumerate(tracks):
        if len(entries) >= _MIN_ENTRIES:
            groups[entries].append(index)
    identical = [group for group in groups.values() if len(group) > 1]
    if len(identical) > max(1, _MAX_COPIED_SHARE * len(groups)):
        return []
    copies = [
        group
        for group in identical
        if _is_unlikely_by_chance(group, len(tracks[group[0]]), similarities)
    ]
    return sorted([*copies, *_near_copies(tracks, similarities)])


def _is_unlikely_by_chance(group: list[int], entry_count: int, similarities: list[float]) -> bool:
    """Judge equal tracks, taking their neighbours' similarity as each entry's chance to agree."""
    if beside := _similarities_beside(group, similarities):
        chance = max(sum(beside) / len(beside), _CHANCE_SIMILARITY)
        is_few = len(group) <= _MAX_COPIED_SHARE * len(similarities) or chance == _CHANCE_SIMILARITY
        return is_few and -entry_count * math.log(chance) >= _MIN_LOG_IMPROBABILITY
    return False


def _near_copies(
    tracks: Sequence[frozenset[int]], similarities: list[float]
) -> Iterator[list[int]]:
    """Yield the adjacent pairs in which a copy was then touched up, as at the sheet's edge."""
    for west, similarity in enumerate(similarities):
        if _MIN_NEAR_COPY_SIMILARITY <= similarity < 1 and len(tracks[west]) >= 4 * _MIN_ENTRIES:
            beside = _similarities_beside([west, west + 1], similarities)
            if beside and max(beside) <= _MAX_SIMILARITY_BESIDE_NEAR_COPY:
                yield [west, west + 1]


def _similarities_beside(group: list[int], similarities: list[float]) -> list[float]:
    """List the similarities between the group's tracks and their neighbours outside it."""
    # Pair i is the tracks i and i + 1. The symmetric difference drops the pairs inside the group.
    pairs = {track - 1 for track in group} ^ set(group)
    return [similarities[pair] for pair in pairs if 0 <= pair < len(similarities)]
