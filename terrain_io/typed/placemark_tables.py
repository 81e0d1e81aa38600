"""Placemarks as the tables of points or of paths that a person would have typed."""

from collections.abc import Sequence
from functools import lru_cache

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.headers import HeaderReader
from terrain_io.support.tables import Row, Table
from terrain_io.support.workbooks import MAX_SHEET_CELLS
from terrain_io.typed.placemarks import Placemark
from terrain_io.typed.site_columns import (
    ENDS,
    INPUT_PREFIX,
    antenna_columns,
    path_columns,
    point_columns,
)
from terrain_io.typed.site_headings import read_heading

_PLACING = ("lat", "lon", "datum")  # a field of these kinds yields to the geometry


def points_table(
    marks: Sequence[Placemark], path: str, read: HeaderReader = point_columns
) -> Table:
    """Tabulate the points or, if there are none, the vertices of the lines."""
    used = [mark for mark in marks if mark.kind == "point"]
    said = []
    if not used and (used := [mark for mark in marks if mark.kind == "line"]):
        said.append(
            Finding.warning(
                "assumed-layer", "has no points, so the vertices of its lines were used"
            )
        )
    records = [
        _position("", vertex)
        | (_mast(mark, vertex) if read is antenna_columns else {})
        | _fields(mark)
        for mark in used
        for vertex in mark.vertices or [[]]
    ]
    return _table(path, records, read, said + _left_out(marks, used))


def paths_table(marks: Sequence[Placemark], path: str) -> Table:
    """Tabulate the ends of the lines or, if there are none, of just two points."""
    used = lines = [mark for mark in marks if mark.kind == "line" and mark.vertices]
    points = [mark for mark in marks if mark.kind == "point" and mark.vertices]
    said = []
    if not lines and len(points) == 2:
        is_above_ground = all(point.is_above_ground for point in points)
        ends = [point.vertices[0] for point in points]
        used, lines = points, [Placemark("line", ends, {}, is_above_ground)]
        said.append(
            Finding.warning(
                "assumed-layer", "has no lines, so the path runs from its first point to its second"
            )
        )
    if bent := sum(len(line.vertices) > 2 for line in lines):
        said.append(
            Finding.warning(
                "assumed-layer",
                f"the path runs straight from end to end of {bent:,} of its lines that bend",
            )
        )
    records = []
    for line in lines:
        record = _fields(line)
        for end, vertex in zip(ENDS, (line.vertices[0], line.vertices[-1]), strict=True):
            record |= _position(f"{end}_", vertex)
            for name, text in _mast(line, vertex).items():
                record.setdefault(f"{end}_{name}", text)
        records.append(record)
    return _table(path, records, path_columns, said + _left_out(marks, used))


def _position(prefix: str, vertex: list[str]) -> dict[str, str]:
    lon, lat = [*vertex, "", ""][:2]
    return {f"{prefix}lat": lat, f"{prefix}lon": lon}


def _mast(mark: Placemark, vertex: list[str]) -> dict[str, str]:
    """Name a vertex's altitude. Unless it is above the ground, it could be of anything."""
    name = "height_m" if mark.is_above_ground else "vertex_altitude_m"
    return {name: vertex[2]} if "".join(vertex[2:3]).strip("0.") else {}


def _fields(mark: Placemark) -> dict[str, str]:
    return {
        INPUT_PREFIX + name if _is_placing(name) else name: text
        for name, text in mark.fields.items()
    }


@lru_cache(maxsize=1024)
def _is_placing(name: str) -> bool:
    return read_heading(0, name).quantity in _PLACING


def _left_out(marks: Sequence[Placemark], used: Sequence[Placemark]) -> list[Finding]:
    count = len(marks) - len(used)
    return (
        [
            Finding.warning(
                "left-out-features",
                f"left out {count:,} of its {len(marks):,} features, being of another kind",
            )
        ]
        if count
        else []
    )


def _table(
    path: str, records: list[dict[str, str]], read: HeaderReader, said: list[Finding]
) -> Table:
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) * len(records) > MAX_SHEET_CELLS:
        cause = f"has more fields than the limit of {MAX_SHEET_CELLS:,}"
        raise FormatError(cause, "Split it.", path=path, code="too-large")
    if not (columns := read(header)):
        cause = f"has no {'lines' if read is path_columns else 'points'} of its own"
        raise FormatError(
            cause, "Draw some, or save the places that it links to.", path=path, code="empty-table"
        )
    rows = [Row(n, [each.get(name, "") for name in header]) for n, each in enumerate(records, 1)]
    warnings = in_file(path, [*said, *columns.findings])
    return Table(path, header, columns.places, rows, ".", warnings)
