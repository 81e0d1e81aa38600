"""Tables as people and spreadsheets save them, in; CSV that spreadsheets will not run, out."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.text import read_text

if TYPE_CHECKING:
    from _csv import Reader


_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 20
_MAX_HEADER_LENGTH = 10_000  # longer allows more columns, and slows the refusal of a wrong file
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_SPACED_OR_ALONE = re.compile(r"\d,*+\s[\s,]*+\d|^\D*+\d++,\d\b\W*$")  # 0775 67,5 or NS LINE 22,5
_ANY_COMMA = re.compile(r"([\d\s]),(?=\d)")
_SPACED_DECIMAL = re.compile(r"(?<!\S)(\d++),(?=\d\s)")  # 22.5 66,5 GGW, but not 0775,7.5


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # as typed, as many as the header has


@dataclass(frozen=True)
class Table:
    path: str
    header: list[str]  # as typed
    columns: dict[str, int]  # where each column that was asked for, and found, is
    rows: list[Row]
    decimal_mark: str | None  # what the numbers in those columns show it to be

    def text(self, row: Row, column: str) -> str:
        return row.cells[self.columns[column]].strip()

    def number(self, row: Row, column: str) -> float:
        try:
            return parse_number(self.text(row, column), self.decimal_mark)
        except ValueError as error:
            cause = f"{self.header[self.columns[column]].strip()} {error}"
            remedy = "Write a plain number, such as 1234.5."
            raise FormatError(cause, remedy, path=self.path, place=row.line) from None


def read_table(
    path: StrPath, names: Mapping[str, Collection[str]], required: Sequence[Collection[str]]
) -> Table:
    """Read a CSV whose header has all the columns of at least one set in `required`.

    `names` gives each column's other spellings, in lower case. The delimiter is detected; titles
    above the header, blank rows, comments and repeated headers are passed over.
    """
    lines = read_text(path).split("\n")
    spellings = {
        _key(name): column for column, others in names.items() for name in (column, *others)
    }
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            header = next(_split([line[:_MAX_HEADER_LENGTH].lstrip("# ")], delimiter), [])
            found = [spellings.get(_key(cell)) for cell in header]
            if any(set(wanted) <= set(found) for wanted in required):
                if twice := next((c for c in found if c and found.count(c) > 1), None):
                    cause = f"has two columns for {twice}"
                    raise FormatError(cause, "Rename one.", path=path, place=index + 1)
                columns = {column: found.index(column) for column in found if column}
                rows = list(_rows(lines, index + 1, delimiter, header, columns, str(path)))
                mark = _decimal_mark(row.cells[i] for row in rows for i in columns.values())
                return Table(str(path), header, columns, rows, mark)
    wanted_headers = " or ".join(",".join(wanted) for wanted in required)
    cause = "has no header that names its columns"
    raise FormatError(cause, f"Begin it with {wanted_headers}.", path=path)


def read_lines(path: StrPath, max_bytes: int) -> list[tuple[int, str]]:
    return list(enumerate(read_text(path, max_bytes).split("\n"), 1))


def plain_line(line: str, marks: Mapping[int, str], comment: str = "#") -> str:
    """Drop the comment, make no-break spaces plain, and translate the format's own `marks`."""
    return line.partition(comment)[0].replace("\xa0", " ").translate(marks)


def split_values(lines: Iterable[tuple[int, str]], count: int, trim: str) -> list[tuple[int, str]]:
    """Split numbered lines at spaces, and at commas only if that gives under `count` values."""
    words = [(n, bare) for n, text in lines for word in text.split() if (bare := word.strip(trim))]
    return words if len(words) >= count else [(n, v) for n, word in words for v in word.split(",")]


def split_decimals(text: str) -> list[str]:
    """Split at spaces and commas, but make a point of each comma that is a decimal mark."""
    if "," in text:
        has_only_decimal_commas = "." not in text and _SPACED_OR_ALONE.search(text)
        text = (_ANY_COMMA if has_only_decimal_commas else _SPACED_DECIMAL).sub(r"\1.", text)
    return text.replace(",", " ").split()


def match_number(text: str, form: re.Pattern[str] = _NUMBER) -> float | None:
    return float(text.replace(",", ".")) if form.fullmatch(text) else None


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Parse a finite number as typed: decimal commas, grouped thousands, a typographic minus."""
    plain = _plain(text)
    if decimal_mark is None and _AMBIGUOUS.fullmatch(plain):
        raise ValueError(f"{text!r} could have a decimal comma or a thousands comma")
    if grouped := _GROUPED.fullmatch(plain):
        separator = grouped[1]
        if grouped[2] or grouped[3] or separator != (decimal_mark or "."):
            plain = plain.replace(separator, "")
    if (number := match_number(plain)) is not None and math.isfinite(number):
        return number
    raise ValueError(f"{text[:40]!r} is not a number" if plain else "is empty")


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format CSV. None and NaN are empty; text that a spreadsheet would run gets a leading '."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return output.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula and not _NUMBER.fullmatch(value.strip()) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _plain(text: str) -> str:
    return " ".join(text.split()).lstrip("'").translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _split(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _rows(
    lines: list[str],
    start: int,
    delimiter: str,
    header: list[str],
    columns: dict[str, int],
    path: str,
) -> Iterable[Row]:
    reader = _split((line + "\n" for line in lines[start:]), delimiter)
    line = start + 1
    try:
        for cells in reader:
            filled = [cell for cell in cells if cell.strip()]
            is_comment = len(filled) == 1 and cells[0].startswith("#") and len(header) > 1
            if any(cell.strip() for cell in cells[len(header) :]) and not cells[0].startswith("#"):
                raise FormatError(
                    f"has {len(cells)} cells, but the header has {len(header)}",
                    "Put quotes round any cell that holds the delimiter, as a decimal comma does.",
                    path=path,
                    place=line,
                )
            if cells and cells[-1].endswith("\n") and reader.line_num == len(lines) - start:
                raise csv.Error("a quote is never closed")
            if filled and not is_comment and cells != header:
                yield Row(line, (cells + [""] * len(header))[: len(header)])
            line = start + reader.line_num + 1
    except csv.Error as error:
        cause = f"is not CSV ({error})"
        raise FormatError(cause, "Check its quotes.", path=path, place=line) from None


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """Find the mark that the unambiguous numbers use, if they agree."""
    marks = set()
    for plain in map(_plain, cells):
        grouped = _GROUPED.fullmatch(plain)
        if grouped and grouped[3]:
            marks.add(grouped[3][0])
        elif not grouped and _NUMBER.fullmatch(plain):
            marks.update(set(plain) & set(".,"))
    return marks.pop() if len(marks) == 1 else None
