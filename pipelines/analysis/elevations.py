"""ELEV: heights and surface codes at places."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipelines.analysis.listing import Listing, ground_columns
from pipelines.analysis.sites import at_site
from pipelines.analysis.water import surface_at
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import DataError, StrPath, as_warning
from terrain_io.support.findings import Finding, WithWarnings, with_findings
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import read_points

_MAX_EXPLAINED = 5


@dataclass(frozen=True, eq=False)
class Elevations(WithWarnings):
    lat: Floats
    lon: Floats
    elevation_m: Floats  # NaN where unknown
    surface: Codes  # 0 where unknown
    warnings: list[str] = field(default_factory=list)
    other_columns: Sequence[tuple[str, list[str]]] = ()
    findings: list[Finding] = field(default_factory=list)

    def listing(self) -> Listing:
        columns = ground_columns(self.lat, self.lon, self.elevation_m, self.surface)
        return Listing(columns).beside(self.other_columns)


def elev(terrain: TerrainLike, places: Iterable[PlaceLike] | str) -> Elevations:
    """Look up the ground of `terrain` at `places`. For arrays, `Terrain.lookup` is far quicker.

    The result has the arrays `lat`, `lon`, `elevation_m` (NaN where unknown) and `surface` (0 where
    unknown), and `findings` that say why places have no height, with their text in `warnings`.

    Example:

        >>> elev("sample/db", ["49.4,-123.1", (10, 10)]).elevation_m.round().tolist()
        [704.0, nan]
    """
    terrain = as_terrain(terrain)
    places = [places] if isinstance(places, str) else places
    return _look_up(terrain, [parse_place(place, terrain) for place in places])


def elev_table(terrain: TerrainLike, path: StrPath) -> Elevations:
    """Look up the ground of `terrain` at each point of the table at `path`.

    Returns what `elev` does, with the rest of the table as text in `other_columns`.
    """
    terrain = as_terrain(terrain)
    table = read_points(path, terrain)
    found = _look_up(terrain, table.places, table.others, [f"{path}:{n}" for n in table.lines])
    return with_findings(found, [*table.findings, *found.findings])


def ground_at(terrain: Terrain, place: Place) -> float:
    """Look up the height of a site, which must have one. At sea, it is on the water."""
    height_m = float(surface_at(terrain, place.lat, place.lon).elevation_m)
    if math.isnan(height_m):
        raise outside_error(place, terrain)
    return height_m


def _look_up(
    terrain: Terrain,
    places: list[Place],
    other_columns: Sequence[tuple[str, list[str]]] = (),
    labels: Sequence[str] = (),
) -> Elevations:
    lat, lon = np.reshape([(place.lat, place.lon) for place in places], (-1, 2)).T
    heights_m, codes = terrain.lookup(lat, lon)
    unknown = np.flatnonzero(np.isnan(heights_m))
    warnings = [
        at_site(
            as_warning(_why_unknown(places[index], terrain)),
            places[index],
            labels[index] if labels else "",
        )
        for index in unknown[:_MAX_EXPLAINED]
    ]
    if len(unknown) > _MAX_EXPLAINED:
        warnings.append(
            Finding.warning(
                "no-height", f"in all, {len(unknown):,} of {len(places):,} places have no height"
            )
        )
    return Elevations(lat, lon, heights_m, codes, other_columns=other_columns, findings=warnings)


def _why_unknown(place: Place, terrain: Terrain) -> DataError:
    return (
        DataError("gives no position", code="no-position")
        if math.isnan(place.lat)
        else outside_error(place, terrain)
    )
