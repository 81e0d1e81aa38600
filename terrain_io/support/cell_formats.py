"""Read the formats of a worksheet's cells from the XML of an xlsx or ods file.

calamine gives only the stored values. A user also sees the unit that a number format shows, merged
cells and failed formulas, and does not see hidden rows.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element, fromstring, iterparse

from terrain_io.support.units import MHZ_PER_UNIT, metres_per

# Rows and columns count from 0.
RowColumn: TypeAlias = tuple[int, int]

_CELL_NAME = re.compile(r"([A-Z]{1,3})(\d+)")
# In a number format, the first group is literal text. The rest show nothing: a colour or a
# condition in brackets, a space as wide as a character, and a repeated filler.
_FORMAT_CODES = re.compile(r'("[^"]*"|\\.)|\[[^]]*\]|[_*].')
# A currency code such as [$ft-409] shows its text, whatever that is.
_CURRENCY = re.compile(r"\[\$([^]-]+)[^]]*\]")
_DIGITS = re.compile(r"(?i)general|[0#?][0#?.,]*(?:e[-+]0+)?")
_FORMULA_ERROR_OR_HIDDEN = re.compile(rb"""<(\w+:)?f[ />]|t=["']e["']|hidden=""")


class Suffix(NamedTuple):
    """A unit or compass letter that a format shows. The format divides the number by `divisor`."""

    text: str
    divisor: int = 1


@dataclass
class CellFormats:
    """What a spreadsheet shows of one worksheet, beyond the values that it stores."""

    # Each merged range is given by its first cell and its last.
    merged: list[tuple[RowColumn, RowColumn]] = field(default_factory=list)
    suffixes: dict[RowColumn, Suffix] = field(default_factory=dict)
    # An error is the text of a failed formula, such as #REF!.
    errors: dict[RowColumn, str] = field(default_factory=dict)
    valueless_formulas: set[RowColumn] = field(default_factory=set)
    hidden_rows: set[int] = field(default_factory=set)


def read_cell_formats(archive: zipfile.ZipFile, sheet: str, shape: tuple[int, int]) -> CellFormats:
    """Read the formats of the named worksheet, whose values span `shape` (rows, columns).

    The merged cells of an xlsx file are left out, because calamine reads those.
    """
    if "xl/workbook.xml" in archive.namelist():
        return _read_xlsx(archive, sheet)
    if "content.xml" in archive.namelist():
        return _read_ods(archive, sheet, shape)
    return CellFormats()


def unit_or_compass_letter(shown: str) -> str | None:
    """Find the unit or the compass letter in what is shown beside a number."""
    word = shown.strip(" \xa0°-()")
    word = "ft" if word in ("'", "\u2019", "\u2032") else word
    is_known = metres_per(word) or word.lower() in MHZ_PER_UNIT or word in tuple("NSEWO")
    return word if is_known else None


def _read_xlsx(archive: zipfile.ZipFile, sheet: str) -> CellFormats:
    formats = CellFormats()
    book = fromstring(archive.read("xl/workbook.xml"))
    member = _worksheet_member(archive, book, sheet)
    suffixes = _suffixes_by_style(archive)
    if not (suffixes or _FORMULA_ERROR_OR_HIDDEN.search(archive.read(member))):
        return formats
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    is_stale = any(_is_true(each.get("fullCalcOnLoad")) for each in book.iterfind("{*}calcPr"))
    row = -1
    for element in _iterate_elements(archive, member, "row"):
        # A row or a cell with no reference "r" follows the one before it.
        row = int(element.get("r", row + 2)) - 1
        column = -1
        if _is_true(element.get("hidden")):
            formats.hidden_rows.add(row)
        for cell in element.iterfind("{*}c"):
            reference = _CELL_NAME.fullmatch(cell.get("r", ""))
            column = column_number(reference[1]) - 1 if reference else column + 1
            value, cell_type = cell.findtext("{*}v"), cell.get("t", "n")
            is_blank = value is None or (not value and (is_stale or cell_type != "str"))
            is_negative = (value or "").startswith("-")
            if cell.find("{*}f") is not None and (is_blank or (is_stale and value == "0")):
                formats.valueless_formulas.add((row, column))
            elif value and cell_type == "e":
                formats.errors[row, column] = value
            elif len(cell) and (suffix := suffixes.get((cell.get("s", "0"), is_negative))):
                formats.suffixes[row, column] = suffix
    return formats


def _worksheet_member(archive: zipfile.ZipFile, book: Element, sheet: str) -> str:
    """Find which member of an xlsx file holds the named worksheet."""
    ids = {each.get("name"): _attributes(each)["id"] for each in book.iterfind("{*}sheets/*")}
    relationships = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): each.get("Target", "") for each in relationships}
    return posixpath.join("/xl", targets[ids[sheet]]).lstrip("/")


