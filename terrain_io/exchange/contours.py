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
from terrain_io.exchange.layer_units import LayerUnit, choose_unit, has_mixed_units
from terrain_io.exchange.vectors import (
    VectorLayer,
    is_table,
    read_layers,
    reproject_area,
    reproject_points,
)
from terrain_io.geo.crs import WGS84, parse_crs
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.arrays import Floats
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import (
    DataError,
    FormatError,
    StrPath,
    UsageError,
    naming_file_in_errors,
)
from terrain_io.support.findings import Finding, WithWarnings, in_file
from terrain_io.support.units import height_unit_m
from terrain_io.support.writer import replacing

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}
_NODATA_VALUES = (-9999, -99999, -999999, -32767, -32768)
_MAX_REAL_VALUE = 1e30  # Some files use the largest float for a null.
_LOWEST_M, _HIGHEST_M = -11_000, 9000
# A 3D line is a contour if its heights vary by no more than this. A larger value would forgive more
# rounding, but would take gently sloping lines for contours.
_MAX_CONTOUR_RANGE_M = 0.01


@dataclass(frozen=True)
class Lake:
    """A body of level water.

    Parameters
    ----------
    shore : shapely.Polygon
        The outline, in the CRS of its `ContourSet`. Its holes are islands.
    level_m : float
        The height of the water, in metres.

    Examples
    --------
    >>> import shapely
    >>> lake = Lake(shapely.box(440_000, 5_030_000, 440_500, 5_030_200), level_m=58.0)
    >>> lake.shore.area
    100000.0
    """

    shore: shapely.Polygon
    level_m: float


