"""Shade relief as plain pixels. This imports no plotting library, so every build can use it."""

import math
from collections.abc import Iterable

import numpy as np

from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats

SURFACE_COLOURS = {
    Surface.UNKNOWN: "#bdbdbd",
    Surface.TREES: "#62a058",
    Surface.BARE: "#e3d7ac",
    Surface.FRESH_WATER: "#74b3e3",
    Surface.SUBURBAN: "#e79a8b",
    Surface.MARSH: "#7fc0ae",
    Surface.SEA: "#3f7fbf",
    Surface.URBAN: "#b03a3a",
}

_COLOURS_FROM_LOW_TO_HIGH = "#86b07c", "#c3cf94", "#e6d8a0", "#c9a273", "#a3806b", "#f4f1ee"
_RAMP_STEPS = 256
# On land, the colour of a surface code is blended over that of the height by this much.
_LAND_CODE_OPACITY = 0.55
_AMBIENT_LIGHT, _DIRECT_LIGHT = 0.35, 0.65
_RANGE_PERCENTILES = 0.5, 99.7
_RANGE_SAMPLE_SIZE = 20_000
_MAX_EXAGGERATION = 40


def shaded_relief(
    heights_m: Floats,
    codes: Codes | None,
    spacing_m: float,
    height_range_m: tuple[float, float] | None = None,
    exaggeration: float | None = None,
) -> Codes:
    """Shade a north-up grid as RGBA, lit from the north-west. Unknown ground is transparent.

    By default, the range of heights and the exaggeration suit this grid. Give both to make
    neighbouring tiles match.
    """
    is_known = ~np.isnan(heights_m)
    colours = height_colours(heights_m, height_range_m or typical_range_m(heights_m))
    if codes is not None and codes.any():
        opacity = _CODE_OPACITIES.take(codes)[..., None]
        colours += opacity * (_CODE_RGB.take(codes, axis=0) - colours)
        is_known |= codes > 0
    colours *= hillshade(heights_m, spacing_m, exaggeration)[..., None]
    pixels = np.empty((*heights_m.shape, 4), np.uint8)
    pixels[..., :3], pixels[..., 3] = np.minimum(colours, 255), is_known * np.uint8(255)
    return pixels


def height_colours(heights_m: Floats, range_m: tuple[float, float]) -> Floats:
    """Look up the colour of each height, as RGB from 0 to 255 along a new last axis."""
    low_m, high_m = range_m
    share = np.nan_to_num((heights_m - low_m) / max(high_m - low_m, 1)).clip(0, 1)
    colours: Floats = HEIGHT_RAMP.take((share * (_RAMP_STEPS - 1)).astype(np.uint8), axis=0)
    return colours


def typical_range_m(heights_m: Floats) -> tuple[float, float]:
    """Find the range of heights, leaving out the few extremes that would wash out the colours."""
    known = heights_m[~np.isnan(heights_m)]
    if not known.size:
        return 0.0, 1.0
    sample_m = known[:: max(1, known.size // _RANGE_SAMPLE_SIZE)]
    low_m, high_m = np.percentile(sample_m, _RANGE_PERCENTILES)
    return float(low_m), float(high_m)


def hillshade(
    heights_m: Floats, spacing_m: float, exaggeration: float | None = None, light_deg: float = 315
) -> Floats:
    """Compute Lambertian shading, for a light that is 45 degrees high at the azimuth `light_deg`.

    The brightness is 1 on level ground, 0.35 in shadow, and about 1.25 facing the light.
    """
    if min(heights_m.shape) < 2:
        return np.ones(heights_m.shape, np.float32)
    southward, eastward = np.nan_to_num(np.array(np.gradient(heights_m, spacing_m)))
    if exaggeration is None:
        exaggeration = suitable_exaggeration(np.hypot(southward[::3, ::3], eastward[::3, ::3]))
    southward, eastward = southward * exaggeration, eastward * exaggeration
    light = math.radians(light_deg)
    facing = southward * math.cos(light) - eastward * math.sin(light)
    lit = (1 + facing) / np.sqrt(1 + eastward**2 + southward**2)
    brightness: Floats = _AMBIENT_LIGHT + _DIRECT_LIGHT * np.maximum(lit, 0)
    return brightness


def suitable_exaggeration(slopes: Floats) -> float:
    """Choose a factor that brings the steepest tenth of the slopes up to a gradient of 0.5."""
    sloping = slopes[slopes > 0]
    if not sloping.size:
        return 1.0
    return float(np.clip(0.5 / np.percentile(sloping, 90), 1, _MAX_EXAGGERATION))


def _rgb(colours: Iterable[str]) -> Floats:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.float32)


def _height_ramp() -> Floats:
    """Interpolate the colours of heights, which are closer together at the low end."""
    colours = _rgb(_COLOURS_FROM_LOW_TO_HIGH)
    stops, shares = np.linspace(0, 1, len(colours)) ** 1.3, np.linspace(0, 1, _RAMP_STEPS)
    channels = [np.interp(shares, stops, channel) for channel in colours.T]
    return np.stack(channels, axis=1).astype(np.float32)


HEIGHT_RAMP = _height_ramp()
_CODE_RGB = _rgb(SURFACE_COLOURS.values())
_CODE_OPACITIES = np.full(len(Surface), _LAND_CODE_OPACITY, np.float32)
_CODE_OPACITIES[Surface.UNKNOWN] = 0
_CODE_OPACITIES[[Surface.FRESH_WATER, Surface.SEA]] = 1
