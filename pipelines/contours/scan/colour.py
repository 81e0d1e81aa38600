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

_FLARE = 40  # grey levels added to every pixel, which keeps the noise in dark ones down
_BROWN: Colour = (150, 90, 40)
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


def has_hue(densities: Floats, hue: Floats) -> Bools:
    return np.asarray(np.linalg.norm(_hues(densities) - hue, axis=-1) < _TOLERANCE)


def contour_hue(pixels: Pixels, is_line: Bools, window: int, colour: Colour | None) -> Floats:
    """The commonest hue of line near `colour`; or else near brown; or else the commonest of all."""
    tops = range(0, len(pixels), max(8 * window, len(pixels) // 8))
    bands = [slice(top, top + 8 * window) for top in tops]
    hues = np.concatenate([_hues(density(pixels[band], window)[is_line[band]]) for band in bands])
    hue = _hues(np.log((255.0 + _FLARE) / (np.array(colour or _BROWN) + _FLARE)))
    if colour is None and len(hues) and np.mean(has_hue(hues, hue)) < 0.1:
        hue = np.median(hues, axis=0)
    for _ in range(3):
        near = hues[np.linalg.norm(hues - hue, axis=1) < 0.7 * _TOLERANCE]
        hue = np.median(near, axis=0) if len(near) else hue
    return hue


def _hues(densities: Floats) -> Floats:
    return np.asarray(densities / (densities.sum(axis=-1, keepdims=True) + 1e-6))
