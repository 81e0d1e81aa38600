"""The sheets of xlsx, xls and ods workbooks, as rows of text."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.text import MAX_TEXT_BYTES

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_SHEET_CELLS = 20_000_000  # the reader holds every cell up to the last, empty or not

_OLE, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_COLUMN_NAME = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Z]{1,3})\d+["'][^>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["'][A-Z]{1,3}(\d{1,9})["'][^>]*(?<!/)>""")
_SPLIT_IT = "Save just the table, as CSV or in a new workbook."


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


def read_sheets(path: StrPath) -> Iterator[tuple[str, list[list[str]]]]:
    """Yield each sheet's name and its rows from the first. Hidden sheets come last."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with Path(path).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for sheet in sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible):
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            yield sheet.name, [[_text(cell) for cell in row] for row in rows]
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # Rust's, which cannot be imported
        if not is_panic and not isinstance(error, CalamineError | zipfile.BadZipFile | zlib.error):
            raise
        cause = f"cannot be read as a workbook ({str(error)[:100]})"
        raise FormatError(
            cause, "Save it again, with no password.", path=path, code="unreadable-file"
        ) from None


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
    columns = (
        sum((letter - ord("@")) * 26**power for power, letter in enumerate(name[::-1]))
        for name in set(_COLUMN_NAME.findall(xml))
    )
    return int(max(columns, default=0)) * max(map(int, _ROW_NUMBER.findall(xml)), default=0)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as many digits as a spreadsheet shows
    if isinstance(cell, datetime.timedelta):  # what a spreadsheet makes of the angle 45:30:15
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:g}"
    return str(cell)
