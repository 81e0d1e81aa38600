"""A quadratic B-spline surface with a knot at every cell, fitted as a thin plate.

The fit minimises the plate's bending energy, plus its misfit at the samples, plus its distance from
a first guess. The guess ties down ground far from any sample, so the fit can be made tile by tile.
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

# This weighs the misfit of samples a cell apart against bending. More would follow a scan's noise.
_SAMPLE_WEIGHT = 15.0
_TILE_CELLS = 448
_OVERLAP_CELLS = 20  # Tiles reach this far past each seam.
_TILES_AT_ONCE = 2  # More threads would take more memory, and wait for the interpreter's lock.
_MAX_DIRECT_UNKNOWNS = 1000  # The multigrid solves a level this small by LU factorisation.
_MAX_ITERATIONS = 500  # A sound fit takes far fewer, so more would only delay the error.


@dataclass(frozen=True, eq=False)
class Spline:
    """A surface with one coefficient for each cell of `knots`."""

    knots: Cells
    coefficients: Floats

    def evaluate(self, cells: Cells) -> Floats:
        """Evaluate its heights at the centres of other cells."""
        rows, columns = self.knots.shape
        down = _axis_basis(self.knots.rows_at(cells.y), rows)
        across = _axis_basis(self.knots.columns_at(cells.x), columns)
        return np.asarray(down @ (across @ self.coefficients.T).T)


def fit_spline(
    knots: Cells, samples: Floats, guess_m: Floats, guess_weights: Floats, tolerance_m: float
) -> Spline:
    """Fit a spline to [sample, (x, y, height_m)].

    `guess_m` is the first guess at each knot, and `guess_weights` weighs it there against bending.
    """
    positions = knots.positions(samples)
    column, row = positions.T
    coefficients = np.zeros(knots.shape, np.float32)
    tiles = list(product(*map(_tiles, knots.shape)))

    def fit_weighted_tile(tile: tuple[tuple[slice, Floats], ...]) -> Floats:
        (rows, down), (columns, across) = tile
        is_in_tile = (row > rows.start + 0.5) & (row < rows.stop - 1.5)
        is_in_tile &= (column > columns.start + 0.5) & (column < columns.stop - 1.5)
        part = _fit_tile(
            positions[is_in_tile] - (columns.start, rows.start),
            samples[is_in_tile, 2],
            guess_m[rows, columns],
            guess_weights[rows, columns],
            tolerance_m,
        )
        return np.asarray(part * np.outer(down, across))

    for start in range(0, len(tiles), _TILES_AT_ONCE):
        batch = tiles[start : start + _TILES_AT_ONCE]
        parts = Workers().map_threads(fit_weighted_tile, batch)
        for ((rows, _), (columns, _)), part in zip(batch, parts, strict=True):
            coefficients[rows, columns] += part
    return Spline(knots, coefficients)


def _tiles(count: int) -> Iterator[tuple[slice, Floats]]:
    """Yield overlapping spans of one axis, with weights that fade between them by smoothstep."""
    seams = np.linspace(0, count, math.ceil(count / _TILE_CELLS) + 1).astype(int)

    def weight_past(seam: int, cells: Ints) -> Floats:
        if seam in (0, count):
            return np.full(len(cells), float(seam == 0))
        rise = np.clip((cells + 0.5 - seam) / (1.5 * _OVERLAP_CELLS) + 0.5, 0, 1)
        return np.asarray(rise**2 * (3 - 2 * rise))

    for start, stop in pairwise(seams):
        span = slice(max(start - _OVERLAP_CELLS, 0), min(stop + _OVERLAP_CELLS, count))
        cells = np.arange(span.start, span.stop)
        yield span, weight_past(start, cells) - weight_past(stop, cells)


def _fit_tile(
    positions: Floats, heights_m: Floats, guess_m: Floats, guess_weights: Floats, tolerance_m: float
) -> Floats:
    """Fit one tile, solving for the change from the guess, which is small."""
    rows, columns = guess_m.shape
    guess = guess_m.ravel().astype(float)
    basis = _basis(positions, (rows, columns))
    weighted = _SAMPLE_WEIGHT * basis.T.tocsr()
    bending = _bending_matrix(rows, columns)
    matrix = weighted @ basis + (bending + sparse.diags_array(guess_weights.ravel())).tocsr()
    right_side = weighted @ (heights_m - basis @ guess) - bending @ guess
    return guess_m + solve(matrix, right_side, (rows, columns), tolerance_m)


def _bending_matrix(rows: int, columns: int) -> sparse.dia_array:
    """Build the sum of zxx² + 2 zxy² + zyy², as a quadratic form with 13 diagonals."""
    diagonals: dict[int, Floats] = {}
    for order, weight in enumerate((1, 2, 1)):
        down, across = _difference_penalty(rows, order), _difference_penalty(columns, 2 - order)
        for i, j in product(range(len(down.offsets)), range(len(across.offsets))):
            offset = int(down.offsets[i]) * columns + int(across.offsets[j])
            diagonal = np.outer(weight * down.data[i], across.data[j]).ravel()
            diagonals[offset] = diagonals.get(offset, 0) + diagonal
    return sparse.dia_array(
        (np.array(list(diagonals.values())), list(diagonals)), shape=(rows * columns,) * 2
    )


def _difference_penalty(count: int, order: int) -> sparse.dia_array:
    """Build the sum of squared differences of this order, along one axis."""
    differences = sparse.eye_array(count, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return (differences.T @ differences).todia()


def _spline_weights(positions: Floats, count: int) -> tuple[Ints, Floats]:
    """Find the three knots around each position on one axis, and their B-splines' values there."""
    positions = positions.clip(0.5, count - 1.5)
    nearest = np.rint(positions).clip(1, count - 2)
    t = positions - nearest
    weights = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
    return nearest.astype(np.int32)[:, None] + np.array([-1, 0, 1], np.int32), weights


