"""Web servers as they really are: slow, flaky, paged, and behind sign-in pages and proxies."""

import threading
import time
import traceback
from pathlib import Path

import numpy as np
import pytest

from flows.cli.console import _ProgressText
from pipelines.build.run import build
from pipelines.convert.run import convert
from pipelines.runtime.cache import Cache
from pipelines.runtime.finder import Finder
from pipelines.runtime.network import transfers
from pipelines.runtime.remote import DOWNLOAD_LABEL, without_secrets
from pipelines.runtime.workers import Workers
from terrain_io.support.errors import FormatError, SamePlaceError, TerrainError
from tests.makers import build_database, data_files, write_dted, write_recipe
from tests.network.server import page, serving

DATA = np.random.default_rng(0).bytes(500_000)
SIGN_IN = page("/help", extra='<form><input type="password"></form>')


@pytest.fixture
def fetch(site, tmp_path):
    """Fetch as a new run does, and give each file's bytes by name."""
    (site.folder / "big.bin").write_bytes(DATA)

    def run(url="{}/big.bin", workers=None):
        found = Finder(cache=Cache(tmp_path / "cache"), workers=workers).files(
            [url.format(site.url)]
        )
        return {Path(file.path).name: Path(file.path).read_bytes() for file in found}

    return run


def test_a_query_chooses_a_file_of_its_own(site, tmp_path):
    cells = {"a": write_dted(tmp_path / "c", -76, 45), "b": write_dted(tmp_path / "c", -75, 45)}
    site.intercept = lambda request: request.file(site, cells[request.path[-1]].read_bytes())
    urls = [f"{site.url}/dem.dt0?key=hunter2&tile={name}" for name in cells]
    recipe = write_recipe(tmp_path / "far", {"path": urls})
    build(recipe)
    assert data_files(recipe.parent / "db") == data_files(build_database(tmp_path, "c"))
    write_dted(tmp_path / "c", -76, 45, lambda lon, lat: 7)
    assert f"{site.url}/dem.dt0?query-" in build(recipe).reasons["NL18"]
    assert data_files(recipe.parent / "db") == data_files(build_database(tmp_path, "c"))
    kept = [path for path in (recipe.parent / "db").rglob("*") if path.is_file()]
    assert not any(b"hunter2" in bytes(path) + path.read_bytes() for path in kept)


@pytest.mark.parametrize("how", ["in place", "redirected", "mislabelled", "no form", "on GET"])
@pytest.mark.parametrize("url", ["{}/", "{}/big.bin"])
def test_a_sign_in_page_is_an_error(site, fetch, how, url):
    answers = {
        "redirected": (302, {"Location": "/login?next=big.bin"}, b""),
        "mislabelled": (200, {}, SIGN_IN[2]),
        "no form": page("/sso"),
    }

    def intercept(request):
        if request.path.startswith("/big") and (how != "on GET" or request.command == "GET"):
            return answers.get(how, SIGN_IN)
        return SIGN_IN if request.path.startswith("/login") else None

    site.intercept = intercept
    with pytest.raises(FormatError, match=r"/big\.bin: answers with a web page"):
        fetch(url)


def test_a_folder_behind_a_sign_in_page_is_not_an_empty_one(site, fetch):
    (site.folder / "more").mkdir()
    assert fetch("{}/") == {"big.bin": DATA}
    site.intercept = lambda request: page("/sso") if request.path == "/more/" else None
    with pytest.raises(FormatError, match="/more/: answers with a web page"):
        fetch("{}/")


def test_data_that_a_server_calls_html_is_still_data(site, fetch):
    site.intercept = lambda request: (200, {"Content-Type": "text/html"}, DATA)
    assert fetch() == {"big.bin": DATA}


@pytest.mark.parametrize(
    ("target", "link", "header"),
    [
        ("/?page=2", '<a href="?page=2">2</a>', {}),
        ("/?t=x", '<a href="?t=x">Next &raquo;</a>', {}),
        ("/index2.html", '<link rel="next" href="index2.html">', {}),
        ("/?t=y", "", {"Link": '</?t=y>; rel="next"'}),
    ],
)
def test_every_page_of_an_index_is_read(site, fetch, target, link, header):
    (site.folder / "a b.bin").write_bytes(b"second")
    _, headers, body = page("big.bin", "?C=M;O=A", "../", extra=link)
    pages = {
        "/": (200, headers | header, body),
        target: page("a%20b.bin", "/"),
    }
    site.intercept = lambda request: pages.get(request.path)
    assert fetch("{}/") == {"a b.bin": b"second", "big.bin": DATA}


def test_a_busy_server_is_given_the_time_that_it_asks_for(site, fetch):
    times_s = []

    def intercept(request):
        if request.command == "GET":
            times_s.append(time.monotonic())
            return (503, {"Retry-After": "0.2"}, b"") if len(times_s) == 1 else None
        return None

    site.intercept = intercept
    assert fetch() == {"big.bin": DATA}
    assert len(times_s) == 2 and times_s[1] - times_s[0] >= 0.2


@pytest.mark.parametrize(("status", "gets"), [(401, 1), (403, 1), (404, 1), (503, 4)])
def test_only_what_may_come_right_is_tried_again(site, fetch, status, gets):
    site.intercept = lambda request: (status, {}, b"") if request.command == "GET" else None
    url = site.url.replace("//", "//me:hunter2@") + "/big.bin?sig=hunter2"
    with pytest.raises((TerrainError, OSError), match=f"HTTP {status}") as failure:
        fetch(url)
    assert len(site.targets("GET")) == gets
    assert "hunter2" not in "".join(traceback.format_exception(failure.value))


def test_a_broken_download_is_resumed(site, fetch):
    site.cut_after_bytes = 2**16
    assert fetch() == {"big.bin": DATA}
    assert site.sent_bytes == len(DATA)


