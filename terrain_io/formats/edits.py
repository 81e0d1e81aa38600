"""Repairs to a scan's traced lines, kept as CSV in pixels and applied on every run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from terrain_io.errors import FormatError, StrPath
from terrain_io.formats.clicks import PIXEL_COLUMNS, Place, bounded, read_clicks, write_clicks
from terrain_io.tables import Row, Table

_KIND = "edits"
_HEADER = ("action", "col", "row", "radius", "to_col", "to_row")
_DEFAULT_RADIUS_PX = 4.0


@dataclass(frozen=True)
class Erase:
    """No line, traced or bridged, passes through this disc."""

    place: Place
    radius_px: float = _DEFAULT_RADIUS_PX


@dataclass(frozen=True)
class Join:
    """The loose ends nearest to these two places belong to one line."""

    start: Place
    stop: Place


Edit: TypeAlias = Erase | Join


def read_edits(path: StrPath) -> list[Edit]:
    names = dict.fromkeys(_HEADER, ()) | PIXEL_COLUMNS
    table = read_clicks(path, _KIND, names, [_HEADER[:3]])
    return [_edit(table, row) for row in table.rows]


def write_edits(edits: Iterable[Edit], path: StrPath) -> None:
    """Replace the file atomically."""
    rows = [
        ("erase", *edit.place, edit.radius_px, None, None)
        if isinstance(edit, Erase)
        else ("join", *edit.start, None, *edit.stop)
        for edit in edits
    ]
    write_clicks(path, _KIND, _HEADER, rows)


def _edit(table: Table, row: Row) -> Edit:
    action = table.text(row, "action").casefold()
    place = bounded(table, row, "col"), bounded(table, row, "row")
    if action == "join" and {"to_col", "to_row"} <= table.columns.keys():
        return Join(place, (bounded(table, row, "to_col"), bounded(table, row, "to_row")))
    if action == "erase":
        has_radius = "radius" in table.columns and table.text(row, "radius")
        radius_px = bounded(table, row, "radius") if has_radius else _DEFAULT_RADIUS_PX
        if radius_px > 0:
            return Erase(place, radius_px)
    raise FormatError(
        f"{action[:20]!r} with these columns is not an edit",
        "Write erase with a radius above 0, or join with to_col and to_row.",
        path=table.path,
        place=row.line,
    )
