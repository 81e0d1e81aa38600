"""The fast reader of GeoTIFFs like Copernicus DEM's gives what GDAL gives, bit for bit."""

import numpy as np
import pytest
import rasterio
from affine import Affine

from terrain_io.raster.door import open_raster
from terrain_io.raster.float_tiles import read_float_tiles
from terrain_io.support.errors import FormatError

SHAPE = 75, 101
LIKE_COPERNICUS = {
    "dtype": "float32",
    "tiled": True,
    "blockxsize": 32,
    "blockysize": 16,
    "compress": "deflate",
    "predictor": 3,
}


def write_tiff(path, values, **options):
    place = {"crs": "EPSG:4326", "transform": Affine(0.001, 0, -76, 0, -0.001, 46)}
    size = {"height": values.shape[0], "width": values.shape[1], "count": 1}
    with rasterio.open(path, "w", "GTiff", **place | size | LIKE_COPERNICUS | options) as file:
        file.write(values, 1)
    return path


def heights_m():
    return np.random.default_rng(0).uniform(100, 900, SHAPE).astype("f4")


def read_as_a_large_job(path):
    with open_raster(path) as raster:
        raster.may_compile = True
        return raster.read(slice(0, SHAPE[0]), slice(0, SHAPE[1]))


@pytest.mark.parametrize("options", [{}, {"endianness": "big"}, {"bigtiff": "yes"}])
def test_any_window_of_any_bits_is_read_as_by_gdal(options, tmp_path):
    random = np.random.default_rng(1)
    words = random.integers(0, 2**32, SHAPE, np.uint32)
    path = write_tiff(tmp_path / "a.tif", words.view("f4"), **options)
    with rasterio.open(path) as dataset:
        for _ in range(40):
            window = [sorted(random.choice(size + 1, 2, replace=False).tolist()) for size in SHAPE]
            ours = read_float_tiles(path, dataset, *(slice(*ends) for ends in window))
            assert ours.tobytes() == dataset.read(1, window=tuple(window)).tobytes()


@pytest.mark.parametrize(
    ("options", "is_taken"),
    [
        ({}, True),
        ({"predictor": 2}, False),
        ({"compress": "zstd"}, False),
        ({"dtype": "float64"}, False),
        ({"nbits": 16}, False),
        ({"tiled": False}, False),
    ],
)
def test_other_kinds_of_tiff_are_left_to_gdal(options, is_taken, tmp_path):
    path = write_tiff(tmp_path / "a.tif", heights_m(), **options)
    with open_raster(path) as raster, rasterio.open(path) as dataset:
        assert raster.has_float_tiles == is_taken
        assert (read_as_a_large_job(path) == dataset.read(1)).all()


@pytest.mark.parametrize("predictor", [1, 2])
def test_a_stale_sidecar_that_names_another_predictor_changes_no_height(predictor, tmp_path):
    path = write_tiff(tmp_path / "a.tif", heights_m(), predictor=predictor)
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><Metadata domain="IMAGE_STRUCTURE">'
        '<MDI key="COMPRESSION">DEFLATE</MDI><MDI key="PREDICTOR">3</MDI>'
        "</Metadata></PAMDataset>"
    )
    np.testing.assert_array_equal(read_as_a_large_job(path), heights_m())


def test_a_tile_that_was_never_written_is_void(tmp_path):
    values = heights_m()
    values[16:32, 32:64] = np.nan
    path = write_tiff(tmp_path / "a.tif", values, nodata=np.nan, sparse_ok=True)
    np.testing.assert_array_equal(read_as_a_large_job(path), values)


@pytest.mark.parametrize("damage", ["flipped", "cut"])
def test_a_damaged_tile_is_refused(damage, tmp_path):
    path = write_tiff(tmp_path / "a.tif", heights_m())
    with rasterio.open(path) as dataset:
        place = int(dataset.get_tag_item("BLOCK_OFFSET_1_1", "TIFF", bidx=1)) + 300
    data = bytearray(path.read_bytes())
    data[place] ^= 0x10
    path.write_bytes(data if damage == "flipped" else data[:place])
    with pytest.raises(FormatError) as refusal:
        read_as_a_large_job(path)
    assert refusal.value.code == "damaged-file"
