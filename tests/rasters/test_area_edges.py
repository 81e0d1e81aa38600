"""Areas as people draw and list them: edges, overlaps, slips, and great numbers of boxes."""

import json

import numpy as np
import pytest
import shapely

from pipelines.build import build
from terrain_io import TerrainError, open_terrain
from terrain_io.geo import regions
from tests.findings import codes, only
from tests.makers import build_database, data_files, write_geotiff, write_recipe

TRIANGLE = [[-75.8, 44.1], [-75.3, 44.12], [-75.7, 44.4], [-75.8, 44.1]]
SPECK = [-75.6001, 44.2, -75.6, 44.2001]  # This area holds no node.


@pytest.fixture(autouse=True)
def level_ground(tmp_path):
    for name, metres in (("low", 100), ("high", 130)):
        posts = np.full((100, 100), metres, "i2")
        write_geotiff(tmp_path / f"{name}.tif", posts, "EPSG:4326", -76.1, 44.6, 0.01)


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_shapes(tmp_path, *shapes):
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": kind, "coordinates": points}}
        for kind, points in shapes
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (tmp_path / "a.geojson").write_text(json.dumps(collection))


def heights_m(folder, lon, lat):
    return open_terrain(folder).lookup(lat, lon).elevation_m


@pytest.mark.parametrize(
    ("area", "edge"),
    [
        ([-75.8, 44.1, -75.3, 44.4], ring(-75.8, 44.1, -75.3, 44.4)),
        ("a.geojson", TRIANGLE),
        ("31B-05", ring(-76, 44.25, -75.5, 44.5)),
        (SPECK, ring(*SPECK)),
        ([SPECK] * 20, ring(*SPECK)),
    ],
)
def test_every_place_on_the_edge_has_a_height(tmp_path, area, edge):
    write_shapes(tmp_path, ("Polygon", [TRIANGLE]))
    folder = build_database(tmp_path, "low.tif", datum="WGS84", area=area)
    lon, lat = shapely.get_coordinates(shapely.LineString(edge).segmentize(0.0005)).T
    assert heights_m(folder, lon, lat) == pytest.approx(100)


@pytest.mark.parametrize("sheet", ["NK18", "NL18"])
def test_an_imw_sheet_as_the_area_of_one_source(tmp_path, sheet):
    folder = build_database(tmp_path, "low.tif", {"path": "high.tif", "area": sheet})
    expected = [130, 100] if sheet == "NK18" else [100, 130]
    assert heights_m(folder, [-75.5, -75.5], [43.7, 44.4]) == pytest.approx(expected)


@pytest.mark.parametrize(("key", "expected"), [("area", 130), ("exclude", 100)])
def test_ground_in_two_parts_is_inside(tmp_path, key, expected):
    parts = [[ring(-75.9, 44.1, -75.5, 44.3)], [ring(-75.7, 44.2, -75.3, 44.4)]]
    write_shapes(tmp_path, ("MultiPolygon", parts))
    folder = build_database(tmp_path, "low.tif", {"path": "high.tif", key: "a.geojson"})
    assert heights_m(folder, -75.6, 44.25) == pytest.approx(expected)


QUOTED = [[str(lon), str(lat)] for lon, lat in TRIANGLE]


@pytest.mark.parametrize(
    "slip",
    [
        ("Polygon", [QUOTED]),
        ("Polygon", TRIANGLE),
        ("Polygon", [TRIANGLE[:2]]),
        ("Polygon", [ring(-76, 44, -75, 45), QUOTED]),
        ("MultiPolygon", [TRIANGLE]),
        ("MultiPolygon", [[TRIANGLE], [QUOTED]]),
    ],
)
def test_a_polygon_that_cannot_be_read_is_refused(tmp_path, slip):
    write_shapes(tmp_path, ("Polygon", [TRIANGLE]), slip)
    with pytest.raises(TerrainError) as failure:
        build_database(tmp_path, {"path": "low.tif", "exclude": "a.geojson"})
    assert only(failure.value, "bad-row").path.endswith("a.geojson")


def test_an_exclusion_drawn_as_a_line_is_warned_of(tmp_path):
    write_shapes(tmp_path, ("Polygon", [TRIANGLE]), ("LineString", ring(*SPECK)))
    summary = build(write_recipe(tmp_path, {"path": "low.tif", "exclude": "a.geojson"}))
    assert codes(summary) == ["left-out-features"]


def test_many_boxes_are_one_outline_with_the_same_nodes(tmp_path, monkeypatch):
    corners = np.random.default_rng(0).uniform([-76, 43.7], [-75.2, 44.5], (20, 2))
    area = [*np.hstack([corners, corners + 0.05]).tolist(), "31B-05", [179.9, 1, -179.9, 2]]
    assert len(regions.merge_regions([regions.box_of(box) for box in area[:20]])) == 1
    together = build_database(tmp_path, {"path": "low.tif", "area": area})
    monkeypatch.setattr(regions, "_MAX_SEPARATE_REGIONS", 99)
    apart = build_database(tmp_path, {"path": "low.tif", "area": area}, output="apart")
    assert data_files(together) == data_files(apart)


def fill(box):
    return {"kind": "fill", "elevation_m": 9, "corners": [[y, x] for x, y in ring(*box)]}


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        (["low.tif", fill(SPECK)], ["unused-source"]),
        ([fill([-75.8, 44.1, -75.3, 44.4]), "low.tif"], ["unused-source"]),
        (["low.tif", {"path": "high.tif", "area": [-70, 44, -69, 45]}], ["unused-source"]),
        (["low.tif", "high.tif"], ["bias"]),
    ],
)
def test_a_source_that_changes_nothing_is_warned_of(tmp_path, sources, expected):
    assert codes(build(write_recipe(tmp_path, *sources))) == expected
