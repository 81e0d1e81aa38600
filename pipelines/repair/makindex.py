"""MAKINDEX: the rows of pages that cover quarter-degree strips (1982 report, section 3.1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M, ZONE_WIDTH_DEG, central_meridian, page_of
from terrain_io.pagefile.zone_index import ZoneIndex
from terrain_io.support.errors import DataError, FormatError, StrPath
from terrain_io.support.findings import Finding, warning_texts
from terrain_io.support.tables import read_table
from terrain_io.terrain.strips import STRIP_DEG

_COLUMNS = {
    "south": ("lat", "latitude", "south_lat"),
    "west": ("west_lon",),
    "east": ("east_lon",),
}


class Strip(NamedTuple):
    """A strip of coverage from `west` to `east`, and from `south` to a quarter degree north.

    All are in degrees on the data base's datum.
    """

    south: float
    west: float
    east: float


def read_strips(
    path: StrPath, warnings: list[str] | None = None, *, findings: list[Finding] | None = None
) -> list[Strip]:
    """Read the table at `path` as a list of `Strip`s, for `makindex`.

    It has `south`, `west` and `east` in degrees, as `terrain coverage` writes it. Any choice that
    was made in reading it, such as a workbook's sheet, is added to `findings`, and as text to
    `warnings`.
    """
    table = read_table(path, _COLUMNS, [_COLUMNS])
    if warnings is not None:
        warnings += warning_texts(table.findings)
    if findings is not None:
        findings += table.findings
    strips = []
    for row in table.rows:
        strip = Strip(*(table.number(row, column) for column in _COLUMNS))
        if strip.south % STRIP_DEG or not -84 <= strip.south < 84:
            cause = f"south is {strip.south:g}, not a whole quarter of a degree in -84..83.75"
            raise FormatError(
                cause, "Give the strip's southern edge.", path=path, place=row.line, code="bad-row"
            )
        if not -180 <= strip.west < strip.east <= 180:
            cause = f"west, {strip.west:g}, is not west of east, {strip.east:g}, within -180..180"
            raise FormatError(
                cause, "West longitudes are negative.", path=path, place=row.line, code="bad-row"
            )
        strips.append(strip)
    if not strips:
        raise FormatError("lists no strips", "Give a row for each.", path=path, code="empty-table")
    return strips


def makindex(zone: int, strips: Sequence[Strip], datum: Datum | None = None) -> ZoneIndex:
    """Make the `ZoneIndex` of the UTM `zone` from `strips` of coverage.

    Each row of pages runs the whole width of every strip whose northings it meets. `datum` is by
    default NAD27. Raises `DataError` if no strip reaches the zone.
    """
    meridian = central_meridian(zone)
    runs: dict[int, range] = {}
    for strip in strips:
        west = max(strip.west, meridian - ZONE_WIDTH_DEG / 2)
        east = min(strip.east, meridian + ZONE_WIDTH_DEG / 2)
        if west >= east:
            continue
        # A parallel sags, so its extremes are at a corner or on the central meridian.
        lons = np.array([west, east, min(max(meridian, west), east)])
        lats = np.array([[strip.south], [strip.south + STRIP_DEG]])
        x_m, y_m = (datum or Datum()).project(zone, lons, lats)
        x, y = np.round(x_m / SPACING_M, 6), np.round(y_m / SPACING_M, 6)
        columns, rows = page_of(
            np.array([np.floor(x.min()), np.ceil(x.max()) - 1], int),
            np.array([np.floor(y.min()), np.ceil(y.max()) - 1], int),
        )
        run = range(columns[0], columns[1] + 1)
        for row in range(rows[0], rows[1] + 1):
            so_far = runs.get(row, run)
            runs[row] = range(min(run.start, so_far.start), max(run.stop, so_far.stop))
    if not runs:
        raise DataError(f"no strip reaches zone {zone}", "West longitudes are negative.")
    return ZoneIndex.of_rows(zone, runs)
