"""Read the worksheets of xlsx, xls and ods workbooks as rows of text."""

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

from terrain_io.support.cell_formats import (
    CellFormats,
    RowColumn,
    Suffix,
    column_number,
    read_cell_formats,
    unit_or_compass_letter,
)
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Header
from terrain_io.support.text import MAX_TEXT_BYTES
from terrain_io.support.units import split_unit
from terrain_io.support.wording import counted

MAX_UNPACKED_BYTES = 256 * 2**20
# The limit counts empty cells too, because calamine holds every cell up to the last filled one.
MAX_SHEET_CELLS = 20_000_000

_XLS_SIGNATURE, _ZIP_SIGNATURE = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# These two find the column and the row of each cell that is not empty, in a worksheet's XML.
_COLUMN_NAME = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]{1,3})\d+["'][^>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["'][A-Z]{1,3}(\d{1,9})["'][^>]*(?<!/)>""")
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]\d+)?")
_NUMBER_WITH_UNIT = re.compile(r"-?\d[\d.,]* ?\w{0,6}")
_VALUELESS_FORMULA_TEXT = "#FORMULA WITH NO VALUE"
_NO_SUFFIX = Suffix("")
# This finds quoted text after a number format's last digit, or after the word "General".
_QUOTED_SUFFIX = re.compile(rb'[0#l]\\? ?"([ -!#-~]{1,12})"')
_DAMAGE_ERRORS = zipfile.BadZipFile, zlib.error, ParseError, LookupError, ValueError
_TOO_LARGE_REMEDY = "Save just the table, as CSV or in a new workbook."


@dataclass(frozen=True)
class Worksheet:
    """One sheet of a workbook. `rows` holds its stored values as text, starting from cell A1."""

    path: str
    name: str
    rows: list[list[str]]
    formats: CellFormats

    def as_shown(self, header: Header) -> tuple[list[str], list[list[str]]]:
        """Return a table's headings, and the rows under them, as a spreadsheet shows them.

        If the number formats of a whole column show one unit, it is added to the heading.
        """
        used = set(header.columns.places.values())
        self._refuse_valueless_formulas(header, used)
        rows = self._rows_with_errors()
        suffixes = dict(self.formats.suffixes)
        for first, last in self.formats.merged:
            if first[0] >= header.body_start:
                for row, column in _cells_filled_by_merge(rows, first, last):
                    rows[row][column] = rows[first[0]][first[1]]
                    suffixes[row, column] = suffixes.get(first, _NO_SUFFIX)
        headings = list(header.cells)
        for column in used:
            filled = (row for row in range(header.body_start, len(rows)) if rows[row][column])
            units = {_unit_of(suffixes.get((row, column), _NO_SUFFIX)) for row in filled}
            if len(units) == 1 and None not in units and not split_unit(headings[column])[1]:
                headings[column] += f" ({units.pop()})"
        for (row, column), suffix in suffixes.items():
            if suffix.text and header.body_start <= row < len(rows) and column < len(headings):
                rows[row][column] = _with_suffix(rows[row][column], suffix, headings[column])
        return headings, rows[header.body_start :]

    def findings(self, lines: Iterable[int]) -> list[Finding]:
        """Warn if the rows with these numbers may differ from what the spreadsheet shows."""
        warnings = []
        if hidden := [line for line in lines if line - 1 in self.formats.hidden_rows]:
            cause = f"read {counted(len(hidden), 'row')} that the sheet hides; delete any unwanted"
            warnings.append(Finding.warning("hidden-rows", cause, path=self.path, place=hidden[0]))
        if unit := _unit_in_xls_formats(self.path):
            cause = f"has a number format that shows {unit!r}, and an xls file's formats"
            cause += " are not read"
            remedy = "Save it as xlsx."
            warnings.append(Finding.warning("assumed-unit", cause, remedy, path=self.path))
        return warnings

    def _rows_with_errors(self) -> list[list[str]]:
        """Copy the rows, with text in place of each formula that failed or has no value."""
        rows = [list(row) for row in self.rows]
        valueless = dict.fromkeys(self.formats.valueless_formulas, _VALUELESS_FORMULA_TEXT)
        for (row, column), text in (self.formats.errors | valueless).items():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text
        return rows

    def _refuse_valueless_formulas(self, header: Header, used: set[int]) -> None:
        for row, column in sorted(self.formats.valueless_formulas):
            if row == header.body_start - 1 or (row >= header.body_start and column in used):
                raise FormatError(
                    "has a formula that was saved without its value",
                    "Open it in a spreadsheet, recalculate and save it; or write the value itself.",
                    path=self.path,
                    place=f"sheet {self.name!r}, row {row + 1}, column {column + 1}",
                    code="bad-row",
                )


def is_workbook(path: StrPath) -> bool:
    """Tell whether a file is a workbook, by its content and not its name."""
    # A pipe can be read only once, so it must not be opened here.
    if not Path(path).is_file():
        return False
    try:
        with Path(path).open("rb") as file:
            signature = file.read(4)
        if signature != _ZIP_SIGNATURE:
            return signature == _XLS_SIGNATURE
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        raise FormatError(
            "is a damaged workbook or zip", "Save it again.", path=path, code="damaged-file"
        ) from None
    except OSError:
        return False


def read_worksheets(path: StrPath) -> Iterator[Worksheet]:
    """Yield each worksheet, the visible ones first."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with Path(path).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for sheet in sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible):
            stored = book.get_sheet_by_name(sheet.name)
            rows = [list(map(_cell_text, row)) for row in stored.to_python(skip_empty_area=False)]
            formats = CellFormats()
            if not _is_xls(path):
                shape = len(rows) + 1, max(map(len, rows), default=0)
                with zipfile.ZipFile(path) as archive:
                    formats = read_cell_formats(archive, sheet.name, shape)
            formats.merged += stored.merged_cell_ranges or []
            yield Worksheet(str(path), sheet.name, rows, formats)
    except BaseException as error:
        # calamine is written in Rust, and the class of its panics cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, (CalamineError, *_DAMAGE_ERRORS)):
            raise
        cause = f"cannot be read as a workbook ({str(error)[:100]})"
        raise FormatError(
            cause, "Save it again, with no password.", path=path, code="unreadable-file"
        ) from None


