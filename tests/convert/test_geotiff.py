"""What GDAL reads in our files, and what we read in files that other tools have touched."""

import shutil
import subprocess

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from affine import Affine

from pipelines.convert.parts import by_sheet
from terrain_io import open_database
from terrain_io.exchange.geotiff import encode_geotiff
from tests.convert.pages import (
    EMPTY,
    NM_ROW,
    convert,
    nodes_of,
    random_words,
    without_rim,
    write_imw,
)
from tests.makers import data_files, write_geotiff


def nodes_by_gdal(heights_name, codes_name, band, offset_m, false_northing_m=0):
    with rasterio.open(heights_name) as heights, rasterio.open(codes_name) as codes:
        assert (heights.dtypes[0], heights.nodata) == ("int16", -32768)
        found, surface = heights.read(1).astype(int), codes.read(band).astype(int)
        words = np.where(found == -32768, EMPTY, found + offset_m) | surface << 13
        row, column = np.nonzero(words != EMPTY)
        x, y = heights.transform @ (column + 0.5, row + 0.5)
        zone = heights.crs.to_epsg() % 100
        places = zip(x / 500, (y - false_northing_m) / 500, words[row, column], strict=True)
        return heights.crs.to_epsg(), {(zone, x, y): word for x, y, word in places}


@pytest.mark.parametrize(
    ("to", "name", "heights", "codes", "band"),
    [
        ("geotiff", "a.tif", "{}", "{}", 2),
        ("cog", "a.tif", "{}", "{}", 2),
        ("netcdf", "a.nc", 'NETCDF:"{}":elevation', 'NETCDF:"{}":surface', 1),
        ("zarr", "a.zarr", 'ZARR:"{}":/elevation', 'ZARR:"{}":/surface', 1),
    ],
)
def test_gdal_finds_every_node_in_its_place(db, tmp_path, to, name, heights, codes, band):
    path = convert(db, tmp_path / name, to).output
    found = nodes_by_gdal(heights.format(path), codes.format(path), band, 500)
    assert found == (26718, nodes_of(db))


def test_the_south_has_its_false_northing(tmp_path, words):
    db = write_imw(tmp_path / "db", 19, -200, 40, words, datum="WGS84")
    (name,) = convert(db, tmp_path / "tiles", "geotiff").files
    path = tmp_path / "tiles" / name
    assert (name, *nodes_by_gdal(path, path, 2, 0, 1e7)) == ("SG19.tif", 32719, nodes_of(db))


def test_a_cog_is_one_and_its_overviews_hold_real_codes(tmp_path):
    words = np.where(np.indices((31 * 20 + 1, 31))[1] % 2, 1 << 13, 7 << 13).astype(np.uint16)
    convert(write_imw(tmp_path / "db", 18, NM_ROW, 40, words), tmp_path / "cogs", "cog")
    with rasterio.open(tmp_path / "cogs/NM18.tif") as cog:
        assert (cog.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], cog.overviews(1)) == ("COG", [2])
        assert cog.descriptions == ("elevation", "surface")
    with rasterio.open(tmp_path / "cogs/NM18.tif", overview_level=0) as overview:
        assert set(np.unique(overview.read(2))) <= {1, 7}


@pytest.mark.parametrize("chunk", [7, 31, 1000])
def test_chunking_never_changes_a_byte(db, chunk):
    for part in by_sheet(open_database(db)):
        chunked = part.dataset().chunk(chunk)
        assert encode_geotiff(chunked, part.grid) == encode_geotiff(part.dataset(), part.grid)


def rewrite_bare(path, target, is_flipped=False, dtype="float32", nodata=-9999):
    """Rewrite a file as an editor would that keeps only its pixels and its place."""
    with rasterio.open(path) as old:
        bands, crs, (left, bottom, _, top) = old.read().astype(dtype), old.crs, old.bounds
    bands[bands == -32768] = nodata
    write_geotiff(
        target, bands[:, ::-1] if is_flipped else bands, crs, left, top, 500, nodata=nodata
    )
    if is_flipped:
        with rasterio.open(target, "r+") as new:
            new.transform = Affine(500, 0, left, 0, 500, bottom)


def by_gdal_translate(path, target):
    if not shutil.which("gdal_translate"):
        pytest.skip("GDAL's programs are not installed")
    options = ["-q", "-ot", "Float32", "-co", "COMPRESS=LZW", "-mo", "AREA_OR_POINT=Point"]
    subprocess.run(["gdal_translate", *options, path, target], check=True)


