"""Read the cells of a site or path table as places, lengths and frequencies."""

import math
import re
from dataclasses import replace

from terrain_io.geo.angles import Axis, parse_angle
from terrain_io.geo.places import Place, SupportsPlaces, names_datum, parse_place
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.tables import Row, Table
from terrain_io.support.units import MHZ_PER_UNIT, metres_per
from terrain_io.typed.site_headings import parse_heading

# The groups of a packed angle are its sign or hemisphere, degrees, minutes, seconds and hemisphere.
_DDMMSS = re.compile(r"([NSEWO+-]?) ?(\d{1,3})(\d\d)(\d\d(?:[.,]\d+)?) ?([NSEWO]?)", re.ASCII)
_DDMM = re.compile(r"([NSEWO+-]?) ?(\d{1,3})(\d\d(?:[.,]\d+)?)() ?([NSEWO]?)", re.ASCII)
_DECIMAL = re.compile(r"([+-]?\d{1,3})[.,](\d+)", re.ASCII)
_HEMISPHERE = re.compile(
    r"(?i)^[NSEWO]|(?<![A-Z])([NSEWO]|north|nord|south|sud|east|est|west|ouest)$"
)
_NUMBER_WITH_UNIT = re.compile(r"([^A-Za-z]*\d) ?([^\W\d][\D]*|')")
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+@-])")
# The latitude's roles come first, because a position's angles are read in this order.
_AXIS_BY_ROLE: dict[str, Axis] = {
    "lat": "latitude",
    "y": "latitude",
    "lon": "longitude",
    "x": "longitude",
}


