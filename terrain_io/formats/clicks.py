"""What the tables of clicks on a scan share: a version line, and the names of the pixel columns."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

from terrain_io.atomic import write_atomically
from terrain_io.errors import FormatError, StrPath
from terrain_io.tables import Row, Table, format_csv, read_table
from terrain_io.text import read_text

Place: TypeAlias = tuple[float, float]

PIXEL_COLUMNS: dict[str, tuple[str, ...]] = {
    "col": ("column", "pixel", "pixelx", "sourcex"),
    "row": ("line", "pixely", "sourcey"),
}
MAP_COLUMNS: dict[str, tuple[str, ...]] = {
    "x": ("mapx", "easting", "lon", "long", "longitude"),
    "y": ("mapy", "northing", "lat", "latitude"),
}
MAX_CLICKS = 100_000

_VERSION = 1
_FARTHEST = 1e9


def read_clicks(
    path: StrPath,
    kind: str,
    names: Mapping[str, Collection[str]],
    required: Sequence[Collection[str]],
) -> Table:
    """A file without a version line, as a person would type it, is taken as version 1."""
    marked = re.search(rf"crc-terrain {kind} (\d{{1,9}})", read_text(path)[:1000])
    if marked and int(marked[1]) > _VERSION:
        cause = f"holds {kind} of version {marked[1]}, newer than this program"
        raise FormatError(cause, "Upgrade crc-terrain.", path=path)
    table = read_table(path, names, required)
    if len(table.rows) > MAX_CLICKS:
        cause = f"has more rows than the limit of {MAX_CLICKS}"
        raise FormatError(cause, "Check that it is the right file.", path=path)
    return table


def bounded(table: Table, row: Row, column: str, limit: float = _FARTHEST) -> float:
    """A cell's number, if it is one that a map could hold."""
    number = table.number(row, column)
    if abs(number) > limit:
        cause = f"{column} {number:g} is beyond the limit of {limit:,.0f}"
        raise FormatError(cause, "Check its digits.", path=table.path, place=row.line)
    return number


def write_clicks(
    path: StrPath, kind: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    write_atomically(path, f"# crc-terrain {kind} {_VERSION}\n{format_csv(header, rows)}")
