"""Turn placemarks into tables of points or paths, so that one reader serves every format."""

from collections.abc import Sequence
from functools import lru_cache

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.headers import HeaderReader
from terrain_io.support.tables import Row, Table
from terrain_io.support.workbooks import MAX_SHEET_CELLS
from terrain_io.typed.placemarks import Placemark
from terrain_io.typed.site_columns import path_columns
from terrain_io.typed.site_context import ENDS, INPUT_PREFIX
from terrain_io.typed.site_headings import parse_heading

_POSITION_QUANTITIES = ("lat", "lon", "datum")


def points_table(
    placemarks: Sequence[Placemark], path: str, read_header: HeaderReader, *, with_altitudes: bool
) -> Table:
    """Tabulate the points or, if there are none, the vertices of the lines."""
    points = [each for each in placemarks if each.kind == "point"]
    used = points or [each for each in placemarks if each.kind == "line"]
    warnings = []
    if used and not points:
        cause = "has no points, so the vertices of its lines were used"
        warnings.append(Finding.warning("assumed-layer", cause))
    records = []
    for placemark in used:
        # A placemark with no coordinates still gets a row, which has no position.
        for vertex in placemark.vertices or [[]]:
            record = _position_cells("", vertex)
            if with_altitudes:
                record |= _altitude_cells(placemark, vertex)
            records.append(record | _field_cells(placemark))
    return _make_table(path, records, read_header, warnings + _warn_of_left_out(placemarks, used))


def paths_table(placemarks: Sequence[Placemark], path: str) -> Table:
    """Tabulate the two ends of each line. With no lines, exactly two points make one path."""
    used = lines = [each for each in placemarks if each.kind == "line" and each.vertices]
    points = [each for each in placemarks if each.kind == "point" and each.vertices]
    warnings = []
    if not lines and len(points) == 2:
        is_above_ground = all(point.is_above_ground for point in points)
        ends = [point.vertices[0] for point in points]
        used, lines = points, [Placemark("line", ends, is_above_ground=is_above_ground)]
        cause = "has no lines, so the path runs from its first point to its second"
        warnings.append(Finding.warning("assumed-layer", cause))
    if bent_count := sum(len(line.vertices) > 2 for line in lines):
        cause = f"the path runs straight from end to end of {bent_count:,} of its lines that bend"
        warnings.append(Finding.warning("assumed-layer", cause))
    records = []
    for line in lines:
        record = _field_cells(line)
        for end, vertex in zip(ENDS, (line.vertices[0], line.vertices[-1]), strict=True):
            record |= _position_cells(f"{end}_", vertex)
            for name, text in _altitude_cells(line, vertex).items():
                record.setdefault(f"{end}_{name}", text)
        records.append(record)
    return _make_table(path, records, path_columns, warnings + _warn_of_left_out(placemarks, used))


def _position_cells(prefix: str, vertex: list[str]) -> dict[str, str]:
    lon, lat = [*vertex, "", ""][:2]
    return {f"{prefix}lat": lat, f"{prefix}lon": lon}


def _altitude_cells(placemark: Placemark, vertex: list[str]) -> dict[str, str]:
    """Make a cell of a vertex's altitude, unless it is 0.

    One above the ground is an antenna's height. Any other gets a heading that is only warned of.
    """
    if len(vertex) < 3 or not vertex[2].strip("0."):
        return {}
    return {"height_m" if placemark.is_above_ground else "vertex_altitude_m": vertex[2]}


def _field_cells(placemark: Placemark) -> dict[str, str]:
    """Make cells of the fields, renaming any that would compete with the geometry's position."""
    return {
        INPUT_PREFIX + name if _is_position_field(name) else name: text
        for name, text in placemark.fields.items()
    }


@lru_cache(maxsize=1024)
def _is_position_field(name: str) -> bool:
    return parse_heading(0, name).quantity in _POSITION_QUANTITIES


def _warn_of_left_out(placemarks: Sequence[Placemark], used: Sequence[Placemark]) -> list[Finding]:
    if not (count := len(placemarks) - len(used)):
        return []
    cause = f"left out {count:,} of its {len(placemarks):,} features, being of another kind"
    return [Finding.warning("left-out-features", cause)]


def _make_table(
    path: str, records: list[dict[str, str]], read_header: HeaderReader, warnings: list[Finding]
) -> Table:
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) * len(records) > MAX_SHEET_CELLS:
        cause = f"has more fields than the limit of {MAX_SHEET_CELLS:,}"
        raise FormatError(cause, "Split it.", path=path, code="too-large")
    if not (columns := read_header(header)):
        cause = f"has no {'lines' if read_header is path_columns else 'points'} of its own"
        remedy = "Draw some, or save the places that it links to."
        raise FormatError(cause, remedy, path=path, code="empty-table")
    rows = [Row(n, [each.get(name, "") for name in header]) for n, each in enumerate(records, 1)]
    findings = in_file(path, [*warnings, *columns.findings])
    return Table(path, header, columns.places, rows, decimal_mark=".", findings=findings)