def strip_formula_guard(cell: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return _FORMULA_GUARD.sub("", cell) if cell[:1] == "'" else cell


def cell_text(table: Table, row: Row, column: str) -> str:
    """Return a cell's text, or "" if the table has no such column."""
    return strip_formula_guard(table.text(row, column)) if column in table.columns else ""


def measure(table: Table, row: Row, column: str) -> float:
    """Read a length in metres or, from the column "frequency", a frequency in MHz.

    The unit is the first of these that is stated: the cell's own, that in the quantity's column of
    units, the heading's, and that in a column headed just "unit".
    """
    is_frequency = column == "frequency"
    unit = cell_text(table, row, f"{column}_unit") or table.unit(column)
    if not unit and not is_frequency:
        unit = cell_text(table, row, "unit")
    if with_unit := _NUMBER_WITH_UNIT.fullmatch(table.text(row, column)):
        unit = with_unit[2].replace("'", "ft")
        cells = list(row.cells)
        cells[table.columns[column]] = with_unit[1]
        row = replace(row, cells=cells)
    number = table.number(row, column)
    if not unit:
        return round(number, 9)
    scale = MHZ_PER_UNIT.get(unit.lower()) if is_frequency else metres_per(unit)
    if scale is None:
        raise ValueError(f"{unit[:20]!r} is not a unit for {table.heading(column)}")
    return round(number * scale, 9)


class PlaceReader:
    """Reads one position from each row of a table.

    It uses the columns whose roles begin with `prefix`, such as "tx_". `terrain` gives the datum of
    grid references. Each guess that it makes is added to its `findings`.
    """

    def __init__(self, table: Table, prefix: str, terrain: SupportsPlaces | None) -> None:
        self._table = table
        self._prefix = prefix
        self._terrain = terrain
        self._headings = {
            role.removeprefix(prefix): parse_heading(index, table.header[index])
            for role, index in table.columns.items()
            if role.startswith(prefix)
        }
        roles = ("lat", "lon", "zone", "easting", "northing", "x", "y", "place")
        self._roles = [role for role in roles if role in self._headings]
        datums = {self._headings[role].datum for role in self._roles} - {""}
        if len(datums) > 1:
            cause, remedy = "has a position on two datums", "Correct its headings."
            raise FormatError(cause, remedy, path=table.path, code="datum-mismatch")
        self._datum = datums.pop() if datums else ""
        self.findings: list[Finding] = []
        self._is_packed = "lat" in self._roles and self._latitudes_are_packed()

    def read(self, row: Row) -> Place:
        """Read a row's position, which is NaN if all its cells are empty."""
        cells = [self._text(row, role) for role in self._roles]
        if not any(cells):
            return Place(math.nan, math.nan)
        datum = self._datum or self._text(row, "datum")
        if datum and not names_datum(datum):
            cause = f"the datum {datum[:40]!r} is not NAD27, NAD83 or WGS84"
            raise FormatError(cause, "If the column means something else, rename it.")
        # Whatever its form, the position is rewritten as one text that `parse_place` can read.
        angle_roles = [role for role in _AXIS_BY_ROLE if role in self._roles]
        if "zone" in self._roles:
            zone = cells[0]
            if zone[-1:].isdigit():
                zone += self._text(row, "zone_hemisphere")[:1]
            cells = [zone, *(f"{metres:f}" for metres in self._easting_northing_m(row))]
        elif angle_roles:
            lat, lon = (self._read_angle(row, role) for role in angle_roles)
            if not datum:
                return Place(lat, lon)
            cells = [f"{lat:.9f}, {lon:.9f}"]
        return parse_place(" ".join([*cells, datum]), self._terrain)

    def _text(self, row: Row, role: str) -> str:
        return cell_text(self._table, row, self._prefix + role)

    def _warn(self, cause: str) -> None:
        warning = Finding.warning("assumed-angles", cause, path=self._table.path)
        if warning not in self.findings:
            self.findings.append(warning)

    def _easting_northing_m(self, row: Row) -> list[float]:
        """Read the easting and northing. A unit that only one heading states is that of both."""
        _, *roles = self._roles
        east_unit, north_unit = (self._headings[role].unit for role in roles)
        units = east_unit or north_unit or "m", north_unit or east_unit or "m"
        return [
            self._table.number(row, self._prefix + role) * (metres_per(unit) or 1)
            for role, unit in zip(roles, units, strict=True)
        ]

    def _latitudes_are_packed(self) -> bool:
        """Tell whether every latitude has five digits or more, and so must be DDMMSS."""
        cells = filter(None, (self._text(row, "lat") for row in self._table.rows))
        return "lat_min" not in self._headings and all(map(_DDMMSS.fullmatch, cells))

    def _read_angle(self, row: Row, role: str) -> float:
        """Read an angle in degrees. Its hemisphere may be in the cell, a column or the heading."""
        axis, heading = _AXIS_BY_ROLE[role], self._headings[role]
        text = self._text(row, role)
        if heading.part == "packed" or self._is_packed:
            text = self._unpack(text, heading.text)
        if f"{role}_min" in self._headings or f"{role}_sec" in self._headings:
            text = self._join_parts(row, role, text)
        has_hemisphere = _HEMISPHERE.search(text)
        if letter := self._text(row, f"{role}_hemisphere"):
            # A letter that contradicts the cell's own is added too, so that parsing fails.
            if not has_hemisphere or letter[0].upper() not in text.upper():
                text = f"{letter}{text}" if letter in ("+", "-") else f"{text} {letter}"
        elif heading.compass in ("S", "W") and not has_hemisphere:
            if not text.startswith(("-", "\N{MINUS SIGN}")):
                return -parse_angle(text, axis)
            self._warn(f"took the minus signs under {heading.text!r} to mean {heading.compass} too")
        return parse_angle(text, axis)

    def _join_parts(self, row: Row, role: str, degrees: str) -> str:
        """Join degrees, minutes and seconds into one text.

        A spreadsheet drops the sign of -0, so the minus may be on the first part that is not zero.
        """
        parts = [degrees, *(self._text(row, f"{role}_{part}") for part in ("min", "sec"))]
        parts = [part.replace("\N{MINUS SIGN}", "-").strip("°'\"\u2032\u2033 ") for part in parts]
        if not parts[0]:
            return ""
        negative_parts = [index for index, part in enumerate(parts) if part.startswith("-")]
        if negative_parts and any(re.search("[1-9]", part) for part in parts[: negative_parts[0]]):
            raise ValueError(f"{' '.join(parts)[:40]!r} has a minus sign after its degrees")
        joined = " ".join(part.removeprefix("-") or "0" for part in parts)
        letters = "".join(re.findall("[A-Za-z]", joined))
        numbers = re.sub("[A-Za-z]", "", joined)
        sign = "-" if negative_parts else ""
        return f"{sign}{numbers} {letters}".strip()

    def _unpack(self, text: str, heading: str) -> str:
        """Put spaces into DDMMSS, or into DDMM.M or DD.MMSS if the heading names that form."""
        pattern = _DDMM if re.search(r"(?i)ddmm(?!ss)", heading) else _DDMMSS
        if packed := pattern.fullmatch(text.upper()):
            if not re.search(r"(?i)dms|ddmm", heading):
                self._warn(f"read {heading!r} as degrees, minutes and seconds run together")
            return " ".join(filter(None, packed.groups()))
        if decimal := _DECIMAL.fullmatch(text):
            digits = decimal[2].ljust(5, "0")
            if re.search(r"(?i)d[.,]mmss", heading):
                return f"{decimal[1]} {digits[:2]} {digits[2:4]}.{digits[4:]}"
            self._warn(f"read the plain numbers under {heading!r} as decimal degrees")
        return text
