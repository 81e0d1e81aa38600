"""Sheets that need no DEM and no installed font, for the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from training.maps.dice import Dice
from training.maps.ground import Ground
from training.maps.sheets import Sheet, sheet_shape
from training.maps.style import Scanner, Style

PLAIN = Style(labels=2, names=0.6, tints=1, roads=0.5, grid_px=1)


def rolling_ground(
    rows: int,
    seed: int = 0,
    *,
    lowest: float = 10.3,
    relief: float = 22,
    hills: float = 3,
    has_lake: bool = False,
) -> Ground:
    """Make `hills` across the sheet. Heights are in intervals, and below 0 there is a sea."""
    shape, rng = sheet_shape(rows), Dice(seed, 0).rng
    coarse = np.zeros((shape[0] // 4 + 1, shape[1] // 4 + 2))
    for octave in range(3):
        layer = ndimage.gaussian_filter(
            rng.normal(size=coarse.shape), len(coarse) / hills / 4 / 2**octave
        )
        coarse += layer / layer.std() / 2.8**octave
    coarse = lowest + relief * (coarse - coarse.min()) / np.ptp(coarse)
    levels = ndimage.map_coordinates(coarse, (np.indices(shape) + 0.5) / 4, mode="nearest")
    return Ground(levels, round(lowest + 0.2 * relief) + 0.5 if has_lake else 0.0)


def plain_sheet(ground: Ground, **changes: Any) -> Sheet:
    """Draw the ground in the plain style, with some of its fields changed."""
    return Sheet(ground, replace(PLAIN, **changes))


# These styles are unlike the real sheets at hand. Each takes the number of rows to draw.
STYLES: dict[str, Callable[[int], Sheet]] = {
    "coast": lambda rows: Sheet(
        rolling_ground(rows, 1, lowest=-14, relief=45), replace(PLAIN, towns=0.15)
    ),
    "military": lambda rows: Sheet(
        rolling_ground(rows, 2, relief=45, has_lake=True),
        replace(PLAIN, ink=(235, 130, 50), grid_px=3, towns=0.1),
    ),
    "steppe": lambda rows: Sheet(
        rolling_ground(rows, 3, lowest=30.3, relief=9), replace(PLAIN, interval=5, has_halves=True)
    ),
    "shaded": lambda rows: Sheet(
        rolling_ground(rows, 4, relief=70, hills=4),
        replace(PLAIN, shading=0.7, paper=(240, 225, 185), scanner=Scanner(blur_px=0.6)),
    ),
    "photograph": lambda rows: Sheet(
        rolling_ground(rows, 5, relief=40),
        replace(PLAIN, scanner=Scanner(blur_px=0.9)),
        keystone=0.12,
    ),
    "one ink": lambda rows: Sheet(
        rolling_ground(rows, 6, relief=40, has_lake=True),
        replace(PLAIN, ink=(25, 25, 25), is_one_ink=True, tints=0, towns=0.1),
    ),
    "worn, unlabelled": lambda rows: Sheet(
        rolling_ground(rows, 7, relief=40), replace(PLAIN, wear=0.2, labels=0)
    ),
}
