"""A quadratic spline surface with a knot at every cell, fitted as a thin plate.

The fit minimises the plate's bending, plus its misfit at the samples, plus its distance from a
first guess. The guess ties down ground far from any sample, so the fit can be made tile by tile.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from pipelines.contours.surface.cells import Cells
from pipelines.runtime.workers import Workers
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError

_SAMPLE_WEIGHT = 15.0  # against bending, for samples a cell apart; more would chase a scan's noise
_TILE_CELLS = 448
_OVERLAP_CELLS = 20  # on each side of a seam
_TILES_AT_ONCE = 2  # more take more memory, and wait for the interpreter
_DIRECT_UNKNOWNS = 1000
_MAX_ITERATIONS = 500  # far more than a sound fit takes; more only delays the refusal


@dataclass(frozen=True, eq=False)
class Spline:
    knots: Cells
    coefficients: Floats  # one a cell

    def on(self, cells: Cells) -> Floats:
        """Evaluate its heights at the centres of other cells."""
        rows, columns = self.knots.shape
        down = _axis_basis(self.knots.rows_at(cells.y), rows)
        across = _axis_basis(self.knots.columns_at(cells.x), columns)
        return np.asarray(down @ (across @ self.coefficients.T).T)


def fit_spline(
    knots: Cells, samples: Floats, guess_m: Floats, pull: Floats, tolerance_m: float
) -> Spline:
    """Fit [sample, (x, y, height_m)]. `pull` weighs the guess, cell by cell, against bending."""
    positions = knots.positions(samples)
    column, row = positions.T
    coefficients = np.zeros(knots.shape, np.float32)
    tiles = list(product(*map(_tiles, knots.shape)))

    def fitted(tile: tuple[tuple[slice, Floats], ...]) -> Floats:
        (rows, down), (columns, across) = tile
        here = (row > rows.start + 0.5) & (row < rows.stop - 1.5)
        here &= (column > columns.start + 0.5) & (column < columns.stop - 1.5)
        part = _fit_tile(
            positions[here] - (columns.start, rows.start),
            samples[here, 2],
            guess_m[rows, columns],
            pull[rows, columns],
            tolerance_m,
        )
        return np.asarray(part * np.outer(down, across))

    for start in range(0, len(tiles), _TILES_AT_ONCE):
        some = tiles[start : start + _TILES_AT_ONCE]
        for (down, across), part in zip(some, Workers().map_threads(fitted, some), strict=True):
            coefficients[down[0], across[0]] += part
    return Spline(knots, coefficients)


def _tiles(count: int) -> Iterator[tuple[slice, Floats]]:
    """Yield overlapping stretches of one axis, with weights that fade from each into the next."""
    seams = np.linspace(0, count, math.ceil(count / _TILE_CELLS) + 1).astype(int)

    def beyond(seam: int, cells: Ints) -> Floats:
        if seam in (0, count):
            return np.full(len(cells), float(seam == 0))
        rise = np.clip((cells + 0.5 - seam) / (1.5 * _OVERLAP_CELLS) + 0.5, 0, 1)
        return np.asarray(rise**2 * (3 - 2 * rise))

    for start, stop in pairwise(seams):
        reach = slice(max(start - _OVERLAP_CELLS, 0), min(stop + _OVERLAP_CELLS, count))
        cells = np.arange(reach.start, reach.stop)
        yield reach, beyond(start, cells) - beyond(stop, cells)


def _fit_tile(
    positions: Floats, heights_m: Floats, guess_m: Floats, pull: Floats, tolerance_m: float
) -> Floats:
    """Fit one tile, solving for the change from the guess, which is small."""
    rows, columns = guess_m.shape
    guess = guess_m.ravel().astype(float)
    basis = _basis(positions, (rows, columns))
    weighted = _SAMPLE_WEIGHT * basis.T.tocsr()
    bending = _bending(rows, columns)
    matrix = weighted @ basis + (bending + sparse.diags_array(pull.ravel())).tocsr()
    wanted = weighted @ (heights_m - basis @ guess) - bending @ guess
    return guess_m + solve(matrix, wanted, (rows, columns), tolerance_m)


def _bending(rows: int, columns: int) -> sparse.dia_array:
    """Build the sum of zxx² + 2 zxy² + zyy², as a quadratic form with 13 diagonals."""
    diagonals: dict[int, Floats] = {}
    for order, weight in enumerate((1, 2, 1)):
        down, across = _roughness(rows, order), _roughness(columns, 2 - order)
        for i, j in product(range(len(down.offsets)), range(len(across.offsets))):
            offset = int(down.offsets[i]) * columns + int(across.offsets[j])
            diagonal = np.outer(weight * down.data[i], across.data[j]).ravel()
            diagonals[offset] = diagonals.get(offset, 0) + diagonal
    return sparse.dia_array(
        (np.array(list(diagonals.values())), list(diagonals)), shape=(rows * columns,) * 2
    )


def _roughness(count: int, order: int) -> sparse.dia_array:
    """Build the sum of squared differences of this order, along one axis."""
    differences = sparse.eye_array(count, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return (differences.T @ differences).todia()


def _three_weights(positions: Floats, count: int) -> tuple[Ints, Floats]:
    """Find the three knots around each position on one axis, and their B-splines' values there."""
    positions = positions.clip(0.5, count - 1.5)
    nearest = np.rint(positions).clip(1, count - 2)
    t = positions - nearest
    weights = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
    return nearest.astype(np.int32)[:, None] + np.array([-1, 0, 1], np.int32), weights


