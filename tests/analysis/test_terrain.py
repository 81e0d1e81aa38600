import pickle
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from terrain_io import FormatError, Window, open_database
from terrain_io.geo.geodesics import rays
from terrain_io.terrain import Bounds, open_terrain
from tests.analysis.grounds import GEOD, analytic, rolling
from tests.makers import build_database, hills, write_dted, write_geotiff


def test_a_data_bases_grid_is_its_own_nodes(shore):
    grid = open_terrain(shore).grid()
    assert (grid.crs, grid.shape) == ("EPSG:26718", (81, 81))
    assert grid.transform == rasterio.Affine(500, 0, 439_750, 0, -500, 5_040_250)
    nodes = open_database(shore).read(Window(18, 880, 10_000, 961, 10_081))
    np.testing.assert_array_equal(grid.read(), [each[::-1] for each in nodes])


def test_a_grid_has_no_seam_at_zone_and_file_edges(four_files):
    grid = open_terrain(four_files).grid(Bounds(-78.4, 47.7, -77.7, 48.3))
    lat, lon = grid.to_latlon(*np.meshgrid(grid.eastings_m, grid.northings_m))
    assert np.abs(grid.read().elevation_m - hills(lon, lat)).max() < 7  # DTED's posts are coarse


@pytest.mark.parametrize("spacing_m", [None, 700])
def test_a_window_is_part_of_the_whole(four_files, spacing_m):
    grid = pickle.loads(pickle.dumps(open_terrain(four_files).grid(spacing_m=spacing_m)))
    window = np.s_[37:201, 50:999]
    np.testing.assert_array_equal(grid.read(*window)[0], grid.read()[0][window])


def test_a_wide_grid_skips_only_what_is_empty(four_files, monkeypatch):
    monkeypatch.setattr("terrain_io.terrain.base._TILE_POSTS", 16)
    terrain = open_terrain(four_files)
    grid = terrain.grid(Bounds(-100, 44, -72, 52), spacing_m=6000)
    expected_m = terrain.lookup(*grid.post_latlon()).elevation_m
    assert np.isfinite(expected_m).sum() > 800
    np.testing.assert_allclose(grid.read().elevation_m, expected_m, atol=0.01)


def test_a_grid_between_a_dems_posts_is_interpolated(tmp_path):
    grid = analytic(tmp_path / "ramp.tif", lambda east_m, north_m: 3000 + east_m / 10).grid()
    offset = replace(grid, west_m=grid.west_m + 30, shape=(3, 3))
    np.testing.assert_allclose(offset.read().elevation_m[1], [1003, 1013, 1023], atol=0.01)


def test_utm_reaches_into_the_next_zone(four_files):
    terrain = open_terrain(four_files)
    lat, lon = terrain.utm_to_latlon(17, 760_000, 5_300_000)
    assert lon > -77.6
    assert terrain.lookup_utm(17, 760_000, 5_300_000)[0] == pytest.approx(hills(lon, lat), abs=7)


def test_a_metric_dems_grid_is_its_own_posts(tmp_path):
    terrain = pickle.loads(pickle.dumps(analytic(tmp_path / "a.tif", rolling, half_posts=20)))
    with rasterio.open(tmp_path / "a.tif") as file:
        assert terrain.grid().transform == file.transform
        np.testing.assert_array_equal(terrain.grid().read()[0], file.read(1))
        wider = terrain.grid_around(45, -75, 3000).read()[0]
        np.testing.assert_array_equal(wider, np.pad(file.read(1), 10, constant_values=np.nan))


def test_a_dem_keeps_its_surface_codes(shore):
    dem, database = open_terrain(shore.parent / "shore.tif"), open_terrain(shore)
    utm = 18, np.linspace(441_000, 479_000, 333), 5_020_100
    np.testing.assert_allclose(dem.lookup_utm(*utm), database.lookup_utm(*utm), atol=0.01)
    np.testing.assert_array_equal(dem.grid().read(), database.grid().read())


def test_web_mercators_metres_are_not_taken_for_the_grounds(tmp_path):
    heights = np.ones((50, 50), np.float32)
    path = write_geotiff(tmp_path / "m.tif", heights, "EPSG:3857", -8.35e6, 8_402_238, 100)
    terrain = open_terrain(path)
    assert (terrain.spacing_m, terrain.grid().crs) == (pytest.approx(50, abs=0.3), "EPSG:32618")


def test_a_geographic_dem_is_bilinear_between_its_posts(tmp_path):
    def plane(lon, lat):
        return 1200 * (lon + 76) + 2400 * (lat - 45)

    terrain = open_terrain(write_dted(tmp_path, -76, 45, plane))
    assert terrain.bounds == pytest.approx((-76, 45, -75, 46))
    found_m = terrain.lookup([45.123, 46, 46.01], [-75.456, -75, -75.5])[0]
    np.testing.assert_allclose(found_m, [plane(-75.456, 45.123), 3600, np.nan], atol=1e-3)


def test_a_cut_dted_cell_is_refused(tmp_path):
    path = write_dted(tmp_path, -76, 45)
    path.write_bytes(path.read_bytes()[:-254])
    with pytest.raises(FormatError):
        open_terrain(path)


def test_the_antimeridian_in_the_south(tmp_path):
    for west in (179, -180):
        write_dted(tmp_path / "dted", west, -17, lambda lon, lat: 100)
    terrain = open_terrain(build_database(tmp_path, "dted", datum="WGS84"))
    assert terrain.bounds == pytest.approx((179, -17, 181, -16), abs=0.01)
    assert (terrain.grid_around(-16.5, 179.99, 20_000).read()[0] == 100).all()


@pytest.mark.parametrize(("lat", "lon"), [(45, -75), (89.5, 10), (-16, 179.9)])
def test_quick_rays_are_the_geodesics(lat, lon):
    azimuths_deg, distances_m = np.arange(0.0, 360, 20), np.linspace(500, 400_000, 90)
    azimuth, distance = np.meshgrid(azimuths_deg, distances_m, indexing="ij")
    true_lon, true_lat, _ = GEOD.fwd(lon + 0 * azimuth, lat + 0 * azimuth, azimuth, distance)
    lats, lons = rays(lat, lon, azimuths_deg, distances_m)
    assert GEOD.inv(lons, lats, true_lon, true_lat)[2].max() < 1e-3
