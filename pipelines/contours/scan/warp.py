"""What an affine fit leaves over: a camera's perspective, or the folds in a sheet of paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.interpolate import RBFInterpolator

from terrain_io.support.arrays import Floats

FitKind: TypeAlias = Literal["auto", "affine", "projective", "spline"]
LEAST_POINTS = {"projective": 4, "spline": 6}

_INVERSE_ROUNDS = 12
_FOCAL_LENGTHS = np.geomspace(0.8, 8, 60)  # over the points' spread: wide lenses to long ones
_CAMERA_MISFIT = 0.25  # of the affine misfit; more takes a mistyped corner for perspective


@dataclass(frozen=True, eq=False)
class Warp:
    """Moves pixels to where they would lie on a flat scan."""

    flattened: Callable[[Floats], Floats]

    @classmethod
    def fitted(cls, kind: str, pixels: Floats, flat: Floats) -> "Warp":
        middle, spread = pixels.mean(axis=0), float(np.hypot(*pixels.std(axis=0)))
        matrix = _homography((pixels - middle) / spread, (flat - middle) / spread)

        def projected(points: Floats) -> Floats:
            moved = np.column_stack([(points - middle) / spread, np.ones(len(points))]) @ matrix.T
            return np.asarray(moved[:, :2] / moved[:, 2:] * spread + middle)

        if kind == "projective":
            return cls(projected)
        folds = RBFInterpolator(
            (pixels - middle) / spread, flat - projected(pixels), smoothing=1e-9
        )
        return cls(lambda points: projected(points) + folds((points - middle) / spread))

    def unflattened(self, flat: Floats) -> Floats:
        pixels = flat
        for _ in range(_INVERSE_ROUNDS):
            pixels = pixels + flat - self.flattened(pixels)
        return pixels


def is_photograph(pixels: Floats, places: Floats, misfit: float) -> bool:
    """Tell whether a camera could see the places so. `misfit` is the affine one, in spreads."""
    centred = [
        (each - each.mean(axis=0)) / np.hypot(*each.std(axis=0)) for each in (places, pixels)
    ]
    matrix = _homography(*centred)
    seen = np.column_stack([centred[0], np.ones(len(places))]) @ matrix.T
    if np.abs(seen[:, :2] / seen[:, 2:] - centred[1]).max() > _CAMERA_MISFIT * misfit:
        return False
    axes = [matrix[:, :2] * [[1], [1], [2 * focal]] for focal in _FOCAL_LENGTHS]
    return bool(min(np.linalg.cond(each) for each in axes) - 1 < _CAMERA_MISFIT * misfit + 0.004)


def _homography(sources: Floats, targets: Floats) -> Floats:
    known = np.column_stack([sources, np.ones(len(sources))])
    rows = [
        np.column_stack([known * (axis == 0), known * (axis == 1), -known * targets[:, axis, None]])
        for axis in (0, 1)
    ]
    matrix = np.linalg.svd(np.concatenate(rows))[2][-1].reshape(3, 3)
    return np.asarray(matrix / matrix[2, 2])