@dataclass(frozen=True, eq=False)
class ContourSet(WithWarnings):
    """Contour lines, spot heights and lakes: all that a map says about heights.

    Parameters
    ----------
    crs : str
        The CRS of every coordinate. x is the easting or the longitude.
    lines : sequence of numpy.ndarray
        The contour lines, each with one row of (x, y) for each vertex.
    heights_m : numpy.ndarray
        The height of each line in metres, or NaN for a line with no label.
    spots : numpy.ndarray, optional
        The spot heights, with one row of (x, y, height in metres) for each.
    lakes : sequence of Lake, optional
        The bodies of level water.
    unit_m : float, default 1.0
        The length, in metres, of the unit in which the files gave the lines' heights.
    read_from : sequence of str, optional
        The field and unit that were read from each layer, in words.
    warnings : sequence of str, optional
        The text of `findings`.
    findings : sequence of Finding, optional
        What was guessed or left out in reading the files.

    Examples
    --------
    >>> import numpy as np
    >>> line = np.array([[440_000.0, 5_030_000.0], [441_000.0, 5_030_000.0]])
    >>> contours = ContourSet("EPSG:32618", [line], heights_m=np.array([60.0]))
    >>> contours.to_crs("EPSG:4326").lines[0][0].round(2).tolist()
    [-75.77, 45.42]
    """

    crs: str
    lines: Sequence[Floats]
    heights_m: Floats
    spots: Floats = field(default_factory=lambda: np.empty((0, 3)))
    lakes: Sequence[Lake] = ()
    unit_m: float = 1.0
    read_from: Sequence[str] = ()
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    def to_crs(self, crs: str, shift: str = DEFAULT_SHIFT) -> "ContourSet":
        """Reproject the lines, spot heights and lakes. Heights do not change.

        Parameters
        ----------
        crs : str
            The CRS to move to, such as "EPSG:26918".
        shift : str, default "EPSG:1172"
            The datum shift to use if just one CRS is on NAD27: an EPSG operation or a grid file.

        Returns
        -------
        ContourSet
            The same features in `crs`.

        Raises
        ------
        DataError
            If a point has no place in `crs`.
        """
        if crs == self.crs:
            return self
        route = self.crs, crs, shift
        points = reproject_points(np.concatenate([np.empty((0, 2)), *self.lines]), *route)
        ends = np.cumsum([len(line) for line in self.lines], dtype=int)
        return replace(
            self,
            crs=crs,
            lines=np.split(points, ends)[:-1],
            spots=reproject_points(self.spots, *route),
            lakes=[replace(lake, shore=reproject_area(lake.shore, *route)) for lake in self.lakes],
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
    """Read contour lines, spot heights and lakes from vector files.

    Lines are contours, points are spot heights, and polygons are lakes. If there are no lines at
    all, the polygons' outlines are the contours.

    Parameters
    ----------
    paths : str, path-like or a sequence of them
        Vector files, archives, folders, or tables of spot heights.
    field : str or sequence of str, optional
        The field that holds the heights, or "z" for 3D shapes. Give several if the files differ. By
        default it is found by its name.
    unit : str, optional
        The unit of the heights, such as "m" or "ft". By default it is what the files state, or else
        metres.
    crs : str, optional
        The CRS of the files, in place of the one that they state.
    layer : str, optional
        The one layer to read. By default every layer that has heights is read.
    shift : str, default "EPSG:1172"
        The datum shift between files on NAD27 and the others: an EPSG operation or a grid file.

    Returns
    -------
    ContourSet
        All the features, in `crs` or else the first file's CRS, with heights in metres.

    Raises
    ------
    FormatError
        If a file is missing or damaged, or has no heights, no CRS or no such layer.
    DataError
        If a height is not on the earth, or a point cannot be placed.
    UsageError
        If `unit` is not a unit of height.

    Examples
    --------
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> sorted(set(contours.heights_m.tolist()))[:3]
    [460.0, 480.0, 500.0]
    """
    unit = given_unit(unit)
    given_unit_m = height_unit_m(unit) if unit else None
    fields = [field] if isinstance(field, str) else field or ()
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    layers = [
        each
        for path in paths
        for each in read_layers(path, fields, layer, or_sole_layer=len(paths) > 1)
    ]
    findings = _layer_warnings(layers, layer)
    shared_crs = crs or next((each.crs for each in layers if each.crs), None)
    parts, units = {}, {}
    for each in layers:
        own_crs = (each.crs or shared_crs) if is_table(each.path) else (crs or each.crs)
        if not (own_crs and shared_crs):
            remedy = "Name it with --crs, or `crs` in a recipe."
            raise FormatError(
                "does not say what CRS it is in", remedy, path=each.path, code="no-crs"
            )
        with naming_file_in_errors(each.path):
            units[each] = choose_unit(each, given_unit_m, crs, own_crs)
            part = _classify_shapes(each, horizontal_crs(own_crs), units[each].lengths_m)
            parts[each] = part.to_crs(horizontal_crs(shared_crs), shift)
        findings += in_file(_layer_title(each), [*each.findings, *units[each].findings])

    merged = _merge(list(parts.values()))
    if not merged.lines:
        merged = replace(shorelines(merged), spots=merged.spots)
    first_with_lines = next((each for each in layers if parts[each].lines), layers[0])
    lengths_m = units[first_with_lines].lengths_m
    return replace(
        merged,
        unit_m=abs(float(lengths_m[0])) if len(lengths_m) else 1.0,
        read_from=[
            f"{_layer_title(each)}: {each.field or 'Z'}, in {units[each]}" for each in layers
        ],
        findings=findings + _mixed_unit_warnings(units),
    )


def _mixed_unit_warnings(units: Mapping[VectorLayer, LayerUnit]) -> list[Finding]:
    """Warn if the layers' units differ, and name the first layer in each unit."""
    if not has_mixed_units(np.concatenate([unit.lengths_m for unit in units.values()])):
        return []
    titles: dict[str, str] = {}
    for layer, unit in units.items():
        titles.setdefault(str(unit), _layer_title(layer))
    listed = "; ".join(f"{title} in {name}" for name, title in titles.items())
    return [Finding.warning("mixed-units", f"the heights are in different units: {listed}")]


def horizontal_crs(crs: str) -> str:
    """Drop a CRS's vertical part, which would mislabel heights once they are in metres."""
    if not vertical_unit(crs):
        return crs
    horizontal = parse_crs(crs)
    code = horizontal.to_epsg(min_confidence=100)
    return f"EPSG:{code}" if code else horizontal.to_wkt()


def _layer_title(layer: VectorLayer) -> str:
    file = Path(layer.path)
    return file.name if layer.name == file.stem else f"{file.name}, layer {layer.name}"


def _layer_warnings(layers: Sequence[VectorLayer], layer: str | None) -> list[Finding]:
    """Warn of each file whose only layer was read in place of `layer`. One file must have it."""
    others = [each for each in layers if layer and each.name.casefold() != layer.casefold()]
    if others and len(others) == len(layers):
        remedy = f"Name one of {', '.join(dict.fromkeys(each.name for each in layers))}."
        raise FormatError(
            f"has no layer {layer!r}", remedy, path=layers[0].path, code="no-heights-field"
        )
    return [
        Finding.warning(
            "assumed-layer",
            f"has no layer {layer!r}, so its only layer was read",
            path=_layer_title(each),
        )
        for each in others
        if not is_table(each.path)
    ]


def vector_driver(path: StrPath) -> str:
    """Name the GDAL driver that `write_contours` would use, or refuse the path's suffix."""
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
    """Write contour lines to a GeoPackage or GeoJSON file.

    Each line has a field `elevation`, in metres. Spot heights and lakes are not written. GeoJSON
    can name a CRS only by its EPSG code, so lines in a CRS that has none are reprojected to WGS84.

    Parameters
    ----------
    contours : ContourSet
        The lines to write.
    path : str or path-like
        The file to write, ending in .gpkg or .geojson.
    attributes : mapping of str to array_like, optional
        Further fields by name, each with one value for each line.
    overwrite : bool, default False
        Whether to replace a file that exists.

    Raises
    ------
    UsageError
        If the path has another suffix.
    OutputError
        If the file exists and `overwrite` is false, or it cannot be written whole.

    Examples
    --------
    >>> contours = read_contours("sample/contours/jacksboro.geojson", "elevation")
    >>> write_contours(contours, "indexed.gpkg", {"is_index": contours.heights_m % 100 == 0})
    >>> len(read_contours("indexed.gpkg").lines) == len(contours.lines)
    True
    """
    driver, crs = vector_driver(path), contours.crs
    if driver == "GeoJSON":
        if code := parse_crs(crs).to_epsg(min_confidence=90):
            crs = f"EPSG:{code}"
        else:
            contours, crs = contours.to_crs(WGS84), WGS84
    columns = {"elevation": np.asarray(contours.heights_m, float)}
    for name, values in (attributes or {}).items():
        column = np.asarray(values)
        columns[name] = column.astype(object) if column.dtype.kind == "U" else column
    shapes = np.array([shapely.linestrings(line) for line in contours.lines], object)
    # GDAL may not report a failed write, so it encodes into memory and we write the file.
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


def _classify_shapes(layer: VectorLayer, crs: str, units_m: Floats) -> ContourSet:
    """Sort a layer's shapes into contour lines, spot heights and lakes."""
    shapes, features = shapely.get_parts(layer.shapes, return_index=True)
    # The second split takes apart any multi-lines that were inside a collection.
    shapes, inner = shapely.get_parts(shapes, return_index=True)
    lines, line_heights_m, spots, lakes = [], [], [np.empty((0, 3))], []
    for shape, feature in zip(shapes, features[inner], strict=True):
        if shape.is_empty:
            continue
        points = shapely.get_coordinates(shape, include_z=True)
        if layer.heights is not None:
            points[:, 2] = layer.heights[feature]
        _convert_heights_to_metres(points, units_m[feature], f"feature {feature + 1}")
        known = points[np.isfinite(points[:, 2])]
        height_m = float(known[0, 2]) if len(known) else np.nan
        is_sloping = len(known) and np.ptp(known[:, 2]) > _MAX_CONTOUR_RANGE_M
        dimensions = shapely.get_dimensions(shape)
        if dimensions == 0 or is_sloping:
            spots.append(known)
        elif dimensions == 1:
            lines.append(points[:, :2].copy())
            line_heights_m.append(height_m)
        elif np.isfinite(height_m):
            lakes.append(Lake(shapely.force_2d(shape), height_m))
    return ContourSet(crs, lines, np.array(line_heights_m), np.concatenate(spots), lakes)


def _convert_heights_to_metres(points: Floats, unit_m: float, place: str) -> None:
    """Check [point, (x, y, height)], and convert its heights in place. Nulls become NaN."""
    if not np.isfinite(points[:, :2]).all():
        raise DataError(
            "has a coordinate that is not a number", "Repair it.", place=place, code="bad-row"
        )
    heights = points[:, 2]
    is_nodata = (heights[:, None] == _NODATA_VALUES).any(axis=1)
    heights[is_nodata | (abs(heights) > _MAX_REAL_VALUE)] = np.nan
    heights *= unit_m
    if (is_impossible := (heights < _LOWEST_M) | (heights > _HIGHEST_M)).any():
        cause = f"a height of {heights[is_impossible][0]:g} m is not on the earth"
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


def shorelines(contours: ContourSet) -> ContourSet:
    """Return the shores of the lakes and their islands, as lines at the lakes' levels."""
    polygons, lakes = shapely.get_parts(
        np.array([lake.shore for lake in contours.lakes], object), return_index=True
    )
    rings, owners = shapely.get_rings(polygons, return_index=True)
    levels_m = np.array([lake.level_m for lake in contours.lakes])[lakes[owners]]
    return ContourSet(contours.crs, [shapely.get_coordinates(ring) for ring in rings], levels_m)
