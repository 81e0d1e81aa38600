"""Reading corrections, with their points and polygons, from a table or any vector file."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import shapely

from terrain_io.exchange.vector_layers import RawLayer, open_layers
from terrain_io.exchange.vectors import is_table, reproject_area, reproject_points
from terrain_io.geo.antimeridian import make_valid_area, split_at_antimeridian
from terrain_io.geo.crs import WGS84, frame_of
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.errors import (
    FormatError,
    StrPath,
    TerrainError,
    naming_file_in_errors,
    raise_any,
)
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.headers import Columns
from terrain_io.support.tables import Row, Table, find_table
from terrain_io.support.units import split_unit
from terrain_io.typed.corrections import (
    GroundCorrection,
    check_columns,
    correction_columns,
    read_correction,
)
from terrain_io.typed.site_cells import PlaceReader, cell_text
from terrain_io.typed.site_columns import point_columns
from terrain_io.typed.sites import MAX_FAULTS, read_each_row

MAX_CORRECTIONS_PER_FILE = 100_000

_SHAPE_HEADINGS = ("wkt", "geometry", "geom", "wkt_geom", "shape")
_AXIS_HEADINGS = {"x": "shape_x", "easting": "shape_x", "y": "shape_y", "northing": "shape_y"}
_EXAMPLE_HEADER = "lat,lon,elevation_m,surface,action,author,date,reason"


@dataclass
class CorrectionFile:
    """Each correction, in the file's order, with its points or polygons in WGS84 degrees."""

    corrections: list[tuple[GroundCorrection, shapely.Geometry]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def read_corrections(
    path: StrPath, crs: str | None = None, shift: str = DEFAULT_SHIFT
) -> CorrectionFile:
    """Read a file of corrections. None is left out: one that cannot be read is an error.

    Parameters
    ----------
    path : str or Path
        A table with the columns of a place or of WKT, or a vector file.
    crs : str, optional
        The CRS of the shapes, the WKT, or x and y, in place of what the file says.
    shift : str
        The datum shift from NAD27.

    Raises
    ------
    FormatError
        With the line or the feature that is at fault.
    """
    if is_table(path):
        return _read_table(path, crs, shift)
    try:
        layers = open_layers(path)
    except FormatError as error:
        if error.code != "empty-table":
            raise
        return _empty_file(path)
    result = CorrectionFile()
    for layer in layers:
        _read_layer(layer, f"{layer.name} " if len(layers) > 1 else "", crs, shift, result)
    return result


def _empty_file(path: StrPath) -> CorrectionFile:
    return CorrectionFile([], [Finding.warning("empty-table", "has no corrections", path=path)])


def _read_table(path: StrPath, crs: str | None, shift: str) -> CorrectionFile:
    table = find_table(path, partial(_table_columns, has_crs=bool(crs)), _EXAMPLE_HEADER)
    findings = [*table.findings, *check_columns(table)]
    if not table.rows:
        return _empty_file(path)
    _refuse_too_many(len(table.rows), table.path)
    reader = PlaceReader(table, "", None)
    is_on_other_datum = crs and crs != WGS84 and frame_of(crs).is_geographic
    if is_on_other_datum and "lat" in table.columns and "datum" not in table.columns:
        cause = "did not apply `crs` to its latitudes and longitudes"
        remedy = "If they are not WGS84, name their datum in a column headed datum."
        findings.append(Finding.warning("assumed-crs", cause, remedy, path=table.path))

    def read_row(row: Row) -> tuple[GroundCorrection, shapely.Geometry]:
        correction, place = read_correction(table, row, row.line), reader.read(row)
        if text := cell_text(table, row, "shape"):
            return correction, _to_wgs84(shapely.from_wkt(text, on_invalid="ignore"), crs, shift)
        if cell_text(table, row, "shape_x"):
            point = shapely.Point(table.number(row, "shape_x"), table.number(row, "shape_y"))
            return correction, _to_wgs84(point, crs, shift)
        if math.isnan(place.lat + place.lon):
            raise ValueError("it has no place")
        return correction, shapely.Point(place.lon, place.lat)

    corrections = read_each_row(table, read_row)
    return CorrectionFile(corrections, [*findings, *reader.findings])


def _table_columns(header: list[str], has_crs: bool) -> Columns | None:
    """Find the columns of a place or a shape, and of the correction. None if there is no place."""
    shapes = [at for at, text in enumerate(header) if text.strip().lower() in _SHAPE_HEADINGS]
    point = point_columns(["" if at in shapes else text for at, text in enumerate(header)])
    places = {"shape": shapes[0]} if shapes else {}

    # If the user named a CRS, plain x and y are in it, unless there is a latitude or a UTM zone.
    names = ["".join(split_unit(text)[0]) for text in header]
    axes = {_AXIS_HEADINGS[name]: at for at, name in enumerate(names) if name in _AXIS_HEADINGS}
    if has_crs and len(axes) == 2 and not (point and point.places.keys() & {"lat", "zone"}):
        places |= axes
        point = None
    if point:
        places = point.places | places
    if not places:
        return None

    correction = correction_columns(header, places.values())
    findings = list(point.findings) if point else []
    if "elevation" in correction.places:
        # `point_columns` reads no heights, and so has warned that their column is unused.
        findings = [each for each in findings if each.code != "unused-height"]
    return Columns(places | correction.places, [*findings, *correction.findings])


def _read_layer(
    layer: RawLayer, prefix: str, crs: str | None, shift: str, result: CorrectionFile
) -> None:
    """Add a vector layer's corrections to `result`, reading its fields as a table's columns."""
    _refuse_too_many(len(layer.shapes), layer.path)
    header = list(layer.columns)
    with naming_file_in_errors(layer.path):
        columns = correction_columns(header)
    faults = [
        FormatError(each.cause, "Mend it or delete it.", path=layer.path, code="bad-row")
        for each in layer.findings
        if each.code == "left-out-features"
    ]
    faults += [
        FormatError(f"{name} {text[:40]!r} is not a number", path=layer.path, code="bad-row")
        for name, text in layer.text_in_numbers.items()
        if name in (header[at] for at in columns.places.values())
    ]
    rows = [
        Row(number, [_as_cell_text(values[number - 1]) for values in layer.columns.values()])
        for number in range(1, len(layer.shapes) + 1)
    ]
    table = Table(layer.path, header, columns.places, rows, None)
    findings = [*layer.findings, *columns.findings, *check_columns(table)]
    if not (crs := crs or layer.crs):
        findings.append(
            Finding.warning("assumed-crs", "names no CRS, so WGS84 is assumed; see `crs`")
        )
    for row, shape in zip(rows, layer.shapes, strict=True):
        place = f"{prefix}feature {row.line}"
        try:
            correction = read_correction(table, row, place)
            result.corrections.append((correction, _to_wgs84(shape, crs, shift)))
        except (ValueError, TerrainError) as error:
            cause = error.cause if isinstance(error, TerrainError) else str(error)
            faults.append(
                FormatError(cause, "Correct it.", path=layer.path, place=place, code="bad-row")
            )
    raise_any(faults[:MAX_FAULTS], f"{layer.path} has features that cannot be read, among them:")
    result.findings += in_file(layer.path, findings)


def _as_cell_text(value: Any) -> str:
    """Write a field's value as a table would have it. NaN and NaT are the nulls of their types."""
    return "" if value is None or str(value) in ("nan", "NaT") else str(value)


def _to_wgs84(shape: shapely.Geometry | None, crs: str | None, shift: str) -> shapely.Geometry:
    """Check that a shape is points or polygons, and reproject it to WGS84 degrees."""
    if shape is None or shape.is_empty:
        raise ValueError("it has no shape that can be read")
    crs = crs or WGS84
    is_in_degrees = frame_of(crs).period == 360
    # Splitting twice takes apart the multi-shapes inside a collection too.
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(shape)))
    dimensions = set(shapely.get_dimensions(parts).tolist())
    if dimensions not in ({0}, {2}):
        raise ValueError("it is a line or a mixture, and only points and polygons are read")
    points = shapely.get_coordinates(parts)
    if is_in_degrees and not (np.abs(points) <= [360, 90]).all():
        raise ValueError("its coordinates are not longitude and latitude; name their `crs`")
    if dimensions == {0}:
        return shapely.multipoints(reproject_points(points, crs, WGS84, shift))
    area = shapely.multipolygons(parts)
    if is_in_degrees:
        area = split_at_antimeridian(area)
    area = reproject_area(make_valid_area(area), crs, WGS84, shift)
    area = make_valid_area(split_at_antimeridian(area))
    if area.is_empty:
        raise ValueError("its polygon encloses nothing")
    return area


def _refuse_too_many(count: int, path: str) -> None:
    if count > MAX_CORRECTIONS_PER_FILE:
        cause = f"has {count:,} corrections, past the limit of {MAX_CORRECTIONS_PER_FILE:,}"
        raise FormatError(cause, "Grid them as a source instead.", path=path, code="too-large")
