"""Large rasters: decoded once, and the same bytes by every route."""

import numpy as np
import pytest
import rasterio

from pipelines import Workers
from pipelines.build import build
from pipelines.sources.tiles import chunks, interpolation, survey
from terrain_io import TerrainError
from terrain_io.raster import blocks
from terrain_io.raster.gdal import GdalRaster
from tests.makers import build_database, data_files, write_geotiff, write_recipe

TILING = {"tiled": True, "compress": "deflate", "nodata": -9999}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SIDE", 256)


def tiles(folder, *, cells=False):
    """Four tiles round a zone's edge, with voids; cells repeat their neighbours' outer posts."""
    heights = np.random.default_rng(0).uniform(0, 900, (1201, 1201)).astype("f4")
    heights[100:160, 550:700] = -9999
    side, step = (601, 1 / 600) if cells else (600, 1 / 3600)
    for down, across in np.ndindex(2, 2):
        part = heights[600 * down :, 600 * across :][:side, :side]
        west, north = -78 + (600 * across - 600.5) * step, 46 - (600 * down - 0.5) * step
        path = write_geotiff(
            folder / f"in/{down}{across}.tif", part, "EPSG:4326", west, north, step, **TILING
        )
        if cells:
            with rasterio.open(path, "r+") as file:
                file.update_tags(AREA_OR_POINT="Point")
    return "in"


@pytest.mark.parametrize("sampling", ["bilinear", "nearest", "mean", "max"])
@pytest.mark.parametrize("cells", [False, True])
def test_cached_compiled_and_plain_routes_give_the_same_bytes(
    tmp_path, monkeypatch, sampling, cells
):
    source = {"path": tiles(tmp_path, cells=cells), "sampling": sampling}
    if cells:  # These cover far more nodes. The other tiles test a chunk with chunks all round it.
        monkeypatch.setattr(blocks, "_BLOCK_SIDE", 512)
    monkeypatch.setattr("pipelines.sources.tiles.chunk_cache.MIN_POSTS_PER_STEP_FOR_TOTALS", 2.5)
    cached = data_files(build_database(tmp_path, source, output="kept"))
    assert list((tmp_path / "kept/.terrain/cache").glob("*.chunk.npy"))
    with monkeypatch.context() as large:
        large.setattr(interpolation, "COMPILED_FROM_NODES", 0)
        assert data_files(build_database(tmp_path, source, output="compiled")) == cached
    monkeypatch.setattr(survey, "_CHUNKED_FROM_POSTS", 2**40)
    assert data_files(build_database(tmp_path, source, output="plain")) == cached


@pytest.mark.parametrize("sampling", ["bilinear", "mean"])
def test_each_post_is_decoded_once(tmp_path, monkeypatch, sampling):
    source, stored, posts = {"path": tiles(tmp_path), "sampling": sampling}, GdalRaster.stored, []

    def counting(self, rows, columns):
        posts.append((block := stored(self, rows, columns)).size)
        return block

    monkeypatch.setattr(GdalRaster, "stored", counting)
    build_database(tmp_path, source)
    assert sum(posts) == 4 * 600**2


def test_land_cover_votes_are_the_same_compiled_and_when_the_cache_is_lost(tmp_path, monkeypatch):
    classes = np.random.default_rng(0).choice([0, 1, 15, 18], (700, 700)).astype("u1")
    write_geotiff(tmp_path / "c.tif", classes, "EPSG:3979", 1_310_000, -180_000, 30, nodata=0)
    source = {"kind": "landcover", "path": "c.tif", "preset": "canada"}
    plain = data_files(build_database(tmp_path, source))
    for path in [
        *(tmp_path / "db/.terrain/cache").glob("*.chunk.npy"),
        *(tmp_path / "db").glob("N*"),
    ]:
        path.write_bytes(path.read_bytes()[:99])
    assert data_files(build_database(tmp_path, source)) == plain
    monkeypatch.setattr(chunks, "COMPILED_FROM_POSTS", 0)
    assert data_files(build_database(tmp_path, source, output="compiled")) == plain


def test_one_bad_chunk_is_one_error_and_publishes_nothing(tmp_path):
    path = tmp_path / tiles(tmp_path) / "11.tif"
    data = bytearray(path.read_bytes())
    data[len(data) // 3 : -999] = bytes(len(data) - 999 - len(data) // 3)
    path.write_bytes(data)
    with pytest.raises(TerrainError, match=r"^\S+11.tif: is cut short or damaged"):
        build(write_recipe(tmp_path, "in"), workers=Workers(2))
    assert not (tmp_path / "db").exists()
