import dask
import numpy as np
import pyproj
import pytest
import rasterio

from pipelines.analysis.derive import Area, aspect, slope, smooth, trend, volume
from terrain_io.support.errors import DataError
from terrain_io.terrain import open_terrain
from tests.derive.surfaces import offsets, place, surface
from tests.makers import build_database, write_dted, write_geotiff

INNER = np.s_[1:-1, 1:-1]


def rough(x, y):
    heights_m = np.random.default_rng(1).uniform(100, 200, x.shape)
    heights_m[12, 15] = np.nan
    return heights_m


@pytest.mark.parametrize("downhill_deg", [0, 35, 90, 180, 200, 270, 340])
def test_a_plane_has_its_own_slope_and_aspect(tmp_path, downhill_deg):
    east, north = np.sin(np.radians(downhill_deg)), np.cos(np.radians(downhill_deg))
    dem = surface(tmp_path / "p.tif", lambda x, y: 2000 - 0.25 * (east * x + north * y))
    assert slope(dem).compute()[INNER] == pytest.approx(14.0362, abs=1e-3)
    assert slope(dem, measure="percent").compute()[INNER] == pytest.approx(25, abs=1e-3)
    found = aspect(dem).compute()[INNER]
    assert abs((found - downhill_deg + 180) % 360 - 180).max() < 1e-3
    assert found.min() >= 0 and found.max() < 360


def test_a_cone_and_a_sphere(tmp_path):
    x, y = offsets()
    radius = np.hypot(x, y)
    ring = (radius > 800) & (radius < 1800)
    cone = surface(tmp_path / "c.tif", lambda x, y: 2000 - 0.5 * np.hypot(x, y))
    assert slope(cone, measure="gradient").compute()[ring] == pytest.approx(0.5, rel=0.01)
    turn = aspect(cone).compute() - np.degrees(np.arctan2(x, y))
    assert abs((turn[ring] + 180) % 360 - 180).max() < 0.2
    dome = surface(tmp_path / "s.tif", lambda x, y: np.sqrt(6000**2 - x**2 - y**2))
    wanted_deg = np.degrees(np.arcsin(radius / 6000))
    assert slope(dome).compute()[INNER] == pytest.approx(wanted_deg[INNER], abs=0.02)


def test_slope_is_petawawas_formula_and_unknown_beside_a_void(tmp_path):
    z = rough(*offsets()).astype("float32").astype(float)
    wanted = np.full(z.shape, np.nan)
    for row, column in np.ndindex(39, 49):
        z1, z2, z3, z4, z5, z6, z7, z8, z9 = z[row : row + 3, column : column + 3].ravel()
        b1, b2 = (z1 + z2 + z3 - z7 - z8 - z9) / 600, (z3 + z6 + z9 - z1 - z4 - z7) / 600
        wanted[row + 1, column + 1] = np.hypot(b1, b2) + 0 * z5
    found = slope(surface(tmp_path / "r.tif", rough), measure="gradient").compute()
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def test_level_ground_has_no_aspect(tmp_path):
    dem = surface(tmp_path / "l.tif", lambda x, y: 7.3)
    assert np.isnan(aspect(dem).compute()).all()
    assert (slope(dem).compute()[INNER] == 0).all()


def test_true_north_differs_by_the_convergence(tmp_path):
    dem = surface(tmp_path / "p.tif", lambda x, y: 900 - 0.1 * x, middle_m=(700_000, 6_000_000))
    utm = pyproj.Proj("EPSG:32618")
    turn_deg = utm.get_factors(*utm(700_000, 6_000_000, inverse=True)).meridian_convergence
    assert aspect(dem, north="true").compute()[20, 25] == pytest.approx(90 + turn_deg, abs=0.002)


def test_a_continent_is_measured_on_the_ground(tmp_path):
    lat = np.arange(69.5, 40, -1.0)[:, None] + np.zeros(80)
    dem = write_geotiff(tmp_path / "w.tif", (lat - 40) * 200, "EPSG:4326", -140, 70, 1)
    facing, steepness = aspect(dem), slope(dem, measure="gradient")
    lat, _ = facing.grid.post_latlon()
    is_inner = np.isfinite(facing.compute()) & (lat > 42) & (lat < 68)
    degree_m = 111_133 - 560 * np.cos(np.radians(2 * lat[is_inner]))
    assert facing.compute()[is_inner] == pytest.approx(180, abs=0.05)
    assert steepness.compute()[is_inner] == pytest.approx(200 / degree_m, rel=0.001)
    ground_m2 = 6_385_000**2 * np.radians(80) * (np.sin(np.radians(70)) - np.sin(np.radians(40)))
    assert volume(dem, 0).area_m2 == pytest.approx(ground_m2, rel=0.015)


def test_a_zone_edge_leaves_no_seam(tmp_path):
    for west in -79, -78:
        write_dted(tmp_path / "dted", west, 45, lambda lon, lat: 100 + (lon + 79) * 3600)
    database = build_database(tmp_path, "dted", datum="WGS84")
    found = slope(database, Area("45.5,-78", size_km=40), measure="gradient", chunk=32).compute()
    assert found == pytest.approx(3600 / 78_160, rel=0.03)


@pytest.mark.parametrize("derive", [slope, aspect, smooth, trend])
def test_chunks_change_nothing(tmp_path, derive):
    dem = surface(tmp_path / "r.tif", rough)
    np.testing.assert_allclose(derive(dem, chunk=7).compute(), derive(dem).compute(), rtol=1e-6)


