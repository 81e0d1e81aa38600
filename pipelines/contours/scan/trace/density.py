"""Measure a line's ink and its width, from cross-sections of the image.

An ink is described by its optical density in red, green and blue. Overprinted inks multiply, so
their densities add (the Beer-Lambert law). The density at a line's middle less that of the paper
beside it is therefore the ink's own, whatever tint lies under it.
"""

import numpy as np
from PIL import ImageColor
from scipy import ndimage

from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import UsageError

FLARE = 40  # This many grey levels are added to every pixel, to keep down the noise in dark ones.
LEAST_CHROMA = 0.07  # An ink with a shorter chroma vector cannot be told from black.
_OFFSETS_PX = np.linspace(-4, 4, 17)  # A cross-section is sampled at these distances.
_BROWN = "#965a28"  # The colour that CSS calls brown is a red.


def measure_ink_at(pixels: Pixels, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Give at each point the ink's density in red, green and blue, and the line's width in pixels.

    The width is the full width at half the peak, and so includes the scan's blur.
    """
    columns, rows = (points[:, None] + normals[:, None] * _OFFSETS_PX[:, None] - 0.5).T
    light = [
        ndimage.map_coordinates(pixels[..., channel], [rows, columns], np.float32, 1, "nearest")
        for channel in range(3)
    ]
    sections = -np.log(np.transpose(light) + FLARE)  # The axes are [point, offset, channel].
    middle, each = len(_OFFSETS_PX) // 2, np.arange(len(points))
    sides = np.stack([sections[:, middle::-1], sections[:, middle:]])
    paper = np.mean([side[each, side.sum(axis=2).argmin(axis=1)] for side in sides], axis=0)
    inks = sections[:, middle] - paper
    absorbed = 1 - np.exp((paper[:, None] - sides).mean(axis=3))
    shares = absorbed / absorbed[..., :1].clip(1e-3)
    shares = np.minimum.accumulate(shares, axis=2)
    # Each step outwards counts for the part of it that lies above half the peak.
    inside = ((shares[..., :-1] - 0.5) / (1e-6 - np.diff(shares))).clip(0, 1)
    return inks, inside.sum(axis=(0, 2)) * (_OFFSETS_PX[1] - _OFFSETS_PX[0])


def measure_path_inks(pixels: Pixels, paths: Polylines) -> tuple[Floats, Floats]:
    """Give each path's mean density and width."""
    at = paths.every(max(6, len(paths.points) // 150_000))
    measures = np.column_stack(measure_ink_at(pixels, paths.points[at], paths.normals(at)))
    totals = np.column_stack([np.bincount(paths.owners[at], each) for each in measures.T])
    means = totals / np.bincount(paths.owners[at])[:, None]
    return means[:, :3], means[:, 3]


def chromas(inks: Floats) -> Floats:
    """Give each density's colour without its depth: each channel's share, less a third."""
    return np.asarray(
        (inks - inks.mean(axis=-1, keepdims=True)) / inks.sum(axis=-1, keepdims=True).clip(1e-3)
    )


def is_like_ink(found: Floats, ink: Floats) -> Bools:
    """Mark the chromas that may be this ink's. JPEG and lenses wash out a thin line's colour."""
    tinge = chromas(ink)
    misses = np.linalg.norm(found - 0.8 * tinge, axis=1)
    return np.asarray(misses < LEAST_CHROMA + 0.6 * np.linalg.norm(tinge))


def parse_colour(text: str) -> Floats:
    """Give the density of a thin line of a colour such as "sienna", "#a0522d" or "160,82,45"."""
    spelt = f"rgb({text})" if text.count(",") == 2 else text
    try:
        colour = ImageColor.getrgb(_BROWN if text.lower() == "brown" else spelt)[:3]
        if max(colour) > 255:
            raise ValueError(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a colour", "Write it as #a0522d or 160,82,45.") from None
    return density_of(colour)


def density_of(colour: tuple[float, ...]) -> Floats:
    """Give the density of a thin line, which covers only about half of the pixels it crosses."""
    return np.asarray(np.log((255 + FLARE) / ((255 + np.array(colour)) / 2 + FLARE)))
