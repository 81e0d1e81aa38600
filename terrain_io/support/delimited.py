"""Split the lines of a CSV file into cells, tolerating ditto marks and stray quotes.

A lone quote, such as a ditto mark or the inches in `6" dish`, can open a quoted cell that swallows
the rows below it. Where that would happen, the quote is read as an ordinary character.
"""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from terrain_io.support.errors import FormatError

# NUL hides a quote from the csv module. It is safe because decoded text never holds a NUL.
_HIDDEN_QUOTE = "\0"


@dataclass(frozen=True)
class CsvLayout:
    """What the header tells about the rows under it."""

    delimiter: str
    column_count: int
    used_columns: Collection[int]

    def looks_like_row(self, cells: list[str]) -> bool:
        """Tell whether the cells reach all the used columns, and have a digit in one of them."""
        if len(cells) <= max(self.used_columns):
            return False
        return any(re.search(r"\d", cells[index]) for index in self.used_columns)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, by the usual rules of CSV."""
    return _parse_record([line], delimiter)[0]


def read_records(
    lines: Sequence[str], start: int, layout: CsvLayout, path: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row, from `lines[start]` on.

    A quoted cell may run over several lines, unless those lines look like rows themselves.
    """
    index = start
    while index < len(lines):
        try:
            if '"' in lines[index]:
                cells, line_count = _parse_quoted_record(lines, index, layout)
            else:
                cells, line_count = split_line(lines[index], layout.delimiter), 1
        except csv.Error as error:
            cause = f"is not CSV ({error})"
            raise FormatError(cause, "Check its quotes.", path=path, place=index + 1) from None
        yield index + 1, cells
        index += line_count


def _parse_quoted_record(
    lines: Sequence[str], index: int, layout: CsvLayout
) -> tuple[list[str], int]:
    """Parse a record whose first line has a quote. Return its cells and its number of lines."""
    line, delimiter = lines[index], layout.delimiter
    standard = _parse_record([line + "\n"], delimiter)[0]
    if not _has_open_quote(standard):
        if len(standard) != layout.column_count:
            for cells in (_split_with_dittos(line, delimiter), _split_literally(line, delimiter)):
                if cells and len(cells) == layout.column_count:
                    return cells, 1
        return standard, 1

    with_dittos = _split_with_dittos(line, delimiter)
    one_line_cells = with_dittos or _split_literally(line, delimiter)
    remaining_lines = (lines[later] + "\n" for later in range(index, len(lines)))
    try:
        cells, line_count = _parse_record(remaining_lines, delimiter, strict=True)
    except csv.Error:
        if with_dittos or line.startswith("#"):
            return one_line_cells, 1
        raise csv.Error("a quote is never closed") from None
    swallowed = (
        _split_literally(each, delimiter) for each in lines[index + 1 : index + line_count]
    )
    if layout.looks_like_row(one_line_cells) and any(map(layout.looks_like_row, swallowed)):
        return one_line_cells, 1
    return cells, line_count


def _has_open_quote(cells: list[str]) -> bool:
    """Tell whether the last cell took in the line's end, as it does inside an unclosed quote."""
    return cells[-1].endswith("\n")


def _split_with_dittos(line: str, delimiter: str) -> list[str] | None:
    """Read each quote that is alone in a cell as a ditto mark. Return None if that does not fit."""
    escaped = re.escape(delimiter)
    lone_quote = rf'(?<![^{escaped} ])"(?= *(?:{escaped}|$))'
    cells = _split_literally(line, delimiter, lone_quote)
    has_dittos = any(cell.strip() == '"' for cell in cells)
    return cells if has_dittos and not _has_open_quote(cells) else None


def _split_literally(line: str, delimiter: str, quote_pattern: str = '"') -> list[str]:
    """Split a line as if the quotes that match a pattern were ordinary characters."""
    cells = _parse_record([re.sub(quote_pattern, _HIDDEN_QUOTE, line) + "\n"], delimiter)[0]
    return [cell.replace(_HIDDEN_QUOTE, '"') for cell in cells]


def _parse_record(
    lines: Iterable[str], delimiter: str, strict: bool = False
) -> tuple[list[str], int]:
    """Parse the first record of some lines. Return its cells and its number of lines."""
    if delimiter == " ":
        # Spaces at either end of a line would otherwise count as delimiters.
        lines = (re.sub(r"(?<!\s)[^\S\n]+$", "", line.lstrip(" \t")) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return next(reader, []), reader.line_num
