import gzip
import json
import zipfile
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

from pipelines.recipe.reading import load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.workers import Workers
from terrain_io import Window, open_database
from tests.makers import (
    build_database,
    cell_posts,
    data_files,
    hills,
    write_dted,
    write_geotiff,
    write_recipe,
)
from tests.oracles import assert_exact, errors_against, exact_bilinear, node_lonlat, stored_nodes

UTM = "EPSG:26718"


def rough(shape, seed=0):
    return np.random.default_rng(seed).integers(100, 900, shape).astype("int16")


def quarters(folder, heights, crs, west, north, step, **profile):
    """Four tiles that abut and share no post."""
    half = len(heights) // 2
    for row in (0, half):
        for column in (0, half):
            tile = heights[row : row + half, column : column + half]
            write_geotiff(
                folder / f"{row}-{column}.tif",
                tile,
                crs,
                west + column * step,
                north - row * step,
                step,
                **profile,
            )


def node_height(folder, x, y):
    return open_database(folder).read(Window(18, x, y, x + 1, y + 1)).elevation_m.item()


@pytest.mark.parametrize(
    ("crs", "west", "north", "step", "on"),
    [
        ("EPSG:4326", -75.3, 45.3, 0.004, "WGS84"),
        ("EPSG:4267", -75.3, 45.3, 0.004, "NAD27"),
        ("EPSG:3857", -8_400_000, 5_700_000, 400, "WGS84"),
        ("EPSG:3979", 1_500_000, -150_000, 300, "WGS84"),
        ("EPSG:26717", 715_000, 5_030_000, 310, "NAD27"),
        ("EPSG:2263", 950_000, 250_000, 1000, "WGS84"),
    ],
)
def test_any_crs_is_sampled_exactly(tmp_path, crs, west, north, step, on):
    path = write_geotiff(tmp_path / "a.tif", rough((100, 100)), crs, west, north, step)
    assert_exact(errors_against(build_database(tmp_path, path), [path], on=on), at_least=2000)


@pytest.mark.parametrize("sampling", ["bilinear", "nearest", "mean", "max"])
@pytest.mark.parametrize("step", [0.0015, 0.01])
def test_abutting_tiles_equal_the_whole(tmp_path, sampling, step):
    heights = rough((120, 120))
    heights[rough((120, 120), 1) < 150] = -1
    write_geotiff(tmp_path / "whole/a.tif", heights, "EPSG:4326", -78.09, 48.09, step, nodata=-1)
    quarters(tmp_path / "tiles/in", heights, "EPSG:4326", -78.09, 48.09, step, nodata=-1)
    whole = build_database(tmp_path / "whole", {"path": "a.tif", "sampling": sampling})
    tiles = build_database(tmp_path / "tiles", {"path": "in", "sampling": sampling})
    assert len(data_files(whole)) == 4
    assert data_files(tiles) == data_files(whole)


def test_abutting_tiles_of_unlike_spacing_leave_no_gap(tmp_path):
    write_geotiff(
        tmp_path / "in/a.tif", np.full((40, 40), 100, "int16"), "EPSG:4326", -75.4, 45.4, 0.01
    )
    write_geotiff(
        tmp_path / "in/b.tif", np.full((25, 25), 100, "int16"), "EPSG:4326", -75.0, 45.4, 0.016
    )
    lat, lon = np.meshgrid(np.linspace(45.02, 45.38, 80), np.linspace(-75.05, -74.95, 80))
    assert open_database(build_database(tmp_path, "in")).lookup(
        lat, lon
    ).elevation_m == pytest.approx(100)


def test_a_world_raster_joins_itself_at_the_antimeridian(tmp_path):
    heights = np.tile(np.where(np.arange(360) < 180, 100, 300), (2, 1)).astype("int16")
    write_geotiff(tmp_path / "a.tif", heights, "EPSG:4326", -180, 83, 1)
    area = [[179, 81.9, -179, 82.1], [89.5, 81.9, 90.5, 82.1]]
    database = open_database(build_database(tmp_path, "a.tif", datum="WGS84", area=area))
    found = database.lookup(82, [179.4, 179.75, 180, -179.75, 90]).elevation_m
    assert found == pytest.approx([300, 250, 200, 150, 300], abs=1.5)


