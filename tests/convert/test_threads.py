"""GDAL's threads change no byte of a GeoTIFF."""

import numpy as np
import pytest

from terrain_io.exchange import geotiff
from terrain_io.exchange.geotiff import (
    GDAL_OPTIONS,
    Block,
    compression_threads,
    matches_blocks,
    optimise_for_cloud,
)
from terrain_io.geo.grid import Grid

GRID = Grid.north_up("EPSG:32618", 4e5, 5e6, 60, (1100, 1300))


@pytest.mark.parametrize("cache_bytes", [2**20, 2**27])
def test_any_number_of_threads_writes_the_same_file(tmp_path, monkeypatch, cache_bytes):
    monkeypatch.setitem(GDAL_OPTIONS, "GDAL_CACHEMAX", cache_bytes)
    heights_m = np.random.default_rng(0).integers(0, 99, GRID.shape).astype("i2")
    blocks = [
        Block(top, left, own_m := heights_m[top:, left:][:768, :768], (own_m % 8).astype("u1"))
        for top, left in ((0, 0), (768, 0), (768, 768))
    ]
    files = []
    for count in (1, 4):
        plain, cog = tmp_path / f"{count}.tif", tmp_path / f"{count}-cog.tif"
        with compression_threads(count):
            geotiff.write_geotiff(plain, GRID, blocks)
            optimise_for_cloud(plain, cog)
            assert matches_blocks(plain, blocks)
            assert not matches_blocks(cog, [blocks[0]._replace(top=1)])
        files.append((plain.read_bytes(), cog.read_bytes()))
    assert [first == second for first, second in zip(*files, strict=True)] == [True, True]
