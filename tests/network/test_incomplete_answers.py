"""Answers that stop early, or are of another version, are never taken for the whole."""

import gzip
import itertools
import json
import time
import zlib
from email.utils import formatdate
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from affine import Affine
from fsspec.implementations.memory import MemoryFileSystem

from pipelines.build import build
from pipelines.maintain import convert
from pipelines.runtime.cache import Cache
from pipelines.runtime.finder import Finder
from terrain_io import TerrainError, open_terrain
from tests.findings import codes, only
from tests.makers import write_geotiff, write_recipe
from tests.network.lookalikes import plane, write_cog, write_copernicus, write_tile_list
from tests.network.server import page

OLD, NEW = (np.random.default_rng(seed).bytes(200_000) for seed in (0, 1))


def fetch(site, tmp_path, times=1):
    finder = Finder(cache=Cache(tmp_path / "cache"))
    paths = [finder.files([f"{site.url}/"])[0].path for _ in range(times)]
    return Path(paths[-1]).read_bytes()


def answering(site, answer):
    (site.folder / "a.bin").write_bytes(NEW)
    site.intercept = lambda request: answer(request) if request.path == "/a.bin" else None


def height_m(summary, lat, lon):
    return round(float(open_terrain(summary.output).lookup(lat, lon).elevation_m), 6)


def failure_of(recipe):
    with pytest.raises(TerrainError) as failure:
        build(recipe)
    return failure.value


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [("ETag", '"a"', '"b"'), ("Last-Modified", formatdate(0), formatdate(9000))],
)
@pytest.mark.parametrize(("lagging", "first"), [(1, NEW), (3, OLD)], ids=["once", "always"])
def test_an_old_copy_never_bears_the_new_version(site, tmp_path, header, old, new, lagging, first):
    def answer(request):
        is_old = request.command == "GET" and site.targets("GET").count("/a.bin") <= lagging
        return (200, {header: old}, OLD) if is_old else (200, {header: new}, NEW)

    answering(site, answer)
    assert [fetch(site, tmp_path) for _ in range(2)] == [first, NEW]


def test_a_resumed_download_that_names_no_version_mixes_nothing(site, tmp_path):
    def answer(request):
        if "Range" in request.headers:
            site.cut_after_bytes, start = None, int(request.headers["Range"][6:-1])
            return 206, {"Content-Range": f"bytes {start}-199999/200000"}, NEW[start:]
        return (200, {"ETag": '"a"'}, OLD) if site.cut_after_bytes else None

    site.cut_after_bytes = 2**16
    answering(site, answer)
    with pytest.raises(TerrainError) as failure:
        fetch(site, tmp_path)
    assert codes(failure.value) == ["changed-input"]
    assert fetch(site, tmp_path) == NEW


def test_gzip_with_no_end_is_fetched_again(site, tmp_path):
    packer = zlib.compressobj(wbits=31)
    bodies = [gzip.compress(NEW[:9]) + gzip.compress(NEW[9:])]
    bodies.append(packer.compress(NEW[:5000]) + packer.flush(zlib.Z_SYNC_FLUSH))
    headers = {"Content-Encoding": "gzip", "ETag": '"a"'}
    answering(site, lambda r: (200, headers, bodies.pop() if r.command == "GET" else b""))
    assert fetch(site, tmp_path) == NEW


def test_a_server_that_dates_every_answer_anew_is_listed_twice(site, tmp_path):
    seconds = itertools.count()
    answering(site, lambda _: (200, {"Last-Modified": formatdate(next(seconds))}, NEW))
    assert fetch(site, tmp_path, times=2) == NEW


@pytest.fixture
def cog(site):
    posts = np.random.default_rng(0).uniform(300, 301, (1024, 1024)).astype("f4")
    transform = Affine(1 / 1024, 0, -76, 0, -1 / 1024, 46)
    return write_cog(site.folder / "a.tif", posts, "EPSG:4326", transform)


def test_a_tiff_that_is_always_dated_now_is_fetched_whole(site, tmp_path, cog):
    def answer(request):
        status, headers, body = request.file(site, cog.read_bytes())
        return status, headers | {"Last-Modified": formatdate(time.time(), usegmt=True)}, body

    site.has_etags, site.intercept = False, answer
    summary = build(write_recipe(tmp_path, f"{site.url}/a.tif", area=[-75.6, 45.4, -75.5, 45.5]))
    assert height_m(summary, 45.45, -75.55) == pytest.approx(300.5, abs=0.6)
    assert not any("Range" in headers for _, _, headers in site.requests)


def test_a_tiff_with_no_suffix_is_read_in_part(site, tmp_path, cog):
    size_bytes, area = cog.rename(site.folder / "data").stat().st_size, [-75.6, 45.4, -75.55, 45.45]
    summary = build(write_recipe(tmp_path, f"{site.url}/data", area=area))
    assert height_m(summary, 45.42, -75.57) == pytest.approx(300.5, abs=0.6)
    convert(f"{site.url}/data", tmp_path / "cut.tif", area=area)
    assert site.sent_bytes < size_bytes / 4


def test_an_etag_is_the_same_in_quotes(tmp_path, monkeypatch):
    system, info, marks = (
        MemoryFileSystem(),
        MemoryFileSystem.info,
        itertools.cycle(["0x1", '"0x1"']),
    )
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    system.pipe("/box/a.bin", NEW)
    monkeypatch.setattr(MemoryFileSystem, "info", lambda *a, **k: info(*a) | {"etag": next(marks)})
    for _ in range(2):
        next(marks)
        assert Finder(cache=Cache(tmp_path)).file("memory://box/a.bin").read_bytes() == NEW