def _is_xls(path: StrPath) -> bool:
    with Path(path).open("rb") as file:
        return file.read(4) == _XLS_SIGNATURE


def _unit_in_xls_formats(path: str) -> str | None:
    """Search an xls file's bytes for a number format that shows a unit or a compass letter."""
    if not _is_xls(path):
        return None
    # Dropping the zero bytes turns the file's UTF-16 text into ASCII.
    suffixes = _QUOTED_SUFFIX.findall(Path(path).read_bytes().replace(b"\0", b""))
    return next(filter(None, (unit_or_compass_letter(each.decode()) for each in suffixes)), None)


def _cells_filled_by_merge(
    rows: list[list[str]], first: RowColumn, last: RowColumn
) -> list[RowColumn]:
    """List the cells that take a merged cell's value. Only a number spreads across columns."""
    (top, left), (bottom, right) = first, last
    if top >= len(rows) or left >= len(rows[top]):
        return []
    right = min(right, len(rows[top]) - 1) if _NUMBER_WITH_UNIT.fullmatch(rows[top][left]) else left
    filled = (row for row in range(top, min(bottom + 1, len(rows))) if any(rows[row]))
    return list(product(filled, range(left, right + 1)))


@cache
def _unit_of(suffix: Suffix) -> str | None:
    return split_unit(f"({suffix.text})")[1]


def _with_suffix(stored: str, suffix: Suffix, heading: str) -> str:
    """Write a number with its suffix, unless its heading has that unit. A date stays as it is."""
    if not _NUMBER.fullmatch(stored):
        return stored
    number = float(stored) / suffix.divisor
    # A letter for the south or the west (ouest) stands in place of the minus sign.
    text = _cell_text(abs(number) if suffix.text in ("S", "W", "O") else number)
    unit = _unit_of(suffix)
    return text if unit and unit == split_unit(heading)[1] else f"{text} {suffix.text}"


def _check_size(path: StrPath) -> None:
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        cause = f"is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB"
        raise FormatError(cause, _TOO_LARGE_REMEDY, path=path, code="too-large")
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
            raise FormatError(cause, _TOO_LARGE_REMEDY, path=path, code="too-large")
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if any(_count_spanned_cells(archive.read(name)) > MAX_SHEET_CELLS for name in sheets):
            cause = f"has a sheet that spans more than the limit of {MAX_SHEET_CELLS:,} cells"
            raise FormatError(cause, _TOO_LARGE_REMEDY, path=path, code="too-large")


def _count_spanned_cells(xml: bytes) -> int:
    """Count the cells from A1 to the last row and column that hold anything."""
    columns = (column_number(name.decode()) for name in set(_COLUMN_NAME.findall(xml)))
    return max(columns, default=0) * max(map(int, _ROW_NUMBER.findall(xml)), default=0)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # A spreadsheet shows at most 15 significant digits.
        return f"{cell:.15g}"
    # A spreadsheet stores the angle 45:30:15 as a duration.
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:g}"
    return str(cell)
