"""Get the text of a hand-scaled file, whether an editor or a spreadsheet saved it."""

from collections.abc import Callable

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.text import read_text
from terrain_io.support.units import metres_per
from terrain_io.support.workbooks import Worksheet, is_workbook, read_worksheets
from terrain_io.typed.sheet_text import MAX_SHEET_BYTES


def read_sheet_text(path: str, is_wanted: Callable[[str], bool]) -> tuple[str, list[Finding]]:
    """Read a text file or a workbook, and warn of anything in it that was passed over.

    A workbook's rows become lines. The worksheet that is read is the first whose text satisfies
    `is_wanted`, or else the first that is not empty.
    """
    if not is_workbook(path):
        return read_text(path, MAX_SHEET_BYTES), []
    texts = [(each, _as_text(each)) for each in read_worksheets(path)]
    filled = [(each, text) for each, text in texts if text.strip()]
    if not filled:
        return "", []
    worksheet, text = next((each for each in filled if is_wanted(each[1])), filled[0])
    if len(text) > MAX_SHEET_BYTES:
        cause = f"holds more text than the limit of {MAX_SHEET_BYTES >> 20} MiB"
        raise FormatError(cause, "Check that it is the right file.", path=path, code="too-large")
    findings = worksheet.findings(n for n, row in enumerate(worksheet.rows, 1) if any(row))
    if others := ", ".join(repr(each.name) for each, _ in filled if each is not worksheet):
        cause = f"read the worksheet {worksheet.name!r}, and not {others}"
        remedy = "Keep each sheet, and each X file, in a workbook of its own."
        findings.append(Finding.warning("assumed-layer", cause, remedy, path=path))
    return text, findings


def _as_text(worksheet: Worksheet) -> str:
    formats = worksheet.formats
    rows = [dict(enumerate(row)) for row in worksheet.rows]
    # A failed formula is stored as an empty cell, and its row must not pass for a blank line.
    for row, column in (*formats.errors, *formats.valueless_formulas):
        rows += [{} for _ in range(len(rows), row + 1)]
        rows[row][column] = "(a formula with no value)"
    lines = ["\t".join(row.values()).replace("\n", " ").rstrip() for row in rows]
    # A unit that the number formats show is added to the title, where the checks look for one.
    shown_units = {suffix.text for suffix in formats.suffixes.values() if metres_per(suffix.text)}
    if lines and (units := sorted(shown_units - {"km"})):
        lines[0] += f" # heights in {' or '.join(units)}"
    return "\n".join(lines) + "\n"
