"""The demo's `landcover` source."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from pipelines.demo.grids import georgia_strait

_FOREST, _CROPLAND, _BARREN, _WATER = 1, 15, 16, 18  # in Land Cover of Canada
_FARMS_TO_M, _TREE_LINE_M = 80, 1500
_SEA = shapely.box(-126.1, 47.9, -122.3, 50.1)
_TABLES = """\
# Surface codes for the Strait of Georgia.
# Made up: the classes come from height alone (water, farms, forest, rock), and the sea is a box.
[[source]]
kind = "landcover"
path = "landcover/georgia-strait.tif"
preset = "nalcms"
sea = "landcover/sea.geojson"
"""


def write(folder: Path) -> str:
    strait = georgia_strait()
    bands = np.digitize(strait.heights_m, [0, _FARMS_TO_M, _TREE_LINE_M], right=True)
    classes = np.array([_WATER, _CROPLAND, _FOREST, _BARREN], float)[bands]
    replace(strait, heights_m=classes).save(folder / "landcover/georgia-strait.tif")
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(_SEA)}
    (folder / "landcover/sea.geojson").write_text(json.dumps(feature) + "\n", encoding="utf-8")
    return _TABLES
