"""The demo's `nsline` source."""

from pathlib import Path

import numpy as np

from pipelines.demo.grids import georgia_strait
from pipelines.handscaled.scale import Scaling, scale_sheet
from terrain_io.arrays import Floats
from terrain_io.geo.crs import WGS84, reproject
from terrain_io.geo.nts import NtsSheet
from terrain_io.lookup import Samples
from terrain_io.words import Surface

_NAMES = {"92G-06": "NORTHVAN", "92G-11": "SQUAMISH"}
_TREE_LINE_M = 1200
_TABLES = """\
# Two 1:50 000 sheets north of Vancouver, as NS lines with 100 ft contours and surface letters.
# Made up: they were scaled from the Strait of Georgia grid, not from maps, and the letters follow
# the height (sea, trees, and bare ground above 1200 m).
[[source]]
kind = "nsline"
path = "sheets"
"""


def write(folder: Path) -> str:
    grid = georgia_strait()

    def lookup(lat: Floats, lon: Floats) -> Samples:
        heights_m = np.maximum(grid.smooth_heights_m(*reproject(lon, lat, WGS84, grid.crs)), 0)
        covers = [heights_m == 0, heights_m < _TREE_LINE_M]
        codes = np.select(covers, [Surface.SEA, Surface.TREES], Surface.BARE)
        return Samples(heights_m, codes.astype(np.uint8))

    texts = {"MAPSN": "".join(f"{name} {number}\n" for number, name in _NAMES.items())}
    for number in _NAMES:
        texts |= scale_sheet(NtsSheet.parse(number), lookup, Scaling(interval=100))
    (folder / "sheets").mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / "sheets" / name).write_bytes(text.encode())
    return _TABLES
