"""Canada's National Topographic System (NTS): 1:50 000 sheet numbers to places, and back.

In 41H-13, the series is 41, the area H and the sheet 13. A sheet is 0.25 degrees tall. It is 0.5
degrees wide south of 68 N, 1 degree up to 80 N, and 2 beyond. Sheets within an area, and areas
within a series, are counted from the south-east corner in rows that alternate in direction.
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

_SOUTH_DEG, _ARCTIC_DEG, _HIGH_ARCTIC_DEG, _NORTH_DEG = 40, 68, 80, 84
_EAST_DEG, _WEST_DEG = -48, -144
# North of 80 N, each series is 16 degrees wide. This gives the longitude of its eastern edge.
_HIGH_ARCTIC_SERIES = {120: -56, 340: -72, 560: -88, 780: -104}
_AREA_LETTERS = "ABCDEFGHIJKLMNOP"


@dataclass(frozen=True, order=True, slots=True)
class NtsSheet:
    """One 1:50 000 sheet of Canada's National Topographic System.

    It prints as its number. Make one with `parse` or `at`.

    Attributes
    ----------
    south, west : float
        The latitude of its southern edge and the longitude of its western edge, in degrees on the
        map's own datum.

    Examples
    --------
    >>> print(NtsSheet.at(49.3, -123.1))
    92G-06
    >>> NtsSheet.parse("92g/6")
    NtsSheet(south=49.25, west=-123.5)
    """

    south: float
    west: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Find a sheet by its number.

        Parameters
        ----------
        text : str
            A number such as "21H-05", "021H05" or "21h/5".

        Returns
        -------
        NtsSheet
            The sheet.

        Raises
        ------
        UsageError
            If no sheet has that number.
        """
        if sheet := cls.numbered(text):
            return sheet
        cause = f"{text[:40]!r} is not the number of a 1:50 000 sheet"
        raise UsageError(cause, "Write it like 41H-13.")

    @classmethod
    def numbered(cls, text: str) -> Self | None:
        """Find a sheet by its number, if there is such a sheet.

        Parameters
        ----------
        text : str
            A number such as "21H-05", "021H05" or "21h/5".

        Returns
        -------
        NtsSheet or None
            The sheet, or None if no sheet has that number.
        """
        if not (found := SHEET_NUMBER.fullmatch(text.strip())):
            return None
        series = int(found[1])
        area = _AREA_LETTERS.index(found[2].upper())
        number = int(found[3]) - 1
        if series in _HIGH_ARCTIC_SERIES:
            south, east = _HIGH_ARCTIC_DEG, _HIGH_ARCTIC_SERIES[series]
        else:
            # The last digit counts rows 4 degrees tall, and the others columns 8 degrees wide.
            south, east = _SOUTH_DEG + 4 * (series % 10), _EAST_DEG - 8 * (series // 10)
        area_row, area_column = _row_column_of(area, _areas_across(south))
        if east <= _WEST_DEG or area_row > 3 or not 0 <= number < 16:
            return None
        row, column = _row_column_of(number, 4)
        west = east - (4 * area_column + column + 1) * _width_deg(south)
        return cls(south + area_row + row * HEIGHT_DEG, west)

    @classmethod
    def at(cls, lat: float, lon: float) -> Self | None:
        """Find the sheet that a point lies on. A sheet includes its south and west edges.

        Parameters
        ----------
        lat, lon : float
            The point, in degrees on the map's datum.

        Returns
        -------
        NtsSheet or None
            The sheet, or None if the point is outside the system.
        """
        if not (_SOUTH_DEG <= lat < _NORTH_DEG and _WEST_DEG <= lon < _EAST_DEG):
            return None
        if lat >= _HIGH_ARCTIC_DEG and not any(
            east - 16 <= lon < east for east in _HIGH_ARCTIC_SERIES.values()
        ):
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
        if self.south >= _HIGH_ARCTIC_DEG:
            series, east = max(item for item in _HIGH_ARCTIC_SERIES.items() if item[1] > self.west)
        else:
            tens = int((_EAST_DEG - self.east) // 8)
            series, east = 10 * tens + int((self.south - _SOUTH_DEG) // 4), _EAST_DEG - 8 * tens
        area_row, row = divmod(round(self.south % 4 / HEIGHT_DEG), 4)
        area_column, column = divmod(round((east - self.east) / _width_deg(self.south)), 4)
        area = _index_at(area_row, area_column, _areas_across(self.south))
        return series, _AREA_LETTERS[area], _index_at(row, column, 4) + 1

    def __str__(self) -> str:
        return "{}{}-{:02d}".format(*self.number)

    def neighbours(self) -> list["NtsSheet"]:
        """List the sheets that touch this one.

        Returns
        -------
        list of NtsSheet
            The sheets, from the south-west. There are eight, except at the edge of the system and
            where the sheets change width.
        """
        around = sheets_in(self.west - 0.1, self.south - 0.1, self.east + 0.1, self.north + 0.1)
        return [sheet for sheet in around if sheet != self]


def sheets_in(west: float, south: float, east: float, north: float) -> list[NtsSheet]:
    """List the sheets that share some area with a box, from the south-west."""
    found = []
    for row in range(math.floor(max(south, _SOUTH_DEG) * 4), math.ceil(min(north, _NORTH_DEG) * 4)):
        width = _width_deg(row * HEIGHT_DEG)
        columns = range(
            math.floor(max(west, _WEST_DEG) / width), math.ceil(min(east, _EAST_DEG) / width)
        )
        found += [NtsSheet.at(row * HEIGHT_DEG, column * width) for column in columns]
    return [sheet for sheet in found if sheet]


def _width_deg(lat: float) -> float:
    if lat < _ARCTIC_DEG:
        return 0.5
    return 1.0 if lat < _HIGH_ARCTIC_DEG else 2.0


def _areas_across(lat: float) -> int:
    return 4 if lat < _ARCTIC_DEG else 2


def _row_column_of(index: int, across: int) -> tuple[int, int]:
    """Convert a sheet's or an area's index to its (row from the south, column from the east)."""
    row, step = divmod(index, across)
    return row, across - 1 - step if row % 2 else step


def _index_at(row: int, column: int, across: int) -> int:
    return row * across + (across - 1 - column if row % 2 else column)
