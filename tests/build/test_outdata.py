import json

import numpy as np
import pytest

from pipelines.store.outdata import HeightRule, put_codes, put_heights
from terrain_io import open_database
from tests.makers import build_database, write_dted, write_geotiff, write_recipe


def test_heights_and_codes_each_preserve_the_other():
    words = np.array([0x1FFF, 0x1FFF, 0x6064, 0x6064], np.uint16)
    put_codes(words, np.array([1, 0, 0, 7], np.uint8))
    assert words.tolist() == [0x3FFF, 0x1FFF, 0x6064, 0xE064]
    put_heights(words, np.array([5, 0, np.nan, 8190]), HeightRule())
    assert words.tolist() == [0x2005, 0x0000, 0x6064, 0xFFFE]


@pytest.mark.parametrize(
    ("rule", "stored"),
    [
        (HeightRule(), [0, 0, 0, 1, 3, 8190, 8190]),
        (HeightRule(0, "nodata"), [8191, 0, 0, 1, 3, 8190, 8191]),
        (HeightRule(10), [9, 10, 10, 11, 13, 8190, 8190]),
    ],
)
def test_heights_round_half_up_and_are_held_in_range(rule, stored):
    words = np.full(7, 0x1FFF, np.uint16)
    put_heights(
        words, np.array([-0.51, -0.5, 0.49999997, 0.5, 2.5, 8190.4, 8190.5], np.float32), rule
    )
    assert words.tolist() == stored


@pytest.fixture
def basin(tmp_path):
    return write_dted(tmp_path, -117, 36, lambda lon, lat: np.where(lat < 36.5, -80, 300))


def test_low_ground_is_clamped_counted_and_warned_of(terrain, tmp_path, basin):
    outcome = terrain("build", write_recipe(tmp_path, basin), "--json")
    summary = json.loads(outcome.out)
    assert summary["clamped"] / summary["nodes"] == pytest.approx(0.5, abs=0.01)
    assert "elevation_offset = 80" in outcome.err
    assert open_database(tmp_path / "db").lookup(36.2, -116.5).elevation_m == 0


def test_an_offset_keeps_low_ground(tmp_path, basin):
    database = open_database(build_database(tmp_path, basin, elevation_offset=80))
    assert database.lookup([36.2, 36.8], -116.5).elevation_m == pytest.approx([-80, 300])


def test_low_ground_may_be_an_error(terrain, tmp_path, basin):
    outcome = terrain("build", write_recipe(tmp_path, basin, out_of_range="error"))
    assert outcome.code == 1
    assert "w117/n36.dt0" in outcome.err
    assert "-80 m" in outcome.err
    assert not (tmp_path / "db").exists()


def test_a_later_source_wins_only_where_it_has_a_value(tmp_path):
    below = np.array([[[100, 100, 100]], [[1, 1, 1]]], "int16")
    above = np.array([[[200, -1, 200]], [[3, 3, 0]]], "int16")
    for name, bands in (("below.tif", below), ("above.tif", above)):
        write_geotiff(tmp_path / name, bands, "EPSG:26718", 499_750, 5_000_250, 500, nodata=-1)
    database = open_database(build_database(tmp_path, "below.tif", "above.tif"))
    found = database.lookup_utm(18, [500_000, 500_500, 501_000], 5_000_000)
    assert found.elevation_m.tolist() == [200, 100, 200]
    assert found.surface.tolist() == [3, 3, 1]
