"""Read and write the tables of clicks that go with a scan: its labels, its edits and its mask.

A place is `col,row` in pixels or, in labels and masks, `x,y` on the map. A file that we write
begins with a line that names its kind and version, such as `# crc-terrain labels 1`.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import shapely

from terrain_io.support.errors import FormatError, StrPath, UsageError, newer_format_error
from terrain_io.support.tables import Row, Table, format_csv, read_table
from terrain_io.support.text import read_text
from terrain_io.support.units import unit_in_name
from terrain_io.support.workbooks import is_workbook
from terrain_io.support.writer import write_atomically

Position: TypeAlias = tuple[float, float]
PIXEL_COLUMNS: dict[str, tuple[str, ...]] = {
    "col": ("column", "pixel", "pixelx", "sourcex"),
    "row": ("line", "pixely", "sourcey"),
}
MAP_COLUMNS: dict[str, tuple[str, ...]] = {
    "x": ("mapx", "easting", "lon", "long", "longitude"),
    "y": ("mapy", "northing", "lat", "latitude"),
}
MAX_CLICKS = 100_000
# No map or image has a coordinate this large, in any unit.
_MAX_COORDINATE = 1e9
_LABELS = "labels"
# No mountain or trench reaches this height or depth, even in feet.
_MAX_HEIGHT = 40_000
_LABEL_COLUMNS = (
    PIXEL_COLUMNS | MAP_COLUMNS | {"elevation": ("elev", "height", "z", "level", "altitude")}
)
_PIXEL_LABEL_COLUMNS, _MAP_LABEL_COLUMNS = ("col", "row", "elevation"), ("x", "y", "elevation")
_EDITS = "edits"
_EDIT_COLUMNS = ("action", "col", "row", "radius", "to_col", "to_row", "value")
# A kind of file that is not listed here is at version 1.
_LATEST_VERSIONS = {_EDITS: 2}
_DEFAULT_RADIUS_PX = 4.0


def read_clicks(
    path: StrPath,
    kind: str,
    names: Mapping[str, Collection[str]],
    required: Sequence[Collection[str]],
) -> Table:
    """Read a table of some `kind`, as `read_table` does, refusing a newer version of it.

    A file without a version line, as a person would type it, is of version 1.
    """
    head = "" if is_workbook(path) else read_text(path)[:1000]
    version_line = re.search(rf"crc-terrain {kind} (\d{{1,9}})", head)
    latest = _LATEST_VERSIONS.get(kind, 1)
    if version_line and int(version_line[1]) > latest:
        raise newer_format_error(path, version_line[1], latest)
    table = read_table(path, names, required)
    if len(table.rows) > MAX_CLICKS:
        cause = f"has more rows than the limit of {MAX_CLICKS}"
        raise FormatError(cause, "Check that it is the right file.", path=path)
    return table


def read_bounded(table: Table, row: Row, column: str, limit: float = _MAX_COORDINATE) -> float:
    """Read a cell's number, refusing one whose magnitude is beyond the limit."""
    number = table.number(row, column)
    if abs(number) > limit:
        cause = f"{column} {number:g} is beyond the limit of {limit:,.0f}"
        raise FormatError(cause, "Check its digits.", path=table.path, place=row.line)
    return number


def write_clicks(
    path: StrPath,
    kind: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    version: int = 1,
) -> None:
    """Write a table under the line that names its kind and version, replacing it atomically."""
    write_atomically(path, f"# crc-terrain {kind} {version}\n{format_csv(header, rows)}")


@dataclass(frozen=True)
class Label:
    """A height that a user gave to the contour line at a place.

    Attributes
    ----------
    place : (float, float)
        The column and row in pixels or, if `on_map`, the x and y in the control points' CRS.
    elevation : float
        The height, in the map's own unit.
    on_map : bool
        Whether the place is in map coordinates.
    file_line : int or None
        The line of the file that it was read from.
    unit : str or None
        The unit that the file's heading states.
    """

    place: Position
    elevation: float
    on_map: bool = False
    file_line: int | None = field(default=None, compare=False)
    unit: str | None = field(default=None, compare=False)


def read_labels(path: StrPath) -> list[Label]:
    """Read labels, whose columns are col,row,elevation or x,y,elevation."""
    table = read_clicks(path, _LABELS, _LABEL_COLUMNS, [_PIXEL_LABEL_COLUMNS, _MAP_LABEL_COLUMNS])
    on_map = not table.columns.keys() >= set(_PIXEL_LABEL_COLUMNS)
    x, y, _ = _MAP_LABEL_COLUMNS if on_map else _PIXEL_LABEL_COLUMNS
    unit = unit_in_name(table.heading("elevation"))
    return [
        Label(
            place=(read_bounded(table, row, x), read_bounded(table, row, y)),
            elevation=read_bounded(table, row, "elevation", _MAX_HEIGHT),
            on_map=on_map,
            file_line=row.line,
            unit=unit,
        )
        for row in table.rows
    ]


