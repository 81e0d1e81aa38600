import json
import shutil

import numpy as np
import pytest

from pipelines.analysis import coverage, coverage_strips
from terrain_io.pagefile.coverage import encode_coverage
from terrain_io.pagefile.pages import Pages
from terrain_io.terrain import open_terrain
from tests.makers import build_database, write_geotiff


def scattered_points(count=40_000):
    rng = np.random.default_rng(1)
    return rng.uniform(46.9, 49.1, count), rng.uniform(-79.1, -76.9, count)


def set_records(database, record):
    manifest = json.loads((database / "terrain.json").read_text())
    for entry in manifest["files"].values():
        entry["coverage"] = record
    (database / "terrain.json").write_text(json.dumps(manifest))


@pytest.fixture
def copy(four_files, tmp_path):
    return shutil.copytree(four_files, tmp_path / "db")


def test_it_answers_as_elev_does_without_reading_heights(four_files, copy):
    for path in copy.glob("N???"):
        path.write_bytes(bytes(path.stat().st_size))
    has_height = np.isfinite(open_terrain(four_files).lookup(*scattered_points()).elevation_m)
    assert 0.7 < has_height.mean() < 0.9
    np.testing.assert_array_equal(open_terrain(copy).covers(*scattered_points()), has_height)


@pytest.mark.parametrize("record", [None, "", "1:????", "1:eJwDAAAA", "2:later"])
def test_with_no_usable_record_it_reads_the_file(four_files, copy, record):
    (copy / "terrain.json").unlink() if record is None else set_records(copy, record)
    expected = open_terrain(four_files).covers(*scattered_points())
    np.testing.assert_array_equal(open_terrain(copy).covers(*scattered_points()), expected)


def test_a_record_is_not_trusted_for_a_file_that_was_replaced(copy, shore):
    shutil.copy(shore / "NL18", copy)
    assert coverage(copy, "45.3,-75.5") and not coverage(copy, "47.5,-77.5")


def test_a_record_written_by_the_first_release_is_read(shore, tmp_path):
    """It holds only the page at column 44, row 323, which is full."""
    database = shutil.copytree(shore, tmp_path / "db")
    set_records(database, "1:eJyLqGNg+E8hAABQ9kCX")
    assert coverage(database, "18 458 5010") and not coverage(database, "18 470 5010")


def test_scattered_voids_do_not_swell_the_manifest():
    words = np.random.default_rng(0).choice(np.array([5, 0x1FFF], np.uint16), (900, 32, 16))
    rows, columns = np.divmod(np.arange(900), 30)
    assert encode_coverage(Pages(18, columns, rows, words)) == ""
    assert 0 < len(encode_coverage(Pages(18, columns, rows, words * 0))) < 1000


def test_a_path_is_covered_only_if_all_of_it_is(terrain, four_files):
    assert terrain("coverage", four_files, "47.2,-78.8", "48.4,-77.2").out == "covered\n"
    run = terrain("coverage", four_files, "48.3,-77.4", "48.9,-77.4", "--format", "json")
    answer = json.loads(run.out)
    assert (run.code, answer["covered"]) == (1, False)
    assert answer["gaps_km"] == [pytest.approx([27.8, 38.9], abs=1.2)]  # 48.55 to 48.65 N


def test_strips_join_across_zones(terrain, four_files):
    features = json.loads(terrain("coverage", four_files, "--format", "geojson").out)["features"]
    assert [each["properties"]["south"] for each in features] == list(np.arange(47, 49, 0.25))
    for each in features:
        (west, _), (east, _), *_ = each["geometry"]["coordinates"][0]
        assert (west, east) == pytest.approx((-79, -77), abs=0.011)


def test_small_quads_show_with_the_hole_between_them(tmp_path):
    for name, west in (("a", -105.25), ("b", -104.5)):
        heights = np.full((50, 50), 1800, np.float32)
        write_geotiff(tmp_path / f"quads/{name}.tif", heights, "EPSG:4326", west, 39.9, 1 / 400)
    database = build_database(tmp_path, "quads")
    assert coverage(database, "39.8,-105.2") and not coverage(database, "39.8,-105")
    expected = [(39.75, 40, -105.25, -105.125), (39.75, 40, -104.5, -104.375)]
    for source, count in ((database, 2), (tmp_path / "quads/a.tif", 1)):
        found = [(s.south, s.north, s.west, s.east) for s in coverage_strips(source)]
        np.testing.assert_allclose(found, expected[:count], atol=0.011)


def test_reindex_renews_the_record_of_a_file_edited_in_place(terrain, shore, tmp_path):
    database = shutil.copytree(shore, tmp_path / "db")
    words = np.fromfile(database / "NL18", ">u2")
    words[3072:][words[3072:] == 1 << 13 | 40] |= 0x1FFF  # The trees lose their heights.
    words.tofile(database / "NL18")
    assert terrain("reindex", database, "--accept").code == 0
    assert coverage(database, "18 445 5020") and not coverage(database, "18 460 5020")
