"""The lines' evidence on the slopes, as rows of a least-squares problem.

A line says that the ground is level along it. Two lines that face each other say that it rises by
one interval between them, or by none. Both hold for short pieces as well as for whole lines. Where
lines were probably lost between two, the rise that the line network sees there is used.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.sightlines import RAY_SPACING_POINTS
from terrain_io.support.arrays import Floats, Ints

_LEVEL_ERROR = 0.25  # Two points of one line differ by about this many intervals.
_STEP_ERROR = 0.5  # A step is less sure, as one of its lines may be false, or one lost between.
# A sure line and a doubtful one may be off the level by these angles. Smaller ones flatten hills,
# since only flat ground is level in two directions.
_SKEWS_RAD = (0.12, 0.8)
_SPAN_NODES = 2  # Stretches of line of this length are held level.
_MOST_SAMPLES = 50_000  # More points of the lines take longer, and add little.


@dataclass(frozen=True, eq=False)
class Slopes:
    """The rows of the problem: first the level stretches, and then the steps between lines."""

    matrix: sparse.csr_array  # It takes the nodes' levels to the rise along each row.
    places: Floats  # Each row starts here.
    weights: Floats
    climbs: Floats  # Each level stretch would rise this much if it ran straight uphill.
    level_lines: Ints
    step_lines: Ints  # The shape is [step, 2].
    step_sides: Ints  # The shape is [step, 2].
    steps: Floats  # This many intervals lie between each step's lines, if they are on a slope.
    turn_probabilities: Floats
    slope_probabilities: Floats
    line_density: Floats  # This is the rise at each node, judged by how close the lines are.
    usual_rise: float

    @classmethod
    def of(cls, network: Network, mesh: Mesh) -> "Slopes":
        lines = network.lines
        points_per_node = mesh.step_px * len(lines.points) / lines.lengths.sum()
        line_density = ndimage.gaussian_filter(mesh.totals(lines.points) / points_per_node, 2.5)
        stride = max(2, round(0.7 * points_per_node), len(lines.points) // _MOST_SAMPLES)
        at = lines.every(stride)
        reach = int(_SPAN_NODES * points_per_node / 2)
        firsts, seconds = lines.along(at, -reach), lines.along(at, reach)
        spans = np.hypot(*(lines.points[firsts] - lines.points[seconds]).T) / mesh.step_px

        rays, skip = network.sightlines, max(1, round(stride / RAY_SPACING_POINTS))
        starts, hits = rays.points[::skip].T
        turn, step, more, _ = rays.probabilities[::skip].T
        hidden = network.strokes.climbs(lines.take(starts), lines.take(hits), samples=5).clip(2)
        steps = 1 + (hidden - 1) * more / (step + more + 1e-9)
        step_weights = skip * RAY_SPACING_POINTS / (_STEP_ERROR * steps) ** 2
        froms, tos = np.r_[firsts, starts], np.r_[seconds, hits]
        gap_px = np.median(rays.gaps_px(lines)) if len(starts) else max(network.strokes.size)
        return cls(
            matrix=mesh.interpolation_matrix(lines.points[tos])
            - mesh.interpolation_matrix(lines.points[froms]),
            places=lines.points[froms],
            weights=np.r_[np.full(len(at), stride), step_weights] / (0.7 * points_per_node),
            climbs=spans * mesh.at(line_density, lines.points[at]),
            level_lines=lines.owners[at],
            step_lines=lines.owners[rays.points[::skip]],
            step_sides=rays.sides[::skip],
            steps=steps,
            turn_probabilities=turn,
            slope_probabilities=step + more,
            line_density=line_density,
            usual_rise=float(mesh.step_px / gap_px),
        )

    def row_weights(self, doubts: Floats) -> Floats:
        """Weigh the rows, given how doubtful the lines are at each, from 0 to 1."""
        skews = np.interp(doubts[: len(self.climbs)], (0, 1), _SKEWS_RAD)
        errors = np.r_[_LEVEL_ERROR + skews * self.climbs, np.ones(len(self.step_lines))]
        return np.asarray(self.weights / errors**2)

    def rises(self, senses: Floats) -> tuple[Floats, Floats]:
        """Give the rise that each row expects, and how sure of it the senses are."""
        uphill = senses[self.step_lines] * self.step_sides
        steps = self.steps * (np.sign(uphill[:, 0]) - np.sign(uphill[:, 1])) / 2
        sureness = np.abs(uphill).min(axis=1) ** 2
        sureness *= np.where(steps, self.slope_probabilities, self.turn_probabilities)
        flat = np.zeros(len(self.level_lines))
        return np.r_[flat, steps], np.r_[senses[self.level_lines] ** 2, sureness]
