"""Writing DTED cells (MIL-PRF-89020). Every accuracy is given as NA, since none is known."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from terrain_io.raster.dted import (
    ACC_BYTES,
    CHECKSUM_BYTES,
    DSI_BYTES,
    LABEL_BYTES,
    RECORD_HEAD_BYTES,
    RECORD_SENTINEL,
    VOID_M,
)
from terrain_io.support.arrays import Ints

LEVELS = (0, 1)

_LAT_STEP_TENTHS_BY_LEVEL = (300, 30)  # The unit is a tenth of an arc second.
# The standard has five zones of latitude. In each, the step in longitude is a multiple of the step
# in latitude.
_ZONE_LIMITS_DEG = (50, 70, 75, 80)
_LON_STEP_FACTOR_BY_ZONE = (1, 2, 3, 4, 6)
_NOT_AVAILABLE = "NA  "


@dataclass(frozen=True, order=True)
class Cell:
    """A DTED cell of one degree square, known by its south-west corner in WGS84 degrees."""

    west: int
    south: int
    level: int

    @property
    def name(self) -> str:
        """The cell's usual path, such as w076/n45.dt0."""
        east_west = "w" if self.west < 0 else "e"
        north_south = "s" if self.south < 0 else "n"
        return f"{east_west}{abs(self.west):03d}/{north_south}{abs(self.south):02d}.dt{self.level}"

    @property
    def steps_tenths(self) -> tuple[int, int]:
        """Tenths of an arc second between posts, in longitude and in latitude."""
        equatorward_edge_deg = min(abs(self.south), abs(self.south + 1))
        zone = bisect_right(_ZONE_LIMITS_DEG, equatorward_edge_deg)
        lat_step = _LAT_STEP_TENTHS_BY_LEVEL[self.level]
        return lat_step * _LON_STEP_FACTOR_BY_ZONE[zone], lat_step


def encode_dted(cell: Cell, heights_m: Ints, comment: str) -> bytes:
    """Encode a cell from `heights_m[row, column]`: southern row first, VOID_M where unknown."""
    rows, columns = heights_m.shape
    # Each column is one record: a sentinel, its block and longitude counts, the heights in signed
    # magnitude, and the 32-bit sum of the bytes before it.
    words = np.zeros((columns, (RECORD_HEAD_BYTES + CHECKSUM_BYTES) // 2 + rows), ">u2")
    words[:, 0] = RECORD_SENTINEL << 8
    words[:, 1] = words[:, 2] = np.arange(columns)
    signs = (heights_m < 0).astype(np.uint16) << 15
    words[:, RECORD_HEAD_BYTES // 2 : -2] = (np.abs(heights_m).astype(np.uint16) | signs).T
    words[:, -2], words[:, -1] = np.divmod(words.view(np.uint8).sum(axis=1, dtype=int), 2**16)
    known = int(np.count_nonzero(heights_m != VOID_M))
    percent = 0 if known == heights_m.size else max(1, 100 * known // heights_m.size)
    headers = _user_header_label(cell, rows, columns)
    headers += _data_set_identification(cell, rows, columns, percent, comment)
    headers += _accuracy_description()
    return headers.encode("ascii") + words.tobytes()


def _user_header_label(cell: Cell, rows: int, columns: int) -> str:
    lon_step, lat_step = cell.steps_tenths
    origin = f"{_lon_text(cell.west)}0{_lat_text(cell.south)}"
    fields = {0: f"UHL1{origin}{lon_step:04d}{lat_step:04d}{_NOT_AVAILABLE}U"}
    return _record(LABEL_BYTES, fields | {47: f"{columns:04d}{rows:04d}0"})


def _data_set_identification(
    cell: Cell, rows: int, columns: int, percent_known: int, comment: str
) -> str:
    lon_step, lat_step = cell.steps_tenths
    corners = [(0, 0), (0, 1), (1, 1), (1, 0)]  # They run clockwise from the south-west.
    return _record(
        DSI_BYTES,
        {
            0: "DSIU",
            59: f"DTED{cell.level}{0:015d}",
            87: f"01A{0:012d}",  # It is the first edition, never maintained or merged.
            126: "PRF89020B000005MSLWGS84",
            159: "0000",  # The date is blank, so that equal heights give equal bytes.
            185: _lat_text(cell.south, ".0") + _lon_text(cell.west, ".0"),
            204: "".join(
                _lat_text(cell.south + north) + _lon_text(cell.west + east)
                for east, north in corners
            ),
            264: f"0000000.0{lat_step:04d}{lon_step:04d}{rows:04d}{columns:04d}",
            289: f"{percent_known:02d}",  # A whole cell is marked 00.
            492: comment,
        },
    )


def _accuracy_description() -> str:
    return _record(ACC_BYTES, {0: "ACC" + 4 * _NOT_AVAILABLE, 55: "00"})


def _record(length: int, fields: dict[int, str]) -> str:
    """Make a record of blanks, with each text at its offset."""
    record = ""
    for offset, text in fields.items():
        record = record.ljust(offset) + text
    return record.ljust(length)[:length]


def _lat_text(degrees: int, tenths: str = "") -> str:
    """Write a whole latitude as DDMMSSH, with `tenths` after the seconds."""
    return f"{abs(degrees):02d}0000{tenths}{'S' if degrees < 0 else 'N'}"


def _lon_text(degrees: int, tenths: str = "") -> str:
    """Write a whole longitude as DDDMMSSH, with `tenths` after the seconds."""
    return f"{abs(degrees):03d}0000{tenths}{'W' if degrees < 0 else 'E'}"
