"""Lines of CSV into cells, where a ditto mark or a stray quote never swallows a row."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from terrain_io.support.errors import FormatError

MAX_CELL_CHARACTERS = csv.field_size_limit()

_HIDDEN_QUOTE = "\0"  # text never holds one


def split_line(line: str, delimiter: str) -> list[str]:
    return _record([line], delimiter)[0]


def read_records(
    lines: Sequence[str], start: int, delimiter: str, width: int, used: Collection[int], path: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and cells of each row from `lines[start]`, in a table `width` cells wide.

    A quoted cell may run over lines, unless they look like rows: with figures in `used` columns.
    """
    index = start
    while index < len(lines):
        try:
            if '"' in lines[index]:
                cells, count = _with_quotes(lines, index, delimiter, width, used)
            else:
                cells, count = split_line(lines[index], delimiter), 1
        except csv.Error as error:
            cause = f"is not CSV ({error})"
            raise FormatError(cause, "Check its quotes.", path=path, place=index + 1) from None
        yield index + 1, cells
        index += count


def _with_quotes(
    lines: Sequence[str], index: int, delimiter: str, width: int, used: Collection[int]
) -> tuple[list[str], int]:
    def is_row(cells: list[str]) -> bool:
        return len(cells) > max(used) and any(re.search(r"\d", cells[i]) for i in used)

    def literally(line: str) -> list[str]:
        return _keeping_quotes(line, delimiter, '"')

    line, gap = lines[index], re.escape(delimiter)
    cells = _record([line + "\n"], delimiter)[0]
    is_open = cells[-1].endswith("\n")
    if not is_open and len(cells) == width:
        return cells, 1
    dittos = _keeping_quotes(line, delimiter, rf'(?<![^{gap} ])"(?= *(?:{gap}|$))')
    has_dittos = '"' in map(str.strip, dittos) and not dittos[-1].endswith("\n")
    if not is_open:
        fitting = [dittos] if has_dittos else []
        return next((c for c in (*fitting, literally(line)) if len(c) == width), cells), 1
    alone = dittos if has_dittos else literally(line)
    following = (lines[i] + "\n" for i in range(index, len(lines)))
    try:
        cells, count = _record(following, delimiter, strict=True)
    except csv.Error:
        if has_dittos or line.startswith("#"):
            return alone, 1
        raise csv.Error("a quote is never closed") from None
    if is_row(alone) and any(is_row(literally(lines[index + i])) for i in range(1, count)):
        return alone, 1
    return cells, count


def _keeping_quotes(line: str, delimiter: str, quotes: str) -> list[str]:
    """Split a line as if the quotes that match a pattern were any other character."""
    cells = _record([re.sub(quotes, _HIDDEN_QUOTE, line) + "\n"], delimiter)[0]
    return [cell.replace(_HIDDEN_QUOTE, '"') for cell in cells]


def _record(lines: Iterable[str], delimiter: str, strict: bool = False) -> tuple[list[str], int]:
    if delimiter == " ":
        lines = (re.sub(r"(?<!\s)[^\S\n]+$", "", line.lstrip(" \t")) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return next(reader, []), reader.line_num
