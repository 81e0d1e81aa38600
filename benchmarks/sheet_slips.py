"""A typist's slips, planted in the text of a sheet. Nothing here uses the code that finds them."""

from collections.abc import Callable
from random import Random
from typing import TypeAlias

import numpy as np

FOOT_M = 0.3048

Entries: TypeAlias = list[tuple[int, str]]  # An entry is feet, and the northing as typed.
Lines: TypeAlias = list[tuple[str, Entries]]  # A line starts with its easting as typed.
# A slip gives the faulty lines, and any words that a finding must hold to count as naming it.
Slip: TypeAlias = Callable[[Lines, Random], tuple[Lines, str]]


def read(text: str) -> Lines:
    tracks = (track.split() for track in text.split("NS LINE")[1:])
    return [(t[0], list(zip(map(int, t[1::2]), t[2::2], strict=True))) for t in tracks]


def write(lines: Lines) -> str:
    return "".join(
        f"NS LINE {easting}\n" + "".join(f"{feet:04d} {km}\n" for feet, km in entries)
        for easting, entries in lines
    )


def moved_m(clean: Lines, typed: Lines) -> float:
    """Find the most that a node moves, if each line is taken as typed and level past its ends.

    A line that is left bare is taken as level at its middle height, which is the least harm.
    """
    worst_ft = 0.0
    for (_, before), (_, after) in zip(clean, typed, strict=False):
        if before and after != before:
            places_km = _places_km(before, before)
            nodes_km = np.arange(np.ceil(places_km[0] * 2) / 2, places_km[-1], 0.5)
            true_ft, typed_ft = (
                np.interp(nodes_km, _places_km(each, before), [feet for feet, _ in each])
                if each
                else (max(before)[0] + min(before)[0]) / 2
                for each in (before, after)
            )
            worst_ft = max(worst_ft, np.max(np.abs(true_ft - typed_ft), initial=0))
    return worst_ft * FOOT_M


def drop_letter(text: str, chance: Random) -> str:
    """Drop one letter of a record, which half the time goes on in a further record."""
    rows = text.splitlines()
    row = chance.choice([n for n, each in enumerate(rows) if len(each) > 40])
    easting, northing, letters = rows[row].split()
    split = chance.choice([len(letters), chance.randrange(5, len(letters))])
    rows[row] = f"{easting} {northing} {letters[1:split]}"
    if letters[split:]:
        rows[row] += f"\n{easting} {(float(northing) + split / 2) % 100:04.1f} {letters[split:]}"
    return "\n".join(rows) + "\n"


def _places_km(entries: Entries, near: Entries) -> np.ndarray:
    first_km = float(near[0][1])
    return np.array([first_km + (float(km) - first_km + 40) % 100 - 40 for _, km in entries])


def _with_heights(lines: Lines, change: Callable[[int], int]) -> Lines:
    return [(easting, [(change(feet), km) for feet, km in own]) for easting, own in lines]


def _with_entries(lines: Lines, tracks: range, change: Callable[[Entries], Entries]) -> Lines:
    return [(e, change(own) if n in tracks else own) for n, (e, own) in enumerate(lines)]


def _shifted(lines: Lines, chance: Random) -> tuple[Lines, str]:
    lowest_ft = min((feet for _, own in lines for feet, _ in own), default=0)
    shift_ft = chance.choice([200, 300, 500, 1000, 1500])
    shift_ft *= chance.choice([-1, 1]) if shift_ft < lowest_ft else 1
    return _with_heights(lines, lambda feet: feet + shift_ft), ""


def _in_metres(lines: Lines, chance: Random) -> tuple[Lines, str]:
    return _with_heights(lines, lambda feet: round(feet * FOOT_M)), ""


def _last_digit_dropped(lines: Lines, chance: Random) -> tuple[Lines, str]:
    return _with_heights(lines, lambda feet: feet // 10), ""


def _partly_shifted(lines: Lines, chance: Random) -> tuple[Lines, str]:
    first = chance.randrange(10, len(lines) - 10)
    return lines[:first] + _shifted(lines[first:], chance)[0], ""


def _bare_lines(lines: Lines, chance: Random) -> tuple[Lines, str]:
    first = chance.randrange(len(lines) - 2)
    return _with_entries(lines, range(first, first + chance.randint(2, 6)), lambda _: []), ""


def _headings_only(lines: Lines, chance: Random) -> tuple[Lines, str]:
    return _with_entries(lines, range(chance.randrange(len(lines)), len(lines)), lambda _: []), ""


def _south_only(lines: Lines, chance: Random) -> tuple[Lines, str]:
    longest = max((own for _, own in lines), key=len)
    stop_km = _places_km(longest, longest)[0] + chance.uniform(3, 25) if longest else 0

    def southern(own: Entries) -> Entries:
        return own[: np.count_nonzero(_places_km(own, longest) < stop_km)] if own else own

    return _with_entries(lines, range(len(lines)), southern), ""


def _lines_unfinished(lines: Lines, chance: Random) -> tuple[Lines, str]:
    first, share = chance.randrange(len(lines)), chance.random()
    tracks = range(first, first + chance.choice([1, 1, 2, 4]))
    return _with_entries(lines, tracks, lambda own: own[: int(share * len(own))]), ""


def _file_cut(lines: Lines, chance: Random) -> tuple[Lines, str]:
    last = chance.randrange(len(lines))
    easting, own = lines[last]
    return [*lines[:last], (easting, own[: chance.randint(0, len(own))])], easting


def _pasted_twice(lines: Lines, chance: Random) -> tuple[Lines, str]:
    copy = chance.randrange(1, len(lines))
    return _with_entries(lines, range(copy, copy + 1), lambda _: lines[copy - 1][1]), ""


SHEET_SLIPS: dict[str, Slip] = {
    "typed 200 to 1,500 ft out": _shifted,
    "metres among feet": _in_metres,
    "last digits dropped": _last_digit_dropped,
    "the eastern part typed out": _partly_shifted,
}
LINE_SLIPS: dict[str, Slip] = {
    "2 to 6 bare lines": _bare_lines,
    "only headings from some line on": _headings_only,
    "only the south typed": _south_only,
    "1 to 4 lines unfinished": _lines_unfinished,
    "the file cut in a line": _file_cut,
    "a line pasted twice": _pasted_twice,
}
