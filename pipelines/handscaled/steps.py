"""Tell a step between two rows of heights from rough ground, and find the mistake behind it."""

from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.units import FOOT_M

# An edge with fewer samples than this, or about 4 km, is not judged. Half an edge, or a pair of
# lines within a sheet, needs three times as many.
MIN_SAMPLES = 8


class _Limit(NamedTuple):
    """A test that `share` of the differences exceed both lengths, all in the same direction."""

    share: float
    metres: float
    intervals: float


# A step must pass every test in its list. Rough ground scatters the differences widely, but to both
# sides. Level ground does not scatter them, but can differ by an interval and cross no contour.
_WHOLE_EDGE_LIMITS = (
    _Limit(share=0.5, metres=25, intervals=1.5),
    _Limit(share=0.75, metres=12, intervals=0.5),
)
_HALF_EDGE_LIMITS = (_Limit(share=0.85, metres=40, intervals=1.5),)
_WITHIN_SHEET_LIMITS = (
    _Limit(share=0.5, metres=45, intervals=2),
    _Limit(share=0.85, metres=25, intervals=1),
)
_MISTAKE_BY_FACTOR = {
    FOOT_M: "is in metres, and was read as feet",
    1 / FOOT_M: "is in feet, and was read as metres",
    0.1: "has lost the last digit of each height",
    0.01: "has lost the last two digits of each height",
    10: "has a digit too many in each height",
}
# A factor fits if it leaves an error under this share of the height, plus half an interval.
_FACTOR_TOLERANCE = 0.12


def find_stepped_part(differences_m: Floats, interval_m: float) -> slice | None:
    """Find the whole edge, or else a half of it, along which one side is above the other."""
    count = len(differences_m)
    if count >= MIN_SAMPLES and _exceeds(differences_m, _WHOLE_EDGE_LIMITS, interval_m):
        return slice(None)
    half = max(count // 2, 3 * MIN_SAMPLES)
    if half > count:
        return None
    for start in (0, (count - half) // 2, count - half):
        part = slice(start, start + half)
        if _exceeds(differences_m[part], _HALF_EDGE_LIMITS, interval_m):
            return part
    return None


def steps_within_a_sheet(differences_m: Floats, interval_m: float) -> list[int]:
    """List the pairs of lines with a step, given [pair, place] with NaN where unknown.

    They are judged more strictly than an edge, since a sheet has many of them.
    """
    is_long = np.isfinite(differences_m).sum(axis=1) >= 3 * MIN_SAMPLES
    is_stepped = _exceeds(differences_m, _WITHIN_SHEET_LIMITS, interval_m)
    return np.flatnonzero(is_long & is_stepped).tolist()


def likely_factor(own_m: Floats, other_m: Floats, interval_m: float) -> float | None:
    """Find the mistake of unit or digits that turns `other_m` into `own_m`, as a factor.

    It must match their medians, and must not scatter their differences more than a constant error
    would. The result is None if no factor does.
    """
    if np.median(other_m) <= 0 or np.median(own_m) <= 0:
        return None
    ratio = np.median(own_m) / np.median(other_m)
    factor = min(_MISTAKE_BY_FACTOR, key=lambda each: abs(np.log(ratio / each)))
    # Both are compared at the scale of the greater, because the mistake has not coarsened that one.
    high_m, low_m = (own_m, other_m * factor) if factor > 1 else (other_m, own_m / factor)
    allowed_m = _FACTOR_TOLERANCE * np.median(high_m) + interval_m / 2
    is_level = abs(np.median(high_m - low_m)) <= allowed_m
    scatter_m = _scatter_m(high_m - low_m) / max(factor, 1 / factor)
    is_closer = scatter_m <= _scatter_m(own_m - other_m) + interval_m / 2
    return factor if is_level and is_closer else None


def describe_mistake(factor: float | None, step_m: float, unit_m: float, interval_m: float) -> str:
    """Word a mistake to follow a sheet's name, such as "was typed about 500 ft too high"."""
    if factor:
        return _MISTAKE_BY_FACTOR[factor]
    rounded_m = interval_m * round(abs(step_m) / interval_m) if interval_m else abs(step_m)
    amount = f"{rounded_m / unit_m:,.0f} {'m' if unit_m == 1 else 'ft'}"
    return f"was typed about {amount} too {'high' if step_m > 0 else 'low'}"


def _exceeds(differences_m: Floats, limits: tuple[_Limit, ...], interval_m: float) -> Bools:
    """Tell whether differences pass every limit along their last axis, upwards or downwards."""
    signed_m = np.stack([differences_m, -differences_m])
    counts = np.isfinite(differences_m).sum(-1)
    is_met = [
        (signed_m > max(limit.metres, limit.intervals * interval_m)).sum(-1) >= limit.share * counts
        for limit in limits
    ]
    return np.asarray(np.all(is_met, axis=0).any(axis=0))


def _scatter_m(differences_m: Floats) -> float:
    """Compute the median absolute deviation."""
    return float(np.median(np.abs(differences_m - np.median(differences_m))))
