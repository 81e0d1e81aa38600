"""Telling a step between two rows of heights from rough ground, and what slip would cause it."""

from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.units import FOOT_M

LEAST_SAMPLES = 8


class _Limit(NamedTuple):
    """A step passes this if `share` of its samples exceed both lengths, all in one direction."""

    share: float
    metres: float
    intervals: float


# Rough ground scatters the differences widely, but to both sides. Level ground does not scatter
# them, but can differ by an interval without crossing a contour.
_WHOLE_EDGE = _Limit(0.5, 25, 1.5), _Limit(0.75, 12, 0.5)
_HALF_AN_EDGE = (_Limit(0.85, 40, 1.5),)
_WITHIN_A_SHEET = _Limit(0.5, 45, 2), _Limit(0.85, 25, 1)
_FACTORS = {
    FOOT_M: "is in metres, and was read as feet",
    1 / FOOT_M: "is in feet, and was read as metres",
    0.1: "has lost the last digit of each height",
    0.01: "has lost the last two digits of each height",
    10: "has a digit too many in each height",
}
_MOST_FACTOR_ERROR = 0.12  # as a share of the height, besides half an interval


def stepped_part(differences_m: Floats, interval_m: float) -> slice | None:
    """Find the whole edge, or else the half of it, along which one side stands above the other."""
    count = len(differences_m)
    if count >= LEAST_SAMPLES and _exceeds(differences_m, _WHOLE_EDGE, interval_m):
        return slice(None)
    half = max(count // 2, 3 * LEAST_SAMPLES)
    parts = [slice(start, start + half) for start in (0, (count - half) // 2, count - half)]
    stepped = (part for part in parts if _exceeds(differences_m[part], _HALF_AN_EDGE, interval_m))
    return next(stepped, None) if half <= count else None


def steps_within_a_sheet(differences_m: Floats, interval_m: float) -> list[int]:
    """List the pairs of lines with a step, given [pair, place] with NaN where unknown.

    They are judged more strictly than an edge, since a sheet has many of them.
    """
    is_long = np.isfinite(differences_m).sum(axis=1) >= 3 * LEAST_SAMPLES
    return np.flatnonzero(is_long & _exceeds(differences_m, _WITHIN_A_SHEET, interval_m)).tolist()


def likely_factor(own_m: Floats, other_m: Floats, interval_m: float) -> float | None:
    """Find the slip of unit or digits that turns `other_m` into `own_m`, if one fits them."""
    if np.median(other_m) <= 0 or np.median(own_m) <= 0:
        return None
    factor = min(
        _FACTORS, key=lambda each: abs(np.log(np.median(own_m) / np.median(other_m) / each))
    )
    # Both are compared at the scale of the greater, which a slip does not coarsen.
    high_m, low_m = (own_m, other_m * factor) if factor > 1 else (other_m, own_m / factor)
    allowed_m = _MOST_FACTOR_ERROR * np.median(high_m) + interval_m / 2
    is_level = abs(np.median(high_m - low_m)) <= allowed_m
    is_closer = _scatter_m(high_m - low_m) / max(factor, 1 / factor) <= (
        _scatter_m(own_m - other_m) + interval_m / 2
    )
    return factor if is_level and is_closer else None


def describe_slip(factor: float | None, step_m: float, unit_m: float, interval_m: float) -> str:
    """Word a slip as the predicate of a sentence about a sheet."""
    if factor:
        return _FACTORS[factor]
    rounded_m = interval_m * round(abs(step_m) / interval_m) if interval_m else abs(step_m)
    amount = f"{rounded_m / unit_m:,.0f} {'m' if unit_m == 1 else 'ft'}"
    return f"was typed about {amount} too {'high' if step_m > 0 else 'low'}"


def _exceeds(differences_m: Floats, limits: tuple[_Limit, ...], interval_m: float) -> Bools:
    """Judge differences along their last axis, upwards and downwards."""
    signed_m, counts = np.stack([differences_m, -differences_m]), np.isfinite(differences_m).sum(-1)
    is_met = [
        (signed_m > max(limit.metres, limit.intervals * interval_m)).sum(-1) >= limit.share * counts
        for limit in limits
    ]
    return np.asarray(np.all(is_met, axis=0).any(axis=0))


def _scatter_m(differences_m: Floats) -> float:
    return float(np.median(np.abs(differences_m - np.median(differences_m))))
