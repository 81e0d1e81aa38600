"""Parse and format surface (X) files, which give the surface of each node of one sheet.

A record such as `22.5 66.5 GGWWF` has an easting, a first northing, and a letter for every 500 m
going north.
"""

import re
from dataclasses import dataclass

import numpy as np

from terrain_io.geo.lattice import SPACING_M
from terrain_io.support.arrays import Codes
from terrain_io.typed.sheet_text import (
    Problems,
    check_record_limit,
    format_km,
    number_remedy,
    parse_km,
    split_fields,
    to_full_metres,
)

# Each letter says how the map shows the ground: Green, White, Fresh water or Blue, Red, Marsh, Sea
# and Urban core. The codes are those of `Surface`.
LETTER_CODES = {"G": 1, "W": 2, "F": 3, "B": 3, "R": 4, "M": 5, "S": 6, "U": 7}

# This holds the place of a node whose surface is not known. The 1982 format lacks it.
_UNKNOWN_LETTER = "?"
# Where two letters share a code, the first is the one that is written.
_LETTER_BY_CODE = {0: _UNKNOWN_LETTER} | {
    code: letter for letter, code in reversed(LETTER_CODES.items())
}
_CODE_OF_BYTE = bytes(LETTER_CODES.get(chr(byte), 0) for byte in range(256))
_LETTER_LOOKALIKES = {"6": "G", "5": "S", "8": "B"}
_LETTER_LOOKALIKES |= {"C": "G", "E": "F", "P": "F", "N": "M", "V": "W"}
# The groups are the easting, the northing and the letters, which may follow with no space.
_RECORD = re.compile(r"(\S+) ([\d.]+(?=[GWFBRMSU]{2}|[GWFRMU])|\S+) ?(.*)")
_ANY_RECORD = re.compile(
    r'(?im)^[ \t",;]*+\d++(?:[.,]\d)?[ \t",;]++\d++(?:[.,]\d)?'
    r'(?:[ \t",;]*+[GWFBRMSU?]){5,}+[ \t",;]*+$'
)
# A first line is a record, and not a title, if more than this share of its text is surface letters.
# A lower share would forgive more slips, but would take some titles for records.
_MIN_LETTER_SHARE = 0.8


@dataclass(frozen=True)
class SurfaceRecord:
    """One line of a surface file, in full UTM coordinates.

    `codes` runs north from `northing_m`, and has 0 for a letter that is unknown or in error.
    """

    line: int
    easting_m: int
    northing_m: int
    codes: Codes

    @property
    def last_northing_m(self) -> int:
        return self.northing_m + SPACING_M * (len(self.codes) - 1)


def parse_surface(
    text: str, centre_m: tuple[float, float], problems: Problems
) -> list[SurfaceRecord]:
    """Parse a surface file, adding what cannot be read to `problems`.

    `centre_m` is the sheet's centre, which supplies the coordinates' hundreds of kilometres.
    """
    records: list[SurfaceRecord] = []
    for line, content in enumerate(text.split("\n"), 1):
        fields = split_fields(content) if content else []
        is_at_top = not records and not problems.errors
        if not fields or (is_at_top and _is_title(fields)):
            continue
        if record := _read_record(line, " ".join(fields), centre_m, problems):
            records.append(record)
        if problems.is_full:
            break
        check_record_limit(len(records), line, problems)
    if not records and not problems.errors:
        problems.syntax_error(None, "has no surface records", "Write each like 22.5 66.5 GGWWF.")
    return records


def has_record(text: str) -> bool:
    """Tell whether some text of unknown purpose looks like a surface file."""
    return bool(_ANY_RECORD.search(text))


def format_record(easting_m: float, northing_m: float, codes: Codes) -> str:
    """Format one record as a line of a surface file."""
    letters = "".join(_LETTER_BY_CODE[code] for code in codes.tolist())
    return f"{format_km(easting_m)} {format_km(northing_m)} {letters}\n"


def _is_title(fields: list[str]) -> bool:
    """Tell a title from a record, which has two numbers, or one and mostly surface letters."""
    numbers = sum(parse_km(field) is not None for field in fields[:2])
    rest = "".join(fields[2:]) or re.sub(r"^\d*\.\d", "", fields[-1])
    has_letters = sum(letter in LETTER_CODES for letter in rest) > _MIN_LETTER_SHARE * len(rest)
    has_digits = any(character.isdigit() for character in fields[0])
    return numbers < 2 and not (has_letters and (numbers or has_digits))


def _read_record(
    line: int, text: str, centre_m: tuple[float, float], problems: Problems
) -> SurfaceRecord | None:
    match = _RECORD.fullmatch(text)
    if not match or not match[3]:
        cause = f"{text[:40]!r} is not an easting, a northing and letters"
        problems.syntax_error(line, cause, "Write each record on one line, like 22.5 66.5 GGWWF.")
        return None
    easting_km, northing_km = parse_km(match[1]), parse_km(match[2])
    for name, typed, km in (("easting", match[1], easting_km), ("northing", match[2], northing_km)):
        if km is None:
            remedy = number_remedy(typed, parse_km, "Write it like 22.5.")
            problems.syntax_error(line, f"the {name} {typed[:40]!r} is not a number", remedy)
    letters = match[3].replace(" ", "")
    for letter in sorted(set(letters) - {*LETTER_CODES, _UNKNOWN_LETTER}, key=letters.index):
        remedy = "Use G, W, F, B, R, M, S, U or ?."
        if letter in _LETTER_LOOKALIKES:
            remedy = f"Did you mean {_LETTER_LOOKALIKES[letter]}? {remedy}"
        cause = f"letter {letters.index(letter) + 1}, {letter!r}, is an unknown surface letter"
        problems.syntax_error(line, cause, remedy)
    if easting_km is None or northing_km is None:
        return None
    codes = np.frombuffer(letters.encode("ascii", "replace").translate(_CODE_OF_BYTE), np.uint8)
    easting_m, northing_m = to_full_metres([easting_km, northing_km], centre_m).tolist()
    return SurfaceRecord(line, easting_m, northing_m, codes)
