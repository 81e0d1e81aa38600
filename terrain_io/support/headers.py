"""Find a table's header, which may lie under some titles and may be two rows deep."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.units import metres_per, split_unit, without_reference

MAX_TITLE_LINES = 20

# Besides units of length, a header's second row may hold these words, or nothing.
_SUBHEADING = re.compile(
    r"[dms]|deg\w*|min\w*|sec\w*|dd|mm|ss|dms|decimal degrees|hem\w*|dir\w*|n ?s|e ?[wo]"
    r"|lat\w*|lon\w*|db\w*|"
)
# A quote is a sign of seconds or minutes only if it stands alone, or in brackets.
_LONE_SECONDS_SIGN = re.compile(r"""(?<![^\s(\[])(?:"|'')(?![^\s)\]])""")
_LONE_MINUTES_SIGN = re.compile(r"(?<![^\s(\[])'(?![^\s)\]])")
_ANGLE_SIGNS = str.maketrans({"°": " deg ", "\N{PRIME}": " min ", "\N{DOUBLE PRIME}": " sec "})


@dataclass(frozen=True)
class Columns:
    """The columns that were recognised in a header, and a warning of each guess.

    `places` gives each column's index by its role, which is what it is used for, such as "lat".
    """

    places: dict[str, int]
    findings: Sequence[Finding] = ()


# A header reader is given the cells of a row, and returns None if that row is not the header.
HeaderReader: TypeAlias = Callable[[list[str]], Columns | None]


class Header(NamedTuple):
    """A table's header, the delimiter that splits it, and the index of the first line below it."""

    cells: list[str]
    columns: Columns
    delimiter_index: int
    body_start: int

    def has_numbers(self, row: list[str]) -> bool:
        """Tell whether a used cell of a row has a digit, and no word of three letters or more."""
        cells = (row[index] for index in self.columns.places.values() if index < len(row))
        return any(re.search(r"\d", cell) and not re.search(r"[^\W\d]{3}", cell) for cell in cells)


def find_header(
    rows_by_delimiter: Sequence[list[list[str]]], read_header: HeaderReader, path: str
) -> Header | None:
    """Find the header among a table's first rows, as split by each possible delimiter.

    A title such as "Site coordinates" may pass for a header. So the search goes on to the first
    row of numbers, and the last header with the most recognised columns wins.
    """
    best: Header | None = None
    for index in range(min(len(rows_by_delimiter[0]), MAX_TITLE_LINES)):
        if best and index < best.body_start:
            continue
        if best and best.has_numbers(rows_by_delimiter[best.delimiter_index][index]):
            break
        try:
            header = next(_headers_at(index, rows_by_delimiter, read_header), None)
        except FormatError as error:
            raise FormatError(
                error.cause, error.remedy, path=path, place=index + 1, code=error.code
            ) from None
        if header and (not best or len(header.columns.places) >= len(best.columns.places)):
            best = header
    return best


def spell_angle_signs(heading: str) -> str:
    """Replace the signs of degrees, minutes and seconds in a heading by deg, min and sec."""
    heading = _LONE_SECONDS_SIGN.sub(" sec ", heading)
    return _LONE_MINUTES_SIGN.sub(" min ", heading).translate(_ANGLE_SIGNS)


def _headers_at(
    index: int, rows_by_delimiter: Sequence[list[list[str]]], read_header: HeaderReader
) -> Iterator[Header]:
    """Yield each header that can start at a row: one of two rows before one of a single row."""
    for delimiter_index, rows in enumerate(rows_by_delimiter):
        first = rows[index]
        second = rows[index + 1] if index + 1 < len(rows) else []
        is_wrong_delimiter = len(first) == 1 and re.search("[,;\t|]", first[0])
        if is_wrong_delimiter:
            continue
        if any(second) and all(map(_is_subheading, second)):
            merged = _merge_rows(first, second)
            if columns := read_header(merged):
                yield Header(merged, columns, delimiter_index, body_start=index + 2)
        if columns := read_header(first):
            yield Header(first, columns, delimiter_index, body_start=index + 1)


def _is_subheading(cell: str) -> bool:
    words = without_reference(split_unit(spell_angle_signs(cell))[0])
    return bool(_SUBHEADING.fullmatch(" ".join(words))) or metres_per(cell) is not None


def _merge_rows(first: list[str], second: list[str]) -> list[str]:
    """Join each heading to its subheading. A merged cell's heading serves the blanks after it."""
    merged, heading = [], ""
    for upper, lower in zip_longest(map(str.strip, first), map(str.strip, second), fillvalue=""):
        if upper or not lower:
            heading = upper
        upper_unit, lower_unit = split_unit(upper)[1], split_unit(f"({lower})")[1]
        if not (upper_unit and lower_unit):
            merged.append(f"{heading} {lower}".strip())
        elif upper_unit == lower_unit:
            merged.append(upper)
        else:
            cause = f"has {lower!r} under the heading {upper!r}"
            raise FormatError(cause, "Give it one unit.", code="bad-header")
    return merged
