import numpy as np
import pyproj
import pytest

from pipelines.demo.grids import georgia_strait, shore_heights_m
from pipelines.demo.parts import add_fill, add_sheets
from pipelines.handscaled import scale_sheets
from pipelines.handscaled.scale import Scaling, scale_sheet
from pipelines.runtime.workers import Workers
from terrain_io import DataError, OutputError, Surface, Window, open_database
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.nts import NtsSheet, sheets_in
from tests.handscaled.sheets import FOOT_M, build_sheets, check, hills_ft, nodes, write_sheets
from tests.makers import write_geotiff

INSIDE = Window(17, 850, 10140, 915, 10180)


def write_dem(path, ground_m):
    """Over 41H-13, and 200 m into its eastern neighbour."""
    x_m, y_m = np.meshgrid(np.arange(422_400, 461_300, 100), np.arange(5_094_000, 5_066_300, -100))
    heights_m = ground_m(x_m, y_m).astype(np.float32)
    return write_geotiff(path, heights_m, "EPSG:26717", 422_350, 5_094_050, 100, nodata=np.nan)


def scale(source, folder, sheets=("41H-13",), **options):
    """Scale just the sheets that a test looks at, in this process."""
    return scale_sheets(source, folder, sheets=sheets, workers=Workers(1), **options)


def hills_m(x_m, y_m):
    return hills_ft(x_m, y_m) * FOOT_M


@pytest.mark.parametrize("options", [{}, {"unit": "m"}, {"datum": "NAD83"}])
def test_scaled_sheets_build_back_to_the_terrain(tmp_path, options):
    dem = write_dem(tmp_path / "dem.tif", hills_m)
    assert scale(dem, tmp_path / "sheets", sheets=None, **options) == ["41H-13"]
    assert not check(tmp_path / "sheets", **options).problems()
    build_sheets(tmp_path, **options)
    x_m, y_m, heights_m, _ = nodes(tmp_path, INSIDE)
    errors_m = np.abs(heights_m - hills_m(x_m, y_m))
    assert errors_m.mean() < 2.5
    assert errors_m.max() < 16


@pytest.mark.parametrize("lat", [68, 80])
def test_sheets_join_where_they_widen(tmp_path, lat):
    def ground_m(lon, lat):
        return 600 + 200 * np.sin(40 * lat + 5 * lon)

    lons, lats = np.meshgrid(np.arange(-92.3, -89.7, 0.002), np.arange(0.3, -0.3, -0.002) + lat)
    dem = write_geotiff(
        tmp_path / "dem.tif", ground_m(lons, lats), "EPSG:4267", -92.301, lat + 0.301, 0.002
    )
    wanted = [str(sheet) for sheet in sheets_in(-92, lat - 0.25, -90, lat + 0.25)]
    scale(dem, tmp_path / "sheets", sheets=wanted, interval=25)
    assert not build_sheets(tmp_path).warnings
    lons, lats = np.meshgrid(np.linspace(-91.9, -90.05, 60), np.linspace(-0.2, 0.2, 60) + lat)
    found = open_database(tmp_path / "db").lookup_utm(15, *pyproj.Proj(26715)(lons, lats))
    sag_m = 1.2  # A 500 m chord passes this far under the ground's summits.
    assert np.abs(found.elevation_m - ground_m(lons, lats)).max() < 25 * FOOT_M + 0.5 + sag_m


def test_water_stays_level_and_voids_stay_unknown(tmp_path):
    def ground_m(x_m, y_m):
        is_void = np.hypot(x_m - 440_000, y_m - 5_080_000) < 3000
        return np.where(is_void, np.nan, np.maximum(hills_m(x_m, y_m), 400))

    scale(write_dem(tmp_path / "dem.tif", ground_m), tmp_path / "sheets")
    build_sheets(tmp_path)
    x_m, y_m, heights_m, _ = nodes(tmp_path, INSIDE)
    from_void_m = np.hypot(x_m - 440_000, y_m - 5_080_000)
    assert np.isnan(heights_m[from_void_m < 2900]).all()
    assert np.abs(heights_m - ground_m(x_m, y_m))[from_void_m > 3100].max() < 16
    assert (heights_m[(hills_m(x_m, y_m) < 380) & (from_void_m > 3600)] == 400).all()


def test_scaling_a_data_base_gives_the_letters_that_built_it(tmp_path):
    original = write_sheets(tmp_path / "sheets", "41H-13") / "X41H-13"
    build_sheets(tmp_path)
    assert scale_sheets(tmp_path / "db", tmp_path / "again") == ["41H-13", "X41H-13"]
    assert (tmp_path / "again/X41H-13").read_text() == original.read_text().replace("B", "F")


def test_refusals_leave_the_folder_alone(tmp_path):
    dem = write_dem(tmp_path / "dem.tif", hills_m)
    with pytest.raises(DataError, match="no heights on sheet 92G-06"):
        scale(dem, tmp_path / "sheets", sheets=["41H-13", "92G-06"])
    assert not (tmp_path / "sheets").exists()
    folder = write_sheets(tmp_path / "sheets", "41H-13")
    with pytest.raises(OutputError, match="--overwrite"):
        scale(dem, folder)
    scale(dem, folder, interval=500, overwrite=True)
    assert {line[:4] for line in (folder / "41H-13").read_text().splitlines()} >= {"1000", "1500"}
    assert "1050 " not in (folder / "41H-13").read_text()


def test_the_demo_sheets_pass_and_build(terrain, tmp_path):
    (tmp_path / "recipe.toml").write_text(add_sheets(tmp_path) + add_fill(tmp_path))
    assert terrain("check", tmp_path / "sheets", "--strict").code == 0
    assert terrain("build", tmp_path / "recipe.toml").code == 0
    # The first point is in the fill, and the second is on a sheet.
    lat, lon = np.array([49.17, 49.45]), np.array([-123.5, -123.1])
    x, y = pyproj.Transformer.from_crs(4326, 3857).transform(lat, lon)
    heights_m, codes = open_database(tmp_path / "db").lookup(lat, lon)
    assert heights_m == pytest.approx(shore_heights_m(georgia_strait(), x, y), abs=100 * FOOT_M)
    assert list(codes) == [Surface.SEA, Surface.TREES]


@pytest.mark.parametrize("scaling", [Scaling(), Scaling(20), Scaling(20, unit_m=1)])
def test_our_own_sheets_pass_our_own_check(tmp_path, scaling):
    def lookup(lat, lon):
        x_m, y_m = pyproj.Proj(26717)(lon, lat)
        is_dike = (np.abs(x_m - 440_000) < 200) & (np.abs(y_m - 5_080_000) < 3000)
        is_mesa = (np.abs(x_m - 450_000) < 200) & (y_m > 5_085_000)
        heights_m = np.where(is_mesa, 500 + y_m % 7 / 7, hills_m(x_m, y_m) + 150 * is_dike)
        is_void = (np.abs(y_m - 5_094_100) < 200) & (x_m < 435_000)
        codes = np.where(heights_m > 600, 0, 1 + heights_m // 50 % 7) * (x_m > 425_000)
        return Samples(np.where(is_void, np.nan, heights_m), codes.astype(np.uint8))

    for sheet in map(NtsSheet.parse, ("41H-13", "41I-04")):
        for name, text in scale_sheet(sheet, lookup, scaling).items():
            (tmp_path / name).write_text(text)
    result = check(tmp_path)
    assert (len(result.files), result.findings) == (4, [])
