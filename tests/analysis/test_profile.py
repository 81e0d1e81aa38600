import io
import json
import math

import numpy as np
import pyproj
import pytest

from pipelines.analysis import profile, profile_many
from pipelines.analysis.geometry import parse_k
from pipelines.views import plot_profile
from pipelines.views.shading import SURFACE_COLOURS
from pipelines.views.terminal_plot import Screen, profile_text
from terrain_io import Surface, UsageError
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, GEOD, analytic, away, rows_of, typed
from tests.reader_1992 import Reader1992


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    return analytic(tmp_path_factory.mktemp("sphere") / "a.tif", lambda x, y: 0, 500, 100)


def test_it_agrees_with_the_1992_reader_across_zones_and_files(four_files):
    reader, shift = Reader1992(four_files), pyproj.Transformer.from_pipeline("EPSG:1172")
    utm = {zone: pyproj.Proj(proj="utm", zone=zone, ellps="clrk66") for zone in (17, 18)}
    found = profile(four_files, "47.2,-78.9", "48.45,-77.1")
    points = GEOD.npts(-78.9, 47.2, -77.1, 48.45, len(found.lat), initial_idx=0, terminus_idx=0)
    for (lon, lat), height_m in zip(points, found.elevation_m, strict=True):
        lat, lon = shift.transform(lat, lon, direction="INVERSE")
        zone = 17 if lon < -78 else 18
        expected_m = reader.elev(zone, *np.divide(utm[zone](lon, lat), 1000))[1]
        assert height_m == pytest.approx(expected_m, abs=0.01)


@pytest.mark.parametrize(
    ("length_m", "step_m", "steps"),
    [(32_200, 500, 64), (10_000, 500, 20), (100, 500, 1), (700, 500, 2), (10_000, 90, 111)],
)
def test_steps_are_equal_and_as_near_as_can_be(sphere, length_m, step_m, steps):
    end = away(210, length_m)
    found = profile(sphere, CENTRE, end, step_m=step_m)
    np.testing.assert_allclose(found.distance_m, np.linspace(0, length_m, steps + 1), atol=1e-6)
    assert (found.lat[-1], found.lon[-1]) == (end.lat, end.lon)


def test_a_plane_gives_a_straight_profile(tmp_path):
    plane = analytic(tmp_path / "a.tif", lambda x, y: 900 + 0.03 * x - 0.01 * y)
    found = profile(plane, CENTRE, away(60, 15_000), k="flat")
    grade = 0.03 * math.sin(math.radians(60)) - 0.01 / 2
    np.testing.assert_allclose(found.elevation_m, 900 + grade * found.distance_m, atol=0.01)
    np.testing.assert_allclose(found.sight.clearance_m, 10, atol=0.01)


def test_a_smooth_sphere_gives_the_textbook_answers(sphere):
    found = profile(
        sphere, CENTRE, away(0, 40_000), tx_height_m=50, rx_height_m=50, frequency_mhz=300
    )
    clearance_m = 50 - 20_000**2 / (2 * EFFECTIVE_RADIUS_M)
    fresnel_m = 17.32 * math.sqrt(20 * 20 / (0.3 * 40))  # This formula takes km and GHz.
    assert found.sight.worst_clearance_m == pytest.approx((clearance_m, 20_000))
    assert found.sight.worst_fresnel_ratio.value == pytest.approx(clearance_m / fresnel_m, rel=1e-3)
    beyond_m = 40_000 - math.sqrt(2 * EFFECTIVE_RADIUS_M * 50)
    assert found.sight.least_rx_height_m == pytest.approx(
        beyond_m**2 / (2 * EFFECTIVE_RADIUS_M), abs=0.02
    )


def test_the_radio_horizon_ends_the_line_of_sight(sphere):
    reach_m = 2 * math.sqrt(2 * EFFECTIVE_RADIUS_M * 10)
    assert profile(sphere, CENTRE, away(90, reach_m - 200)).sight.is_clear is True
    assert profile(sphere, CENTRE, away(90, reach_m + 200)).sight.is_clear is False
    assert profile(sphere, CENTRE, away(90, reach_m - 200), k=1).sight.is_clear is False


def test_a_ridge_between_two_steps_still_blocks(tmp_path):
    wall = analytic(tmp_path / "a.tif", lambda x, y: 80 * (abs(x - 1240) <= 20), 20)
    found = profile(wall, CENTRE, away(90, 3000))
    assert found.elevation_m.max() == 0
    assert found.sight.is_clear is False


