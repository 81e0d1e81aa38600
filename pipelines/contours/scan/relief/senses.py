"""Estimate which side of each line is uphill, from -1 to 1 by how sure that is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pipelines.contours.scan.trace.network import WIDTHS_PER_LEAN_VOTE, Network
from terrain_io.support.arrays import Floats

_SHARPNESS = 3  # A higher gain commits to a sense on less evidence.


@dataclass(frozen=True, eq=False)
class Senses:
    """A signed graph Laplacian over the lines, since neighbours on one slope share a sense."""

    factorised: SuperLU
    lean_weights: Floats

    @classmethod
    def of(cls, network: Network) -> "Senses":
        facings, count = network.facings, len(network.lines)
        one, other = facings.lines.T
        strengths = -facings.sides.prod(axis=1) * facings.steadiness
        couplings = sparse.csr_array((strengths, (one, other)), (count, count))
        lean_weights = network.lines.lengths / (WIDTHS_PER_LEAN_VOTE * network.strokes.width_px)
        couplings = couplings + couplings.T
        degrees = sparse.diags_array(abs(couplings).sum(axis=1) + lean_weights)
        return cls(splu((degrees - couplings).tocsc()), lean_weights)

    def solve(self, leans: Floats) -> Floats:
        """Find the senses, from how far a surface rises to each line's front, from -1 to 1."""
        return np.asarray(np.tanh(_SHARPNESS * self.factorised.solve(self.lean_weights * leans)))
