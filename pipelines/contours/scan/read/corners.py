"""Find a sheet's bounds in degrees, from the figures at its corners or its NTS number.

Figures are often misread, so every usual size of sheet is tried round each one. The bounds that
agree with the most figures win, if they have the shape of the neatline.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from terrain_io.geo.nts import NtsSheet
from terrain_io.support.arrays import Floats

# These are the minutes of latitude and longitude of American, Canadian, Indian and Soviet sheets.
_SHEET_SIZES_MIN = (
    *((7.5, 7.5), (7.5, 15), (15, 15), (15, 20), (15, 30), (15, 60), (30, 30), (30, 60)),
    *((60, 60), (60, 90), (60, 120), (5, 7.5), (10, 15), (20, 30), (40, 60)),
)
# The ratio of a frame's sides may be out by this share, as paper shrinks unevenly. With more, the
# next latitude's sheet would fit too.
_SHAPE_TOLERANCE = 0.012
_LEAST_VOTES = 3  # Each corner figure that agrees with the bounds is one vote.
_NTS_NUMBER = re.compile(r"(?<![\w/])(\d{1,3}) ?([A-P]) ?[/-] ?(\d{1,2})(?![\w/])")
_ANGLE = re.compile(r"(\d{1,3}) ?[°º˚*o] ?(?:(\d\d)\D{0,3}(?:(\d\d)\D*)?)?[NSEW]?")


@dataclass(frozen=True)
class Graticule:
    """A sheet's bounds, in seconds of arc east and north."""

    west: int
    south: int
    east: int
    north: int

    def corners(self) -> list[tuple[float, float]]:
        """List the NW, NE, SE and SW corners as (longitude, latitude) in degrees."""
        pairs = (
            (self.west, self.north),
            (self.east, self.north),
            (self.east, self.south),
            (self.west, self.south),
        )
        return [(lon / 3600, lat / 3600) for lon, lat in pairs]

    def has_shape_of(self, frame: Floats) -> bool:
        """Tell whether a frame's corners, in pixels, have the proportions of these bounds."""
        top, right, bottom, left = np.hypot(*(np.roll(frame, -1, axis=0) - frame).T)
        lat = math.radians((self.north + self.south) / 7200)
        # On the ellipsoid, a degree of latitude is shorter than on a sphere by this factor.
        flattening = 1 + 0.00674 * math.cos(lat) ** 2
        shape = (self.east - self.west) * math.cos(lat) * flattening / (self.north - self.south)
        return bool(abs((top + bottom) / (left + right) / shape - 1) < _SHAPE_TOLERANCE)


def seconds_in(words: str) -> set[int]:
    """List the angles, in seconds, that these words may be. Signs of degrees may be missing."""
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
    candidates = set(numbered)
    signs = [(1, -1)] if is_american else list(product((1, -1), repeat=2))
    for lat, lon, (height_s, width_s), (north_sign, right) in product(
        angles, angles, _SHEET_SIZES_MIN, signs
    ):
        height_s, width_s = round(60 * height_s), round(60 * width_s)
        if lat <= 84 * 3600 and lat % height_s == 0 and lon % width_s == 0:
            for south, west in product(
                (north_sign * lat, north_sign * lat - height_s),
                (right * lon, right * lon - width_s),
            ):
                candidates.add(Graticule(west, south, west + width_s, south + height_s))

    def votes(bounds: Graticule) -> int:
        """Count the agreeing figures, which must include both axes. An NTS number is enough."""
        corners = np.rint(np.abs(bounds.corners()) * 3600).astype(int).tolist()
        lons, lats = (
            sum(c[i] in at for c, at in zip(corners, printed, strict=True)) for i in (0, 1)
        )
        return (lons + lats) * bool(lons and lats) + _LEAST_VOTES * (bounds in numbered)

    fitting = [
        (votes(bounds), bounds, frame)
        for bounds in candidates
        if votes(bounds) >= _LEAST_VOTES
        for frame in [each for each in frames if bounds.has_shape_of(each)][:1]
    ]
    fitting.sort(key=lambda each: -each[0])
    if not fitting or (len(fitting) > 1 and fitting[1][0] == fitting[0][0]):
        return None
    return fitting[0][1:]
