"""Shaded relief as plain pixels. It needs only numpy, so every build can afford a map."""

import math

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
HEIGHT_COLOURS = ("#86b07c", "#c3cf94", "#e6d8a0", "#c9a273", "#a3806b", "#f4f1ee")  # low to high

_SHADES = 256
_LAND_TINT = 0.55  # how much of a land code's colour shows over the height's


def shaded_relief(
    heights_m: Floats,
    codes: Codes | None,
    spacing_m: float,
    height_range_m: tuple[float, float] | None = None,
    exaggeration: float | None = None,
) -> Codes:
    """Shade a north-up grid as RGBA, lit from the north-west; clear where nothing is known.

    Give the range and the exaggeration to make tiles that match; by default they suit this grid.
    """
    is_known = ~np.isnan(heights_m)
    colours = height_colours(heights_m, height_range_m or typical_range_m(heights_m))
    if codes is not None and codes.any():
        tint = _TINTS.take(codes)[..., None]
        colours += tint * (_SURFACES.take(codes, axis=0) - colours)
        is_known |= codes > 0
    colours *= hillshade(heights_m, spacing_m, exaggeration)[..., None]
    pixels = np.empty((*heights_m.shape, 4), np.uint8)
    pixels[..., :3], pixels[..., 3] = np.minimum(colours, 255), is_known * np.uint8(255)
    return pixels


def height_colours(heights_m: Floats, range_m: tuple[float, float]) -> Floats:
    """Colour heights: [..., RGB] from 0 to 255."""
    low_m, high_m = range_m
    share = np.nan_to_num((heights_m - low_m) / max(high_m - low_m, 1)).clip(0, 1)
    colours: Floats = HEIGHT_RAMP.take((share * (_SHADES - 1)).astype(np.uint8), axis=0)
    return colours


def typical_range_m(heights_m: Floats) -> tuple[float, float]:
    """Find the range of heights, less the odd peak or pit that would wash the colours out."""
    known = heights_m[~np.isnan(heights_m)]
    if not known.size:
        return 0.0, 1.0
    low_m, high_m = np.percentile(known[:: max(1, known.size // 20_000)], [0.5, 99.7])
    return float(low_m), float(high_m)


def hillshade(
    heights_m: Floats, spacing_m: float, exaggeration: float | None = None, light_deg: float = 315
) -> Floats:
    """Compute brightness: 1 on level ground, from 0.35 in shadow to about 1.25 facing the light."""
    if min(heights_m.shape) < 2:
        return np.ones(heights_m.shape, np.float32)
    southward, eastward = np.nan_to_num(np.array(np.gradient(heights_m, spacing_m)))
    if exaggeration is None:
        exaggeration = suitable_exaggeration(np.hypot(southward[::3, ::3], eastward[::3, ::3]))
    southward, eastward = southward * exaggeration, eastward * exaggeration
    light = math.radians(light_deg)
    facing = southward * math.cos(light) - eastward * math.sin(light)
    lit = (1 + facing) / np.sqrt(1 + eastward**2 + southward**2)
    brightness: Floats = 0.35 + 0.65 * np.maximum(lit, 0)
    return brightness


def suitable_exaggeration(slopes: Floats) -> float:
    """Choose enough exaggeration to show prairie, without blackening mountains."""
    sloping = slopes[slopes > 0]
    return float(np.clip(0.5 / np.percentile(sloping, 90), 1, 40)) if sloping.size else 1.0


def _rgb(colours: list[str]) -> Floats:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.float32)


_SURFACES = _rgb(list(SURFACE_COLOURS.values()))
_TINTS = np.array(
    [0 if not s else 1 if s in (Surface.FRESH_WATER, Surface.SEA) else _LAND_TINT for s in Surface],
    np.float32,
)
HEIGHT_RAMP = np.stack(
    [
        np.interp(
            np.linspace(0, 1, _SHADES), np.linspace(0, 1, len(HEIGHT_COLOURS)) ** 1.3, channel
        )
        for channel in _rgb(list(HEIGHT_COLOURS)).T
    ],
    axis=1,
).astype(np.float32)
