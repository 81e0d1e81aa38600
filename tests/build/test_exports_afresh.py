"""After any change, a build publishes what a first build would."""

import numpy as np
import pytest
import rasterio

from pipelines import Workers
from pipelines.build import build
from terrain_io.pagefile.manifest import read_manifest
from terrain_io.raster.door import open_raster
from tests.convert.pages import tree_of
from tests.makers import data_files, write_geotiff

CITY = '[[export]]\npath = "city.tif"\nresolution_m = 300\n'


def source(path, keys=""):
    return f'[[source]]\nkind = "raster"\npath = {path!r}\n{keys}\n'


def write_tile(folder, name, height_m=100):
    west = -75.5 + 0.16 * "abc".index(name)
    heights = (height_m + np.arange(60 * 80).reshape(60, 80) / 10).astype("float32")
    write_geotiff(folder / f"in/{name}.tif", heights, "EPSG:4326", west, 45.5, 0.002)


@pytest.fixture
def published(tmp_path):
    for name in "abc":
        write_tile(tmp_path, name)

    def published(text, output="db"):
        (tmp_path / "recipe.toml").write_text(f'output = "{output}"\n{text}')
        build(tmp_path / "recipe.toml", workers=Workers(1))
        return data_files(tmp_path / output), tree_of(tmp_path / output / "exports")

    return published


def test_a_file_moved_to_another_source(published):
    before = published(source(["in/b.tif", "in/a.tif"]) + source("in/c.tif", "shift_m = 50") + CITY)
    text = source("in/a.tif") + source(["in/c.tif", "in/b.tif"], "shift_m = 50") + CITY
    assert published(text) == published(text, "fresh") != before


def test_a_file_beyond_the_area_that_a_wide_pixel_takes_in(tmp_path, published):
    text = "area = [-75.5, 45.38, -75.39, 45.5]\n" + source("in", 'sampling = "mean"')
    text += '[[export]]\npath = "wide.tif"\ncrs = "EPSG:4326"\nresolution_m = 24000\n'
    before = published(text)
    assert not build(tmp_path / "recipe.toml", dry_run=True).reasons
    write_tile(tmp_path, "b", 400)
    assert published(text) == published(text, "fresh") != before


@pytest.mark.parametrize(
    "keys", ['path = "a.tif"\ncrs = "EPSG:3413"\nresolution_m = 400', 'path = "a"\nto = "dted"']
)
def test_a_file_in_the_area_but_beyond_the_lattice(tmp_path, published, keys):
    def write(name, north, height_m):
        heights = np.full((20, 20), height_m, "float32")
        write_geotiff(tmp_path / f"arctic/{name}.tif", heights, "EPSG:4326", -75.5, north, 0.01)

    text = f'datum = "WGS84"\narea = [-76, 83, -75, 86]\n{source("arctic")}[[export]]\n{keys}\n'
    write("south", 83.9, 100)
    write("north", 85.5, 200)
    before = published(text)
    write("north", 85.5, 300)
    assert published(text) == published(text, "fresh") != before


def test_a_vertical_datum_given_to_the_few_files_that_name_none(tmp_path, published):
    for name in "ab":
        with rasterio.open(tmp_path / f"in/{name}.tif", "r+") as file:
            file.update_tags(VERTICAL_DATUM="ellipsoid")
    header = np.array([40, -80, 10, 10], ">f8").tobytes() + np.array([2, 2], ">i4").tobytes()
    (tmp_path / "egm96_15.gtx").write_bytes(header + np.full(4, -30, ">f4").tobytes())
    top = 'vertical_datum = "EGM96"\ngrids = "."\n'
    before = published(top + source("in") + CITY)
    text = top + source("in", 'vertical_datum = "ellipsoid"') + CITY
    assert published(text) == published(text, "fresh") != before


def test_exports_name_the_vertical_datum(tmp_path, published):
    named = 'vertical_datum = "CGVD2013"\n'
    folders = '[[export]]\nto = "cog"\npath = "tiles"\n[[export]]\nto = "zone"\npath = "zone"\n'
    published(named + source("in", named) + CITY + folders)
    assert read_manifest(tmp_path / "db/exports/zone").provenance["vertical_datum"] == "CGVD2013"
    for name in ("city.tif", "tiles/NL18.tif"):
        with open_raster(tmp_path / "db/exports" / name) as raster:
            assert raster.vertical_datum == "CGVD2013"
