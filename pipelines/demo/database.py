"""The demo's `database` source."""

from pathlib import Path

import numpy as np

from pipelines.build.outdata import HeightRule, put_codes, put_heights
from pipelines.build.replicate import replicate
from pipelines.demo.grids import jacksboro
from terrain_io.formats.layouts import LAYOUTS
from terrain_io.formats.zone import zone_name
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import Window
from terrain_io.geo.positions import node_positions
from terrain_io.words import Surface, empty_words

_PAGES = Window.of_pages(16, range(81, 84), range(261, 262))
_STEP_M = 15
_TABLES = """\
# An old data base in the 1982 layout, for the newer sources below to update.
# Made up: three pages of the Jacksboro grid, rounded to 15 m and all coded as trees.
# Its codes stay, since no later source has any there.
[[source]]
kind = "database"
path = "old"
datum = "NAD27"
"""


def write(folder: Path) -> str:
    grid = jacksboro()
    heights_m = grid.smooth_heights_m(*node_positions(_PAGES, Datum(), grid.crs))
    words = empty_words(_PAGES.shape)
    put_heights(words, np.round(heights_m / _STEP_M) * _STEP_M, HeightRule())
    put_codes(words, np.full(_PAGES.shape, Surface.TREES, np.uint8))
    (folder / "old").mkdir(parents=True, exist_ok=True)
    files = LAYOUTS["zone"].encode(zone_name(_PAGES.zone), replicate(_PAGES, words))
    for name, data in files.items():
        (folder / "old" / name).write_bytes(data)
    return _TABLES
