"""What a spreadsheet shows of a cell beyond its stored value, which is all that calamine gives."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element, fromstring, iterparse

from terrain_io.support.units import MHZ_PER_UNIT, metres_per

RowColumn: TypeAlias = tuple[int, int]  # its row and column, from 0

_CELL_NAME = re.compile(r"([A-Z]{1,3})(\d+)")
# In a number format, these are a colour or condition, the width of a character, and a filler.
_FORMAT_CODES = re.compile(r'("[^"]*"|\\.)|\[[^]]*\]|[_*].')
_CURRENCY = re.compile(r"\[\$([^]-]+)[^]]*\]")  # which shows its text, whatever that is
_DIGITS = re.compile(r"(?i)general|[0#?][0#?.,]*(?:e[-+]0+)?")
_HAS_MARKS = re.compile(rb"""<(\w+:)?f[ />]|t=["']e["']|hidden=""")


class Suffix(NamedTuple):
    """A unit or a compass letter that a format shows, with the number divided by `divisor`."""

    text: str
    divisor: int = 1


@dataclass
class SheetMarks:
    merged: list[tuple[RowColumn, RowColumn]] = field(default_factory=list)  # first and last cells
    suffixes: dict[RowColumn, Suffix] = field(default_factory=dict)
    errors: dict[RowColumn, str] = field(default_factory=dict)  # such as #REF!
    uncomputed: set[RowColumn] = field(
        default_factory=set
    )  # formulas that were saved with no value
    hidden_rows: set[int] = field(default_factory=set)


def read_marks(archive: zipfile.ZipFile, sheet: str, shape: tuple[int, int]) -> SheetMarks:
    """Read one sheet of an xlsx or ods file, whose values span `shape`. Of xlsx, not its merges."""
    if "xl/workbook.xml" in archive.namelist():
        return _in_xlsx(archive, sheet)
    return _in_ods(archive, sheet, shape) if "content.xml" in archive.namelist() else SheetMarks()


def meaning_of(shown: str) -> str | None:
    """Find the unit or the compass letter in what is shown beside a number."""
    word = shown.strip(" \xa0°-()")
    word = "ft" if word in ("'", "\u2019", "\u2032") else word
    is_known = metres_per(word) or word.lower() in MHZ_PER_UNIT or word in tuple("NSEWO")
    return word if is_known else None


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> SheetMarks:
    book, marks = fromstring(archive.read("xl/workbook.xml")), SheetMarks()
    link = {each.get("name"): _plain(each)["id"] for each in book.iterfind("{*}sheets/*")}[sheet]
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    member, styles = posixpath.join("/xl", target).lstrip("/"), _suffixes_by_style(archive)
    if not (styles or _HAS_MARKS.search(archive.read(member))):
        return marks
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet to compute them on opening.
    is_stale = any(_is_on(e.get("fullCalcOnLoad")) for e in book.iterfind("{*}calcPr"))
    row = -1
    for element in _elements(archive, member, "row"):
        row, column = int(element.get("r", row + 2)) - 1, -1
        if _is_on(element.get("hidden")):
            marks.hidden_rows.add(row)
        for cell in element.iterfind("{*}c"):
            name = _CELL_NAME.fullmatch(cell.get("r", ""))
            column = column_number(name[1]) - 1 if name else column + 1
            value, kind, style = cell.findtext("{*}v"), cell.get("t", "n"), cell.get("s", "0")
            is_blank = value is None or (not value and (is_stale or kind != "str"))
            if cell.find("{*}f") is not None and (is_blank or (is_stale and value == "0")):
                marks.uncomputed.add((row, column))
            elif value and kind == "e":
                marks.errors[row, column] = value
            elif len(cell) and (suffix := styles.get((style, (value or "").startswith("-")))):
                marks.suffixes[row, column] = suffix
    return marks


def column_number(letters: str) -> int:
    """Count a column from A, which is 1."""
    return sum(
        (ord(letter) - ord("@")) * int(26**power) for power, letter in enumerate(letters[::-1])
    )


def _suffixes_by_style(archive: zipfile.ZipFile) -> dict[tuple[str, bool], Suffix]:
    """Find what is shown beside a number, by its style and by whether it is negative."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles, found = fromstring(archive.read("xl/styles.xml")), {}
    codes = {e.get("numFmtId"): e.get("formatCode", "") for e in styles.iterfind("{*}numFmts/*")}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        code = _CURRENCY.sub(r'"\1"', codes.get(style.get("numFmtId"), ""))
        sections = _FORMAT_CODES.sub(r"\1", code).split(";")
        for is_negative, section in zip((False, True), sections * 2, strict=False):
            if suffix := _suffix(section):
                found[str(number), is_negative] = suffix
    return found


def _suffix(section: str) -> Suffix | None:
    digits = _DIGITS.findall(section)
    text = meaning_of(re.sub(r'["\\]', "", _DIGITS.sub("", section))) if len(digits) == 1 else None
    return Suffix(text, 1000 ** (len(digits[0]) - len(digits[0].rstrip(",")))) if text else None


def _in_ods(archive: zipfile.ZipFile, sheet: str, shape: tuple[int, int]) -> SheetMarks:
    tables, marks = _elements(archive, "content.xml", "table"), SheetMarks()
    table = next(each for each in tables if _plain(each).get("name") == sheet)
    for rows, line in _repeated(table.findall(".//{*}table-row"), "rows", shape[0]):
        if _plain(line).get("visibility", "visible") != "visible":
            marks.hidden_rows.update(rows)
        for columns, cell in _repeated(list(line), "columns", shape[1]):
            own, shown = (
                _plain(cell),
                "".join(t for p in cell.iterfind("{*}p") for t in p.itertext()),
            )
            height, width = (int(own.get(f"number-{a}-spanned", 1)) for a in ("rows", "columns"))
            unit = "value" in own and meaning_of(re.sub(r"\d[\d.,\s]*", "", shown))
            for row, column in product(rows, columns) if shown or "formula" in own else ():
                if height * width > 1:
                    marks.merged.append(((row, column), (row + height - 1, column + width - 1)))
                if own.get("value-type") == "error":
                    marks.errors[row, column] = shown
                elif "formula" in own and not (shown or "value" in own or len(cell)):
                    marks.uncomputed.add((row, column))
                elif unit:
                    marks.suffixes[row, column] = Suffix(unit)
    return marks


def _repeated(elements: list[Element], axis: str, count: int) -> Iterator[tuple[range, Element]]:
    """Give the rows or columns, of the first `count`, that each element stands for."""
    start = 0
    for element in elements:
        stop = start + int(_plain(element).get(f"number-{axis}-repeated", 1))
        yield range(start, min(stop, count)), element
        start = stop


def _elements(archive: zipfile.ZipFile, member: str, tag: str) -> Iterator[Element]:
    with archive.open(member) as file:
        for _, element in iterparse(file):
            if element.tag.rpartition("}")[2] == tag:
                yield element
                element.clear()


def _plain(element: Element) -> dict[str, str]:
    """Give an element's attributes without their namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _is_on(attribute: str | None) -> bool:
    return attribute in ("1", "true")
