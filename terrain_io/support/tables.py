"""Tables as people and spreadsheets save them, in; CSV that spreadsheets will not run, out."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from terrain_io.support.delimited import read_records, split_line
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.headers import MAX_TITLE_LINES, Columns, Header, HeaderReader, find_header
from terrain_io.support.text import read_text
from terrain_io.support.units import plain_words, split_unit, without_reference
from terrain_io.support.workbooks import is_workbook, read_sheets

_DELIMITERS = ",;\t| "
_PLAIN_SIGNS = {0x2212: "-", 0x2013: "-", 0x2019: "'"}
_PLAIN_SIGNS |= {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,"}  # full-width
_DITTOS = ('"', "''", "\u3003", "\u201d", "\u2033", "ditto", "idem")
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
    findings: Sequence[Finding] = ()  # each choice that was made for the user, such as the sheet

    def heading(self, column: str) -> str:
        return " ".join(self.header[self.columns[column]].split())

    def unit(self, column: str) -> str | None:
        """Find the unit that a column's heading states: one of length, or such as "ghz"."""
        return split_unit(self.heading(column))[1]

    def text(self, row: Row, column: str) -> str:
        return row.cells[self.columns[column]].strip()

    def number(self, row: Row, column: str) -> float:
        try:
            return parse_number(self.text(row, column), self.decimal_mark)
        except ValueError as error:
            cause = f"{self.heading(column)} {error}"
            remedy = "Write a plain number, such as 1234.5."
            raise FormatError(
                cause, remedy, path=self.path, place=row.line, code="bad-row"
            ) from None


def read_table(
    path: StrPath, names: Mapping[str, Collection[str]], required: Sequence[Collection[str]]
) -> Table:
    """Read a CSV or a workbook whose header has all the columns of a set in `required`.

    `names` gives each column's other spellings. A heading may add a unit: ask `Table.unit`.
    """
    spellings = {
        _key(name): column for column, others in names.items() for name in (column, *others)
    }

    def read_header(header: list[str]) -> Columns | None:
        exact = [spellings.get(_key(cell)) for cell in header]
        bare = [spellings.get("".join(without_reference(split_unit(c)[0]))) for c in header]
        found = [a or (None if b in exact else b) for a, b in zip(exact, bare, strict=True)]
        if not any(set(wanted) <= set(found) for wanted in required):
            return None
        if twice := next((c for c in found if c and found.count(c) > 1), None):
            raise FormatError(f"has two columns for {twice}", "Rename one.", code="bad-header")
        return Columns({column: found.index(column) for column in found if column})

    return find_table(path, read_header, " or ".join(",".join(wanted) for wanted in required))


def find_table(path: StrPath, read_header: HeaderReader, wanted: str) -> Table:
    """Read the table under the first header that `read_header` takes, in a CSV or a workbook.

    The delimiter is detected. Titles, blank rows, comments and repeated headers are passed over.
    """
    table = (_in_workbook if is_workbook(path) else _in_text)(str(path), read_header)
    if table is None:
        cause = "has no header that names its columns"
        raise FormatError(cause, f"Begin it with {wanted}.", path=path, code="bad-header")
    return table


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
    return " ".join(text.split()).lstrip("'").translate(_PLAIN_SIGNS)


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


def _key(name: str) -> str:
    return "".join(plain_words(name))


def _in_text(path: str, read_header: HeaderReader) -> Table | None:
    lines = read_text(path).split("\n")
    top = [line.lstrip("# ")[:_MAX_HEADER_LENGTH] for line in lines[: MAX_TITLE_LINES + 1]]
    splits = [[split_line(line, delimiter) for line in top] for delimiter in _DELIMITERS]
    if not (header := find_header(splits, read_header, path)):
        return None
    layout = _DELIMITERS[header.split], len(header.cells), header.columns.places.values()
    return _table(path, header, read_records(lines, header.body, *layout, path))


def _in_workbook(path: str, read_header: HeaderReader) -> Table | None:
    names, found = [], []
    for sheet in read_sheets(path):
        names.append(sheet.name)
        if header := find_header([sheet.rows], read_header, path):
            found.append((sheet, header))
    if not found:
        return None
    found.sort(key=lambda each: not any(map(each[1].has_figures, each[0].rows[each[1].body :])))
    sheet, header = found[0]
    headings, rows = sheet.as_shown(header)
    table = replace(_table(path, header, enumerate(rows, header.body + 1)), header=headings)
    said = f"read the sheet {sheet.name!r}"
    if others := ", ".join(repr(other.name) for other, _ in found[1:]):
        said += f", and not {others}. Put the one to read first."
    chosen = [Finding.warning("assumed-layer", said, path=path)] if len(names) > 1 else []
    warnings = [*chosen, *table.findings, *sheet.findings(row.line for row in table.rows)]
    mark = "." if table.decimal_mark == "." else None  # true numbers have points, whatever text has
    return replace(table, decimal_mark=mark, findings=warnings)


def _table(path: str, found: Header, records: Iterable[tuple[int, list[str]]]) -> Table:
    header, columns = found.cells, found.columns
    rows: list[Row] = []
    width, used, dittos = len(header), columns.places.values(), []
    for line, cells in records:
        filled = [cell for cell in cells if cell.strip()]
        is_comment = len(filled) == 1 < width and cells[0].startswith(("#", "```"))
        if not filled or is_comment or cells == header:
            continue
        if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith("#"):
            cause = f"has {len(cells)} cells, but the header has {width}"
            remedy = "Put quotes round any cell that holds the delimiter, as a decimal comma does."
            raise FormatError(cause, remedy, path=path, place=line, code="bad-row")
        cells = (cells + [""] * width)[:width]
        for index in used:
            if rows and cells[index].strip() in _DITTOS:
                cells[index] = rows[-1].cells[index]
                dittos.append(line)
        rows.append(Row(line, cells))
    warnings = in_file(path, columns.findings)
    if dittos:
        cause = "took each ditto mark to repeat the cell above it"
        warnings.append(Finding.warning("ditto-marks", cause, path=path, place=dittos[0]))
    mark = _decimal_mark(row.cells[index] for row in rows for index in used)
    return Table(path, header, columns.places, rows, mark, warnings)