def test_a_failed_run_keeps_what_it_had_fetched(site, fetch):
    site.cut_after_bytes = 2**17
    site.intercept = lambda request: (503, {}, b"") if "Range" in request.headers else None
    with pytest.raises(OSError, match="HTTP 503"):
        fetch()
    site.cut_after_bytes = site.intercept = None
    assert fetch() == {"big.bin": DATA}
    assert site.sent_bytes == len(DATA)


def test_a_server_without_ranges_starts_again(site, fetch):
    def intercept(request):
        site.cut_after_bytes = 2**17 if len(site.targets("GET")) == 1 else None

    site.has_ranges, site.intercept = False, intercept
    assert fetch() == {"big.bin": DATA}


def test_silence_ends_an_attempt(site, fetch, monkeypatch):
    monkeypatch.setattr(transfers, "STALL_TIMEOUT_S", 0.05)
    site.intercept = lambda request: time.sleep(0.3)
    with pytest.raises(OSError, match=r"nothing came for 0\.05 s"):
        fetch()


def test_a_proxy_is_used_unless_excepted(site, fetch, tmp_path, monkeypatch):
    with serving(tmp_path / "proxy") as proxy:
        (proxy.folder / "big.bin").write_bytes(b"by proxy")
        monkeypatch.setenv("http_proxy", proxy.url)
        assert fetch() == {"big.bin": b"by proxy"}
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert fetch() == {"big.bin": DATA}


def test_downloads_run_side_by_side_and_leave_no_thread(site, fetch):
    (site.folder / "other.bin").write_bytes(DATA)
    both, heard = threading.Barrier(2, timeout=20), []

    def intercept(request):
        if request.command == "GET" and request.path != "/":
            both.wait()

    site.intercept, before = intercept, set(threading.enumerate())
    fetch("{}/", Workers(progress=lambda *report: heard.append(report)))
    assert heard[-1] == (DOWNLOAD_LABEL, 2 * len(DATA), 2 * len(DATA))
    assert all("process_request" in thread.name for thread in set(threading.enumerate()) - before)


def test_the_bar_shows_bytes_and_a_rate(monkeypatch):
    describe = _ProgressText()
    monkeypatch.setattr(time, "monotonic", lambda: 10)
    describe(DOWNLOAD_LABEL, 10**6, 9 * 10**6)
    monkeypatch.setattr(time, "monotonic", lambda: 12)
    assert describe(DOWNLOAD_LABEL, 6 * 10**6, 9 * 10**6) == ("download", "6.0/9.0 MB at 2.5 MB/s")


def test_a_bad_file_is_named_by_its_url(site, tmp_path, terrain):
    cell = write_dted(site.folder, -76, 45)
    cell.write_bytes(cell.read_bytes()[:5000])
    for written in (f"{site.url}/w076/n45.dt0", f"{site.url}/w076", f"{site.url}/w*/*.dt0"):
        built = terrain("build", write_recipe(tmp_path, written))
        converted = terrain("convert", written, tmp_path / "out", "--to", "imw")
        for outcome in (built, converted):
            assert outcome.err.startswith(f"error: {site.url}/w076/n45.dt0"), outcome.err


def test_an_upload_replaces_our_old_files_and_never_its_source(site, tmp_path):
    write_dted(tmp_path / "one", -76, 45)
    write_dted(tmp_path / "two", -70, 45)
    convert(tmp_path / "one", f"{site.url}/db", "imw")
    (site.folder / "db/notes.txt").write_text("mine")
    convert(tmp_path / "two", f"{site.url}/db", "imw", overwrite=True)
    assert list(data_files(site.folder / "db")) == ["NL19", "notes.txt"]
    cell = write_dted(site.folder / "cells", -76, 45)
    before = cell.read_bytes()
    for source, destination in [
        (f"/vsicurl/{site.url}/cells/w076/n45.dt0", f"{site.url}/cells/"),
        (cell, f"file://{site.folder}/cells"),
    ]:
        with pytest.raises(SamePlaceError):
            convert(source, destination, "dted", overwrite=True)
    assert cell.read_bytes() == before


def test_a_smaller_zarr_store_leaves_nothing_of_the_old_one(site, tmp_path):
    write_dted(tmp_path / "cells", -70, 45)
    cell = write_dted(tmp_path / "cells", -76, 45)
    convert(tmp_path / "cells", f"{site.url}/a.zarr")
    convert(cell, f"{site.url}/a.zarr", overwrite=True)
    convert(cell, tmp_path / "a.zarr")
    remote, local = (
        {path.relative_to(store) for path in store.rglob("*") if path.is_file()}
        for store in (site.folder / "a.zarr", tmp_path / "a.zarr")
    )
    assert remote == {path for path in local if path.parts[0] != ".terrain"}


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:p@ss@host/a@b.tif?token", "https://host/a@b.tif"),
        ("https://me:pa/ss@host:81/a.tif?x=a/b@c", "https://host:81/a.tif"),
        ("http://host:81/a@b.tif", "http://host:81/a@b.tif"),
        ("zip://a.tif::https://me:pass@host/b.zip?sig=x", "zip://a.tif::https://host/b.zip"),
    ],
)
def test_what_is_shown_of_a_url(url, shown):
    assert without_secrets(url) == shown


def test_a_flow_run_records_no_secret():
    from flows.maintain import convert_flow

    url = "https://me:hunter2@host/a.tif?sig=hunter2"
    for flow in (convert_flow, convert_flow.with_options(retries=1)):
        recorded = flow.serialize_parameters({"source": url, "options": {"area": [url]}})
        assert recorded == {
            "source": "https://host/a.tif",
            "options": {"area": ["https://host/a.tif"]},
        }
