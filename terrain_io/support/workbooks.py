"""The sheets of xlsx, xls and ods workbooks, as rows of text."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from xml.etree.ElementTree import ParseError

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Header
from terrain_io.support.sheet_marks import (
    RowColumn,
    SheetMarks,
    Suffix,
    column_number,
    meaning_of,
    read_marks,
)
from terrain_io.support.text import MAX_TEXT_BYTES
from terrain_io.support.units import split_unit
from terrain_io.support.wording import counted

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_SHEET_CELLS = 20_000_000  # the reader holds every cell up to the last, empty or not

_OLE, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_COLUMN_NAME = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]{1,3})\d+["'][^>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["'][A-Z]{1,3}(\d{1,9})["'][^>]*(?<!/)>""")
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]\d+)?")
_MEASURE = re.compile(r"-?\d[\d.,]* ?\w{0,6}")
_UNCOMPUTED = "#FORMULA WITH NO VALUE"
_NO_SUFFIX = Suffix("")
_QUOTED_SUFFIX = re.compile(rb'[0#l]\\? ?"([ -!#-~]{1,12})"')  # the l is of "General"
_DAMAGE = zipfile.BadZipFile, zlib.error, ParseError, LookupError, ValueError
_SPLIT_IT = "Save just the table, as CSV or in a new workbook."


@dataclass(frozen=True)
class Sheet:
    path: str
    name: str
    rows: list[list[str]]  # the stored values, from A1
    marks: SheetMarks

    def as_shown(self, header: Header) -> tuple[list[str], list[list[str]]]:
        """Give a table's headings, and the rows under them, as a spreadsheet shows them.

        A unit that the formats of a whole column show joins its heading.
        """
        used = set(header.columns.places.values())
        self._refuse_uncomputed(header, used)
        rows, headings = [list(row) for row in self.rows], list(header.cells)
        faults = self.marks.errors | dict.fromkeys(self.marks.uncomputed, _UNCOMPUTED)
        for (row, column), text in faults.items():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text
        suffixes = dict(self.marks.suffixes)
        for first, last in self.marks.merged:
            for row, column in _spanned(rows, first, last) if first[0] >= header.body else ():
                rows[row][column] = rows[first[0]][first[1]]
                suffixes[row, column] = suffixes.get(first, _NO_SUFFIX)
        for column in used:
            filled = (row for row in range(header.body, len(rows)) if rows[row][column])
            units = {_unit_of(suffixes.get((row, column), _NO_SUFFIX)) for row in filled}
            if len(units) == 1 and None not in units and not split_unit(headings[column])[1]:
                headings[column] += f" ({units.pop()})"
        for (row, column), suffix in suffixes.items():
            if suffix.text and header.body <= row < len(rows) and column < len(headings):
                rows[row][column] = _with_suffix(rows[row][column], suffix, headings[column])
        return headings, rows[header.body :]

    def findings(self, lines: Iterable[int]) -> list[Finding]:
        """Say where the rows on these lines may not be what the spreadsheet shows."""
        found = []
        if hidden := [line for line in lines if line - 1 in self.marks.hidden_rows]:
            cause = f"read {counted(len(hidden), 'row')} that the sheet hides; delete any unwanted"
            found.append(Finding.warning("hidden-rows", cause, path=self.path, place=hidden[0]))
        if unit := _unit_in_xls_formats(self.path):
            cause = (
                f"has a number format that shows {unit!r}, and an xls file's formats are not read"
            )
            found.append(Finding.warning("assumed-unit", cause, "Save it as xlsx.", path=self.path))
        return found

    def _refuse_uncomputed(self, header: Header, used: set[int]) -> None:
        for row, column in sorted(self.marks.uncomputed):
            if row == header.body - 1 or (row >= header.body and column in used):
                raise FormatError(
                    "has a formula that was saved without its value",
                    "Open it in a spreadsheet, recalculate and save it; or write the value itself.",
                    path=self.path,
                    place=f"sheet {self.name!r}, row {row + 1}, column {column + 1}",
                    code="bad-row",
                )


