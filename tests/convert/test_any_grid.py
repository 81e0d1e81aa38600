"""The mosaic on grids other than the lattice, against an independent bilinear and brute force."""

import shutil
import subprocess

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from scipy import ndimage

from pipelines import open_recipe
from pipelines.convert import blocks
from pipelines.runtime.workers import Workers
from terrain_io import UsageError, open_terrain
from terrain_io.raster.door import open_raster
from terrain_io.support.errors import SamePlaceError
from tests.convert.pages import convert, tree_of
from tests.findings import codes, only
from tests.makers import build_database, data_files, write_dted, write_geotiff, write_recipe

STEP_DEG, WEST, NORTH = 1 / 1200, -75.2, 45.2
UTM = "EPSG:32618"


@pytest.fixture
def ground(tmp_path):
    """Rough heights, as two tiles side by side in the folder `in`."""
    noise = np.random.default_rng(5).normal(0, 150, (120, 240))
    heights = (600 + ndimage.gaussian_filter(noise, 1)).astype("float32")
    for name, left in (("west", 0), ("east", 120)):
        part = heights[:, left : left + 120]
        path = tmp_path / f"in/{name}.tif"
        write_geotiff(path, part, "EPSG:4326", WEST + left * STEP_DEG, NORTH, STEP_DEG)
    return heights


def posts_of(crs, x, y):
    """The (row, column) in `ground` of points, by PROJ alone."""
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return (NORTH - lat) / STEP_DEG - 0.5, (lon - WEST) / STEP_DEG - 0.5


def bilinear(ground, crs, x, y):
    return ndimage.map_coordinates(ground, posts_of(crs, x, y), order=1, cval=np.nan)


def read(path, band=1):
    with rasterio.open(path) as file:
        row, column = np.indices(file.shape)
        values = file.read(band, masked=True).astype(float).filled(np.nan)
        return values, file.crs.to_wkt(), *(file.transform @ (column + 0.5, row + 0.5))


def assert_bilinear(ground, heights, crs, x, y, within_m):
    expected = bilinear(ground, crs, x, y)
    is_inside = np.isfinite(expected)
    assert is_inside.sum() > 1000
    assert np.abs(heights - expected)[is_inside].max() <= within_m


@pytest.mark.parametrize("source", ["in", "recipe.toml"])
@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
def test_tiles_are_sampled_directly_and_meet_without_a_seam(ground, tmp_path, source, crs):
    write_recipe(tmp_path, "in")
    result = convert(tmp_path / source, tmp_path / "a.tif", to_crs=crs, resolution_m=100)
    assert not result.findings
    heights, *place = read(tmp_path / "a.tif")
    assert_bilinear(ground, heights, *place, within_m=0.52)
    assert all(np.isfinite(edge).any() for edge in (*heights[[0, -1]], *heights.T[[0, -1]]))


def test_with_no_crs_a_folder_gets_its_utm_zone(ground, tmp_path):
    convert(tmp_path / "in", tmp_path / "a.tif", resolution_m=100, datum="WGS84", as_float=True)
    heights, crs, x, y = read(tmp_path / "a.tif")
    assert pyproj.CRS(crs).to_epsg() == 32618
    assert_bilinear(ground, heights, crs, x, y, within_m=0.02)


def test_a_file_that_is_left_out_does_not_choose_the_zone(ground, tmp_path):
    slope = tmp_path / "in/slope.tif"  # It reaches from zone 17 into zone 18.
    with rasterio.open(write_geotiff(slope, ground, "EPSG:4326", -79, 46, 0.02), "r+") as file:
        file.update_tags(CRC_PRODUCT="slope")
    result = convert(tmp_path / "in", tmp_path / "a.tif", resolution_m=100, datum="WGS84")
    assert codes(result.findings) == ["left-out-file"]
    assert pyproj.CRS(read(tmp_path / "a.tif")[1]).to_epsg() == 32618


def test_a_folder_in_one_zone_is_loaded_once(ground, tmp_path):
    steps = []

    def record(name, work):
        steps.append(name)
        return work()

    convert(tmp_path / "in", tmp_path / "a.tif", resolution_m=100, step=record)
    assert steps.count("RASTER") == 1