def test_a_batch_gives_what_single_paths_do(four_files, monkeypatch):
    monkeypatch.setattr("pipelines.analysis.profiles.POINTS_PER_BATCH", 300)
    pairs = [((47.1, -78.9), (47.2 + n / 10, -77.5)) for n in range(7)]
    for pair, found in zip(pairs, profile_many(four_files, pairs, step_m=900), strict=True):
        single = profile(four_files, *pair, step_m=900)
        assert (found.listing(), found.summary()) == (single.listing(), single.summary())


def test_a_partly_covered_path_gives_what_exists_and_says_so(terrain, four_files):
    run = terrain("profile", four_files, "48.5,-78.5", "49.5,-78.5", "--format", "csv")
    assert run.code == 0 and "not wholly covered" in run.err
    assert run.out.startswith("distance_km,lat,lon,elevation_m,surface")
    for row in rows_of(run.out):
        if abs(float(row["lat"]) - 49) > 0.01:
            assert bool(row["elevation_m"]) == (float(row["lat"]) < 49)


def test_a_void_leaves_the_sight_line_unknown(terrain, four_files):
    path = "profile", four_files, "48.5,-77.4", "48.7,-77.4", "--height", 2000, "--rx-height", 2000
    assert json.loads(terrain(*path, "--format", "json").out)["line_of_sight"] is None
    assert "?" in terrain(*path, "--summary").out


def test_radials_and_a_table_of_paths(terrain, sphere, tmp_path):
    run = terrain(
        "profile", sphere.path, "45,-75", "--radials", 4, "--range-km", 5, "--format", "csv"
    )
    ends = [row for row in rows_of(run.out) if row["distance_km"] == "5.0"]
    assert [row["path"] for row in ends] == ["0", "90", "180", "270"]
    assert float(ends[1]["lon"]) == pytest.approx(away(90, 5000).lon)
    far = typed(away(0, 40_000))
    table = tmp_path / "paths.csv"
    table.write_text(
        f"name,lat1,lon1,lat2,lon2,tx_height\nlow,45,-75,{far},\nhigh,45,-75,{far},99\n"
    )
    run = terrain("profile", sphere.path, "--paths", table, "--summary", "--format", "json")
    found = [(each["path"], each["line_of_sight"]) for each in json.loads(run.out)]
    assert found == [("low", False), ("high", True)]


@pytest.mark.parametrize(
    ("text", "k"), [("4/3", 4 / 3), ("1.33", 1.33), ("1,33", 1.33), ("Flat", math.inf)]
)
def test_k_as_it_is_typed(text, k):
    assert parse_k(text) == k


@pytest.mark.parametrize("text", ["0", "4/0", "nan", "", "four", "4/3/2"])
def test_what_is_no_k(text):
    with pytest.raises(UsageError):
        parse_k(text)


@pytest.mark.parametrize(
    "arguments",
    [
        "45,-75",
        "45,-75 45,-75",
        "45,-75 45.1,-75 --step 0",
        "45,-75 45.1,-75 --step 1e-9",
        "45,-75 45.1,-75 --height -1",
        "45,-75 45.1,-75 --frequency nan",
        "45,-75 45.1,-75 --plot a.doc",
        "45,-75 --radials 4",
        "45,-75 --radials 4 --range-km 5 --format sg3",
    ],
)
def test_bad_usage(terrain, sphere, arguments):
    run = terrain("profile", sphere.path, *arguments.split())
    assert (run.code, run.out) == (2, "")


def test_the_terminal_plot_fits_and_shows_the_peak(tmp_path):
    cone = analytic(tmp_path / "a.tif", lambda x, y: 1000 - np.hypot(x, y) / 20)
    found = profile(cone, away(270, 5000), away(90, 15_000), k="flat")
    lines = profile_text(found, Screen(60, is_unicode=False)).splitlines()
    assert all(line.isascii() and len(line) < 60 for line in lines)
    label, peak = lines[0].split("|")
    assert label.strip() == "1000 m"
    assert (len(peak) + len(peak) - len(peak.strip())) / 2 / 49 == pytest.approx(0.25, abs=0.03)


def test_the_chart_is_coloured_by_surface(terrain, shore, tmp_path):
    path = "profile", shore, "18 441 5020", "18 490 5020", "--plot", tmp_path / "a.svg"
    assert (terrain(*path).code, terrain(*path).code) == (0, 1)
    drawn = {
        code
        for code, colour in SURFACE_COLOURS.items()
        if colour in (tmp_path / "a.svg").read_text()
    }
    assert drawn == {Surface.SEA, Surface.TREES, Surface.URBAN}
    plot_profile(profile(shore, *path[2:4]), file := io.BytesIO())
    assert file.getvalue().startswith(b"\x89PNG")
