"""Hold traced lines against the contours that a map was drawn with."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipelines.contours.scan import Scan
from pipelines.contours.scan.trace.bridges import end_points
from pipelines.contours.scan.trace.kinds import Kind
from pipelines.contours.scan.trace.polylines import Polylines, dot
from pipelines.contours.scan.trace.sightlines import Between
from terrain_io.support.arrays import Floats, Ints
from training.maps.ground import Ground
from training.maps.relief import Contours

_NEAR_PX = 1.5  # A traced point is on a contour that is this near, and runs the same way.
_TIP_POINTS = 4  # A line's very tip wanders, so its contour is looked up this far back.


@dataclass(frozen=True, eq=False)
class TrueLines:
    """A drawn map's contours. They all run with the higher ground on the same side."""

    lines: Polylines  # Each point's weight is its level.
    kinds: Ints

    @classmethod
    def of(cls, ground: Ground, contours: Contours, zoom: float) -> "TrueLines":
        """Take the contours to the scale at which the map was traced."""
        drawn = {Kind.THIN: contours.thin, Kind.INDEX: contours.index, Kind.DASHED: contours.dashed}
        lines = [line for some in drawn.values() for line in some]
        heights = [ndimage.map_coordinates(ground.levels, p.T[::-1] - 0.5, order=1) for p in lines]
        levels = [np.full(len(each), np.rint(2 * np.median(each)) / 2) for each in heights]
        kinds = np.repeat(list(drawn), [len(some) for some in drawn.values()])
        return cls(Polylines.of([zoom * line for line in lines], levels), kinds)

    @classmethod
    def of_scan(cls, scan: Scan, window: Floats, zoom: float) -> "TrueLines":
        """Take a scan's confirmed lines near a window, whose rows are two opposite corners."""
        assert scan.ground and scan.labelling.count
        ground, count, lines = scan.ground, scan.labelling.count.levels, scan.network.lines
        is_inside = ((lines.points > window[0]) & (lines.points < window[1])).all(axis=1)
        chosen = np.flatnonzero(ground.fit.is_confirmed & (lines.sums(is_inside) > 0)).tolist()
        paths = [lines[line][:: -count.senses[line]] for line in chosen]
        levels = count.levels[chosen].tolist()
        kinds = [Kind.THIN if level % scan.network.index_step else Kind.INDEX for level in levels]
        for line in scan.network.strokes.dashed:
            paths.append(line)
            levels.append(np.median(ground.mesh.at(ground.fit.surface, line)) // 1 + 0.5)
            kinds.append(Kind.DASHED)
        weights = [np.full(len(path), level) for path, level in zip(paths, levels, strict=True)]
        return cls(Polylines.of([(p - window[0]) * zoom for p in paths], weights), np.array(kinds))

    def _match(self, traced: Polylines, at: Ints) -> tuple[Ints, Ints]:
        """Find the true points under traced ones, and +1 or -1 by their directions, or 0 if off."""
        distances_px, nearest = self.lines.tree.query(traced.take(at))
        cosines = dot(traced.normals(at, 6), self.lines.normals(nearest))
        return nearest, np.sign(cosines).astype(int) * (
            (distances_px < _NEAR_PX) & (cosines**2 > 0.5)
        )

    def kinds_of(self, traced: Polylines) -> Ints:
        """Give the kind of most of each traced line's ink."""
        at = np.flatnonzero(np.isfinite(traced.weights))[::2]
        nearest, directions = self._match(traced, at)
        kinds = np.where(directions, self.kinds[self.lines.owners[nearest]], Kind.FALSE)
        tallies = [np.bincount(traced.owners[at], kinds == kind, len(traced)) for kind in Kind]
        return np.asarray(np.argmax(tallies, axis=0))

    def are_gaps(self, traced: Polylines, ends: Ints) -> Ints:
        """Give 1 for each pair of ends between which one contour runs by a short way, or else 0."""
        outwards = 2 * (ends % 2) - 1
        tips = traced.along(end_points(traced)[ends], -_TIP_POINTS * outwards)
        nearest, directions = (each.reshape(-1, 2) for each in self._match(traced, tips.ravel()))
        (one, other), (leaving, arriving) = self.lines.owners[nearest].T, (directions * outwards).T
        points_between = (nearest[:, 1] - nearest[:, 0]) * leaving
        points_between += (
            (points_between < 0) * (self.lines.chords == 0)[one] * self.lines.counts[one]
        )
        gaps_px = np.hypot(*np.subtract(*traced.take(tips.T)).T)
        is_short = (points_between >= 0) & (points_between < 6 * gaps_px + 20)
        return np.asarray((one == other) & (leaving * arriving < 0) & is_short, int)

    def between(self, traced: Polylines, points: Ints, sides: Ints) -> Ints:
        """Say what lies between the lines of each ray, taking each line at its commonest level."""
        at = traced.every(4)
        nearest, directions = self._match(traced, at)
        cases, counts = np.unique(
            np.c_[traced.owners[at], self.lines.weights[nearest] * np.abs(directions), directions],
            axis=0,
            return_counts=True,
        )
        cases = cases[np.argsort(counts / np.where(cases[:, 2], 1, 2), kind="stable")]
        commonest: Floats = np.zeros((len(traced), 2))
        commonest[cases[:, 0].astype(int)] = cases[:, 1:]
        levels, senses = np.moveaxis(commonest[traced.owners[points]], -1, 0)
        # Contours run with the higher ground to their back.
        rises = -senses * sides
        climbs = (levels[:, 1] - levels[:, 0]) * rises[:, 0]
        is_slope = (rises[:, 0] == -rises[:, 1]) & (climbs > 0)
        return np.select(
            [
                ((senses == 0) | (levels % 1 > 0)).any(axis=1),
                (rises[:, 0] == rises[:, 1]) & (climbs == 0),
                is_slope & (climbs == 1),
                is_slope,
            ],
            [Between.UNKNOWN, Between.TURN, Between.STEP, Between.STEPS],
            Between.UNKNOWN,
        )
