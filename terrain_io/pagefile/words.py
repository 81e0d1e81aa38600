"""The 16-bit word of one node: a surface code in the top 3 bits, metres in the low 13."""

from enum import IntEnum

import numpy as np

from terrain_io.support.arrays import Bools, Codes, Floats, Ints, Words

HEIGHT_BITS = 13
HEIGHT_MASK = 0x1FFF
UNKNOWN_HEIGHT = 8191
MAX_HEIGHT_M = 8190
EMPTY_WORD = 0x1FFF


class Surface(IntEnum):
    """What covers the ground, numbered as in section 3.5 of the 1992 report."""

    UNKNOWN = 0
    TREES = 1
    BARE = 2
    FRESH_WATER = 3
    SUBURBAN = 4
    MARSH = 5
    SEA = 6
    URBAN = 7


def empty_words(shape: tuple[int, ...]) -> Words:
    return np.full(shape, EMPTY_WORD, np.uint16)


def pack(stored_heights: Ints, codes: Ints) -> Words:
    """Pack words from heights already in 0..8191 and codes in 0..7."""
    words = stored_heights.astype(np.uint16)
    words |= codes.astype(np.uint16) << HEIGHT_BITS
    return words


def codes_of(words: Words) -> Codes:
    return (words >> HEIGHT_BITS).astype(np.uint8)


def heights_of(words: Words, elevation_offset_m: int = 0) -> Floats:
    """Unpack true heights in metres, NaN where unknown."""
    stored = words & HEIGHT_MASK
    heights_m = np.asarray(stored, np.float32)
    heights_m[stored == UNKNOWN_HEIGHT] = np.nan
    heights_m -= elevation_offset_m
    return heights_m


def has_height(words: Words) -> Bools:
    return (words & HEIGHT_MASK) < UNKNOWN_HEIGHT


def has_code(words: Words) -> Bools:
    return words > HEIGHT_MASK


def fill_unknown(words: Words, spare: Words) -> Words:
    """Fill each unknown height and each unknown code of `words` from `spare`."""
    heights = np.where(has_height(words), words, spare) & HEIGHT_MASK
    return pack(heights, np.where(has_code(words), words, spare) >> HEIGHT_BITS)
