"""True site heights, trees and buildings, and the ITU-R's figures of a path."""

import json
import math

import numpy as np
import pytest
import rasterio

from pipelines.analysis import Site, horizon, profile, viewshed
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, analytic, away, rows_of, typed

AT_SEA, IN_THE_TREES = "18 441 5020", "18 466 5020"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return analytic(tmp_path_factory.mktemp("plain") / "a.tif", lambda x, y: 100, 500, 120)


def test_a_profile_stands_on_the_true_heights_and_rejoins_the_terrain(terrain, plain):
    ends = typed(CENTRE), typed(away(90, 10_000))
    options = "--site-elevation", 180, "--rx-site-elevation", 60, "--k", "flat", "--step", 250
    found = json.loads(terrain("profile", plain.path, *ends, *options, "--format", "json").out)
    heights_m = [point["elevation_m"] for point in found["points"]]
    assert heights_m == [180, 140, *[100] * 37, 80, 60]
    assert (found["worst_clearance_m"], found["line_of_sight"]) == (-24, False)
    assert found["effective_height_m"] == pytest.approx(190 - (100 - 40 * 250 / 8000))
    pfl = terrain("profile", plain.path, *ends, *options, "--format", "pfl").out
    assert list(map(float, pfl.split(",")[2:])) == heights_m


def test_a_path_table_gives_either_end(terrain, plain, tmp_path):
    header = "lat1,lon1,lat2,lon2,HAAT,RCAGL (ft),RCAMSL,Rx ground elevation,Band"
    (tmp_path / "p.csv").write_text(f"{header}\n45,-75,45.1,-75,300,100,150.48,90,5.8")
    options = "--summary", "--format", "csv"
    run = terrain("profile", plain.path, "--paths", tmp_path / "p.csv", *options)
    (row,) = rows_of(run.out)
    names = "tx_height_m", "tx_site_elevation_m", "rx_height_m", "rx_site_elevation_m"
    assert [float(row[name]) for name in names] == [30.48, 120, 10, 90]
    assert "a height: 'HAAT'" in run.err and "a frequency: 'Band'" in run.err
    (tmp_path / "again.csv").write_text(run.out)
    again = terrain("profile", plain.path, "--paths", tmp_path / "again.csv", *options)
    assert (again.out, again.err) == (run.out, "")