def column_number(letters: str) -> int:
    """Convert a column's letters to its number: A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _suffixes_by_style(archive: zipfile.ZipFile) -> dict[tuple[str, bool], Suffix]:
    """Find what is shown beside a number, by its style and by whether it is negative."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    suffixes = {}
    codes = {e.get("numFmtId"): e.get("formatCode", "") for e in styles.iterfind("{*}numFmts/*")}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = _CURRENCY.sub(r'"\1"', codes.get(style.get("numFmtId"), ""))
        sections = _FORMAT_CODES.sub(r"\1", code).split(";")
        # A format's second section is for negative numbers. A lone section serves both signs.
        negative = sections[1] if len(sections) > 1 else sections[0]
        for is_negative, section in ((False, sections[0]), (True, negative)):
            if suffix := _parse_suffix(section):
                suffixes[str(number), is_negative] = suffix
    return suffixes


def _parse_suffix(section: str) -> Suffix | None:
    """Find the unit or compass letter in one section of a number format, such as `0.0 "ft"`."""
    placeholders = _DIGITS.findall(section)
    if len(placeholders) != 1:
        return None
    text = unit_or_compass_letter(re.sub(r'["\\]', "", _DIGITS.sub("", section)))
    # Each comma after the last digit divides the number by a thousand.
    commas = len(placeholders[0]) - len(placeholders[0].rstrip(","))
    return Suffix(text, divisor=1000**commas) if text else None


def _read_ods(archive: zipfile.ZipFile, sheet: str, shape: tuple[int, int]) -> CellFormats:
    formats = CellFormats()
    tables = _iterate_elements(archive, "content.xml", "table")
    table = next(each for each in tables if _attributes(each).get("name") == sheet)
    for rows, row_element in _expand_repeats(table.findall(".//{*}table-row"), "rows", shape[0]):
        if _attributes(row_element).get("visibility", "visible") != "visible":
            formats.hidden_rows.update(rows)
        for columns, cell in _expand_repeats(list(row_element), "columns", shape[1]):
            _add_ods_cell(formats, cell, rows, columns)
    return formats


def _add_ods_cell(formats: CellFormats, cell: Element, rows: range, columns: range) -> None:
    """Record the format of a cell that is repeated over some rows and columns."""
    attributes = _attributes(cell)
    shown = "".join(text for paragraph in cell.iterfind("{*}p") for text in paragraph.itertext())
    if not shown and "formula" not in attributes:
        return
    height = int(attributes.get("number-rows-spanned", 1))
    width = int(attributes.get("number-columns-spanned", 1))
    suffix = "value" in attributes and unit_or_compass_letter(re.sub(r"\d[\d.,\s]*", "", shown))
    for row, column in product(rows, columns):
        if height * width > 1:
            formats.merged.append(((row, column), (row + height - 1, column + width - 1)))
        if attributes.get("value-type") == "error":
            formats.errors[row, column] = shown
        elif "formula" in attributes and not (shown or "value" in attributes or len(cell)):
            formats.valueless_formulas.add((row, column))
        elif suffix:
            formats.suffixes[row, column] = Suffix(suffix)


def _expand_repeats(
    elements: list[Element], axis: str, count: int
) -> Iterator[tuple[range, Element]]:
    """Pair each ods element with the rows or columns that it stands for, up to `count`."""
    start = 0
    for element in elements:
        stop = start + int(_attributes(element).get(f"number-{axis}-repeated", 1))
        yield range(start, min(stop, count)), element
        start = stop


def _iterate_elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[Element]:
    """Yield the elements that have a tag, and free each one after use."""
    with archive.open(member) as file:
        for _, element in iterparse(file):
            if element.tag.rpartition("}")[2] == tag:
                yield element
                element.clear()


def _attributes(element: Element) -> dict[str, str]:
    """Give an element's attributes without their namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _is_true(attribute: str | None) -> bool:
    return attribute in ("1", "true")
