"""Shapes and their heights, from any vector file that GDAL reads, or a CSV of points."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio import raw
from pyogrio.errors import DataLayerError, DataSourceError

from terrain_io.geo.crs import WGS84, reproject
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, FormatError, StrPath
from terrain_io.support.tables import parse_number, read_table
from terrain_io.support.text import read_text

Shapes: TypeAlias = NDArray[np.object_]

USUAL_FIELDS = (
    *("elevation", "elev", "contourelevation", "contour", "height", "altitude", "alt", "ele"),
    *("prop_value", "level", "z"),
)
_MAX_GEOJSON_BYTES = 2**30
_PLACE_COLUMNS = {
    "x": ("easting",),
    "y": ("northing",),
    "lon": ("longitude", "long", "lng"),
    "lat": ("latitude",),
}
_PIECES = 200  # of an outline: more follow its curves closer, and are slower to move


@dataclass(frozen=True, eq=False)
class VectorLayer:
    crs: str | None
    shapes: Shapes  # None for a feature without one
    heights: Floats | None  # one a shape, NaN for null; None if they are in the shapes' Z


def is_table(path: StrPath) -> bool:
    return Path(path).suffix.lower() in (".csv", ".txt", ".tsv")


def read_layers(
    path: StrPath, fields: Sequence[str] = (), layer: str | None = None
) -> list[VectorLayer]:
    """Read each layer that has heights, from the first of `fields` that it has, in any case.

    With no `fields`, the usual names are tried. The name "z" also stands for the shapes' own Z.
    """
    if is_table(path):
        return [_read_points(path, fields)]
    wanted = [name.casefold() for name in fields or USUAL_FIELDS]
    by_field, by_z = [], []
    seen: set[str] = set()
    for crs, shapes, columns in _layers(path, layer):
        seen.update(columns)
        spellings = {name.casefold(): name for name in columns}
        if found := next((spellings[name] for name in wanted if name in spellings), None):
            by_field.append(VectorLayer(crs, shapes, _numbers(columns[found], found, path)))
        elif "z" in wanted and shapely.has_z(shapes).any():
            by_z.append(VectorLayer(crs, shapes, None))
    if by_field or by_z:
        return by_field or by_z
    raise FormatError(
        f"has no field {' or '.join(map(repr, fields))}" if fields else "has no field of heights",
        f"Name one of {', '.join(sorted(seen))}."
        if seen
        else "It has no fields; for 3D lines, name z.",
        path=path,
    )


def read_outline(path: StrPath, crs: str, shift: str = DEFAULT_SHIFT) -> shapely.Geometry:
    """Read a file's polygons as one, in `crs`. A file that names no CRS is taken to be in it."""
    polygons = []
    for own_crs, shapes, _ in _layers(path, None):
        areas = shapely.make_valid(shapes[shapely.get_dimensions(shapes) == 2])
        polygons += [move_area(area, own_crs or crs, crs, shift) for area in areas]
    if not polygons:
        raise FormatError("holds no polygon", "Draw the outline as a polygon.", path=path)
    return shapely.union_all(polygons)


def move_points(points: Floats, source: str, target: str, shift: str = DEFAULT_SHIFT) -> Floats:
    """Move [point, (x, y, ...)] to another CRS. Further columns are kept."""
    moved = np.column_stack([*reproject(points[:, 0], points[:, 1], source, target, shift)])
    if not np.isfinite(moved).all():
        cause = "has points that cannot be placed on the map"
        raise DataError(cause, "Check its CRS, and that x is the easting or longitude.")
    return np.column_stack([moved, points[:, 2:]])


def move_area(
    area: shapely.Geometry, source: str, target: str, shift: str = DEFAULT_SHIFT
) -> shapely.Geometry:
    """Move an area to another CRS, in which its straight edges are curves."""
    curved = area if source == target else shapely.segmentize(area, area.length / _PIECES or 1)
    return shapely.transform(curved, lambda points: move_points(points, source, target, shift))


def _layers(
    path: StrPath, only: str | None
) -> Iterator[tuple[str | None, Shapes, dict[str, NDArray[Any]]]]:
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    source: Path | bytes = Path(path).absolute()
    is_json = Path(path).suffix.lower() in (".geojson", ".json")
    if is_json:
        source = read_text(path, _MAX_GEOJSON_BYTES).strip().encode() or b" "
    with _reading(path):
        # GeoJSON has one layer, and listing it would mean parsing the file twice.
        names = [None] if is_json else [name for name, kind in pyogrio.list_layers(source) if kind]
    if only is not None and only not in names and len(names) > 1:
        cause = f"has no layer {only!r}"
        raise FormatError(cause, f"Name one of {', '.join(map(str, names))}.", path=path)
    is_empty = True
    for name in [only] if only in names else names:
        with _reading(path):
            meta, _, shapes, columns = raw.read(source, layer=name)
            shapes = shapely.from_wkb(shapes, on_invalid="fix")
        if shapely.is_geometry(shapes).any():
            is_empty = False
            yield meta["crs"], shapes, dict(zip(meta["fields"], columns, strict=True))
    if is_empty:
        raise FormatError("holds no readable shapes", "Check that it is the right file.", path=path)


@contextmanager
def _reading(path: StrPath) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about measures and mixed field types
            yield
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        cause = "is damaged, or is not a vector file"
        remedy = "Give a GeoPackage, GeoJSON or shapefile. For an image, use `terrain scan`."
        raise FormatError(cause, remedy, path=path) from error


def _numbers(values: NDArray[Any], field: str, path: StrPath) -> Floats:
    if values.dtype.kind in "iuf":
        return values.astype(float)
    numbers = np.full(len(values), math.nan)
    for index, value in enumerate(values):
        if value is None or str(value).strip().casefold() in ("", "null", "nan", "none"):
            continue
        try:
            numbers[index] = parse_number(str(value).strip('"'))
        except ValueError as error:
            remedy = "Write a plain number, or leave it empty."
            place = f"feature {index + 1}"
            raise FormatError(f"{field} {error}", remedy, path=path, place=place) from None
    return numbers


def _read_points(path: StrPath, fields: Sequence[str]) -> VectorLayer:
    """Read points: x and y in the CRS of the lines that they go with, or WGS84 lon and lat."""
    table = read_table(
        path,
        _PLACE_COLUMNS | {"elevation": (*fields, *USUAL_FIELDS)},
        [("x", "y", "elevation"), ("lon", "lat", "elevation")],
    )
    axes = ("x", "y") if {"x", "y"} <= set(table.columns) else ("lon", "lat")
    rows = [[table.number(row, name) for name in (*axes, "elevation")] for row in table.rows]
    points = np.reshape(rows, (-1, 3))
    return VectorLayer(
        WGS84 if "lon" in axes else None, shapely.points(points[:, :2]), points[:, 2]
    )
