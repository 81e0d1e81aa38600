"""Look up the height and the surface code at each of some places.

This does the job of the program ELEV in the 1982 CRC report.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipelines.analysis.listing import Listing, ground_columns
from pipelines.analysis.sites import MAX_SITE_WARNINGS, locate_finding
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import DataError, StrPath, as_warning
from terrain_io.support.findings import Finding, WithWarnings, with_findings
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import read_points


@dataclass(frozen=True, eq=False)
class Elevations(WithWarnings):
    """The result of `elev`, which lists its fields."""

    lat: Floats
    lon: Floats
    elevation_m: Floats
    surface: Codes
    warnings: list[str] = field(default_factory=list)
    other_columns: Sequence[tuple[str, list[str]]] = ()
    findings: list[Finding] = field(default_factory=list)

    def listing(self) -> Listing:
        """Tabulate the result with one row for each place."""
        columns = ground_columns(self.lat, self.lon, self.elevation_m, self.surface)
        return Listing(columns).beside(self.other_columns)


def elev(terrain: TerrainLike, places: Iterable[PlaceLike] | str) -> Elevations:
    """Look up the height and the surface code of the ground at some places.

    Each height is interpolated bilinearly between the four posts round the place.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    places : iterable of Place, str or (lat, lon)
        The places. A single one may be given as a plain string.

    Returns
    -------
    Elevations
        An object with the arrays `lat` and `lon` in WGS84 degrees, `elevation_m` (NaN where
        unknown) and `surface` (0 where unknown). Its `findings` say why places have no height, and
        `warnings` is their text.

    Raises
    ------
    UsageError
        If a place cannot be understood.
    FormatError
        If the terrain is missing or damaged.

    See Also
    --------
    terrain_io.Terrain.lookup : A much quicker way to look up arrays of coordinates.

    Examples
    --------
    >>> elev("sample/db", ["49.4,-123.1", (10, 10)]).elevation_m.round().tolist()
    [704.0, nan]
    """
    terrain = as_terrain(terrain)
    places = [places] if isinstance(places, str) else places
    return _look_up(terrain, [parse_place(place, terrain) for place in places])


def elev_table(terrain: TerrainLike, path: StrPath) -> Elevations:
    """Look up the height and the surface code of the ground at each point in a table.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    path : path
        A CSV file or a workbook with a row for each point.

    Returns
    -------
    Elevations
        The same kind of object that `elev` returns. Its `other_columns` hold the heading and the
        cells of each further column of the table, as text.

    Raises
    ------
    TerrainError
        If the terrain or the table cannot be read.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("points.csv").write_text("name,lat,lon\\nsummit,49.4,-123.1\\n")
    >>> heights = elev_table("sample/db", "points.csv")
    >>> heights.elevation_m.round().tolist(), heights.other_columns
    ([704.0], [('name', ['summit'])])
    """
    terrain = as_terrain(terrain)
    table = read_points(path, terrain)
    result = _look_up(terrain, table.places, table.others, [f"{path}:{n}" for n in table.lines])
    return with_findings(result, [*table.findings, *result.findings])


def _look_up(
    terrain: Terrain,
    places: list[Place],
    other_columns: Sequence[tuple[str, list[str]]] = (),
    labels: Sequence[str] = (),
) -> Elevations:
    lat, lon = np.reshape([(place.lat, place.lon) for place in places], (-1, 2)).T
    heights_m, codes = terrain.lookup(lat, lon)
    unknown = np.flatnonzero(np.isnan(heights_m))
    warnings = []
    for index in unknown[:MAX_SITE_WARNINGS]:
        warning = as_warning(_explain_unknown_height(places[index], terrain))
        warnings.append(locate_finding(warning, places[index], labels[index] if labels else ""))
    if len(unknown) > MAX_SITE_WARNINGS:
        cause = f"in all, {len(unknown):,} of {len(places):,} places have no height"
        warnings.append(Finding.warning("no-height", cause))
    return Elevations(lat, lon, heights_m, codes, other_columns=other_columns, findings=warnings)


def _explain_unknown_height(place: Place, terrain: Terrain) -> DataError:
    if math.isnan(place.lat):
        return DataError("gives no position", code="no-position")
    return outside_error(place, terrain)
