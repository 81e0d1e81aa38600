"""Read tables as people and spreadsheets save them, and write CSV that is safe to open.

`read_table` finds columns by their names, and `find_table` by any function of the header. Both take
CSV or a workbook, and return a `Table` of text whose `number` method parses a cell. The functions
from `read_lines` to `match_number` serve line-based formats that have no header.
"""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from terrain_io.support.delimited import CsvLayout, read_records, split_line
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.headers import MAX_TITLE_LINES, Columns, Header, HeaderReader, find_header
from terrain_io.support.text import read_text
from terrain_io.support.units import plain_words, split_unit, without_reference
from terrain_io.support.workbooks import Worksheet, is_workbook, read_worksheets

_DELIMITERS = ",;\t| "
_ASCII_SIGNS = {ord("\N{MINUS SIGN}"): "-", ord("\N{EN DASH}"): "-", ord("\u2019"): "'"}
# East Asian keyboards type full-width forms, which lie 0xFEE0 above ASCII in Unicode.
_ASCII_SIGNS |= {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,"}
_DITTO_MARKS = ('"', "''", "\u3003", "\u201d", "\u2033", "ditto", "idem")
# A header is cut at this many characters, so that a wrong file is refused quickly.
_MAX_HEADER_LENGTH = 10_000
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# The groups are the first thousands separator, any further thousands, and the decimal part.
_GROUPED_THOUSANDS = re.compile(
    r"[+-]?[1-9]\d{0,2}([ ,.'])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII
)
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


@dataclass(frozen=True)
class Row:
    """A row's line number in its file, and its cells as typed, one for each heading."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A table of text, whose columns are asked for by role, such as "lat".

    Attributes
    ----------
    path : str
        The file, for messages.
    header : list of str
        Every heading, as typed.
    columns : dict
        The index of each column that was found, by its role.
    rows : list of Row
        The rows of data.
    decimal_mark : str or None
        "." or ",", if the numbers in those columns show which is used.
    findings : sequence of Finding
        A warning of each choice that was made for the user, such as the worksheet.
    """

    path: str
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    decimal_mark: str | None
    findings: Sequence[Finding] = ()

    def heading(self, column: str) -> str:
        """Return a column's heading, with single spaces."""
        return " ".join(self.header[self.columns[column]].split())

    def unit(self, column: str) -> str | None:
        """Find the unit that a column's heading states: one of length, or such as "ghz"."""
        return split_unit(self.heading(column))[1]

    def text(self, row: Row, column: str) -> str:
        """Return a cell's text, without the spaces round it."""
        return row.cells[self.columns[column]].strip()

    def number(self, row: Row, column: str) -> float:
        """Parse a cell as a number, or raise a `FormatError` that names its line."""
        try:
            return parse_number(self.text(row, column), self.decimal_mark)
        except ValueError as error:
            cause = f"{self.heading(column)} {error}"
            raise self.row_error(row, cause, "Write a plain number, such as 1234.5.") from None

    def row_error(
        self, row: Row, cause: str, remedy: str = "Correct it.", code: str = "bad-row"
    ) -> FormatError:
        """Make an error that names the table's file and a row's line."""
        return FormatError(cause, remedy, path=self.path, place=row.line, code=code)


def read_table(
    path: StrPath, names: Mapping[str, Collection[str]], required: Sequence[Collection[str]]
) -> Table:
    """Read a CSV file or a workbook, finding its columns by name.

    `names` maps each column's role to its other spellings. A heading may also state a unit, which
    `Table.unit` gives. The header must have all the roles of one of the sets in `required`.
    """
    role_by_key = {
        _heading_key(name): role for role, others in names.items() for name in (role, *others)
    }

    def read_header(header: list[str]) -> Columns | None:
        exact_roles = [role_by_key.get(_heading_key(cell)) for cell in header]
        roles = list(exact_roles)
        for index, cell in enumerate(header):
            # A heading that adds a unit to the name counts only if no heading is the name alone.
            role = role_by_key.get(heading_without_unit(cell))
            if not roles[index] and role not in exact_roles:
                roles[index] = role
        if not any(set(wanted) <= set(roles) for wanted in required):
            return None
        if repeated := next((role for role in roles if role and roles.count(role) > 1), None):
            raise repeated_column_error(repeated)
        return Columns({role: index for index, role in enumerate(roles) if role})

    return find_table(path, read_header, " or ".join(",".join(wanted) for wanted in required))


def find_table(path: StrPath, read_header: HeaderReader, wanted: str) -> Table:
    """Read a CSV file or a workbook, under the header that `read_header` recognises.

    The delimiter is detected. Titles, blank rows, comments and repeated headers are passed over.
    `wanted` is an example of a good header, for the error that is raised if there is none.
    """
    read = _read_workbook if is_workbook(path) else _read_csv
    table = read(str(path), read_header)
    if table is None:
        cause = "has no header that names its columns"
        raise FormatError(cause, f"Begin it with {wanted}.", path=path, code="bad-header")
    return table


def heading_without_unit(heading: str) -> str:
    """Reduce a heading to its name in lower case: "Elev (ft AMSL)" gives "elev"."""
    return "".join(without_reference(split_unit(heading)[0]))


def repeated_column_error(role: str) -> FormatError:
    """Make the error for a header in which two columns have one role."""
    return FormatError(f"has two columns for {role}", "Rename one.", code="bad-header")


def read_lines(path: StrPath, max_bytes: int) -> list[tuple[int, str]]:
    """Read a text file as (line number, text) pairs, counting from 1."""
    return list(enumerate(read_text(path, max_bytes).split("\n"), 1))


def plain_line(line: str, marks: Mapping[int, str] = {}, comment: str = "#") -> str:
    """Drop a line's comment, make no-break spaces plain, and translate it by the table `marks`."""
    return line.partition(comment)[0].replace("\xa0", " ").translate(marks)


def split_values(lines: Iterable[tuple[int, str]], count: int, trim: str) -> list[tuple[int, str]]:
    """Split numbered lines into (line number, value) pairs, stripping the characters in `trim`.

    Spaces separate the values. Commas do too, but only if there would be fewer than `count`.
    """
    words = [(line, word.strip(trim)) for line, text in lines for word in text.split()]
    words = [(line, word) for line, word in words if word]
    if len(words) >= count:
        return words
    return [(line, value) for line, word in words for value in word.split(",")]


def match_number(text: str, form: re.Pattern[str] = _NUMBER) -> float | None:
    """Convert text that wholly matches `form` to a number, or else return None."""
    return float(text.replace(",", ".")) if form.fullmatch(text) else None


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Parse a finite number, which may have a decimal comma, grouped thousands or a typeset minus.

    Raises `ValueError` for anything else, and for a number like 1,450 if no `decimal_mark` is
    given.
    """
    plain = _normalise_number(text)
    if decimal_mark is None and _AMBIGUOUS_COMMA.fullmatch(plain):
        raise ValueError(f"{text!r} could have a decimal comma or a thousands comma")
    if grouped := _GROUPED_THOUSANDS.fullmatch(plain):
        separator, further_thousands, decimals = grouped.groups()
        if further_thousands or decimals or separator != (decimal_mark or "."):
            plain = plain.replace(separator, "")
    if (number := match_number(plain)) is not None and math.isfinite(number):
        return number
    raise ValueError(f"{text[:40]!r} is not a number" if plain else "is empty")


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format CSV, leaving None and NaN empty. Text that looks like a formula gets a leading '."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(map(_safe_cell, header))
    writer.writerows(map(_safe_cell, row) for row in rows)
    return output.getvalue()


def _safe_cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula and not _NUMBER.fullmatch(value.strip()) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _normalise_number(text: str) -> str:
    return " ".join(text.split()).lstrip("'").translate(_ASCII_SIGNS)


def _find_decimal_mark(cells: Iterable[str]) -> str | None:
    """Find the decimal mark that the unambiguous numbers use, if they all agree."""
    marks = set()
    for plain in map(_normalise_number, cells):
        grouped = _GROUPED_THOUSANDS.fullmatch(plain)
        if grouped and grouped[3]:
            marks.add(grouped[3][0])
        elif not grouped and _NUMBER.fullmatch(plain):
            marks.update(set(plain) & set(".,"))
    return marks.pop() if len(marks) == 1 else None


def _heading_key(name: str) -> str:
    return "".join(plain_words(name))


def _read_csv(path: str, read_header: HeaderReader) -> Table | None:
    lines = read_text(path).split("\n")
    top = [line.lstrip("# ")[:_MAX_HEADER_LENGTH] for line in lines[: MAX_TITLE_LINES + 1]]
    rows_by_delimiter = [[split_line(line, delimiter) for line in top] for delimiter in _DELIMITERS]
    if not (header := find_header(rows_by_delimiter, read_header, path)):
        return None
    layout = CsvLayout(
        delimiter=_DELIMITERS[header.delimiter_index],
        column_count=len(header.cells),
        used_columns=header.columns.places.values(),
    )
    return _make_table(path, header, read_records(lines, header.body_start, layout, path))


def _read_workbook(path: str, read_header: HeaderReader) -> Table | None:
    """Read the first worksheet that has the header, preferring one with numbers under it."""
    sheet_count = 0
    candidates = []
    for sheet in read_worksheets(path):
        sheet_count += 1
        if header := find_header([sheet.rows], read_header, path):
            candidates.append((sheet, header))
    if not candidates:
        return None
    candidates.sort(key=lambda candidate: not _has_data(*candidate))
    sheet, header = candidates[0]
    headings, rows = sheet.as_shown(header)
    table = _make_table(path, header, enumerate(rows, header.body_start + 1))
    warnings = [*table.findings, *sheet.findings(row.line for row in table.rows)]
    if sheet_count > 1:
        cause = f"read the sheet {sheet.name!r}"
        if others := ", ".join(repr(other.name) for other, _ in candidates[1:]):
            cause += f", and not {others}. Put the one to read first."
        warnings.insert(0, Finding.warning("assumed-layer", cause, path=path))
    # Numeric cells always come with a point, so commas in text cells cannot speak for the table.
    decimal_mark = "." if table.decimal_mark == "." else None
    return replace(table, header=headings, decimal_mark=decimal_mark, findings=warnings)


def _has_data(sheet: Worksheet, header: Header) -> bool:
    return any(map(header.has_numbers, sheet.rows[header.body_start :]))


def _make_table(path: str, header: Header, records: Iterable[tuple[int, list[str]]]) -> Table:
    """Collect the records that are data, pad them to the header's width, and fill in dittos."""
    width = len(header.cells)
    used = header.columns.places.values()
    rows: list[Row] = []
    ditto_lines = []
    for line, cells in records:
        filled = [cell for cell in cells if cell.strip()]
        is_comment = len(filled) == 1 and width > 1 and cells[0].startswith(("#", "```"))
        if not filled or is_comment or cells == header.cells:
            continue
        if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith("#"):
            cause = f"has {len(cells)} cells, but the header has {width}"
            remedy = "Put quotes round any cell that holds the delimiter, as a decimal comma does."
            raise FormatError(cause, remedy, path=path, place=line, code="bad-row")
        cells = (cells + [""] * width)[:width]
        for index in used:
            if rows and cells[index].strip() in _DITTO_MARKS:
                cells[index] = rows[-1].cells[index]
                ditto_lines.append(line)
        rows.append(Row(line, cells))
    warnings = in_file(path, header.columns.findings)
    if ditto_lines:
        cause = "took each ditto mark to repeat the cell above it"
        warnings.append(Finding.warning("ditto-marks", cause, path=path, place=ditto_lines[0]))
    return Table(
        path=path,
        header=header.cells,
        columns=header.columns.places,
        rows=rows,
        decimal_mark=_find_decimal_mark(row.cells[index] for row in rows for index in used),
        findings=warnings,
    )
