"""The two real grids that matplotlib ships, as rasters on WGS84."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from matplotlib import cbook
from scipy import ndimage

from terrain_io.exchange.dem import Dem
from terrain_io.exchange.geotiff import creating_geotiff
from terrain_io.exchange.read_back import is_whole_geotiff
from terrain_io.support.arrays import Floats
from terrain_io.support.writer import replacing

_WEB_MERCATOR_RADIUS_M = 6_378_137


def smooth_heights_m(dem: Dem, x: Floats, y: Floats) -> Floats:
    """Evaluate a cubic spline through the posts, at points in the DEM's own CRS."""
    column, row = ~dem.transform @ (x, y)
    return np.asarray(
        ndimage.map_coordinates(dem.heights_m, [row - 0.5, column - 0.5], mode="nearest")
    )


def shore_heights_m(dem: Dem, x: Floats, y: Floats) -> Floats:
    """Evaluate the spline on land, and give 0 at sea, where its ripples would be islets."""
    is_land = replace(dem, heights_m=(dem.heights_m > 0).astype(float))
    inland = np.clip(2 * smooth_heights_m(is_land, x, y) - 1, 0, 1)  # so that a shore is no cliff
    return np.where(inland > 0, np.maximum(inland * smooth_heights_m(dem, x, y), 1), 0)


def save_whole_numbers(values: Floats, like: Dem, path: Path) -> None:
    place = values.shape, like.crs, like.transform
    with (
        replacing(path, is_whole=is_whole_geotiff, durable=False) as temporary,
        creating_geotiff(temporary, *place, dtype="int16", nodata=None) as file,
    ):
        file.write(values.astype(np.int16), 1)


def georgia_strait() -> Dem:
    """Load `topobathy`: 48 to 50 N, 126 to 122 W, every 2.4 km, with the sea floor below zero."""
    sample = _load("topobathy.npz")
    # Its rows are equally spaced in Mercator's projection, not in latitude.
    x = np.radians(sample["longitude"].astype(float) - 360) * _WEB_MERCATOR_RADIUS_M
    y = np.arcsinh(np.tan(np.radians(sample["latitude"].astype(float)))) * _WEB_MERCATOR_RADIUS_M
    dx, dy = np.diff(x).mean(), np.diff(y).mean()
    transform = Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    return Dem(sample["topo"][::-1].astype(float), transform, "EPSG:3857")


def jacksboro() -> Dem:
    """Load `jacksboro_fault_dem`: 30 km of Tennessee round 36.59 N, 84.25 W, at 3 arc seconds."""
    sample = _load("jacksboro_fault_dem.npz")
    north = max(float(sample["ymin"]), float(sample["ymax"]))
    transform = Affine(
        float(sample["dx"]), 0, float(sample["xmin"]), 0, -float(sample["dy"]), north
    )
    return Dem(sample["elevation"].astype(float), transform, "EPSG:4326")


def _load(name: str) -> dict[str, Any]:
    with np.load(str(cbook.get_sample_data(name, asfileobj=False))) as sample:
        return dict(sample)
