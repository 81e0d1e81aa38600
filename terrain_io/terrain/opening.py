"""Telling a data base from a DEM."""

from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from terrain_io.pagefile.database import Database, is_database, open_database
from terrain_io.pagefile.folders import url_in
from terrain_io.raster.names import is_raster_folder
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.terrain.base import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain


class XarrayGrid(Protocol):
    """An xarray Dataset or DataArray, described so that xarray need not be loaded."""

    @property
    def coords(self) -> Any: ...


TerrainLike: TypeAlias = Terrain | Database | StrPath | XarrayGrid


def open_terrain(
    path: StrPath,
    *,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    variable: str | None = None,
) -> Terrain:
    """Open the data base, data file or DEM at `path` as a `Terrain`.

    A data base may be a release, as `db@3`, or a URL. The keywords overrule what a DEM says of
    itself, and are a `UsageError` with a data base: `crs` is its CRS, `unit` that of its heights
    ("m" or "ft"), `nodata` the value of its voids, and `variable` the one that holds the heights.

    Example:

        >>> with open_terrain("sample/rasters/jacksboro.tif") as terrain:
        ...     print(terrain.covers(lat=[36.6, 49.3], lon=[-84.25, -123.1]))
        [ True False]
    """
    url, path = url_in(path), Path(path)
    if url or is_database(path) or (path.is_dir() and not is_raster_folder(path)):
        if (crs, unit, nodata, variable) != (None, None, None, None):
            raise UsageError(
                "crs, unit, nodata and variable apply to a DEM, not a data base", path=path
            )
        return DatabaseTerrain(open_database(url or path))
    from terrain_io.raster.posts import Overrides
    from terrain_io.terrain.of_raster import RasterTerrain

    return RasterTerrain(path, Overrides(crs, unit, nodata, variable))


def as_terrain(terrain: TerrainLike) -> Terrain:
    """Return `terrain` as a `Terrain`. It may be one, a `Database`, a path, or an xarray grid."""
    if isinstance(terrain, Terrain):
        return terrain
    if isinstance(terrain, Database):
        return DatabaseTerrain(terrain)
    if isinstance(terrain, str | PathLike):
        return open_terrain(terrain)
    from terrain_io.terrain.of_xarray import XarrayTerrain

    return XarrayTerrain(terrain)
