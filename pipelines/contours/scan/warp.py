"""Corrections that an affine fit cannot make: a camera's perspective, and folds in the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.interpolate import RBFInterpolator

from terrain_io.support.arrays import Floats

FitKind: TypeAlias = Literal["auto", "affine", "projective", "spline"]
LEAST_POINTS_FOR_FIT = {"projective": 4, "spline": 6}

_INVERSE_ROUNDS = 12  # A warp is inverted by this many fixed-point iterations.
# These span wide lenses to long ones, in units of the points' spread.
_FOCAL_LENGTHS = np.geomspace(0.8, 8, 60)
# A camera must explain all but this share of the affine misfit. A higher share takes a mistyped
# corner for perspective.
_CAMERA_MISFIT = 0.25


@dataclass(frozen=True, eq=False)
class Warp:
    """A mapping of pixels to where they would lie on a flat scan."""

    flatten: Callable[[Floats], Floats]

    @classmethod
    def fit(cls, kind: str, pixels: Floats, flat: Floats) -> "Warp":
        """Fit a homography, and for a "spline" add a thin-plate spline through its residuals."""
        middle, spread = pixels.mean(axis=0), float(np.hypot(*pixels.std(axis=0)))
        matrix = _homography((pixels - middle) / spread, (flat - middle) / spread)

        def projected(points: Floats) -> Floats:
            homogeneous = (
                np.column_stack([(points - middle) / spread, np.ones(len(points))]) @ matrix.T
            )
            return np.asarray(homogeneous[:, :2] / homogeneous[:, 2:] * spread + middle)

        if kind == "projective":
            return cls(projected)
        folds = RBFInterpolator(
            (pixels - middle) / spread, flat - projected(pixels), smoothing=1e-9
        )
        return cls(lambda points: projected(points) + folds((points - middle) / spread))

    def unflatten(self, flat: Floats) -> Floats:
        pixels = flat
        for _ in range(_INVERSE_ROUNDS):
            pixels = pixels + flat - self.flatten(pixels)
        return pixels


def is_photograph(pixels: Floats, places: Floats, misfit: float) -> bool:
    """Tell whether a pinhole camera could show the `places` at these `pixels`.

    `misfit` is the largest residual of an affine fit, as a share of the points' spread.
    """
    centred = [
        (each - each.mean(axis=0)) / np.hypot(*each.std(axis=0)) for each in (places, pixels)
    ]
    matrix = _homography(*centred)
    seen = np.column_stack([centred[0], np.ones(len(places))]) @ matrix.T
    if np.abs(seen[:, :2] / seen[:, 2:] - centred[1]).max() > _CAMERA_MISFIT * misfit:
        return False
    # At the true focal length, the map's two axes are perpendicular and of equal length.
    axes = [matrix[:, :2] * [[1], [1], [2 * focal]] for focal in _FOCAL_LENGTHS]
    return bool(min(np.linalg.cond(each) for each in axes) - 1 < _CAMERA_MISFIT * misfit + 0.004)


def _homography(sources: Floats, targets: Floats) -> Floats:
    """Fit a projective transform by the direct linear transformation."""
    known = np.column_stack([sources, np.ones(len(sources))])
    rows = [
        np.column_stack([known * (axis == 0), known * (axis == 1), -known * targets[:, axis, None]])
        for axis in (0, 1)
    ]
    matrix = np.linalg.svd(np.concatenate(rows))[2][-1].reshape(3, 3)
    return np.asarray(matrix / matrix[2, 2])
