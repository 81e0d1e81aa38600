"""Measure the signs of error that the error model weighs. All are in intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.graph import MCP_Geometric

from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.relief.fit import FittedLevels, KnownHeights, SurfaceFitter
from terrain_io.support.arrays import Bools, Floats

_BLUR_NODES = 4  # Each local sign is smoothed by a Gaussian of this width.
MISREAD_INTERVALS = 15  # A number that is missed by more has a wrong first figure, or has lost one.


@dataclass(frozen=True, eq=False)
class HoldOutTrial:
    """A surface that was fitted to half of the known heights."""

    used: KnownHeights
    unseen: KnownHeights
    fit: FittedLevels


@dataclass(frozen=True, eq=False)
class HoldOutMisses:
    """Cross-validation residuals: each height's miss by a surface that was fitted without it."""

    labels: Floats
    spots: Floats
    posts: Floats
    posts_without_lines: Floats  # These are misses by a surface through the other posts alone.
    resampling_residuals: Floats  # This is the error from thinning our own surface to those posts.
    surfaces: Sequence[Floats]  # These were fitted to each half.

    @property
    def excess_over_guide(self) -> float:
        """The error that the lines add to a prediction of the posts, or 0 if they improve it.

        A guide that is smoother than the map cannot speak against it, but one as sharp can.
        """
        posts, without_lines = rms(self.posts), rms(self.posts_without_lines)
        # If a printed height bears the surface out, the mean miss is only the guide's own bias.
        if self.numbers_met and len(self.posts):
            posts = float(np.std(self.posts))
        is_sharp = without_lines > 0.75 * rms(self.resampling_residuals)
        return math.sqrt(posts**2 - without_lines**2) if is_sharp and posts > without_lines else 0

    @property
    def numbers_met(self) -> int:
        """The count of printed heights that are predicted within an interval."""
        return int(np.sum(np.abs(np.r_[self.labels, self.spots]) <= 1))

    @property
    def loss(self) -> float:
        """The Cauchy loss over all the misses, which a few misreadings do not sway."""
        return float(np.log1p(np.r_[self.labels, self.spots, self.posts] ** 2).sum())

    @classmethod
    def of(
        cls, fitter: SurfaceFitter, trials: Sequence[HoldOutTrial], sea: Bools
    ) -> "HoldOutMisses":
        mesh = fitter.mesh
        nothing: Floats = np.empty(0)
        labels, spots, posts, without_lines, resampling = ([nothing] for _ in range(5))
        for trial in trials:
            labels.append(_misses(mesh, trial.fit.surface, trial.unseen.labels))
            spots.append(_spot_misses(mesh, trial.fit.surface, trial.unseen))
            if len(trial.used.posts):
                posts.append(_misses(mesh, trial.fit.surface, trial.unseen.posts))
                without_lines.append(
                    _misses(mesh, fitter.through(trial.used.posts, sea), trial.unseen.posts)
                )
                used, unseen = (
                    Heights(each.places, mesh.at(trial.fit.surface, each.places))
                    for each in (trial.used.posts, trial.unseen.posts)
                )
                resampling.append(_misses(mesh, fitter.through(used, sea), unseen))
        return cls(
            labels=np.concatenate(labels),
            spots=np.concatenate(spots),
            posts=np.concatenate(posts),
            posts_without_lines=np.concatenate(without_lines),
            resampling_residuals=np.concatenate(resampling),
            surfaces=[trial.fit.surface for trial in trials],
        )


