"""Tables of points, and of paths between two points, as spreadsheets and map programs save them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from terrain_io.geo.places import Ground, Place
from terrain_io.support.errors import FormatError, StrPath, TerrainError, raise_any
from terrain_io.support.findings import Finding
from terrain_io.support.tables import Row, Table, find_table
from terrain_io.typed.placemark_tables import paths_table, points_table
from terrain_io.typed.placemarks import read_placemarks
from terrain_io.typed.site_cells import PlaceReader, cell_text, measure, unguarded
from terrain_io.typed.site_columns import (
    ENDS,
    INPUT_PREFIX,
    antenna_columns,
    path_columns,
    point_columns,
)
from terrain_io.typed.site_heights import HEIGHT_ROLES

_Record = TypeVar("_Record")

MAX_FAULTS = 20
NAME_FIELDS = (
    *("name", "nom", "label", "site", "site_name", "site name", "nom du site", "station"),
    *("callsign", "call_sign", "call sign", "indicatif", "id"),
)

_LINK_COLUMNS = {
    "tx_height_m": "tx_height",
    "rx_height_m": "rx_height",
    "frequency_mhz": "frequency",
}
_NOT_KNOWN = re.compile(
    r"(?i)[-?\u2013\u2014]+|#?n[/.]?[ad]\.?|s[/.]o\.?|null|none|tbd|unknown|inconnue?"
)
_POINT_HEADERS = "lat,lon or zone,easting,northing or place"
_PATH_HEADERS = "tx_lat,tx_lon,rx_lat,rx_lon or from,to"


class StatedHeights(NamedTuple):
    """What a row says of one antenna, in metres; None for what it does not."""

    height_m: float | None = None  # of the antenna, above the ground
    elevation_m: float | None = None  # of the ground, above sea level
    amsl_m: float | None = None  # of the antenna, above sea level


@dataclass(frozen=True)
class PointTable:
    places: list[Place]  # NaN where a row gives no position
    lines: list[int]
    others: list[tuple[str, list[str]]]  # every other column's heading and cells, as typed
    findings: Sequence[Finding] = ()  # each guess, and each likely column that was not used

    @property
    def names(self) -> list[str]:
        """Each point's name, from the first of NAME_FIELDS that there is; otherwise empty."""
        columns = {heading.casefold(): cells for heading, cells in self.others}
        return next((columns[n] for n in NAME_FIELDS if n in columns), [""] * len(self.places))


@dataclass(frozen=True)
class PathRow:
    name: str
    start: Place
    end: Place
    link: dict[str, float]  # whichever of the antenna heights and the frequency it gives
    line: int
    heights: tuple[StatedHeights, StatedHeights] = StatedHeights(), StatedHeights()


def read_points(path: StrPath, terrain: Ground | None = None) -> PointTable:
    """Read the columns lat,lon or zone,easting,northing or place; a datum column is optional."""
    table = read_site_table(path)
    reader = PlaceReader(table, "", terrain)
    places = read_each_row(table, reader.read)
    lines = [row.line for row in table.rows]
    return PointTable(places, lines, _other_columns(table), [*table.findings, *reader.findings])


def read_antennas(
    path: StrPath, terrain: Ground | None, make: Callable[[Place, StatedHeights], _Record]
) -> tuple[PointTable, list[_Record]]:
    """Read points, and `make` a record of each with its heights. Its errors name the row."""
    if (marks := read_placemarks(path)) is not None:
        table = points_table(marks, str(path), antenna_columns)
    else:
        table = find_table(path, antenna_columns, _POINT_HEADERS)
    reader = PlaceReader(table, "", terrain)

    def read_row(row: Row) -> tuple[Place, _Record]:
        place = reader.read(row)
        return place, make(place, _stated_heights(table, row, ""))

    places, records = zip(*read_each_row(table, read_row), strict=True)
    lines, warnings = [row.line for row in table.rows], [*table.findings, *reader.findings]
    return PointTable(list(places), lines, _other_columns(table), warnings), list(records)