TOOLS = {
    "gdal_translate": by_gdal_translate,
    "rioxarray": lambda path, target: rioxarray.open_rasterio(path).rio.to_raster(target),
    "another driver": lambda path, target: rasterio.shutil.copy(path, target, driver="HFA"),
    "no tags": rewrite_bare,
    "south up, NaN": lambda path, target: rewrite_bare(path, target, True, "float64", np.nan),
}


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("part", ["", "NL18"])
def test_rewritten_by_another_tool(tmp_path, words, tool, part):
    source = write_imw(tmp_path / "db", 18, NM_ROW - 2, 40, words) / part
    (tmp_path / "new").mkdir()
    names = convert(source, tmp_path / "tiles", "geotiff").files
    for name in names:
        TOOLS[tool](tmp_path / "tiles" / name, tmp_path / "new" / name)
    convert(tmp_path / "new", tmp_path / "back", "imw")
    sheets = [name.removesuffix(".tif") for name in names]
    assert data_files(tmp_path / "back") == {s: (tmp_path / "db" / s).read_bytes() for s in sheets}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stem", ["{}", "renamed-{}"])
def test_sole_copies_outlive_the_loss_of_the_tags(tmp_path, seed, stem):
    rng = np.random.default_rng(seed)
    words, is_kept = random_words(rng, 4, 6, holes=0), rng.random((4, 6)) < 0.4
    db = write_imw(tmp_path / "db", 18, NM_ROW - 2, 94, words, is_kept=is_kept)
    for name in convert(db, tmp_path / "tiles", "geotiff").files:
        rewrite_bare(tmp_path / "tiles" / name, tmp_path / "new" / stem.format(name))
    convert(tmp_path / "new", tmp_path / "back", "imw")
    assert nodes_of(tmp_path / "back") == nodes_of(db)


def test_edits_reach_every_copy_of_a_node(tmp_path):
    words = without_rim(np.full((4 * 31 + 1, 46), 100, np.uint16))
    words[93:, 15:] = EMPTY
    db = write_imw(tmp_path / "db", 18, NM_ROW - 2, 40, words)
    convert(db, tmp_path / "tiles", "geotiff")
    with rasterio.open(tmp_path / "tiles/NM18.tif", "r+") as tile:
        bands = tile.read()[:, ::-1]
        bands[:, 0, 15], bands[0, 0, 20], bands[0, 40, 35] = (777, 5), -32768, 55
        tile.write(bands[:, ::-1])
    convert(tmp_path / "tiles", tmp_path / "back", "imw")
    words[62, 15], words[62, 20], words[102, 35] = 777 | 5 << 13, EMPTY, 55
    wanted = write_imw(tmp_path / "wanted", 18, NM_ROW - 2, 40, words)
    assert data_files(tmp_path / "back") == data_files(wanted)


@pytest.mark.parametrize("name", ["cropped.tif", "cropped.nc", "cropped.zarr"])
def test_cropped_and_saved_by_xarray(db, tmp_path, name):
    convert(db, tmp_path / "all.nc")
    x0, y0 = 250 + 15 * 41, 31 * (NM_ROW - 1)
    with xr.open_dataset(tmp_path / "all.nc", decode_coords="all") as whole:
        part = whole.sortby("y").sel(x=slice(500 * x0, None), y=slice(500 * y0, None))
        if name.endswith(".tif"):
            part.astype("float32").drop_encoding().rio.write_crs(26718).rio.to_raster(
                tmp_path / name
            )
        elif name.endswith(".nc"):
            part.transpose("x", "y").to_netcdf(tmp_path / name)
        else:
            part.to_zarr(tmp_path / name, consolidated=False)
    convert(tmp_path / name, tmp_path / "back", "imw")
    wanted = {at: word for at, word in nodes_of(db).items() if at[1] >= x0 and at[2] >= y0}
    assert nodes_of(tmp_path / "back") == wanted


def test_a_foreign_raster_on_the_lattice_is_copied_and_clamped_aloud(tmp_path):
    path = write_geotiff(
        tmp_path / "a.tif", [[-5.0, 10.5, 9.4]], "EPSG:32618", 449_750, 5_000_250, 500
    )
    (warning,) = convert(path, tmp_path / "db", "imw").findings
    assert warning.code == "clamped" and "1 heights outside 0..8190 m" in warning.cause
    assert sorted(nodes_of(tmp_path / "db").items()) == [
        ((18, 900 + step, 10_000), height) for step, height in enumerate([0, 11, 9])
    ]
    assert open_database(tmp_path / "db").datum.name == "WGS84"


@pytest.mark.parametrize("options", [{}, {"resolution_m": 200}])
def test_heights_put_in_metres_keep_no_vertical_crs_in_feet(tmp_path, options):
    feet = np.full((20, 20), 1000, "float32")
    dem = write_geotiff(tmp_path / "feet.tif", feet, "EPSG:26918+6360", 5e5, 5e6, 100)
    convert(dem, tmp_path / "a.tif", **options)
    with rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"), rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), file.read(1)[5, 5]) == (26918, 305)
