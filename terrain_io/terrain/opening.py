"""Opening any input as a terrain, by telling a data base from a DEM."""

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
    """Open a data base or a DEM as a terrain.

    Parameters
    ----------
    path : str or path-like
        A DEM, a data base's folder, or one of its data files. A data base may also be a URL, or a
        release such as `db@3`.
    crs : str, optional
        The DEM's CRS, such as "EPSG:32618", in place of what the file says.
    unit : {"m", "ft"}, optional
        The unit of the DEM's heights, in place of what the file says.
    nodata : float, optional
        The value that marks the DEM's voids, in place of what the file says.
    variable : str, optional
        The variable that holds the heights, in a DEM that has several.

    Returns
    -------
    Terrain
        The terrain. Use it in a `with` statement to close its files.

    Raises
    ------
    FormatError
        If the path does not exist, is damaged, or is neither a data base nor a DEM.
    UsageError
        If `crs`, `unit`, `nodata` or `variable` is given for a data base.

    Examples
    --------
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
    # GDAL is slow to import, and a data base does not need it.
    from terrain_io.raster.posts import Overrides
    from terrain_io.terrain.of_raster import RasterTerrain

    return RasterTerrain(path, Overrides(crs, unit, nodata, variable))


def as_terrain(terrain: TerrainLike) -> Terrain:
    """Convert anything that holds heights to a terrain.

    Parameters
    ----------
    terrain : Terrain, Database, str, path-like, xarray.Dataset or xarray.DataArray
        A path is opened as by `open_terrain`, and a `Terrain` is returned as it is.

    Returns
    -------
    Terrain
        The same heights, behind the one interface.

    Raises
    ------
    FormatError
        If a path cannot be opened.
    UsageError
        If the object is of another type, or holds several grids.

    Examples
    --------
    >>> as_terrain(open_database("sample/db")).spacing_m
    500
    """
    if isinstance(terrain, Terrain):
        return terrain
    if isinstance(terrain, Database):
        return DatabaseTerrain(terrain)
    if isinstance(terrain, str | PathLike):
        return open_terrain(terrain)
    from terrain_io.terrain.of_xarray import XarrayTerrain

    return XarrayTerrain(terrain)
