"""Read the fields of a correction to the ground: what to change, who asked, when and why.

The correction's place or shape is read by `terrain_io.exchange.corrections`.
"""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal, TypeAlias, cast

from terrain_io.pagefile.words import Surface
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Columns
from terrain_io.support.tables import Row, Table, heading_without_unit, repeated_column_error
from terrain_io.support.units import plain_words
from terrain_io.typed.site_cells import cell_text, measure
from terrain_io.typed.surface import LETTER_CODES

Action: TypeAlias = Literal["set", "add", "void"]

MAX_TEXT_LENGTH = 2000

# Each field's spellings are in order of preference, in lower case and without spaces or a unit.
_SPELLINGS = {
    "elevation": ("elevation", "elev", "altitude", "alt", "height", "ele", "z"),
    "unit": ("elevationunit", "elevationunits", "unit", "units", "unite"),
    "surface": ("surface", "surfacecode", "surfacename", "surfacec"),
    "action": ("action", "operation"),
    "author": ("author", "auteur", "by", "who", "editor"),
    "date": ("date", "when"),
    "reason": (
        *("reason", "raison", "motif", "why", "justification"),
        *("comment", "comments", "note", "notes", "remark", "remarks"),
    ),
}
_VALUE_FIELDS = ("elevation", "surface", "action")
_AUDIT_FIELDS = ("date", "author", "reason")
# A heading is a misspelling of a field if difflib finds them at least this similar.
_MIN_MISSPELLING_RATIO = 0.8
_BLANK = re.compile(r"(?i)|#?n/?a|nan|null|none|[-\u2013\u2014]+")
_ISO_MIDNIGHT = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)([T ]00:00(:00(\.0*)?)?Z?)?")
# A spreadsheet's date that has lost its format is a count of days since `_FIRST_SERIAL_DAY`.
_SERIAL_DAY = re.compile(r"[2-7]\d{4}(\.0*)?")
_FIRST_SERIAL_DAY = datetime.date(1899, 12, 30)
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
# No ground lies below the deepest trench or above the highest summit.
_LOWEST_M, _HIGHEST_M = -11_000, 9_000
_NODATA_M = (-9999, -999.9)


@dataclass(frozen=True, slots=True)
class GroundCorrection:
    """One change to the ground.

    `place` is where it stands in its file: a line number, or words such as "feature 3".
    `elevation_m` is the new height or, for the action "add", the amount to add.
    """

    place: int | str
    action: Action
    elevation_m: float | None
    surface: int | None
    author: str
    date: str
    reason: str

    @property
    def changes_height(self) -> bool:
        return self.action == "void" or self.elevation_m is not None


def correction_columns(header: list[str], taken: Collection[int] = ()) -> Columns:
    """Find a correction's fields among the headings, apart from the columns that are `taken`."""
    names = {
        index: heading_without_unit(text) for index, text in enumerate(header) if index not in taken
    }
    index_by_role: dict[str, int] = {}
    warnings = []
    for role, spellings in _SPELLINGS.items():
        matches = [index for word in spellings for index, name in names.items() if name == word]
        if len(matches) > 1 and names[matches[0]] == names[matches[1]] and role in _VALUE_FIELDS:
            raise repeated_column_error(role)
        if matches:
            index_by_role[role] = matches[0]
    # A misspelt field is an error, because ignoring `action` would turn each "add" into a "set".
    for role in _VALUE_FIELDS:
        misspelt = get_close_matches(role, names.values(), 1, _MIN_MISSPELLING_RATIO)
        if misspelt and role not in index_by_role:
            heading = next(header[index] for index, name in names.items() if name == misspelt[0])
            correct_name = "elevation_m" if role == "elevation" else role
            remedy = f"Head it {correct_name}, or rename it if it means something else."
            raise FormatError(f"has the unknown field {heading!r}", remedy, code="bad-header")

    def unused_columns_like(role: str) -> list[int]:
        return [
            index
            for index in names
            if index not in index_by_role.values() and _looks_like(header[index], role)
        ]

    for role in _AUDIT_FIELDS:
        if role not in index_by_role and (matches := unused_columns_like(role)):
            index_by_role[role] = matches[0]
            cause = f"took {header[matches[0]][:60]!r} as the {role}"
            warnings.append(Finding.warning("assumed-column", cause))
    if "elevation" in index_by_role and (matches := unused_columns_like("elevation")):
        used, unused = header[index_by_role["elevation"]], header[matches[0]]
        cause = f"took heights from {used!r}, not {unused[:60]!r}"
        warnings.append(Finding.warning("assumed-heights", cause))
    return Columns(index_by_role, warnings)


