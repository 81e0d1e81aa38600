"""The model of the earth that profiles, horizons, viewsheds and pictures share.

Refraction is allowed for by the effective earth radius: on a sphere of k times the true radius R,
rays are straight. Ground at a distance d then lies d² / 2kR below the observer's level plane. The
gradient of a point is the tangent of its angle above that plane, and the point is hidden if any
nearer ground has a steeper gradient.
"""

import math
from typing import TypeAlias

import numpy as np

from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import UsageError

KFactor: TypeAlias = float | str

EARTH_RADIUS_M = 6_371_000
STANDARD_K = 4 / 3
FLAT_EARTH = math.inf
SPEED_OF_LIGHT_M_S = 299_792_458
MAX_HEIGHT_M = 100_000
MAX_RANGE_KM = 2000
# A ray that dips this far into the ground still counts as clear, so that rounding never decides.
GRAZING_M = 0.01

_MIN_K = 0.1
_FLAT_K = 1e12  # With a larger k, the earth drops less than a micrometre.
_MIN_RANGE_KM = 1e-6


def parse_k(k: KFactor) -> float:
    """Parse k from a number, or from text such as "4/3" or "flat". A negative k means ducting."""
    text = str(k).strip().lower().replace(",", ".")
    numerator, slash, denominator = text.partition("/")
    try:
        if text == "flat":
            return FLAT_EARTH
        value = float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not abs(value) >= _MIN_K:
        raise UsageError(
            f"{str(k)[:40]!r} is not an earth-radius factor",
            f"Write k like 4/3 or 1.33, at least {_MIN_K}, or as flat.",
        )
    return value if abs(value) < _FLAT_K else FLAT_EARTH


def describe_k(k: float) -> str:
    """Write k as text that `parse_k` reads back."""
    if math.isinf(k):
        return "flat"
    thirds = round(k * 3)
    return f"{thirds}/3" if thirds % 3 and math.isclose(k * 3, thirds) else f"{k:g}"


def check_height(height_m: float, name: str = "a height above the ground") -> float:
    if not 0 <= height_m <= MAX_HEIGHT_M:
        raise UsageError(f"{name} must be from 0 to {MAX_HEIGHT_M} m, not {height_m:g}")
    return height_m


def check_range(range_km: float) -> float:
    if not _MIN_RANGE_KM <= range_km <= MAX_RANGE_KM:
        raise UsageError(f"a range must be above 0 and up to {MAX_RANGE_KM} km, not {range_km:g}")
    return range_km


def drop_m(distance_m: Floats | float, k: float) -> Floats:
    """Compute how far sea level has fallen below the observer's level plane."""
    dropped_m: Floats = np.square(distance_m) * (0.5 / (k * EARTH_RADIUS_M))
    return dropped_m


def bulge_m(distance_m: Floats, length_m: float, k: float) -> Floats:
    """Compute how far sea level rises above the chord between a path's ends."""
    return distance_m * (length_m - distance_m) * (0.5 / (k * EARTH_RADIUS_M))


def gradient(
    eye_m: Floats | float, height_m: Floats, distance_m: Floats | float, k: float
) -> Floats:
    """Compute the tangent of a point's angle above the level. Heights are above sea level."""
    tangent: Floats = (height_m - drop_m(distance_m, k) - eye_m) / distance_m
    return tangent


def height_at_gradient(
    eye_m: float, tangent: Floats, distance_m: Floats | float, k: float
) -> Floats:
    """Compute the height above sea level of a ray: the reverse of `gradient`."""
    height_m: Floats = tangent * distance_m + drop_m(distance_m, k) + eye_m
    return height_m


def skyline_before(gradients: Floats) -> Floats:
    """Find, for each point along the last axis, the steepest known gradient before it."""
    skyline = np.empty_like(gradients)
    skyline[..., :1] = -np.inf
    skyline[..., 1:] = gradients[..., :-1]
    return np.fmax.accumulate(skyline, axis=-1, out=skyline)


def is_seen(gradients: Floats) -> Bools:
    """Mark the points along the last axis that no nearer known ground hides."""
    return gradients >= skyline_before(gradients)


def fresnel_radius_m(distance_m: Floats, length_m: float, frequency_mhz: float) -> Floats:
    """Compute the radius of the first Fresnel zone."""
    wavelength_m = SPEED_OF_LIGHT_M_S / (frequency_mhz * 1e6)
    radius_m: Floats = np.sqrt(wavelength_m * distance_m * (1 - distance_m / length_m).clip(0))
    return radius_m
