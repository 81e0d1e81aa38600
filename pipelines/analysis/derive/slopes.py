"""SLOPE: the gradient from a post's eight neighbours, by the Petawawa report's formula."""

from functools import partial

import numpy as np

from pipelines.analysis.area import Area, is_wide
from pipelines.analysis.derive.blocks import CHUNK, Derived, grid_of, map_windows, read_with_margin
from pipelines.choices import Measure, North
from pipelines.runtime.arguments import check_choice
from terrain_io.geo.approximate import approximate
from terrain_io.geo.datums import Pair
from terrain_io.geo.geodesics import travel
from terrain_io.support.arrays import Floats
from terrain_io.terrain import MetricGrid, TerrainLike

_UNITS = {"degrees": "degree", "percent": "percent", "gradient": "m/m"}
_BASELINE_M = 100
_NORTH_TOLERANCE = 2e-5


def slope(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    measure: Measure = "degrees",
    chunk: int = CHUNK,
) -> Derived:
    """Compute the steepest slope of `terrain`, as a lazy `Derived`.

    It is unknown where a post or any of its eight neighbours is. `measure` is "degrees", "percent"
    or "gradient". `area` is by default the whole terrain, and is worked in blocks of `chunk` posts
    a side.

    Example:

        >>> steepness = slope("sample/db", Area(centre="49.4,-123.1", size_km=20))
        >>> steepness.compute().shape
        (41, 41)
        >>> summary = steepness.write("slope.tif")
    """
    check_choice("the measure", measure, Measure)
    grid = grid_of(terrain, area)
    return Derived(
        map_windows(partial(_slope, measure), grid, chunk), grid, "slope", _UNITS[measure]
    )


def aspect(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    north: North | None = None,
    chunk: int = CHUNK,
) -> Derived:
    """Compute the downhill azimuth of `terrain`, in degrees from 0 to below 360.

    Level ground has none. `north` is "grid" or "true": by default grid, unless the area is too wide
    for UTM. `area` and `chunk` are as for `slope`. Returns a lazy `Derived`.
    """
    check_choice("north", north, North)
    grid = grid_of(terrain, area)
    north = north or ("true" if is_wide(grid) else "grid")
    values = map_windows(partial(_aspect, north), grid, chunk)
    return Derived(values, grid, "aspect", "degree", {"north": north})


def northward(window: MetricGrid) -> Pair:
    """Find at each post the grid's (x, y) for a step of one ground metre to true north."""
    step_m = window.spacing_m

    def exact(column: Floats, row: Floats) -> Pair:
        lat, lon = window.to_latlon(window.west_m + column * step_m, window.north_m - row * step_m)
        ahead, behind = (window.to_xy(*travel(lat, lon, way, _BASELINE_M / 2)) for way in (0, 180))
        return (ahead[0] - behind[0]) / _BASELINE_M, (ahead[1] - behind[1]) / _BASELINE_M

    return approximate(exact, range(window.shape[1]), range(window.shape[0]), _NORTH_TOLERANCE)


def _gradients(window: MetricGrid, is_on_ground: bool) -> Pair:
    """Compute the report's B1 and B2: the rise per grid or ground metre north and east."""
    heights_m = read_with_margin(window, 1).astype(float)
    rows_m = heights_m[:, :-2] + heights_m[:, 1:-1] + heights_m[:, 2:]
    columns_m = heights_m[:-2] + heights_m[1:-1] + heights_m[2:]
    north = (rows_m[:-2] - rows_m[2:]) / (6 * window.spacing_m)
    east = (columns_m[:, 2:] - columns_m[:, :-2]) / (6 * window.spacing_m)
    north[np.isnan(heights_m[1:-1, 1:-1])] = np.nan
    if not is_on_ground or np.isnan(north).all():
        return north, east
    x, y = northward(window)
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