def test_a_node_takes_the_cell_it_lies_in_and_the_seam_is_reported(terrain, tmp_path):
    write_dted(tmp_path / "dted", -76, 45, lambda lon, lat: 100)
    write_dted(tmp_path / "dted", -75, 45, lambda lon, lat: 400, shape=(121, 61))
    summary = json.loads(terrain("build", write_recipe(tmp_path, "dted"), "--json").out)
    ((zone, x, y, heights, _),) = stored_nodes(tmp_path / "db")
    lon, lat = node_lonlat(zone, x, y)
    assert heights.tolist() == np.where(lon < -75, 100, 400).tolist()
    assert (lon.min(), lon.max(), lat.min(), lat.max()) == pytest.approx(
        (-76, -74, 45, 46), abs=2e-4
    )
    (seam,) = summary["worst_seams"]
    assert (seam["worst_m"], seam["lon"], seam["first"]) == (300, -75, "dted/w076/n45.dt0")


@pytest.mark.parametrize("fine_name", ["a.tif", "z.tif"])
def test_the_finer_file_wins_and_the_coarser_fills_its_voids(tmp_path, fine_name):
    fine = np.full((100, 100), 200, "int16")
    fine[:50] = -1
    write_geotiff(tmp_path / "in" / fine_name, fine, UTM, 500_010, 5_005_010, 50, nodata=-1)
    write_geotiff(
        tmp_path / "in/m.tif", np.full((50, 50), 100, "int16"), "EPSG:4326", -75.2, 45.4, 0.01
    )
    folder = build_database(tmp_path, "in")
    assert [node_height(folder, x, y) for x, y in ((1004, 10002), (1004, 10008), (990, 10002))] == [
        200,
        100,
        100,
    ]


@pytest.mark.parametrize(
    ("posts", "expected"),
    [
        ([[10, 20], [30, 40]], 18),  # Weights of 9, 3, 3 and 1 give 17.5, which rounds up.
        ([[10, -1], [-1, 40]], 13),
        ([[10, -1], [-1, -1]], 10),
        ([[-1, 20], [30, 40]], np.nan),
    ],
)
def test_voids_are_left_out_if_the_rest_weigh_half(tmp_path, posts, expected):
    heights = np.pad(np.array(posts, "int16"), 6, constant_values=5)
    write_geotiff(tmp_path / "a.tif", heights, UTM, 500_000 - 675, 5_000_000 + 675, 100, nodata=-1)
    assert node_height(build_database(tmp_path, "a.tif"), 1000, 10000) == pytest.approx(
        expected, nan_ok=True
    )


@pytest.mark.parametrize(
    ("sampling", "expected"), [("bilinear", 100), ("nearest", 100), ("mean", 4), ("max", 100)]
)
def test_a_spike_on_a_node(tmp_path, sampling, expected):
    heights = np.zeros((31, 31), "int16")
    heights[15, 15] = 100
    write_geotiff(tmp_path / "a.tif", heights, UTM, 500_000 - 1550, 5_000_000 + 1550, 100)
    folder = build_database(tmp_path, {"path": "a.tif", "sampling": sampling})
    assert [node_height(folder, 1000, 10000), node_height(folder, 1001, 10000)] == [expected, 0]


@pytest.mark.parametrize(("sampling", "reduce"), [("mean", np.mean), ("max", np.max)])
def test_mean_and_max_take_each_post_in_the_square_once(tmp_path, sampling, reduce):
    def ground(lon, lat):
        return hills(lon * 20, lat * 20)

    for west in (-76, -75):
        write_dted(tmp_path / "dted", west, 45, ground, shape=(601, 601))
    folder = build_database(tmp_path, {"path": "dted", "sampling": sampling}, datum="WGS84")
    lon, lat = np.meshgrid(np.linspace(-76, -74, 1201), np.linspace(45, 46, 601))
    x, y = np.floor(np.array(pyproj.Proj(32618)(lon, lat)) / 500 + 0.5)
    posts = np.hstack(
        [cell_posts(-76, 45, ground, (601, 601)), cell_posts(-75, 45, ground, (601, 601))[:, 1:]]
    )
    window = Window(18, 996, 10050, 1005, 10060)
    expected = [
        [reduce(posts[(x == i) & (y == j)]) for i in range(996, 1005)] for j in range(10050, 10060)
    ]
    assert open_database(folder).read(window).elevation_m == pytest.approx(
        np.array(expected), abs=0.501
    )


def test_nearest_takes_the_nearest_post(tmp_path):
    path = write_dted(tmp_path, -76, 45)
    ((zone, x, y, heights, _),) = stored_nodes(
        build_database(tmp_path, {"path": path, "sampling": "nearest"})
    )
    assert np.mean(heights == exact_bilinear(path, *node_lonlat(zone, x, y), order=0)) > 0.9995