def error_signs(
    fitter: SurfaceFitter,
    fit: FittedLevels,
    known: KnownHeights,
    checks: HoldOutMisses,
    sea: Bools,
) -> dict[str, Floats]:
    """Measure each sign, at every node or as one figure for the whole sheet."""
    mesh, surface = fitter.mesh, fit.surface
    # Clicks are never held out here, since each was tested when the lines were counted.
    agreeing = checks.numbers_met + len(known.labels) - len(checks.labels)
    posts = min(rms(checks.posts), rms(checks.posts_without_lines))
    # Some labels are misread, and more spots are other numbers, so the worst are ignored.
    missed = max(_usual_miss(checks.labels, 0.75), _usual_miss(checks.spots, 0.5))
    # While the posts are in charge, those held out measure the whole error, and nothing drifts.
    # That fails for a guide so smooth that it predicts itself better without the lines.
    is_held_by_posts = fit.is_led_by_posts and rms(checks.posts) < rms(checks.posts_without_lines)
    local = {
        "drift": 0 * surface if is_held_by_posts else _drift(fitter, fit, known, sea),
        "count_disputed": np.abs(surface - fit.uncounted),
        "halves_differ": np.abs(surface - [surface, *checks.surfaces]).max(axis=0),
        "cliffs": fitter.cliffs,
        "guide_on_uncounted": posts * fit.unconfirmed_share,
    }
    whole = {
        "between_lines": 1,
        "numbers_missed": 0 if is_held_by_posts else missed,
        "tied_by_guide": posts / (1 + agreeing**2),
        "worse_than_guide": checks.excess_over_guide,
        "unchecked": 0 if len(checks.posts) else surface[~sea].std() / (1 + agreeing),
    }
    return (
        # Signs are blurred before they are squared, or one wild corner would void sound ground.
        {name: ndimage.gaussian_filter(values, _BLUR_NODES) for name, values in local.items()}
        | {"number_unmet": _label_misses_nearby(mesh, surface, known.labels)}
        | {name: np.asarray(value, float) for name, value in whole.items()}
    )


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else 0.0


def _usual_miss(misses: Floats, quantile: float) -> float:
    """Give a quantile of the misses, padded with zeros so that one or two cannot decide it."""
    sizes = np.r_[np.abs(misses).clip(max=MISREAD_INTERVALS), np.zeros(6)]
    return float(np.quantile(sizes, quantile, method="lower"))


def _misses(mesh: Mesh, surface: Floats, heights: Heights) -> Floats:
    return mesh.at(surface, heights.places) - heights.levels


def _spot_misses(mesh: Mesh, surface: Floats, known: KnownHeights) -> Floats:
    """Measure how far each spot height is beyond all the ground on which it may stand."""
    ring = np.exp(2j * np.pi * np.arange(8) / 8)
    offsets = np.column_stack([np.r_[0, ring.real], np.r_[0, ring.imag]])
    around = known.spots.places[:, None] + known.spot_reaches_px[:, None, None] * offsets
    levels = mesh.at(surface, around.reshape(-1, 2)).reshape(-1, len(offsets))
    return np.asarray(known.spots.levels.clip(levels.min(1), levels.max(1)) - known.spots.levels)


def _drift(fitter: SurfaceFitter, fit: FittedLevels, known: KnownHeights, sea: Bools) -> Floats:
    """Total the climb through unconfirmed lines, on the cheapest path from a known height."""
    mesh, surface = fitter.mesh, fit.surface
    # Where lines are few they may only be hidden, unless a guide shows that the ground is gentle.
    shown = (fitter.rise + fitter.slopes.line_density) / 2 if len(known.posts) else fitter.rise
    rise = np.maximum(shown, ndimage.gaussian_filter(np.hypot(*np.gradient(surface)), 2))
    printed = known.labels + known.spots
    printed = printed.only(np.abs(_misses(mesh, surface, printed)) < 2)
    starts = sea.copy()
    starts.ravel()[mesh.nearest((known.posts + printed).places)] = True
    doubts = fit.unconfirmed_share**2
    if not len(known.posts):
        # Beyond the last label, nothing shows whether the ground turned at a gap in the lines.
        hull = shapely.multipoints(printed.places).convex_hull.buffer(_BLUR_NODES * mesh.step_px)
        doubts = np.where(mesh.inside(hull), doubts, fit.unconfirmed_share)
    if not starts.any():
        return np.full(mesh.shape, np.ptp(surface))
    return np.asarray(MCP_Geometric(rise * doubts + 1e-6).find_costs(np.argwhere(starts))[0])


def _label_misses_nearby(mesh: Mesh, surface: Floats, labels: Heights) -> Floats:
    """Spread each label's miss over the ground round it that is nearer to no other."""
    if not len(labels):
        return np.zeros(mesh.shape)
    misses = np.abs(_misses(mesh, surface, labels))
    distances_px, nearest = KDTree(labels.places).query(mesh.nodes)
    fading = np.exp(-((distances_px / (3 * _BLUR_NODES * mesh.step_px)) ** 2))
    return np.asarray(
        ((misses * (misses < MISREAD_INTERVALS))[nearest] * fading).reshape(mesh.shape)
    )
