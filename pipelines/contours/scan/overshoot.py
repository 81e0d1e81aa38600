"""Keep the surface from overshooting where a cliff's lines print as one blot."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Bools, Floats


def limit_overshoot(dem: Dem, on_lines: Floats, blots: Floats, reach: int, slack_m: float) -> None:
    """Clip the cells near blots to within `slack_m` of a TIN through the cells that lines cross.

    A spline overshoots where a cliff's lines are lost in a blot, since broken lines enclose no band
    to bound it. `on_lines` and `blots` are points in the DEM's CRS, and `reach` is in cells.
    """
    heights_m = dem.heights_m
    is_known = np.isfinite(heights_m)
    is_crossed = _cells_at(dem, on_lines)
    is_near = ndimage.maximum_filter(_cells_at(dem, blots), 2 * reach + 1)
    is_loose = is_near & is_known & ~is_crossed
    is_rim = ndimage.maximum_filter(is_loose, 3) & is_known & is_crossed
    if np.count_nonzero(is_rim) < 3:
        return
    try:
        planes_m = griddata(np.argwhere(is_rim), heights_m[is_rim], np.argwhere(is_loose))
    # The rim is one straight row of cells.
    except QhullError:
        return
    at_least_m = np.fmax(heights_m[is_loose], planes_m - slack_m)
    heights_m[is_loose] = np.fmin(at_least_m, planes_m + slack_m)


def _cells_at(dem: Dem, places: Floats) -> Bools:
    columns, rows = ~dem.transform @ (places[:, 0], places[:, 1])
    shape = dem.heights_m.shape
    return np.asarray(np.histogram2d(rows, columns, shape, [(0, side) for side in shape])[0] > 0)
