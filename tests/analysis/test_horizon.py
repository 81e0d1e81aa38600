import math

import numpy as np
import pytest

from pipelines.analysis import horizon, profile
from terrain_io.geo.places import Place
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, analytic, away, rows_of


def test_a_smooth_sphere(tmp_path):
    found = horizon(analytic(tmp_path / "a.tif", lambda x, y: 0, 500, 210), CENTRE, height_m=30)
    dip_deg = math.degrees(math.acos(EFFECTIVE_RADIUS_M / (EFFECTIVE_RADIUS_M + 30)))
    np.testing.assert_allclose(found.angle_deg, -dip_deg, atol=1e-4)
    np.testing.assert_allclose(found.distance_km, 4.12 * math.sqrt(30), atol=0.25)
    assert (found.searched_km == 100).all() and not found.warnings


def test_a_tilted_plane(tmp_path):
    plane = analytic(tmp_path / "a.tif", lambda x, y: 2000 + x / 10)
    found = horizon(plane, CENTRE, height_m=0, k="flat", range_km=15)
    expected = np.arctan(np.sin(np.radians(found.azimuth_deg)) / 10)
    np.testing.assert_allclose(found.angle_deg, np.degrees(expected), atol=1e-3)


def test_a_cones_peak(tmp_path):
    cone = analytic(tmp_path / "a.tif", lambda x, y: np.maximum(500 - np.hypot(x, y + 8000) / 4, 0))
    found = horizon(cone, CENTRE, height_m=20)
    tangent = 480 / 8000 - 8000 / (2 * EFFECTIVE_RADIUS_M)
    assert found.angle_deg.argmax() == 180
    assert found.angle_deg[180] == pytest.approx(math.degrees(math.atan(tangent)), abs=1e-4)
    assert found.distance_km[180] == pytest.approx(8)
    assert found.searched_km[[0, 45]] == pytest.approx([20, 20 * math.sqrt(2)], abs=0.11)


def test_a_profile_sees_the_horizon_and_nothing_beyond(four_files):
    site = Place(47.95, -78.05)
    found = horizon(four_files, site, height_m=40, range_km=60, azimuth_step_deg=15)
    for azimuth_deg, distance_km in zip(found.azimuth_deg, found.distance_km, strict=True):
        for extra_km in (0, 3) if distance_km < 57 else (0,):
            end = away(azimuth_deg, (distance_km + extra_km) * 1000, site)
            sight = profile(four_files, site, end, tx_height_m=40, rx_height_m=0).sight
            assert sight.is_clear is (extra_km == 0)


def test_the_table_says_how_far_it_could_search(terrain, four_files, tmp_path):
    run = terrain(
        "horizon", four_files, "48.4,-77.4", "--format", "csv", "--plot", tmp_path / "h.png"
    )
    assert run.out.startswith("azimuth_deg,angle_deg,distance_km,searched_km")
    rows = rows_of(run.out)
    assert len(rows) == 360 and "may be higher" in run.err
    assert float(rows[0]["searched_km"]) == pytest.approx(0.6 * 111.2, abs=1)
    assert float(rows[0]["void_km"]) == pytest.approx(12, abs=2)
    assert (rows[180]["searched_km"], rows[180]["void_km"]) == ("100.0", "0.0")
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")


def test_a_ray_with_no_ground_has_no_angle(terrain, shore):
    east = rows_of(terrain("horizon", shore, "18 479.9 5020", "--format", "csv").out)[90]
    assert (east["angle_deg"], east["distance_km"], east["searched_km"]) == ("", "", "0.0")
    assert "?" in terrain("horizon", shore, "18 479.9 5020").out


def test_a_site_outside_the_data(terrain, four_files):
    run = terrain("horizon", four_files, "48,78")
    assert run.code == 1 and '"west" missing' in run.err
