"""The strips of the image that the number reader is shown, and what its outputs stand for."""

import numpy as np
from PIL import Image

from terrain_io.exchange.images import Pixels

STRIP_SHAPE = (24, 80)
FIGURE_ROWS = 12  # the height that figures are brought to
# CTC's blank, the figures, the decimal point, and anything else: a word, or figures upside down.
ALPHABET = "-0123456789.?"


def cut_strip(sheet: Image.Image, middle: complex, turn: complex, figure_px: float) -> Pixels:
    """Cut along the unit vector `turn`. Places are column + row * 1j."""
    rows, columns = STRIP_SHAPE
    step = turn * figure_px / FIGURE_ROWS
    corner = middle - step * complex(columns, rows) / 2
    matrix = (step.real, -step.imag, corner.real, step.imag, step.real, corner.imag)
    affine, bicubic = Image.Transform.AFFINE, Image.Resampling.BICUBIC
    strip = sheet.transform((columns, rows), affine, matrix, bicubic, fillcolor="white")
    return np.asarray(strip.convert("RGB"))
