"""The hue of an ink, whatever tint it is printed over and however thinly.

Inks multiply, so their optical densities add. Taking the paper's density away leaves the ink's,
and the shares of red, green and blue in that are its hue.
"""

from typing import TypeAlias

import numpy as np
from PIL import ImageColor
from scipy import ndimage

from terrain_io.arrays import Bools, Floats
from terrain_io.errors import UsageError
from terrain_io.formats.images import Pixels

Colour: TypeAlias = tuple[int, int, int]

STRANGE = 100

_FLARE = 40  # grey levels added to every pixel, which keeps the noise in dark ones down
_BROWN: Colour = (150, 90, 40)
_WATERY = 0.42  # an ink that takes this share from the red is a blue or a green, not a contour's
_TOLERANCE = 0.11  # the distance between hues that are still one ink


def parse_colour(text: str) -> Colour:
    """A name such as "sienna", "#a0522d" or "160,82,45"."""
    try:
        red, green, blue, *_ = ImageColor.getrgb(f"rgb({text})" if text.count(",") == 2 else text)
        if max(red, green, blue) > 255:
            raise ValueError(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a colour", "Write it as #a0522d or 160,82,45.") from None
    return _BROWN if text.lower() == "brown" else (red, green, blue)  # the web's brown is a red


def density(pixels: Pixels, window: int) -> Floats:
    """What each pixel absorbs of red, green and blue, beyond the paper round it."""
    paper = ndimage.grey_closing(pixels, (window, window, 1))
    absorbed = np.log((paper + np.float32(_FLARE)) / (pixels + np.float32(_FLARE)))
    return np.asarray(ndimage.gaussian_filter(absorbed, (window / 16, window / 16, 0)))


def strangeness(densities: Floats, hue: Floats, usual_density: float) -> Pixels:
    """How plainly each pixel is of another ink: STRANGE or more if it is.

    A faint pixel's hue is mostly noise, so it counts for less. Black is the commonest other ink
    and the nearest to brown, so a hue is judged more strictly on that side.
    """
    away = _hues(densities) - hue.astype(np.float32)
    to_black = (1 / 3 - hue).astype(np.float32)
    scores = np.linalg.norm(away, axis=-1) / (1.3 * _TOLERANCE)
    if np.linalg.norm(to_black) > _TOLERANCE / 2:
        scores = np.maximum(scores, away @ to_black / (0.42 * to_black @ to_black))
    scores *= np.sqrt((densities.sum(axis=-1) / usual_density).clip(0, 1))
    return np.asarray((scores * STRANGE).clip(0, 255), np.uint8)


def contour_ink(
    pixels: Pixels, is_line: Bools, window: int, colour: Colour | None
) -> tuple[Floats, float]:
    """The contours' hue, and the usual density of a line.

    The hue is the commonest near `colour`, or else near brown, or else the commonest of all.
    """
    tops = range(0, len(pixels), max(8 * window, len(pixels) // 8))
    bands = [slice(top, top + 8 * window) for top in tops]
    found = np.concatenate([density(pixels[band], window)[is_line[band]] for band in bands])
    hue = _hues(np.log((255.0 + _FLARE) / (np.array(colour or _BROWN) + _FLARE)))
    if not len(found):
        return hue, 1.0
    hues = _hues(found)
    if colour is None and np.mean(np.linalg.norm(hues - hue, axis=1) < _TOLERANCE) < 0.1:
        commonest = np.median(hues, axis=0)
        if commonest[0] < _WATERY:
            hue = commonest
    for _ in range(3):
        near = hues[np.linalg.norm(hues - hue, axis=1) < 0.7 * _TOLERANCE]
        hue = np.median(near, axis=0) if len(near) else hue
    return hue, float(np.median(found.sum(axis=1)))


def _hues(densities: Floats) -> Floats:
    return np.asarray(densities / (densities.sum(axis=-1, keepdims=True) + 1e-6))
