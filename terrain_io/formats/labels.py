"""Heights clicked on a scan's lines: `col,row,elevation` in pixels, or `x,y,elevation`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from terrain_io.errors import StrPath, UsageError
from terrain_io.formats.clicks import (
    MAP_COLUMNS,
    PIXEL_COLUMNS,
    Place,
    bounded,
    read_clicks,
    write_clicks,
)

_KIND = "labels"
_HIGHEST = 40_000  # in feet, more than any mountain or trench
_NAMES = PIXEL_COLUMNS | MAP_COLUMNS | {"elevation": ("elev", "height", "z", "level", "altitude")}
_IN_PIXELS, _ON_MAP = ("col", "row", "elevation"), ("x", "y", "elevation")


@dataclass(frozen=True)
class Label:
    place: Place
    elevation: float  # in the map's own unit
    on_map: bool = False  # the place is in the control points' CRS, not in pixels
    file_line: int | None = field(default=None, compare=False)


def read_labels(path: StrPath) -> list[Label]:
    table = read_clicks(path, _KIND, _NAMES, [_IN_PIXELS, _ON_MAP])
    on_map = not table.columns.keys() >= set(_IN_PIXELS)
    x, y, _ = _ON_MAP if on_map else _IN_PIXELS
    return [
        Label(
            (bounded(table, row, x), bounded(table, row, y)),
            bounded(table, row, "elevation", _HIGHEST),
            on_map,
            row.line,
        )
        for row in table.rows
    ]


def write_labels(labels: Sequence[Label], path: StrPath) -> None:
    """Replace the file atomically."""
    on_map = {label.on_map for label in labels}
    if len(on_map) > 1:
        raise UsageError("one file cannot hold labels both in pixels and on the map", path=path)
    header = _ON_MAP if True in on_map else _IN_PIXELS
    write_clicks(path, _KIND, header, [(*label.place, label.elevation) for label in labels])
