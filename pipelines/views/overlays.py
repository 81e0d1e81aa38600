"""Draw a user's roads, rivers, outlines and sites over a map or a contour plot."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from pipelines.runtime.arguments import check_within
from pipelines.views.legend import add_legend
from pipelines.views.picture import HALO, LABEL_PT, Page, drawable_text
from terrain_io.exchange.vector_layers import Shapes, open_layers
from terrain_io.exchange.vectors import is_table
from terrain_io.geo.crs import WGS84, reproject
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import StrPath
from terrain_io.support.findings import Finding, in_file
from terrain_io.terrain import MetricGrid
from terrain_io.typed.sites import NAME_FIELDS, read_points

MAX_OVERLAYS = 8

_COLOURS = "#111111", "#0b3fd1", "#c2007a", "#7a3b00", "#00695c", "#6a1b9a", "#d84315", "#546e7a"
# If a layer has more points on the map, they are not labelled, as the names would bury it.
_MAX_LABELLED_POINTS = 60
_MAX_LABEL_CHARACTERS, _MAX_LEGEND_CHARACTERS = 30, 18
# A straight line curves when it is reprojected, so it is first cut into short segments.
_SEGMENTS_ACROSS_LAYER = 200
_LINE_TYPES = shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING


class _Features(NamedTuple):
    crs: str
    shapes: Shapes
    names: Sequence[str]


def draw_overlays(page: Page, grid: MetricGrid, paths: Sequence[StrPath]) -> list[Finding]:
    """Draw each file in its own colour, add it to the legend, and return any warnings."""
    check_within("the number of overlays", len(paths), 0, MAX_OVERLAYS)
    warnings: list[Finding] = []
    entries = []
    for path, colour in zip(paths, _COLOURS, strict=False):
        has_lines = has_points = False
        for features in _read_layers(path, grid, warnings):
            has_lines |= _draw_lines(page.axes, grid, features, colour)
            has_points |= _draw_points(page.axes, grid, features, colour)
        if not (has_lines or has_points):
            warnings.append(
                Finding.warning("not-drawn", "nothing in it lies on this map", path=path)
            )
            continue
        name = drawable_text(Path(path).stem)[:_MAX_LEGEND_CHARACTERS]
        # Matplotlib takes "$" to start a formula, and hides a label that starts with "_".
        name = name.replace("$", r"\$").lstrip("_")
        style, marker = "-" if has_lines else "", "^" if has_points else ""
        entries.append(Line2D([], [], color=colour, lw=1, ls=style, marker=marker, label=name))
    add_legend(page, entries)
    return warnings


def _read_layers(path: StrPath, grid: MetricGrid, warnings: list[Finding]) -> Iterator[_Features]:
    """Yield the features of each layer in a file, and append to `warnings`."""
    if is_table(path):
        table = read_points(path, grid.terrain)
        warnings += [f for f in table.findings if f.code not in ("unused-column", "unused-height")]
        yield _Features(
            WGS84, shapely.points(np.array([(p.lon, p.lat) for p in table.places])), table.names
        )
        return
    for layer in open_layers(path):
        warnings += in_file(layer.path, layer.findings)
        if not (crs := layer.crs):
            is_degrees = (abs(shapely.total_bounds(layer.shapes)) <= [360, 90, 360, 90]).all()
            crs, assumed = (WGS84, "WGS84 degrees") if is_degrees else (grid.crs, "the map's grid")
            cause = f"names no CRS, and was taken to be in {assumed}"
            warnings.append(Finding.warning("assumed-crs", cause, path=layer.path))
        yield _Features(crs, layer.shapes, layer.texts(*NAME_FIELDS).tolist())


def _draw_lines(axes: Axes, grid: MetricGrid, features: _Features, colour: str) -> bool:
    """Draw the lines and the outlines of polygons, and tell whether any lie on the map."""
    parts, _ = _simple_parts(features.shapes)
    is_line = np.isin(shapely.get_type_id(parts), _LINE_TYPES)
    lines = np.concatenate([parts[is_line], shapely.get_rings(parts)])
    if not lines.size:
        return False
    layer_size = np.nan_to_num(np.ptp(shapely.total_bounds(lines).reshape(2, 2), axis=0).max())
    lines = shapely.segmentize(lines, layer_size / _SEGMENTS_ACROSS_LAYER or 1)
    vertices, line_index = shapely.get_coordinates(lines, return_index=True)
    line_starts = np.flatnonzero(np.diff(line_index)) + 1
    low_km, high_km = _corners_km(grid)
    strokes = [
        stroke
        for stroke in np.split(_to_grid_km(vertices, features.crs, grid), line_starts)
        if (stroke >= low_km).any(axis=0).all() and (stroke <= high_km).any(axis=0).all()
    ]
    axes.add_collection(LineCollection(strokes, colors="white", lw=1.9, alpha=0.6, zorder=3.4))
    axes.add_collection(LineCollection(strokes, colors=colour, lw=0.9, zorder=3.5))
    return bool(strokes)


def _draw_points(axes: Axes, grid: MetricGrid, features: _Features, colour: str) -> bool:
    """Draw the points with their names, and tell whether any lie on the map."""
    parts, owners = _simple_parts(features.shapes)
    is_point = shapely.get_type_id(parts) == shapely.GeometryType.POINT
    points = _to_grid_km(shapely.get_coordinates(parts[is_point]), features.crs, grid)
    low_km, high_km = _corners_km(grid)
    is_inside = ((points >= low_km) & (points <= high_km)).all(axis=1)
    axes.plot(*points[is_inside].T, "^", color=colour, mec="white", mew=0.6, ms=7, zorder=5)
    if is_inside.sum() <= _MAX_LABELLED_POINTS:
        for point, owner in zip(points[is_inside], owners[is_point][is_inside], strict=True):
            name = drawable_text(features.names[owner])[:_MAX_LABEL_CHARACTERS]
            label = axes.annotate(name, point, (5, 3), textcoords="offset points", parse_math=False)
            label.set(size=LABEL_PT, color=colour, path_effects=HALO, zorder=6, clip_on=True)
    return bool(is_inside.any())


def _to_grid_km(points: Floats, crs: str, grid: MetricGrid) -> Floats:
    """Reproject (x, y) rows to the grid. A point that cannot be reprojected becomes NaN."""
    x_m, y_m = reproject(points[:, 0], points[:, 1], crs, grid.crs, grid.terrain.datum.shift)
    points_m = np.column_stack([x_m, y_m])
    return np.where(np.isfinite(points_m), points_m / 1000, np.nan)


def _corners_km(grid: MetricGrid) -> Floats:
    """Return the (x, y) of the south-west corner, and then of the north-east corner."""
    return np.transpose([grid.eastings_m[[0, -1]], grid.northings_m[[-1, 0]]]) / 1000


def _simple_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Take collections apart, and give the index of the feature that each part is from."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    is_kept = ~shapely.is_empty(parts)
    return parts[is_kept], owners[is_kept]
