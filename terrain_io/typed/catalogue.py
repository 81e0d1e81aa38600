"""Lists of sheet names (MAPSA, MAPSN, MAPSM): a name and a sheet number on each line.

They may come in either order, between spaces or delimiters. Other columns, such as the latitude,
longitude and sort key of the 1982 lists, follow from the number and are passed over.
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

_NUMBER = re.compile(rf"(?<![\w.])(?:{SHEET_NUMBER.pattern})(?!\w|\.\d)", re.IGNORECASE)
_FIELD_END = r"\s*[,;|\t\"]|\s*$"
# A whole number is part of a name if a word follows it, as in Lac 2 Montagnes, or a delimiter does.
_WORD = r"(?!(?i:deg|min|sec|ft|feet|metres|meters|km|north|south|east|west)\b)[^\W\d_]['\w]"
_IN_NAME = rf" +\d{{1,4}}(?: +{_WORD}| *(?:[;|\t\"]|,(?!\d)))"
_NAME = re.compile(  # it may begin with a number, as 100 Mile House does
    r"(?:(?<![\w.])\d{1,3} ?)?[^\W\d_][^,;|\t\"]*?"
    rf"(?=(?!{_IN_NAME})\s+[-+]?\d+[.,\s]|{_FIELD_END})"
)
_LONE_NUMBER = re.compile(r" +(\d{1,4}) *")


class NamedSheet(NamedTuple):
    name: str
    sheet: NtsSheet


def read_catalogue(path: StrPath) -> list[NamedSheet]:
    """Read a list. Each line after the first sheet's must have a number, but needs no name."""
    entries: list[NamedSheet] = []
    endings: list[str] = []
    problems = Problems(str(path))
    listing, _ = read_sheet_text(str(path), lambda text: bool(_NUMBER.search(text)))
    for line, content in enumerate(listing.split("\n"), 1):
        text = plain_line(content[:MAX_LINE_LENGTH], marks={})
        numbers = list(_NUMBER.finditer(text))
        found = next((each for each in numbers if NtsSheet.numbered(each[0])), None)
        if found and (sheet := NtsSheet.numbered(found[0])):
            name = _NAME.search(text[: found.start()]) or _NAME.search(text[found.end() :] + " ")
            last = name and _LONE_NUMBER.fullmatch(name.string, name.end())
            endings.append(f" {last[1]}" if last else "")
            entries.append(NamedSheet(" ".join(name[0].split()) if name else "", sheet))
        elif numbers or (entries and name_key(text)):
            cause = f"{text.strip()[:40]!r} has no 1:50 000 sheet number"
            problems.error("sheet-syntax", line, cause, "Write each line like LITTLECRRNT 41H-13.")
    errors = [FormatError.of(each) for each in problems.errors]
    raise_any(errors, f"the catalogue has {len(errors)} problems:")
    if not entries:
        raise FormatError(
            "lists no sheets",
            "Write each line like LITTLECRRNT 41H-13.",
            path=path,
            code="empty-table",
        )
    if all(endings):  # a column, such as the zone; otherwise the end of a name, as in Mile 108
        return entries
    return [each._replace(name=each.name + end) for each, end in zip(entries, endings, strict=True)]


def name_key(name: str) -> str:
    """Return a name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).upper()))
