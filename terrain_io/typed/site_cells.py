"""The cells of a site or path table, as places, heights and frequencies."""

import math
import re
from dataclasses import replace

from terrain_io.geo.angles import Axis, parse_angle
from terrain_io.geo.places import Ground, Place, names_datum, parse_place
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.tables import Row, Table
from terrain_io.support.units import MHZ_PER_UNIT, metres_per
from terrain_io.typed.site_headings import read_heading

_PACKED = re.compile(r"([NSEWO+-]?) ?(\d{1,3})(\d\d)(\d\d(?:[.,]\d+)?) ?([NSEWO]?)", re.ASCII)
_PACKED_MINUTES = re.compile(r"([NSEWO+-]?) ?(\d{1,3})(\d\d(?:[.,]\d+)?)() ?([NSEWO]?)", re.ASCII)
_POINTED = re.compile(r"([+-]?\d{1,3})[.,](\d+)", re.ASCII)
_HAS_LETTER = re.compile(
    r"(?i)^[NSEWO]|(?<![A-Z])([NSEWO]|north|nord|south|sud|east|est|west|ouest)$"
)
_WITH_UNIT = re.compile(r"([^A-Za-z]*\d) ?([^\W\d][\D]*|')")
_GUARD = re.compile(r"^'(?=\s*[=+@-])")
_AXES: dict[str, Axis] = {"lat": "latitude", "y": "latitude", "lon": "longitude", "x": "longitude"}


