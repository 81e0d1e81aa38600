"""Read lists of sheet names, such as the MAPSA, MAPSN and MAPSM files of 1982.

Each line has a name and a sheet number, in either order, between spaces or delimiters. Other
columns, such as the latitude, longitude and sort key of the 1982 lists, follow from the number and
are passed over.
"""

import re
import unicodedata
from typing import NamedTuple

from terrain_io.geo.nts import SHEET_NUMBER, NtsSheet
from terrain_io.support.errors import FormatError, StrPath, raise_any
from terrain_io.support.tables import plain_line
from terrain_io.typed.sheet_file import read_sheet_text
from terrain_io.typed.sheet_text import MAX_LINE_LENGTH, Problems

CATALOGUE_NAMES = ("MAPSN", "MAPSA", "MAPSM")

_SHEET_NUMBER = re.compile(rf"(?<![\w.])(?:{SHEET_NUMBER.pattern})(?!\w|\.\d)", re.IGNORECASE)
_FIELD_END = r"\s*[,;|\t\"]|\s*$"
# A whole number is part of a name if a word follows it, as in Lac 2 Montagnes, or a delimiter does.
_NAME_WORD = r"(?!(?i:deg|min|sec|ft|feet|metres|meters|km|north|south|east|west)\b)[^\W\d_]['\w]"
_NUMBER_IN_NAME = rf" +\d{{1,4}}(?: +{_NAME_WORD}| *(?:[;|\t\"]|,(?!\d)))"
# A name may begin with a number, as 100 Mile House does.
_NAME = re.compile(
    r"(?:(?<![\w.])\d{1,3} ?)?[^\W\d_][^,;|\t\"]*?"
    rf"(?=(?!{_NUMBER_IN_NAME})\s+[-+]?\d+[.,\s]|{_FIELD_END})"
)
_REMEDY = "Write each line like LITTLECRRNT 41H-13."
_TRAILING_NUMBER = re.compile(r" +(\d{1,4}) *")


class NamedSheet(NamedTuple):
    """A 1:50 000 sheet and its name, which is empty if no catalogue gives one."""

    name: str
    sheet: NtsSheet


def read_catalogue(path: StrPath) -> list[NamedSheet]:
    """Read a catalogue. After any title, each line must have a sheet number, but needs no name."""
    entries: list[NamedSheet] = []
    trailing_numbers: list[str] = []
    problems = Problems(str(path))
    listing, _ = read_sheet_text(str(path), lambda text: bool(_SHEET_NUMBER.search(text)))
    for line, content in enumerate(listing.split("\n"), 1):
        text = plain_line(content[:MAX_LINE_LENGTH])
        numbers = list(_SHEET_NUMBER.finditer(text))
        number = next((each for each in numbers if NtsSheet.numbered(each[0])), None)
        if number:
            name, trailing_number = _find_name(text[: number.start()], text[number.end() :])
            entries.append(NamedSheet(name, NtsSheet.parse(number[0])))
            trailing_numbers.append(trailing_number)
        elif numbers or (entries and name_key(text)):
            cause = f"{text.strip()[:40]!r} has no 1:50 000 sheet number"
            problems.syntax_error(line, cause, _REMEDY)
    errors = [FormatError.of(each) for each in problems.errors]
    raise_any(errors, f"the catalogue has {len(errors)} problems:")
    if not entries:
        raise FormatError("lists no sheets", _REMEDY, path=path, code="empty-table")
    # A number after every name is a column, such as the zone. Otherwise it is part of the name, as
    # in Mile 108.
    if all(trailing_numbers):
        return entries
    return [
        NamedSheet(f"{name} {number}".rstrip(), sheet)
        for (name, sheet), number in zip(entries, trailing_numbers, strict=True)
    ]


def _find_name(before: str, after: str) -> tuple[str, str]:
    """Find the name before or after a sheet number, and any lone number that follows the name."""
    if not (name := _NAME.search(before) or _NAME.search(after + " ")):
        return "", ""
    trailing = _TRAILING_NUMBER.fullmatch(name.string, name.end())
    return " ".join(name[0].split()), trailing[1] if trailing else ""


def name_key(name: str) -> str:
    """Reduce a name to a key for matching, without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).upper()))
