"""Control points that tie a scan's pixels to a map: QGIS `.points` files, and CSV."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.tables import Row, Table, format_csv
from terrain_io.support.text import read_text
from terrain_io.support.workbooks import is_workbook
from terrain_io.support.writer import write_atomically
from terrain_io.typed.clicks import MAP_COLUMNS, PIXEL_COLUMNS, Position, bounded, read_clicks

MAX_CONTROL_POINTS = 1000

_CRS_LINE = re.compile(r'^\s*("?)#\s*CRS:(.*)$', re.MULTILINE | re.IGNORECASE)
_QGIS_ROW = re.compile(r"\W*(pixel|source)[\W_]*y", re.IGNORECASE)
_QGIS_HEADER = ("mapX", "mapY", "sourceX", "sourceY", "enable", "dX", "dY", "residual")
_NAMES = PIXEL_COLUMNS | MAP_COLUMNS | {"enable": ("enabled",)}


@dataclass(frozen=True)
class ControlPoint:
    pixel: Position  # (column, row), from the image's top left corner
    place: Position  # (x, y) on the map; x is the easting or longitude
    enabled: bool = True
    file_line: int | None = field(default=None, compare=False)
    # QGIS's source columns as written, which are in the image's own CRS if it has one.
    source: Position | None = field(default=None, compare=False)


@dataclass(frozen=True)
class ControlPoints:
    points: Sequence[ControlPoint]
    crs: str | None = None


def read_control_points(path: StrPath) -> ControlPoints:
    """Read points. QGIS counts rows upwards: its fourth column is minus the row, unlike `row`."""
    table = read_clicks(path, "control points", _NAMES, [("x", "y", "col", "row")])
    if len(table.rows) > MAX_CONTROL_POINTS:
        cause = f"has more control points than the limit of {MAX_CONTROL_POINTS}"
        raise FormatError(cause, "Keep the best of them.", path=path)
    is_qgis = bool(_QGIS_ROW.match(table.heading("row")))
    is_upwards = is_qgis and sum(bounded(table, row, "row") for row in table.rows) <= 0
    points = [
        ControlPoint(
            (bounded(table, row, "col"), bounded(table, row, "row") * (-1 if is_upwards else 1)),
            (bounded(table, row, "x"), bounded(table, row, "y")),
            _is_enabled(table, row),
            row.line,
            (bounded(table, row, "col"), bounded(table, row, "row")) if is_qgis else None,
        )
        for row in table.rows
    ]
    return ControlPoints(points, None if is_workbook(path) else _crs(read_text(path)))


def write_control_points(control: ControlPoints, path: StrPath) -> None:
    """Replace the file atomically, in the layout that QGIS's georeferencer loads."""
    rows = [(*p.place, p.pixel[0], -p.pixel[1], int(p.enabled), 0, 0, 0) for p in control.points]
    crs_line = f"#CRS: {' '.join(control.crs.split())}\n" if control.crs else ""
    write_atomically(path, crs_line + format_csv(_QGIS_HEADER, rows))


def _is_enabled(table: Table, row: Row) -> bool:
    text = table.text(row, "enable").casefold() if "enable" in table.columns else ""
    if text in ("", "true", "yes", "false", "no"):
        return text not in ("false", "no")
    return bounded(table, row, "enable") != 0


def _crs(text: str) -> str | None:
    """Read the CRS line, which a spreadsheet may have quoted and padded with empty cells."""
    if not (found := _CRS_LINE.search(text)):
        return None
    crs = found[2].strip(" \t,;")
    return (crs.removesuffix('"').replace('""', '"') if found[1] else crs) or None
