"""Files that a PC wrote as 32-bit integers have every four bytes reversed: abcd became dcba."""

import numpy as np

from terrain_io.arrays import Ints
from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.words import EMPTY_WORD, HEIGHT_MASK

_RECORDS_SAMPLED = 128
_LIKELY_STEP_M = 128  # with its bytes exchanged, a step of 1 m reads as 256 m


def reverse_each_four(data: Ints) -> Ints:
    return data.view(np.uint32).byteswap().view(np.uint8)


def likeness_to_terrain(record_bytes: Ints) -> tuple[int, int]:
    """How much whole records look like terrain: as they are, and with each four bytes reversed."""
    records = record_bytes.reshape(-1, PAGE_BYTES)
    sample = records[:: 1 + len(records) // _RECORDS_SAMPLED].flatten()
    return _likeness(sample), _likeness(reverse_each_four(sample))


def _likeness(data: Ints) -> int:
    words = data.view(">u2").astype(np.int32)
    is_gentle = np.abs(np.diff(words & HEIGHT_MASK)) < _LIKELY_STEP_M
    return int(np.count_nonzero(is_gentle) + np.count_nonzero(words == EMPTY_WORD))