def _axis_basis(positions: Floats, count: int) -> sparse.csr_array:
    """Build the matrix that takes one axis's coefficients to the values at some positions."""
    knots, weights = _spline_weights(positions, count)
    return _sparse_rows(knots, weights.astype(np.float32), count)


def _basis(positions: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """Build the matrix that takes a grid of coefficients to the heights at some positions."""
    columns, across = _spline_weights(positions[:, 0], shape[1])
    rows, down = _spline_weights(positions[:, 1], shape[0])
    knots = rows[:, :, None] * shape[1] + columns[:, None]
    weights = down[:, :, None] * across[:, None]
    return _sparse_rows(knots.reshape(-1, 9), weights.reshape(-1, 9), shape[0] * shape[1])


def _sparse_rows(knots: Ints, weights: Floats, count: int) -> sparse.csr_array:
    """Build a matrix of `count` columns, in which each row has its `weights` at its `knots`."""
    starts = np.arange(0, knots.size + 1, knots.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), knots.ravel(), starts), shape=(len(knots), count))


@dataclass(frozen=True)
class _MultigridLevel:
    """One grid's equations, and the operators to and from the next coarser grid."""

    matrix: sparse.csr_array
    refine: sparse.csr_array
    coarsen: sparse.csr_array


def solve(
    matrix: sparse.csr_array, right_side: Floats, shape: tuple[int, int], tolerance: float
) -> Floats:
    """Solve for coefficients of `shape`, to a root-mean-square residual of `tolerance`.

    This is conjugate gradients with a multigrid preconditioner. A quadratic spline on every other
    knot is also one on all the knots, so the coarse problems are exact, and the number of
    iterations hardly grows with the size of the grid.
    """
    levels, coarsest, (rows, columns) = [], matrix, shape
    while rows * columns > _MAX_DIRECT_UNKNOWNS:
        down, across = _subdivision_matrix(rows), _subdivision_matrix(columns)
        refine = sparse.kron(down, across, format="csr")
        levels.append(_MultigridLevel(coarsest, refine, refine.T.tocsr()))
        coarsest = levels[-1].coarsen @ coarsest @ refine
        rows, columns = down.shape[1], across.shape[1]
    cycle = partial(_v_cycle, levels, splu(coarsest.tocsc()))
    solution, failure = cg(
        matrix,
        right_side,
        rtol=0,
        atol=tolerance * np.sqrt(len(right_side)),
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator(matrix.shape, cycle, dtype=float),
    )
    if failure:
        raise DataError(
            f"the smooth surface did not converge in {_MAX_ITERATIONS} iterations",
            "Check the interval and the heights, or use the method tin.",
        )
    return np.reshape(solution, shape)


def _v_cycle(levels: list[_MultigridLevel], coarsest: SuperLU, residual: Floats) -> Floats:
    """Run one V-cycle. The two sweeps run opposite ways, since CG needs a symmetric operator."""
    if not levels:
        return np.asarray(coarsest.solve(residual))
    level, step = levels[0], np.zeros_like(residual)
    gauss_seidel(level.matrix, step, residual, sweep="forward")
    remainder = level.coarsen @ (residual - level.matrix @ step)
    step += level.refine @ _v_cycle(levels[1:], coarsest, remainder)
    gauss_seidel(level.matrix, step, residual, sweep="backward")
    return step


def _subdivision_matrix(count: int) -> sparse.csr_array:
    """Build Chaikin's corner cutting: `count` coefficients from about half as many."""
    fine = np.arange(count, dtype=np.int32)
    near = np.where(fine % 2, 0.25, 0.75)
    places = np.tile(fine, 2), np.concatenate([fine // 2, fine // 2 + 1])
    return sparse.csr_array((np.concatenate([near, 1 - near]), places))
