"""Running the line network over a sheet, and what it says of each place, plane by plane."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import product

import numpy as np
from scipy.special import expit

from pipelines.contours.scan.networks import LINE_NETWORK, run_network
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats

LINE_ZOOM = 2  # the centre lines are drawn this much finer than the image, to keep close ones apart
COARSE_PX = 4
_TILE_PX = 640
_HALO_PX = 40  # most of what the network sees round a place


class Fine(IntEnum):
    """Probabilities, one a pixel."""

    INDEX = 0
    DASHED = 1
    BAND = 2  # a cliff whose lines run together, or are left out
    MARK = 3  # a spot height's dot, cross or triangle


class Coarse(IntEnum):
    """Values for each square of `COARSE_PX`. The first four are logits."""

    WATER = 0
    TICKED = 1
    NUMBER = 2  # the core of a contour's label or of a spot height
    SPOT = 3
    UPHILL_X = 4  # a vector whose length, up to 1, says how sure its direction is
    UPHILL_Y = 5
    MIDDLE_X = 6  # from here to the number's middle, in squares
    MIDDLE_Y = 7
    AXIS_X = 8  # the cosine and the sine of twice the number's angle
    AXIS_Y = 9
    LOG_HEIGHT = 10  # of its figures, in squares


@dataclass(frozen=True, eq=False)
class Planes:
    """Probabilities are in 255ths, to save memory."""

    lines: Pixels  # [row, column], `LINE_ZOOM` times as fine as the image
    fine: Pixels  # [Fine, row, column]
    coarse: Floats  # [Coarse, row, column]


def find_planes(pixels: Pixels, inside: Bools, ink: Floats) -> Planes:
    """Look at the image within the mask `inside`, a tile at a time.

    `ink` is the contours' density in red, green and blue, or zeros if it is not known yet.
    """
    rows, columns = (side + -side % 8 for side in inside.shape)  # the network halves it three times
    extra = [(_HALO_PX, _HALO_PX + -side % 8) for side in inside.shape]
    padded, inside = np.pad(pixels, [*extra, (0, 0)], "edge"), np.pad(inside, [(0, 7), (0, 7)])
    planes = Planes(
        np.zeros((rows * LINE_ZOOM, columns * LINE_ZOOM), np.uint8),
        np.zeros((len(Fine), rows, columns), np.uint8),
        np.full((len(Coarse), rows // COARSE_PX, columns // COARSE_PX), -9, np.float32),
    )

    def look(corner: tuple[int, int]) -> None:
        top, left = corner
        tile = padded[top : top + _TILE_PX + 2 * _HALO_PX, left : left + _TILE_PX + 2 * _HALO_PX]
        height, width = (side - 2 * _HALO_PX for side in tile.shape[:2])
        mask = inside[top : top + height, left : left + width]
        if not mask.any():
            return
        outputs = run_network(LINE_NETWORK, tile[None], ink[None].astype(np.float32))
        for whole, (found,) in zip(
            (planes.lines, planes.fine, planes.coarse), outputs, strict=True
        ):
            zoom = whole.shape[-1] / columns
            halo, down, across = (round(side * zoom) for side in (_HALO_PX, top, left))
            found = found[..., halo:-halo, halo:-halo]
            if whole.dtype == np.uint8:
                shown = mask.repeat(round(zoom), 0).repeat(round(zoom), 1)
                found = expit(found) * (shown * np.float32(255))
            whole[..., down : down + found.shape[-2], across : across + found.shape[-1]] = found

    Workers().map_threads(
        look, list(product(range(0, rows, _TILE_PX), range(0, columns, _TILE_PX)))
    )
    return planes
