"""Run the line network over a sheet. Its outputs are planes: images of one quantity each."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import product

import numpy as np
from scipy.special import expit

from pipelines.contours.scan.networks import LINE_NETWORK, run_network
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats

LINE_ZOOM = 2  # Centre lines are this much finer than the image, to keep close ones apart.
COARSE_PX = 4  # This is the side of a square of the coarse planes.
_TILE_PX = 960  # Larger tiles waste less on their overlaps, and take more memory.
_HALO_PX = 40  # Tiles overlap by this much, which is most of the network's receptive field.


class Fine(IntEnum):
    """The planes that hold a probability for each pixel."""

    INDEX = 0
    DASHED = 1
    BAND = 2  # This is a cliff whose lines run together, or are left out.
    MARK = 3  # This is a spot height's dot, cross or triangle.


class Coarse(IntEnum):
    """The planes that hold a value for each square of `COARSE_PX`. The first four are logits."""

    WATER = 0
    TICKED = 1
    NUMBER = 2  # This is the core of a contour's label or of a spot height.
    SPOT = 3
    UPHILL_X = 4  # The vector's length, up to 1, says how sure its direction is.
    UPHILL_Y = 5
    MIDDLE_X = 6  # The vector runs from here to the number's middle, in squares.
    MIDDLE_Y = 7
    AXIS_X = 8  # These are the cosine and the sine of twice the number's angle.
    AXIS_Y = 9
    LOG_HEIGHT = 10  # The height is that of the figures, in squares.
    LOG_RISE = 11  # The ground rises so many intervals across a square.


@dataclass(frozen=True, eq=False)
class Planes:
    """The line network's outputs for a whole image. Probabilities are in 255ths, to save memory."""

    lines: Pixels  # The axes are [row, column], `LINE_ZOOM` times as fine as the image.
    fine: Pixels  # The axes are [Fine, row, column].
    coarse: Floats  # The axes are [Coarse, row, column].

    def fine_at(self, plane: Fine, points: Floats) -> Floats:
        """Give a plane's probability, from 0 to 1, at each (column, row)."""
        columns, rows = points.astype(int).T
        return np.asarray(self.fine[plane, rows, columns] / 255)


def find_planes(pixels: Pixels, inside: Bools, ink: Floats) -> Planes:
    """Run the network on the image within the mask `inside`, a tile at a time.

    `ink` is the contours' optical density in red, green and blue, or zeros if it is not known yet.
    """
    # The network halves the image three times, so its sides must be multiples of 8.
    rows, columns = (side + -side % 8 for side in inside.shape)
    extra = [(_HALO_PX, _HALO_PX + -side % 8) for side in inside.shape]
    padded, inside = np.pad(pixels, [*extra, (0, 0)], "edge"), np.pad(inside, [(0, 7), (0, 7)])
    planes = Planes(
        np.zeros((rows * LINE_ZOOM, columns * LINE_ZOOM), np.uint8),
        np.zeros((len(Fine), rows, columns), np.uint8),
        np.full((len(Coarse), rows // COARSE_PX, columns // COARSE_PX), -9, np.float32),
    )

    def run_tile(corner: tuple[int, int]) -> None:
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
        run_tile, list(product(range(0, rows, _TILE_PX), range(0, columns, _TILE_PX)))
    )
    return planes
