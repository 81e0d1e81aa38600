"""HANDOUT's 64-bit record, which holds one entry and needs no heading.

From the top bit: X tag 8, Y tag 8, remainder 4, height 12, X 16, Y 16. The tags number the nearest
node, and X and Y count 5 m steps, all from a local origin. The height counts steps of 5 feet (or
metres); the 1982 record left 4 bits spare, and we keep the step's signed remainder there.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from terrain_io.arrays import Ints
from terrain_io.geo.lattice import SPACING_M

Tagged: TypeAlias = NDArray[np.uint64]

FILE_TYPE = ">u8"
# The last 96 of the 4096 steps stand for heights below zero.
LOWEST_HEIGHT, HIGHEST_HEIGHT = -480, 19_995

_STEP_M = 5
_HEIGHT_STEP = 5
_HEIGHT_STEPS = 4096


class Entries(NamedTuple):
    eastings_m: Ints
    northings_m: Ints
    heights: Ints


def tag(entries: Entries, origin_m: tuple[int, int]) -> Tagged:
    """The entries must lie within 127 km north and east of the origin."""
    x_m = entries.eastings_m.astype(np.int64) - origin_m[0]
    y_m = entries.northings_m.astype(np.int64) - origin_m[1]
    steps = _nearest(entries.heights.astype(np.int64), _HEIGHT_STEP)
    records = (
        _nearest(x_m, SPACING_M) << 56
        | _nearest(y_m, SPACING_M) << 48
        | ((entries.heights - steps * _HEIGHT_STEP) & 0xF) << 44
        | (steps % _HEIGHT_STEPS) << 32
        | _nearest(x_m, _STEP_M) << 16
        | _nearest(y_m, _STEP_M)
    )
    return records.view(np.uint64)


def untag(records: Tagged, origin_m: tuple[int, int]) -> Entries:
    bits = records.view(np.int64)
    lowest_step = LOWEST_HEIGHT // _HEIGHT_STEP
    steps = ((bits >> 32) - lowest_step) % _HEIGHT_STEPS + lowest_step
    remainders = ((bits >> 44) + 8) % 16 - 8
    return Entries(
        origin_m[0] + (bits >> 16 & 0xFFFF) * _STEP_M,
        origin_m[1] + (bits & 0xFFFF) * _STEP_M,
        steps * _HEIGHT_STEP + remainders,
    )


def position_word(records: Tagged) -> NDArray[np.uint32]:
    """The second 32 bits, X then Y."""
    return records.astype(np.uint32)


def _nearest(values: NDArray[np.int64], step: int) -> NDArray[np.int64]:
    return (values + step // 2) // step
