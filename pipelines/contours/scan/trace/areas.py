"""Find the cliffs, the water and the inked paper, from the network's planes and the pixels."""

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse, Fine, Planes
from pipelines.contours.scan.trace.survey import LEAST_CONTRAST
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats

_TINT_STEP = 4  # Colours are pooled in steps of this many grey levels.
_WATER_PROBABILITY = 0.3  # A pale tint leaves every part of a sea in doubt, so this is low.
_LEAST_BODY_SQUARES = 60  # A smaller pond has no level of its own.


def find_cliffs(grey: Pixels, planes: Planes) -> Bools:
    """Mark the pixels of cliffs that print as bands.

    Solid ink that is wider than any line counts even where the network gives it little probability.
    """
    lightest = _squares(grey, planes).max(axis=1).max(axis=2)
    darkness = ndimage.grey_closing(lightest, 9) - ndimage.maximum_filter(lightest, 2).astype(int)
    hints = _squares(planes.fine[Fine.BAND], planes).mean(axis=(1, 3), dtype=np.float32)
    is_band = (darkness > 3 * LEAST_CONTRAST) & (ndimage.maximum_filter(hints, 3) > 5)
    is_band = ndimage.maximum_filter(is_band, 3).repeat(COARSE_PX, 0).repeat(COARSE_PX, 1)
    return np.asarray(is_band | (planes.fine[Fine.BAND] > 127))


def find_water(sheet: Image.Image, planes: Planes) -> Bools:
    """Mark the squares of open water.

    The network sees too little at once to tell a pale sea from a wood with no contour in view. So
    each tint is judged over the whole sheet, and then each body by its tints and its contours.
    """
    water = expit(planes.coarse[Coarse.WATER])
    bands = [_squares(np.asarray(band), planes) for band in sheet.split()]
    lines = _squares(planes.lines[::LINE_ZOOM, ::LINE_ZOOM], planes)
    is_on_line = lines.max(axis=1).max(axis=2) > 127
    shares = _water_share_of_tints(bands, water, is_on_line)
    # Where ink hides the tint, as water lining and names do, the network decides.
    is_inked = bands[0].max(axis=1).max(axis=2) - bands[0].min(axis=1).min(axis=2) > LEAST_CONTRAST
    water = np.maximum(shares > _WATER_PROBABILITY, water * is_inked)
    is_wet = ndimage.grey_opening(ndimage.uniform_filter(water, 3) > _WATER_PROBABILITY, 3)

    bodies = ndimage.label(ndimage.grey_closing(is_wet, 5))[0]  # A body runs on across any line.
    sizes, tints, contours = (
        np.bincount(bodies.ravel(), each.ravel()) for each in (is_wet, is_wet * shares, is_on_line)
    )
    # Contours do not cross water. If most would, the whole sheet is in one pale tint.
    is_water = (tints > _WATER_PROBABILITY * sizes) & (contours < contours.sum() / 2)
    return np.asarray(is_wet & (is_water & (sizes >= _LEAST_BODY_SQUARES))[bodies])


def _water_share_of_tints(bands: list[Pixels], water: Floats, is_on_line: Bools) -> Floats:
    """Average the probability of water over all the squares of like colour."""
    tints = tuple(each.mean(axis=(1, 3), dtype="f4").astype(int) // _TINT_STEP for each in bands)
    # The network is surest beside a contour, so the squares there count for more.
    weights = 1 + 10 * ndimage.maximum_filter(is_on_line, 5)
    totals, counts = np.zeros((2, *[256 // _TINT_STEP] * 3))
    np.add.at(totals, tints, weights * water)
    np.add.at(counts, tints, weights)
    totals, counts = ndimage.gaussian_filter([totals, counts], 1, axes=(1, 2, 3))
    return np.asarray(totals[tints] / counts[tints])


def find_inked(grey: Pixels, planes: Planes) -> Bools:
    """Mark the squares that have ink of any colour in them or beside them."""
    squares = _squares(grey, planes)
    lightest = ndimage.maximum_filter(squares.max(axis=1).max(axis=2), 3)
    darkest = ndimage.minimum_filter(squares.min(axis=1).min(axis=2), 3)
    return np.asarray(lightest - darkest > LEAST_CONTRAST)


def _squares(plane: Pixels, planes: Planes) -> Pixels:
    """Arrange pixels as [row of squares, row within, column of squares, column within]."""
    shape = planes.coarse.shape[1:]
    extra = [(0, count * COARSE_PX - side) for count, side in zip(shape, plane.shape, strict=True)]
    return np.pad(plane, extra, "edge").reshape(shape[0], COARSE_PX, shape[1], COARSE_PX)
