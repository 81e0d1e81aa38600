"""From the figures printed at a sheet's corners, or its number, to its bounds in degrees.

Figures are often misread, so every usual size of sheet is tried round each one. The bounds that
most figures bear out win, if they have the frame's shape.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from terrain_io.geo.nts import NtsSheet
from terrain_io.support.arrays import Floats

# Minutes of latitude and of longitude: the series of the USA, Canada, India and the Soviet Union.
_SIZES = (
    *((7.5, 7.5), (7.5, 15), (15, 15), (15, 20), (15, 30), (15, 60), (30, 30), (30, 60)),
    *((60, 60), (60, 90), (60, 120), (5, 7.5), (10, 15), (20, 30), (40, 60)),
)
_SHAPE_TOLERANCE = 0.012  # paper shrinks unevenly; more lets the next latitude's sheet fit too
_LEAST_VOTES = 3
_NUMBER_VOTES = 3
_NTS_NUMBER = re.compile(r"(?<![\w/])(\d{1,3}) ?([A-P]) ?[/-] ?(\d{1,2})(?![\w/])")
_ANGLE = re.compile(r"(\d{1,3}) ?[°º˚*o] ?(?:(\d\d)\D{0,3}(?:(\d\d)\D*)?)?[NSEW]?")


@dataclass(frozen=True)
class Graticule:
    """In seconds of arc, east and north."""

    west: int
    south: int
    east: int
    north: int

    def corners(self) -> list[tuple[float, float]]:
        """NW, NE, SE and SW, in degrees."""
        pairs = (
            (self.west, self.north),
            (self.east, self.north),
            (self.east, self.south),
            (self.west, self.south),
        )
        return [(lon / 3600, lat / 3600) for lon, lat in pairs]

    def fits(self, frame: Floats) -> bool:
        top, right, bottom, left = np.hypot(*(np.roll(frame, -1, axis=0) - frame).T)
        lat = math.radians((self.north + self.south) / 7200)
        flattening = 1 + 0.00674 * math.cos(lat) ** 2  # a degree of latitude is the shorter
        shape = (self.east - self.west) * math.cos(lat) * flattening / (self.north - self.south)
        return bool(abs((top + bottom) / (left + right) / shape - 1) < _SHAPE_TOLERANCE)


def seconds_in(words: str) -> set[int]:
    """List the angles that these words may be, with or without their signs of degrees."""
    digits = re.sub(r"\D", "", words)
    if len(re.findall("[A-Za-z]", words)) > 2:
        return set()
    parts = [
        (digits[:n], digits[n : n + 2], digits[n + 2 :])
        for n in (2, 3)
        if len(digits) - n in (2, 4)
    ]
    if found := _ANGLE.search(words):
        parts = [(found[1], found[2] or "", found[3] or "")]
    angles = [[int(each or 0) for each in part] for part in parts]
    return {3600 * d + 60 * m + s for d, m, s in angles if d <= 180 and m < 60 and s in (0, 30)}


def numbered_bounds(words: str) -> list[Graticule]:
    """List the NTS sheets that these words name."""
    sheets = [NtsSheet.numbered("{}{}/{}".format(*each)) for each in _NTS_NUMBER.findall(words)]
    return [
        Graticule(*(round(3600 * side) for side in (s.west, s.south, s.east, s.north)))
        for s in sheets
        if s
    ]


def choose_bounds(
    printed: Sequence[set[int]],
    numbered: Sequence[Graticule],
    frames: Sequence[Floats],
    is_american: bool,
) -> tuple[Graticule, Floats] | None:
    """Choose bounds and a frame, given the angles at each corner; None unless they are sure."""
    angles = set().union(*printed)
    rivals = set(numbered)
    signs = [(1, -1)] if is_american else list(product((1, -1), repeat=2))
    for lat, lon, (high, wide), (up, right) in product(angles, angles, _SIZES, signs):
        high, wide = round(60 * high), round(60 * wide)
        if lat <= 84 * 3600 and lat % high == 0 and lon % wide == 0:
            for south, west in product(
                (up * lat, up * lat - high), (right * lon, right * lon - wide)
            ):
                rivals.add(Graticule(west, south, west + wide, south + high))

    def votes(bounds: Graticule) -> int:
        corners = np.rint(np.abs(bounds.corners()) * 3600).astype(int).tolist()
        lons, lats = (
            sum(c[i] in at for c, at in zip(corners, printed, strict=True)) for i in (0, 1)
        )
        return (lons + lats) * bool(lons and lats) + _NUMBER_VOTES * (bounds in numbered)

    fitting = [
        (votes(bounds), bounds, frame)
        for bounds in rivals
        if votes(bounds) >= _LEAST_VOTES
        for frame in [each for each in frames if bounds.fits(each)][:1]
    ]
    fitting.sort(key=lambda each: -each[0])
    if not fitting or (len(fitting) > 1 and fitting[1][0] == fitting[0][0]):
        return None
    return fitting[0][1:]
