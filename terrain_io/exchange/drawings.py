"""What in a CAD drawing is ground: not its text, symbols, hatching, page layout or frames."""

from dataclasses import replace

import numpy as np
import shapely

from terrain_io.exchange.vector_layers import RawLayer
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.findings import Finding

_CAD_FIELDS = {"entity", "entityhandle", "entityhand", "subclasses", "linetype", "colorindex"}
_ANNOTATION = ("text", "attrib", "dimension", "leader", "hatch", "insert", "wipeout", "viewport")
_FRAME_VERTICES = 5
_NEXT_LEVEL_STEPS = 1.5  # how near 0 a layer's other lines must come for 0 to be one of its levels


def is_from_cad(layer: RawLayer) -> bool:
    """Detect a drawing, also one that was converted and kept its attributes."""
    names = {name.casefold() for name in layer.columns}
    return layer.is_drawing or bool(names & {"layer", "level"} and names & _CAD_FIELDS)


def ground_of(layer: RawLayer, heights: Floats | None) -> RawLayer:
    """Leave out all but the ground, with a warning. `heights` is None if they are the shapes' Z."""
    is_annotation = (layer.texts("text") != "") | (layer.texts("blockname") != "")
    is_annotation |= np.isin(layer.texts("paperspace"), ("1", "1.0", "True"))
    kinds = np.char.lower(layer.texts("subclasses", "entity"))
    for word in _ANNOTATION:
        is_annotation |= np.char.find(kinds, word) >= 0
    is_drawn = shapely.is_geometry(layer.shapes)
    levels = np.nan_to_num(_farthest_z(layer) if heights is None else heights)
    is_flat = is_drawn & ~is_annotation & (levels == 0)
    is_flat &= ~_is_zero_contour(layer, np.where(is_drawn & ~is_annotation, levels, 0))
    notes = []
    if count := int((is_annotation & is_drawn).sum()):
        notes.append(
            Finding.warning(
                "left-out-features",
                f"left out the drawing's text, blocks and other annotation: {count}",
            )
        )
    if is_flat.any():
        names = ", ".join(np.unique(layer.texts("layer", "level")[is_flat])[:10])
        notes.append(
            Finding.warning(
                "left-out-features",
                f"left out shapes drawn at height 0: {is_flat.sum()}, on layers {names}",
            )
        )
    return replace(layer.where(~is_annotation & ~is_flat), findings=(*layer.findings, *notes))


def _farthest_z(layer: RawLayer) -> Floats:
    points, owners = shapely.get_coordinates(layer.shapes, include_z=True, return_index=True)
    order = np.argsort(np.abs(np.nan_to_num(points[:, 2])))
    levels = np.zeros(len(layer.shapes))
    levels[owners[order]] = points[order, 2]
    return levels


def _is_zero_contour(layer: RawLayer, levels: Floats) -> Bools:
    """Find the lines for which 0 would be the next level on their own layer, frames apart."""
    is_line = shapely.get_dimensions(layer.shapes) == 1
    is_frame = shapely.is_closed(layer.shapes)
    is_frame &= shapely.get_num_coordinates(layer.shapes) <= _FRAME_VERTICES
    names, found = layer.texts("layer", "level"), np.zeros(len(levels), bool)
    for name in np.unique(names[is_line & (levels == 0)]):
        is_own = is_line & (names == name)
        others = np.unique(levels[is_own & (levels != 0)])
        if len(others) > 1 and abs(others).min() < _NEXT_LEVEL_STEPS * np.median(np.diff(others)):
            found |= is_own & ~is_frame
    return found
