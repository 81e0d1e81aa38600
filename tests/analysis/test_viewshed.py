import math
import shutil
import subprocess

import numpy as np
import pytest
import rasterio

from benchmarks.analysis import overlap
from pipelines.analysis import Link, Visibility, profile_many, viewshed
from terrain_io.geo.places import Place
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, analytic, away, rolling


@pytest.fixture(scope="module")
def hilly(tmp_path_factory):
    return analytic(tmp_path_factory.mktemp("hilly") / "a.tif", rolling)


def posts_m(found):
    return np.meshgrid(found.grid.eastings_m, found.grid.northings_m)


def test_a_smooth_sphere_is_seen_to_the_radio_horizon(tmp_path):
    sphere = analytic(tmp_path / "a.tif", lambda x, y: 0, 200)
    found = viewshed(sphere, CENTRE, height_m=30, target_height_m=2, range_km=35)
    distance_m = np.hypot(*posts_m(found))
    horizon_m, target_m = (math.sqrt(2 * EFFECTIVE_RADIUS_M * height_m) for height_m in (30, 2))
    assert (found.visibility[distance_m < horizon_m + target_m - 30] == 1).all()
    assert (
        found.visibility[(distance_m > horizon_m + target_m + 30) & (distance_m < 34_999)] == 0
    ).all()
    assert (found.visibility[distance_m > 35_001] == 255).all()
    expected_m = np.maximum(distance_m - horizon_m, 0) ** 2 / (2 * EFFECTIVE_RADIUS_M)
    is_near = distance_m < 34_999
    np.testing.assert_allclose(found.least_height_m[is_near], expected_m[is_near], atol=0.01)


@pytest.mark.parametrize("place", [CENTRE, away(33, 777), away(45, 100 * math.sqrt(2))])
def test_all_of_a_plane_is_seen_even_from_the_ground(tmp_path, place):
    plane = analytic(tmp_path / "a.tif", lambda x, y: 3000 + x / 20 - y / 30, half_posts=80)
    found = viewshed(plane, place, height_m=0.05, k="flat")
    assert found.grid.shape == (161, 161)
    assert (found.visibility == 1).all()


def test_a_cone_casts_its_shadow(tmp_path):
    cone = analytic(tmp_path / "a.tif", lambda x, y: np.maximum(200 - np.hypot(x - 4000, y) / 5, 0))
    found = viewshed(cone, CENTRE, height_m=600, k="flat", range_km=10)
    east_m, north_m = posts_m(found)
    on_axis = (north_m == 0) & (east_m >= 5000) & (east_m < 10_000)
    shadow_m = np.maximum(600 - east_m[on_axis] / 10, 0)  # The peak's shadow ends at 6 km.
    np.testing.assert_allclose(found.least_height_m[on_axis], shadow_m, atol=0.01)


def test_it_agrees_with_profiles_across_zones_and_files(four_files):
    site = Place(47.93, -78.06)
    found = viewshed(four_files, site, height_m=400, target_height_m=20, range_km=35)
    is_tested = found.is_in_range & (np.random.default_rng(0).random(found.grid.shape) < 0.2)
    targets = zip(*found.grid.to_latlon(*(each[is_tested] for each in posts_m(found))), strict=True)
    paths = profile_many(
        four_files, [(site, end) for end in targets], step_m=100, link=Link(400, 20)
    )
    is_clear = np.array([path.sight.is_clear for path in paths])
    assert 0.2 < is_clear.mean() < 0.8
    assert (found.visibility[is_tested] == is_clear).mean() > 0.99


