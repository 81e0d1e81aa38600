"""Telling whether an area is in Canada, and so is covered by NRCan's data sets."""

from collections.abc import Sequence

import shapely

from terrain_io.geo.bounds import Bounds

_BOUNDS = Bounds(-141.1, 41.6, -52.5, 83.2)
# The outline is in longitude and latitude, anticlockwise from the Yukon's coast. It is rough, and
# drawn inside the border, so that a doubtful area gets the world-wide data sets.
_INNER_OUTLINE_WKT = """POLYGON ((
    -140.95 69.7, -140.95 60.4, -138.8 60.5, -135.2 60, -133 58.6, -131.5 56.9, -129.8 56.3,
    -129.8 55.1, -130.5 54.55, -133.5 54.4, -133.5 52.5, -128 49, -125 48.6, -124 48.38,
    -123.5 48.28, -123.28 48.35, -123.35 49, -95.2 49, -95.2 49.45, -94.7 49.45, -94.5 48.8,
    -93 48.72, -92 48.5, -89.4 48.15, -88.4 48.4, -84.7 47, -84.45 46.56, -84 46.6, -83.4 46.1,
    -82.3 45.4, -81.9 43.6, -82.3 43, -82.4 42.5, -82.9 42.25, -82.9 41.95, -81.2 42.35,
    -79.1 42.85, -79.15 43.3, -79.25 43.5, -78.7 43.7, -76.85 43.7, -76.5 44.2, -75.9 44.45,
    -75.3 44.9, -74.99 44.995, -74.85 45.05, -71.6 45.05, -71.3 45.35, -70.85 45.5, -70.5 45.9,
    -70.15 46.75, -69.3 47.55, -68.1 47.45, -67.7 47.1, -67.7 45.8, -67.3 45.65, -67.1 45.25,
    -66.7 44.9, -66.7 43.2, -59.5 43.5, -57 46.5, -56.6 47.3, -55.98 47.3, -55.98 46.4,
    -52.3 46.4, -52.3 52, -60.5 62, -60.5 67, -75 75, -75 78.5, -69 80.7, -63 81.8, -60 82.6,
    -70 83.3, -90 83, -125 77, -140.95 69.7))"""


def is_surely_in_canada(boxes: Sequence[Bounds]) -> bool:
    inside = shapely.from_wkt(_INNER_OUTLINE_WKT)
    return all(inside.covers(shapely.box(*box)) for box in boxes)


def may_be_in_canada(boxes: Sequence[Bounds]) -> bool:
    return any(map(_BOUNDS.meets, boxes))
