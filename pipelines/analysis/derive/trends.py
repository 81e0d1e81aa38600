"""Fit a trend surface: one polynomial through every known post, by least squares.

The normal equations are summed block by block, so the terrain need not fit in memory.
"""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from pipelines.analysis.area import Area
from pipelines.analysis.derive.blocks import (
    DEFAULT_CHUNK_POSTS,
    Derived,
    grid_for_area,
    map_windows,
    no_heights_error,
    sum_windows,
)
from pipelines.runtime.arguments import check_within
from pipelines.runtime.workers import Workers
from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Floats, Ints
from terrain_io.terrain import MetricGrid, TerrainLike

MAX_ORDER = 4


def trend(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    order: int = 2,
    residual: bool = False,
    chunk: int = DEFAULT_CHUNK_POSTS,
    workers: Workers | None = None,
) -> Derived:
    """Fit one polynomial surface to a terrain, by least squares.

    The fit reads the whole area at once, although the grid that is returned is lazy.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part of the terrain to use. By default, all of it is used.
    order : int, default 2
        The order of the polynomial, from 0 for a level to 4. A plane has order 1.
    residual : bool, default False
        Whether to return the ground minus the trend, instead of the trend itself.
    chunk : int, default 512
        The side of the square blocks that are computed one at a time, in posts. It changes the
        memory used, but not the result.
    workers : Workers, optional
        The pool that shares out the work. By default, every core is used.

    Returns
    -------
    Derived
        A lazy grid in metres, which is NaN where the ground is unknown. Its `notes` include
        "rms_residual_m" and "variance_explained", as text.

    Raises
    ------
    UsageError
        If an argument is not valid, or if the area has more than 10**10 posts.
    DataError
        If the area has fewer heights than the polynomial has terms.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> plane = trend("sample/db", Area(centre="49.4,-123.1", size_km=20), order=1)
    >>> sorted(plane.notes)
    ['order', 'rms_residual_m', 'variance_explained']
    """
    check_within("the order", order, 0, MAX_ORDER)
    grid = grid_for_area(terrain, area)
    sums = sum_windows(partial(_normal_equations, grid, order), grid, chunk, workers)
    products, moments, squares = sums[:-1, :-1], sums[:-1, -1], sums[-1, -1]
    count = products[0, 0]
    if count < len(moments):
        raise no_heights_error(grid, f"too few heights for a trend of order {order}")
    solution = np.linalg.lstsq(products, moments, rcond=1e-14)[0]
    residual_squares = max(squares - solution @ moments, 0)
    total_squares = squares - moments[0] ** 2 / count
    has_relief = total_squares > 1e-12 * squares
    explained = max(1 - residual_squares / total_squares, 0) if has_relief else 1
    notes = {
        "order": str(order),
        "rms_residual_m": f"{np.sqrt(residual_squares / count):.2f}",
        "variance_explained": f"{explained:.4f}",
    }
    coefficients = np.zeros((order + 1, order + 1))
    coefficients[_terms(order)] = solution
    values = map_windows(partial(_evaluate, grid, coefficients, residual), grid, chunk)
    return Derived(values, grid, "residual" if residual else "trend", "metre", notes)


def _terms(order: int) -> tuple[Ints, ...]:
    """List the powers of y and of x in each term, the constant first."""
    return np.nonzero(np.add.outer(range(order + 1), range(order + 1)) <= order)


def _legendre_bases(grid: MetricGrid, window: MetricGrid, order: int) -> Pair:
    """Evaluate Legendre polynomials on a window, as [row, degree] and [column, degree].

    They keep the normal equations well conditioned, as plain powers would not.
    """
    rows, columns = grid.shape
    down = (grid.north_m - window.northings_m) / grid.spacing_m
    across = (window.eastings_m - grid.west_m) / grid.spacing_m
    return legvander(2 * down / rows - 1, order), legvander(2 * across / columns - 1, order)


def _normal_equations(grid: MetricGrid, order: int, window: MetricGrid) -> Floats:
    """Compute a window's share of the normal equations, with the heights as the last term."""
    heights_m = window.read().elevation_m.astype(float)
    is_known, heights_m = np.isfinite(heights_m), np.nan_to_num(heights_m)
    y, x = _legendre_bases(grid, window, order)
    i, j = _terms(order)
    products = np.einsum("ri,rk,rc,cj,cl->ijkl", y, y, is_known.astype(float), x, x, optimize=True)
    moments = (y.T @ heights_m @ x)[i, j]
    return np.block(
        [[products[i, j][:, i, j], moments[:, None]], [moments, np.square(heights_m).sum()]]
    )


def _evaluate(grid: MetricGrid, coefficients: Floats, residual: bool, window: MetricGrid) -> Floats:
    heights_m = window.read().elevation_m
    y, x = _legendre_bases(grid, window, len(coefficients) - 1)
    trend_m = y @ coefficients @ x.T
    return heights_m - trend_m if residual else np.where(np.isnan(heights_m), np.nan, trend_m)
