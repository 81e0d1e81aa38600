"""Telling the contour ink from the paper, the tints and the other inks.

Inks multiply, so their optical densities add. Taking the paper's density away leaves the ink's,
and the shares of red, green and blue in that are its hue, whatever the tint and however thin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor
from scipy import ndimage
from skimage.filters import threshold_otsu

from terrain_io.exchange.images import MAX_PIXELS, Pixels
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError

_BAND_ROWS = 512
_MIN_CONTRAST = 16  # grey levels between the paper and its darkest lines
_LEAST_SHARE = 0.03  # of all the lines' ink; less is only the fringes of other colours
_THINNEST_PX = 2.5  # grey lines thinner than this are enlarged, so that close ones stay apart
_PAPER_WIDTHS = 7  # the paper's shade is judged over this many line widths
Colour: TypeAlias = tuple[int, int, int]
_BLANK = "is blank", "Check that it is the right scan, and the area kept of it."
STRANGE = 100  # the score from which a pixel is of another ink
_FLARE = 40  # grey levels added to every pixel, which keeps the noise in dark ones down
_BROWN: Colour = (150, 90, 40)
_WATERY = 0.42  # an ink that takes this share from the red is a blue or a green, not a contour's
_TOLERANCE = 0.11  # the distance between hues that are still one ink
_LEAST_CREST = 0.02  # of the usual darkness; more parts close lines, but breaks faint ones
_LEAST_DARKNESS = 0.22  # of the same; less keeps faint lines, and the paper's grain


@dataclass(frozen=True)
class Ink:
    """The image's contour ink, `zoom` times enlarged."""

    mask: Bools
    darkness: Pixels
    zoom: int = 1
    strangeness: Pixels | None = None  # of a coloured sheet's pixels; not enlarged


def find_ink(pixels: Pixels, inside: Bools, colour: Colour | None = None) -> Ink:
    """Find the ink within the mask `inside`. Without a `colour`, use a coloured sheet's own."""
    grey = pixels if pixels.ndim == 2 else np.asarray(Image.fromarray(pixels).convert("L"))
    shades = np.array(Image.fromarray(grey).histogram(Image.fromarray(inside)))
    used = np.flatnonzero(shades)
    if len(used) < 2 or np.ptp(used) < _MIN_CONTRAST:
        raise DataError(*_BLANK)
    if len(used) == 2:
        mask = (grey == used[shades[used].argmin()]) & inside
        return Ink(mask, mask.view(np.uint8))
    split = threshold_otsu(hist=shades)
    if shades[: split + 1].sum() > 0.7 * shades.sum() and _is_negative(grey, inside):
        grey, pixels = 255 - grey, 255 - pixels
    return _shaded_ink(pixels, grey, inside, colour)


