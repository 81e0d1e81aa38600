"""Canada's National Topographic System: 1:50 000 sheet numbers to places, and back.

A sheet is 0.25 degrees tall, and 0.5 wide south of 68 N, 1 up to 80 N and 2 beyond. Sixteen make
a lettered area, and areas make a numbered series; both count in a snake from the south-east.
"""

import math
import re
from dataclasses import dataclass
from typing import Self

from terrain_io.geo.lattice import ZONE_WIDTH_DEG
from terrain_io.support.errors import UsageError

HEIGHT_DEG = 0.25
SHEET_NUMBER = re.compile(
    r"(\d{1,3})[ _/-]?([A-P]) ?[_/.\u2010-\u2015-]? ?(\d{1,2})", re.IGNORECASE | re.ASCII
)

_SOUTH, _ARCTIC, _HIGH_ARCTIC, _NORTH = 40, 68, 80, 84
_EAST, _WEST = -48, -144
_HIGH_ARCTIC_SERIES = {120: -56, 340: -72, 560: -88, 780: -104}  # by their eastern edges
_LETTERS = "ABCDEFGHIJKLMNOP"


@dataclass(frozen=True, order=True, slots=True)
class NtsSheet:
    """One 1:50 000 sheet of Canada's National Topographic System.

    `south` and `west` are its edges, in degrees on the map's own datum.

    Example:

        >>> print(NtsSheet.at(49.3, -123.1))
        92G-06
    """

    south: float
    west: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse a number such as `21H-05`, `021H05` or `21h/5`."""
        if sheet := cls.numbered(text):
            return sheet
        cause = f"{text[:40]!r} is not the number of a 1:50 000 sheet"
        raise UsageError(cause, "Write it like 41H-13.")

    @classmethod
    def numbered(cls, text: str) -> Self | None:
        """Parse a number as `parse` does, but give None if there is no such sheet."""
        if not (found := SHEET_NUMBER.fullmatch(text.strip())):
            return None
        series, area, number = int(found[1]), _LETTERS.index(found[2].upper()), int(found[3]) - 1
        if series in _HIGH_ARCTIC_SERIES:
            south, east = _HIGH_ARCTIC, _HIGH_ARCTIC_SERIES[series]
        else:
            south, east = _SOUTH + 4 * (series % 10), _EAST - 8 * (series // 10)
        area_row, area_column = _snake(area, _areas_across(south))
        if east <= _WEST or area_row > 3 or not 0 <= number < 16:
            return None
        row, column = _snake(number, 4)
        west = east - (4 * area_column + column + 1) * _width_deg(south)
        return cls(south + area_row + row * HEIGHT_DEG, west)

    @classmethod
    def at(cls, lat: float, lon: float) -> Self | None:
        """Find a point's sheet, which has its south and west edges; None outside the system."""
        if not (_SOUTH <= lat < _NORTH and _WEST <= lon < _EAST):
            return None
        if lat >= _HIGH_ARCTIC and not any(e - 16 <= lon < e for e in _HIGH_ARCTIC_SERIES.values()):
            return None
        width = _width_deg(lat)
        return cls(math.floor(lat / HEIGHT_DEG) * HEIGHT_DEG, math.floor(lon / width) * width)

    @property
    def north(self) -> float:
        """The latitude of its northern edge, in degrees."""
        return self.south + HEIGHT_DEG

    @property
    def east(self) -> float:
        """The longitude of its eastern edge, in degrees."""
        return self.west + _width_deg(self.south)

    @property
    def zone(self) -> int:
        """The UTM zone that it lies in."""
        return int((self.west + 180) // ZONE_WIDTH_DEG) + 1

    @property
    def number(self) -> tuple[int, str, int]:
        """Its (series, area, sheet), such as (41, "H", 13)."""
        if self.south >= _HIGH_ARCTIC:
            series, east = max(item for item in _HIGH_ARCTIC_SERIES.items() if item[1] > self.west)
        else:
            tens = int((_EAST - self.east) // 8)
            series, east = 10 * tens + int((self.south - _SOUTH) // 4), _EAST - 8 * tens
        area_row, row = divmod(round(self.south % 4 / HEIGHT_DEG), 4)
        area_column, column = divmod(round((east - self.east) / _width_deg(self.south)), 4)
        area = _unsnake(area_row, area_column, _areas_across(self.south))
        return series, _LETTERS[area], _unsnake(row, column, 4) + 1

    def __str__(self) -> str:
        return "{}{}-{:02d}".format(*self.number)

    def neighbours(self) -> list["NtsSheet"]:
        """List the sheets that touch it: eight, but for where the sheets change width."""
        around = sheets_in(self.west - 0.1, self.south - 0.1, self.east + 0.1, self.north + 0.1)
        return [sheet for sheet in around if sheet != self]


def sheets_in(west: float, south: float, east: float, north: float) -> list[NtsSheet]:
    """List the sheets that share some area with a box, from the south-west."""
    found = []
    for row in range(math.floor(max(south, _SOUTH) * 4), math.ceil(min(north, _NORTH) * 4)):
        width = _width_deg(row * HEIGHT_DEG)
        columns = range(math.floor(max(west, _WEST) / width), math.ceil(min(east, _EAST) / width))
        found += [NtsSheet.at(row * HEIGHT_DEG, column * width) for column in columns]
    return [sheet for sheet in found if sheet]


def _width_deg(lat: float) -> float:
    return 0.5 if lat < _ARCTIC else 1.0 if lat < _HIGH_ARCTIC else 2.0


def _areas_across(lat: float) -> int:
    return 4 if lat < _ARCTIC else 2


def _snake(index: int, across: int) -> tuple[int, int]:
    """Place a number as (row from the south, column from the east)."""
    row, step = divmod(index, across)
    return row, across - 1 - step if row % 2 else step


def _unsnake(row: int, column: int, across: int) -> int:
    return row * across + (across - 1 - column if row % 2 else column)
