"""Pool the rays and the open gaps into votes on the levels of each pair of neighbouring lines."""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.trace.bridges import Bridges, end_points
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.sightlines import RAY_SPACING_POINTS, Sightlines
from terrain_io.support.arrays import Floats, Ints

_SURE_GAP_VOTES = 3  # More would let a wrong bridge outvote the lines beside it.


@dataclass(frozen=True, eq=False)
class Facings:
    """The pairs of lines that bound one band of heights, with a row for each pair of sides."""

    lines: Ints  # The shape is [pair, 2].
    sides: Ints  # The shape is [pair, 2]. A side is +1 for a line's front and -1 for its back.
    level_votes: Floats
    step_votes: Floats  # These say that the lines are one interval apart.
    places: Floats  # Each is a point between the two lines.

    @property
    def weights(self) -> Floats:
        """The votes for each line of a pair that the two bound one band, in either way."""
        return np.asarray(np.maximum(self.level_votes, self.step_votes) / 2)

    @property
    def steadiness(self) -> Floats:
        """The part of the weight that speaks for a slope. It is negative across a ridge."""
        return (self.step_votes - self.level_votes) / 2


def find_facings(lines: Polylines, rays: Sightlines, gaps: Bridges, width_px: float) -> Facings:
    """Total the rays' log odds for each pair. The two sides of an open gap are a level pair too."""
    # No ray is taken as certain, and rays that are closer than they are long count as one.
    turn, step, *others = rays.probabilities.T + 0.01
    spacings_px = (RAY_SPACING_POINTS * lines.lengths / lines.counts)[
        lines.owners[rays.points[:, 0]]
    ]
    shares = spacings_px / (4 * rays.gaps_px(lines) + 8 * width_px)
    faces = np.sort(2 * lines.owners[rays.points] + (rays.sides > 0), axis=1)
    keys = faces[:, 0].astype(np.int64) * 2 * len(lines) + faces[:, 1]
    _, one, pair = np.unique(keys, return_index=True, return_inverse=True)
    level_votes, step_votes = (
        np.bincount(pair, shares * np.log1p(2 * each / sum(others))) for each in (turn, step)
    )
    gaps = gaps.only(gaps.ends[:, 0] // 2 != gaps.ends[:, 1] // 2)
    return Facings(
        lines=np.r_[faces[one] // 2, gaps.ends // 2],
        sides=np.r_[faces[one] % 2 * 2 - 1, np.c_[np.ones_like(gaps.flips), gaps.flips]],
        level_votes=np.r_[level_votes, _SURE_GAP_VOTES * gaps.probabilities**2],
        step_votes=np.r_[step_votes, np.zeros(len(gaps.ends))],
        places=lines.take(np.r_[rays.points[one], end_points(lines)[gaps.ends]]).mean(axis=1),
    )
