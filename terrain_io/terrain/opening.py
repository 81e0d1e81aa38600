"""Telling a data base from a DEM."""

from pathlib import Path
from typing import TypeAlias

from terrain_io.pagefile.database import Database, is_database, open_database
from terrain_io.raster.names import is_raster_folder
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.terrain.base import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

TerrainLike: TypeAlias = Terrain | Database | StrPath


def open_terrain(
    path: StrPath,
    *,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    variable: str | None = None,
) -> Terrain:
    """Open a data base, one of its files, or a DEM. The keywords correct what a DEM says.

    >>> open_terrain("n45.dt1").lookup(lat=45.955, lon=-78.073).elevation_m
    """
    path = Path(path)
    if is_database(path) or (path.is_dir() and not is_raster_folder(path)):
        if (crs, unit, nodata, variable) != (None, None, None, None):
            raise UsageError(
                "crs, unit, nodata and variable apply to a DEM, not a data base", path=path
            )
        return DatabaseTerrain(open_database(path))
    from terrain_io.raster.posts import Overrides
    from terrain_io.terrain.of_raster import RasterTerrain

    return RasterTerrain(path, Overrides(crs, unit, nodata, variable))


def as_terrain(terrain: TerrainLike) -> Terrain:
    """Accept a terrain, an open data base or a path as a terrain."""
    if isinstance(terrain, Terrain):
        return terrain
    return DatabaseTerrain(terrain) if isinstance(terrain, Database) else open_terrain(terrain)
