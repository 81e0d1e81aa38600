"""What NS-line files and surface files share: their fields, coordinates and list of problems.

Coordinates are typed as a map's margin prints them, in kilometres without the hundreds. So 22.5 may
mean 422,500 m, and 99.9 is followed by 00.0.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.support.arrays import Ints
from terrain_io.support.delimited import split_line
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, Severity
from terrain_io.support.tables import match_number, plain_line

MAX_SHEET_BYTES = 4 * 2**20
MAX_ERRORS = 2000
MAX_LINE_LENGTH = 1000
# This limits a file's headings, gaps or surface records. A sheet has under 100 grid lines.
MAX_RECORDS = 5000
# Typed coordinates start again from 00.0 at each multiple of this distance.
ROLLOVER_M = 100_000
# Coordinates are typed to a tenth of a kilometre.
READING_ERROR_M = 100

_KILOMETRES = re.compile(r"\d{1,7}(\.\d*)?|\.\d+", re.ASCII)
_QUOTED_CELL = re.compile(r'",|,"')
# A line that holds just "1450,4" is a height and a northing, and not the number 1450.4.
_TWO_WHOLE_CELLS = re.compile(r"(?i)[\s,]*(NO[\s,]DATA[\s,]+)?[+-]?\d+,\d[\s,]*")
# This finds the thousands separator of a height, such as 1,450 or 1 450, in a cell of its own.
_GROUPED_HEIGHT = re.compile(
    r'^([\s"]*\d{1,2})[,\s](?=\d{3}(?:"\s*,|"?[;\t])[\s"]*[\d.,]+[\s",;]*$)'
)
# Commas are decimal marks if spaces separate the numbers (0775 67,5), or if the line has only one
# number (NS LINE 22,5).
_SIGN_OF_DECIMAL_COMMAS = re.compile(r"\d,*+\s[\s,]*+\d|^\D*+\d++,\d\b\W*$")
_COMMA_BEFORE_DIGIT = re.compile(r"([\d\s]),(?=\d)")
# This matches the comma in "22.5 66,5 GGW", but not the one in "0775,7.5".
_DECIMAL_COMMA_BEFORE_SPACE = re.compile(r"(?<!\S)(\d++),(?=\d\s)")
_DIGIT_LOOKALIKES = {"O": "0", "I": "1", "L": "1", "S": "5", "B": "8", "Z": "2"}
_PLAIN_CHARACTERS = str.maketrans(
    {'"': " ", "'": " ", ";": " ", "|": " ", "\u2212": "-", "\u200b": ""}
)


@dataclass
class Problems:
    """Collects the errors and warnings of one file, up to a limit. Only errors stop a build."""

    path: str
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    def error(self, code: str, line: int | None, cause: str, remedy: str) -> None:
        if len(self.errors) == MAX_ERRORS:
            code = "too-many-errors"
            cause, remedy = f"has over {MAX_ERRORS} errors", "The rest are not listed."
        if not self.is_full:
            self.errors.append(self._finding(code, "error", line, cause, remedy))

    def syntax_error(self, line: int | None, cause: str, remedy: str) -> None:
        self.error("sheet-syntax", line, cause, remedy)

    def warn(self, code: str, line: int | None, cause: str, remedy: str) -> None:
        if self.has_room_for_warnings:
            self.warnings.append(self._finding(code, "warning", line, cause, remedy))

    @property
    def is_full(self) -> bool:
        """Whether the limit on errors has been passed, so that checking may as well stop."""
        return len(self.errors) > MAX_ERRORS

    @property
    def has_room_for_warnings(self) -> bool:
        return len(self.warnings) < MAX_ERRORS and not self.is_full

    def _finding(
        self, code: str, severity: Severity, line: int | None, cause: str, remedy: str
    ) -> Finding:
        # A line number may be a numpy integer, which JSON cannot hold.
        place = None if line is None else int(line)
        return Finding(code, severity, cause, remedy, path=self.path, place=place)


def check_record_limit(count: int, line: int, problems: Problems) -> None:
    """Refuse a file that has more records than any one sheet could."""
    if count > MAX_RECORDS:
        cause = f"has over {MAX_RECORDS} grid lines, or parts of lines"
        remedy = "Keep each sheet in its own file."
        raise FormatError(cause, remedy, path=problems.path, place=line, code="too-large")


def split_fields(line: str) -> list[str]:
    """Split a line into upper-case fields, without its comment.

    A comma may be a decimal mark or a delimiter, and the rest of the line shows which.
    """
    text = _GROUPED_HEIGHT.sub(r"\1", plain_line(line[:MAX_LINE_LENGTH]))
    if _QUOTED_CELL.search(text) or _TWO_WHOLE_CELLS.fullmatch(text):
        text = " ".join(cell.replace(",", ".") for cell in split_line(text, ","))
    text = text.translate(_PLAIN_CHARACTERS).upper()
    if "." not in text and _SIGN_OF_DECIMAL_COMMAS.search(text):
        text = _COMMA_BEFORE_DIGIT.sub(r"\1.", text)
    else:
        text = _DECIMAL_COMMA_BEFORE_SPACE.sub(r"\1.", text)
    return text.replace(",", " ").split()


def parse_km(text: str) -> float | None:
    """Parse a typed coordinate, or return None if it is not an unsigned number."""
    return match_number(text, _KILOMETRES)


def to_full_metres(typed_km: ArrayLike, near_m: ArrayLike) -> Ints:
    """Convert typed coordinates to full UTM metres, taking missing hundreds from `near_m`.

    Full kilometres are accepted too. So are metres, which any number from 10,000 up must be.
    """
    typed = np.asarray(typed_km, float)
    metres = np.where(typed < 10_000, typed * 1000, typed)
    hundreds_m = np.round(np.subtract(near_m, metres) / ROLLOVER_M) * ROLLOVER_M
    # No sheet has a coordinate under 200 km, so 100.5 is somebody counting on past 99.9.
    full: Ints = np.round(np.where(typed < 200, metres + hundreds_m, metres)).astype(np.int32)
    return full


def format_km(metres: float) -> str:
    """Format a coordinate as a map's margin does: in kilometres, without the hundreds."""
    return f"{round(metres / 100) % 1000 / 10:04.1f}"


def number_remedy(text: str, parse: Callable[[str], float | None], otherwise: str) -> str:
    """Suggest the number that was meant if a letter was typed for a digit, or else `otherwise`."""
    fixed = text.translate(str.maketrans(_DIGIT_LOOKALIKES))
    if fixed == text or parse(fixed) is None:
        return otherwise
    letter = next(character for character in text if character in _DIGIT_LOOKALIKES)
    digit = "zero" if letter == "O" else _DIGIT_LOOKALIKES[letter]
    return f"It has the letter {letter} for {digit}: did you mean {fixed}?"
