"""Grid lines that repeat another more closely than the ground can explain, as if pasted twice."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

_LEAST_ENTRIES = 5
_LEAST_SURPRISE = 9  # minus the natural logarithm of the chance that so many entries agree
_LEAST_SHARE_OF_A_NEAR_COPY = 0.8
_MOST_SHARE_BESIDE_A_NEAR_COPY = 0.3
_MOST_SHARE_OF_COPIES = 0.2  # where more lines have twins than this, the ground itself repeats
_LEAST_SHARE = 0.1  # of entries that any two lines are taken to have in common by chance


def find_repeats(tracks: Sequence[frozenset[int]]) -> list[list[int]]:
    """List the groups of tracks that are copies of each other, by their indices.

    Each track is the set of its entries, as numbers that hold both place and value. On a slope
    that faces north, lines side by side are much alike. So a copy is judged against how alike the
    lines round it are.
    """
    shares = [len(a & b) / max(len(a), len(b), 1) for a, b in pairwise(tracks)]
    groups = defaultdict(list)
    for index, entries in enumerate(tracks):
        if len(entries) >= _LEAST_ENTRIES:
            groups[entries].append(index)
    twins = [group for group in groups.values() if len(group) > 1]
    if len(twins) > max(1, _MOST_SHARE_OF_COPIES * len(groups)):
        return []
    copies = [group for group in twins if _is_surprising(group, len(tracks[group[0]]), shares)]
    return sorted([*copies, *_near_copies(tracks, shares)])


def _is_surprising(group: list[int], entry_count: int, shares: list[float]) -> bool:
    if share_beside := _shares_beside(group, shares):
        chance = max(sum(share_beside) / len(share_beside), _LEAST_SHARE)
        is_few = len(group) <= _MOST_SHARE_OF_COPIES * len(shares) or chance == _LEAST_SHARE
        return is_few and -entry_count * math.log(chance) >= _LEAST_SURPRISE
    return False


def _near_copies(tracks: Sequence[frozenset[int]], shares: list[float]) -> Iterator[list[int]]:
    """Yield the pairs in which a copy was then touched up, as at the sheet's edge."""
    for west, share in enumerate(shares):
        if _LEAST_SHARE_OF_A_NEAR_COPY <= share < 1 and len(tracks[west]) >= 4 * _LEAST_ENTRIES:
            beside = _shares_beside([west, west + 1], shares)
            if beside and max(beside) <= _MOST_SHARE_BESIDE_A_NEAR_COPY:
                yield [west, west + 1]


def _shares_beside(group: list[int], shares: list[float]) -> list[float]:
    """List what the group's tracks share with those of their neighbours that are not in it."""
    pairs = {track - 1 for track in group} ^ set(group)
    return [shares[pair] for pair in pairs if 0 <= pair < len(shares)]
