"""Surface (X) files: `22.5 66.5 GGWWF` is an easting, a first northing, and a letter each 500 m."""

import re
from dataclasses import dataclass

import numpy as np

from terrain_io.geo.lattice import SPACING_M
from terrain_io.support.arrays import Codes
from terrain_io.typed.sheet_text import (
    Problems,
    full_metres,
    map_km,
    number_remedy,
    parse_km,
    refuse_too_many,
    split_fields,
)

LETTER_CODES = {"G": 1, "W": 2, "F": 3, "B": 3, "R": 4, "M": 5, "S": 6, "U": 7}

_UNKNOWN = "?"  # holds the place of a node whose surface is not known (our extension)
_LETTERS = {0: _UNKNOWN} | {code: letter for letter, code in reversed(LETTER_CODES.items())}
_CODE_OF_BYTE = bytes(LETTER_CODES.get(chr(byte), 0) for byte in range(256))
_LOOKALIKES = {"6": "G", "C": "G", "5": "S", "8": "B", "E": "F", "P": "F", "N": "M", "V": "W"}
_RECORD = re.compile(r"(\S+) ([\d.]+(?=[GWFBRMSU]{2}|[GWFRMU])|\S+) ?(.*)")
_ANY_RECORD = re.compile(
    r'(?im)^[ \t",;]*+\d++(?:[.,]\d)?[ \t",;]++\d++(?:[.,]\d)?'
    r'(?:[ \t",;]*+[GWFBRMSU?]){5,}+[ \t",;]*+$'
)
_MIN_LETTER_SHARE = 0.8  # lower forgives more slips in a first record, and takes titles for one


@dataclass(frozen=True)
class SurfaceRecord:
    line: int
    easting_m: int
    northing_m: int
    codes: Codes  # going north; 0 for a letter that is unknown, or in error

    @property
    def last_northing_m(self) -> int:
        return self.northing_m + SPACING_M * (len(self.codes) - 1)


def parse_surface(
    text: str, centre_m: tuple[float, float], problems: Problems
) -> list[SurfaceRecord]:
    """Read what can be read, and tell `problems` of the rest. `centre_m` is the sheet's."""
    typed: list[tuple[int, float, float, Codes]] = []
    for line, content in enumerate(text.split("\n"), 1):
        fields = split_fields(content) if content else []
        is_at_top = not typed and not problems.errors
        if not fields or (is_at_top and _is_title(fields)):
            continue
        if record := _read_record(line, " ".join(fields), problems):
            typed.append((line, *record))
        if problems.is_full:
            break
        refuse_too_many(len(typed), line, problems)
    if not typed and not problems.errors:
        problems.error(
            "sheet-syntax", None, "has no surface records", "Write each like 22.5 66.5 GGWWF."
        )
    eastings_m = full_metres([record[1] for record in typed], centre_m[0]).tolist()
    northings_m = full_metres([record[2] for record in typed], centre_m[1]).tolist()
    return [
        SurfaceRecord(line, easting_m, northing_m, codes)
        for (line, _, _, codes), easting_m, northing_m in zip(
            typed, eastings_m, northings_m, strict=True
        )
    ]


def has_record(text: str) -> bool:
    """Tell whether some text of unknown purpose looks like a surface file."""
    return bool(_ANY_RECORD.search(text))


def format_record(easting_m: float, northing_m: float, codes: Codes) -> str:
    letters = "".join(_LETTERS[code] for code in codes.tolist())
    return f"{map_km(easting_m)} {map_km(northing_m)} {letters}\n"


def _is_title(fields: list[str]) -> bool:
    """Detect a title: neither two numbers first, nor one and then mostly surface letters."""
    numbers = sum(parse_km(field) is not None for field in fields[:2])
    rest = "".join(fields[2:]) or re.sub(r"^\d*\.\d", "", fields[-1])
    has_letters = sum(letter in LETTER_CODES for letter in rest) > _MIN_LETTER_SHARE * len(rest)
    has_digits = any(character.isdigit() for character in fields[0])
    return numbers < 2 and not (has_letters and (numbers or has_digits))


def _read_record(line: int, text: str, problems: Problems) -> tuple[float, float, Codes] | None:
    found = _RECORD.fullmatch(text)
    if not found or not found[3]:
        cause = f"{text[:40]!r} is not an easting, a northing and letters"
        problems.error(
            "sheet-syntax", line, cause, "Write each record on one line, like 22.5 66.5 GGWWF."
        )
        return None
    easting_km, northing_km = parse_km(found[1]), parse_km(found[2])
    for name, typed, km in (("easting", found[1], easting_km), ("northing", found[2], northing_km)):
        if km is None:
            remedy = number_remedy(typed, parse_km, "Write it like 22.5.")
            problems.error(
                "sheet-syntax", line, f"the {name} {typed[:40]!r} is not a number", remedy
            )
    letters = found[3].replace(" ", "")
    for letter in sorted(set(letters) - {*LETTER_CODES, _UNKNOWN}, key=letters.index):
        likely = f"Did you mean {_LOOKALIKES[letter]}? " if letter in _LOOKALIKES else ""
        cause = f"letter {letters.index(letter) + 1}, {letter!r}, is an unknown surface letter"
        problems.error("sheet-syntax", line, cause, f"{likely}Use G, W, F, B, R, M, S, U or ?.")
    if easting_km is None or northing_km is None:
        return None
    codes = np.frombuffer(letters.encode("ascii", "replace").translate(_CODE_OF_BYTE), np.uint8)
    return easting_km, northing_km, codes
