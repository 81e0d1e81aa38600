"""Trend surfaces: one polynomial, fitted by least squares to every known post."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from pipelines.analysis.area import Area
from pipelines.analysis.derive.blocks import (
    CHUNK,
    Derived,
    grid_of,
    map_windows,
    nothing_known,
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
    chunk: int = CHUNK,
    workers: Workers | None = None,
) -> Derived:
    """Fit one polynomial of `order` 0 to 4 to `terrain`, by least squares.

    Returns a lazy `Derived`, in metres, of its heights at the known posts or, with `residual`, of
    the ground less them. Its `notes` say how well it fits. The fit itself reads the area at once.
    `area` and `chunk` are as for `slope`.
    """
    check_within("the order", order, 0, MAX_ORDER)
    grid = grid_of(terrain, area)
    sums = sum_windows(partial(_normal_equations, grid, order), grid, chunk, workers)
    products, moments, squares = sums[:-1, :-1], sums[:-1, -1], sums[-1, -1]
    count = products[0, 0]
    if count < len(moments):
        raise nothing_known(grid, f"too few heights for a trend of order {order}")
    solution = np.linalg.lstsq(products, moments, rcond=1e-14)[0]
    misfit, spread = max(squares - solution @ moments, 0), squares - moments[0] ** 2 / count
    explained = max(1 - misfit / spread, 0) if spread > 1e-12 * squares else 1
    notes = {
        "order": str(order),
        "rms_residual_m": f"{np.sqrt(misfit / count):.2f}",
        "variance_explained": f"{explained:.4f}",
    }
    coefficients = np.zeros((order + 1, order + 1))
    coefficients[_terms(order)] = solution
    values = map_windows(partial(_evaluate, grid, coefficients, residual), grid, chunk)
    return Derived(values, grid, "residual" if residual else "trend", "metre", notes)


def _terms(order: int) -> tuple[Ints, ...]:
    """List the powers of y and of x in each term, the constant first."""
    return np.nonzero(np.add.outer(range(order + 1), range(order + 1)) <= order)


def _bases(grid: MetricGrid, window: MetricGrid, order: int) -> Pair:
    """Tabulate Legendre's polynomials, which are well posed: [row, degree], [column, degree]."""
    rows, columns = grid.shape
    down = (grid.north_m - window.northings_m) / grid.spacing_m
    across = (window.eastings_m - grid.west_m) / grid.spacing_m
    return legvander(2 * down / rows - 1, order), legvander(2 * across / columns - 1, order)


def _normal_equations(grid: MetricGrid, order: int, window: MetricGrid) -> Floats:
    """Sum the products of the terms and the heights; the heights come last."""
    heights_m = window.read().elevation_m.astype(float)
    is_known, heights_m = np.isfinite(heights_m), np.nan_to_num(heights_m)
    y, x = _bases(grid, window, order)
    i, j = _terms(order)
    products = np.einsum("ri,rk,rc,cj,cl->ijkl", y, y, is_known.astype(float), x, x, optimize=True)
    moments = (y.T @ heights_m @ x)[i, j]
    return np.block(
        [[products[i, j][:, i, j], moments[:, None]], [moments, np.square(heights_m).sum()]]
    )


def _evaluate(grid: MetricGrid, coefficients: Floats, residual: bool, window: MetricGrid) -> Floats:
    heights_m = window.read().elevation_m
    y, x = _bases(grid, window, len(coefficients) - 1)
    trend_m = y @ coefficients @ x.T
    return heights_m - trend_m if residual else np.where(np.isnan(heights_m), np.nan, trend_m)
