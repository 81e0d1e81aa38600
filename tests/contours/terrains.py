"""Surfaces with known heights, and their contours."""

import contourpy
import numpy as np
from scipy import ndimage

from terrain_io.exchange.contours import ContourSet

CRS = "EPSG:26918"
WEST, SOUTH, SIDE_M = 400_000, 5_000_000, 3000


def slope(x, y):
    return 100 + 0.04 * x + 0.01 * y


def dome(x, y):
    """Its top, at 212 m, is 12 m above the last 20 m contour."""
    return 212 - ((x - 1500) ** 2 + (y - 1500) ** 2) / 30_000


def rolling(seed, relief_m=40):
    noise = np.random.default_rng(seed).normal(size=(40, 40))
    posts = ndimage.gaussian_filter(noise, 3) + 0.1 * ndimage.gaussian_filter(noise, 1)
    posts = 300 + relief_m * posts / posts.std()
    return lambda x, y: ndimage.map_coordinates(posts, [y / 100 + 5, x / 100 + 5])


def contours_of(surface, interval_m=20):
    steps = np.linspace(0, SIDE_M, 241)
    heights_m = surface(*np.meshgrid(steps, steps))
    tracer = contourpy.contour_generator(WEST + steps, SOUTH + steps, heights_m)
    levels_m = np.arange(interval_m, heights_m.max(), interval_m)
    drawn = [(level_m, line) for level_m in levels_m for line in tracer.lines(level_m)]
    return ContourSet(CRS, [line for _, line in drawn], np.array([h for h, _ in drawn], float))


def truth_m(dem, surface):
    rows, columns = np.indices(dem.heights_m.shape) + 0.5
    x, y = dem.transform @ (columns, rows)
    return surface(x - WEST, y - SOUTH)


def rmse_m(dem, surface):
    return np.sqrt(np.nanmean((dem.heights_m - truth_m(dem, surface)) ** 2))


def height_at(dem, x, y):
    column, row = ~dem.transform @ (WEST + x, SOUTH + y)
    return dem.heights_m[int(row), int(column)]