@pytest.fixture(scope="module", params=["bilinear", "mean", "max"])
def mixed(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    heights = np.where(rough((120, 120), 1) < 200, np.nan, rough((120, 120)) / 7).astype("float32")
    quarters(folder / "in", heights, "EPSG:3857", -8_360_000, 5_650_000, 170)
    write_dted(folder / "in", -76, 45)
    recipe = load_recipe(write_recipe(folder, {"path": "in", "sampling": request.param}))
    source = recipe.sources[0].load(
        replace(recipe.context(Cache(folder / "cache")), workers=Workers(1))
    )
    whole = Window(18, 975, 9970, 1025, 10020)
    return source, whole, source.sample(whole).heights_m


@given(st.integers(0, 40), st.integers(0, 40), st.integers(1, 10))
def test_a_node_does_not_depend_on_the_window(mixed, left, bottom, size):
    source, whole, expected = mixed
    part = Window(18, 975 + left, 9970 + bottom, 975 + left + size, 9970 + bottom + size)
    np.testing.assert_array_equal(
        source.within(part).sample(part).heights_m, expected[part.slices_in(whole)]
    )


def test_scale_offset_and_feet_are_applied(tmp_path):
    path = write_geotiff(
        tmp_path / "a.tif", np.full((20, 20), 3000, "int16"), UTM, 499_000, 5_001_000, 100
    )
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = (0.5,), (500,), ("ft",)
    assert node_height(build_database(tmp_path, path), 1000, 10000) == 610
    assert node_height(build_database(tmp_path, {"path": path, "unit": "m"}), 1000, 10000) == 2000


@pytest.mark.parametrize("fill", [-1e37, -32000, -9999, 32767, np.inf])
def test_an_undeclared_fill_is_a_void_never_sea_level(terrain, tmp_path, fill):
    heights = np.full((40, 40), 50, "float32")
    heights[:20] = fill
    write_geotiff(tmp_path / "a.tif", heights, UTM, 498_000, 5_001_100, 100)
    outcome = terrain("build", write_recipe(tmp_path, "a.tif"), "--json")
    summary = json.loads(outcome.out)
    assert (summary["lowest_m"], summary["highest_m"], summary["clamped"], summary["voids"]) == (
        50,
        50,
        0,
        32,
    )
    assert "a.tif: holds fill values" in outcome.err


def test_crs_and_nodata_may_be_given(tmp_path):
    heights = np.full((40, 40), 50, "int16")
    heights[:20] = 0
    write_geotiff(tmp_path / "a.tif", heights, None, 498_000, 5_001_100, 100)
    folder = build_database(tmp_path, {"path": "a.tif", "crs": 26718, "nodata": 0})
    assert [node_height(folder, 1000, y) for y in (9996, 10000)] == pytest.approx(
        [50, np.nan], nan_ok=True
    )


@pytest.mark.parametrize("name", ["w076/n45.dt0", "a.tif", "N45W076.hgt"])
def test_zipped_and_gzipped_equal_plain(tmp_path, name):
    write_dted(tmp_path, -76, 45)
    write_geotiff(tmp_path / "a.tif", rough((50, 50)), UTM, 490_000, 5_010_000, 300)
    cell_posts(-76, 45, shape=(1201, 1201))[::-1].astype(">i2").tofile(tmp_path / "N45W076.hgt")
    plain = tmp_path / name
    (tmp_path / f"{plain.name}.gz").write_bytes(gzip.compress(plain.read_bytes(), 1))
    with zipfile.ZipFile(tmp_path / "named otherwise.ZIP", "w") as archive:
        archive.write(plain, f"deep/{plain.name}")
        archive.writestr("readme.txt", "notes")
    expected = data_files(build_database(tmp_path, name, output="plain"))
    assert data_files(build_database(tmp_path, f"{plain.name}.gz", output="gz")) == expected
    assert data_files(build_database(tmp_path, "*.ZIP", output="zip")) == expected


def test_stray_files_are_skipped_and_counted(terrain, tmp_path):
    cell = write_dted(tmp_path / "dted", -76, 45)
    strays = [
        "README",
        "n45.avg",
        "n45.min",
        "n45.max",
        "n45.dt0.aux.xml",
        "._n45.dt0",
        "notes.odd",
    ]
    for name in strays:
        cell.with_name(name).write_bytes(cell.read_bytes() if name.endswith("max") else b"hello")
    summary = json.loads(terrain("build", write_recipe(tmp_path, "dted"), "--json").out)
    assert sorted(summary["stray_files"]) == sorted(f"dted/w076/{name}" for name in strays)
    assert summary["files"] == ["NL18"]
