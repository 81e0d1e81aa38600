"""The two real grids that matplotlib ships, as rasters on WGS84."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from matplotlib import cbook
from scipy import ndimage

from terrain_io.support.arrays import Floats

_WEB_MERCATOR_RADIUS_M = 6_378_137


@dataclass(frozen=True)
class SampleGrid:
    heights_m: Floats  # northern row first
    crs: str
    transform: Affine  # of pixel corners

    def smooth_heights_m(self, x: Floats, y: Floats) -> Floats:
        """A cubic spline through the posts, at points in its own CRS."""
        column, row = ~self.transform @ (x, y)
        heights_m: Floats = ndimage.map_coordinates(
            self.heights_m, [row - 0.5, column - 0.5], mode="nearest"
        )
        return heights_m

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        rows, columns = self.heights_m.shape
        with rasterio.open(
            path,
            "w",
            "GTiff",
            columns,
            rows,
            1,
            self.crs,
            self.transform,
            "int16",
            compress="deflate",
        ) as dataset:
            dataset.write(self.heights_m.astype(np.int16), 1)


def georgia_strait() -> SampleGrid:
    """`topobathy`: 48 to 50 N, 126 to 122 W, every 2.4 km, with the sea floor below zero."""
    sample = _load("topobathy.npz")
    # Its rows are equally spaced in Mercator's projection, not in latitude.
    x = np.radians(sample["longitude"].astype(float) - 360) * _WEB_MERCATOR_RADIUS_M
    y = np.arcsinh(np.tan(np.radians(sample["latitude"].astype(float)))) * _WEB_MERCATOR_RADIUS_M
    dx, dy = np.diff(x).mean(), np.diff(y).mean()
    transform = Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    return SampleGrid(sample["topo"][::-1].astype(float), "EPSG:3857", transform)


def jacksboro() -> SampleGrid:
    """`jacksboro_fault_dem`: 30 km of Tennessee round 36.59 N, 84.25 W, every 3 arc seconds."""
    sample = _load("jacksboro_fault_dem.npz")
    north = max(float(sample["ymin"]), float(sample["ymax"]))
    transform = Affine(
        float(sample["dx"]), 0, float(sample["xmin"]), 0, -float(sample["dy"]), north
    )
    return SampleGrid(sample["elevation"].astype(float), "EPSG:4326", transform)


def _load(name: str) -> dict[str, Any]:
    with np.load(str(cbook.get_sample_data(name, asfileobj=False))) as sample:
        return dict(sample)
