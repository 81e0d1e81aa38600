"""Fitting a surface to the lines' slopes and to known heights. Heights are in intervals.

Known heights, however rough, say where the whole lies, and the surface so far says which side of
each line is uphill. What disagrees with the rest loses weight round by round, so a street taken for
a contour, or a misread label, does little harm. Last, the counted levels are let in where the count
went well, since they carry across a cliff that the slopes cannot.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from pipelines.contours.scan.label.conflicts import contradicted_lines
from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.relief.pieces import borne_out
from pipelines.contours.scan.relief.senses import Senses
from pipelines.contours.scan.relief.slopes import Slopes
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.polylines import dot
from pipelines.contours.surface.spline import solve
from terrain_io.support.arrays import Bools, Floats

_ROUNDS = 4
_BENDING = 1.2  # of the rise between nodes: the change of slope that is expected
_TAUTNESS = 3  # the same for the slope itself, beyond that of the known heights alone
_SLACK = 0.6  # the miss at which a slope has half its weight
_POST_ERROR = (0.4, 0.2)  # intervals, and the share of the rise from one post to the next
# The lines' errors run together, so they deserve less weight than their number gives them. This is
# a post's weight beside sure lines and beside scraps.
_POST_WEIGHTS = (0.5, 60)
_LABEL_WEIGHT = 100
_LABEL_SLACK = 3  # the miss at which a label has a quarter of its weight
_SEA_WEIGHT = 20
_LAKE_WEIGHT = 30.0  # against a slope on open water; more would flatten a wide river's valley
_SURF = 7  # nodes along a shore left free, since a sea cliff's lines are often lost
_COUNT_WEIGHT = 2  # of a point on a counted line
_COUNT_DOUBTS = (0.3, 0.6)  # between which the count goes from trusted to unused
_DOUBT_BLUR = 6  # nodes
_TOLERANCE = 0.004


@dataclass(frozen=True, eq=False)
class Known:
    posts: Heights  # the guide's
    labels: Heights  # on contours, clicked or read
    spots: Heights
    spot_reaches_px: Floats  # how far each may be from its place: little, if its mark was found
    guide_scatter: float = 0  # as the printed heights show it

    @property
    def heights(self) -> Heights:
        return self.posts + self.labels + self.spots


@dataclass(frozen=True, eq=False)
class FittedLevels:
    surface: Floats
    uncounted: Floats  # the surface before the counted levels were let in
    doubt: Floats  # the share of the lines round about that the count left open or at odds
    is_kept: Bools  # for each line: it was counted, and the count is borne out
    unkept: Floats  # the share of the lines round about that are not
    is_led_by_posts: bool  # the lines gave only the shape of the ground between the guide's posts


class Fitter:
    """Holds what does not depend on the known heights, since they are fitted in parts too."""

    def __init__(self, network: Network, mesh: Mesh, lakes: Bools) -> None:
        self.network, self.mesh = network, mesh
        self.slopes, self._senses = Slopes.of(network, mesh), Senses.of(network)
        # A band hides lines that are at least as close as any that can be told apart.
        strokes = network.strokes
        self.cliffs = mesh.totals(strokes.cliffs) * strokes.width_px / mesh.step_px / 4
        self.rise = (
            self.slopes.crowding
            + ndimage.gaussian_filter(self.cliffs, 1)
            + 0.3 * self.slopes.usual_rise
        )
        self._taut = mesh.roughness(1, (_TAUTNESS * self.rise) ** -2.0)
        self._smooth = mesh.roughness(2, (_BENDING * self.rise) ** -2.0) + self._taut
        self._smooth += mesh.roughness(1, _LAKE_WEIGHT * ndimage.minimum_filter(lakes, 3))
        self._at = network.lines.every(max(8, len(network.lines.points) // 100_000))

    def post_errors(self, posts: Heights) -> Floats:
        """Guess how far each post is from the ground: a coarse guide is rough on rough ground."""
        spacing_px = 0.0
        if len(posts) > 1:
            spacing_px = float(np.median(KDTree(posts.places).query(posts.places, [2])[0]))
        rise = self.mesh.at(ndimage.gaussian_filter(self.rise, 3), posts.places)
        return np.asarray(_POST_ERROR[0] + _POST_ERROR[1] * rise * spacing_px / self.mesh.step_px)

    def through(self, heights: Heights, sea: Bools) -> Floats:
        """Lay a smooth surface through heights alone, as if there were no lines."""
        reading, mean = self.mesh.reading(heights.places), float(np.median(heights.levels))
        held = sparse.diags_array(sea.ravel() * float(_SEA_WEIGHT) + 1e-9)
        matrix = (100 * reading.T @ reading + self._smooth + held).tocsr()
        start = np.where(sea.ravel(), 0, mean)
        wanted = 100 * reading.T @ heights.levels - matrix @ start
        return start.reshape(sea.shape) + solve(matrix, wanted, sea.shape, _TOLERANCE / 3)

    def fit(
        self,
        known: Known,
        levels: Levels,
        sea: Bools,
        is_led_by_posts: bool = False,
        rounds: int = _ROUNDS,
    ) -> FittedLevels:
        """Fit the surface. If it `is_led_by_posts`, every line is doubted and no count is used."""
        mesh, slopes, lines = self.mesh, self.slopes, self.network.lines
        sea = ndimage.minimum_filter(sea, _SURF)
        is_counted = levels.is_settled & ~contradicted_lines(self.network, levels)
        doubt = self._doubt(is_counted).clip(1.0 * is_led_by_posts)
        anchors = known.heights
        weights, slacks = self._anchoring(known, doubt)
        reading = mesh.reading(anchors.places)
        rows = sparse.vstack([slopes.matrix, reading], format="csr")
        row_weights = slopes.weighed(mesh.at(doubt, slopes.places))
        # A spot may be any other number, so the first guess uses spots only for want of better.
        sure = known.posts + known.labels
        surface = self.through(sure if len(sure) > len(known.spots) / 4 else anchors, sea)
        drawn_to = self._taut @ surface.ravel()
        prior = self._smooth + sparse.diags_array(sea.ravel() * float(_SEA_WEIGHT) + 1e-9)
        for count in range(rounds):
            leans = self._leans(surface)
            if count < 2:
                leans = np.where(levels.is_settled, (2 * levels.senses + leans) / 3, leans)
            rises, sureness = slopes.rises(self._senses.given(leans))
            wanted = np.r_[rises, anchors.levels]
            misses = (rows @ surface.ravel() - wanted) * (count > 0)
            kept = np.r_[
                row_weights * sureness / (1 + (misses[: len(rises)] / _SLACK) ** 2),
                weights / (1 + (misses[len(rises) :] / slacks) ** 2) ** 2,
            ]
            if not count:  # no number has been checked yet
                kept[len(kept) - len(known.spots) :] *= 0.05
                kept[len(rises) + len(known.posts) :] *= 0.2
            weighted = rows.T.tocsr() @ sparse.diags_array(kept)
            matrix, pulls = (weighted @ rows + prior).tocsr(), weighted @ wanted + drawn_to
            surface = self._solved(matrix, pulls, surface)

        final, at = surface, self._at
        for _ in range(2):  # what the first pieces mend may bear more of them out
            is_kept = is_counted & borne_out(self.network, levels, known.labels, mesh, final, doubt)
            points, owners = lines.points[at[is_kept[lines.owners[at]]]], lines.owners[at]
            counted = mesh.reading(points)
            trust = np.interp(mesh.at(doubt, points), _COUNT_DOUBTS, (_COUNT_WEIGHT, 0))
            weighted = counted.T @ sparse.diags_array(trust)
            drawn = weighted @ levels.levels[owners[is_kept[owners]]]
            final = self._solved((matrix + weighted @ counted).tocsr(), pulls + drawn, final)
        return FittedLevels(final, surface, doubt, is_kept, self._doubt(is_kept), is_led_by_posts)

    def _solved(self, matrix: sparse.csr_array, pulls: Floats, start: Floats) -> Floats:
        return start + solve(matrix, pulls - matrix @ start.ravel(), self.mesh.shape, _TOLERANCE)

    def _anchoring(self, known: Known, doubt: Floats) -> tuple[Floats, Floats]:
        """Give the known heights' weights, and the misses at which they are largely lost."""
        posts = np.maximum(self.post_errors(known.posts), known.guide_scatter)
        rises = self.mesh.at(self.rise, known.spots.places)
        spots = 0.3 + rises * known.spot_reaches_px / self.mesh.step_px
        local = self.mesh.at(ndimage.gaussian_filter(doubt, _DOUBT_BLUR), known.posts.places)
        labels = np.ones(len(known.labels))
        return (
            np.r_[
                np.interp(local**3, (0, 1), _POST_WEIGHTS) / posts**2,
                _LABEL_WEIGHT * labels,
                0.05 * _LABEL_WEIGHT / spots**2,
            ],
            np.r_[4 * posts, _LABEL_SLACK * labels, 1 + spots],
        )

    def _doubt(self, is_counted: Bools) -> Floats:
        lines, at = self.network.lines, self._at
        is_open = 1.0 * ~is_counted[lines.owners[at]]
        return self.mesh.shares(lines.points[at], is_open, np.ones(len(at)), _DOUBT_BLUR)

    def _leans(self, surface: Floats) -> Floats:
        """Measure how far the surface rises to each line's front, from -1 to 1."""
        lines, mesh = self.network.lines, self.mesh
        points, owners = lines.points[self._at], lines.owners[self._at]
        slopes = mesh.gradients(surface, points) * mesh.step_px
        steepness = np.maximum(np.hypot(*slopes.T), 0.5 * mesh.at(self.rise, points))
        leans = dot(slopes, lines.normals(self._at)) / steepness
        return np.asarray(np.bincount(owners, leans) / np.bincount(owners))