def _axis_basis(positions: Floats, count: int) -> sparse.csr_array:
    knots, weights = _three_weights(positions, count)
    return _matrix(knots, weights.astype(np.float32), count)


def _basis(positions: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    columns, across = _three_weights(positions[:, 0], shape[1])
    rows, down = _three_weights(positions[:, 1], shape[0])
    knots = rows[:, :, None] * shape[1] + columns[:, None]
    weights = down[:, :, None] * across[:, None]
    return _matrix(knots.reshape(-1, 9), weights.reshape(-1, 9), shape[0] * shape[1])


def _matrix(knots: Ints, weights: Floats, count: int) -> sparse.csr_array:
    starts = np.arange(0, knots.size + 1, knots.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), knots.ravel(), starts), shape=(len(knots), count))


@dataclass(frozen=True)
class _Level:
    matrix: sparse.csr_array
    refine: sparse.csr_array
    coarsen: sparse.csr_array


def solve(
    matrix: sparse.csr_array, wanted: Floats, shape: tuple[int, int], tolerance: float
) -> Floats:
    """Solve for coefficients of `shape`, to a root-mean-square residual of `tolerance`.

    This is conjugate gradients with a multigrid preconditioner. A quadratic spline on every other
    knot is also one on all the knots, so the coarse problems are exact, and the number of
    iterations hardly grows with the size of the grid.
    """
    levels, coarsest, (rows, columns) = [], matrix, shape
    while rows * columns > _DIRECT_UNKNOWNS:
        down, across = _subdivision(rows), _subdivision(columns)
        refine = sparse.kron(down, across, format="csr")
        levels.append(_Level(coarsest, refine, refine.T.tocsr()))
        coarsest = levels[-1].coarsen @ coarsest @ refine
        rows, columns = down.shape[1], across.shape[1]
    cycle = partial(_cycle, levels, splu(coarsest.tocsc()))
    solution, failure = cg(
        matrix,
        wanted,
        rtol=0,
        atol=tolerance * np.sqrt(len(wanted)),
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator(matrix.shape, cycle, dtype=float),
    )
    if failure:
        raise DataError(
            f"the smooth surface did not converge in {_MAX_ITERATIONS} iterations",
            "Check the interval and the heights, or use the method tin.",
        )
    return np.reshape(solution, shape)


def _cycle(levels: list[_Level], coarsest: SuperLU, residual: Floats) -> Floats:
    """Run one V-cycle. The two sweeps run opposite ways, since CG needs a symmetric operator."""
    if not levels:
        return np.asarray(coarsest.solve(residual))
    level, step = levels[0], np.zeros_like(residual)
    gauss_seidel(level.matrix, step, residual, sweep="forward")
    remainder = level.coarsen @ (residual - level.matrix @ step)
    step += level.refine @ _cycle(levels[1:], coarsest, remainder)
    gauss_seidel(level.matrix, step, residual, sweep="backward")
    return step


def _subdivision(count: int) -> sparse.csr_array:
    """Build Chaikin's corner cutting: `count` coefficients from about half as many."""
    fine = np.arange(count, dtype=np.int32)
    near = np.where(fine % 2, 0.25, 0.75)
    places = np.tile(fine, 2), np.concatenate([fine // 2, fine // 2 + 1])
    return sparse.csr_array((np.concatenate([near, 1 - near]), places))
