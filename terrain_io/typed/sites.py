"""Read tables of points, and of paths between two points, from spreadsheets and map programs.

A file becomes a `Table` of text first, whether it is CSV, a workbook, KML, KMZ, GPX or GeoJSON.
`site_columns` chooses its columns, and `site_cells` reads their cells.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from terrain_io.geo.places import Place, SupportsPlaces
from terrain_io.support.errors import FormatError, StrPath, TerrainError, raise_any
from terrain_io.support.findings import Finding
from terrain_io.support.tables import Row, Table, find_table
from terrain_io.typed.placemark_tables import paths_table, points_table
from terrain_io.typed.placemarks import read_placemarks
from terrain_io.typed.site_cells import PlaceReader, cell_text, measure, strip_formula_guard
from terrain_io.typed.site_columns import antenna_columns, path_columns, point_columns
from terrain_io.typed.site_context import ENDS, INPUT_PREFIX
from terrain_io.typed.site_heights import HEIGHT_ROLES

_Record = TypeVar("_Record")

# Reading stops after this many bad rows, which is enough to show what is wrong.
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
_UNKNOWN_VALUE = re.compile(
    r"(?i)[-?\u2013\u2014]+|#?n[/.]?[ad]\.?|s[/.]o\.?|null|none|tbd|unknown|inconnue?"
)
_POINT_HEADERS = "lat,lon or zone,easting,northing or place"
_PATH_HEADERS = "tx_lat,tx_lon,rx_lat,rx_lon or from,to"


class StatedHeights(NamedTuple):
    """The heights that a row gives for one antenna, in metres. Those that it lacks are None.

    `height_m` is the antenna's height above the ground, and `amsl_m` its height above sea level.
    `elevation_m` is the ground's height above sea level.
    """

    height_m: float | None = None
    elevation_m: float | None = None
    amsl_m: float | None = None


@dataclass(frozen=True)
class PointTable:
    """The points of a table, with an item for each row.

    Attributes
    ----------
    places : list of Place
        The positions, which are NaN where a row gives none.
    lines : list of int
        The rows' line numbers in the file.
    others : list of (str, list of str)
        The heading and the cells, as typed, of each column that passes through to the output.
    findings : sequence of Finding
        A warning of each guess, and of each likely column that was not used.
    """

    places: list[Place]
    lines: list[int]
    others: list[tuple[str, list[str]]]
    findings: Sequence[Finding] = ()

    @property
    def names(self) -> list[str]:
        """The points' names, from the first of `NAME_FIELDS` that the table has, or else blanks."""
        columns = {heading.casefold(): cells for heading, cells in self.others}
        blanks = [""] * len(self.places)
        return next((columns[name] for name in NAME_FIELDS if name in columns), blanks)


@dataclass(frozen=True)
class PathRow:
    """One row of a table of paths.

    `link` has whichever of tx_height_m, rx_height_m and frequency_mhz the row gives. `heights` has
    every height that it states, for the start and for the end.
    """

    name: str
    start: Place
    end: Place
    link: dict[str, float]
    line: int
    heights: tuple[StatedHeights, StatedHeights] = StatedHeights(), StatedHeights()


def read_points(path: StrPath, terrain: SupportsPlaces | None = None) -> PointTable:
    """Read the columns lat,lon or zone,easting,northing or place; a datum column is optional."""
    table = read_site_table(path)
    reader = PlaceReader(table, "", terrain)
    places = read_each_row(table, reader.read)
    return _point_table(table, places, reader)


def read_antennas(
    path: StrPath, terrain: SupportsPlaces | None, make: Callable[[Place, StatedHeights], _Record]
) -> tuple[PointTable, list[_Record]]:
    """Read points and their heights, and call `make` to turn each into a record.

    An error that `make` raises is reported with the row's line number.
    """
    table = read_site_table(path, with_heights=True)
    reader = PlaceReader(table, "", terrain)

    def read_row(row: Row) -> tuple[Place, _Record]:
        place = reader.read(row)
        return place, make(place, _stated_heights(table, row, ""))

    places, records = zip(*read_each_row(table, read_row), strict=True)
    return _point_table(table, list(places), reader), list(records)


