"""How far the surface may be out, node by node, and what held-out evidence says. In intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.graph import MCP_Geometric

from pipelines.contours.scan.mesh import Heights, Mesh
from pipelines.contours.scan.relief.fit import FittedLevels, Fitter, Known
from pipelines.contours.scan.relief.pieces import is_clean
from terrain_io.support.arrays import Bools, Floats

_BETWEEN_LINES = 0.25  # the error of ground between lines that are all right
_BLUR = 4  # nodes
_DRIFT = 0.6  # of the climb through unkept lines from the nearest known height
_BELIED = 2  # a label that the surface misses by more may be right, and the surface wrong
MISREAD = 15  # and one missed by more than this has a wrong first figure, or has lost one
_BELIED_REACH = 0.04  # of the map's side
_UNCHECKED = 2  # times the share of unkept lines: the doubt beyond all labels, with no guide
_DISPUTES = (0.25, 0.6)  # of the gap between count and slopes: on clean ground, and elsewhere


@dataclass(frozen=True, eq=False)
class Trial:
    used: Known
    unseen: Known
    fit: FittedLevels


@dataclass(frozen=True, eq=False)
class Checks:
    """The misses at heights that were held out, each of a surface that was fitted without it."""

    labels: Floats
    spots: Floats  # beyond the heights round their figures, since their exact place is unknown
    posts: Floats
    posts_without_lines: Floats  # the same posts' misses of a surface through the others alone
    thinned: Floats  # the same again, if the posts had our own surface's heights

    @classmethod
    def of(cls, fitter: Fitter, trials: Sequence[Trial], sea: Bools) -> "Checks":
        def misses(heights: Callable[[Trial], Heights], surfaces: Sequence[Floats]) -> Floats:
            pairs = zip(map(heights, trials), surfaces, strict=False)
            return np.concatenate([[], *(fitter.mesh.at(z, h.places) - h.levels for h, z in pairs)])

        def on(posts: Heights, trial: Trial) -> Heights:
            return Heights(posts.places, fitter.mesh.at(trial.fit.surface, posts.places))

        fitted = [trial.fit.surface for trial in trials]
        bare = [fitter.through(trial.used.posts, sea) for trial in trials if len(trial.used.posts)]
        ours = [
            fitter.through(on(trial.used.posts, trial), sea)
            for trial in trials
            if len(trial.used.posts)
        ]
        return cls(
            misses(lambda t: t.unseen.labels, fitted),
            np.concatenate([[], *(_spot_misses(fitter, trial) for trial in trials)]),
            misses(lambda t: t.unseen.posts, fitted),
            misses(lambda t: t.unseen.posts, bare),
            misses(lambda t: on(t.unseen.posts, t), ours),
        )


def estimate_errors(
    fitter: Fitter, fit: FittedLevels, known: Known, trials: Sequence[Trial], sea: Bools
) -> Floats:
    """Add up the halves' disagreement, drift through scraps, a disputed count and unmet labels."""
    mesh, surface = fitter.mesh, fit.surface
    split = np.mean([(t.fit.surface - surface) ** 2 for t in trials], axis=0) if trials else 0.0
    # Where lines are few they may only be hidden, unless a guide shows that the ground is gentle.
    shown = (fitter.rise + fitter.slopes.crowding) / 2 if len(known.posts) else fitter.rise
    rise = np.maximum(shown, ndimage.gaussian_filter(np.hypot(*np.gradient(surface)), 2))
    starts = sea & ~ndimage.minimum_filter(sea, 3)
    misses = np.abs(mesh.at(surface, known.spots.places) - known.spots.levels)
    printed = known.labels + known.spots.only(misses < _BELIED)
    starts.ravel()[mesh.nearest((known.posts + printed).places)] = True
    doubts = fit.unkept**2
    if not len(known.posts):
        # Beyond the last label, nothing shows whether the ground turned at a gap in the lines.
        hull = shapely.multipoints(printed.places).convex_hull.buffer(_BLUR * mesh.step_px)
        doubts = np.where(mesh.inside(hull), doubts, (_UNCHECKED * fit.unkept).clip(max=1))
    costs = rise * doubts + 1e-6
    drift = MCP_Geometric(costs).find_costs(np.argwhere(starts))[0] * ~sea
    dispute = (surface - fit.uncounted) * np.where(is_clean(fit.doubt), *_DISPUTES)
    # Errors are blurred, not their squares, or one wild corner would void the sound ground by it.
    errors = np.sqrt(split + (_DRIFT * drift) ** 2 + dispute**2)
    variance = ndimage.gaussian_filter(errors, _BLUR) ** 2
    variance += _belied(mesh, surface, known.labels) ** 2
    return np.asarray(np.sqrt(_BETWEEN_LINES**2 + variance))


def _belied(mesh: Mesh, surface: Floats, labels: Heights) -> Floats:
    """Spread half of each unmet label's miss over the ground round it that is nearest to it."""
    misses = np.abs(mesh.at(surface, labels.places) - labels.levels)
    misses[misses > MISREAD] = 0
    if not (misses > _BELIED).any():
        return np.zeros(mesh.shape)
    distances_px, nearest = KDTree(labels.places).query(mesh.nodes)
    fading = np.exp(-((distances_px / (_BELIED_REACH * max(mesh.shape) * mesh.step_px)) ** 2))
    return np.asarray(
        (np.where(misses > _BELIED, misses.clip(max=10) / 2, 0)[nearest] * fading).reshape(
            mesh.shape
        )
    )


def _spot_misses(fitter: Fitter, trial: Trial) -> Floats:
    spots, size = trial.unseen.spots, 2 * math.ceil(fitter.spot_offset) + 1
    low, high = (
        fitter.mesh.at(bound(trial.fit.surface, size), spots.places)
        for bound in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    return np.asarray(spots.levels.clip(low, high) - spots.levels)
