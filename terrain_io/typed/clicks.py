"""The tables of clicks that go with a scan: its labels, its edits and its mask.

A place is `col,row` in pixels or, in labels and masks, `x,y` on the map.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import shapely

from terrain_io.support.errors import FormatError, StrPath, UsageError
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
_FARTHEST = 1e9
_LABELS = "labels"
_HIGHEST = 40_000  # in feet, more than any mountain or trench
_LABEL_COLUMNS = (
    PIXEL_COLUMNS | MAP_COLUMNS | {"elevation": ("elev", "height", "z", "level", "altitude")}
)
_IN_PIXELS, _ON_MAP = ("col", "row", "elevation"), ("x", "y", "elevation")
_EDITS = "edits"
_EDIT_COLUMNS = ("action", "col", "row", "radius", "to_col", "to_row", "value")
_LATEST_VERSIONS = {_EDITS: 2}  # every other kind is at version 1
_DEFAULT_RADIUS_PX = 4.0


def read_clicks(
    path: StrPath,
    kind: str,
    names: Mapping[str, Collection[str]],
    required: Sequence[Collection[str]],
) -> Table:
    """Read clicks. A file without a version line, as a person would type it, is version 1."""
    marked = re.search(
        rf"crc-terrain {kind} (\d{{1,9}})", "" if is_workbook(path) else read_text(path)[:1000]
    )
    if marked and int(marked[1]) > _LATEST_VERSIONS.get(kind, 1):
        cause = f"holds {kind} of version {marked[1]}, newer than this program"
        raise FormatError(cause, "Upgrade crc-terrain.", path=path)
    table = read_table(path, names, required)
    if len(table.rows) > MAX_CLICKS:
        cause = f"has more rows than the limit of {MAX_CLICKS}"
        raise FormatError(cause, "Check that it is the right file.", path=path)
    return table


def bounded(table: Table, row: Row, column: str, limit: float = _FARTHEST) -> float:
    """Read a cell's number, if it is one that a map could hold."""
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
    write_atomically(path, f"# crc-terrain {kind} {version}\n{format_csv(header, rows)}")


@dataclass(frozen=True)
class Label:
    place: Position
    elevation: float  # in the map's own unit
    on_map: bool = False  # the place is in the control points' CRS, not in pixels
    file_line: int | None = field(default=None, compare=False)
    unit: str | None = field(default=None, compare=False)  # that the file's heading states


def read_labels(path: StrPath) -> list[Label]:
    table = read_clicks(path, _LABELS, _LABEL_COLUMNS, [_IN_PIXELS, _ON_MAP])
    on_map = not table.columns.keys() >= set(_IN_PIXELS)
    x, y, _ = _ON_MAP if on_map else _IN_PIXELS
    unit = unit_in_name(table.heading("elevation"))
    return [
        Label(
            (bounded(table, row, x), bounded(table, row, y)),
            bounded(table, row, "elevation", _HIGHEST),
            on_map,
            row.line,
            unit,
        )
        for row in table.rows
    ]


def labels_unit(path: Path) -> str | None:
    """Find the unit that a file of labels states in its heading, if there is such a file."""
    return next((label.unit for label in read_labels(path)), None) if path.is_file() else None


def write_labels(labels: Sequence[Label], path: StrPath) -> None:
    """Replace the file atomically."""
    on_map = {label.on_map for label in labels}
    if len(on_map) > 1:
        raise UsageError("one file cannot hold labels both in pixels and on the map", path=path)
    x, y, elevation = _ON_MAP if True in on_map else _IN_PIXELS
    unit = next((label.unit for label in labels if label.unit), None)
    header = x, y, f"{elevation} ({unit})" if unit else elevation
    write_clicks(path, _LABELS, header, [(*label.place, label.elevation) for label in labels])


@dataclass(frozen=True)
class Erase:
    """No line, traced or bridged, passes through this disc."""

    place: Position
    radius_px: float = _DEFAULT_RADIUS_PX


@dataclass(frozen=True)
class Join:
    """The loose ends nearest to these two places belong to one line."""

    start: Position
    stop: Position


@dataclass(frozen=True)
class Correction:
    """The number that was read at this place has this value or, if it is None, is no height."""

    place: Position
    value: float | None  # in the map's own unit


Edit: TypeAlias = Erase | Join | Correction


def read_edits(path: StrPath) -> list[Edit]:
    names = dict.fromkeys(_EDIT_COLUMNS, ()) | PIXEL_COLUMNS
    table = read_clicks(path, _EDITS, names, [_EDIT_COLUMNS[:3]])
    return [_edit(table, row) for row in table.rows]


def write_edits(edits: Sequence[Edit], path: StrPath) -> None:
    """Replace the file atomically. With no corrections it is of version 1, which has no `value`."""
    version = 2 if any(isinstance(edit, Correction) for edit in edits) else 1
    header = _EDIT_COLUMNS if version == 2 else _EDIT_COLUMNS[:-1]
    write_clicks(path, _EDITS, header, [_cells(edit)[: len(header)] for edit in edits], version)


def _cells(edit: Edit) -> tuple[object, ...]:
    if isinstance(edit, Erase):
        return "erase", *edit.place, edit.radius_px, None, None, None
    if isinstance(edit, Join):
        return "join", *edit.start, None, *edit.stop, None
    return "drop" if edit.value is None else "correct", *edit.place, None, None, None, edit.value


def _edit(table: Table, row: Row) -> Edit:
    action = table.text(row, "action").casefold()
    place = bounded(table, row, "col"), bounded(table, row, "row")
    if action == "join" and {"to_col", "to_row"} <= table.columns.keys():
        return Join(place, (bounded(table, row, "to_col"), bounded(table, row, "to_row")))
    if action == "drop":
        return Correction(place, None)
    if action == "correct" and "value" in table.columns:
        return Correction(place, bounded(table, row, "value", _HIGHEST))
    if action == "erase":
        has_radius = "radius" in table.columns and table.text(row, "radius")
        radius_px = bounded(table, row, "radius") if has_radius else _DEFAULT_RADIUS_PX
        if radius_px > 0:
            return Erase(place, radius_px)
    cause = f"{action[:20]!r} with these columns is not an edit"
    remedy = (
        "Write erase with a radius above 0, join with to_col and to_row, correct with a value,"
        " or drop."
    )
    raise FormatError(cause, remedy, path=table.path, place=row.line)


def read_mask(path: StrPath) -> tuple[shapely.Polygon, bool]:
    """Read the polygon, and whether it is on the map rather than in pixels."""
    table = read_clicks(path, "mask", PIXEL_COLUMNS | MAP_COLUMNS, [PIXEL_COLUMNS, MAP_COLUMNS])
    on_map = not table.columns.keys() >= PIXEL_COLUMNS.keys()
    names = MAP_COLUMNS if on_map else PIXEL_COLUMNS
    corners = [[bounded(table, row, name) for name in names] for row in table.rows]
    if len(corners) < 3 or not (polygon := shapely.Polygon(corners)).is_valid:
        cause = "is not a polygon"
        raise FormatError(cause, "List three or more corners, in order round the map.", path=path)
    return polygon, on_map
