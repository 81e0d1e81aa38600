"""Telling where a tile lies from its name, which costs no download and needs no sound header."""

import re
from collections.abc import Sequence

from terrain_io.geo.bounds import Bounds

_LAT, _LON = r"(?P<ns>[ns])(?P<lat>\d\d)", r"(?P<ew>[ew])(?P<lon>\d{3})"
_DTED_NAME = re.compile(rf"{_LON}[/\\_]?{_LAT}\.dt\d$")
# The patterns of tiles' names, each with its side in degrees. All name the south-west corner.
_NAMES = (
    (re.compile(rf"{_LON}[/\\_]?{_LAT}\.(dt\d|avg|min|max)(\.gz|\.zip)?$"), 1),
    (re.compile(rf"{_LAT}{_LON}[^/\\]*\.hgt(\.gz|\.zip)?$"), 1),
    (re.compile(rf"copernicus_dsm[^/\\]*_{_LAT}_00_{_LON}_00[^/\\]*$"), 1),
    (re.compile(rf"worldcover[^/\\]*_{_LAT}{_LON}_[^/\\]*$"), 3),
)


def may_reach(boxes: Sequence[Bounds] | None, name: str) -> bool:
    """Tell whether a file may hold posts in these boxes: it may, unless its name says otherwise."""
    if boxes is None:
        return True
    for pattern, side_deg in _NAMES:
        if found := pattern.search(name.lower()):
            west, south = _corner(found)
            return any(map(Bounds(west, south, west + side_deg, south + side_deg).meets, boxes))
    return True


def named_dted_corner(name: str) -> tuple[int, int] | None:
    """Read the (west, south) in degrees from a path such as w076/n45.dt1; None from any other."""
    found = _DTED_NAME.search(name.lower())
    return _corner(found) if found else None


def _corner(found: re.Match[str]) -> tuple[int, int]:
    lon, lat = int(found["lon"]), int(found["lat"])
    return (-lon if found["ew"] == "w" else lon), (-lat if found["ns"] == "s" else lat)
