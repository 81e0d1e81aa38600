"""One height for one place, honest labels, quick refusals, and inputs that stay."""

import re

import numpy as np
import pytest

from terrain_io.terrain import open_terrain
from tests.makers import build_database, write_dted, write_geotiff


def test_a_place_in_an_overlap_strip_has_one_height(tmp_path):
    def rough(lon, lat):
        return 1000 + 400 * np.sin(lon * 700) * np.sin(lat * 900)

    for west in (-79, -78):
        write_dted(tmp_path / "dted", west, 47, rough)
    terrain = open_terrain(build_database(tmp_path, "dted"))
    for zone, lon in ((17, -78.02), (18, -77.98)):
        grid = terrain.grid_around(47.5, lon, 6000)
        x_m, y_m = np.meshgrid(grid.eastings_m, grid.northings_m)
        expected_m = terrain.lookup(*grid.to_latlon(x_m, y_m)).elevation_m
        np.testing.assert_allclose(grid.read().elevation_m, expected_m, atol=0.1)
        np.testing.assert_allclose(terrain.lookup_utm(zone, x_m, y_m)[0], expected_m, atol=0.1)


@pytest.fixture
def lake(tmp_path):
    """Level at 74 m, and named like a picture, as GDAL does not mind."""
    heights = np.full((9, 300), 74, np.float32)
    path = write_geotiff(tmp_path / "lake.tif", heights, "EPSG:32618", 350_000, 4_804_000, 1000)
    return path.rename(tmp_path / "lake.png")


def test_a_text_profile_does_not_call_the_bulge_a_height(terrain, lake):
    run = terrain("profile", lake, "18 360 4800", "18 640 4800", "--summary")
    labels_m = [int(label) for label in re.findall(r"(\d+) m \|", run.out)]
    assert (min(labels_m), max(labels_m)) == (74, 84)


@pytest.mark.parametrize(
    "words",
    [
        ("profile", "LAKE", "18 360 4800", "18 370 4800", "--plot", "LAKE"),
        ("horizon", "LAKE", "18 360 4800", "--plot", "LAKE"),
        ("view", "map", "LAKE", "-o", "LAKE"),
    ],
)
def test_no_picture_replaces_the_terrain(terrain, lake, words):
    before = lake.read_bytes()
    run = terrain(*(lake if word == "LAKE" else word for word in words), "--overwrite")
    assert "both the source and the output" in run.err and lake.read_bytes() == before


def test_no_radio_file_replaces_the_table(terrain, shore, tmp_path):
    (table := tmp_path / "0001-a.csv").write_text("name,from,to\na,18 450 5020,18 460 5020\n")
    options = "--format", "sg3", "--folder", tmp_path, "--overwrite"
    run = terrain("profile", shore, "--paths", table, *options)
    assert "both the source and the output" in run.err and table.read_text().startswith("name")


@pytest.mark.parametrize(
    ("command", "options"),
    [("horizon", "--azimuth-step 0.01"), ("profile", "--radials 36000")],
)
def test_a_search_of_hours_is_refused(terrain, shore, command, options):
    run = terrain(command, shore, "18 460 5020", *options.split(), "--range-km", 2000, "--step", 3)
    assert run.code == 2 and "points in all; the limit is" in run.err


@pytest.mark.parametrize("value", ["inf", "nan", "1e308", "-1"])
def test_absurd_numbers_are_bad_usage(terrain, shore, tmp_path, value):
    runs = [
        terrain("view", "perspective", shore, "--min-range-km", value, "-o", tmp_path / "a.png"),
        terrain("viewshed", shore, "18 460 5020", "--resolution", value, "-o", tmp_path / "a.tif"),
    ]
    assert [run.code for run in runs] == [2, 2]


def test_a_vast_k_is_a_flat_earth(terrain, shore):
    assert "k = flat" in terrain("horizon", shore, "18 460 5020", "--k", "1e308").out
