"""Finding a table's header: under titles, and perhaps two rows deep."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.units import metres_per, split_unit, without_reference

MAX_TITLE_LINES = 20

_SUBHEADING = re.compile(  # as under a merged cell, or in a row of units
    r"[dms]|deg\w*|min\w*|sec\w*|dd|mm|ss|dms|decimal degrees|hem\w*|dir\w*|n ?s|e ?[wo]"
    r"|lat\w*|lon\w*|db\w*|"
)
_ANGLE_SIGNS = str.maketrans({"°": " deg ", "\u2032": " min ", "\u2033": " sec "})


@dataclass(frozen=True)
class Columns:
    """What was made of a header: where each column is, and any choice that was made."""

    places: dict[str, int]
    findings: Sequence[Finding] = ()


HeaderReader: TypeAlias = Callable[[list[str]], Columns | None]  # None: not the header


class Header(NamedTuple):
    cells: list[str]
    columns: Columns
    split: int  # which way of splitting the lines gave it
    body: int  # the index of the line after it

    def has_figures(self, row: list[str]) -> bool:
        cells = (row[index] for index in self.columns.places.values() if index < len(row))
        return any(re.search(r"\d", cell) and not re.search(r"[^\W\d]{3}", cell) for cell in cells)


def find_header(splits: Sequence[list[list[str]]], read: HeaderReader, path: str) -> Header | None:
    """Find the header among the first lines, given their cells by each way of splitting them.

    A title such as "Site coordinates" may pass for one, so the last before any figures wins.
    """
    best: Header | None = None
    for index in range(min(len(splits[0]), MAX_TITLE_LINES)):
        if best and index < best.body:
            continue
        if best and best.has_figures(splits[best.split][index]):
            break
        try:
            found = next(iter(_headers_at(index, splits, read)), None)
        except FormatError as error:
            raise FormatError(
                error.cause, error.remedy, path=path, place=index + 1, code=error.code
            ) from None
        if found and (not best or len(found.columns.places) >= len(best.columns.places)):
            best = found
    return best


def heading_words(heading: str) -> str:
    """Spell out the signs of degrees, minutes and seconds in a heading."""
    spelled = re.sub(r"""(?<![^\s(\[])(?:"|'')(?![^\s)\]])""", " sec ", heading)
    return re.sub(r"(?<![^\s(\[])'(?![^\s)\]])", " min ", spelled).translate(_ANGLE_SIGNS)


def _headers_at(
    index: int, splits: Sequence[list[list[str]]], read: HeaderReader
) -> Iterable[Header]:
    """Try two rows as one header, if the second holds only units and such; then the first alone."""
    for split, rows in enumerate(splits):
        first, second = [*rows[index : index + 2], []][:2]
        if len(first) == 1 and re.search("[,;\t|]", first[0]):
            continue
        if any(second) and all(map(_is_subheading, second)):
            merged = _merged(first, second)
            if columns := read(merged):
                yield Header(merged, columns, split, index + 2)
        if columns := read(first):
            yield Header(first, columns, split, index + 1)


def _is_subheading(cell: str) -> bool:
    words = without_reference(split_unit(heading_words(cell))[0])
    return bool(_SUBHEADING.fullmatch(" ".join(words))) or metres_per(cell) is not None


def _merged(first: list[str], second: list[str]) -> list[str]:
    merged, above = [], ""
    for top, under in zip_longest(map(str.strip, first), map(str.strip, second), fillvalue=""):
        above = top or (above if under else "")
        units = split_unit(top)[1], split_unit(f"({under})")[1]
        if all(units) and units[0] != units[1]:
            raise FormatError(
                f"has {under!r} under the heading {top!r}", "Give it one unit.", code="bad-header"
            )
        merged.append(top if all(units) else f"{above} {under}".strip())
    return merged
