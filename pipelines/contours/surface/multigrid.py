"""Conjugate gradients with a multigrid preconditioner, for a spline's normal equations.

A quadratic spline on every other knot is also one on all the knots, so the coarse problems are
exact, and the number of iterations hardly grows with the size of the grid.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from terrain_io.arrays import Floats

_DIRECT_UNKNOWNS = 1000
_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class _Level:
    matrix: sparse.csr_array
    refine: sparse.csr_array
    coarsen: sparse.csr_array


def solve(
    matrix: sparse.csr_array, wanted: Floats, shape: tuple[int, int], tolerance: float
) -> Floats:
    """Solve for coefficients of `shape`, to a root-mean-square residual of `tolerance`."""
    levels, coarsest, (rows, columns) = [], matrix, shape
    while rows * columns > _DIRECT_UNKNOWNS:
        down, across = _subdivision(rows), _subdivision(columns)
        refine = sparse.kron(down, across, format="csr")
        levels.append(_Level(coarsest, refine, refine.T.tocsr()))
        coarsest = levels[-1].coarsen @ coarsest @ refine
        rows, columns = down.shape[1], across.shape[1]
    cycle = partial(_cycle, levels, splu(coarsest.tocsc()))
    solution, _ = cg(
        matrix,
        wanted,
        rtol=0,
        atol=tolerance * np.sqrt(len(wanted)),
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator(matrix.shape, cycle, dtype=float),
    )
    return np.reshape(solution, shape)


def _cycle(levels: list[_Level], coarsest: SuperLU, residual: Floats) -> Floats:
    """One V-cycle. The two sweeps run opposite ways, since CG needs a symmetric operator."""
    if not levels:
        return np.asarray(coarsest.solve(residual))
    level, step = levels[0], np.zeros_like(residual)
    gauss_seidel(level.matrix, step, residual, sweep="forward")
    remainder = level.coarsen @ (residual - level.matrix @ step)
    step += level.refine @ _cycle(levels[1:], coarsest, remainder)
    gauss_seidel(level.matrix, step, residual, sweep="backward")
    return step


def _subdivision(count: int) -> sparse.csr_array:
    """Chaikin's corner cutting: `count` coefficients from about half as many."""
    fine = np.arange(count, dtype=np.int32)
    near = np.where(fine % 2, 0.25, 0.75)
    places = np.tile(fine, 2), np.concatenate([fine // 2, fine // 2 + 1])
    return sparse.csr_array((np.concatenate([near, 1 - near]), places))