@pytest.mark.parametrize("sampling", ["nearest", "mean", "max"])
def test_every_sampling_works_off_the_lattice(ground, tmp_path, sampling):
    options = {"to_crs": UTM, "resolution_m": 700, "sampling": sampling, "as_float": True}
    convert(tmp_path / "in", tmp_path / "a.tif", **options)
    heights, crs, x, y = (
        each[2:-2, 2:-2] if np.ndim(each) else each for each in read(tmp_path / "a.tif")
    )
    row, column = np.indices(ground.shape)
    lon, lat = WEST + (column + 0.5) * STEP_DEG, NORTH - (row + 0.5) * STEP_DEG
    east, north = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)
    for at in np.ndindex(heights.shape):
        square = ground[(abs(east - x[at]) < 350) & (abs(north - y[at]) < 350)]
        expected = {
            "nearest": ground[tuple(round(each) for each in posts_of(crs, x[at], y[at]))],
            "mean": square.mean(),
            "max": max(square.max(), bilinear(ground, crs, x[at][None], y[at][None])[0]),
        }
        assert heights[at] == pytest.approx(expected[sampling], abs=0.02)


@pytest.mark.parametrize("sampling", ["bilinear", "mean"])
def test_no_byte_depends_on_the_blocks_or_the_workers(ground, tmp_path, monkeypatch, sampling):
    options = {"to_crs": UTM, "resolution_m": 150, "sampling": sampling, "as_float": True}
    convert(tmp_path / "in", tmp_path / "whole/a.tif", **options)
    monkeypatch.setattr(blocks, "BLOCK_NODES", 64)
    convert(tmp_path / "in", tmp_path / "cut/a.tif", workers=Workers(2), **options)
    assert tree_of(tmp_path / "cut") == tree_of(tmp_path / "whole")


def test_an_output_finer_than_its_source_says_how_much_of_it_is(ground, tmp_path):
    write_dted(tmp_path / "dted", -76, 45)
    recipe = write_recipe(tmp_path, "dted", "in")
    area = [-75.3, 45.1, -75.1, 45.2]  # The tiles cover half of this area.
    result = convert(recipe, tmp_path / "a.tif", resolution_m=100, area=area)
    assert "50% of its heights" in only(result, "coarse-source").cause


def test_a_recipe_converts_to_the_files_that_it_builds(ground, tmp_path):
    lake = {"kind": "fill", "sheets": "31G-01", "surface": "marsh"}
    built = build_database(tmp_path, "in", lake, datum="NAD83", elevation_offset=20)
    convert(tmp_path / "recipe.toml", tmp_path / "converted", "imw")
    assert data_files(tmp_path / "converted") == data_files(built)


def test_lattice_sources_and_land_cover_reach_a_fine_grid(ground, tmp_path):
    classes = np.tile(np.repeat(np.uint8([10, 50]), 300), (300, 1))
    write_geotiff(tmp_path / "cover.tif", classes, "EPSG:4326", WEST, NORTH, STEP_DEG / 2.5)
    cover = {"kind": "landcover", "path": "cover.tif", "preset": "worldcover"}
    plain = {"kind": "fill", "sheets": "31G-01", "elevation_m": 77}
    convert(write_recipe(tmp_path, plain, cover), tmp_path / "a.tif", to_crs=UTM, resolution_m=100)
    (heights, *_), (surface, *place) = (read(tmp_path / "a.tif", band) for band in (1, 2))
    row, column = posts_of(*place)
    is_inside = (row > 2) & (row < 117) & (column > 2) & (column < 237)
    assert np.unique(heights[np.isfinite(heights)]).tolist() == [77]
    assert (surface[is_inside & (column < 118)] == 1).all()
    assert (surface[is_inside & (column > 121)] == 4).all()


@pytest.mark.parametrize(("to", "name"), [("hgt", "N44W076.hgt"), ("dted", "w076/n44.dt0")])
def test_an_area_crops_the_output_and_not_the_sampling(tmp_path, to, name):
    write_geotiff(
        tmp_path / "wide.tif", np.full((168, 168), 300.0), "EPSG:4326", -76.2, 45.2, 1 / 120
    )
    for source in (tmp_path / "wide.tif", build_database(tmp_path, "wide.tif")):
        out = tmp_path / f"from-{source.stem}"
        assert convert(source, out, to, area=[-76, 44, -75, 45]).files == [name]
        assert (read(out / name)[0] == 300).all()


