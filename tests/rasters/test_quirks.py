"""Rasters that GDAL reads without complaint, and wrongly."""

import os
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp

from pipelines.build import build
from terrain_io import TerrainError, open_database
from tests.findings import only
from tests.makers import build_database, write_geotiff, write_recipe

UTM = "EPSG:26718"


def flat(path, height, crs=UTM, west=499_000, north=5_001_000, step=100, size=40, dtype="int16"):
    return write_geotiff(path, np.full((size, size), height, dtype), crs, west, north, step)


def extremes(folder, *sources, **settings):
    summary = build(write_recipe(folder, *sources, **settings))
    return summary.lowest_m, summary.highest_m, summary.voids


def vrt(path, *sources):
    """Each source is (name, column, row) of a 40 by 40 raster."""
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="0">{name}</SourceFilename>'
        '<SourceBand>1</SourceBand><SrcRect xOff="0" yOff="0" xSize="40" ySize="40"/>'
        f'<DstRect xOff="{column}" yOff="{row}" xSize="40" ySize="40"/></SimpleSource>'
        for name, column, row in sources
    )
    path.write_text(
        f'<VRTDataset rasterXSize="80" rasterYSize="80"><SRS>{UTM}</SRS>'
        "<GeoTransform>499100, 100, 0, 5001100, 0, -100</GeoTransform>"
        f'<VRTRasterBand dataType="Int16" band="1">{parts}</VRTRasterBand></VRTDataset>'
    )
    return path


def test_transparent_ground_is_unknown(tmp_path):
    heights = np.full((40, 40), 300, "int16")
    heights[:20] = 0
    path = write_geotiff(tmp_path / "a.tif", [heights, heights], UTM, 499_100, 5_001_100, 100)
    with rasterio.open(path, "r+") as file:
        file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]
    assert extremes(tmp_path, path) == (300, 300, 32)


def test_the_gaps_of_a_vrt_are_unknown(tmp_path):
    tile = flat(tmp_path / "a.tif", 300)
    assert extremes(tmp_path, vrt(tmp_path / "m.vrt", (tile, 0, 0), (tile, 40, 40))) == (
        300,
        300,
        128,
    )


def test_zeros_far_below_the_land_are_warned_of(terrain, tmp_path):
    write_geotiff(tmp_path / "a.tif", np.tri(40, dtype="int16") * 300, UTM, 499_000, 5_001_000, 100)
    assert "set nodata = 0" in terrain("build", write_recipe(tmp_path, "a.tif")).err


@pytest.mark.parametrize(("driver", "name"), [("ENVI", "b.bil"), ("netCDF", "b.nc")])
def test_a_cut_file_that_gdal_pads_is_refused(tmp_path, driver, name):
    rasterio.shutil.copy(flat(tmp_path / "a.tif", 300), tmp_path / name, driver)
    assert extremes(tmp_path, name) == (300, 300, 0)
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 400)
    with pytest.raises(TerrainError, match="cut short"):
        extremes(tmp_path, name)


def test_a_fill_is_a_void_in_feet_too(tmp_path):
    flat(tmp_path / "in/a.tif", 1000)
    flat(tmp_path / "in/b.tif", -32768, west=509_000)
    assert extremes(tmp_path, {"path": "in", "unit": "ft"})[:2] == (304.8, 304.8)


def test_an_arcinfo_grid_in_feet(tmp_path):
    header = "ncols 9\nnrows 9\nxllcorner 499000\nyllcorner 4999000\ncellsize 300\n"
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.txt").write_text(header + "1000 " * 81)
    (tmp_path / "in/a.prj").write_text(
        "Projection UTM\nZone 18\nDatum NAD27\nZunits FEET\nUnits METERS\nParameters\n"
    )
    assert extremes(tmp_path, "in") == (304.8, 304.8, 0)


def test_quality_layers_are_strays_and_other_duplicates_are_warned_of(tmp_path):
    for name, height in (("a_dem.tif", 300), ("a_num.tif", 5)):
        flat(tmp_path / "in" / name, height)
    (tmp_path / "in/more.7z").write_bytes(b"7z\xbc\xaf\x27\x1c" + bytes(999))
    assert extremes(tmp_path, "in") == (300, 300, 0)
    flat(tmp_path / "in/a_other.tif", 307)
    summary = build(tmp_path / "recipe.toml")
    hiding = only(summary, "hidden-source")
    assert hiding.path.endswith("a_other.tif") and "a_dem.tif" in hiding.cause
    assert any(f.code == "left-out-file" and f.path.endswith("more.7z") for f in summary.findings)


def test_a_change_to_any_file_that_gdal_reads_is_seen(tmp_path):
    def save(height):
        rasterio.shutil.copy(flat(tmp_path / "a.tif", height), tmp_path / "r.grd", "RRASTER")
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(tmp_path / "a.tif", "a.tif")

    mosaic = vrt(tmp_path / "m.vrt", (f"/vsizip/{tmp_path}/a.zip/a.tif", 0, 0))
    for height in (300, 400):
        save(height)
        assert extremes(tmp_path, mosaic, output="one")[0] == height
        assert extremes(tmp_path, "r.grd", output="two")[0] == height


def test_a_far_file_does_not_change_which_near_one_wins(tmp_path):
    flat(tmp_path / "in/1.tif", 900, "EPSG:26918", west=300_000, step=60)
    flat(tmp_path / "in/2.tif", 200, "EPSG:32618", step=60)
    flat(tmp_path / "in/3.tif", 300, "EPSG:26918", step=60)
    flat(tmp_path / "in/4.tif", 400, "EPSG:4326", -75.02, 45.17, 1 / 1200)
    flat(tmp_path / "in/5.tif", 900, "EPSG:4326", -75.02, 80, 1 / 1200)
    database = open_database(build_database(tmp_path, "in", datum="NAD83"))
    assert database.lookup_utm(18, 500_000, 5_000_000).elevation_m == 300


def test_web_mercator_may_run_past_180_degrees(tmp_path):
    flat(tmp_path / "a.tif", 300, "EPSG:3857", 19_990_000, 6_800_000, 2500)
    database = open_database(build_database(tmp_path, "a.tif", datum="WGS84"))
    assert database.lookup(51.7, [179.8, 180, -179.7]).elevation_m == pytest.approx(300)


def test_odd_names(terrain, tmp_path):
    with zipfile.ZipFile(tmp_path / "a{b.zip", "w") as archive:
        archive.write(flat(tmp_path / "a.tif", 300), "a.tif")
    assert extremes(tmp_path, "a{b.zip") == (300, 300, 0)
    (tmp_path / "a.tif").rename(tmp_path / os.fsdecode(b"Qu\xe9bec.tif"))
    assert (
        "bec.tif: has a name that is not UTF-8"
        in terrain("build", write_recipe(tmp_path, "*.tif")).err
    )


def test_a_link_to_a_lost_disk_is_never_skipped(tmp_path):
    flat(tmp_path / "in/a.tif", 300)
    (tmp_path / "in/disk").symlink_to(tmp_path / "unmounted")
    with pytest.raises(TerrainError, match="disk: is a link to nothing"):
        extremes(tmp_path, "in", on_error="skip")