def is_workbook(path: StrPath) -> bool:
    """Tell a workbook by its content, whatever its name."""
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    try:
        with Path(path).open("rb") as file:
            mark = file.read(4)
        if mark != _ZIP:
            return mark == _OLE
        with zipfile.ZipFile(path) as archive:
            return not _MEMBERS.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        raise FormatError(
            "is a damaged workbook or zip", "Save it again.", path=path, code="damaged-file"
        ) from None
    except OSError:
        return False


def read_sheets(path: StrPath) -> Iterator[Sheet]:
    """Yield each sheet. Hidden ones come last."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with Path(path).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for sheet in sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible):
            stored = book.get_sheet_by_name(sheet.name)
            rows = [list(map(_text, row)) for row in stored.to_python(skip_empty_area=False)]
            marks = _marks(path, sheet.name, (len(rows) + 1, max(map(len, rows), default=0)))
            marks.merged += stored.merged_cell_ranges or []
            yield Sheet(str(path), sheet.name, rows, marks)
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # Rust's, which cannot be imported
        if not is_panic and not isinstance(error, (CalamineError, *_DAMAGE)):
            raise
        cause = f"cannot be read as a workbook ({str(error)[:100]})"
        raise FormatError(
            cause, "Save it again, with no password.", path=path, code="unreadable-file"
        ) from None


def _marks(path: StrPath, sheet: str, shape: tuple[int, int]) -> SheetMarks:
    if _is_xls(path):
        return SheetMarks()
    with zipfile.ZipFile(path) as archive:
        return read_marks(archive, sheet, shape)


def _is_xls(path: StrPath) -> bool:
    with Path(path).open("rb") as file:
        return file.read(4) == _OLE


def _unit_in_xls_formats(path: str) -> str | None:
    data = Path(path).read_bytes().replace(b"\0", b"") if _is_xls(path) else b""
    return next(filter(None, (meaning_of(w.decode()) for w in _QUOTED_SUFFIX.findall(data))), None)


def _spanned(rows: list[list[str]], first: RowColumn, last: RowColumn) -> list[RowColumn]:
    """List the cells that a merged one serves. Only a number serves other columns too."""
    (top, left), (bottom, right) = first, last
    if top >= len(rows) or left >= len(rows[top]):
        return []
    right = min(right, len(rows[top]) - 1) if _MEASURE.fullmatch(rows[top][left]) else left
    filled = (row for row in range(top, min(bottom + 1, len(rows))) if any(rows[row]))
    return list(product(filled, range(left, right + 1)))


@cache
def _unit_of(suffix: Suffix) -> str | None:
    return split_unit(f"({suffix.text})")[1]


def _with_suffix(stored: str, suffix: Suffix, heading: str) -> str:
    """Write a number with its suffix, unless its heading has that unit. A date stays as it is."""
    if not _NUMBER.fullmatch(stored):
        return stored
    number, unit = float(stored) / suffix.divisor, _unit_of(suffix)
    text = _text(abs(number) if suffix.text in ("S", "W", "O") else number)
    return text if unit and unit == split_unit(heading)[1] else f"{text} {suffix.text}"


def _check_size(path: StrPath) -> None:
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        cause = f"is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB"
        raise FormatError(cause, _SPLIT_IT, path=path, code="too-large")
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
            raise FormatError(cause, _SPLIT_IT, path=path, code="too-large")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and _extent(archive.read(name)) > MAX_SHEET_CELLS:
                cause = f"has a sheet that spans more than the limit of {MAX_SHEET_CELLS:,} cells"
                raise FormatError(cause, _SPLIT_IT, path=path, code="too-large")


def _extent(xml: bytes) -> int:
    """Count the cells from A1 to the last row and column that hold anything."""
    columns = (column_number(name.decode()) for name in set(_COLUMN_NAME.findall(xml)))
    return max(columns, default=0) * max(map(int, _ROW_NUMBER.findall(xml)), default=0)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as many digits as a spreadsheet shows
    if isinstance(cell, datetime.timedelta):  # what a spreadsheet makes of the angle 45:30:15
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:g}"
    return str(cell)
