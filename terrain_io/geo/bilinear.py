"""Bilinear interpolation of heights and surface codes, between four posts of any grid.

Arrays of corners and of weights are indexed [corner, point], in the order of `corner_weights`.
"""

from typing import NamedTuple

import numpy as np

from terrain_io.support.arrays import Bools, Codes, Floats

# A point within millimetres of a line of nodes counts as on it, because a round trip through PROJ
# is no more exact than that. The fraction is of the spacing between posts.
_NEGLIGIBLE_FRACTION = 1e-5
_WEIGHT_TOLERANCE = 1e-6


class Samples(NamedTuple):
    """Heights and surface codes, in two arrays of one shape.

    Attributes
    ----------
    elevation_m : ndarray of float
        The heights in metres above sea level, or NaN where they are unknown.
    surface : ndarray of uint8
        The `Surface` codes, or 0 where they are unknown.

    Examples
    --------
    >>> elevation_m, surface = open_terrain("sample/db").lookup([49.7, 0], [-123.15, 0])
    >>> (elevation_m > 0).tolist(), int(surface[1])
    ([True, False], 0)
    """

    elevation_m: Floats
    surface: Codes


def corner_weights(fraction_x: Floats, fraction_y: Floats) -> Floats:
    """Stack the bilinear weights of the corners (0, 0), (1, 0), (0, 1) and (1, 1) in (x, y)."""
    rest_x, rest_y = 1 - fraction_x, 1 - fraction_y
    return np.stack(
        [rest_x * rest_y, fraction_x * rest_y, rest_x * fraction_y, fraction_x * fraction_y]
    )


def blend_heights(corners_m: Floats, weights: Floats) -> Floats:
    """Interpolate for a lookup. The height is NaN if any corner that has a weight is a void."""
    heights_m: Floats = (corners_m * weights).sum(axis=0)
    near_void = np.flatnonzero(np.isnan(heights_m))
    if near_void.size:
        shares = weights[:, near_void]
        # A point on a line of posts does not depend on the next column or row, void or not.
        column_weights, row_weights = shares + shares[[2, 3, 0, 1]], shares + shares[[1, 0, 3, 2]]
        significant = np.where(
            np.minimum(column_weights, row_weights) < _NEGLIGIBLE_FRACTION, 0, shares
        )
        terms = np.where(significant == 0, 0, corners_m[:, near_void] * significant)
        heights_m[near_void] = terms.sum(axis=0) / significant.sum(axis=0)
    return heights_m


def interpolate_skipping_voids(corners_m: Floats, weights: Floats, exists: Bools) -> Floats:
    """Interpolate for a build, leaving out the corners that are voids.

    The height is NaN unless the known corners have at least half the weight of those that lie on
    the raster, which `exists` marks.
    """
    known_weights = np.where(np.isnan(corners_m), 0, weights)
    is_known = known_weights.sum(axis=0) >= (weights * exists).sum(axis=0) / 2 - _WEIGHT_TOLERANCE
    with np.errstate(invalid="ignore"):
        return np.where(
            is_known,
            np.nansum(corners_m * known_weights, axis=0) / known_weights.sum(axis=0),
            np.nan,
        )


def vote_codes(corners: Codes, weights: Floats) -> Codes:
    """Choose the code whose corners have the most weight. The lowest code wins a tie."""
    winners: Codes = corners[0].copy()
    contested = np.flatnonzero((corners != winners).any(axis=0))
    if contested.size:
        codes, shares = corners[:, contested], weights[:, contested]
        votes = np.stack([(shares * (codes == code)).sum(axis=0) for code in codes])
        is_top = votes >= votes.max(axis=0) - 1e-12
        winners[contested] = np.where(is_top, codes, np.iinfo(np.uint8).max).min(axis=0)
    return winners
