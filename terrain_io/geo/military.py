"""Military grid references, such as 22T CH703712, in the present lettering and the old one."""

import re
from typing import NamedTuple

from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import ZONE_COUNT

BANDS = "CDEFGHJKLMNPQRSTUVWX"  # 8 degrees each from 80 S; the last has 12
SQUARE_M = 100_000

_COLUMNS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_ROWS = "ABCDEFGHJKLMNPQRSTUV"
_OLD_LETTERING_SHIFT = 10  # on maps of the Clarke 1866 ellipsoid
_BAND_SLACK_DEG = 0.45  # less than half of the degree that a band leaves of 1,000 km
_REFERENCE = re.compile(r"(\d{1,2}) ?([A-Z]) ?([A-Z]) ?([A-Z]) ?(\d+)(?: (\d+))?", re.ASCII)


class Utm(NamedTuple):
    zone: int
    easting_m: float
    northing_m: float  # negative south of the equator


def military_readings(text: str) -> list[Utm]:
    """List the south-west corner of each square that it can mean; none for text of another form.

    The two letterings put a square 1,000 km apart, so only one fits a band of 890 km. Both can fit
    the taller band X, and then the present lettering's comes first.
    """
    match = _REFERENCE.fullmatch(text)
    if not match:
        return []
    zone, (band, column, row) = check_zone(int(match[1])), match.group(2, 3, 4)
    columns = _COLUMNS[(zone - 1) % 3 * 8 :][:8]
    if column not in columns or row not in _ROWS:
        raise ValueError(f"zone {zone} has no square {column}{row}")
    if match[6] and len(match[5]) != len(match[6]):
        raise ValueError("its easting and northing have different numbers of digits")
    within_x_m, within_y_m = split_digits(match[5] + (match[6] or ""))
    easting_m = (columns.index(column) + 1) * SQUARE_M + within_x_m
    first_row = _ROWS.index(row) - (0 if zone % 2 else 5)
    found = [
        Utm(zone, easting_m, northing_m)
        for shift in (0, _OLD_LETTERING_SHIFT)
        for square in range((first_row - shift) % len(_ROWS) - 100, 100, len(_ROWS))
        if is_in_band(band, easting_m, northing_m := square * SQUARE_M + within_y_m)
    ]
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
    if not 1 <= zone <= ZONE_COUNT:
        raise ValueError(f"a UTM zone is from 1 to {ZONE_COUNT}")
    return zone


def is_in_band(band: str, easting_m: float, northing_m: float) -> bool:
    if band not in BANDS:
        raise ValueError(f"{band} is not a latitude band")
    south = 8 * BANDS.index(band) - 80
    north = south + (12 if band == "X" else 8)
    lat = Datum("WGS84").unproject(1, easting_m, northing_m)[1]
    return bool(south - _BAND_SLACK_DEG <= lat <= north + _BAND_SLACK_DEG)
