"""Parts of a remote TIFF read as GDAL reads the whole, and no other part reads at all."""

import functools
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from pipelines.runtime.cache import Cache
from pipelines.runtime.finder import Finder
from pipelines.runtime.workers import Workers
from terrain_io.raster.stand_in import gdal_name, read_stand_in, remote_size_bytes, require_fetched
from terrain_io.support.errors import ChangedError, FormatError
from tests.makers import write_geotiff

BOX = np.s_[300:420, 130:250]
FORMS = {
    "cog": {"driver": "COG", "blocksize": 128, "compress": "deflate"},
    "bigtiff": {"driver": "COG", "blocksize": 128, "bigtiff": "yes", "compress": "none"},
    "tiled": {"driver": "GTiff", "tiled": True, "blockxsize": 16, "blockysize": 16},
    "strips": {"driver": "GTiff", "compress": "lzw", "endianness": "big"},
}


@functools.cache
def noise_tiff(form, seed):
    posts = np.random.default_rng(seed).integers(1, 3000, (1100, 1000)).astype(np.int16)
    with TemporaryDirectory() as folder:
        plain = write_geotiff(Path(folder, "plain.tif"), posts, "EPSG:4326", -76, 46, 0.001)
        with rasterio.open(plain, "r+") as dataset:
            dataset.write_mask(posts > 100)
        rasterio.shutil.copy(plain, Path(folder, "form.tif"), **FORMS[form])
        return Path(folder, "form.tif").read_bytes()


def write_noise(path, form="cog", seed=0):
    path.write_bytes(noise_tiff(form, seed))
    return path


def find(cache, url, **options):
    (found,) = Finder(cache=cache).files([url], by_range=True, **options)
    return Path(found.path)


def read(name, box, level=None):
    with rasterio.open(name, overview_level=level) as dataset:
        return dataset.read(1, window=Window.from_slices(*box), masked=True).filled(-1)


@pytest.mark.parametrize(
    ("form", "level"), [*((form, None) for form in FORMS), ("cog", 0), ("bigtiff", 0)]
)
def test_fetched_tiles_read_as_the_whole_file_does(site, tmp_path, form, level):
    whole, cache = write_noise(site.folder / "dem.tif", form), Cache(tmp_path / "cache")
    path = find(cache, f"{site.url}/dem.tif?sig=hunter2")
    assert (path.name, remote_size_bytes(path)) == ("dem.tif", whole.stat().st_size)
    assert read_stand_in(path) and b"hunter2" not in bytes(path) + path.read_bytes()
    refused = pytest.raises(FormatError, match=r"dem\.tif.*: rows 300 .* has not been fetched")
    with rasterio.open(gdal_name(path), overview_level=level) as before, refused:
        require_fetched(path, before, *BOX)
    cache.fetch_posts({str(path): (level, [BOX])}, Workers())
    assert np.array_equal(read(gdal_name(path), BOX, level), read(whole, BOX, level))
    assert site.sent_bytes < 0.15 * whole.stat().st_size
    with rasterio.open(gdal_name(path), overview_level=level) as dataset:
        require_fetched(path, dataset, *BOX)
        with pytest.raises(FormatError):
            require_fetched(path, dataset, slice(300, 540), BOX[1])
    site.forget()
    again = Cache(tmp_path / "cache")
    assert find(again, f"{site.url}/dem.tif?sig=renewed") == path
    again.fetch_posts({str(path): (level, [BOX]), str(whole): (None, [BOX])}, Workers())
    assert site.targets() == site.targets("HEAD") == ["/dem.tif?sig=renewed"]


def test_many_small_fetches_leave_few_data_files(site, tmp_path):
    whole, cache = write_noise(site.folder / "dem.tif"), Cache(tmp_path / "cache")
    path = find(cache, f"{site.url}/dem.tif")
    for row, column in np.ndindex(6, 7):
        box = np.s_[row * 128 : row * 128 + 1, column * 128 : column * 128 + 1]
        cache.fetch_posts({str(path): (None, [box])}, Workers(1))
    box = np.s_[0:768, 0:896]
    assert np.array_equal(read(gdal_name(path), box), read(whole, box))
    assert len(list(cache.folder.rglob("*.bin"))) <= 32


def test_a_scratch_copy_leaves_the_cache_as_it_was(site, tmp_path):
    whole, cache = write_noise(site.folder / "dem.tif"), Cache(tmp_path / "cache")
    find(cache, f"{site.url}/dem.tif")
    before = {p: p.read_bytes() for p in cache.folder.rglob("*") if p.is_file()}
    with cache.scratch_copy(empty=False) as scratch:
        path = find(scratch, f"{site.url}/dem.tif")
        scratch.fetch_posts({str(path): (None, [BOX])}, Workers())
        assert np.array_equal(read(gdal_name(path), BOX), read(whole, BOX))
    assert {p: p.read_bytes() for p in cache.folder.rglob("*") if p.is_file()} == before


def test_a_file_that_changes_is_never_mixed(site, tmp_path):
    write_noise(site.folder / "dem.tif", "bigtiff")
    cache, url = Cache(tmp_path / "cache"), f"{site.url}/dem.tif"
    path = find(cache, url)
    old = path.read_bytes()
    whole = write_noise(site.folder / "dem.tif", "bigtiff", seed=1)
    with pytest.raises(ChangedError, match=f"{url}: changed while"):
        cache.fetch_posts({str(path): (None, [BOX])}, Workers())
    cache = Cache(tmp_path / "cache")
    assert find(cache, url).read_bytes() != old
    cache.fetch_posts({str(path): (None, [BOX])}, Workers())
    assert np.array_equal(read(gdal_name(path), BOX), read(whole, BOX))
    assert len(list(path.parent.glob(".parts-*"))) == 1


def test_a_damaged_cache_is_fetched_again(site, tmp_path):
    whole, url = write_noise(site.folder / "dem.tif"), f"{site.url}/dem.tif"
    for _ in range(2):
        path = find(cache := Cache(tmp_path / "cache"), url)
        cache.fetch_posts({str(path): (None, [BOX])}, Workers())
        assert np.array_equal(read(gdal_name(path), BOX), read(whole, BOX))
        max(cache.folder.rglob("*.bin"), key=lambda p: p.stat().st_size).write_bytes(b"short")


@pytest.mark.parametrize("why", ["no ranges", "no version", "ever new", "no TIFF", "sidecar"])
def test_what_cannot_be_read_in_parts_is_mirrored(site, tmp_path, why):
    def dated_anew(request):
        status, headers, body = request.serve(site)
        return status, headers | {"ETag": f'"{len(site.requests)}"'}, body

    whole = write_noise(site.folder / "dem.tif")
    site.has_ranges, site.has_etags = why != "no ranges", why != "no version"
    if why == "no TIFF":
        whole.write_bytes(bytes(range(256)) * 1000)
    if why == "ever new":
        site.intercept = lambda request: request.path != "/" and dated_anew(request)
    if why == "sidecar":
        (site.folder / "dem.tif.aux.xml").write_text("<PAMDataset/>")
    found = Finder(cache=Cache(tmp_path / "cache")).files([f"{site.url}/"], by_range=True)
    assert Path(found[0].path).read_bytes() == whole.read_bytes()


def test_nothing_is_asked_about_an_unwanted_file(site, tmp_path):
    write_noise(site.folder / "dem.tif")
    finder = Finder(cache=Cache(tmp_path / "cache"))
    urls = [f"{site.url}/", f"{site.url}/dem.tif"]
    assert finder.files(urls, by_range=True, wanted=lambda name: "dem" not in name) == []
    assert site.targets() == ["/"]