def read_site_table(path: StrPath) -> Table:
    """Read a CSV, workbook, KML, KMZ, GPX or GeoJSON of points, and choose its columns."""
    if (marks := read_placemarks(path)) is not None:
        return points_table(marks, str(path))
    return find_table(path, point_columns, _POINT_HEADERS)


def read_paths(
    path: StrPath,
    terrain: Ground | None = None,
    warn: Callable[[Finding], object] | None = None,
    accept: Callable[[PathRow], object] = lambda _: None,
) -> list[PathRow]:
    """Read paths. Each end has a point's columns, marked tx_ and rx_, from_ and to_, or 1 and 2.

    `warn` is told of each guess, and of each likely column that was not used. `accept` is given
    each row, and its errors are listed with those of the rows that cannot be read.
    """
    if (marks := read_placemarks(path)) is not None:
        table = paths_table(marks, str(path))
    else:
        table = find_table(path, path_columns, _PATH_HEADERS)
    readers = [PlaceReader(table, f"{end}_", terrain) for end in ENDS]

    def read_row(row: Row) -> PathRow:
        start, end = (reader.read(row) for reader in readers)
        if math.isnan(start.lat + end.lat):
            raise ValueError("an end of the path is missing")
        link = {
            name: measure(table, row, column)
            for name, column in _LINK_COLUMNS.items()
            if cell_text(table, row, column)
        }
        name = cell_text(table, row, "name") or cell_text(table, row, "id")
        heights = _stated_heights(table, row, "tx_"), _stated_heights(table, row, "rx_")
        accept(found := PathRow(name, start, end, link, row.line, heights))
        return found

    paths = read_each_row(table, read_row)
    if warn:
        for warning in (*table.findings, *readers[0].findings, *readers[1].findings):
            warn(warning)
    return paths


def _stated_heights(table: Table, row: Row, prefix: str) -> StatedHeights:
    def read(role: str) -> float | None:
        text = cell_text(table, row, prefix + role)
        is_blank = not text or (role != "height" and _NOT_KNOWN.fullmatch(text))
        return None if is_blank else measure(table, row, prefix + role)

    return StatedHeights(*map(read, HEIGHT_ROLES))


def _other_columns(table: Table) -> list[tuple[str, list[str]]]:
    """List what passes through. Beside our WGS84 places, a datum column must say WGS84."""
    used = {index for role, index in table.columns.items() if role.startswith(("lat", "lon"))}
    others = []
    for index, text in enumerate(table.header):
        heading, cells = text.strip(), [unguarded(row.cells[index]) for row in table.rows]
        if index == table.columns.get("datum"):
            others += [(heading, ["WGS84"] * len(cells)), (INPUT_PREFIX + heading, cells)]
        elif index not in used and (heading or any(cells)):
            others.append((heading, cells))
    return others


def read_each_row(table: Table, read_row: Callable[[Row], _Record]) -> list[_Record]:
    """Make every row's record, or raise one error that lists the faulty rows."""
    if not table.rows:
        raise FormatError(
            "has a header, but no rows", "Add some.", path=table.path, code="empty-table"
        )
    records, faults = [], []
    for row in table.rows:
        try:
            records.append(read_row(row))
        except ValueError as error:
            faults.append(
                FormatError(
                    str(error), "Correct it.", path=table.path, place=row.line, code="bad-row"
                )
            )
        except TerrainError as error:
            remedy = error.remedy or "Correct it."
            code = "bad-row" if error.code in ("bad-usage", "bad-file") else error.code
            faults.append(
                FormatError(error.cause, remedy, path=table.path, place=row.line, code=code)
            )
        if len(faults) == MAX_FAULTS:
            break
    raise_any(faults, f"{table.path} has rows that cannot be read, among them:")
    return records
