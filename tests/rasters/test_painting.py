"""Every way of painting a tile gives the same bits, in any window, on any target."""

import math
import subprocess
import sys
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numba
import numpy as np
import pytest

from pipelines import Workers
from pipelines.runtime.cache import Cache
from pipelines.sources.clip import Clip
from pipelines.sources.context import SourceContext
from pipelines.sources.raster import RasterOptions
from pipelines.sources.tiles import interpolation, kernels, survey
from pipelines.sources.tiles.chunk_cache import CachedNodes
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import GridTarget, ZoneTarget
from terrain_io.raster import blocks
from terrain_io.raster.door import open_raster
from terrain_io.raster.gdal import GdalRaster
from tests.makers import hills, write_dted, write_geotiff

WGS84, SIDE, STEP = Datum("WGS84"), 300, 1 / 3600
TILING = {"tiled": True, "blockxsize": 128, "blockysize": 128, "nodata": -9999}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SIDE", 128)
    monkeypatch.setattr(survey, "_CHUNKED_FROM_POSTS", 0)


@pytest.fixture
def decoded(monkeypatch):
    """The size of each block that GDAL is asked for."""
    stored, sizes = GdalRaster.stored, []

    def counting(self, rows, columns):
        sizes.append((block := stored(self, rows, columns)).size)
        return block

    monkeypatch.setattr(GdalRaster, "stored", counting)
    return sizes


@pytest.fixture
def compiled_nodes(monkeypatch):
    """The number of nodes in each call of the compiled loop."""
    interpolate, sizes = kernels.interpolate, []

    def counting(*arguments):
        sizes.append(arguments[3].size)
        return interpolate(*arguments)

    monkeypatch.setattr(kernels, "interpolate", counting)
    return sizes


