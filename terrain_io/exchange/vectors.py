"""Reading shapes with their heights, and outlines, from any vector file or a table of points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from terrain_io.exchange.drawings import is_from_cad, keep_relief
from terrain_io.exchange.height_fields import (
    StatedUnit,
    field_numbers,
    field_unit,
    height_fields,
    is_null,
    is_surely_height,
    vertical_unit,
)
from terrain_io.exchange.vector_layers import RawLayer, Shapes, open_layers
from terrain_io.geo.antimeridian import make_valid_area, split_at_antimeridian
from terrain_io.geo.crs import WGS84, frame_of, reproject
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Columns
from terrain_io.support.tables import find_table
from terrain_io.support.units import split_unit
from terrain_io.support.wording import counted

_AXIS_BY_HEADING = {
    **dict.fromkeys(("x", "easting"), "x"),
    **dict.fromkeys(("y", "northing"), "y"),
    **dict.fromkeys(("lon", "longitude", "long", "lng"), "lon"),
    **dict.fromkeys(("lat", "latitude"), "lat"),
}
_RELIEF_LAYER_NAME = re.compile(
    r"contour|courbe|isoh|spot|elev|height|relief|hypso|lake", re.IGNORECASE
)
# An outline is cut into this many segments before it is reprojected. More would follow its curved
# edges more closely, but take longer.
_OUTLINE_SEGMENTS = 200


@dataclass(frozen=True, eq=False)
class VectorLayer:
    """A layer's shapes with their heights, which are still in the file's unit."""

    path: str
    name: str
    crs: str | None
    shapes: Shapes
    """Each feature's shape, or None if it has none."""
    field: str | None
    """The field that gave the heights, or None if they are the shapes' Z."""
    heights: Floats | None
    """Each feature's height, with NaN for a null, or None if the heights are the shapes' Z."""
    field_unit: StatedUnit | None = None
    """The unit that a field states. It outranks the unit of a vertical CRS."""
    file_unit: StatedUnit | None = None
    """The unit that the file's CRS or header states."""
    findings: Sequence[Finding] = ()


