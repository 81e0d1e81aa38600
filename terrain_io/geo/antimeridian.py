"""Repair polygons in degrees that cross the antimeridian, or go round a pole."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

# An edge that spans more than `_JUMP_DEG` of longitude is taken to go the short way round. One that
# spans a whole turn is instead the side of a world-wide box.
_JUMP_DEG, _WHOLE_TURN_DEG = 270, 360 - 1e-9


def make_valid_area(area: Any) -> Any:
    """Make a shapely area valid. Ground that two parts or loops both cover stays inside it."""
    return shapely.make_valid(area, method="structure", keep_collapsed=False)


def split_at_antimeridian(area: Any) -> Any:
    """Cut each polygon whose longitudes jump at 180 degrees into its parts on either side."""
    # The second call unpacks the multipolygons inside a collection.
    polygons = shapely.get_parts(shapely.get_parts(area))
    rings = shapely.get_rings(polygons)
    if not any(_wrap_counts(shapely.get_coordinates(ring)).any() for ring in rings):
        return area
    pieces = []
    for polygon in polygons:
        if ring_areas := [_area_inside(ring) for ring in shapely.get_rings(polygon)]:
            shell, *holes = ring_areas
            pieces.append(shapely.difference(shell, shapely.union_all(holes)))
    return shapely.union_all(pieces)


def _wrap_counts(points: Any) -> Any:
    """Count the whole turns to add to each longitude so that none jumps."""
    steps = np.diff(points[:, 0], prepend=points[0, 0])
    is_jump = (np.abs(steps) > _JUMP_DEG) & (np.abs(steps) < _WHOLE_TURN_DEG)
    return np.cumsum(-np.sign(steps) * is_jump)


def _area_inside(ring: Any) -> Any:
    """Find the area inside a ring, as polygons between -180 and 180 degrees."""
    points = shapely.get_coordinates(ring)
    wraps = _wrap_counts(points)
    points[:, 0] += 360 * wraps
    # A ring that ends a turn away from its start goes round a pole, and is closed through it.
    if wraps[-1]:
        pole = np.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [(points[-1, 0], pole), (points[0, 0], pole)]])
    unwrapped = make_valid_area(shapely.Polygon(points))
    world = shapely.box(-180, -90, 180, 90)
    parts = shapely.get_parts([translate(unwrapped, 360 * wrap) & world for wrap in (-1, 0, 1)])
    return shapely.union_all(parts[shapely.area(parts) > 0])