def read_site_table(path: StrPath, *, with_heights: bool = False) -> Table:
    """Read a CSV, workbook, KML, KMZ, GPX or GeoJSON of points, and choose its columns.

    `with_heights` chooses those of an antenna's heights too.
    """
    read_header = antenna_columns if with_heights else point_columns
    if (placemarks := read_placemarks(path)) is not None:
        return points_table(placemarks, str(path), read_header, with_altitudes=with_heights)
    return find_table(path, read_header, _POINT_HEADERS)


def read_paths(
    path: StrPath,
    terrain: SupportsPlaces | None = None,
    warn: Callable[[Finding], object] | None = None,
    accept: Callable[[PathRow], object] = lambda _: None,
) -> list[PathRow]:
    """Read paths. Each end has a point's columns, marked tx_ and rx_, from_ and to_, or 1 and 2.

    `warn` is called with each guess, and each likely column that was not used. `accept` is called
    with each row, and any error that it raises is listed with those of the unreadable rows.
    """
    if (placemarks := read_placemarks(path)) is not None:
        table = paths_table(placemarks, str(path))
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
        path_row = PathRow(
            name=name, start=start, end=end, link=link, line=row.line, heights=heights
        )
        accept(path_row)
        return path_row

    paths = read_each_row(table, read_row)
    if warn:
        for warning in (*table.findings, *readers[0].findings, *readers[1].findings):
            warn(warning)
    return paths


def _point_table(table: Table, places: list[Place], reader: PlaceReader) -> PointTable:
    lines = [row.line for row in table.rows]
    return PointTable(places, lines, _other_columns(table), [*table.findings, *reader.findings])


def _stated_heights(table: Table, row: Row, prefix: str) -> StatedHeights:
    def read(role: str) -> float | None:
        text = cell_text(table, row, prefix + role)
        # A word such as "n/a" may stand for a height above sea level, since the terrain has one.
        is_blank = not text or (role != "height" and _UNKNOWN_VALUE.fullmatch(text))
        return None if is_blank else measure(table, row, prefix + role)

    return StatedHeights(*map(read, HEIGHT_ROLES))


def _other_columns(table: Table) -> list[tuple[str, list[str]]]:
    """List the columns that pass through to the output.

    The output's places are WGS84. So its datum column says that, and the typed one is renamed.
    """
    used = {index for role, index in table.columns.items() if role.startswith(("lat", "lon"))}
    others = []
    for index, text in enumerate(table.header):
        heading = text.strip()
        cells = [strip_formula_guard(row.cells[index]) for row in table.rows]
        if index == table.columns.get("datum"):
            others += [(heading, ["WGS84"] * len(cells)), (INPUT_PREFIX + heading, cells)]
        elif index not in used and (heading or any(cells)):
            others.append((heading, cells))
    return others


def read_each_row(table: Table, read_row: Callable[[Row], _Record]) -> list[_Record]:
    """Apply `read_row` to every row. If any fail, raise one error that lists them by line."""
    if not table.rows:
        raise FormatError(
            "has a header, but no rows", "Add some.", path=table.path, code="empty-table"
        )
    records, errors = [], []
    for row in table.rows:
        try:
            records.append(read_row(row))
        except ValueError as error:
            errors.append(table.row_error(row, str(error)))
        except TerrainError as error:
            code = "bad-row" if error.code in ("bad-usage", "bad-file") else error.code
            errors.append(table.row_error(row, error.cause, error.remedy or "Correct it.", code))
        if len(errors) == MAX_FAULTS:
            break
    raise_any(errors, f"{table.path} has rows that cannot be read, among them:")
    return records