def _is_negative(grey: Pixels, inside: Bools) -> bool:
    """Tell whether the thin marks are lighter than what surrounds them."""
    sample = grey[:: max(1, len(grey) // 200)].astype(np.float32)
    marks = sample - ndimage.median_filter(sample, (1, 31))
    return bool(np.mean(marks[inside[:: max(1, len(grey) // 200)]] ** 3) > 0)


def _shaded_ink(pixels: Pixels, grey: Pixels, inside: Bools, colour: Colour | None) -> Ink:
    width_px = _line_width_px(grey, inside)
    window = 2 * round(_PAPER_WIDTHS * width_px / 2) + 1
    darkness = _in_bands(lambda band: _darkness(band, window), grey, window) * inside
    is_dark = darkness > threshold_otsu(darkness[::3, ::3][inside[::3, ::3]])
    if not is_dark.any() or np.median(darkness[is_dark]) < _MIN_CONTRAST:
        raise DataError(*_BLANK)
    strange = None
    if pixels.ndim == 3:
        ink = contour_ink(pixels, is_dark, window, colour)
        strange = _in_bands(lambda band: strangeness(density(band, window), *ink), pixels, window)
        inside = inside & (strange < 1.8 * STRANGE)
        if np.count_nonzero(is_dark & inside) < _LEAST_SHARE * np.count_nonzero(is_dark):
            raise DataError(
                "has no ink of the contours' colour", "Name their colour with --colour."
            )
    zoom = 2 if width_px < _THINNEST_PX and 4 * grey.size <= MAX_PIXELS else 1
    floor = float(np.median(darkness[is_dark & inside]))
    size = (grey.shape[1] * zoom, grey.shape[0] * zoom)
    darkness = np.asarray(Image.fromarray(darkness).resize(size, Image.Resampling.LANCZOS))
    mask = _in_bands(lambda band: _ridges(band, width_px * zoom, floor), darkness, window * zoom)
    return Ink(mask & inside.repeat(zoom, axis=0).repeat(zoom, axis=1), darkness, zoom, strange)


def _line_width_px(grey: Pixels, inside: Bools) -> float:
    """Measure a dark line's usual width, from the runs that rows of pixels cut through them."""
    step = max(1, len(grey) // 300)
    rows = grey[::step]
    darkness = (ndimage.grey_closing(rows, (1, 41)) - rows) * inside[::step]
    half_peak = ndimage.maximum_filter(darkness, (1, 7)) / 2
    is_dark = darkness > np.maximum(half_peak, threshold_otsu(darkness) / 2)
    changes = np.flatnonzero(np.diff(np.pad(is_dark, ((0, 0), (1, 1))).ravel()))
    runs = changes[1::2] - changes[::2]
    # Rows cross most lines at a slant, so the shorter runs are the true ones.
    return float(runs[runs <= np.median(runs)].mean()) if len(runs) else 1.0


def _darkness(grey: Pixels, window: int) -> Pixels:
    """Measure how much darker each pixel is than the paper round it, whatever that paper's tint."""
    paper = np.maximum(ndimage.grey_closing(grey, window), 1).astype(np.float32)
    return np.asarray(255 * (1 - grey / paper).clip(0), np.uint8)


def _ridges(darkness: Pixels, width_px: float, usual_darkness: float) -> Bools:
    """Mark where the image curves like a line's crest, which parts lines that ran together."""
    smooth: Floats = ndimage.gaussian_filter(darkness, 0.3 * width_px, output=np.float32)
    around: Floats = ndimage.gaussian_filter(smooth, 0.7 * width_px)
    return np.asarray(
        (smooth - around > _LEAST_CREST * usual_darkness)
        & (smooth > _LEAST_DARKNESS * usual_darkness)
    )


def _in_bands(work: Callable[[Pixels], NDArray[Any]], image: Pixels, halo: int) -> NDArray[Any]:
    """Filter an image a band of rows at a time, to bound the memory taken."""
    bands = []
    for top in range(0, len(image), _BAND_ROWS):
        above = min(top, halo)
        done = work(image[top - above : top + _BAND_ROWS + halo])
        bands.append(done[above : above + _BAND_ROWS])
    return np.concatenate(bands)


def parse_colour(text: str) -> Colour:
    """Parse a name such as "sienna", "#a0522d" or "160,82,45"."""
    try:
        red, green, blue, *_ = ImageColor.getrgb(f"rgb({text})" if text.count(",") == 2 else text)
        if max(red, green, blue) > 255:
            raise ValueError(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a colour", "Write it as #a0522d or 160,82,45.") from None
    return _BROWN if text.lower() == "brown" else (red, green, blue)  # the web's brown is a red


def density(pixels: Pixels, window: int) -> Floats:
    """Measure what each pixel absorbs of red, green and blue, beyond the paper round it."""
    paper = ndimage.grey_closing(pixels, (window, window, 1))
    absorbed = np.log((paper + np.float32(_FLARE)) / (pixels + np.float32(_FLARE)))
    return np.asarray(ndimage.gaussian_filter(absorbed, (window / 16, window / 16, 0)))


def strangeness(densities: Floats, hue: Floats, usual_density: float) -> Pixels:
    """Score how plainly each pixel is of another ink: STRANGE or more if it is.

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
    """Find the contours' hue, and the usual density of a line.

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