def write_tiles(folder, east_of=-75):
    """Write two tiles that meet at a meridian and a third over both, all with voids."""
    random = np.random.default_rng(0)
    for number, offset in enumerate((-SIDE, 0, -100.3)):
        heights = random.uniform(0, 900, (SIDE // 2 if number == 2 else SIDE, SIDE)).astype("f4")
        heights[random.random(heights.shape) < 0.01] = heights[120:140, :50] = -9999
        west = (east_of + offset * STEP + 180) % 360 - 180
        write_geotiff(folder / f"in/{number}.tif", heights, "EPSG:4326", west, 46, STEP, **TILING)


def load(folder, target, cache=None, **options):
    context = SourceContext(
        recipe_path=folder / "recipe.toml",
        output=folder / "db",
        datum=target.datum,
        cache=cache or Cache(folder / "cache"),
        workers=Workers(1),
        area=Clip(target),
    )
    return RasterOptions(path="in", **options).load(context)


def painted(source, window, side=10_000):
    """Sample a window in squares, and give the bits of its heights with their origins."""
    layers = np.zeros((2, *window.shape), np.int32)
    for y in range(window.y0, window.y1, side):
        for x in range(window.x0, window.x1, side):
            part = window.intersection(Window(window.zone, x, y, x + side, y + side))
            patch = source.within(part).sample(part)
            files = [source.files.index(file) for file in source.within(part).files]
            heights_m = np.nan_to_num(patch.heights_m, nan=-1)
            origins = np.array([*files, -1])[patch.origins]
            layers[:, *part.slices_in(window)] = heights_m.view(np.int32), origins
    return layers


def plain(source):
    """The same source, left to read its files a point at a time."""
    tiles = tuple(replace(tile, chunks=()) for tile in source.tiles)
    return replace(source, tiles=tiles, compiled=False)


@pytest.mark.parametrize(
    ("crs", "resolution_m", "meridian", "sampling"),
    [
        ("EPSG:32618", 60, -75, "bilinear"),
        ("EPSG:32618", 60, -75, "nearest"),
        ("EPSG:32618", 35, -75, "bilinear"),
        ("EPSG:32660", 70, 180, "bilinear"),
        ("EPSG:4326", 100, -75, "bilinear"),
    ],
)
def test_cached_and_compiled_heights_are_numpys_to_the_last_bit(
    tmp_path, monkeypatch, compiled_nodes, crs, resolution_m, meridian, sampling
):
    write_tiles(tmp_path, meridian)
    target = GridTarget.spaced(WGS84, crs, resolution_m)
    small = load(tmp_path, target, sampling=sampling)
    window = reduce(Window.union, small.windows())
    expected = painted(plain(small), window)
    assert set(np.unique(expected[1])) == {-1, 0, 1, 2}
    assert np.array_equal(painted(small, window), expected)
    assert not compiled_nodes
    monkeypatch.setattr(interpolation, "COMPILED_FROM_NODES", 0)
    large = load(tmp_path, target, sampling=sampling)
    assert np.array_equal(painted(large, window, side=150), expected)
    assert bool(compiled_nodes) == (sampling == "bilinear")
    for path in (tmp_path / "cache").glob("*.npy"):
        path.write_bytes(path.read_bytes()[:999])
    assert np.array_equal(painted(large, window), expected)


def test_compiled_cells_are_numpys_to_the_last_bit(tmp_path, compiled_nodes):
    def ground(lon, lat):
        return np.where(np.hypot(lon + 75, lat - 45.5) < 0.1, -32767, hills(lon, lat))

    for west in (-76, -75):
        write_dted(tmp_path / "in", west, 45, ground)
    source = load(tmp_path, ZoneTarget(Datum("NAD27")))
    window = reduce(Window.union, source.windows())
    compiled = painted(replace(source, compiled=True), window, side=200)
    assert sum(compiled_nodes) > math.prod(window.shape) / 2
    assert np.array_equal(compiled, painted(plain(source), window))


def test_a_60_m_grid_decodes_each_post_once(tmp_path, decoded):
    write_tiles(tmp_path)
    source = load(tmp_path, GridTarget.spaced(WGS84, "EPSG:32618", 60))
    painted(source, reduce(Window.union, source.windows()), side=150)
    assert sum(decoded) == 2.5 * SIDE**2


@pytest.mark.skipif(sys.platform != "linux", reason="counts open files in /proc")
def test_many_chunks_hold_no_files_open(tmp_path):
    write_tiles(tmp_path)
    tile = load(tmp_path, ZoneTarget(WGS84)).tiles[-1]
    before = len(list(Path("/proc/self/fd").iterdir()))
    held = [CachedNodes.load(chunk, chunk.windows[0]) for chunk in tile.chunks]
    assert len(held) == 9
    assert all(held)
    assert len(list(Path("/proc/self/fd").iterdir())) <= before


def test_a_check_serves_every_target(tmp_path, decoded):
    write_tiles(tmp_path)
    cache = Cache(tmp_path / "cache")
    for crs in ("EPSG:32618", "EPSG:3979"):
        load(tmp_path, GridTarget.spaced(WGS84, crs, 20), cache)
    assert sum(decoded) == 2.5 * SIDE**2


def test_posts_that_are_nodes_are_copied(tmp_path):
    heights = np.arange(200 * 300, dtype="f4").reshape(200, 300) / 50
    path = write_geotiff(tmp_path / "in/a.tif", heights, "EPSG:32618", 4e5, 5e6, 30, **TILING)
    with open_raster(path) as raster:
        target, window = GridTarget.through(WGS84, raster.grid)
    found = painted(load(tmp_path, target), window.padded(3), side=70)[0].view("f4")
    assert np.array_equal(found[::-1], np.pad(heights, 3, constant_values=-1))


@pytest.mark.skipif(numba.version_info.short != (0, 68), reason="others load their own way")
def test_compiled_loops_load_without_the_compiler():
    script = (
        "import sys, numpy as np;"
        " from pipelines.sources.tiles.kernels import fit_cubics, place_nodes;"
        " place_nodes(fit_cubics(np.ones((2, 4, 4)), (0, 0), 3), xy := np.zeros((2, 3, 3)));"
        " print(xy.sum(), bool({'scipy.linalg', 'numba.np.arrayobj'} & {*sys.modules}))"
    )
    # This first call fills the cache.
    kernels.place_nodes(kernels.fit_cubics(np.ones((2, 4, 4)), (0, 0), 3), np.zeros((2, 3, 3)))
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"18.0", b"False"]
