"""The two real grids in matplotlib's sample data, as DEMs on WGS84."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import cbook
from rasterio.transform import from_origin
from scipy import ndimage

from terrain_io.exchange.dem import Dem
from terrain_io.exchange.geotiff import creating_geotiff, is_whole_geotiff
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
    """Evaluate the spline on land, and give 0 at sea, where its ripples would make islets."""
    is_land = replace(dem, heights_m=(dem.heights_m > 0).astype(float))
    # The weight rises from 0 at the shore, so that the land does not begin with a cliff.
    land_weight = np.clip(2 * smooth_heights_m(is_land, x, y) - 1, 0, 1)
    return np.where(land_weight > 0, np.maximum(land_weight * smooth_heights_m(dem, x, y), 1), 0)


def save_whole_numbers(values: Floats, like: Dem, path: Path) -> None:
    """Save values as an int16 GeoTIFF, on the grid of `like`."""
    with (
        replacing(path, is_whole=is_whole_geotiff, durable=False) as temporary,
        creating_geotiff(
            temporary, values.shape, like.crs, like.transform, dtype="int16", nodata=None
        ) as file,
    ):
        file.write(values.astype(np.int16), 1)


def georgia_strait() -> Dem:
    """Load `topobathy`: 48 to 50 N, 126 to 122 W, every 2.4 km, with the sea floor below zero."""
    sample = _load_sample("topobathy.npz")
    # Its rows are equally spaced in Mercator's projection, not in latitude.
    x = np.radians(sample["longitude"].astype(float) - 360) * _WEB_MERCATOR_RADIUS_M
    y = np.arcsinh(np.tan(np.radians(sample["latitude"].astype(float)))) * _WEB_MERCATOR_RADIUS_M
    dx, dy = np.diff(x).mean(), np.diff(y).mean()
    transform = from_origin(x[0] - dx / 2, y[-1] + dy / 2, dx, dy)
    return Dem(sample["topo"][::-1].astype(float), transform, "EPSG:3857")


def jacksboro() -> Dem:
    """Load `jacksboro_fault_dem`: 30 km of Tennessee round 36.59 N, 84.25 W, at 3 arc seconds."""
    sample = _load_sample("jacksboro_fault_dem.npz")
    north = max(float(sample["ymin"]), float(sample["ymax"]))
    transform = from_origin(float(sample["xmin"]), north, float(sample["dx"]), float(sample["dy"]))
    return Dem(sample["elevation"].astype(float), transform, "EPSG:4326")


def _load_sample(name: str) -> dict[str, Any]:
    with np.load(str(cbook.get_sample_data(name, asfileobj=False))) as sample:
        return dict(sample)
