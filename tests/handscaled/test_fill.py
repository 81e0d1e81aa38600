import json

import numpy as np
import pyproj
import pytest

from pipelines.build.run import build
from terrain_io import TerrainError, Window
from tests.handscaled.sheets import build_sheets, node, nodes, write_sheets
from tests.makers import write_recipe

AROUND = Window(17, 830, 10120, 940, 10200)
LAKE = {"kind": "fill", "elevation_m": 176, "surface": "fresh water"}
CORNERS = [[45.8, -81.9], [45.8, -81.6], [45.95, -81.6], [45.95, -81.9]]


def test_a_sheet_is_filled_to_its_edges(tmp_path):
    summary = build(write_recipe(tmp_path, LAKE | {"sheets": "41H-13"}))
    x_m, y_m, heights_m, codes = nodes(tmp_path, AROUND)
    lon, lat = pyproj.Proj(26717)(x_m, y_m, inverse=True)
    is_inside = (lon >= -82) & (lon < -81.5) & (lat >= 45.75) & (lat < 46)
    np.testing.assert_array_equal(heights_m, np.where(is_inside, 176, np.nan))
    np.testing.assert_array_equal(codes, 3 * is_inside)
    assert summary.sources[0].heights == is_inside.sum()


@pytest.mark.parametrize("place", [{"corners": CORNERS}, {"polygon": "lake.geojson"}])
def test_a_polygon_is_filled(tmp_path, place):
    ring = [corner[::-1] for corner in CORNERS + CORNERS[:1]]
    (tmp_path / "lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    build(write_recipe(tmp_path, LAKE | place, datum="WGS84"))
    x_m, y_m, heights_m, _ = nodes(tmp_path, AROUND)
    lon, lat = pyproj.Proj(32617)(x_m, y_m, inverse=True)
    is_inside = (lon > -81.9) & (lon < -81.6) & (lat > 45.8) & (lat < 45.95)
    np.testing.assert_array_equal(heights_m == 176, is_inside)


def test_a_code_alone_keeps_the_heights(tmp_path):
    write_sheets(tmp_path / "sheets", "41H-13")
    build_sheets(tmp_path)
    height_m, _ = node(tmp_path, 440, 5080)
    build_sheets(tmp_path, {"kind": "fill", "corners": CORNERS, "surface": "U"})
    assert node(tmp_path, 440, 5080) == (height_m, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (LAKE, "Say where"),
        ({"kind": "fill", "sheets": ["41H-13"]}, "Say what"),
        (LAKE | {"sheets": ["41H-19"]}, "41H-13"),
        (LAKE | {"sheets": ["41H-13"], "surface": "lava"}, "fresh_water"),
        (LAKE | {"corners": [corner[::-1] for corner in CORNERS]}, "outside North America"),
        (LAKE | {"corners": [CORNERS[0]] * 3}, "encloses no"),
    ],
)
def test_a_bad_fill_is_refused_with_a_remedy(tmp_path, options, message):
    with pytest.raises(TerrainError, match=message):
        build(write_recipe(tmp_path, options))
