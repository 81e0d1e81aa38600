"""Contours that only their colour gives away: across a town's streets, or a dotted tint.

Each tile's red, green and blue are mixed so as to keep the contours' ink and cancel whatever else
varies there, which is a matched filter. Colour is blurrier than shade, so its lines only fill in
where the first look found none.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.ink import FLARE
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.thinning import centre_lines
from terrain_io.exchange.images import Pixels
from terrain_io.support.arrays import Bools, Floats

_TILE = 96  # line widths; a smaller tile adapts more closely, from fewer pixels
_BLURS = (0.9, 2.5)  # line widths: the band of sizes that is kept
_CROWDED = 0.06  # the share of a tile under other inks' lines from which it is looked at again
_LEAST_RESPONSE = 0.22  # of a usual contour's; less finds fainter lines, and more fringes
_LEAST_SIGMAS = 1.1  # of the tile's noise
_SURE_SIGMAS = 2.0  # the same, for the mean along a whole path
_SHORTEST = 6  # line widths
_LOADING = 0.002  # of the clutter's variance, added as noise so that no mix is extreme
_MOST_SAMPLED_TILES = 40


def lines_by_colour(pixels: Pixels, found: Polylines, others: Floats, width: float) -> Polylines:
    """Trace more of the ink that `found` is in, where the points of `others` crowd it out."""
    shape, side = pixels.shape[:2], round(_TILE * width)
    is_found, is_other = painted(found.points, shape), painted(others, shape)
    tiles = list(_tiles(shape, side))
    inked = [tile for tile in tiles if is_found[tile].sum() > side]
    crowded = [tile for tile in tiles if is_other[tile].mean() * width > _CROWDED]
    if not inked or not crowded:
        return Polylines.of([], [])
    sampled = inked[:: 1 + len(inked) // _MOST_SAMPLED_TILES]
    ink = np.concatenate([_marks(pixels, tile, width)[is_found[tile]] for tile in sampled]).mean(0)

    sigmas, responses = np.zeros(shape, np.float16), np.zeros(shape, np.float16)
    mask, near = np.zeros(shape, bool), 2 * round(1.5 * width) + 1
    for tile in crowded:
        marks, is_taken = _marks(pixels, tile, width), ndimage.maximum_filter(is_found[tile], near)
        if len(clutter := marks[~is_taken]) < side:
            continue
        moments = clutter.T @ clutter / len(clutter)
        mix = np.linalg.solve(moments + (_LOADING * moments.trace() + 1e-7) * np.eye(3), ink)
        response = marks @ (mix / (mix @ ink))
        noise = 1.5 * np.median(np.abs(response[~is_taken])) + 1e-3
        responses[tile], sigmas[tile] = response, response / noise
        mask[tile] = (response > max(_LEAST_RESPONSE, _LEAST_SIGMAS * noise)) & ~is_taken
    paths = centre_lines(mask, 3 * width)[0]
    if not len(paths):
        return paths
    columns, rows = paths.points.astype(int).T
    weights = responses[rows, columns] * np.median(found.weights)
    is_sure = paths.sums(sigmas[rows, columns].astype(float)) > _SURE_SIGMAS * paths.counts
    paths = Polylines(paths.points, paths.counts, weights.astype(float)).smoothed(4)
    return paths.only(is_sure & (paths.chords > _SHORTEST * width))


def _tiles(shape: tuple[int, ...], side: int) -> Iterator[tuple[slice, slice]]:
    for top in range(0, shape[0], side):
        for left in range(0, shape[1], side):
            yield slice(top, top + side), slice(left, left + side)


def painted(points: Floats, shape: tuple[int, ...]) -> Bools:
    image = np.zeros(shape, bool)
    columns, rows = points.astype(int).clip(0, np.array(shape[::-1]) - 1).T
    image[rows, columns] = True
    return image


def _marks(pixels: Pixels, tile: tuple[slice, slice], width: float) -> Floats:
    """Give the density of red, green and blue in marks about as wide as a line."""
    halo = round(5 * width)
    top, left = (min(each.start, halo) for each in tile)
    rows, columns = (slice(max(each.start - halo, 0), each.stop + halo) for each in tile)
    light = pixels[rows, columns] + np.float32(FLARE)
    fine, coarse = (
        ndimage.gaussian_filter(light, blur * width, truncate=2.5, axes=(0, 1)) for blur in _BLURS
    )
    height, across = pixels[tile].shape[:2]
    return np.asarray(np.log(coarse / fine)[top : top + height, left : left + across])
