"""Which files of a folder are heights."""

import shutil
import zipfile

import numpy as np
import pytest
from affine import Affine

from pipelines.build import build
from terrain_io import TerrainError
from terrain_io.raster.archives import Address
from terrain_io.raster.names import side_layer_word
from tests.findings import codes, only
from tests.makers import write_dted, write_recipe
from tests.rasters.plane import CRS, EXPECTED_M, HEIGHTS, TRANSFORM, dataset, probe, write, xyz_text

NOISE = np.random.default_rng(1).uniform(0, 1, HEIGHTS.shape)
FINER = TRANSFORM @ Affine.scale(0.9)
EAST = Affine.translation(4000, 0) @ TRANSFORM


def height_and_warnings(folder, path="in", **keys):
    summary = build(write_recipe(folder, {"path": path, **keys}, datum="NAD83"))
    return probe(folder / "db")[0], [each for each in summary.findings if each.is_warning]


@pytest.mark.parametrize(
    ("name", "values", "settings"),
    [
        ("dem-source.tif", HEIGHTS * 0 + 10, {"dtype": "u1"}),
        ("z.tif", HEIGHTS * 0 + 1, {"dtype": "u1"}),
        ("dem_HEM.tif", NOISE * 3, {}),
        ("zz Slope.tif", NOISE * 40, {"transform": FINER}),
        ("intensity.tif", NOISE * 4000, {"transform": FINER}),
        ("z.tif", NOISE * 40, {"transform": FINER}),
        ("z.tif", HEIGHTS * 0, {"transform": FINER}),
        ("dem_maxdate.tif", 7000 + NOISE * 900, {}),
        ("AUXFILES/z.tif", HEIGHTS / 100, {}),
        ("view.tif", [NOISE * 255] * 3, {"dtype": "u1"}),
        ("view.png", NOISE * 255, {"dtype": "u1", "driver": "PNG"}),
    ],
)
def test_a_side_layer_never_hides_the_dem_and_is_named(tmp_path, name, values, settings):
    write(tmp_path / "in/dem.tif")
    write(tmp_path / "in" / name, values, **settings)
    height_m, findings = height_and_warnings(tmp_path)
    assert height_m == pytest.approx(EXPECTED_M, abs=0.6)
    assert name in only(findings, "left-out-file").path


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
    assert height_and_warnings(tmp_path)[0] == pytest.approx(EXPECTED_M, abs=0.6)


@pytest.mark.parametrize("divisor", [1, 20])
def test_a_dem_is_never_dropped_for_its_name(tmp_path, divisor):
    write(tmp_path / "in/north_slope.tif", HEIGHTS / divisor)
    write(tmp_path / "in/east.tif", HEIGHTS / divisor, transform=EAST)
    assert height_and_warnings(tmp_path)[0] == pytest.approx(EXPECTED_M / divisor, abs=0.6)


@pytest.mark.parametrize(
    ("other", "words"), [(NOISE * 30, "cannot be the same"), (HEIGHTS / 0.3048, "in feet")]
)
def test_duplicates_that_cannot_be_one_ground_stop_the_build(tmp_path, other, words):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", other)
    with pytest.raises(TerrainError, match=words):
        height_and_warnings(tmp_path)
    assert height_and_warnings(tmp_path, ["in/b.tif", "in/a.tif"])[0] == pytest.approx(
        EXPECTED_M, abs=0.6
    )


def test_a_surface_model_over_the_bare_earth_is_only_a_warning(tmp_path):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", HEIGHTS + 30 * NOISE)
    hiding = only(height_and_warnings(tmp_path)[1], "hidden-source")
    assert hiding.path == "in/b.tif" and "same posts as a.tif" in hiding.cause


@pytest.mark.parametrize("factor", [1, 1 / 0.3048])
def test_neighbours_in_different_units_are_named_in_every_build(tmp_path, factor):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", (HEIGHTS + 400) * factor, transform=EAST)
    for _ in range(2):
        mixed = [each for each in height_and_warnings(tmp_path)[1] if each.code == "mixed-units"]
        assert [(f.path, "in feet" in f.cause) for f in mixed] == [("in/b.tif", True)] * (
            factor != 1
        )


def test_a_producers_archive_and_a_zarr_store_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "tile.zip", "w") as archive:
        archive.write(write(tmp_path / "d.tif"), "tile/DEM/tile_DEM.tif")
        archive.write(write(tmp_path / "h.tif", NOISE), "tile/AUXFILES/tile_HEM.tif")
    height_m, findings = probe(tmp_path / "tile.zip")
    assert height_m == pytest.approx(EXPECTED_M, abs=0.01)
    assert "not tile_HEM.tif" in only(findings, "left-out-file").cause
    dataset().to_zarr(tmp_path / "in/a.zarr", zarr_format=2)
    for path in ("tile.zip", "in"):
        assert height_and_warnings(tmp_path, path)[0] == pytest.approx(EXPECTED_M, abs=0.6)