def test_only_the_blocks_asked_for_are_read(tmp_path, monkeypatch):
    terrain, shapes = open_terrain(surface(tmp_path / "r.tif", rough)), []
    read = terrain.read_grid
    monkeypatch.setattr(terrain, "read_grid", lambda grid: shapes.append(grid.shape) or read(grid))
    array = slope(terrain, chunk=10).to_xarray()
    assert dask.is_dask_collection(array) and not shapes
    assert array.rio.crs == "EPSG:32618"
    assert np.isfinite(array[3, 3].compute())
    assert shapes == [(12, 12)]


@pytest.mark.parametrize(
    ("method", "middle_row", "total"),
    [
        ("binomial", [0, 2, 4, 2, 0], 16),
        ("cross", [0, 1, 4, 1, 0], 8),
        ("diamond", [1, 2, 8, 2, 1], 24),
        ("quadratic", [0, 2, 5, 2, 0], 9),
    ],
)
def test_a_spike_spreads_by_the_thesis_weights(tmp_path, method, middle_row, total):
    dem = surface(tmp_path / "s.tif", lambda x, y: total * ((x == 0) & (y == 0)))
    found = smooth(dem, method=method).compute()
    assert found[20, 23:28] == pytest.approx(middle_row, abs=1e-5)
    assert found.sum() == pytest.approx(total)


def test_the_cubic_is_a_least_squares_fit_to_13_posts(tmp_path):
    z = rough(*offsets())
    posts = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if abs(i) + abs(j) <= 2]
    terms = [[1, i, j, i * i, i * j, j * j, i**3, i * i * j, i * j * j, j**3] for i, j in posts]
    wanted = np.linalg.lstsq(terms, [z[30 + i, 30 + j] for i, j in posts])[0][0]
    found = smooth(surface(tmp_path / "r.tif", rough), method="cubic").compute()
    assert found[30, 30] == pytest.approx(wanted)
    assert np.argwhere(np.isnan(found)).tolist() == [[12, 15]]
    assert (found[12, 16], found[0, 5]) == pytest.approx((z[12, 16], z[0, 5]))


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4])
def test_a_trend_is_the_least_squares_polynomial(tmp_path, order):
    x, y = offsets()
    z = rough(x, y)
    known = np.isfinite(z)
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    terms = np.transpose([(x[known] / 1e3) ** i * (y[known] / 1e3) ** j for i, j in powers])
    wanted = terms @ np.linalg.lstsq(terms, z[known])[0]
    dem = surface(tmp_path / "r.tif", rough)
    fitted = trend(dem, order=order, chunk=16)
    assert fitted.compute()[known] == pytest.approx(wanted)
    assert np.isnan(fitted.compute()[12, 15])
    left = trend(dem, order=order, residual=True).compute()[known]
    assert left == pytest.approx(z[known] - wanted, abs=1e-3)
    assert float(fitted.notes["rms_residual_m"]) == pytest.approx(left.std(), abs=0.006)


def test_the_volume_of_a_cone(tmp_path):
    cone = surface(tmp_path / "c.tif", lambda x, y: 500 + np.maximum(900 - np.hypot(x, y) / 2, 0))
    wanted_m3 = np.pi * 1800**2 * 900 / 3
    assert volume(cone, 500, chunk=16) == pytest.approx((wanted_m3, 0, 4100 * 5100), rel=0.001)
    fine = surface(tmp_path / "f.tif", lambda x, y: 500, (160, 160), 25)
    assert volume(cone, fine).net_m3 == pytest.approx(wanted_m3, rel=0.002)
    assert volume(fine, cone).below_m3 == pytest.approx(wanted_m3, rel=0.002)


def test_volume_matches_grids_that_are_half_a_cell_apart(tmp_path):
    one = surface(tmp_path / "a.tif", lambda x, y: 900 + 0.2 * x, (21, 21))
    other = surface(tmp_path / "b.tif", lambda x, y: 899 + 0.2 * x, (40, 40))
    assert volume(one, other).net_m3 == pytest.approx(2100**2, rel=0.01)
    with pytest.raises(DataError, match="in common"):
        volume(one, surface(tmp_path / "c.tif", lambda x, y: 1, middle_m=(600_000, 5_000_000)))


@pytest.mark.parametrize("derive", [slope, aspect, smooth, trend])
def test_the_command_writes_what_the_library_computes(tmp_path, terrain, derive):
    dem, output = surface(tmp_path / "r.tif", rough), tmp_path / "out.tif"
    assert terrain("derive", derive.__name__, dem, "-o", output).code == 0
    with rasterio.open(output) as written, rasterio.open(dem) as source:
        assert (written.transform, written.crs) == (source.transform, source.crs)
        np.testing.assert_array_equal(written.read(1), derive(dem).compute())
    assert "--overwrite" in terrain("derive", derive.__name__, dem, "-o", output).err


def test_a_window_takes_its_neighbours_from_outside(tmp_path):
    dem = surface(tmp_path / "r.tif", rough)
    part = slope(dem, Area(corner=place(0, -1000), size_km="1 x 0.5")).compute()
    np.testing.assert_array_equal(part, slope(dem).compute()[25:31, 25:36])


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("trend --order 5", 2, "from 0 to 4"),
        ("slope --size-km 3", 2, "--centre"),
        ("slope --bounds 45,-75,46,-76", 2, "west,south,east,north"),
        ("slope --bounds -76,46,-75.9,46.1", 1, "The data lies within"),
        ("slope --centre 45.15,75", 1, '"west" missing'),
        ("smooth --centre 45.15,-75 --size-km nan", 2, "side"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, terrain, arguments, code, words):
    dem = surface(tmp_path / "r.tif", rough)
    outcome = terrain("derive", *arguments.split(), dem, "-o", tmp_path / "out.tif")
    assert outcome.code == code and words in outcome.err
    assert list(tmp_path.iterdir()) == [dem]
