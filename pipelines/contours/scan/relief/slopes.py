"""What the lines say of the ground, as rows of a least-squares problem. Heights are in intervals.

A line says that the ground is level along it, and two that face each other say that it rises by
one interval between them, or by none. That holds for scraps as for whole lines.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.rays import Rays
from terrain_io.support.arrays import Floats, Ints

_LEVEL_ERROR = 0.25  # between two points of a line
_STEP_ERROR = 0.5  # between two lines, of which one may be false, or one lost between
# Radians by which a sure line and a doubtful one may be off the level. Too little flattens hills,
# since only flat ground is level in two directions.
_SKEWS = (0.12, 0.8)
_SPANS = (1.5, 6)  # nodes between the points of a line that are held level
_LONGEST_RAY = 150  # line widths
_MOST_SAMPLES = 50_000  # points of the lines; more takes longer, and adds little
_TURN_WEIGHT = 0.3  # of two lines that seem level, which a wrong sense also makes them


@dataclass(frozen=True, eq=False)
class Slopes:
    """First come the level stretches, then the steps."""

    matrix: sparse.csr_array  # from the nodes' heights to the rise along each row
    places: Floats  # where each row starts
    weights: Floats
    climbs: Floats  # for each level stretch, the rise if it ran straight uphill instead
    level_lines: Ints
    step_lines: Ints  # [step, 2]
    step_sides: Ints  # [step, 2]
    crowding: Floats  # at each node, the rise to the next that the lines round it show
    usual_rise: float

    @classmethod
    def of(cls, network: Network, mesh: Mesh) -> "Slopes":
        lines, width_px = network.lines, network.strokes.width_px
        per_node = mesh.step_px * len(lines.points) / lines.lengths.sum()
        crowding = ndimage.gaussian_filter(mesh.totals(lines.points) / per_node, 2.5)
        stride = max(2, round(0.7 * per_node), len(lines.points) // _MOST_SAMPLES)
        at = lines.every(stride)
        middles = np.concatenate([at, at[::3]])
        reach = (np.repeat(_SPANS, [len(at), len(at[::3])]) * per_node / 2).astype(int)
        firsts, seconds = (lines.along(middles, way * reach) for way in (-1, 1))
        spans = np.hypot(*(lines.points[firsts] - lines.points[seconds]).T) / mesh.step_px

        rays = Rays.cast(lines, network.strokes.canvas(lines), at, _LONGEST_RAY * width_px)
        met = (np.abs(rays.cosines) > 0.5) & (lines.owners[rays.hits] != lines.owners[rays.starts])
        step_weights = (rays.cosines**4 * (0.15 + rays.evenness()))[met] / _STEP_ERROR**2
        froms, tos = np.r_[firsts, rays.starts[met]], np.r_[seconds, rays.hits[met]]
        weights = np.r_[np.ones(len(firsts)), step_weights] * stride / (0.7 * per_node)
        is_drawn = np.isfinite(lines.weights[froms] + lines.weights[tos])
        gap_px = float(np.median(rays.gaps_px[met])) if met.any() else _LONGEST_RAY * width_px
        return cls(
            matrix=mesh.reading(lines.points[tos]) - mesh.reading(lines.points[froms]),
            places=lines.points[froms],
            weights=weights * np.where(is_drawn, 1, 0.4),
            climbs=spans * mesh.at(crowding, lines.points[middles]),
            level_lines=lines.owners[middles],
            step_lines=lines.owners[np.column_stack([rays.starts[met], rays.hits[met]])],
            step_sides=np.column_stack([rays.sides[met], np.where(rays.cosines[met] < 0, 1, -1)]),
            crowding=crowding,
            usual_rise=mesh.step_px / gap_px,
        )

    def weighed(self, doubts: Floats) -> Floats:
        """Weigh the rows, given how doubtful the lines are at each, from 0 to 1."""
        skews = np.interp(doubts[: len(self.climbs)], (0, 1), _SKEWS)
        errors = np.r_[_LEVEL_ERROR + skews * self.climbs, np.ones(len(self.step_lines))]
        return np.asarray(self.weights / errors**2)

    def rises(self, senses: Floats) -> tuple[Floats, Floats]:
        """Give the rise that each row expects, and how sure of it the senses are."""
        uphill = senses[self.step_lines] * self.step_sides
        steps = (np.sign(uphill[:, 0]) - np.sign(uphill[:, 1])) / 2
        sureness = np.abs(uphill).min(axis=1) ** 2 * np.where(steps == 0, _TURN_WEIGHT, 1)
        flat = np.zeros(len(self.level_lines))
        return np.r_[flat, steps], np.r_[senses[self.level_lines] ** 2, sureness]
