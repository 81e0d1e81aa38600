"""The strips of the image that the number reader is shown, and what its outputs stand for."""

import numpy as np
from PIL import Image

from terrain_io.exchange.images import Pixels

STRIP_SHAPE = (24, 80)  # This is in rows and columns.
FIGURE_ROWS = 12  # Figures are scaled to this height.
# The classes are CTC's blank, the figures, the decimal point, and "?" for anything else, such as a
# word or figures upside down.
ALPHABET = "-0123456789.?"


def cut_strip(sheet: Image.Image, middle: complex, direction: complex, figure_px: float) -> Pixels:
    """Cut a strip round `middle`, along the unit vector `direction`.

    Both are complex numbers, column + row * 1j. `figure_px` is the height of the figures there.
    """
    rows, columns = STRIP_SHAPE
    step = direction * figure_px / FIGURE_ROWS
    corner = middle - step * complex(columns, rows) / 2
    matrix = (step.real, -step.imag, corner.real, step.imag, step.real, corner.imag)
    affine, bicubic = Image.Transform.AFFINE, Image.Resampling.BICUBIC
    strip = sheet.transform((columns, rows), affine, matrix, bicubic, fillcolor="white")
    return np.asarray(strip.convert("RGB"))
