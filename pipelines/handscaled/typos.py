"""Telling which value of a sequence is the wrong one, and what was probably meant."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from terrain_io.typed.sheet_text import ROLLOVER_M, full_metres, map_km, parse_km


class Misfit(NamedTuple):
    """A value out of order, and the nearest sound ones on either side, by their indices."""

    at: int
    before: int | None
    after: int | None


def out_of_order(values: Sequence[int], *, strictly: bool = False) -> list[Misfit]:
    """Find the fewest values without which the rest rise."""
    kept = _longest_rising(values, strictly)
    misfits = []
    for index in sorted(set(range(len(values))) - set(kept)):
        place = bisect_left(kept, index)
        for rival in (place - 1, place):
            if 0 <= rival < len(kept) and _fits_better(values, kept, rival, index, strictly):
                kept[rival], index = index, kept[rival]
                break
        misfits.append(index)
    return [_between(kept, index) for index in sorted(misfits)]


def slips(typed: str) -> Iterator[tuple[str, str]]:
    """Yield (what was meant, the slip) for each single slip of the fingers, the likeliest first."""
    places = range(len(typed))
    for i in places[:-1]:
        if typed[i : i + 2].isdigit():
            yield typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :], "two digits swapped"
    bare = typed.lstrip("0")
    for digit in "0123456789":
        for short in dict.fromkeys((bare, typed)):
            for i in range(len(short.partition(".")[0]) + 1):
                yield short[:i] + digit + short[i:], "a dropped digit"
    for i in places:
        if typed[i].isdigit():
            yield typed[:i] + typed[i + 1 :], "an extra digit"
            yield from ((typed[:i] + d + typed[i + 1 :], "a wrong digit") for d in "0123456789")


def coordinate_remedy(typed_m: int, centre_m: float, low_m: float, high_m: float) -> str:
    """Word the likely fix of a coordinate that should lie between two others."""
    shown = map_km(typed_m)
    pointless_m = typed_m if abs(typed_m - centre_m) > ROLLOVER_M else typed_m % ROLLOVER_M
    meant = [(map_km(pointless_m / 10), "a dropped point"), *slips(shown)]
    meant = [(text, slip) for text, slip in meant if len(text) <= len(shown)]
    kms = [parse_km(text) or 0 for text, _ in meant]
    fixes_m = full_metres(kms, centre_m).tolist()
    fits = {
        fix_m: slip
        for fix_m, (_, slip) in reversed(list(zip(fixes_m, meant, strict=True)))
        if low_m <= fix_m <= high_m
    }
    if len(fits) == 1:
        fix_m, slip = fits.popitem()
        return f"Did you mean {map_km(fix_m)} ({slip})?"
    return f"It should lie between {map_km(low_m)} and {map_km(high_m)}."


def likely_height(typed: int, fits: Callable[[int], bool], near: float) -> tuple[int, str] | None:
    """Find the height that fits, lies one slip away, and is nearest to `near`; and the slip."""
    meant = [(int(text), slip) for text, slip in slips(f"{abs(typed):04d}") if fits(int(text))]
    return min(meant, key=lambda fix: abs(fix[0] - near), default=None)


def _longest_rising(values: Sequence[int], strictly: bool) -> list[int]:
    find = bisect_left if strictly else bisect_right
    tails: list[int] = []  # the index that ends the best run of each length
    links = []
    for index, value in enumerate(values):
        length = find(tails, value, key=values.__getitem__)
        links.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [index]
    kept = tails[-1:]
    while kept and links[kept[-1]] >= 0:
        kept.append(links[kept[-1]])
    return kept[::-1]


def _fits_better(
    values: Sequence[int], kept: list[int], rival: int, index: int, strictly: bool
) -> bool:
    """Tell whether to keep `index`, not its adjacent rival: the wrong one left the wider gap."""
    if abs(kept[rival] - index) != 1:
        return False
    first, second = sorted((index, kept[rival]))
    low = values[kept[rival - 1]] if rival else None
    high = values[kept[rival + 1]] if rival + 1 < len(kept) else None
    trial = [value for value in (low, values[index], high) if value is not None]
    if any(later - earlier < strictly for earlier, later in pairwise(trial)):
        return False
    if low is None or high is None:  # the end of a line leaves no gap to measure
        return index == (second if low is None and values[first] > values[second] else first)
    is_first_wrong = values[first] - low > high - values[second]
    return index == (second if is_first_wrong else first)


def _between(kept: list[int], index: int) -> Misfit:
    place = bisect_left(kept, index)
    return Misfit(
        index, kept[place - 1] if place else None, kept[place] if place < len(kept) else None
    )