def test_a_fine_dem_with_an_unlucky_name_wins_over_a_coarse_one(tmp_path):
    write(tmp_path / "in/north_slope.tif")
    write_dted(tmp_path / "in", -123, 49)
    assert height_and_warnings(tmp_path)[0] == pytest.approx(EXPECTED_M, abs=0.6)


def test_a_flat_dem_that_hides_nothing_is_used_whatever_its_name(tmp_path):
    write(tmp_path / "in/ottawa_source.tif", HEIGHTS * 0 + 64)
    write(tmp_path / "in/east.tif", HEIGHTS * 0 + 64, transform=EAST)
    height_m, findings = height_and_warnings(tmp_path)
    assert height_m == pytest.approx(64)
    assert "assumed-heights" in codes(findings)


@pytest.mark.parametrize("gap_m", [10, 300])
def test_a_raster_that_hides_one_far_from_it_is_never_silent(tmp_path, gap_m):
    write(tmp_path / "in/a.tif")
    write(
        tmp_path / "in/b.tif",
        HEIGHTS[1:, 1:] + gap_m,
        transform=TRANSFORM @ Affine.translation(1, 1),
    )
    hiding = [each for each in height_and_warnings(tmp_path)[1] if each.code == "hidden-source"]
    assert ["about 300 m" in each.cause for each in hiding] == [True] * (gap_m == 300)


def test_duplicates_are_known_however_their_crs_is_written(tmp_path):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", HEIGHTS + 400, crs="EPSG:26911")
    assert height_and_warnings(tmp_path)[0] == pytest.approx(EXPECTED_M, abs=0.6)
    write(tmp_path / "in/c.tif", HEIGHTS + 400, crs="EPSG:26910+5703")
    with pytest.raises(TerrainError, match=r"same posts as a\.tif"):
        height_and_warnings(tmp_path)


def test_a_stray_table_is_left_out_but_a_cut_grid_stops_the_build(tmp_path):
    write(tmp_path / "in/dem.tif")
    rows = [f"{500_100 + 30 * n},{5_450_100 + 40 * n},{n},{n}" for n in range(9)]
    (tmp_path / "in/track.csv").write_text("\n".join(["a,b,c,d", *rows]))
    left_out = only(height_and_warnings(tmp_path, crs=CRS)[1], "left-out-file")
    assert left_out.path == "in/track.csv" and "not a regular grid" in left_out.cause
    (tmp_path / "in/west.xyz").write_text(xyz_text()[:-12])
    with pytest.raises(TerrainError, match=r"west\.xyz.*does not have 3 values"):
        height_and_warnings(tmp_path, crs=CRS)


def zipped(folder):
    return shutil.make_archive(folder, "zip", folder)


@pytest.mark.parametrize(
    ("name", "driver", "other", "values"),
    [
        ("dem.dat", "ENVI", "dem_hillshade.tif", HEIGHTS / 8),
        ("dem.gpkg", "GPKG", "demSlope.tif", NOISE * 30),
        ("north_slope.tif", "GTiff", "cover.tif", HEIGHTS * 0 + 41),
        ("dem.ers", "ERS", "dem_mad.tif", NOISE),
    ],
)
def test_the_dem_in_an_archive_is_found_by_name_and_content(tmp_path, name, driver, other, values):
    write(tmp_path / "in" / name, driver=driver)
    write(tmp_path / "in" / other, values)
    assert probe(zipped(tmp_path / "in"))[0] == pytest.approx(EXPECTED_M, abs=0.01)


def test_an_archive_whose_names_and_content_disagree_is_refused(tmp_path):
    write(tmp_path / "in/north_slope.tif")
    write(tmp_path / "in/other.tif", NOISE * 900)
    with pytest.raises(TerrainError, match="holds 2 rasters"):
        probe(zipped(tmp_path / "in"))


def test_an_arcinfo_grid_goes_by_its_folders_name():
    words = [side_layer_word(Address(f"ws/{name}/hdr.adf")) for name in ("elev", "slope")]
    assert words == [None, "slope"]


def test_a_header_points_to_its_raster(tmp_path):
    write(tmp_path / "a.sdat", driver="SAGA")
    with pytest.raises(TerrainError, match="Name the raster beside it"):
        probe(tmp_path / "a.sgrd")