def is_table(path: StrPath) -> bool:
    """Tell by its suffix whether a file is delimited text or a workbook."""
    return Path(path).suffix.lower() in (".csv", ".txt", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def read_layers(
    path: StrPath,
    fields: Sequence[str] = (),
    layer: str | None = None,
    *,
    or_sole_layer: bool = False,
) -> list[VectorLayer]:
    """Read each layer that has heights, taking them from the first of `fields` that it has.

    With no `fields`, the usual names are tried. The name "z" also stands for the shapes' own Z.
    With `or_sole_layer`, a file of one layer is read even if that is not `layer`.
    """
    if is_table(path):
        return [_read_points(path, fields)]
    opened = open_layers(path, layer, or_sole_layer=or_sole_layer)
    candidates = {raw: each for raw in opened if (each := _with_heights(raw, fields))}
    if not candidates:
        raise _no_heights_error(path, opened, fields)
    ranks = {raw: _relief_rank(each, fields) for raw, each in candidates.items()}
    best_rank = max(ranks.values())
    first, *rest = (each for raw, each in candidates.items() if ranks[raw] == best_rank)
    if left_out := [raw.name for raw in opened if ranks.get(raw) != best_rank]:
        cause = f"left out layers that seem to hold no heights: {', '.join(left_out)}"
        finding = Finding.warning("left-out-features", cause)
        first = replace(first, findings=[*first.findings, finding])
    return [first, *rest]


def _relief_rank(layer: VectorLayer, fields: Sequence[str]) -> int:
    """Rank a layer, so that buildings with a height and roads with a Z give way to contours."""
    has_sure_field = layer.field and (fields or is_surely_height(layer.field))
    if has_sure_field or _RELIEF_LAYER_NAME.search(layer.name):
        return 2
    return 0 if layer.field is None else 1


def _with_heights(layer: RawLayer, fields: Sequence[str]) -> VectorLayer | None:
    """Take heights from the first field that has any, or else from Z. None if neither has."""
    names = height_fields(layer.columns, fields)
    may_be_z = not fields or "z" in map(str.casefold, fields)
    z = shapely.get_coordinates(layer.shapes, include_z=True)[:, 2] if may_be_z else np.empty(0)
    has_z, is_cad = bool(np.nan_to_num(z).any()), is_from_cad(layer)
    if is_cad and not fields:
        # In a drawing, Level is a layer's number and Height is the size of a text.
        ignored = ("level", "height", "elevation") if has_z else ("level", "height")
        names = [name for name in names if name.casefold() not in ignored]
    field = next((name for name in names if fields or _has_nonzero_value(layer, name)), None)
    if field is None and not has_z:  # Every height may truly be 0, as on a coastline.
        field = next(iter(names), None)
        if field is None and not (fields and np.isfinite(z).any()):
            return None
    heights = None if field is None else _read_heights(layer, field)
    if is_cad and (field is None or field.casefold() == "elevation"):
        layer = keep_relief(layer, heights)
        if not shapely.is_geometry(layer.shapes).any():
            return None
    findings = list(layer.findings)
    if not fields and (others := [name for name in names if name != field]):
        findings.append(_assumed_field_warning(field or "the shapes' Z", others))
    return VectorLayer(
        path=layer.path,
        name=layer.name,
        crs=layer.crs,
        shapes=layer.shapes,
        field=field,
        heights=heights,
        field_unit=field_unit(layer.columns, field),
        file_unit=vertical_unit(layer.crs) or layer.file_unit,
        findings=findings,
    )


def _assumed_field_warning(used: str, others: Sequence[str]) -> Finding:
    cause = f"took heights from {used}, not {' or '.join(others)}; name the field"
    return Finding.warning("assumed-heights", cause)


def _has_nonzero_value(layer: RawLayer, field: str) -> bool:
    return any(not is_null(value) and value != 0 for value in layer.columns[field])


def _read_heights(layer: RawLayer, field: str) -> Floats:
    if field in layer.text_in_numbers:
        cause = f"{field} {layer.text_in_numbers[field][:40]!r} is not a number"
        raise FormatError(
            cause, "Write a plain number, or make it null.", path=layer.path, code="bad-row"
        )
    return field_numbers(layer.columns[field], field, layer.path)


def _no_heights_error(
    path: StrPath, layers: Sequence[RawLayer], fields: Sequence[str]
) -> FormatError:
    if all(each.is_drawing for each in layers) and set(map(str.casefold, fields)) <= {"z"}:
        remedy = "Give its contours their elevations as Z. Text is not read."
        return FormatError(
            "has no lines or points off height 0", remedy, path=path, code="no-heights-field"
        )
    field_names = ", ".join(sorted({name for each in layers for name in each.columns}))
    return FormatError(
        f"has no field {' or '.join(map(repr, fields))}" if fields else "has no field of heights",
        f"Name one of {field_names}." if field_names else "It has no fields; for 3D lines, name z.",
        path=path,
        code="no-heights-field",
    )


def read_outline(
    path: StrPath, crs: str, shift: str = DEFAULT_SHIFT, findings: list[Finding] | None = None
) -> shapely.Geometry:
    """Read the union of a file's polygons, in `crs`. A file with no CRS is taken to be in it.

    A polygon that cannot be read is an error. Lines are left out, with a warning that is appended
    to `findings`.
    """
    polygons, line_count = [], 0
    for layer in open_layers(path):
        layer_crs = layer.crs or crs
        dimensions = shapely.get_dimensions(layer.shapes)
        line_count += int((dimensions == 1).sum())
        faults = [each.cause for each in layer.findings if each.code == "left-out-features"]
        for number in np.flatnonzero(dimensions == 2).tolist():
            if (area := _valid_area(layer.shapes[number], layer_crs)).is_empty:
                faults.append(f"feature {number + 1} encloses nothing")
            if faults:
                cause = f"has a polygon that cannot be read ({faults[0]})"
                remedy = "Mend it or delete it: without it the outline would be wrong."
                raise FormatError(cause, remedy, path=layer.path, code="bad-row")
            polygons.append(_valid_area(reproject_area(area, layer_crs, crs, shift), crs))
    if not polygons:
        raise FormatError(
            "holds no polygon", "Draw the outline as a polygon.", path=path, code="empty-table"
        )
    if line_count and findings is not None:
        cause = f"left out {counted(line_count, 'line')}, since only polygons make an outline"
        findings.append(Finding.warning("left-out-features", cause, path=path))
    return shapely.union_all(polygons)


def _valid_area(area: shapely.Geometry, crs: str) -> shapely.Geometry:
    """Make an area valid, first splitting it at the antimeridian if it is in degrees."""
    is_in_degrees = frame_of(crs).period == 360 and np.abs(area.bounds).max() <= 360
    return make_valid_area(split_at_antimeridian(area) if is_in_degrees else area)


def reproject_points(
    points: Floats, source: str, target: str, shift: str = DEFAULT_SHIFT
) -> Floats:
    """Reproject an array of [point, (x, y, ...)]. Any further columns are kept."""
    moved = np.column_stack([*reproject(points[:, 0], points[:, 1], source, target, shift)])
    if not np.isfinite(moved).all():
        cause = "has points that cannot be placed on the map"
        raise DataError(
            cause, "Check its CRS, and that x is the easting or longitude.", code="bad-crs"
        )
    return np.column_stack([moved, points[:, 2:]])


def reproject_area(
    area: shapely.Geometry, source: str, target: str, shift: str = DEFAULT_SHIFT
) -> shapely.Geometry:
    """Reproject an area, adding vertices since its straight edges become curves."""
    if source != target:
        area = shapely.segmentize(area, area.length / _OUTLINE_SEGMENTS or 1)
    return shapely.transform(area, lambda points: reproject_points(points, source, target, shift))


def _read_points(path: StrPath, fields: Sequence[str]) -> VectorLayer:
    """Read a table of points, with x and y in the contours' CRS, or WGS84 lon and lat."""
    wanted = "x,y,elevation or lon,lat,elevation"
    table = find_table(path, partial(_point_columns, fields), wanted)
    axes = ("x", "y") if "x" in table.columns else ("lon", "lat")
    rows = [row for row in table.rows if not is_null(table.text(row, "elevation"))]
    values = [[table.number(row, name) for name in (*axes, "elevation")] for row in rows]
    points = np.reshape(values, (-1, 3))
    findings = list(table.findings)
    if not table.rows:
        findings.append(Finding.warning("empty-table", "has a header, but no points"))
    if empty := len(table.rows) - len(rows):
        cause = f"left out points with no height: {empty} of {len(table.rows)}"
        findings.append(Finding.warning("left-out-features", cause))
    columns = {
        name: np.array([row.cells[index] for row in rows], object)
        for index, name in enumerate(table.header)
    }
    return VectorLayer(
        path=str(path),
        name=Path(path).stem,
        crs=WGS84 if "lon" in axes else None,
        shapes=shapely.points(points[:, :2]),
        field=table.heading("elevation"),
        heights=points[:, 2],
        field_unit=field_unit(columns, table.heading("elevation")),
        findings=findings,
    )


def _point_columns(fields: Sequence[str], header: list[str]) -> Columns | None:
    """Find the columns of the coordinates and the heights, or None if this row is no header."""
    found = [_AXIS_BY_HEADING.get("".join(split_unit(cell.lower())[0])) for cell in header]
    axes = next((pair for pair in (("x", "y"), ("lon", "lat")) if set(pair) <= set(found)), None)
    names = height_fields(header, fields)[:1] or height_fields(header)
    if not (axes and names):
        return None
    if repeated := next((axis for axis in axes if found.count(axis) > 1), None):
        raise FormatError(f"has two columns for {repeated}", "Rename one.", code="bad-header")
    if header.count(names[0]) > 1:
        raise FormatError(f"has two columns for {names[0]}", "Rename one.", code="bad-header")
    places = {axis: found.index(axis) for axis in axes} | {"elevation": header.index(names[0])}
    return Columns(places, [_assumed_field_warning(names[0], names[1:])] if names[1:] else [])
