"""Contour lines, spot heights and lakes, and the vector files that hold them."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyogrio import raw

from terrain_io.exchange.height_fields import vertical_unit
from terrain_io.exchange.height_units import are_mixed, settle_unit
from terrain_io.exchange.vectors import VectorLayer, is_table, move_area, move_points, read_layers
from terrain_io.geo.crs import WGS84, parse_crs
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.arrays import Floats
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import DataError, FormatError, StrPath, UsageError, naming_file
from terrain_io.support.findings import Finding, WithWarnings, in_file
from terrain_io.support.units import height_unit_m
from terrain_io.support.writer import replacing

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}
_NULL_MARKS = (-9999, -99999, -999999, -32767, -32768)
_FLOAT_FILL = 1e30  # the largest float marks a null too
_LOWEST_M, _HIGHEST_M = -11_000, 9000
_MAX_CLIMB = 0.01  # more forgives rounded heights, but takes gentle slopes for contours


@dataclass(frozen=True)
class Lake:
    """Level water: `shore` is a polygon in its `ContourSet`'s CRS, and `level_m` its height."""

    shore: shapely.Polygon
    level_m: float


@dataclass(frozen=True, eq=False)
class ContourSet(WithWarnings):
    """Contour lines, spot heights and lakes: what a map says about heights.

    x is the easting or longitude, in the unit of `crs`.

    - `lines` are arrays of [vertex, (x, y)], and `heights_m` has one height a line, NaN if
      unlabelled.
    - `spots` is [spot, (x, y, height_m)], and `lakes` are `Lake`s.
    - `unit_m` is the length of the unit that the files had the heights in.
    - `read_from` gives each layer's field and unit in words, and `findings` what was odd or
      guessed. `warnings` is their text.
    """

    crs: str
    lines: Sequence[Floats]  # each [vertex, (x, y)]
    heights_m: Floats  # one a line; NaN for a line without a label
    spots: Floats = field(default_factory=lambda: np.empty((0, 3)))  # [spot, (x, y, height_m)]
    lakes: Sequence[Lake] = ()
    unit_m: float = 1.0  # the length of the unit that the files had the lines in
    read_from: Sequence[str] = ()  # each layer's field and unit, in words
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    def to_crs(self, crs: str, shift: str = DEFAULT_SHIFT) -> "ContourSet":
        """Move everything to `crs`, by the datum shift `shift` if one side is NAD27."""
        if crs == self.crs:
            return self
        route = self.crs, crs, shift
        points = move_points(np.concatenate([np.empty((0, 2)), *self.lines]), *route)
        ends = np.cumsum([len(line) for line in self.lines], dtype=int)
        return replace(
            self,
            crs=crs,
            lines=np.split(points, ends)[:-1],
            spots=move_points(self.spots, *route),
            lakes=[replace(lake, shore=move_area(lake.shore, *route)) for lake in self.lakes],
        )


