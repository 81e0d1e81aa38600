"""Height above average terrain."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from benchmarks.haat import splat_ehaat_m
from pipelines.analysis import Averaging, Site, haat
from terrain_io import open_terrain
from terrain_io.geo.places import Place
from tests.analysis.grounds import CENTRE, analytic, away, rows_of, typed
from tests.makers import hills


@pytest.fixture(scope="module")
def slope(tmp_path_factory):
    """500 m at CENTRE, rising 1 in 100 to the east."""
    path = tmp_path_factory.mktemp("slope") / "slope.tif"
    return analytic(path, lambda east, north: 500 + east / 100, 500, 50).path


def test_each_radial_on_a_slope(terrain, slope):
    run = terrain("haat", slope, typed(CENTRE), "--height", 30, "--format", "json")
    (site,) = json.loads(run.out)
    azimuths_deg = list(range(0, 360, 45))
    assert [radial["azimuth_deg"] for radial in site["radials"]] == azimuths_deg
    expected_m = 30 - 95 * np.sin(np.radians(azimuths_deg))  # A radial's middle is at 9.5 km.
    assert [radial["haat_m"] for radial in site["radials"]] == pytest.approx(expected_m, abs=0.01)
    assert (site["ehaat_m"], site["antenna_amsl_m"], run.err) == (30, 530, "")


def test_other_counts_and_ranges_and_a_true_height(terrain, slope):
    options = "--radials", 4, "--min-range-km", 0, "--range-km", 10, "--site-elevation", 580
    run = terrain("haat", slope, typed(CENTRE), "--height", 20, *options, "--format", "csv")
    (row,) = rows_of(run.out)
    assert [float(row[f"haat_{azimuth}_m"]) for azimuth in (0, 90, 180, 270)] == [100, 50, 100, 150]
    assert (row["site_elevation_m"], row["terrain_elevation_m"]) == ("580.0", "500.0")


def test_it_is_the_rule_read_literally_across_zones_and_files(four_files):
    ground = open_terrain(four_files)
    places = [Place(48.02, -77.97), Place(47.5, -78.6), Place(47.95, -78.05)]

    def height_m(place):
        return float(ground.lookup(place.lat, place.lon).elevation_m)

    found = haat(ground, *(Site(place, 40 + n) for n, place in enumerate(places)))
    for n, place in enumerate(places):
        means_m = [
            sum(height_m(away(azimuth, 3000 + 260 * step, place)) for step in range(51)) / 51
            for azimuth in range(0, 360, 45)
        ]
        assert found.average_terrain_m[n] == pytest.approx(means_m, abs=0.01)
        expected_m = height_m(place) + 40 + n - sum(means_m) / 8
        assert found.ehaat_m[n] == pytest.approx(expected_m, abs=0.01)


@pytest.mark.skipif(not shutil.which("splat"), reason="splat is not installed")
def test_splat_agrees(tmp_path):
    lon, lat = np.meshgrid(np.linspace(-72, -71, 1201), np.linspace(45, 44, 1201))
    hills(lon, lat).round().astype(">i2").tofile(tmp_path / "N44W072.hgt")
    subprocess.run(["srtm2sdf", "N44W072.hgt"], cwd=tmp_path, check=True, capture_output=True)
    miles = Averaging(min_range_km=3.218688, range_km=16.09344)
    ours = haat(tmp_path / "N44W072.hgt", "44.5,-71.5", height_m=50, averaging=miles)
    assert ours.ehaat_m[0] == pytest.approx(splat_ehaat_m(tmp_path, 44.5, -71.5, 50), abs=1.5)


def test_a_void_is_never_sea(terrain, four_files, tmp_path):
    options = "--height", 30, "--format", "json", "--plot", tmp_path / "haat.png"
    run = terrain("haat", four_files, "48.48,-77.4", *options)
    (site,) = json.loads(run.out)
    assert [radial["haat_m"] is None for radial in site["radials"]] == [True] + [False] * 7
    assert (site["ehaat_m"], run.code) == (None, 0) and "(azimuth 0)" in run.err
    assert Image.open(tmp_path / "haat.png").width > 500
    outside = terrain("haat", four_files, "48.5,77.4", "--height", 30)
    assert outside.code == 1 and '"west" missing' in outside.err


@pytest.mark.parametrize(
    ("header", "cells", "amsl_m", "said"),
    [
        ("height_m", "30", 530, ""),
        ("RCAGL (ft)", "100", 530.48, ""),
        ("rcamsl_m", "600", 600, ""),
        ("RC AMSL,RC AGL", "600,20", 600, ""),
        ("Radiation centre AMSL (ft)", "2000", 609.6, ""),
        ("Antenna height above sea level", "480", 480, "under the terrain"),
        ("AGL,Site elevation (ft)", "30,2000", 639.6, ""),
        ("Hauteur de l'antenne,Altitude du terrain", "30,520", 550, ""),
        ("Ant Hgt (ft AGL),Gnd Elev (ft AMSL)", "100,1700", 548.64, ""),
        ("Hauteur hors sol,Élévation du sol", "30,520", 550, ""),
        ("hauteur_antenne,altitude_sol", "30,520", 550, ""),
        ("Hauteur au sol,Cote du terrain", "30,520", 550, ""),
        ("Height above ground level,Ground level (m)", "30,520", 550, ""),
        ("Structure height,Tower base elevation", "30,520", 550, "took 'Structure height'"),
        ("Antenna height,Base elevation (feet)", "30,1700", 548.16, ""),
        ("Height,Antenna base elevation (m)", "30,520", 530, "a height: 'Antenna base"),
        ("Height,Type de sol,Sol,Structure", "30,roc,2,mast", 530, ""),
        ("Ground AMSL,RCAMSL,RCAGL", "510,600,20", 600, "do not make"),
        ("AMSL", "600", 600, "took 'AMSL' as the antenna's"),
        ("elevation", "520", 527, "took 'elevation' as the site's"),
        ("Tower (m)", "45", 545, "took 'Tower (m)'"),
        ("height,site_elevation_m", ",", 507, ""),
        ("Site elevation", "1640", 1647, "in feet?"),
        ("Antenna,Height,Ground elevation", "Yagi,30,n/a", 530, "a height: 'Antenna'"),
        ("Azimuth,Elevation", "120,2", 507, "a height: 'Elevation'"),
        ("EHAAT", "300", 507, "a height: 'EHAAT'"),
        ("RAD_CENTER", "300", 507, "a height: 'RAD_CENTER'"),
        ("Centerline (ft)", "300", 507, "a height: 'Centerline (ft)'"),
        ("Antenna elevation", "-2", 507, "a height: 'Antenna elevation'"),
        ("Tower AMSL", "560", 507, "a height: 'Tower AMSL'"),
    ],
)
def test_a_table_gives_heights_or_is_said_not_to(
    terrain, slope, tmp_path, header, cells, amsl_m, said
):
    (tmp_path / "s.csv").write_text(f"name,lat,lon,{header}\n=A,45,-75,{cells}\n")
    run = terrain("haat", slope, "--points", tmp_path / "s.csv", "--height", 7, "--format", "json")
    (site,) = json.loads(run.out)
    assert (site["name"], site["ehaat_m"]) == ("=A", pytest.approx(amsl_m - 500, abs=0.01))
    assert said in run.err and bool(run.err) == bool(said)


def test_bad_rows_are_listed_together(terrain, slope, tmp_path):
    rows = "45,-75,30", "45,-75,tall", "45,-75,", "95,-75,3", "45,-75,-3"
    (tmp_path / "s.csv").write_text("\n".join(["lat,lon,height", *rows]))
    run = terrain("haat", slope, "--points", tmp_path / "s.csv")
    assert (run.code, run.out) == (1, "")
    assert [f"s.csv:{line}" in run.err for line in range(2, 7)] == [False] + [True] * 4


def test_our_own_table_reads_back(terrain, slope, tmp_path):
    options = "--height", 30, "--site-elevation", 540, "--format", "csv"
    (tmp_path / "s.csv").write_text(terrain("haat", slope, typed(CENTRE), *options).out)
    again = terrain("haat", slope, "--points", tmp_path / "s.csv", "--format", "json")
    assert (json.loads(again.out)[0]["ehaat_m"], again.err) == (70, "")


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--height nan",
        "--height 9 --radials 0",
        "--height 9 --radials " + "9" * 400,
        "--height 9 --range-km 2",
        "--height 9 --min-range-km nan",
        "--height 9 --samples 1",
        "--height 9 --samples 1000000 --radials 3600",
        "--height 9 --site-elevation 99999",
        "--height 9 --site-elevation 500 45.1,-75",
        "--height 9 --plot two.png 45.1,-75",
    ],
    ids=lambda options: options[:40],
)
def test_what_makes_no_sense_is_refused(terrain, slope, options):
    run = terrain("haat", slope, "45,-75", *options.split())
    assert (run.code, run.out) == (2, "")
