"""Find the cliffs, the water and the inked paper, from the network's planes and the pixels."""

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.special import expit

from pipelines.contours.scan.networks.planes import COARSE_PX, Coarse, Fine, Planes
from pipelines.contours.scan.trace.survey import LEAST_CONTRAST
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats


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


def find_water(sheet: Image.Image, planes: Planes) -> Floats:
    """Give each square's probability of open water. A blue tint is followed to its shore."""
    water = expit(planes.coarse[Coarse.WATER])
    is_sure = water > 0.8
    if is_sure.any() and not is_sure.all():
        colours = np.stack(
            [
                _squares(np.asarray(band), planes).mean(axis=(1, 3), dtype=np.float32)
                for band in sheet.split()
            ],
            -1,
        )
        tint, land = np.median(colours[is_sure], axis=0), np.median(colours[~is_sure], axis=0)
        blueness = float((tint - land) @ (-1, 0, 1))
        if blueness > LEAST_CONTRAST:
            # Where the water is blue, a grey fill is a town or a shadow.
            bodies, count = ndimage.label(water > 0.3)
            bluenesses = ndimage.mean((colours - land) @ (-1, 0, 1), bodies, range(count + 1))
            water[bluenesses[bodies] < blueness / 2] = 0
        is_alike = np.abs(colours - tint).max(axis=2) < min(blueness / 2, LEAST_CONTRAST / 2)
        is_tinted = ndimage.binary_propagation(is_sure & is_alike, mask=is_alike)
        water[ndimage.binary_dilation(is_tinted)] = 1  # The dilation adds the squares on the shore.
    return np.asarray(water)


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
