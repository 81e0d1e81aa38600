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
    """The code for what covers the ground, numbered as in section 3.5 of the 1992 report.

    Attributes
    ----------
    UNKNOWN : int
        No surface is recorded (0).
    TREES, BARE, MARSH : int
        Tree cover (1), bare ground (2) and marsh (5).
    FRESH_WATER, SEA : int
        A lake or river (3), and salt water (6).
    SUBURBAN, URBAN : int
        A suburban area (4), and an urban core (7).

    Examples
    --------
    >>> Surface(3).name
    'FRESH_WATER'
    """

    UNKNOWN = 0
    TREES = 1
    BARE = 2
    FRESH_WATER = 3
    SUBURBAN = 4
    MARSH = 5
    SEA = 6
    URBAN = 7


def empty_words(shape: tuple[int, ...]) -> Words:
    """Make an array of words that have neither a height nor a surface code."""
    return np.full(shape, EMPTY_WORD, np.uint16)


def pack(stored_heights: Ints, codes: Ints) -> Words:
    """Pack words from heights already in 0..8191 and codes in 0..7."""
    words = stored_heights.astype(np.uint16)
    words |= codes.astype(np.uint16) << HEIGHT_BITS
    return words


def codes_of(words: Words) -> Codes:
    """Unpack the surface codes, which are 0 where unknown."""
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


def fill_unknown(words: Words, fallback: Words) -> Words:
    """Fill each unknown height and each unknown code of `words` from `fallback`."""
    heights = np.where(has_height(words), words, fallback) & HEIGHT_MASK
    return pack(heights, np.where(has_code(words), words, fallback) >> HEIGHT_BITS)