@pytest.mark.skipif(not shutil.which("gdal_viewshed"), reason="GDAL's programs are not installed")
def test_it_overlaps_gdals_on_real_ground(shared, tmp_path):
    dem, theirs = shared / "data/usgsdem/Golden_CO.dem", tmp_path / "gdal.tif"
    with rasterio.open(dem) as file:
        x, y = file.xy(300, 200)
    options = f"-q -ox {x} -oy {y} -oz 30 -tz 2 -md 4500 -cc 0.75 -vv 1"
    metres, from_feet = tmp_path / "metres.tif", "-q -ot Float32 -scale 0 1 0 0.3048"
    subprocess.run(["gdal_translate", *from_feet.split(), dem, metres], check=True)
    subprocess.run(["gdal_viewshed", *options.split(), metres, theirs], check=True)
    found = viewshed(dem, f"13 {x} {y}", height_m=30, target_height_m=2, range_km=4.5)
    found.write(tmp_path / "ours.tif")
    assert overlap(tmp_path / "ours.tif", theirs) > 0.9


def test_beyond_a_void_is_unknown_unless_known_ground_hides_it(tmp_path):
    def ground(x, y):
        return np.where((abs(x - 2000) < 300) & (abs(y) < 300), np.nan, 500 * (x == 6000))

    found = viewshed(analytic(tmp_path / "a.tif", ground), CENTRE, height_m=50, range_km=9)
    along = found.visibility[90, 90:]
    assert along[[10, 20, 40, 80]].tolist() == [1, 2, 2, 0]
    assert np.isnan(found.least_height_m[90, [110, 130, 170]]).all()
    assert found.visibility[70, 130] == Visibility.VISIBLE


def test_a_sector_is_in_true_azimuths(four_files):
    """At a zone's edge grid north is two degrees off."""
    found = viewshed(four_files, "48,-78.02", range_km=40, sector_deg=(350, 20))
    for azimuth_deg, is_inside in ((349, False), (351, True), (19, True), (21, False)):
        place = away(azimuth_deg, 39_000, Place(48, -78.02))
        row, column = np.round(found.grid.to_posts(place.lat, place.lon)).astype(int)
        assert (found.visibility[row, column] != 255) == is_inside


def test_several_observers_see_what_any_of_them_does(hilly):
    places = away(270, 3000), away(80, 5000)
    first, second = (viewshed(hilly, place, range_km=40) for place in places)
    both = viewshed(hilly, *places, range_km=40)
    np.testing.assert_array_equal(both.seen_by, first.visibility + second.visibility)
    np.testing.assert_array_equal(both.visibility, first.visibility | second.visibility)
    np.testing.assert_array_equal(
        both.least_height_m, np.minimum(first.least_height_m, second.least_height_m)
    )


def test_the_command_writes_its_geotiffs(terrain, hilly, tmp_path):
    seen, least, counts = (tmp_path / name for name in ("seen.tif", "least.tif", "counts.tif"))
    command = "viewshed", hilly.path, "45,-75", "--target-height", 5, "--range-km", 8, "-o", seen
    assert terrain(*command, "--least-height", least, "--counts", counts).code == 0
    with (
        rasterio.open(seen) as file,
        rasterio.open(least) as heights,
        rasterio.open(counts) as seers,
    ):
        assert (file.nodata, file.dtypes, file.xy(80, 80)) == (
            255,
            ("uint8",),
            pytest.approx((0, 0)),
        )
        assert np.unique(file.read(1)).tolist() == [0, 1, 255]
        np.testing.assert_array_equal(file.read(1) == 1, heights.read(1) <= 5.01)
        np.testing.assert_array_equal(file.read(1), seers.read(1))
    assert "--overwrite" in terrain(*command).err


@pytest.mark.parametrize(
    "options", ["--range-km 0", "--resolution 0.01", "--sector 10 10", "--height inf"]
)
def test_bad_usage(terrain, hilly, tmp_path, options):
    run = terrain("viewshed", hilly.path, "45,-75", "-o", tmp_path / "v.tif", *options.split())
    assert (run.code, list(tmp_path.iterdir())) == (2, [])


def test_a_geotiff_is_not_written_under_a_pictures_name(terrain, hilly, tmp_path):
    run = terrain("viewshed", hilly.path, "45,-75", "-o", tmp_path / "v.png")
    assert (run.code, list(tmp_path.iterdir())) == (2, [])