def test_tiles_across_the_antimeridian_give_a_narrow_grid(tmp_path):
    for west in (179, -180):
        write_dted(tmp_path / "in", west, -17)
    convert(tmp_path / "in", tmp_path / "a.tif", resolution_m=1000)
    heights, _, lon, _ = read(tmp_path / "a.tif")
    assert (lon.min(), lon.max()) == pytest.approx((179, 181))
    assert np.isfinite(heights).all()


@pytest.mark.parametrize("name", ["a.tif", "tiles"])
@pytest.mark.parametrize(
    ("bands", "band", "dtype"), [("elevation", 1, "int16"), ("surface", 2, "uint8")]
)
def test_one_band_alone(db, tmp_path, name, bands, band, dtype):
    convert(db, tmp_path / "both" / name, "cog")
    convert(db, tmp_path / "one" / name, "cog", bands=bands)
    both, one = (sorted((tmp_path / each).rglob("*.tif"))[0] for each in ("both", "one"))
    with rasterio.open(both) as whole, rasterio.open(one) as part:
        assert (part.descriptions, part.dtypes) == ((bands,), (dtype,))
        assert (part.read(1) == whole.read(band)).all()


@pytest.mark.skipif(not shutil.which("gdallocationinfo"), reason="GDAL is not installed")
@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3035", "EPSG:3413"])
def test_gdal_places_a_zarr_store_whichever_axis_comes_first(ground, tmp_path, crs):
    store = tmp_path / "a.zarr"
    convert(tmp_path / "in", store, to_crs=crs, resolution_m=300, bands="elevation")
    command = ["gdallocationinfo", "-valonly", "-wgs84", store, "-75.1", "45.15"]
    height_m = float(subprocess.check_output(command))
    assert ground[55:65, 115:125].min() <= height_m <= ground[55:65, 115:125].max()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("grid", [{"datum": "WGS84"}, {"to_crs": UTM, "resolution_m": 100}])
def test_unrounded_heights_in_netcdf_and_zarr(ground, tmp_path, name, grid):
    convert(tmp_path / "in", tmp_path / name, as_float=True, bands="elevation", **grid)
    with xr.open_dataset(tmp_path / name, decode_coords="all") as saved:
        assert list(saved.data_vars) == ["elevation"]
        expected = bilinear(ground, UTM, *np.meshgrid(saved.x, saved.y))
        assert np.abs(saved.elevation.values - expected)[np.isfinite(expected)].max() < 0.02


def test_heights_beyond_a_word_are_kept_in_one_grid(tmp_path):
    for name, west, height_m in (("trench", -75.2, -9000.0), ("peak", -75.1, 8800.0)):
        posts = np.full((60, 60), height_m) + np.indices((60, 60)).sum(axis=0) % 3
        write_geotiff(tmp_path / f"in/{name}.tif", posts, "EPSG:4326", west, 45.2, STEP_DEG)
    assert "clamped" not in codes(convert(tmp_path / "in", tmp_path / "a.tif"))
    heights = read(tmp_path / "a.tif")[0]
    assert (np.nanmin(heights), np.nanmax(heights)) == pytest.approx((-9000, 8801), abs=1)


def test_an_edit_to_a_top_row_that_is_dropped_is_told(tmp_path):
    for south in (47, 48):
        write_dted(tmp_path / "in", -76, south)
    convert(build_database(tmp_path, "in"), tmp_path / "tiles", "geotiff")
    assert not convert(tmp_path / "tiles", tmp_path / "same", "imw").findings
    with rasterio.open(tmp_path / "tiles/NL18.tif", "r+") as tile:
        heights = tile.read(1)
        heights[0, 50] += 30
        tile.write(heights, 1)
    assert "1 node" in only(convert(tmp_path / "tiles", tmp_path / "back", "imw"), "seam").cause
    assert data_files(tmp_path / "back") == data_files(tmp_path / "db")


