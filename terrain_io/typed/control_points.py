"""Read and write the control points that tie a scan's pixels to a map, as QGIS `.points` or CSV."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.tables import Row, Table, format_csv
from terrain_io.support.text import read_text
from terrain_io.support.workbooks import is_workbook
from terrain_io.support.writer import write_atomically
from terrain_io.typed.clicks import MAP_COLUMNS, PIXEL_COLUMNS, Position, read_bounded, read_clicks

MAX_CONTROL_POINTS = 1000

_CRS_LINE = re.compile(r'^\s*("?)#\s*CRS:(.*)$', re.MULTILINE | re.IGNORECASE)
_QGIS_ROW_HEADING = re.compile(r"\W*(pixel|source)[\W_]*y", re.IGNORECASE)
_QGIS_HEADER = ("mapX", "mapY", "sourceX", "sourceY", "enable", "dX", "dY", "residual")
_COLUMNS = PIXEL_COLUMNS | MAP_COLUMNS | {"enable": ("enabled",)}


@dataclass(frozen=True)
class ControlPoint:
    """A pixel of a scan whose place on the map is known.

    Attributes
    ----------
    pixel : (float, float)
        The column and row, from the image's top left corner.
    place : (float, float)
        The x and y on the map. x is the easting or the longitude.
    enabled : bool
        Whether the point is to be used.
    file_line : int or None
        The line of the file that it was read from.
    source : (float, float) or None
        QGIS's source columns as written, which are in the image's own CRS if it has one.
    """

    pixel: Position
    place: Position
    enabled: bool = True
    file_line: int | None = field(default=None, compare=False)
    source: Position | None = field(default=None, compare=False)


@dataclass(frozen=True)
class ControlPoints:
    """The control points of one scan, and the CRS of their places if the file states it."""

    points: Sequence[ControlPoint]
    crs: str | None = None


def read_control_points(path: StrPath) -> ControlPoints:
    """Read control points, and the CRS on their `#CRS:` line."""
    table = read_clicks(path, "control points", _COLUMNS, [("x", "y", "col", "row")])
    if len(table.rows) > MAX_CONTROL_POINTS:
        cause = f"has more control points than the limit of {MAX_CONTROL_POINTS}"
        raise FormatError(cause, "Keep the best of them.", path=path)
    is_qgis = bool(_QGIS_ROW_HEADING.match(table.heading("row")))
    # QGIS counts rows upwards from the top of the image, so its rows are negative.
    is_upwards = is_qgis and sum(read_bounded(table, row, "row") for row in table.rows) <= 0
    points = []
    for row in table.rows:
        pixel_x, pixel_y, x, y = (
            read_bounded(table, row, role) for role in ("col", "row", "x", "y")
        )
        point = ControlPoint(
            pixel=(pixel_x, -pixel_y if is_upwards else pixel_y),
            place=(x, y),
            enabled=_is_enabled(table, row),
            file_line=row.line,
            source=(pixel_x, pixel_y) if is_qgis else None,
        )
        points.append(point)
    return ControlPoints(points, None if is_workbook(path) else _read_crs_line(read_text(path)))


def write_control_points(control: ControlPoints, path: StrPath) -> None:
    """Write control points as QGIS's georeferencer loads them, replacing the file atomically."""
    rows = [
        (*point.place, point.pixel[0], -point.pixel[1], int(point.enabled), 0, 0, 0)
        for point in control.points
    ]
    crs_line = f"#CRS: {' '.join(control.crs.split())}\n" if control.crs else ""
    write_atomically(path, crs_line + format_csv(_QGIS_HEADER, rows))


def _is_enabled(table: Table, row: Row) -> bool:
    text = table.text(row, "enable").casefold() if "enable" in table.columns else ""
    if text in ("", "true", "yes", "false", "no"):
        return text not in ("false", "no")
    return read_bounded(table, row, "enable") != 0


def _read_crs_line(text: str) -> str | None:
    """Read the CRS line, which a spreadsheet may have quoted and padded with empty cells."""
    if not (found := _CRS_LINE.search(text)):
        return None
    crs = found[2].strip(" \t,;")
    return (crs.removesuffix('"').replace('""', '"') if found[1] else crs) or None
