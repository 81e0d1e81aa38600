"""Tables of points, and of paths between two points, as spreadsheets save them."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

from terrain_io.geo.angles import parse_angle
from terrain_io.geo.places import Ground, Place, names_datum, parse_place
from terrain_io.support.errors import FormatError, StrPath, TerrainError, raise_any
from terrain_io.support.tables import Row, Table, read_table

_Record = TypeVar("_Record")

_MAX_FAULTS = 20
_SUFFIXES = ("", "deg", "degrees", "dd", "wgs84")
_POINT_COLUMNS = {
    "lat": [name + unit for name in ("lat", "latitude") for unit in _SUFFIXES],
    "lon": [name + unit for name in ("lon", "long", "lng", "longitude") for unit in _SUFFIXES],
    "zone": ["utmzone"],
    "easting": ["eastingm", "eastingkm"],
    "northing": ["northingm", "northingkm"],
    "place": ["mgrs", "coordinates"],
    "x": [],
    "y": [],
}
_POINT_FORMS = ("lat", "lon"), ("zone", "easting", "northing"), ("y", "x"), ("place",)
_END_WORDS = {"tx": ("tx", "from", "start", "a", "1"), "rx": ("rx", "to", "end", "b", "2")}
_LINK_COLUMNS = {
    "tx_height_m": ["txheight", "txantenna", "txantennam", "height1", "height1m"],
    "rx_height_m": ["rxheight", "rxantenna", "rxantennam", "height2", "height2m"],
    "frequency_mhz": ["frequency", "freq", "freqmhz", "mhz"],
}


@dataclass(frozen=True)
class PointTable:
    places: list[Place]  # NaN where a row gives no position
    lines: list[int]
    others: list[tuple[str, list[str]]]  # every other column's heading and cells, as typed


@dataclass(frozen=True)
class PathRow:
    name: str
    start: Place
    end: Place
    link: dict[str, float]  # whichever of the antenna heights and the frequency it gives
    line: int


def read_points(path: StrPath, terrain: Ground | None = None) -> PointTable:
    """Read the columns lat,lon or zone,easting,northing or place; a datum column is optional."""
    table = read_table(path, {**_POINT_COLUMNS, "datum": []}, _POINT_FORMS)
    form = _form_of(table, "")
    places = _each_row(table, lambda row: _place(table, row, form, terrain))
    used = [table.columns[name] for name in form] if "lat" in form else []
    others = [
        (heading.strip(), [row.cells[index] for row in table.rows])
        for index, heading in enumerate(table.header)
        if index not in used
    ]
    filled = [(heading, cells) for heading, cells in others if heading or any(cells)]
    return PointTable(places, [row.line for row in table.rows], filled)


def read_paths(path: StrPath, terrain: Ground | None = None) -> list[PathRow]:
    """Read paths. Each end has a point's columns, marked tx_ and rx_, from_ and to_, or 1 and 2."""
    names: dict[str, Collection[str]] = {"name": [], "id": [], "datum": [], **_LINK_COLUMNS}
    for end, words in _END_WORDS.items():
        for column, spellings in _POINT_COLUMNS.items():
            pairs = [(word, name) for word in words for name in (column, *spellings)]
            names[f"{end}_{column}"] = [text for a, b in pairs for text in (a + b, b + a)]
        names[f"{end}_place"] = [*names[f"{end}_place"], *words[:3]]
    required = [[f"{end}_{name}" for end in _END_WORDS for name in form] for form in _POINT_FORMS]
    table = read_table(path, names, required)
    forms = [_form_of(table, f"{end}_") for end in _END_WORDS]

    def read_row(row: Row) -> PathRow:
        start, end = (_place(table, row, form, terrain) for form in forms)
        if math.isnan(start.lat + end.lat):
            raise ValueError("an end of the path is missing")
        given = [column for column in _LINK_COLUMNS if _optional(table, row, column)]
        name = _optional(table, row, "name") or _optional(table, row, "id")
        link = {column: table.number(row, column) for column in given}
        return PathRow(name, start, end, link, row.line)

    return _each_row(table, read_row)


def _form_of(table: Table, prefix: str) -> list[str]:
    forms = ([prefix + name for name in form] for form in _POINT_FORMS)
    return next(form for form in forms if set(form) <= set(table.columns))


def _optional(table: Table, row: Row, column: str) -> str:
    return table.text(row, column) if column in table.columns else ""


def _place(table: Table, row: Row, form: list[str], terrain: Ground | None) -> Place:
    cells, datum = [table.text(row, column) for column in form], _optional(table, row, "datum")
    if not any(cells):
        return Place(math.nan, math.nan)
    if datum and not names_datum(datum):
        cause = f"the datum {datum[:40]!r} is not NAD27, NAD83 or WGS84"
        raise FormatError(cause, "If the column means something else, rename it.")
    if len(form) == 2:
        lat, lon = parse_angle(cells[0], "latitude"), parse_angle(cells[1], "longitude")
        if not datum:
            return Place(lat, lon)
        cells = [f"{lat:.9f}, {lon:.9f}"]
    elif len(form) == 3:
        cells[1:] = (f"{table.number(row, column):f}" for column in form[1:])
    return parse_place(" ".join([*cells, datum]), terrain)


def _each_row(table: Table, read_row: Callable[[Row], _Record]) -> list[_Record]:
    """Make every row's record, or raise one error that lists the faulty rows."""
    if not table.rows:
        raise FormatError("has a header, but no rows", "Add some.", path=table.path)
    records, faults = [], []
    for row in table.rows:
        try:
            records.append(read_row(row))
        except ValueError as error:
            faults.append(FormatError(str(error), "Correct it.", path=table.path, place=row.line))
        except TerrainError as error:
            faults.append(FormatError(error.cause, error.remedy, path=table.path, place=row.line))
        if len(faults) == _MAX_FAULTS:
            break
    raise_any(faults, f"{table.path} has rows that cannot be read, among them:")
    return records
