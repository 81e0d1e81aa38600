"""Smooth a terrain by one of the five methods of the Durham thesis (Owczarczyk 1978).

Three are filters and two are local polynomial fits, but each comes down to one convolution kernel.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from pipelines.analysis.area import Area
from pipelines.analysis.derive.blocks import (
    DEFAULT_CHUNK_POSTS,
    Derived,
    grid_for_area,
    map_windows,
    read_with_margin,
)
from pipelines.choices import Smoother
from pipelines.runtime.arguments import check_choice
from terrain_io.support.arrays import Floats
from terrain_io.terrain import MetricGrid, TerrainLike

_FILTERS = {
    "binomial": [[1, 2, 1], [2, 4, 2], [1, 2, 1]],
    "cross": [[0, 1, 0], [1, 4, 1], [0, 1, 0]],
    "diamond": [
        [0, 0, 1, 0, 0],
        [0, 1, 2, 1, 0],
        [1, 2, 8, 2, 1],
        [0, 1, 2, 1, 0],
        [0, 0, 1, 0, 0],
    ],
}
# Each polynomial has an order, and is fitted to the posts that one of the filters covers.
_POLYNOMIALS = {"quadratic": (2, "binomial"), "cubic": (3, "diamond")}


def smooth(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    method: Smoother = "cross",
    chunk: int = DEFAULT_CHUNK_POSTS,
) -> Derived:
    """Smooth the heights of a terrain.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part of the terrain to use. By default, all of it is used.
    method : {"cross", "binomial", "diamond", "quadratic", "cubic"}, default "cross"
        The first three are weighted means of 5, 9 and 13 posts, of which "cross" is the gentlest.
        The last two fit a polynomial by least squares to 9 and 13 posts, and so lower peaks less.
    chunk : int, default 512
        The side of the square blocks that are computed one at a time, in posts. It changes the
        memory used, but not the result.

    Returns
    -------
    Derived
        A lazy grid of heights, in metres.

    Raises
    ------
    UsageError
        If an argument is not valid, or if the area has more than 10**10 posts.
    FormatError
        If the terrain is missing or damaged.

    Notes
    -----
    A post with an unknown neighbour keeps its own height. Leaving that neighbour out of the mean
    would instead tilt every slope at the edge of the data.

    Examples
    --------
    >>> area = Area(centre="49.4,-123.1", size_km=20)
    >>> smooth("sample/db", area, method="binomial").write("smooth.tif").count
    1681
    """
    check_choice("the method", method, Smoother)
    grid = grid_for_area(terrain, area)
    values = map_windows(partial(_smooth_window, _kernel(method)), grid, chunk)
    return Derived(values, grid, "smoothed height", "metre", {"method": method})


def _kernel(method: Smoother) -> Floats:
    if method in _FILTERS:
        return np.asarray(np.divide(_FILTERS[method], np.sum(_FILTERS[method])))
    order, footprint = _POLYNOMIALS[method]
    weights = np.array(_FILTERS[footprint], float)
    y, x = np.array(np.nonzero(weights)) - len(weights) // 2
    terms = [x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)]
    # A least-squares polynomial's value at the centre is its constant term.
    weights[weights > 0] = np.linalg.pinv(np.transpose(terms))[0]
    return weights


def _smooth_window(weights: Floats, window: MetricGrid) -> Floats:
    margin = len(weights) // 2
    heights_m = read_with_margin(window, margin)
    smoothed_m = ndimage.correlate(heights_m, weights)
    return np.where(np.isnan(smoothed_m), heights_m, smoothed_m)[margin:-margin, margin:-margin]