def test_a_recipe_opens_lazily_in_xarray_on_any_grid(ground, tmp_path):
    recipe = write_recipe(tmp_path, "in")
    opened = xr.open_dataset(recipe, engine="crc", crs=UTM, resolution_m=100, chunks={})
    assert opened.elevation.chunks
    assert pyproj.CRS(opened.spatial_ref.crs_wkt).to_epsg() == 32618
    x, y = np.meshgrid(opened.x, opened.y)
    assert_bilinear(ground, opened.elevation.chunk(x=70).values, UTM, x, y, within_m=0.02)
    part = opened.isel(x=slice(30, 90, 2), y=slice(20, 70))
    np.testing.assert_allclose(open_recipe(recipe, like=part).elevation, part.elevation, atol=0.02)
    with pytest.raises(UsageError):
        open_recipe(recipe, like=part, crs=UTM)


@pytest.mark.parametrize("options", [{}, {"resolution_m": 300}])
def test_a_recipe_is_never_converted_over_its_own_raster(tmp_path, ground, options):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('[[source]]\nkind = "raster"\npath = "in"\n')
    before = tree_of(tmp_path / "in")
    with pytest.raises(SamePlaceError):
        convert(recipe, tmp_path / "in/west.tif", overwrite=True, **options)
    assert tree_of(tmp_path / "in") == before


@pytest.mark.parametrize(
    ("to", "name", "kind"), [("imw", "old", "database"), ("zarr", "old.zarr", "raster")]
)
def test_a_recipe_is_never_converted_over_its_own_folder(tmp_path, ground, to, name, kind):
    convert(tmp_path / "in", tmp_path / name, to)
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(f'[[source]]\nkind = "{kind}"\npath = "{name}"\nshift_m = 5\n')
    with pytest.raises(SamePlaceError):
        convert(recipe, tmp_path / name, to, overwrite=True)


def test_a_store_is_resampled_into_one_beside_it(tmp_path, ground):
    convert(tmp_path / "in", tmp_path / "a.zarr", resolution_m=200)
    assert convert(tmp_path / "a.zarr", tmp_path / "b.zarr", resolution_m=400).files == ["b.zarr"]


@pytest.mark.parametrize(("y", "x"), [("y", "x"), ("lat", "lon")])
def test_a_recipe_lines_up_with_the_array_that_it_is_like(tmp_path, ground, y, x):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text('[[source]]\nkind = "raster"\npath = "in"\n')
    lat = NORTH - (np.arange(120) + 0.5) * STEP_DEG
    lon = WEST + (np.arange(240) + 0.5) * STEP_DEG
    like = xr.DataArray(ground, {y: lat, x: lon}, (y, x), attrs={"crs": "EPSG:4326"}).sortby(y)
    difference = open_recipe(recipe, like=like).elevation - like
    assert difference.shape == ground.shape
    assert float(abs(difference).max(skipna=False)) < 0.01


@pytest.fixture
def world(tmp_path):
    write_geotiff(tmp_path / "world.tif", np.full((45, 90), 70, "int16"), "EPSG:4326", 0, 90, 4)
    return tmp_path / "world.tif"


def test_a_part_of_a_wide_dem_is_in_the_utm_of_that_part(tmp_path, world):
    convert(world, tmp_path / "out.tif", resolution_m=20_000, area=[-77, 44, -73, 46])
    assert pyproj.CRS(read(tmp_path / "out.tif")[1]).to_epsg() == 32618


def test_a_dem_of_the_world_keeps_every_longitude(tmp_path, world):
    convert(world, tmp_path / "out.tif", to_crs="EPSG:4326", resolution_m=90_000)
    heights, _, lon, _ = read(tmp_path / "out.tif")
    equator = len(heights) // 2
    assert len({round(each % 360, 2) for each in lon[equator][heights[equator] == 70]}) == 480
    with open_terrain(world) as terrain:
        # This longitude lies in the gap that the outline leaves.
        west = (int(terrain.bounds.east) + 182) % 360 - 180
    assert convert(world, tmp_path / "cells", "dted", area=[west, 60, west + 1, 61]).files


@pytest.mark.parametrize("datum", ["CGVD2013", "ellipsoid"])
@pytest.mark.parametrize(("name", "options"), [("a.nc", {}), ("a.zarr", {"resolution_m": 300})])
def test_an_output_names_the_recipes_vertical_datum(tmp_path, ground, datum, name, options):
    named = f'vertical_datum = "{datum}"\n'
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(f'{named}[[source]]\nkind = "raster"\npath = "in"\n{named}')
    convert(recipe, tmp_path / name, **options)
    with open_raster(tmp_path / name) as raster:
        assert raster.vertical_datum == datum
    found = codes(convert(recipe, tmp_path / "cells", "dted"))
    assert ("vertical-datums-differ" in found) == (datum == "ellipsoid")