def read_contours(
    paths: StrPath | Sequence[StrPath],
    field: str | Sequence[str] | None = None,
    *,
    unit: str | None = DEFAULT_UNIT,
    crs: str | None = None,
    layer: str | None = None,
    shift: str = DEFAULT_SHIFT,
) -> ContourSet:
    """Read the vector files at `paths` as one `ContourSet`, in the first one's CRS.

    Lines are contours, points are spot heights, and polygons are lakes. Where there are no lines at
    all, the polygons' outlines are the contours.

    - `field` names the heights: one field, several if the files differ, or "z" for 3D shapes. By
      default it is looked for.
    - `crs` and `unit` override what the files state. Heights with no stated unit are in metres, and
      a file with no CRS is a `FormatError`.
    - `layer` keeps to one layer; by default every layer with heights is read.
    - `shift` is the datum shift between files on NAD27 and others.

    Example:

        >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
        >>> sorted(set(contours.heights_m.tolist()))[:3]
        [460.0, 480.0, 500.0]
    """
    given_m = height_unit_m(named) if (named := given_unit(unit)) else None
    fields = [field] if isinstance(field, str) else field or ()
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    is_one_of_many = len(paths) > 1
    found = [
        each
        for path in paths
        for each in read_layers(path, fields, layer, or_sole_layer=is_one_of_many)
    ]
    notes = _layer_warnings(found, layer)
    shared_crs = crs or next((each.crs for each in found if each.crs), None)
    parts, units = [], []
    for each in found:
        own_crs = (each.crs or shared_crs) if is_table(each.path) else (crs or each.crs)
        if not (own_crs and shared_crs):
            remedy = "Name it with --crs, or `crs` in a recipe."
            raise FormatError(
                "does not say what CRS it is in", remedy, path=each.path, code="no-crs"
            )
        with naming_file(each.path):
            units.append(settle_unit(each, given_m, crs, own_crs))
            part = _sort_shapes(each, horizontal_crs(own_crs), units[-1].lengths_m)
            parts.append(part.to_crs(horizontal_crs(shared_crs), shift))
        notes += in_file(_title(each), [*each.findings, *units[-1].findings])
    merged = _merge(parts)
    if not merged.lines:
        merged = replace(shores_of(merged), spots=merged.spots)
    of_lines = [own for own, part in zip(units, parts, strict=True) if part.lines] or units
    pairs = list(zip(found, units, strict=True))
    if are_mixed(np.concatenate([own.lengths_m for own in units])):
        kinds = {str(own): _title(each) for each, own in reversed(pairs)}
        listed = "; ".join(f"{title} in {name}" for name, title in reversed(kinds.items()))
        notes.append(
            Finding.warning("mixed-units", f"the heights are in different units: {listed}")
        )
    return replace(
        merged,
        unit_m=abs(float(next(iter(of_lines[0].lengths_m), 1))),
        read_from=[f"{_title(each)}: {each.field or 'Z'}, in {own}" for each, own in pairs],
        findings=notes,
    )


def horizontal_crs(crs: str) -> str:
    """Drop a CRS's vertical part, which would mislabel heights once they are in metres."""
    if not vertical_unit(crs):
        return crs
    flat = parse_crs(crs)
    return f"EPSG:{code}" if (code := flat.to_epsg(min_confidence=100)) else flat.to_wkt()


def _title(layer: VectorLayer) -> str:
    file = Path(layer.path)
    return file.name if layer.name == file.stem else f"{file.name}, layer {layer.name}"


def _layer_warnings(found: Sequence[VectorLayer], layer: str | None) -> list[Finding]:
    """Name the files that were read whole for having one layer. Some file must have `layer`."""
    others = [each for each in found if layer and each.name.casefold() != layer.casefold()]
    if others and len(others) == len(found):
        remedy = f"Name one of {', '.join(dict.fromkeys(each.name for each in found))}."
        raise FormatError(
            f"has no layer {layer!r}", remedy, path=found[0].path, code="no-heights-field"
        )
    return [
        Finding.warning(
            "assumed-layer",
            f"has no layer {layer!r}, so its only layer was read",
            path=_title(each),
        )
        for each in others
        if not is_table(each.path)
    ]


def vector_driver(path: StrPath) -> str:
    """Name the format that `write_contours` would use. Call before long work, to refuse at once."""
    if driver := _DRIVERS.get(Path(path).suffix.lower()):
        return driver
    raise UsageError("is not a name for lines", "End it in .gpkg or .geojson.", path=path)