@pytest.mark.parametrize(("step_m", "eye_m"), [(500, 50), (200, 90)])
def test_a_summit_is_raised_half_way_on_a_coarse_grid_only(tmp_path, step_m, eye_m):
    ground = analytic(tmp_path / "a.tif", lambda x, y: 100, step_m, 45_000 // step_m)
    skyline = horizon(ground, CENTRE, site_elevation_m=180, range_km=45, azimuth_step_deg=90)
    dip_deg = math.degrees(math.sqrt(2 * eye_m / EFFECTIVE_RADIUS_M))
    assert skyline.angle_deg == pytest.approx(-dip_deg, rel=0.002)
    seen = viewshed(ground, CENTRE, site_elevation_m=180, range_km=45)
    area_km2 = math.pi * 2 * eye_m * EFFECTIVE_RADIUS_M / 1e6
    assert seen.summary()["visible_km2"] == pytest.approx(area_km2, rel=0.06)
    assert ("140.0 m is used" in dict(seen.remarks)["site elevation"]) == (step_m == 500)


def test_a_site_below_the_grid_is_not_buried(tmp_path):
    bowl = analytic(tmp_path / "a.tif", lambda x, y: 100 + (x * x + y * y) / 1e5, 500, 40)
    place = away(40, 130)
    seen = viewshed(bowl, place, site_elevation_m=75, range_km=15).summary()
    assert seen["visible_km2"] > 0.9 * math.pi * 15**2
    assert horizon(bowl, place, site_elevation_m=75, range_km=5).ground_m == 75


def test_observers_keep_their_own_heights(terrain, plain, tmp_path):
    sites = Site(away(90, 25_000), 5, 120), Site(away(270, 25_000), 20)
    rows = [f"{typed(site.place)},{site.height_m},{site.elevation_m or ''}" for site in sites]
    (tmp_path / "s.csv").write_text("\n".join(["lat,lon,AGL,Ground (m)", *rows]))
    options = "--points", tmp_path / "s.csv", "--range-km", 22, "-o", tmp_path / "v.tif", "--json"
    run = terrain("viewshed", plain.path, *options)
    assert f"at {sites[0].place}, 120 m, where" in run.err
    both = json.loads(run.out)
    apart_km2 = [viewshed(plain, site, range_km=22).summary()["visible_km2"] for site in sites]
    assert both["visible_km2"] == pytest.approx(sum(apart_km2), abs=1)
    assert apart_km2[0] < apart_km2[1]
    with rasterio.open(tmp_path / "v.tif") as file:
        assert (file.tags()["HEIGHT_M"], file.tags()["SITE_ELEVATION_M"]) == ("5 20", "120 -")


def test_clutter_is_off_unless_asked_for_and_spares_the_ends(terrain, shore):
    def ask(*options):
        heights = "--tx-height", 50, "--k", "flat", "--format", "json"
        return json.loads(terrain("profile", shore, AT_SEA, IN_THE_TREES, *heights, *options).out)

    bare, wooded, low = ask(), ask("--clutter"), ask("--clutter-height", "Trees=4,5,urban=30")
    assert [each["worst_clearance_m"] for each in (bare, wooded, low)] == [10, -5, 5.5]
    assert [each["line_of_sight"] for each in (bare, wooded, low)] == [True, False, True]
    assert [point["clutter_m"] for point in wooded["points"]] == [0] * 25 + [15] * 25 + [0]
    assert wooded["points"][30]["elevation_m"] == 40 and "clutter_m" not in bare["points"][0]
    options = "--clutter-height", "trees=22", "--format", "sg3"
    assert ",40.00,4,22,3\n" in terrain("profile", shore, AT_SEA, IN_THE_TREES, *options).out


def test_clutter_raises_the_horizon(shore):
    found = horizon(shore, AT_SEA, clutter=True, k="flat", range_km=20, azimuth_step_deg=90)
    assert found.elevation_m[1] == pytest.approx(55, abs=1)
    assert np.tan(np.radians(found.angle_deg[1])) == pytest.approx(45 / 12_500, rel=0.04)


def test_a_viewshed_with_clutter_agrees_with_profiles(shore):
    seen = viewshed(shore, "18 460 5020", height_m=40, range_km=15, clutter=True)
    lat, lon = seen.grid.post_latlon()
    row = seen.grid.shape[0] // 2
    for column in (8, 14, 20, 24, 38, 42, 52, 56):
        end = lat[row, column], lon[row, column]
        path = profile(shore, "18 460 5020", end, tx_height_m=40, clutter=True)
        expected_m = path.sight.least_rx_height_m
        assert seen.least_height_m[row, column] == pytest.approx(expected_m, abs=0.2)
    assert seen.least_height_m[row, 24] > 10


def test_clutter_with_no_codes_is_said(terrain, plain, tmp_path):
    for words in (["profile", "45.1,-75"], ["horizon"], ["viewshed", "-o", tmp_path / "v.tif"]):
        run = terrain(words[0], plain.path, "45,-75", *words[1:], "--clutter")
        assert run.code == 0 and "100% of the ground has no surface code" in run.err


@pytest.mark.parametrize("text", ["oaks=3", "trees", "trees=-1", "trees=nan", "trees=3ft"])
def test_a_bad_clutter_height_is_refused(terrain, plain, text):
    assert terrain("horizon", plain.path, "45,-75", "--clutter-height", text).code == 2


@pytest.mark.parametrize(
    ("length_km", "mean_km", "rough_km"),
    [(58, 9, 40), (30, 9, 20), (15, 9, 5), (12, 7.2, 2), (10, 6, None), (0.4, 0.24, None)],
)
def test_the_itu_figures_on_a_ramp(tmp_path, length_km, mean_km, rough_km):
    ramp = analytic(tmp_path / "a.tif", lambda x, y: 1000 + x / 100, 500, 120)
    found = profile(ramp, CENTRE, away(90, length_km * 1000), tx_height_m=30, step_m=5000).summary()
    assert found["effective_height_m"] == pytest.approx(30 - 10 * mean_km, abs=0.01)
    assert found["roughness_m"] == (rough_km and pytest.approx(0.8 * 10 * rough_km, rel=0.002))


def test_the_itu_figures_are_unknown_only_if_their_own_ground_is(four_files):
    found = profile(four_files, "48.35,-77.4", "48.9,-77.4").summary()
    assert found["effective_height_m"] is not None and found["roughness_m"] is None
    assert profile(four_files, "48.48,-77.4", "48.9,-77.4").summary()["effective_height_m"] is None


def test_a_path_tables_unreadable_and_senseless_rows_are_listed_together(terrain, plain, tmp_path):
    rows = "45.1,-75,30", "45.1,-75,tall", "45.1,-75,-4", "45,-75,30"
    lines = ["lat1,lon1,lat2,lon2,tx_height_m", *(f"45,-75,{row}" for row in rows)]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    run = terrain("profile", plain.path, "--paths", tmp_path / "p.csv")
    assert (run.code, run.out) == (1, "")
    assert [f"p.csv:{line}" in run.err for line in range(2, 6)] == [False, True, True, True]
