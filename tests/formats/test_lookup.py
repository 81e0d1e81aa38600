"""Looking up points in a data base, against a reader written from the 1992 report."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from terrain_io import FormatError, Window, open_database
from tests.makers import build_database, write_geotiff
from tests.oracles import node_lonlat
from tests.reader_1992 import Reader1992

SAMPLES = Path(__file__).parents[1] / "samples"


def build_from_nodes(folder, heights, codes, **settings):
    """A data base whose north-west node is at 500 km, 5000 km in zone 18."""
    bands = np.array([heights, codes], "int16")
    write_geotiff(folder / "a.tif", bands, "EPSG:26718", 499_750, 5_000_250, 500, nodata=-1)
    return build_database(folder, "a.tif", **settings)


def test_lookups_agree_with_the_reader_of_1992(tmp_path):
    rng = np.random.default_rng(2)
    heights = np.where(rng.random((70, 70)) < 0.03, -1, rng.integers(0, 3000, (70, 70)))
    folder = build_from_nodes(tmp_path, heights, rng.integers(0, 8, (70, 70)))
    x, y = rng.uniform(995, 1075, 3000), rng.uniform(9925, 10005, 3000)
    lon, lat = node_lonlat(18, x, y)
    found, reader = open_database(folder).lookup(lat, lon), Reader1992(folder)
    expected = [reader.elev(18, east / 2, north / 2) for east, north in zip(x, y, strict=True)]
    known = np.array([each is not None for each in expected])
    assert 1500 < known.sum() < 2500
    assert np.isnan(found.elevation_m).tolist() == (~known).tolist()
    assert found.elevation_m[known] == pytest.approx([e[1] for e in expected if e], abs=0.05)
    assert found.surface[known].tolist() == [e[0] for e in expected if e]


def test_an_unknown_corner_matters_only_if_it_has_weight(tmp_path):
    database = open_database(build_from_nodes(tmp_path, [[10, 20], [30, -1]], [[5, 2], [1, 6]]))
    found = database.lookup_utm(
        18, [500_000, 500_250, 500_001, 500_500], [5e6, 5e6, 4_999_999, 4_999_500]
    )
    assert found.elevation_m == pytest.approx([10, 15, np.nan, np.nan], nan_ok=True)
    assert found.surface.tolist() == [5, 2, 5, 6]  # The second point is a tie.


def test_points_keep_their_shape_and_nowhere_is_unknown(tmp_path):
    database = open_database(build_from_nodes(tmp_path, np.full((9, 9), 7), np.zeros((9, 9))))
    database = pickle.loads(pickle.dumps(database))
    assert database.lookup(45.14, -74.98).elevation_m == pytest.approx(7)
    found = database.lookup([[45.14, np.nan], [91, -45.14]], [-74.98 + 360, 1e300])
    assert np.isnan(found.elevation_m).tolist() == [[False, True], [True, True]]
    assert database.lookup([], []).elevation_m.shape == (0,)


def test_a_copy_serves_where_a_foreign_file_lacks_the_page(tmp_path):
    words = np.zeros(3072 + 512, ">u2")
    words[149], words[3071], words[3072:] = 7, 7, np.arange(512)  # Only rectangle 150 exists.
    (tmp_path / "nl18").write_bytes(words.tobytes())
    database = open_database(tmp_path)
    assert database.read(Window(18, 1000, 9765, 1016, 9797)).elevation_m.ravel().tolist() == list(
        range(512)
    )
    assert database.lookup_utm(18, 507_500, 9796 * 500).elevation_m == 511


def test_equal_page_numbers_in_two_files_do_not_collide(tmp_path):
    for name, height in (("NL18", 100), ("NL19", 200)):
        words = np.full(3072 + 512, height, ">u2")
        words[:3072] = 0
        words[149] = words[3071] = 7
        (tmp_path / name).write_bytes(words.tobytes())
    assert open_database(tmp_path).lookup_utm(
        [18, 19, 18], 501_000, 4_885_000
    ).elevation_m.tolist() == [100, 200, 100]


def test_a_stored_version_1_data_base_opens():
    database = open_database(SAMPLES / "database-v1")
    assert (database.datum.name, database.elevation_offset_m) == ("NAD83", 100)
    found = database.lookup_utm(18, [500_000, 500_500], 5_000_000)
    assert (found.elevation_m.tolist(), found.surface.tolist()) == ([-20, 35], [6, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "Upgrade"),
        ('"NAD83"', '"NAD38"', "NAD38"),
        ('"datum":', '"datum"', "terrain.json:5"),
        ('"elevation_offset_m": 100', '"elevation_offset_m": "100"', "elevation_offset_m"),
        ('"NL18"', '"../NL18"', "outside its folder"),
        ("7168", "1e999", "not a data base's terrain.json"),
        pytest.param("EPSG:1172", "x" * 300, "datum_shift", id="long name"),
        pytest.param("EPSG:1172", "x" * 5000, "datum_shift", id="long path"),
    ],
)
def test_a_damaged_manifest_is_refused_not_guessed(tmp_path, old, new, message):
    manifest = shutil.copytree(SAMPLES / "database-v1", tmp_path / "db") / "terrain.json"
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(FormatError, match=message):
        open_database(tmp_path / "db")
