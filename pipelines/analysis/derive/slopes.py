"""Compute slope and aspect from the eight neighbours of each post.

The formula is that of the program SLOPE in the Petawawa report (Kourtz 1983). It weights all the
neighbours equally, whereas `gdaldem` gives the four nearest twice the weight.
"""

from functools import partial

import numpy as np

from pipelines.analysis.area import Area, is_wide
from pipelines.analysis.derive.blocks import (
    DEFAULT_CHUNK_POSTS,
    Derived,
    grid_for_area,
    map_windows,
    read_with_margin,
)
from pipelines.choices import Measure, North
from pipelines.runtime.arguments import check_choice
from terrain_io.geo.approximate import approximate
from terrain_io.geo.datums import Pair
from terrain_io.geo.geodesics import destination
from terrain_io.support.arrays import Floats
from terrain_io.terrain import MetricGrid, TerrainLike

_UNITS = {"degrees": "degree", "percent": "percent", "gradient": "m/m"}
# True north is found on the grid by projecting a north-south line of this length.
_BASELINE_M = 100
# The unit vectors are interpolated between exact ones, to within about 0.001 degrees.
_NORTH_VECTOR_TOLERANCE = 2e-5


def slope(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    measure: Measure = "degrees",
    chunk: int = DEFAULT_CHUNK_POSTS,
) -> Derived:
    """Compute the steepest slope at each post of a terrain.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part of the terrain to use. By default, all of it is used.
    measure : {"degrees", "percent", "gradient"}, default "degrees"
        The unit of the result. A gradient is the rise in metres per metre.
    chunk : int, default 512
        The side of the square blocks that are computed one at a time, in posts. It changes the
        memory used, but not the result.

    Returns
    -------
    Derived
        A lazy grid. It is NaN where a post or any of its eight neighbours is unknown.

    Raises
    ------
    UsageError
        If an argument is not valid, or if the area has more than 10**10 posts.
    FormatError
        If the terrain is missing or damaged.

    Notes
    -----
    The formula is that of Kourtz (1983), which weights the eight neighbours equally. `gdaldem`
    gives the four nearest twice the weight, so its results differ on rough ground.

    Examples
    --------
    >>> steepness = slope("sample/db", Area(centre="49.4,-123.1", size_km=20))
    >>> steepness.compute().shape
    (41, 41)
    >>> steepness.write("slope.tif").count
    1681
    """
    check_choice("the measure", measure, Measure)
    grid = grid_for_area(terrain, area)
    return Derived(
        map_windows(partial(_slope, measure), grid, chunk), grid, "slope", _UNITS[measure]
    )


def aspect(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    north: North | None = None,
    chunk: int = DEFAULT_CHUNK_POSTS,
) -> Derived:
    """Compute the direction in which the ground falls at each post of a terrain.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part of the terrain to use. By default, all of it is used.
    north : {"grid", "true"}, optional
        The north that azimuths are measured from. By default, it is grid north, unless the area is
        too wide for UTM.
    chunk : int, default 512
        The side of the square blocks that are computed one at a time, in posts. It changes the
        memory used, but not the result.

    Returns
    -------
    Derived
        A lazy grid of azimuths, in degrees from 0 to less than 360. It is NaN on level ground, and
        where a post or any of its eight neighbours is unknown.

    Raises
    ------
    UsageError
        If an argument is not valid, or if the area has more than 10**10 posts.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> downhill = aspect("sample/db", Area(centre="49.4,-123.1", size_km=20), north="true")
    >>> downhill.compute().shape, downhill.notes
    ((41, 41), {'north': 'true'})
    """
    check_choice("north", north, North)
    grid = grid_for_area(terrain, area)
    north = north or ("true" if is_wide(grid) else "grid")
    values = map_windows(partial(_aspect, north), grid, chunk)
    return Derived(values, grid, "aspect", "degree", {"north": north})


def true_north_vectors(window: MetricGrid) -> Pair:
    """Find, at each post, the change in grid x and y for one metre towards true north."""
    step_m = window.spacing_m

    def exact(column: Floats, row: Floats) -> Pair:
        lat, lon = window.to_latlon(window.west_m + column * step_m, window.north_m - row * step_m)
        ahead, behind = (
            window.to_xy(*destination(lat, lon, azimuth, _BASELINE_M / 2)) for azimuth in (0, 180)
        )
        return (ahead[0] - behind[0]) / _BASELINE_M, (ahead[1] - behind[1]) / _BASELINE_M

    return approximate(
        exact, range(window.shape[1]), range(window.shape[0]), _NORTH_VECTOR_TOLERANCE
    )


def _gradients(window: MetricGrid, use_true_north: bool) -> Pair:
    """Compute the rise per metre northward and eastward, which are B1 and B2 in the report.

    With `use_true_north`, the directions and the metres are the ground's instead of the grid's.
    """
    heights_m = read_with_margin(window, 1).astype(float)
    row_sums_m = heights_m[:, :-2] + heights_m[:, 1:-1] + heights_m[:, 2:]
    column_sums_m = heights_m[:-2] + heights_m[1:-1] + heights_m[2:]
    north = (row_sums_m[:-2] - row_sums_m[2:]) / (6 * window.spacing_m)
    east = (column_sums_m[:, 2:] - column_sums_m[:, :-2]) / (6 * window.spacing_m)
    north[np.isnan(heights_m[1:-1, 1:-1])] = np.nan
    if not use_true_north or np.isnan(north).all():
        return north, east
    x, y = true_north_vectors(window)
    return east * x + north * y, east * y - north * x


def _slope(measure: Measure, window: MetricGrid) -> Floats:
    gradient: Floats = np.hypot(*_gradients(window, is_wide(window)))
    if measure == "degrees":
        return np.degrees(np.arctan(gradient))
    return gradient * (100 if measure == "percent" else 1)


def _aspect(from_north: North, window: MetricGrid) -> Floats:
    north, east = _gradients(window, from_north == "true")
    uphill_deg = np.degrees(np.arctan2(east, north)).astype(np.float32)
    return np.where((north == 0) & (east == 0), np.nan, (uphill_deg + 180) % 360)