def test_a_recipe_on_a_server_is_refused_before_it_is_fetched(tmp_path):
    with pytest.raises(UsageError):
        convert("http://127.0.0.1:1/recipe.toml", tmp_path / "out.tif")


@pytest.mark.parametrize("to", ["geotiff", "cog"])
def test_both_bands_are_written_across_a_wide_gap_between_sources(ground, tmp_path, to):
    write_geotiff(tmp_path / "in/far.tif", ground, "EPSG:4326", WEST + 2, NORTH, STEP_DEG)
    convert(tmp_path / "in", tmp_path / "a.tif", to, to_crs=UTM, resolution_m=60)
    heights, crs, x, y = read(tmp_path / "a.tif")
    assert_bilinear(ground, heights, crs, x, y, 0.6)
    assert np.isnan(heights[:, 768:1536]).all()
    assert (read(tmp_path / "a.tif", 2)[0] == 0).all()


@pytest.mark.parametrize("to_crs", ["EPSG:32618+6360", "EPSG:32618+5703", "EPSG:4979"])
def test_no_vertical_crs_is_claimed_for_heights_that_were_not_moved(ground, tmp_path, to_crs):
    result = convert(tmp_path / "in", tmp_path / "a.tif", to_crs=to_crs, resolution_m=100)
    heights, crs, x, y = read(tmp_path / "a.tif")
    assert len(pyproj.CRS(crs).axis_info) == 2
    assert "vertical-datums-differ" in codes(result)
    assert_bilinear(ground, heights, crs, x, y, 0.6)


def test_a_mean_weighs_the_posts_of_one_raster_alike(tmp_path):
    """A post's area changes by 10% from the first row to the last, but hardly within a square."""
    ramp_m = np.arange(1200, dtype="float32") * 5
    write_geotiff(tmp_path / "a.tif", np.tile(ramp_m, (60, 1)).T, "EPSG:4326", -75, 60, 0.003)
    options = {"to_crs": "EPSG:3857", "resolution_m": 9000, "sampling": "mean", "as_float": True}
    convert(tmp_path / "a.tif", tmp_path / "mean.tif", **options)
    x, y = pyproj.Proj(3857)(np.full(1200, -74.9), 60 - (np.arange(1200) + 0.5) * 0.003)
    squares = np.round(y / 9000)
    inner = np.unique(squares)[1:-1]
    with rasterio.open(tmp_path / "mean.tif") as file:
        found_m = np.ravel(list(file.sample([(x[0], square * 9000) for square in inner], 1)))
    assert found_m == pytest.approx([ramp_m[squares == each].mean() for each in inner], abs=0.01)


def test_a_mean_weighs_unlike_rasters_by_the_ground_that_they_cover(tmp_path):
    write_geotiff(
        tmp_path / "in/a.tif", np.full((80, 40), 100, "int16"), UTM, 499_000, 5_001_000, 25
    )
    write_geotiff(
        tmp_path / "in/b.tif", np.full((40, 20), 300, "int16"), UTM, 500_000, 5_001_000, 50
    )
    convert(tmp_path / "in", tmp_path / "mean.tif", to_crs=UTM, sampling="mean")
    with rasterio.open(tmp_path / "mean.tif") as file:
        assert next(file.sample([(500_000, 5_000_000)]))[0] == 200


@pytest.mark.parametrize("sampling", ["bilinear", "mean"])
def test_ground_across_the_antimeridian_lies_at_both_edges_of_a_world_map(tmp_path, sampling):
    heights = np.tile(np.repeat([100, 200], 50).astype("int16"), (50, 1))
    write_geotiff(tmp_path / "in/a.tif", heights, "EPSG:4326", 179.5, -16, 0.01)
    options = {"to_crs": "EPSG:3857", "resolution_m": 10_000, "sampling": sampling}
    convert(tmp_path / "in", tmp_path / "map.tif", **options)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.width * 10_000 == pytest.approx(2 * np.pi * 6_378_137, rel=0.002)
        edges = [(20_030_000, -1_830_000), (-20_030_000, -1_830_000)]
        assert np.ravel(list(file.sample(edges, 1))).tolist() == [100, 200]
