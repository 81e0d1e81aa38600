"""Roads, rivers, outlines and sites from a user's files, drawn over a plan view."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from pipelines.runtime.arguments import check_within
from pipelines.views.key import add_legend
from pipelines.views.picture import HALO, LABEL_PT, Page, printable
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
_MOST_NAMED = 60  # points of one layer: more would bury the map
_NAME_LENGTH, _KEY_LENGTH = 30, 18
_PIECES = 200  # across a layer: more follow a straight line's curve closer, and are slower
_LINE_TYPES = shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING


class _Features(NamedTuple):
    crs: str
    shapes: Shapes
    names: Sequence[str]


def draw_overlays(page: Page, grid: MetricGrid, paths: Sequence[StrPath]) -> list[Finding]:
    """Draw each file in its own colour, add it to the key, and return what was odd."""
    check_within("the number of overlays", len(paths), 0, MAX_OVERLAYS)
    warnings: list[Finding] = []
    entries = []
    for path, colour in zip(paths, cycle(_COLOURS)):
        drawn = [_draw(page.axes, grid, each, colour) for each in _read(path, grid, warnings)]
        has_lines, has_points = np.any(drawn, axis=0)
        if not (has_lines or has_points):
            warnings.append(
                Finding.warning("not-drawn", "nothing in it lies on this map", path=path)
            )
            continue
        name = printable(Path(path).stem)[:_KEY_LENGTH].replace("$", r"\$").lstrip("_")
        style = {"ls": "-" if has_lines else "", "marker": "^" if has_points else ""}
        entries.append(Line2D([], [], color=colour, lw=1, label=name))
        entries[-1].update(style)
    add_legend(page, entries)
    return warnings


def _read(path: StrPath, grid: MetricGrid, warnings: list[Finding]) -> Iterator[_Features]:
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
            crs, taken = (WGS84, "WGS84 degrees") if is_degrees else (grid.crs, "the map's grid")
            warnings.append(
                Finding.warning(
                    "assumed-crs", f"names no CRS, and was taken to be in {taken}", path=layer.path
                )
            )
        yield _Features(crs, layer.shapes, layer.texts(*NAME_FIELDS).tolist())


def _draw(axes: Axes, grid: MetricGrid, features: _Features, colour: str) -> tuple[bool, bool]:
    """Draw what lies on the map, and tell whether that includes lines, and points."""

    def to_km(points: Floats) -> Floats:
        shift = grid.terrain.datum.shift
        moved = np.column_stack(
            [*reproject(points[:, 0], points[:, 1], features.crs, grid.crs, shift)]
        )
        return np.where(np.isfinite(moved), moved / 1000, np.nan)

    low, high = np.transpose([grid.eastings_m[[0, -1]], grid.northings_m[[-1, 0]]]) / 1000
    parts, owners = _simple_parts(features.shapes)
    lines = np.concatenate(
        [parts[np.isin(shapely.get_type_id(parts), _LINE_TYPES)], shapely.get_rings(parts)]
    )
    strokes = []
    if lines.size:
        piece = (
            np.nan_to_num(np.ptp(shapely.total_bounds(lines).reshape(2, 2), axis=0).max()) / _PIECES
        )
        vertices, index = shapely.get_coordinates(
            shapely.segmentize(lines, piece or 1), return_index=True
        )
        strokes = [
            stroke
            for stroke in np.split(to_km(vertices), np.flatnonzero(np.diff(index)) + 1)
            if (stroke >= low).any(axis=0).all() and (stroke <= high).any(axis=0).all()
        ]
        axes.add_collection(LineCollection(strokes, colors="white", lw=1.9, alpha=0.6, zorder=3.4))
        axes.add_collection(LineCollection(strokes, colors=colour, lw=0.9, zorder=3.5))
    is_point = shapely.get_type_id(parts) == shapely.GeometryType.POINT
    points = to_km(shapely.get_coordinates(parts[is_point]))
    is_inside = ((points >= low) & (points <= high)).all(axis=1)
    axes.plot(*points[is_inside].T, "^", color=colour, mec="white", mew=0.6, ms=7, zorder=5)
    if is_inside.sum() <= _MOST_NAMED:
        for point, owner in zip(points[is_inside], owners[is_point][is_inside], strict=True):
            name = printable(features.names[owner])[:_NAME_LENGTH]
            label = axes.annotate(name, point, (5, 3), textcoords="offset points", parse_math=False)
            label.set(size=LABEL_PT, color=colour, path_effects=HALO, zorder=6, clip_on=True)
    return bool(strokes), bool(is_inside.any())


def _simple_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Take collections apart, and give the index of the feature that each part is from."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    is_kept = ~shapely.is_empty(parts)
    return parts[is_kept], owners[is_kept]