def unguarded(cell: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from running a cell."""
    return _GUARD.sub("", cell) if cell[:1] == "'" else cell


def cell_text(table: Table, row: Row, column: str) -> str:
    return unguarded(table.text(row, column)) if column in table.columns else ""


def measure(table: Table, row: Row, column: str) -> float:
    """Read a length in metres or a frequency in MHz, by the unit of its cell, row or heading."""
    is_frequency = column == "frequency"
    unit = cell_text(table, row, f"{column}_unit") or table.unit(column)
    if not unit and not is_frequency:
        unit = cell_text(table, row, "unit")
    if suffixed := _WITH_UNIT.fullmatch(table.text(row, column)):
        cells = list(row.cells)
        cells[table.columns[column]], unit = suffixed[1], suffixed[2].replace("'", "ft")
        row = replace(row, cells=cells)
    number = table.number(row, column)
    scale = 1 if not unit else MHZ_PER_UNIT.get(unit.lower()) if is_frequency else metres_per(unit)
    if scale is None:
        raise ValueError(f"{str(unit)[:20]!r} is not a unit for {table.heading(column)}")
    return round(number * scale, 9)


class PlaceReader:
    """Reads one position from each row: that of the columns whose roles begin with `prefix`."""

    def __init__(self, table: Table, prefix: str, terrain: Ground | None) -> None:
        self._table, self._prefix, self._terrain = table, prefix, terrain
        self._headings = {
            role.removeprefix(prefix): read_heading(index, table.header[index])
            for role, index in table.columns.items()
            if role.startswith(prefix)
        }
        roles = ("lat", "lon", "zone", "easting", "northing", "x", "y", "place")
        self._form = [role for role in roles if role in self._headings]
        datums = {self._headings[role].datum for role in self._form} - {""}
        if len(datums) > 1:
            raise FormatError(
                "has a position on two datums",
                "Correct its headings.",
                path=table.path,
                code="datum-mismatch",
            )
        self._datum = datums.pop() if datums else ""
        self.findings: list[Finding] = []
        self._is_packed = "lat" in self._form and self._latitudes_are_packed()

    def read(self, row: Row) -> Place:
        cells = [self._text(row, role) for role in self._form]
        if not any(cells):
            return Place(math.nan, math.nan)
        datum = self._datum or self._text(row, "datum")
        if datum and not names_datum(datum):
            cause = f"the datum {datum[:40]!r} is not NAD27, NAD83 or WGS84"
            raise FormatError(cause, "If the column means something else, rename it.")
        if len(cells) == 2:
            lat, lon = (self._angle(row, role) for role in _AXES if role in self._form)
            if not datum:
                return Place(lat, lon)
            cells = [f"{lat:.9f}, {lon:.9f}"]
        elif len(cells) == 3:
            letter = self._text(row, "zone_hemisphere")[:1] if cells[0][-1:].isdigit() else ""
            cells = [cells[0] + letter, *(f"{value:f}" for value in self._grid_values(row))]
        return parse_place(" ".join([*cells, datum]), self._terrain)

    def _text(self, row: Row, role: str) -> str:
        return cell_text(self._table, row, self._prefix + role)

    def _say(self, guess: str) -> None:
        warning = Finding.warning("assumed-angles", guess, path=self._table.path)
        if warning not in self.findings:
            self.findings.append(warning)

    def _grid_values(self, row: Row) -> list[float]:
        """Read the easting and northing. A unit that only one heading states is that of both."""
        units = [self._headings[role].unit for role in self._form[1:]]
        return [
            self._table.number(row, self._prefix + role) * (metres_per(own or other or "m") or 1)
            for role, own, other in zip(self._form[1:], units, units[::-1], strict=True)
        ]

    def _latitudes_are_packed(self) -> bool:
        cells = (text for row in self._table.rows if (text := self._text(row, "lat")))
        return "lat_min" not in self._headings and all(map(_PACKED.fullmatch, cells))

    def _angle(self, row: Row, role: str) -> float:
        axis, heading = _AXES[role], self._headings[role]
        text = self._text(row, role)
        if heading.part == "packed" or self._is_packed:
            text = self._unpacked(text, heading.text)
        if f"{role}_min" in self._headings or f"{role}_sec" in self._headings:
            text = self._joined(row, role, text)
        if letter := self._text(row, f"{role}_hemisphere"):
            if not _HAS_LETTER.search(text) or letter[0].upper() not in text.upper():
                text = f"{letter}{text}" if letter in ("+", "-") else f"{text} {letter}"
        elif heading.compass in ("S", "W") and not _HAS_LETTER.search(text):
            degrees = parse_angle(text, axis)
            if text.startswith(("-", "\N{MINUS SIGN}")):
                self._say(
                    f"took the minus signs under {heading.text!r} to mean {heading.compass} too"
                )
                return degrees
            return -degrees
        return parse_angle(text, axis)

    def _joined(self, row: Row, role: str, degrees: str) -> str:
        """Join degrees, minutes and seconds. A sign on the first that is not 0 is the whole's."""
        parts = [degrees, *(self._text(row, f"{role}_{part}") for part in ("min", "sec"))]
        parts = [part.replace("\N{MINUS SIGN}", "-").strip("°'\"\u2032\u2033 ") for part in parts]
        if not parts[0]:
            return ""
        signed = [index for index, part in enumerate(parts) if part.startswith("-")]
        if signed and any(re.search("[1-9]", part) for part in parts[: signed[0]]):
            raise ValueError(f"{' '.join(parts)[:40]!r} has a minus sign after its degrees")
        joined = " ".join(part.removeprefix("-") or "0" for part in parts)
        letters = "".join(re.findall("[A-Za-z]", joined))
        return f"{'-' if signed else ''}{re.sub('[A-Za-z]', '', joined)} {letters}".strip()

    def _unpacked(self, text: str, heading: str) -> str:
        """Part DDMMSS, or DDMM.M or DD.MMSS under a heading that says so."""
        pattern = _PACKED_MINUTES if re.search(r"(?i)ddmm(?!ss)", heading) else _PACKED
        if packed := pattern.fullmatch(text.upper()):
            if not re.search(r"(?i)dms|ddmm", heading):
                self._say(f"read {heading!r} as degrees, minutes and seconds run together")
            return " ".join(filter(None, packed.groups()))
        if pointed := _POINTED.fullmatch(text):
            digits = pointed[2].ljust(5, "0")
            if re.search(r"(?i)d[.,]mmss", heading):
                return f"{pointed[1]} {digits[:2]} {digits[2:4]}.{digits[4:]}"
            self._say(f"read the plain numbers under {heading!r} as decimal degrees")
        return text
