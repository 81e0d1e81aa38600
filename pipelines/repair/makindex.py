"""Making the index of a ZONE file from strips of coverage, as the 1982 program MAKINDEX did.

The method is in section 3.1 of the 1982 report.
"""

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
    """A strip of coverage that is a quarter of a degree tall.

    Parameters
    ----------
    south : float
        The latitude of its southern edge, in degrees on the data base's datum.
    west, east : float
        The longitudes of its ends, in degrees. West longitudes are negative.

    Examples
    --------
    >>> Strip(south=45.25, west=-76.0, east=-75.5)
    Strip(south=45.25, west=-76.0, east=-75.5)
    """

    south: float
    west: float
    east: float


def read_strips(
    path: StrPath, warnings: list[str] | None = None, *, findings: list[Finding] | None = None
) -> list[Strip]:
    """Read a table of coverage strips, for `makindex`.

    Parameters
    ----------
    path : str or path-like
        A table with the columns `south`, `west` and `east` in degrees, as `terrain coverage`
        writes it.
    warnings : list of str, optional
        A list to which the text of each finding is appended.
    findings : list of Finding, optional
        A list to which a finding is appended for each choice that was made in reading the table,
        such as that of a workbook's sheet.

    Returns
    -------
    list of Strip
        One strip for each row.

    Raises
    ------
    FormatError
        If the table cannot be read, is empty, or has a row that is not a strip.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("strips.csv").write_text("south,west,east\\n45.25,-76,-75.5\\n")
    >>> read_strips("strips.csv")
    [Strip(south=45.25, west=-76.0, east=-75.5)]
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
            raise table.row_error(row, cause, "Give the strip's southern edge.")
        if not -180 <= strip.west < strip.east <= 180:
            cause = f"west, {strip.west:g}, is not west of east, {strip.east:g}, within -180..180"
            raise table.row_error(row, cause, "West longitudes are negative.")
        strips.append(strip)
    if not strips:
        raise FormatError("lists no strips", "Give a row for each.", path=path, code="empty-table")
    return strips


def makindex(zone: int, strips: Sequence[Strip], datum: Datum | None = None) -> ZoneIndex:
    """Make the index of a ZONE file from the strips that it covers.

    Each row of pages runs the whole width of every strip whose northings it meets.

    Parameters
    ----------
    zone : int
        The UTM zone. The strips are clipped to its meridians.
    strips : sequence of Strip
        The coverage.
    datum : Datum, optional
        The datum of the strips and of the lattice. By default, NAD27.

    Returns
    -------
    ZoneIndex
        Where each row of pages begins.

    Raises
    ------
    DataError
        If no strip reaches the zone.

    Examples
    --------
    >>> makindex(18, [Strip(south=45.25, west=-76.0, east=-75.5)]).first_pages
    (1, 7, 13)
    """
    meridian = central_meridian(zone)
    runs: dict[int, range] = {}
    for strip in strips:
        west = max(strip.west, meridian - ZONE_WIDTH_DEG / 2)
        east = min(strip.east, meridian + ZONE_WIDTH_DEG / 2)
        if west >= east:
            continue
        # A parallel is curved in UTM, so its extremes are at a corner or on the central meridian.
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
