"""Find which value of a sequence was mistyped, and what was probably meant."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from terrain_io.typed.sheet_text import ROLLOVER_M, format_km, parse_km, to_full_metres


class OutOfOrder(NamedTuple):
    """The index of a value that is out of order, and of the nearest good one on each side."""

    at: int
    before: int | None
    after: int | None


def find_out_of_order(values: Sequence[int], *, strictly: bool = False) -> list[OutOfOrder]:
    """Find the fewest values that must go for the rest to rise.

    The rest are a longest rising subsequence. Where either of two adjacent values could go, the one
    that leaves the wider gap is blamed. `strictly` forbids equal values.
    """
    in_order = _longest_rising_subsequence(values, strictly)
    misplaced = []
    for index in sorted(set(range(len(values))) - set(in_order)):
        rank = bisect_left(in_order, index)
        for rival in (rank - 1, rank):
            if _fits_better(values, in_order, rival, index, strictly):
                in_order[rival], index = index, in_order[rival]
                break
        misplaced.append(index)
    return [_with_neighbours(in_order, index) for index in sorted(misplaced)]


def _single_typos(typed: str) -> Iterator[tuple[str, str]]:
    """Yield (what was meant, the mistake) for each single typing mistake, the likeliest first."""
    places = range(len(typed))
    for i in places[:-1]:
        if typed[i : i + 2].isdigit():
            yield typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :], "two digits swapped"
    unpadded = typed.lstrip("0")
    for digit in "0123456789":
        for short in dict.fromkeys((unpadded, typed)):
            for i in range(len(short.partition(".")[0]) + 1):
                yield short[:i] + digit + short[i:], "a dropped digit"
    for i in places:
        if typed[i].isdigit():
            yield typed[:i] + typed[i + 1 :], "an extra digit"
            yield from (
                (typed[:i] + digit + typed[i + 1 :], "a wrong digit") for digit in "0123456789"
            )


def coordinate_remedy(typed_m: int, centre_m: float, low_m: float, high_m: float) -> str:
    """Suggest the one coordinate between two limits that a single typo explains, if any does."""
    shown = format_km(typed_m)
    without_point_m = typed_m if abs(typed_m - centre_m) > ROLLOVER_M else typed_m % ROLLOVER_M
    meant = [(format_km(without_point_m / 10), "a dropped point"), *_single_typos(shown)]
    meant = [(text, typo) for text, typo in meant if len(text) <= len(shown)]
    kms = [parse_km(text) or 0 for text, _ in meant]
    fixes_m = to_full_metres(kms, centre_m).tolist()
    fits: dict[int, str] = {}
    for fix_m, (_, typo) in zip(fixes_m, meant, strict=True):
        if low_m <= fix_m <= high_m:
            fits.setdefault(fix_m, typo)
    if len(fits) == 1:
        fix_m, typo = fits.popitem()
        return f"Did you mean {format_km(fix_m)} ({typo})?"
    return f"It should lie between {format_km(low_m)} and {format_km(high_m)}."


def likely_height(typed: int, fits: Callable[[int], bool], near: float) -> tuple[int, str] | None:
    """Find the height nearest to `near` that fits and is one typo away, and name that typo."""
    meant = [
        (int(text), typo) for text, typo in _single_typos(f"{abs(typed):04d}") if fits(int(text))
    ]
    return min(meant, key=lambda fix: abs(fix[0] - near), default=None)


def _longest_rising_subsequence(values: Sequence[int], strictly: bool) -> list[int]:
    """Find the indices of a longest rising subsequence, by patience sorting."""
    find = bisect_left if strictly else bisect_right
    # For each length, this holds the index that ends the best subsequence so far.
    tails: list[int] = []
    predecessors = []
    for index, value in enumerate(values):
        length = find(tails, value, key=values.__getitem__)
        predecessors.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [index]
    in_order = tails[-1:]
    while in_order and predecessors[in_order[-1]] >= 0:
        in_order.append(predecessors[in_order[-1]])
    return in_order[::-1]


def _fits_better(
    values: Sequence[int], in_order: list[int], rival: int, index: int, strictly: bool
) -> bool:
    """Tell whether `index` should replace `in_order[rival]`, if the two are adjacent."""
    if not 0 <= rival < len(in_order) or abs(in_order[rival] - index) != 1:
        return False
    first, second = sorted((index, in_order[rival]))
    low = values[in_order[rival - 1]] if rival else None
    high = values[in_order[rival + 1]] if rival + 1 < len(in_order) else None
    trial = [value for value in (low, values[index], high) if value is not None]
    min_rise = 1 if strictly else 0
    if any(later - earlier < min_rise for earlier, later in pairwise(trial)):
        return False
    # The end of a line leaves no gap to measure.
    if low is None or high is None:
        is_first_wrong = low is None and values[first] > values[second]
    else:
        is_first_wrong = values[first] - low > high - values[second]
    return index == (second if is_first_wrong else first)


def _with_neighbours(in_order: list[int], index: int) -> OutOfOrder:
    rank = bisect_left(in_order, index)
    return OutOfOrder(
        index,
        in_order[rank - 1] if rank else None,
        in_order[rank] if rank < len(in_order) else None,
    )
