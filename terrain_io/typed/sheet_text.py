"""What NS-line and surface files share: fields as people type them, and a list of problems."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.support.arrays import Ints
from terrain_io.support.delimited import split_line
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, Severity
from terrain_io.support.tables import match_number, plain_line, split_decimals

MAX_SHEET_BYTES = 4 * 2**20
MAX_ERRORS = 2000
MAX_LINE_LENGTH = 1000
MAX_RECORDS = 5000  # headings, gaps or surface records; a sheet has under 100 grid lines
ROLLOVER_M = 100_000

_KILOMETRES = re.compile(r"\d{1,7}(\.\d*)?|\.\d+", re.ASCII)
_QUOTED_CELL = re.compile(r'",|,"')
_TWO_CELLS = re.compile(r"(?i)[\s,]*(NO[\s,]DATA[\s,]+)?[+-]?\d+,\d[\s,]*")  # 1450,4 is not 1450.4
_GROUPED_HEIGHT = re.compile(  # the thousands of 1,450 or 1 450, in a cell before a northing
    r'^([\s"]*\d{1,2})[,\s](?=\d{3}(?:"\s*,|"?[;\t])[\s"]*[\d.,]+[\s",;]*$)'
)
_LOOKALIKES = {"O": "0", "I": "1", "L": "1", "S": "5", "B": "8", "Z": "2"}
_PLAIN = str.maketrans({'"': " ", "'": " ", ";": " ", "|": " ", "\u2212": "-", "\u200b": ""})


@dataclass
class Problems:
    """What is wrong with one file, up to a limit. Errors stop a build; warnings do not."""

    path: str
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    def error(self, code: str, line: int | None, cause: str, remedy: str) -> None:
        if len(self.errors) == MAX_ERRORS:
            code = "too-many-errors"
            cause, remedy = f"has over {MAX_ERRORS} errors", "The rest are not listed."
        if not self.is_full:
            self.errors.append(self._at(code, "error", line, cause, remedy))

    def warn(self, code: str, line: int | None, cause: str, remedy: str) -> None:
        if self.has_room_for_warnings:
            self.warnings.append(self._at(code, "warning", line, cause, remedy))

    @property
    def is_full(self) -> bool:
        return len(self.errors) > MAX_ERRORS

    @property
    def has_room_for_warnings(self) -> bool:
        return len(self.warnings) < MAX_ERRORS and not self.is_full

    def _at(
        self, code: str, severity: Severity, line: int | None, cause: str, remedy: str
    ) -> Finding:
        return Finding(
            code, severity, cause, remedy, self.path, None if line is None else int(line)
        )


def refuse_too_many(count: int, line: int, problems: Problems) -> None:
    if count > MAX_RECORDS:
        cause = f"has over {MAX_RECORDS} grid lines, or parts of lines"
        raise FormatError(
            cause,
            "Keep each sheet in its own file.",
            path=problems.path,
            place=line,
            code="too-large",
        )


def split_fields(line: str) -> list[str]:
    """Split a line in capitals, without its comment. A comma is a decimal mark or a delimiter."""
    text = _GROUPED_HEIGHT.sub(r"\1", plain_line(line[:MAX_LINE_LENGTH], marks={}))
    if _QUOTED_CELL.search(text) or _TWO_CELLS.fullmatch(text):
        text = " ".join(cell.replace(",", ".") for cell in split_line(text, ","))
    return split_decimals(text.translate(_PLAIN).upper())


def parse_km(text: str) -> float | None:
    return match_number(text, _KILOMETRES)


def full_metres(typed_km: ArrayLike, near_m: float) -> Ints:
    """Give whole coordinates, from kilometres with or without their hundreds, or from metres."""
    typed = np.asarray(typed_km, float)
    metres = np.where(typed < 10_000, typed * 1000, typed)
    hundreds_m = np.round((near_m - metres) / ROLLOVER_M) * ROLLOVER_M
    # No sheet has a coordinate under 200 km, so 100.5 is somebody counting on past 99.9.
    full: Ints = np.round(np.where(typed < 200, metres + hundreds_m, metres)).astype(np.int32)
    return full


def map_km(metres: float) -> str:
    """Format as in a map's margin: kilometres, with the hundreds dropped."""
    return f"{round(metres / 100) % 1000 / 10:04.1f}"


def number_remedy(text: str, parse: Callable[[str], float | None], otherwise: str) -> str:
    """Name the letter that was typed for a digit, if that is all that is wrong."""
    fixed = text.translate(str.maketrans(_LOOKALIKES))
    if fixed == text or parse(fixed) is None:
        return otherwise
    letter = next(character for character in text if character in _LOOKALIKES)
    digit = "zero" if letter == "O" else _LOOKALIKES[letter]
    return f"It has the letter {letter} for {digit}: did you mean {fixed}?"
