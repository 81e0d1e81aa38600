"""Telling ink from the paper and its tints, and measuring its colour.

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

from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import MAX_PIXELS, Pixels
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError

_BAND_ROWS = 512
_MIN_CONTRAST = 16  # grey levels between the paper and its darkest lines
_THINNEST_PX = 2.5  # grey lines thinner than this are enlarged, so that close ones stay apart
_PAPER_WIDTHS = 7  # the paper's shade is judged over this many line widths
Colour: TypeAlias = tuple[int, int, int]
_BLANK = "is blank", "Check that it is the right scan, and the area kept of it."
FLARE = 40  # grey levels added to every pixel, which keeps the noise in dark ones down
_BROWN: Colour = (150, 90, 40)
_LEAST_CREST = 0.02  # of the usual darkness; more parts close lines, but breaks faint ones
_LEAST_DARKNESS = 0.22  # of the same; less keeps faint lines, and the paper's grain


@dataclass(frozen=True)
class Ink:
    """The image's lines of every ink, `zoom` times enlarged."""

    mask: Bools
    darkness: Pixels
    zoom: int = 1
    window: int = 0  # the side, in pixels, over which the paper is judged
    coloured: Pixels | None = None  # a coloured sheet's pixels; not enlarged

    def densities(self, points: Floats) -> Floats:
        """Measure what the ink at these points absorbs of red, green and blue."""
        coloured = self.coloured
        assert coloured is not None
        limit = np.array(coloured.shape[1::-1]) - 1
        columns, rows = (points / self.zoom).astype(int).clip(0, limit).T
        found = np.empty((len(points), 3), np.float32)

        def measure(top: int) -> None:
            here = np.flatnonzero((rows >= top) & (rows < top + _BAND_ROWS))
            start = max(top - self.window, 0)
            band = coloured[start : top + _BAND_ROWS + self.window]
            for channel in range(3 if len(here) else 0):
                absorbed = _density(np.ascontiguousarray(band[..., channel]), self.window)
                found[here, channel] = absorbed[rows[here] - start, columns[here]]

        Workers().map_threads(measure, range(0, len(coloured), _BAND_ROWS))
        return found


def find_ink(pixels: Pixels, inside: Bools) -> Ink:
    """Find the ink within the mask `inside`."""
    grey = pixels if pixels.ndim == 2 else np.asarray(Image.fromarray(pixels).convert("L"))
    shades = np.array(Image.fromarray(grey).histogram(Image.fromarray(inside)))
    used = np.flatnonzero(shades)
    if len(used) < 2 or np.ptp(used) < _MIN_CONTRAST:
        raise DataError(*_BLANK, code="no-contours")
    if len(used) == 2:
        mask = (grey == used[shades[used].argmin()]) & inside
        return Ink(mask, mask.view(np.uint8))
    split = threshold_otsu(hist=shades)
    if shades[: split + 1].sum() > 0.7 * shades.sum() and _is_negative(grey, inside):
        grey, pixels = 255 - grey, 255 - pixels
    return _shaded_ink(pixels, grey, inside)


def _is_negative(grey: Pixels, inside: Bools) -> bool:
    """Tell whether the thin marks are lighter than what surrounds them."""
    sample = grey[:: max(1, len(grey) // 200)].astype(np.float32)
    marks = sample - ndimage.median_filter(sample, (1, 31))
    return bool(np.mean(marks[inside[:: max(1, len(grey) // 200)]] ** 3) > 0)


def _shaded_ink(pixels: Pixels, grey: Pixels, inside: Bools) -> Ink:
    width_px = _line_width_px(grey, inside)
    if width_px > _THINNEST_PX:  # the lines may run along the rows
        width_px = min(width_px, 1.5 * _line_width_px(grey.T, inside.T))
    window = 2 * round(_PAPER_WIDTHS * width_px / 2) + 1
    darkness = in_bands(lambda band: _darkness(band, window), grey, window) * inside
    is_dark = darkness > threshold_otsu(darkness[::3, ::3][inside[::3, ::3]])
    if not is_dark.any() or np.median(darkness[is_dark]) < _MIN_CONTRAST:
        raise DataError(*_BLANK, code="no-contours")
    zoom = 2 if width_px < _THINNEST_PX and 4 * grey.size <= MAX_PIXELS else 1
    floor = float(np.median(darkness[is_dark & inside]))
    size = (grey.shape[1] * zoom, grey.shape[0] * zoom)
    darkness = np.asarray(Image.fromarray(darkness).resize(size, Image.Resampling.LANCZOS))
    mask = in_bands(lambda band: _ridges(band, width_px * zoom, floor), darkness, window * zoom)
    mask &= inside.repeat(zoom, axis=0).repeat(zoom, axis=1)
    return Ink(mask, darkness, zoom, window, pixels if pixels.ndim == 3 else None)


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


def in_bands(work: Callable[[Any], NDArray[Any]], image: NDArray[Any], halo: int) -> NDArray[Any]:
    """Filter an image a band of rows at a time, to bound the memory taken and use every core."""

    def band(top: int) -> NDArray[Any]:
        above = min(top, halo)
        return work(image[top - above : top + _BAND_ROWS + halo])[above : above + _BAND_ROWS]

    return np.concatenate(Workers().map_threads(band, range(0, len(image), _BAND_ROWS)))


def parse_colour(text: str) -> Colour:
    """Parse a name such as "sienna", "#a0522d" or "160,82,45"."""
    try:
        red, green, blue, *_ = ImageColor.getrgb(f"rgb({text})" if text.count(",") == 2 else text)
        if max(red, green, blue) > 255:
            raise ValueError(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a colour", "Write it as #a0522d or 160,82,45.") from None
    return _BROWN if text.lower() == "brown" else (red, green, blue)  # the web's brown is a red


def _density(channel: Pixels, window: int) -> Floats:
    """Blur first, or a JPEG's ringing and a tint's dots would pass for bright paper."""
    light = ndimage.gaussian_filter(channel, window / 16, truncate=2.5)
    paper = ndimage.grey_closing(light, window)
    return np.asarray(np.log((paper + np.float32(FLARE)) / (light + np.float32(FLARE))))


def density_of(colour: Colour) -> Floats:
    """Measure what an ink absorbs that shows as `colour` on white."""
    return np.asarray(np.log((255.0 + FLARE) / (np.array(colour) + FLARE)))


def colour_of(density: Floats) -> str:
    """Give the colour on white of an ink that absorbs this much, as "#a0522d"."""
    levels = ((255 + FLARE) * np.exp(-density) - FLARE).clip(0, 255)
    return "#" + bytes(np.rint(levels).astype(np.uint8)).hex()
