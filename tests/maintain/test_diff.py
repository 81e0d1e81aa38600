"""Comparing two data bases."""

import json

import numpy as np
import pyproj
import pytest

from pipelines.describe.diff import diff
from tests.convert.pages import EMPTY, NM_ROW, convert
from tests.findings import codes
from tests.maintain.damage import ground, shuffle, write
from tests.makers import build_database, write_dted


def test_layout_order_and_offset_do_not_count(tmp_path, terrain):
    words = ground(4, 3)
    shuffle(write(tmp_path / "a", words, NM_ROW - 2) / "NL18")
    raised = np.where(words == EMPTY, words, words + 400)
    write(tmp_path / "raised", raised, NM_ROW - 2, elevation_offset_m=400)
    convert(tmp_path / "raised", tmp_path / "b", "zone")
    outcome = terrain("diff", tmp_path / "a", tmp_path / "b")
    assert (outcome.code, outcome.out) == (
        0,
        f"the same: {12 * 465:,} heights, and every surface code\n",
    )


def test_each_kind_of_difference_is_counted_once_and_located(tmp_path, terrain):
    first, second = ground(4, 3), ground(4, 3)
    second[62, 15] += 30  # This node is in four pages of two files.
    second[70, 20] -= 40
    second[71, 20] += 2
    second[3, 3:6], first[5, 5] = 1 << 13 | EMPTY, 1 << 13 | EMPTY
    second[9, 9] += 1 << 13
    folders = [write(tmp_path / n, w, NM_ROW - 2) for n, w in (("a", first), ("b", second))]
    outcome = terrain("diff", *folders, "--json", "--tolerance", 2)
    report = json.loads(outcome.out)
    south, north = report["sheets"]
    assert outcome.code == 1
    assert [
        south[key] for key in ("changed", "only_in_first", "only_in_second", "codes_changed")
    ] == [0, 3, 1, 1]
    assert [north[key] for key in ("sheet", "changed", "mean_m", "largest_m")] == [
        "NM18",
        2,
        -5,
        40,
    ]
    assert north["rms_m"] == pytest.approx(1250**0.5)
    worst = report["worst"][0]
    assert (worst["easting_m"], worst["northing_m"]) == (435_000, 5_320_500)
    lon, lat = pyproj.Proj("EPSG:26718")(435_000, 5_320_500, inverse=True)
    assert (worst["lat"], worst["lon"]) == pytest.approx((lat, lon), abs=1e-3)
    assert north["bounds"][2:] == pytest.approx([lon, lat], abs=1e-3)
    assert "-40 m at 48.03" in terrain("diff", *folders).out


def test_a_file_that_only_one_has_is_counted(tmp_path):
    write(tmp_path, ground(4, 3), NM_ROW - 2)
    # NL18 holds a copy of the first of NM18's 62 rows.
    assert diff(tmp_path / "NL18", tmp_path).totals()["only_in_second"] == 61 * 45


def test_two_datums_are_compared_on_the_ground(tmp_path):
    cell = write_dted(tmp_path, -76, 45, lambda lon, lat: 5000 * (lat - 45))
    old, new = (build_database(tmp_path / each, cell, datum=each) for each in ("NAD27", "WGS84"))
    result = diff(old, new, tolerance_m=1)  # Node for node, they would differ by 10 m.
    assert (result.totals()["changed"], result.compared > 30_000) == (0, True)
    assert codes(result)[0] == "resampled"
