"""Polygons in degrees that cross the antimeridian, or go round a pole."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

# An edge this long goes the short way round. One of a whole turn is the side of a world-wide box.
_JUMP_DEG, _WHOLE_TURN_DEG = 270, 360 - 1e-9


def mended(area: Any) -> Any:
    """Make an area valid. Ground that two parts or loops cover stays inside, and is no hole."""
    return shapely.make_valid(area, method="structure", keep_collapsed=False)


def split_at_antimeridian(area: Any) -> Any:
    """Cut any polygon whose longitudes jump a turn into its parts either side of 180."""
    polygons = shapely.get_parts(shapely.get_parts(area))
    rings = [shapely.get_rings(polygon) for polygon in polygons]
    if not any(_turns(shapely.get_coordinates(ring)).any() for own in rings for ring in own):
        return area
    return shapely.union_all(
        [
            shapely.difference(_inside(own[0]), shapely.union_all([*map(_inside, own[1:])]))
            for own in rings
            if len(own)
        ]
    )


def _turns(points: Any) -> Any:
    """Count the turns to add to each longitude so that none jumps."""
    steps = np.diff(points[:, 0], prepend=points[0, 0])
    is_jump = (np.abs(steps) > _JUMP_DEG) & (np.abs(steps) < _WHOLE_TURN_DEG)
    return np.cumsum(-np.sign(steps) * is_jump)


def _inside(ring: Any) -> Any:
    points = shapely.get_coordinates(ring)
    points[:, 0] += 360 * (turns := _turns(points))
    if turns[-1]:
        pole = np.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [(points[-1, 0], pole), (points[0, 0], pole)]])
    whole = mended(shapely.Polygon(points))
    world = shapely.box(-180, -90, 180, 90)
    parts = shapely.get_parts([translate(whole, 360 * turn) & world for turn in (-1, 0, 1)])
    return shapely.union_all(parts[shapely.area(parts) > 0])