def test_an_empty_page_does_not_end_an_index(site, tmp_path):
    pages = {"/": page("?page=2", extra="<title>Index of /</title>"), "/?page=2": page("?page=3")}
    pages["/?page=3"] = page("a.bin")
    (site.folder / "a.bin").write_bytes(NEW)
    site.intercept = lambda request: pages.get(request.path)
    assert fetch(site, tmp_path) == NEW


def copernicus(site, tmp_path, name="copernicus-90"):
    source = {"dataset": name, "mirror": site.url}
    return write_recipe(tmp_path, source, datum="WGS84", area=[10.8, 40.2, 11.2, 40.4])


@pytest.mark.parametrize("kept_bytes", [46, 50, 80])
def test_a_cut_tile_list_makes_no_sea(site, tmp_path, kept_bytes):
    write_copernicus(site.folder, 30, [(10, 40), (11, 40)])
    cut = 200, {"ETag": '"a"'}, (whole := (site.folder / "tileList.txt").read_bytes())[:kept_bytes]
    site.intercept = lambda request: cut if request.path == "/tileList.txt" else None
    error = only(failure_of(copernicus(site, tmp_path)), "incomplete-answer")
    assert error.path == f"{site.url}/tileList.txt"
    cut = 200, {"ETag": '"a"'}, whole
    summary = build(copernicus(site, tmp_path))
    assert height_m(summary, 40.3, 11.1) == pytest.approx(plane(11.1, 40.3), abs=1)
    longest = max(len(str(path.relative_to(tmp_path))) for path in Path(summary.output).rglob("*"))
    assert longest < 150  # Windows allows 260, including the project's own folder.


def test_a_cut_list_of_all_land_makes_no_sea(site, tmp_path):
    write_copernicus(site.folder, 10, [(10, 40), (50, 50)])
    write_tile_list(site.folder / "tileList-90.txt", 30, [(10, 40)])
    assert codes(failure_of(copernicus(site, tmp_path, "copernicus-30"))) == ["incomplete-answer"]


def item(name, year, key="data"):
    asset = {"href": f"/{name}.tif", "type": "image/tiff; application=geotiff"}
    return {"id": name, "properties": {"datetime": f"{year}-01-01"}, "assets": {key: asset}}


def catalogue(site, tmp_path, pages, is_endless=False, source=None, **settings):
    """Serve an old DEM at 100 m and a new one at 110 m, behind a web form and a true search."""
    for name, metres in (("old", 100), ("new", 110)):
        posts = np.full((20, metres // 5), metres, "i2")
        write_geotiff(site.folder / f"{name}.tif", posts, "EPSG:4326", -76, 45.2, 0.01)

    def api(request):
        parts = urlsplit(request.path)
        number = int(parse_qs(parts.query).get("page", [0])[0])
        if parts.path == "/api":
            kinds = {"/form": "text/html", "/search": "application/geo+json"}
            body = {"links": [{"rel": "search", "href": to, "type": t} for to, t in kinds.items()]}
        elif parts.path == "/search":
            body = pages[number] if number < len(pages) else {"features": []}
            if is_endless or number + 1 < len(pages):
                body = body | {"links": [{"rel": "next", "href": f"?page={number + 1}"}]}
        else:
            return None
        return 200, {}, json.dumps(body).encode()

    site.intercept = api
    source = {"stac": f"{site.url}/api", "collection": "dem"} | (source or {})
    return write_recipe(tmp_path, source, **settings)


@pytest.mark.parametrize(
    ("count", "is_endless", "expected"),
    [({}, False, []), ({"numberMatched": 2}, True, []), ({}, True, ["incomplete-answer"])],
)
def test_an_empty_page_does_not_end_a_search(site, tmp_path, count, is_endless, expected):
    pages = [
        {"features": each} | count for each in ([], [item("old", 2010)], [], [item("new", 2024)])
    ]
    summary = build(catalogue(site, tmp_path, pages, is_endless))
    assert (height_m(summary, 45.1, -75.9), codes(summary)) == (110, expected)


@pytest.mark.parametrize(
    ("last", "code"),
    [
        ({"description": "timeout"}, "bad-catalogue"),
        ({"features": [], "numberMatched": 2}, "incomplete-answer"),
        ({"features": [item("old", 2010)], "context": {"matched": 2}}, "incomplete-answer"),
    ],
)
def test_a_search_that_stops_short_is_refused(site, tmp_path, last, code):
    pages = [{"features": [item("old", 2010)]}, last]
    assert codes(failure_of(catalogue(site, tmp_path, pages))) == [code]


def test_what_a_short_search_gave_can_be_used(site, tmp_path):
    pages = [{"features": [item("old", 2010)], "numberMatched": 2}]
    assert height_m(build(catalogue(site, tmp_path, pages, on_error="skip")), 45.1, -75.9) == 100


@pytest.mark.parametrize(("source", "expected"), [({}, ["assumed-heights"]), ({"asset": "d*"}, [])])
def test_each_item_may_have_a_key_of_its_own(site, tmp_path, source, expected):
    pages = [{"features": [item("old", 2010, "dem_2010"), item("new", 2024, "dem_2024")]}]
    summary = build(catalogue(site, tmp_path, pages, source=source))
    assert (height_m(summary, 45.1, -75.9), codes(summary)) == (110, expected)