def write_contours(
    contours: ContourSet,
    path: StrPath,
    attributes: Mapping[str, ArrayLike] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write the lines of `contours` to `path`, which ends in .gpkg or .geojson.

    Each has its `elevation` in metres, and any `attributes`: further fields, of one value a line.
    Spots and lakes are left out. GeoJSON is moved to WGS84 if the CRS has no EPSG code.
    """
    driver, crs = vector_driver(path), contours.crs
    if driver == "GeoJSON":  # it can name a CRS only by its code
        code = parse_crs(crs).to_epsg(min_confidence=90)
        contours, crs = (contours, f"EPSG:{code}") if code else (contours.to_crs(WGS84), WGS84)
    columns = {"elevation": np.asarray(contours.heights_m, float)}
    for name, values in (attributes or {}).items():
        column = np.asarray(values)
        columns[name] = column.astype(object) if column.dtype.kind == "U" else column
    shapes = np.array([shapely.linestrings(line) for line in contours.lines], object)
    # GDAL can drop a failed write in silence, so it writes to memory and the writer to the disk.
    encoded = io.BytesIO()
    raw.write(
        encoded,
        shapely.to_wkb(shapes),
        list(columns.values()),
        list(columns),
        layer="contours",
        driver=driver,
        geometry_type="LineString",
        crs=crs,
    )
    content = encoded.getvalue()
    with replacing(
        path, overwrite=overwrite, is_whole=lambda file: file.read_bytes() == content
    ) as temporary:
        temporary.write_bytes(content)


def _sort_shapes(layer: VectorLayer, crs: str, units_m: Floats) -> ContourSet:
    shapes, features = shapely.get_parts(layer.shapes, return_index=True)
    shapes, inner = shapely.get_parts(shapes, return_index=True)  # a collection of multi-lines
    lines, line_heights_m, spots, lakes = [], [], [np.empty((0, 3))], []
    for shape, feature in zip(shapes, features[inner], strict=True):
        if shape.is_empty:
            continue
        points = shapely.get_coordinates(shape, include_z=True)
        if layer.heights is not None:
            points[:, 2] = layer.heights[feature]
        _convert_heights(points, units_m[feature], f"feature {feature + 1}")
        height_m, dimensions = float(points[0, 2]), shapely.get_dimensions(shape)
        if (
            dimensions == 0 or np.ptp(points[:, 2]) > _MAX_CLIMB
        ):  # a 3D line that climbs is no contour
            spots.append(points[np.isfinite(points[:, 2])])
        elif dimensions == 1:
            lines.append(points[:, :2].copy())
            line_heights_m.append(height_m)
        elif np.isfinite(height_m):
            lakes.append(Lake(shapely.force_2d(shape), height_m))
    return ContourSet(crs, lines, np.array(line_heights_m), np.concatenate(spots), lakes)


def _convert_heights(points: Floats, unit_m: float, place: str) -> None:
    if not np.isfinite(points[:, :2]).all():
        raise DataError(
            "has a coordinate that is not a number", "Repair it.", place=place, code="bad-row"
        )
    heights = points[:, 2]
    heights[(heights[:, None] == _NULL_MARKS).any(axis=1) | (abs(heights) > _FLOAT_FILL)] = np.nan
    heights *= unit_m
    if (is_wild := (heights < _LOWEST_M) | (heights > _HIGHEST_M)).any():
        cause = f"a height of {heights[is_wild][0]:g} m is not on the earth"
        remedy = "If the heights are in feet, say so with --unit ft, or `unit` in a recipe."
        raise DataError(cause, remedy, place=place, code="impossible-height")


def _merge(parts: Sequence[ContourSet]) -> ContourSet:
    return ContourSet(
        parts[0].crs,
        [line for part in parts for line in part.lines],
        np.concatenate([part.heights_m for part in parts]),
        np.concatenate([part.spots for part in parts]),
        [lake for part in parts for lake in part.lakes],
    )


def shores_of(contours: ContourSet) -> ContourSet:
    """Trace the lakes' shores, islands' too, as lines at the lakes' levels."""
    polygons, lakes = shapely.get_parts(
        np.array([lake.shore for lake in contours.lakes], object), return_index=True
    )
    rings, owners = shapely.get_rings(polygons, return_index=True)
    levels_m = np.array([lake.level_m for lake in contours.lakes])[lakes[owners]]
    return ContourSet(contours.crs, [shapely.get_coordinates(ring) for ring in rings], levels_m)
