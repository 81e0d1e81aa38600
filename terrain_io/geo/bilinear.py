"""A height and a surface code between four posts, of a data base or of a DEM."""

from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Bools, Codes, Floats

# A point within millimetres of a line of nodes is on it: a round trip through PROJ is no closer.
_NEGLIGIBLE_FRACTION = 1e-5
_ROUNDING = 1e-6


class Samples(NamedTuple):
    """Heights and surface codes, in two arrays of one shape.

    `elevation_m` is in metres above sea level, NaN where unknown. `surface` holds `Surface` codes,
    0 where unknown.
    """

    elevation_m: Floats  # NaN where unknown
    surface: Codes  # 0 where unknown


def corner_weights(fraction_x: Floats, fraction_y: Floats) -> Floats:
    """Stack the bilinear weights of the corners (0, 0), (1, 0), (0, 1) and (1, 1) in (x, y)."""
    rest_x, rest_y = 1 - fraction_x, 1 - fraction_y
    return np.stack(
        [rest_x * rest_y, fraction_x * rest_y, rest_x * fraction_y, fraction_x * fraction_y]
    )


def blend_heights(corners_m: Floats, weights: Floats) -> Floats:
    """Weigh the corners for a lookup: NaN if any corner that has a weight is unknown."""
    heights_m: Floats = (corners_m * weights).sum(axis=0)
    near_void = np.flatnonzero(np.isnan(heights_m))
    if near_void.size:
        shares = weights[:, near_void]
        of_column, of_row = shares + shares[[2, 3, 0, 1]], shares + shares[[1, 0, 3, 2]]
        counted = np.where(np.minimum(of_column, of_row) < _NEGLIGIBLE_FRACTION, 0, shares)
        terms = np.where(counted == 0, 0, corners_m[:, near_void] * counted)
        heights_m[near_void] = terms.sum(axis=0) / counted.sum(axis=0)
    return heights_m


def blend_round_voids(corners_m: Floats, weights: Floats, exists: Bools) -> Floats:
    """Weigh the corners for a build: voids are left out, if the rest weigh half of what exists."""
    valid = np.where(np.isnan(corners_m), 0, weights)
    is_known = valid.sum(axis=0) >= (weights * exists).sum(axis=0) / 2 - _ROUNDING
    with np.errstate(invalid="ignore"):
        return np.where(is_known, np.nansum(corners_m * valid, axis=0) / valid.sum(axis=0), np.nan)


def vote_codes(corners: Codes, weights: Floats) -> Codes:
    """Find the code with the most weight; the lowest code on a tie."""
    winners: Codes = corners[0].copy()
    split = np.flatnonzero((corners != winners).any(axis=0))
    if split.size:
        codes, shares = corners[:, split], weights[:, split]
        votes = np.stack([(shares * (codes == code)).sum(axis=0) for code in codes])
        is_top = votes >= votes.max(axis=0) - 1e-12
        winners[split] = np.where(is_top, codes, np.iinfo(np.uint8).max).min(axis=0)
    return winners
