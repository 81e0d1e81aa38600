"""Shapes and their heights, from any vector file that GDAL reads, or a CSV of points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from terrain_io.exchange.drawings import ground_of, is_from_cad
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
from terrain_io.geo.antimeridian import mended, split_at_antimeridian
from terrain_io.geo.crs import WGS84, frame_of, reproject
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Columns
from terrain_io.support.tables import find_table
from terrain_io.support.units import height_unit_m, split_unit
from terrain_io.support.wording import counted

_AXES = {
    **dict.fromkeys(("x", "easting"), "x"),
    **dict.fromkeys(("y", "northing"), "y"),
    **dict.fromkeys(("lon", "longitude", "long", "lng"), "lon"),
    **dict.fromkeys(("lat", "latitude"), "lat"),
}
_RELIEF = re.compile(r"contour|courbe|isoh|spot|elev|height|relief|hypso|lake", re.IGNORECASE)
_PIECES = 200  # of an outline: more follow its curves closer, and are slower to move


@dataclass(frozen=True, eq=False)
class VectorLayer:
    path: str
    name: str
    crs: str | None
    shapes: Shapes  # None for a feature without one
    field: str | None  # None if the heights are the shapes' Z
    heights: Floats | None  # one a shape, NaN for null; None likewise
    own_unit: StatedUnit | None = None  # by a field, which counts for more than a CRS
    file_unit: StatedUnit | None = None
    findings: Sequence[Finding] = ()


def is_table(path: StrPath) -> bool:
    return Path(path).suffix.lower() in (".csv", ".txt", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def read_layers(
    path: StrPath,
    fields: Sequence[str] = (),
    layer: str | None = None,
    *,
    or_sole_layer: bool = False,
) -> list[VectorLayer]:
    """Read each layer that has heights, from the first of `fields` that it has, in any case.

    With no `fields`, the usual names are tried. The name "z" also stands for the shapes' own Z.
    With `or_sole_layer`, a file of one layer is read even if that is not `layer`.
    """
    if is_table(path):
        return [_read_points(path, fields)]
    opened = open_layers(path, layer, or_sole_layer=or_sole_layer)
    found = {each: read for each in opened if (read := _with_heights(each, fields))}
    if not found:
        raise _no_heights(path, opened, fields)
    surest = max(_sureness(read, fields) for read in found.values())
    kept = {each: read for each, read in found.items() if _sureness(read, fields) == surest}
    first, *rest = kept.values()
    if others := [each.name for each in opened if each not in kept]:
        note = Finding.warning(
            "left-out-features",
            f"left out layers that seem to hold no heights: {', '.join(others)}",
        )
        first = replace(first, findings=[*first.findings, note])
    return [first, *rest]


def _sureness(layer: VectorLayer, fields: Sequence[str]) -> int:
    """Rank a layer, so that buildings with a height and roads with a Z give way to contours."""
    if layer.field and (fields or is_surely_height(layer.field)):
        return 2
    return 2 if _RELIEF.search(layer.name) else int(layer.field is not None)


def _with_heights(layer: RawLayer, fields: Sequence[str]) -> VectorLayer | None:
    """Take the first field that says something, or else the shapes' Z."""
    names = height_fields(layer.columns, fields)
    may_be_z = not fields or "z" in map(str.casefold, fields)
    z = shapely.get_coordinates(layer.shapes, include_z=True)[:, 2] if may_be_z else np.empty(0)
    has_z, is_cad = bool(np.nan_to_num(z).any()), is_from_cad(layer)
    if is_cad and not fields:
        own = ("level", "height", "elevation") if has_z else ("level", "height")
        names = [name for name in names if name.casefold() not in own]
    field = next((name for name in names if fields or _says_something(layer, name)), None)
    if field is None and not has_z:
        field = next(iter(names), None)
        if field is None and not (fields and np.isfinite(z).any()):
            return None
    heights = None if field is None else _heights_in(layer, field)
    if is_cad and (field is None or field.casefold() == "elevation"):
        layer = ground_of(layer, heights)
        if not shapely.is_geometry(layer.shapes).any():
            return None
    notes = list(layer.findings)
    if not fields and (others := [name for name in names if name != field]):
        used = field or "the shapes' Z"
        notes.append(
            Finding.warning(
                "assumed-heights",
                f"took heights from {used}, not {' or '.join(others)}; name the field",
            )
        )
    file_unit = layer.file_unit and StatedUnit(
        height_unit_m(layer.file_unit[0]), layer.file_unit[1]
    )
    return VectorLayer(
        path=layer.path,
        name=layer.name,
        crs=layer.crs,
        shapes=layer.shapes,
        field=field,
        heights=heights,
        own_unit=field_unit(layer.columns, field),
        file_unit=vertical_unit(layer.crs) or file_unit,
        findings=notes,
    )


def _says_something(layer: RawLayer, field: str) -> bool:
    return any(not is_null(value) and value != 0 for value in layer.columns[field])


def _heights_in(layer: RawLayer, field: str) -> Floats:
    if field in layer.garbled:
        cause = f"{field} {layer.garbled[field][:40]!r} is not a number"
        raise FormatError(
            cause, "Write a plain number, or make it null.", path=layer.path, code="bad-row"
        )
    return field_numbers(layer.columns[field], field, layer.path)


