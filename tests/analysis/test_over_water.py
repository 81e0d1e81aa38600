"""The sea's surface in place of its floor, SG3's zones, and the data that HAAT rests on."""

import json

import numpy as np
import pytest

from pipelines.analysis import elev, haat, horizon, profile, viewshed
from pipelines.analysis.radio_files import encode_radio, radio_warnings
from terrain_io import open_terrain
from tests.findings import codes, only
from tests.makers import build_database, write_geotiff

UNKNOWN, TREES, FRESH, SEA = 0, 1, 3, 6


def write_ground(path, is_water, water, land=(20, TREES), side_km=60):
    """Write posts on zone 18's lattice from 400 km east, 5,000 km north. Each is (metres, code)."""
    east_km, north_km = np.meshgrid(*[np.arange(side_km * 2 + 1) / 2] * 2)
    is_wet = is_water(east_km, north_km[::-1])
    bands = np.array([np.where(is_wet, *pair) for pair in zip(water, land, strict=True)], np.int16)
    return write_geotiff(path, bands, "EPSG:32618", 399_750, 5_000_250 + side_km * 1000, 500)


def database(folder, *arguments, **keywords):
    write_ground(folder / "a.tif", *arguments, **keywords)
    return build_database(folder, "a.tif", datum="WGS84", elevation_offset=500)


def at(east_km, north_km):
    return f"18 {400 + east_km} {5000 + north_km}"


def west_half(east_km, north_km):
    return east_km <= 30


def answers(ground, site):
    path = profile(ground, site, at(40.2, 30), step_m=100)
    skyline = horizon(ground, site, range_km=12, azimuth_step_deg=30)
    seen = viewshed(ground, site, range_km=12, target_height_m=2)
    above = haat(ground, site, height_m=30)
    values = path.elevation_m, skyline.angle_deg, seen.least_height_m, above.haat_m
    return values, [codes(each) for each in (path, skyline, seen, above)]


@pytest.mark.parametrize("site", [at(20, 30), at(33, 30)])
def test_a_sea_floor_gives_what_its_surface_does(tmp_path, site):
    deep, level = (database(tmp_path / str(m), west_half, (m, SEA)) for m in (-300, 0))
    (found, said), (expected, _) = answers(deep, site), answers(level, site)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4)
    assert said == [[]] * 4
    assert elev(deep, at(20, 30)).elevation_m == pytest.approx([-300])


def test_a_dem_with_codes_too(tmp_path):
    dem = write_ground(tmp_path / "a.tif", west_half, (-300, SEA))
    assert haat(dem, at(20, 30), height_m=30).haat_m[0, 6] == pytest.approx(30)


@pytest.mark.parametrize(
    ("code", "expected"),
    [(UNKNOWN, ["below-sea-level"]), (FRESH, ["below-sea-level"]), (TREES, [])],
)
def test_other_depths_are_kept_and_said(tmp_path, code, expected):
    (heights_m, *_), said = answers(database(tmp_path, west_half, (-80, code)), at(25, 30))
    assert (heights_m[0], said) == (pytest.approx(-80), [expected] * 4)


def zones(ground, start, end):
    """The zone at each whole kilometre, and the codes of the warnings."""
    path = profile(ground, start, end, step_m=1000, frequency_mhz=100)
    text = encode_radio(path, "sg3").partition("{Begin of Profile}")[2].partition("{End")[0]
    numbers = "".join(line[-1] for line in text.strip().splitlines()[1:])
    return numbers, codes(radio_warnings([path], "sg3"))


def test_coast_is_near_the_sea_though_the_path_never_meets_it(tmp_path):
    ground = database(tmp_path, lambda east_km, _: east_km <= 5, (0, SEA), side_km=70)
    numbers, said = zones(ground, at(10, 30), at(65, 30))
    assert (numbers[:44], numbers[47:], said) == ("3" * 44, "4" * 9, [])


@pytest.mark.parametrize(
    ("radius_km", "land_m", "expected"), [(55, 250, "31"), (55, 300, "41"), (45, 250, "44")]
)
def test_a_large_lake_is_sea_and_its_coast_is_low_above_it(tmp_path, radius_km, land_m, expected):
    def is_lake(east_km, north_km):
        return np.hypot(east_km - 65, north_km - 65) < radius_km

    ground = database(tmp_path, is_lake, (180, FRESH), (land_m, TREES), side_km=130)
    numbers, said = zones(ground, at(2, 65), at(65, 65))
    assert (numbers[0] + numbers[-1], said) == (expected, [])


@pytest.mark.parametrize(
    ("water", "expected"),
    [((0, FRESH), "13"), ((0, UNKNOWN), "13"), ((10, FRESH), "44"), ((74, UNKNOWN), "44")],
)
def test_water_that_may_be_the_sea_is_said(tmp_path, water, expected):
    numbers, said = zones(database(tmp_path, west_half, water), at(20, 30), at(50, 30))
    assert (numbers[0] + numbers[-1], said) == (expected, ["assumed-zone"])


def test_a_closed_dem_still_gives_its_zones(tmp_path):
    with open_terrain(write_ground(tmp_path / "a.tif", west_half, (0, SEA))) as ground:
        path = profile(ground, at(40, 30), at(50, 30))
    assert ",4,15,3\n{End of Profile}" in encode_radio(path, "sg3")


def test_sg3_names_every_column_and_fills_those_that_p1812_needs(terrain, shore):
    options = "--polarisation", "horizontal", "--erp-dbw", 17, "--frequency", 98, "--format", "sg3"
    lines = terrain("profile", shore, "18 441 5020", "18 451 5020", *options).out.splitlines()
    names, units, _, cells, _ = (line.split(",") for line in lines[-5:])
    assert len(names) == len(units) == len(cells) == 20 and all(names)
    # Py1812 reads the polarisation, the power and the percentage of time from these places.
    assert [cells[4], cells[12], cells[14]] == ["1", "17", "50"]


@pytest.mark.parametrize(("seconds", "is_allowed"), [(30, True), (60, False)])
def test_haat_names_its_data_and_doubts_coarse_posts(terrain, tmp_path, seconds, is_allowed):
    posts = np.full((200, 200), 100, "i2")
    dem = write_geotiff(tmp_path / "a.tif", posts, "EPSG:4326", -101, 66, seconds / 3600)
    found = haat(dem, "65.5,-100.3", height_m=30)
    assert codes(found) == [] if is_allowed else only(found, "coarse-source").path == str(dem)
    run = terrain("haat", dem, "65.5,-100.3", "--height", 30, "--format", "json")
    assert json.loads(run.out)[0]["data_file"] == str(dem)
