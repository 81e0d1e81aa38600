"""Telling where a tile lies from its name, when opening it would cost a download or has failed."""

import re
from collections.abc import Sequence

from terrain_io.geo.bounds import Bounds

_LAT, _LON = r"(?P<ns>[ns])(?P<lat>\d\d)", r"(?P<ew>[ew])(?P<lon>\d{3})"
# The patterns of tiles' names, each with its side in degrees. All name the south-west corner.
_NAMES = (
    (re.compile(rf"{_LON}[/\\_]?{_LAT}\.(dt\d|avg|min|max)(\.gz|\.zip)?$"), 1),
    (re.compile(rf"{_LAT}{_LON}[^/\\]*\.hgt(\.gz|\.zip)?$"), 1),
    (re.compile(rf"copernicus_dsm[^/\\]*_{_LAT}_00_{_LON}_00[^/\\]*$"), 1),
    (re.compile(rf"worldcover[^/\\]*_{_LAT}{_LON}_[^/\\]*$"), 3),
)


def may_reach(boxes: Sequence[Bounds] | None, name: str) -> bool:
    """Tell whether a file may hold posts in these boxes: it may, unless its name says otherwise."""
    for pattern, side_deg in _NAMES if boxes is not None else ():
        if found := pattern.search(name.lower()):
            west = int(found["lon"]) * (-1 if found["ew"] == "w" else 1)
            south = int(found["lat"]) * (-1 if found["ns"] == "s" else 1)
            own = Bounds(west, south, west + side_deg, south + side_deg)
            return any(map(own.meets, boxes or ()))
    return True
