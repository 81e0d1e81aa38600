"""The thesis's three filters and its two local polynomials. Each is one table of weights."""

from functools import partial

import numpy as np
from scipy import ndimage

from pipelines.analysis.area import Area
from pipelines.analysis.derive.blocks import CHUNK, Derived, grid_of, map_windows, read_with_margin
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
_POLYNOMIALS = {"quadratic": (2, "binomial"), "cubic": (3, "diamond")}  # order, and whose posts


def smooth(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    method: Smoother = "cross",
    chunk: int = CHUNK,
) -> Derived:
    """Smooth the heights of `terrain`, as a lazy `Derived` in metres.

    `method` is a filter ("cross", or the stronger "binomial" and "diamond") or a local fit
    ("quadratic" or "cubic"). `area` and `chunk` are as for `slope`.

    A post with an unknown neighbour keeps its own height. Leaving that neighbour out instead would
    tilt every slope at the edge of the data.
    """
    check_choice("the method", method, Smoother)
    grid = grid_of(terrain, area)
    values = map_windows(partial(_filter, _weights(method)), grid, chunk)
    return Derived(values, grid, "smoothed height", "metre", {"method": method})


def _weights(method: Smoother) -> Floats:
    if method in _FILTERS:
        return np.asarray(np.divide(_FILTERS[method], np.sum(_FILTERS[method])))
    order, pattern = _POLYNOMIALS[method]
    weights = np.array(_FILTERS[pattern], float)
    y, x = np.array(np.nonzero(weights)) - len(weights) // 2
    terms = [x**i * y**j for i in range(order + 1) for j in range(order + 1 - i)]
    # A least-squares polynomial's value at the centre is its constant term.
    weights[weights > 0] = np.linalg.pinv(np.transpose(terms))[0]
    return weights


def _filter(weights: Floats, window: MetricGrid) -> Floats:
    margin = len(weights) // 2
    heights_m = read_with_margin(window, margin)
    smoothed_m = ndimage.correlate(heights_m, weights)
    return np.where(np.isnan(smoothed_m), heights_m, smoothed_m)[margin:-margin, margin:-margin]