def _looks_like(heading: str, role: str) -> bool:
    """Tell whether one of a heading's words is a spelling of the field, or its name misspelt."""
    return any(
        word in _SPELLINGS[role] or get_close_matches(word, [role], 1, _MIN_MISSPELLING_RATIO)
        for word in plain_words(heading)
    )


def check_columns(table: Table) -> list[Finding]:
    """Refuse a table that changes nothing or has actions in an unread column. Warn of no unit."""
    for index in sorted(set(range(len(table.header))) - set(table.columns.values())):
        if any(row.cells[index].strip().lower() in ("add", "void") for row in table.rows):
            cause = f"has actions under the unknown field {table.header[index][:60]!r}"
            raise FormatError(cause, "Head it action.", path=table.path, code="bad-header")
    if not table.columns.keys() & set(_VALUE_FIELDS):
        cause = "has no field that says what to change"
        remedy = "Add elevation_m, surface or action."
        raise FormatError(cause, remedy, path=table.path, code="no-heights-field")
    if "elevation" not in table.columns or table.unit("elevation"):
        return []
    if not any(
        _value_text(table, row, "elevation")[-1:].isdigit() and not _value_text(table, row, "unit")
        for row in table.rows
    ):
        return []
    cause = f"took the plain numbers under {table.heading('elevation')[:60]!r} as metres"
    return [Finding.warning("assumed-unit", cause, path=table.path)]


def read_correction(table: Table, row: Row, place: int | str) -> GroundCorrection:
    """Read a row's fields. Raises `ValueError` if they make no sense together."""
    typed_action = _value_text(table, row, "action")
    typed_elevation = _value_text(table, row, "elevation")
    action = typed_action.lower() or "set"
    if action not in ("set", "add", "void"):
        raise ValueError(f"the action {action[:40]!r} is not set, add or void")
    elevation_m = measure(table, row, "elevation") if typed_elevation else None
    if typed_elevation.startswith("+") and not typed_action:
        raise ValueError("a plus sign could mean a rise, so give the action, set or add")
    surface = _parse_surface(_value_text(table, row, "surface"))
    if action == "void" and elevation_m is not None:
        raise ValueError("a void has no height, so leave its elevation empty")
    if action == "add" and elevation_m is None:
        raise ValueError("the action is add, but there is no elevation to add")
    if action == "set" and elevation_m is None and surface is None:
        raise ValueError("it gives neither an elevation nor a surface, and its action is not void")
    if elevation_m is not None and (
        elevation_m in _NODATA_M or not _LOWEST_M <= elevation_m <= _HIGHEST_M
    ):
        raise ValueError(f"{elevation_m:g} m is no real height; the action void makes one unknown")
    author, date, reason = (
        " ".join(_CONTROL_CODES.sub(" ", cell_text(table, row, role)).split())
        for role in ("author", "date", "reason")
    )
    if max(map(len, (author, date, reason))) > MAX_TEXT_LENGTH:
        raise ValueError(f"a field is past the limit of {MAX_TEXT_LENGTH:,} characters")
    return GroundCorrection(
        place=place,
        action=cast(Action, action),
        elevation_m=elevation_m,
        surface=surface,
        author=author,
        date=_normalise_date(date),
        reason=reason,
    )


def _normalise_date(text: str) -> str:
    """Write a spreadsheet's date as YYYY-MM-DD. Any other text is left as it was typed."""
    if day := _ISO_MIDNIGHT.fullmatch(text):
        return "-".join(day.group(1, 2, 3))
    if _SERIAL_DAY.fullmatch(text):
        return str(_FIRST_SERIAL_DAY + datetime.timedelta(float(text)))
    return text


def _value_text(table: Table, row: Row, role: str) -> str:
    """Return a cell's text, or "" if it is a word for no value, such as "n/a"."""
    text = cell_text(table, row, role)
    return "" if _BLANK.fullmatch(text) else text


def _parse_surface(text: str) -> int | None:
    """Parse a surface's code, letter or name. "Unknown" gives None, and so changes nothing."""
    code_by_name = {code.name: code.value for code in Surface} | LETTER_CODES
    code_by_name |= {str(code.value): code.value for code in Surface} | {"": 0}
    name = "_".join(re.sub(r"[.,]0+$", "", text).upper().replace("-", " ").split())
    if name not in code_by_name or text.startswith("-"):
        names = ", ".join(code.name.lower() for code in Surface if code)
        raise ValueError(f"the surface {text[:40]!r} is not 1 to 7, a letter, or one of {names}")
    return code_by_name[name] or None
