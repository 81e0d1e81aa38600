"""The demo's `raster` source."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipelines.demo.grids import georgia_strait, jacksboro

_TABLES = """\
# Two real grids from matplotlib's sample data: the Strait of Georgia (topobathy, one post every
# 2.4 km) and Jacksboro, Tennessee (3 arc seconds).
# Made up: the sea floor is raised to 0 m, and the datum, which neither states, is taken as WGS84.
[[source]]
kind = "raster"
path = "rasters"
"""


def write(folder: Path) -> str:
    strait = georgia_strait()
    replace(strait, heights_m=np.maximum(strait.heights_m, 0)).save(
        folder / "rasters/georgia-strait.tif"
    )
    jacksboro().save(folder / "rasters/jacksboro.tif")
    return _TABLES