def labels_unit(path: Path) -> str | None:
    """Find the unit that a file of labels states in its heading, if there is such a file."""
    return next((label.unit for label in read_labels(path)), None) if path.is_file() else None


def write_labels(labels: Sequence[Label], path: StrPath) -> None:
    """Write labels, replacing the file atomically."""
    on_map = {label.on_map for label in labels}
    if len(on_map) > 1:
        raise UsageError("one file cannot hold labels both in pixels and on the map", path=path)
    x, y, elevation = _MAP_LABEL_COLUMNS if True in on_map else _PIXEL_LABEL_COLUMNS
    unit = next((label.unit for label in labels if label.unit), None)
    header = x, y, f"{elevation} ({unit})" if unit else elevation
    write_clicks(path, _LABELS, header, [(*label.place, label.elevation) for label in labels])


@dataclass(frozen=True)
class Erase:
    """An edit which says that no line, traced or bridged, passes through a disc."""

    place: Position
    radius_px: float = _DEFAULT_RADIUS_PX


@dataclass(frozen=True)
class Join:
    """An edit which says that the loose ends nearest to two places belong to one line."""

    start: Position
    stop: Position


@dataclass(frozen=True)
class Correction:
    """An edit that corrects the printed number which was read at a place.

    The value is in the map's own unit. None says that the number is not a height.
    """

    place: Position
    value: float | None


Edit: TypeAlias = Erase | Join | Correction


def read_edits(path: StrPath) -> list[Edit]:
    """Read edits, whose actions are erase, join, correct and drop."""
    names = dict.fromkeys(_EDIT_COLUMNS, ()) | PIXEL_COLUMNS
    table = read_clicks(path, _EDITS, names, [_EDIT_COLUMNS[:3]])
    return [_read_edit(table, row) for row in table.rows]


def write_edits(edits: Sequence[Edit], path: StrPath) -> None:
    """Write edits, replacing the file atomically.

    Only a `Correction` needs version 2 and its `value` column. Without one, the file is of version
    1, which older releases can read.
    """
    version = 2 if any(isinstance(edit, Correction) for edit in edits) else 1
    header = _EDIT_COLUMNS if version == 2 else _EDIT_COLUMNS[:-1]
    rows = [_edit_cells(edit)[: len(header)] for edit in edits]
    write_clicks(path, _EDITS, header, rows, version)


def _edit_cells(edit: Edit) -> tuple[object, ...]:
    if isinstance(edit, Erase):
        return "erase", *edit.place, edit.radius_px, None, None, None
    if isinstance(edit, Join):
        return "join", *edit.start, None, *edit.stop, None
    return "drop" if edit.value is None else "correct", *edit.place, None, None, None, edit.value


def _read_edit(table: Table, row: Row) -> Edit:
    action = table.text(row, "action").casefold()
    place = read_bounded(table, row, "col"), read_bounded(table, row, "row")
    if action == "join" and {"to_col", "to_row"} <= table.columns.keys():
        return Join(place, (read_bounded(table, row, "to_col"), read_bounded(table, row, "to_row")))
    if action == "drop":
        return Correction(place, None)
    if action == "correct" and "value" in table.columns:
        return Correction(place, read_bounded(table, row, "value", _MAX_HEIGHT))
    if action == "erase":
        has_radius = "radius" in table.columns and table.text(row, "radius")
        radius_px = read_bounded(table, row, "radius") if has_radius else _DEFAULT_RADIUS_PX
        if radius_px > 0:
            return Erase(place, radius_px)
    cause = f"{action[:20]!r} with these columns is not an edit"
    remedy = (
        "Write erase with a radius above 0, join with to_col and to_row, correct with a value,"
        " or drop."
    )
    raise FormatError(cause, remedy, path=table.path, place=row.line)


def read_mask(path: StrPath) -> tuple[shapely.Polygon, bool]:
    """Read a mask's polygon, and whether it is in map coordinates rather than pixels."""
    table = read_clicks(path, "mask", PIXEL_COLUMNS | MAP_COLUMNS, [PIXEL_COLUMNS, MAP_COLUMNS])
    on_map = not table.columns.keys() >= PIXEL_COLUMNS.keys()
    names = MAP_COLUMNS if on_map else PIXEL_COLUMNS
    corners = [[read_bounded(table, row, name) for name in names] for row in table.rows]
    if len(corners) < 3 or not (polygon := shapely.Polygon(corners)).is_valid:
        cause = "is not a polygon"
        raise FormatError(cause, "List three or more corners, in order round the map.", path=path)
    return polygon, on_map
