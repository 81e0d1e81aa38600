"""Parse military grid references (MGRS), such as 22T CH703712, in the present or old lettering."""

import re
from typing import NamedTuple

from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import ZONE_COUNT

# The bands of latitude are 8 degrees tall, from 80 S northwards. The last is 12 degrees tall.
BANDS = "CDEFGHJKLMNPQRSTUVWX"
SQUARE_M = 100_000

_COLUMN_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_ROW_LETTERS = "ABCDEFGHJKLMNPQRSTUV"
# Maps on the Clarke 1866 ellipsoid letter their rows of squares with this offset.
_OLD_LETTERING_OFFSET_ROWS = 10
# A point may lie this far outside its band. The two letterings are about 9 degrees apart, so less
# than half a degree at each end of an 8-degree band keeps them distinct.
_BAND_SLACK_DEG = 0.45
_REFERENCE = re.compile(r"(\d{1,2}) ?([A-Z]) ?([A-Z]) ?([A-Z]) ?(\d+)(?: (\d+))?", re.ASCII)


class Utm(NamedTuple):
    """A UTM position, whose northing is negative south of the equator."""

    zone: int
    easting_m: float
    northing_m: float


def military_readings(text: str) -> list[Utm]:
    """List the south-west corner of each square that a reference can mean.

    The list is empty for text of another form. The two letterings put a square 1,000 km apart, so
    only one fits a band of 890 km. Both can fit the taller band X, and then the present lettering's
    comes first.
    """
    match = _REFERENCE.fullmatch(text)
    if not match:
        return []
    zone = check_zone(int(match[1]))
    band, column, row = match.group(2, 3, 4)
    # Each zone uses 8 of the 24 column letters, and the letters repeat every third zone.
    columns = _COLUMN_LETTERS[(zone - 1) % 3 * 8 :][:8]
    if column not in columns or row not in _ROW_LETTERS:
        raise ValueError(f"zone {zone} has no square {column}{row}")
    if match[6] and len(match[5]) != len(match[6]):
        raise ValueError("its easting and northing have different numbers of digits")
    within_x_m, within_y_m = split_digits(match[5] + (match[6] or ""))
    easting_m = (columns.index(column) + 1) * SQUARE_M + within_x_m
    # In an even zone, the lettering of the rows starts five letters on.
    first_row = _ROW_LETTERS.index(row) - (0 if zone % 2 else 5)
    found = []
    for offset in (0, _OLD_LETTERING_OFFSET_ROWS):
        # The row letters repeat every 2,000 km, so try each repeat within 10,000 km of the equator.
        southernmost = (first_row - offset) % len(_ROW_LETTERS) - 100
        for square in range(southernmost, 100, len(_ROW_LETTERS)):
            northing_m = square * SQUARE_M + within_y_m
            if is_in_band(band, easting_m, northing_m):
                found.append(Utm(zone, easting_m, northing_m))
    if not found:
        raise ValueError(f"square {column}{row} is not in band {band}, in either lettering")
    return found


def split_digits(digits: str) -> tuple[float, float]:
    """Split digits into metres east and north within a 100 km square."""
    half, odd = divmod(len(digits), 2)
    if odd or half > 5:
        raise ValueError("a grid reference has 2, 4, 6, 8 or 10 digits")
    unit_m = SQUARE_M / 10**half
    return int(digits[:half]) * unit_m, int(digits[half:]) * unit_m


def check_zone(zone: int) -> int:
    """Return the zone's number, or raise `ValueError` if there is no such zone."""
    if not 1 <= zone <= ZONE_COUNT:
        raise ValueError(f"a UTM zone is from 1 to {ZONE_COUNT}")
    return zone


def is_in_band(band: str, easting_m: float, northing_m: float) -> bool:
    """Tell whether a UTM position of any zone lies in the band of latitude with this letter."""
    if band not in BANDS:
        raise ValueError(f"{band} is not a latitude band")
    south = 8 * BANDS.index(band) - 80
    north = south + (12 if band == "X" else 8)
    lat = Datum("WGS84").unproject(1, easting_m, northing_m)[1]
    return bool(south - _BAND_SLACK_DEG <= lat <= north + _BAND_SLACK_DEG)
