"""OUTDATA: putting heights and surface codes into words, each leaving the other as it was."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from terrain_io.arrays import Bools, Codes, Floats, Words
from terrain_io.words import HEIGHT_BITS, HEIGHT_MASK, MAX_HEIGHT_M, UNKNOWN_HEIGHT

OutOfRange: TypeAlias = Literal["clamp", "nodata", "error"]

_CODE_MASK = 0xFFFF ^ HEIGHT_MASK


@dataclass(frozen=True)
class HeightRule:
    """How true heights become stored ones."""

    elevation_offset_m: int = 0
    out_of_range: OutOfRange = "clamp"

    @property
    def limits_m(self) -> tuple[int, int]:
        """The lowest and highest true height that a word can hold."""
        return -self.elevation_offset_m, MAX_HEIGHT_M - self.elevation_offset_m


def round_half_up(heights_m: Floats) -> Floats:
    whole_m = np.floor(heights_m)
    # Not floor(h + 0.5): that sum can itself round up.
    whole_m += heights_m - whole_m >= 0.5
    return whole_m


def put_heights(words: Words, heights_m: Floats, rule: HeightRule) -> Bools:
    """Store the known heights, keeping the codes. Returns where they did not fit."""
    stored = round_half_up(heights_m)
    stored += rule.elevation_offset_m
    is_known = ~np.isnan(stored)
    misfits: Bools = (stored < 0) | (stored > MAX_HEIGHT_M)
    if misfits.any():
        clamped = np.clip(stored[misfits], 0, MAX_HEIGHT_M)
        stored[misfits] = UNKNOWN_HEIGHT if rule.out_of_range == "nodata" else clamped
    with np.errstate(invalid="ignore"):
        np.copyto(words, (words & _CODE_MASK) | stored.astype(np.uint16), where=is_known)
    return misfits


def put_codes(words: Words, codes: Codes) -> None:
    """Store the known surface codes, keeping the heights."""
    coded = (words & HEIGHT_MASK) | codes.astype(np.uint16) << HEIGHT_BITS
    np.copyto(words, coded, where=codes > 0)
