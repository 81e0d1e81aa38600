"""Find the neatline: four long straight lines with the map on one side and paper beyond."""

import itertools
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Floats

_WORKING_PX = 2400  # The image is reduced to about this longer side for the search.
_MOST_TILT_RAD = 0.035
_STRIPS = 24  # A side is cut into strips so short that a tilted line keeps to one row in each.
_LINE_CONTRAST = 14  # A line is this many grey levels darker than both its sides.
_LEAST_COVER = 0.45  # A side runs along at least this share of the image's middle.
# The paper is judged between these distances from a line, as shares of the image's longer side.
_PAPER_BAND_SHARES = (0.002, 0.008)
_OUTSIDE_INK_PENALTY = 0.5  # This weighs the ink just outside a line against its own length.
_CANDIDATES_PER_SIDE = 3


@dataclass(frozen=True)
class _Side:
    """A straight line that may be one side of the neatline."""

    offset: float  # This is its row or column at the middle of the image.
    tilt: float
    score: float


def find_frames(pixels: Pixels) -> list[Floats]:
    """List the likeliest frames first, each as its NW, NE, SE and SW corners in pixels."""
    factor = max(1, round(max(pixels.shape[:2]) / _WORKING_PX))
    small = np.atleast_3d(np.asarray(Image.fromarray(pixels).reduce(factor))).min(axis=2)
    if min(small.shape) < 2 * _STRIPS:
        return []
    (tops, bottoms), (lefts, rights) = _find_sides(small), _find_sides(small.T)
    frames = sorted(
        itertools.product(tops, rights, bottoms, lefts),
        key=lambda sides: -sum(side.score for side in sides),
    )
    middle = np.array(small.shape[::-1]) / 2

    def corner(level: _Side, upright: _Side) -> Floats:
        wanted = upright.offset - upright.tilt * middle[1], level.offset - level.tilt * middle[0]
        return np.asarray(np.linalg.solve([[1, -upright.tilt], [-level.tilt, 1]], wanted) * factor)

    return [
        np.array(
            [corner(top, left), corner(top, right), corner(bottom, right), corner(bottom, left)]
        )
        for top, right, bottom, left in frames
    ]


def _find_sides(grey: Pixels) -> tuple[list[_Side], list[_Side]]:
    """Find the lines that run nearly along the rows, in the image's top half and in its bottom.

    The share of each row that is inked is projected at every tilt, as in a Radon transform.
    """
    rows, columns = grey.shape
    is_line = ndimage.grey_closing(grey, (7, 1)) - grey > _LINE_CONTRAST
    is_line = ndimage.maximum_filter(ndimage.minimum_filter(is_line, (1, 5)), (3, 1))
    paper = np.quantile(grey[::8, ::8], 0.9)
    edges = np.linspace(0.18 * columns, 0.82 * columns, _STRIPS + 1).astype(int)
    middles = (edges[1:] + edges[:-1] - columns) / 2
    lines, inked = (
        np.add.reduceat(each[:, : edges[-1]], edges[:-1], axis=1, dtype=float).T
        / np.diff(edges)[:, None]
        for each in (is_line, grey < paper - _LINE_CONTRAST)
    )

    def along(strips: Floats, tilt: float) -> Floats:
        shifts = np.rint(tilt * middles).astype(int)
        return np.asarray(
            np.mean([np.roll(s, -shift) for s, shift in zip(strips, shifts, strict=True)], axis=0)
        )

    tilts = np.arange(-_MOST_TILT_RAD, _MOST_TILT_RAD, 1.5 / columns)
    covers = np.array([along(lines, tilt) for tilt in tilts])
    beside = np.array([along(inked, tilt) for tilt in tilts])
    # A grid line may graze the neatline, and only the neatline has paper just outside it.
    outside = np.where(np.arange(rows) < rows / 2, np.roll(beside, 3, 1), np.roll(beside, -3, 1))
    scores = covers - _OUTSIDE_INK_PENALTY * outside
    near, far = (max(3, round(share * max(grey.shape))) for share in _PAPER_BAND_SHARES)
    halves: tuple[list[_Side], list[_Side]] = [], []
    for row in signal.find_peaks(scores.max(axis=0), distance=4)[0]:
        best = np.flatnonzero(scores[:, row] > scores[:, row].max() - 0.01)
        cover, band = covers[best, row].mean(), beside[best].mean(axis=0)
        if far < row < rows - far - 1 and cover > _LEAST_COVER:
            before, after = band[row - far : row - near + 1], band[row + near : row + far + 1]
            outer, inner = (before, after) if row < rows / 2 else (after, before)
            score = cover + np.median(inner) ** 0.5 - 2 * np.median(outer) ** 0.5
            side = _Side(row + 0.5, float(tilts[best].mean()), float(score))
            halves[int(row >= rows / 2)].append(side)
    first, second = (
        sorted(half, key=lambda side: -side.score)[:_CANDIDATES_PER_SIDE] for half in halves
    )
    return first, second


def refine_corners(pixels: Pixels, frame: Floats) -> Floats:
    """Move each corner to where its two sides really run beside it, since parallels bow."""
    grey = pixels if pixels.ndim == 2 else np.asarray(Image.fromarray(pixels).convert("L"))
    reach = 0.002 * max(grey.shape)
    offsets = np.arange(-reach, reach, 0.5)
    corners = frame.copy()
    for corner, way in itertools.product(range(4), (1, -1)):
        side = frame[(corner + way) % 4] - frame[corner]
        normal = side[::-1] * (1, -1) / np.hypot(*side)
        path = frame[corner] + np.linspace(0.005, 0.08, 120)[:, None] * side
        places = path[:, None] + offsets[:, None] * normal - 0.5
        shades = np.median(ndimage.map_coordinates(grey, places.T[::-1], order=1), axis=1)
        depths = ndimage.grey_closing(shades, len(shades) // 2, mode="nearest") - shades
        if depths.max() > _LINE_CONTRAST:
            corners[corner] += normal * offsets[ndimage.gaussian_filter1d(depths, 1).argmax()]
    return corners