def _no_heights(path: StrPath, layers: Sequence[RawLayer], fields: Sequence[str]) -> FormatError:
    if all(each.is_drawing for each in layers) and set(map(str.casefold, fields)) <= {"z"}:
        remedy = "Give its contours their elevations as Z. Text is not read."
        return FormatError(
            "has no lines or points off height 0", remedy, path=path, code="no-heights-field"
        )
    seen = ", ".join(sorted({name for each in layers for name in each.columns}))
    return FormatError(
        f"has no field {' or '.join(map(repr, fields))}" if fields else "has no field of heights",
        f"Name one of {seen}." if seen else "It has no fields; for 3D lines, name z.",
        path=path,
        code="no-heights-field",
    )


def read_outline(
    path: StrPath, crs: str, shift: str = DEFAULT_SHIFT, findings: list[Finding] | None = None
) -> shapely.Geometry:
    """Read a file's polygons as one, in `crs`. A file that names no CRS is taken to be in it.

    A polygon that cannot be read is an error. Lines, which enclose nothing, go into `findings`.
    """
    polygons, lines = [], 0
    for layer in open_layers(path):
        dimensions, own = shapely.get_dimensions(layer.shapes), layer.crs or crs
        lines += int((dimensions == 1).sum())
        lost = [each.cause for each in layer.findings if each.code == "left-out-features"]
        for number in np.flatnonzero(dimensions == 2).tolist():
            if (area := _sound(layer.shapes[number], own)).is_empty:
                lost.append(f"feature {number + 1} encloses nothing")
            if lost:
                cause = f"has a polygon that cannot be read ({lost[0]})"
                remedy = "Mend it or delete it: without it the outline would be wrong."
                raise FormatError(cause, remedy, path=layer.path, code="bad-row")
            polygons.append(_sound(move_area(area, own, crs, shift), crs))
    if not polygons:
        raise FormatError(
            "holds no polygon", "Draw the outline as a polygon.", path=path, code="empty-table"
        )
    if lines and findings is not None:
        cause = f"left out {counted(lines, 'line')}, since only polygons make an outline"
        findings.append(Finding.warning("left-out-features", cause, path=path))
    return shapely.union_all(polygons)


def _sound(area: shapely.Geometry, crs: str) -> shapely.Geometry:
    is_in_degrees = frame_of(crs).period == 360 and np.abs(area.bounds).max() <= 360
    return mended(split_at_antimeridian(area) if is_in_degrees else area)


def move_points(points: Floats, source: str, target: str, shift: str = DEFAULT_SHIFT) -> Floats:
    """Move [point, (x, y, ...)] to another CRS. Further columns are kept."""
    moved = np.column_stack([*reproject(points[:, 0], points[:, 1], source, target, shift)])
    if not np.isfinite(moved).all():
        cause = "has points that cannot be placed on the map"
        raise DataError(
            cause, "Check its CRS, and that x is the easting or longitude.", code="bad-crs"
        )
    return np.column_stack([moved, points[:, 2:]])


def move_area(
    area: shapely.Geometry, source: str, target: str, shift: str = DEFAULT_SHIFT
) -> shapely.Geometry:
    """Move an area to another CRS, in which its straight edges are curves."""
    curved = area if source == target else shapely.segmentize(area, area.length / _PIECES or 1)
    return shapely.transform(curved, lambda points: move_points(points, source, target, shift))


def _read_points(path: StrPath, fields: Sequence[str]) -> VectorLayer:
    """Read points: x and y in the CRS of the lines that they go with, or WGS84 lon and lat."""
    wanted = "x,y,elevation or lon,lat,elevation"
    table = find_table(path, partial(_point_columns, fields), wanted)
    axes = ("x", "y") if "x" in table.columns else ("lon", "lat")
    rows = [row for row in table.rows if not is_null(table.text(row, "elevation"))]
    values = [[table.number(row, name) for name in (*axes, "elevation")] for row in rows]
    points = np.reshape(values, (-1, 3))
    notes = list(table.findings)
    if not table.rows:
        notes.append(Finding.warning("empty-table", "has a header, but no points"))
    if empty := len(table.rows) - len(rows):
        notes.append(
            Finding.warning(
                "left-out-features", f"left out points with no height: {empty} of {len(table.rows)}"
            )
        )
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
        own_unit=field_unit(columns, table.heading("elevation")),
        findings=notes,
    )


def _point_columns(fields: Sequence[str], header: list[str]) -> Columns | None:
    found = [_AXES.get("".join(split_unit(cell.lower())[0])) for cell in header]
    axes = next((pair for pair in (("x", "y"), ("lon", "lat")) if set(pair) <= set(found)), None)
    names = height_fields(header, fields)[:1] or height_fields(header)
    if not (axes and names):
        return None
    if twice := next((axis for axis in axes if found.count(axis) > 1), None):
        raise FormatError(f"has two columns for {twice}", "Rename one.", code="bad-header")
    if header.count(names[0]) > 1:
        raise FormatError(f"has two columns for {names[0]}", "Rename one.", code="bad-header")
    places = {axis: found.index(axis) for axis in axes} | {"elevation": header.index(names[0])}
    note = Finding.warning(
        "assumed-heights",
        f"took heights from {names[0]}, not {' or '.join(names[1:])}; name the field",
    )
    return Columns(places, [note] if names[1:] else [])
