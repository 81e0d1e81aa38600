import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.control import GroundControlPoint

from pipelines.contours.scan import ScanFiles
from pipelines.contours.scan.place import fit_control_points, place_scan
from terrain_io.support.errors import DataError
from terrain_io.typed.control_points import ControlPoint, ControlPoints
from tests.findings import only
from tests.scans.sheets import CORNERS, CRS, TO_MAP, bilevel

PROBE = np.array([[100.0, 500.0]])
PROBE_ON_MAP = np.array([[400_400, 5_000_600]])


def control(pixels, miss_m=(0, 0), bad=1):
    points = [
        ControlPoint(
            pixel, tuple(np.add(TO_MAP @ pixel, np.multiply(miss_m, n == bad))), True, n + 2
        )
        for n, pixel in enumerate(pixels)
    ]
    return ControlPoints(points, CRS)


def test_three_points_fit_exactly():
    fit = fit_control_points(control(CORNERS[:3]))
    assert fit.to_map(PROBE) == pytest.approx(PROBE_ON_MAP, abs=1e-3)
    assert (fit.pixel_m, fit.rms_m, fit.frame()) == (pytest.approx(5), None, None)


def test_four_corners_share_a_small_miss_equally():
    assert fit_control_points(control(CORNERS, (8, 0))).residuals_m == pytest.approx([2] * 4)


@pytest.mark.parametrize("bad", range(6))
def test_a_bad_point_among_six_is_named_and_left_out(bad):
    fit = fit_control_points(control([*CORNERS, (320, 20), (320, 620)], (300, -400), bad))
    assert fit.residuals_m[bad] == pytest.approx(500)
    assert f"(line {bad + 2}) is 500 m" in str(only(fit, "bad-control-points"))
    assert fit.to_map(PROBE) == pytest.approx(PROBE_ON_MAP, abs=1e-3)


@pytest.mark.parametrize("bad", range(4))
def test_a_bad_corner_of_four_is_named(bad):
    with pytest.raises(DataError, match="disagree") as caught:
        fit_control_points(control(CORNERS, (0, 1000), bad))
    assert caught.value.place == bad + 2


def test_longitudes_and_latitudes_are_fitted_in_their_own_utm_zone():
    utm = pyproj.Proj(CRS)
    points = [ControlPoint(pixel, utm(*(TO_MAP @ pixel), inverse=True)) for pixel in CORNERS]
    fit = fit_control_points(ControlPoints(points, "EPSG:4267"))
    assert fit.crs == CRS
    assert fit.to_map(PROBE) == pytest.approx(PROBE_ON_MAP, abs=0.01)
    assert fit.to_pixels(np.array([points[2].place])) == pytest.approx(np.array([CORNERS[2]]))


def test_a_world_file_gives_the_first_pixels_centre(tmp_path):
    bilevel().save(tmp_path / "sheet.png")
    (tmp_path / "sheet.pgw").write_text("5\n0\n0\n-5\n399902.5\n5003097.5\n")
    files = ScanFiles.beside(tmp_path / "sheet.png")
    assert place_scan(files, CRS).to_map(PROBE) == pytest.approx(PROBE_ON_MAP, abs=1e-3)
    assert tmp_path / "sheet.pgw" in files.existing()
    with pytest.raises(DataError, match="--gcp-crs"):
        place_scan(files)


@pytest.mark.parametrize(
    "tags",
    [
        {"transform": TO_MAP},
        {"gcps": [GroundControlPoint(row, col, *(TO_MAP @ (col, row))) for col, row in CORNERS]},
    ],
)
def test_a_geotiff_places_itself(tmp_path, tags):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 9, 9, 1, CRS, dtype="uint8", **tags):
        pass
    fit = place_scan(ScanFiles.beside(tmp_path / "a.tif"))
    assert fit.to_map(PROBE) == pytest.approx(PROBE_ON_MAP, abs=1e-3)
