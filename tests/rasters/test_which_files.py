"""Which files of a folder are heights."""

import zipfile

import numpy as np
import pytest
from affine import Affine

from pipelines.build import build
from terrain_io import TerrainError
from tests.makers import write_dted, write_recipe
from tests.rasters.plane import EXPECTED_M, HEIGHTS, TRANSFORM, dataset, probe, write

NOISE = np.random.default_rng(1).uniform(0, 1, HEIGHTS.shape)
EAST = Affine.translation(4000, 0) @ TRANSFORM


def built(folder, path="in"):
    summary = build(write_recipe(folder, {"path": path}, datum="NAD83"))
    return probe(folder / "db")[0], " ".join(summary.warnings)


@pytest.mark.parametrize(
    ("name", "values", "settings"),
    [
        ("dem-source.tif", HEIGHTS * 0 + 10, {"dtype": "u1"}),
        ("z.tif", HEIGHTS * 0 + 1, {"dtype": "u1"}),
        ("dem_HEM.tif", NOISE * 3, {}),
        ("zz Slope.tif", NOISE * 40, {"transform": TRANSFORM @ Affine.scale(0.9)}),
        ("AUXFILES/z.tif", HEIGHTS / 100, {}),
        ("view.tif", [NOISE * 255] * 3, {"dtype": "u1"}),
        ("view.png", NOISE * 255, {"dtype": "u1", "driver": "PNG"}),
    ],
)
def test_a_side_layer_never_hides_the_dem_and_is_named(tmp_path, name, values, settings):
    write(tmp_path / "in/dem.tif")
    write(tmp_path / "in" / name, values, **settings)
    height_m, said = built(tmp_path)
    assert height_m == pytest.approx(EXPECTED_M, abs=0.6)
    assert name in said
    assert "left out" in said


def test_our_own_products_never_hide_the_dem(tmp_path, terrain):
    dem, folder = write(tmp_path / "in/dem.tif"), tmp_path / "in"
    terrain("derive", "trend", dem, "--order", "0", "-o", folder / "x.tif")
    terrain("derive", "aspect", dem, "-o", folder / "y.tif")
    outputs = (
        "-o",
        folder / "z1.tif",
        "--least-height",
        folder / "z2.tif",
        "--counts",
        folder / "z3.tif",
    )
    terrain("viewshed", dem, "10 502 5452 NAD83", "--range-km", 3, *outputs)
    assert len(list(folder.iterdir())) == 6
    assert built(tmp_path)[0] == pytest.approx(EXPECTED_M, abs=0.6)


@pytest.mark.parametrize("divisor", [1, 20])
def test_a_dem_is_never_dropped_for_its_name(tmp_path, divisor):
    write(tmp_path / "in/north_slope.tif", HEIGHTS / divisor)
    write(tmp_path / "in/east.tif", HEIGHTS / divisor, transform=EAST)
    assert built(tmp_path)[0] == pytest.approx(EXPECTED_M / divisor, abs=0.6)


@pytest.mark.parametrize(
    ("other", "words"), [(NOISE * 30, "cannot be the same"), (HEIGHTS / 0.3048, "in feet")]
)
def test_twins_that_cannot_be_one_ground_stop_the_build(tmp_path, other, words):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", other)
    with pytest.raises(TerrainError, match=words):
        built(tmp_path)
    assert built(tmp_path, ["in/b.tif", "in/a.tif"])[0] == pytest.approx(EXPECTED_M, abs=0.6)


def test_a_surface_model_over_the_bare_earth_is_only_doubted(tmp_path):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", HEIGHTS + 30 * NOISE)
    assert "b.tif: has the same posts as a.tif" in built(tmp_path)[1]


@pytest.mark.parametrize("factor", [1, 1 / 0.3048])
def test_neighbours_in_different_units_are_named_in_every_build(tmp_path, factor):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", (HEIGHTS + 400) * factor, transform=EAST)
    for _ in range(2):
        assert ("b.tif: seems to be in feet" in built(tmp_path)[1]) == (factor != 1)


def test_a_producers_archive_and_a_zarr_store_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "tile.zip", "w") as archive:
        archive.write(write(tmp_path / "d.tif"), "tile/DEM/tile_DEM.tif")
        archive.write(write(tmp_path / "h.tif", NOISE), "tile/AUXFILES/tile_HEM.tif")
    height_m, said = probe(tmp_path / "tile.zip")
    assert height_m == pytest.approx(EXPECTED_M, abs=0.01)
    assert "and not tile_HEM.tif" in said
    dataset().to_zarr(tmp_path / "in/a.zarr", zarr_format=2)
    for path in ("tile.zip", "in"):
        assert built(tmp_path, path)[0] == pytest.approx(EXPECTED_M, abs=0.6)


def test_a_fine_dem_with_an_unlucky_name_wins_over_a_coarse_one(tmp_path):
    write(tmp_path / "in/north_slope.tif")
    write_dted(tmp_path / "in", -123, 49)
    assert built(tmp_path)[0] == pytest.approx(EXPECTED_M, abs=0.6)
