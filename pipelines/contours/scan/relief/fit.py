"""Fit a surface to the lines' slopes and to the known heights.

The method is iteratively reweighted least squares: each round lowers the weight of large residuals,
so a street taken for a contour, or a misread label, does little harm. The known heights say where
the whole surface lies, and the last round's surface says which side of each line is uphill. Finally
the counted levels are added where the count went well, since they carry across a cliff and the
slopes do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from pipelines.contours.scan.label.conflicts import contradicted_lines
from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.relief.confirmation import confirmed_lines
from pipelines.contours.scan.relief.senses import Senses
from pipelines.contours.scan.relief.slopes import Slopes
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.polylines import dot
from pipelines.contours.surface.spline import solve
from terrain_io.support.arrays import Bools, Floats

_ROUNDS = 4
# The smoothness prior expects the slope to change by this many local rises from node to node, and
# to depart by this many from a surface through the known heights alone.
_CURVATURE_PER_RISE = 1.2
_SLOPE_PER_RISE = 3
_SLOPE_MISS_SCALE = 0.6  # A slope that is missed by this many intervals has half its weight.
# A post's error is this many intervals, plus this share of the rise from one post to the next.
_POST_ERROR = (0.4, 0.2)
# These are a post's weights among counted lines and among uncounted ones. The lines' errors are
# correlated, so they deserve less weight than their number gives them.
_POST_WEIGHTS = (0.5, 60)
_LABEL_WEIGHT = 100
_LABEL_MISS_SCALE = 3  # A label that is missed by this many intervals has a quarter of its weight.
_SEA_WEIGHT = 20
_LAKE_WEIGHT = 30.0  # This penalises slopes on water. More would flatten a wide river's valley.
_FREE_SHORE_NODES = 7  # The sea is not held at 0 near its shore, where a cliff's lines are lost.
_COUNT_WEIGHT = 8  # This is the weight of a point on a counted line.
_DOUBT_BLUR_NODES = 6
_SOLVER_TOLERANCE = 0.004  # This is the root-mean-square residual at which a solution stops.


@dataclass(frozen=True, eq=False)
class KnownHeights:
    """The heights that tie a surface down."""

    posts: Heights  # These are the guide's.
    labels: Heights  # These are on contours, and were clicked or read.
    spots: Heights
    spot_reaches_px: Floats  # Each spot may be this far from its place: less if its mark was found.
    guide_scatter: float = 0  # This is the guide's error at the printed heights.

    @property
    def heights(self) -> Heights:
        return self.posts + self.labels + self.spots


@dataclass(frozen=True, eq=False)
class FittedLevels:
    """A fitted surface, and how well it agrees with the count."""

    surface: Floats
    uncounted: Floats  # This is the surface before the counted levels were added.
    is_confirmed: Bools  # This marks the lines that were counted, and whose count is confirmed.
    unconfirmed_share: Floats  # This share of the lines near each node is not confirmed.
    is_led_by_posts: bool  # The lines gave only the shape of the ground between the posts.


class SurfaceFitter:
    """The parts of the fit that depend only on the lines, and so serve every hold-out trial."""

    def __init__(self, network: Network, mesh: Mesh, lakes: Bools) -> None:
        self.network, self.mesh = network, mesh
        self.slopes, self._senses = Slopes.of(network, mesh), Senses.of(network)
        # A cliff's band hides a line at least every four widths, or they could be told apart.
        strokes = network.strokes
        self.cliffs = mesh.totals(strokes.cliffs) * strokes.width_px / mesh.step_px / 4
        rise = strokes.mesh.at(ndimage.uniform_filter(strokes.rise, 3), mesh.nodes) * mesh.step_px
        self.rise = ndimage.gaussian_filter(rise.reshape(mesh.shape), 1)
        self.rise += 0.15 * self.slopes.usual_rise
        self._slope_penalty = mesh.roughness(1, (_SLOPE_PER_RISE * self.rise) ** -2.0)
        self._roughness_penalty = (
            mesh.roughness(2, (_CURVATURE_PER_RISE * self.rise) ** -2.0) + self._slope_penalty
        )
        self._roughness_penalty += mesh.roughness(
            1, _LAKE_WEIGHT * ndimage.minimum_filter(lakes, 3)
        )
        self._samples = network.lines.every(max(8, len(network.lines.points) // 100_000))

    def post_errors(self, posts: Heights) -> Floats:
        """Guess how far each post is from the ground: a coarse guide is rough on rough ground."""
        spacing_px = 0.0
        if len(posts) > 1:
            spacing_px = float(np.median(KDTree(posts.places).query(posts.places, [2])[0]))
        rise = self.mesh.at(ndimage.gaussian_filter(self.rise, 3), posts.places)
        return np.asarray(_POST_ERROR[0] + _POST_ERROR[1] * rise * spacing_px / self.mesh.step_px)

    def through(self, heights: Heights, sea: Bools) -> Floats:
        """Lay a smooth surface through heights alone, as if there were no lines."""
        sampling = self.mesh.interpolation_matrix(heights.places)
        sea_penalty = sparse.diags_array(sea.ravel() * float(_SEA_WEIGHT) + 1e-9)
        matrix = (100 * sampling.T @ sampling + self._roughness_penalty + sea_penalty).tocsr()
        start = np.where(sea.ravel(), 0, float(np.median(heights.levels)))
        wanted = 100 * sampling.T @ heights.levels - matrix @ start
        return start.reshape(sea.shape) + solve(matrix, wanted, sea.shape, _SOLVER_TOLERANCE / 3)

    def fit(
        self,
        known: KnownHeights,
        levels: Levels,
        sea: Bools,
        is_led_by_posts: bool = False,
        rounds: int = _ROUNDS,
    ) -> FittedLevels:
        """Fit the surface. If it `is_led_by_posts`, every line is doubted and no count is used."""
        mesh, slopes, lines = self.mesh, self.slopes, self.network.lines
        sea = ndimage.minimum_filter(sea, _FREE_SHORE_NODES)
        is_counted = levels.is_settled & ~contradicted_lines(self.network, levels)
        doubt = np.ones(mesh.shape) if is_led_by_posts else self._share_not(is_counted)
        anchors = known.heights
        weights, miss_scales = self._anchor_weights(known, doubt)
        sampling = mesh.interpolation_matrix(anchors.places)
        rows = sparse.vstack([slopes.matrix, sampling], format="csr")
        row_weights = slopes.row_weights(mesh.at(doubt, slopes.places))
        # A spot may be any other number, so the first guess uses spots only for want of better.
        sure = known.posts + known.labels
        surface = self.through(sure if len(sure) > len(known.spots) / 4 else anchors, sea)
        prior_pulls = self._slope_penalty @ surface.ravel()
        prior = self._roughness_penalty + sparse.diags_array(
            sea.ravel() * float(_SEA_WEIGHT) + 1e-9
        )
        for round_number in range(rounds):
            leans = self._leans(surface)
            # The first surfaces are too rough to overrule the count on which side is uphill.
            if round_number < 2:
                leans = np.where(levels.is_settled, (2 * levels.senses + leans) / 3, leans)
            rises, sureness = slopes.rises(self._senses.solve(leans))
            wanted = np.r_[rises, anchors.levels]
            misses = rows @ surface.ravel() - wanted if round_number else np.zeros(len(wanted))
            robust_weights = np.r_[
                row_weights * sureness / (1 + (misses[: len(rises)] / _SLOPE_MISS_SCALE) ** 2),
                weights / (1 + (misses[len(rises) :] / miss_scales) ** 2) ** 2,
            ]
            weighted = rows.T.tocsr() @ sparse.diags_array(robust_weights)
            matrix, pulls = (weighted @ rows + prior).tocsr(), weighted @ wanted + prior_pulls
            surface = self._solve_from(matrix, pulls, surface)

        final, at = surface, self._samples
        # Once the first pieces have mended the surface, more may be confirmed.
        for _ in range(2):
            is_confirmed = is_counted & confirmed_lines(self.network, levels, mesh, final, doubt)
            points, owners = lines.points[at[is_confirmed[lines.owners[at]]]], lines.owners[at]
            counted = mesh.interpolation_matrix(points)
            weighted = _COUNT_WEIGHT * counted.T
            counted_pulls = weighted @ levels.levels[owners[is_confirmed[owners]]]
            final = self._solve_from(
                (matrix + weighted @ counted).tocsr(), pulls + counted_pulls, final
            )
        return FittedLevels(
            surface=final,
            uncounted=surface,
            is_confirmed=is_confirmed,
            unconfirmed_share=self._share_not(is_confirmed),
            is_led_by_posts=is_led_by_posts,
        )

    def _solve_from(self, matrix: sparse.csr_array, pulls: Floats, start: Floats) -> Floats:
        return start + solve(
            matrix, pulls - matrix @ start.ravel(), self.mesh.shape, _SOLVER_TOLERANCE
        )

    def _anchor_weights(self, known: KnownHeights, doubt: Floats) -> tuple[Floats, Floats]:
        """Give each known height's weight, and the miss at which it loses most of that weight."""
        posts = np.maximum(self.post_errors(known.posts), known.guide_scatter)
        rises = self.mesh.at(self.rise, known.spots.places)
        spots = 0.3 + rises * known.spot_reaches_px / self.mesh.step_px
        local = self.mesh.at(ndimage.gaussian_filter(doubt, _DOUBT_BLUR_NODES), known.posts.places)
        labels = np.ones(len(known.labels))
        return (
            np.r_[
                np.interp(local**3, (0, 1), _POST_WEIGHTS) / posts**2,
                _LABEL_WEIGHT * labels,
                0.05 * _LABEL_WEIGHT / spots**2,
            ],
            np.r_[4 * posts, _LABEL_MISS_SCALE * labels, _LABEL_MISS_SCALE + spots],
        )

    def _share_not(self, is_marked: Bools) -> Floats:
        """Give the share of the lines near each node that are not marked."""
        lines, at = self.network.lines, self._samples
        is_unmarked = 1.0 * ~is_marked[lines.owners[at]]
        return self.mesh.shares(lines.points[at], is_unmarked, np.ones(len(at)), _DOUBT_BLUR_NODES)

    def _leans(self, surface: Floats) -> Floats:
        """Measure how far the surface rises to each line's front, from -1 to 1."""
        lines, mesh = self.network.lines, self.mesh
        points, owners = lines.points[self._samples], lines.owners[self._samples]
        slopes = mesh.gradients(surface, points) * mesh.step_px
        steepness = np.maximum(np.hypot(*slopes.T), 0.5 * mesh.at(self.rise, points))
        leans = dot(slopes, lines.normals(self._samples)) / steepness
        return np.asarray(np.bincount(owners, leans) / np.bincount(owners))
