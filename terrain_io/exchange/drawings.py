"""Picking the relief out of a CAD drawing, from among its text, symbols, hatching and frames."""

from dataclasses import replace

import numpy as np
import shapely

from terrain_io.exchange.vector_layers import RawLayer
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.findings import Finding

_CAD_FIELDS = {"entity", "entityhandle", "entityhand", "subclasses", "linetype", "colorindex"}
_ANNOTATION_ENTITIES = (
    "text",
    "attrib",
    "dimension",
    "leader",
    "hatch",
    "insert",
    "wipeout",
    "viewport",
)
_MAX_FRAME_VERTICES = 5  # A closed rectangle has this many.
# Lines at 0 are contours if their layer has other lines within this many intervals of 0.
_MAX_INTERVALS_FROM_ZERO = 1.5


def is_from_cad(layer: RawLayer) -> bool:
    """Tell whether a layer is a drawing, or was converted from one and kept its attributes."""
    names = {name.casefold() for name in layer.columns}
    return layer.is_drawing or bool(names & {"layer", "level"} and names & _CAD_FIELDS)


def keep_relief(layer: RawLayer, heights: Floats | None) -> RawLayer:
    """Leave out annotation and shapes drawn at height 0, with warnings.

    `heights` has one value for each feature, or is None if the heights are the shapes' Z.
    """
    has_shape = shapely.is_geometry(layer.shapes)
    is_annotation = _is_annotation(layer)
    may_be_relief = has_shape & ~is_annotation
    levels = np.nan_to_num(_z_farthest_from_zero(layer) if heights is None else heights)
    is_at_zero = may_be_relief & (levels == 0)
    is_at_zero &= ~_is_zero_contour(layer, np.where(may_be_relief, levels, 0))

    findings = list(layer.findings)
    if count := int((is_annotation & has_shape).sum()):
        cause = f"left out the drawing's text, blocks and other annotation: {count}"
        findings.append(Finding.warning("left-out-features", cause))
    if is_at_zero.any():
        names = ", ".join(np.unique(layer.texts("layer", "level")[is_at_zero])[:10])
        cause = f"left out shapes drawn at height 0: {is_at_zero.sum()}, on layers {names}"
        findings.append(Finding.warning("left-out-features", cause))
    return replace(layer.where(~is_annotation & ~is_at_zero), findings=tuple(findings))


def _is_annotation(layer: RawLayer) -> Bools:
    is_annotation: Bools = (layer.texts("text") != "") | (layer.texts("blockname") != "")
    is_annotation |= np.isin(layer.texts("paperspace"), ("1", "1.0", "True"))
    entity_types = np.char.lower(layer.texts("subclasses", "entity"))
    for word in _ANNOTATION_ENTITIES:
        is_annotation |= np.char.find(entity_types, word) >= 0
    return is_annotation


def _z_farthest_from_zero(layer: RawLayer) -> Floats:
    """Return one Z for each feature, which is 0 only if the whole shape lies at 0."""
    points, owners = shapely.get_coordinates(layer.shapes, include_z=True, return_index=True)
    order = np.argsort(np.abs(np.nan_to_num(points[:, 2])))
    levels = np.zeros(len(layer.shapes))
    levels[owners[order]] = points[order, 2]
    return levels


def _is_zero_contour(layer: RawLayer, levels: Floats) -> Bools:
    """Mark the lines on layers whose contours step down to 0. Frames are never marked."""
    is_line = shapely.get_dimensions(layer.shapes) == 1
    is_frame = shapely.is_closed(layer.shapes)
    is_frame &= shapely.get_num_coordinates(layer.shapes) <= _MAX_FRAME_VERTICES
    names = layer.texts("layer", "level")
    is_contour = np.zeros(len(levels), bool)
    for name in np.unique(names[is_line & (levels == 0)]):
        is_on_layer = is_line & (names == name)
        others = np.unique(levels[is_on_layer & (levels != 0)])
        if len(others) < 2:
            continue
        interval = np.median(np.diff(others))
        if abs(others).min() < _MAX_INTERVALS_FROM_ZERO * interval:
            is_contour |= is_on_layer & ~is_frame
    return is_contour
