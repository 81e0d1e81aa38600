"""A data base on a static server answers by range, and never with a mixture of two releases."""

import contextlib
import itertools
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr

from pipelines.maintain import convert, info, node_info, patch, rollback, update, verify
from pipelines.runtime import publish
from terrain_io import FormatError, OutputError, history, open_database
from tests.findings import codes
from tests.history.projects import ALONE, PLACE, Project, published
from tests.makers import data_files

BOTH = [45.5, 45.5], [-81.5, -75.5]


def no_listing(handler):
    """Answer as a bucket does that may not be listed."""
    path = handler.server.site.folder / handler.path.lstrip("/")
    return None if path.is_file() else (403, {}, b"")


@pytest.fixture(scope="module")
def two_releases(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("two-releases"))
    project.build()
    project.first = published(project.db)
    for west in (-82, -76):
        project.raise_cell(west, 100)
    project.build(elevation_offset=500)
    return project


@pytest.fixture
def project(site, two_releases):
    """A copy of the project, in the site's folder."""
    shutil.copytree(two_releases.folder, site.folder, dirs_exist_ok=True)
    project = Project(site.folder, wests=(), **two_releases.settings)
    project.first, project.url = two_releases.first, f"{site.url}/db"
    site.intercept = no_listing
    return project


def heights_m(name):
    return open_database(name).lookup(*BOTH).elevation_m.tolist()


@pytest.mark.parametrize("layout", ["imw", "imw-pre1992", "zone"])
def test_only_the_pages_needed_are_fetched(project, site, layout):
    project.build(layout=layout)
    expected = open_database(project.db).lookup(*PLACE)
    assert open_database(project.url).lookup(*PLACE) == expected
    assert site.sent_bytes < 0.4 * max(map(len, data_files(project.db).values()))
    lat, lon = np.mgrid[44.9:46.1:0.02, -82.1:-74.9:0.02]
    remote = pickle.loads(pickle.dumps(open_database(project.url)))
    local = open_database(project.db)
    np.testing.assert_array_equal(remote.lookup(lat, lon), local.lookup(lat, lon))


@pytest.mark.parametrize("lacking", ["has_ranges", "has_etags"])
def test_a_plain_server_gives_the_same(project, site, lacking):
    setattr(site, lacking, False)
    assert heights_m(project.url) == heights_m(project.db)


def test_every_reader_takes_a_url(project, terrain, tmp_path):
    url, db = project.url, project.db
    for ending in ["@1", "@2", "@2999-01-01", "/"]:
        assert heights_m(url + ending) == heights_m(f"{db}{ending}")
    assert open_database(f"{url}/NL18").lookup(*PLACE) == open_database(db).lookup(*PLACE)
    assert verify(url, history=True).ok and verify(f"{url}@1").ok
    assert history(url) == history(db)
    assert info(url).files == info(db).files
    assert node_info(f"{url}@1", "45.5,-75.5") == node_info(f"{db}@1", "45.5,-75.5")
    assert terrain("elev", url, "45.5,-75.5").out == terrain("elev", db, "45.5,-75.5").out
    remote, local = (xr.open_dataset(each, engine="crc", zone=18) for each in (url, db))
    assert remote.equals(local)
    convert(f"{url}@1", tmp_path / "converted", "imw", workers=ALONE)
    assert data_files(tmp_path / "converted").items() <= project.first.items()
    update(tmp_path / "copy", f"{url}@1")
    patch(url, 1, project.folder / "since-1")
    update(tmp_path / "copy", url.replace("/db", "/since-1"))
    assert published(tmp_path / "copy") == published(db)


@pytest.mark.parametrize("has_etags", [True, False])
@pytest.mark.parametrize("is_finished", [True, False])
def test_a_republication_in_mid_query(project, site, tmp_path, monkeypatch, has_etags, is_finished):
    answers = heights_m(f"{project.db}@1"), heights_m(project.db)
    before, after = (shutil.copytree(project.db, tmp_path / name) for name in ("before", "after"))
    real = publish.rename

    def rename_until_nl18(source, target):
        if target == after / "NL18" and not is_finished:
            raise KeyboardInterrupt
        real(source, target)

    monkeypatch.setattr(publish, "rename", rename_until_nl18)
    with contextlib.suppress(KeyboardInterrupt):
        rollback(after, 1, "wrong cells")
    site.has_etags = has_etags
    for moment in itertools.count():
        requests = itertools.count()

        def switch(handler, moment=moment, requests=requests):
            site.folder = after if next(requests) >= moment else before

        site.intercept = switch
        with contextlib.suppress(FormatError):
            assert heights_m(site.url) in answers
        if next(requests) <= moment:
            break
    assert moment > 10


@pytest.mark.parametrize("form", ["imw", "geotiff"])
def test_an_interrupted_upload_is_refused_by_readers(project, site, tmp_path, form):
    url, site.intercept = f"{site.url}/uploaded", None
    convert(f"{project.url}@1", url, form, workers=ALONE)
    site.intercept = lambda ask: ask.command == "PUT" and "NL18" in ask.path and (403, {}, b"")
    with pytest.raises(FormatError):
        convert(project.db, url, form, overwrite=True, workers=ALONE)
    site.intercept = None
    for source in (url, site.folder / "uploaded"):
        with pytest.raises(FormatError) as refusal:
            convert(source, tmp_path / "back", "imw", workers=ALONE)
        assert codes(refusal.value) == ["changed-input"]
    convert(project.db, url, form, overwrite=True, workers=ALONE)
    convert(url, tmp_path / "back", "imw", workers=ALONE)
    assert data_files(tmp_path / "back") == data_files(project.db)


def test_an_upload_does_not_replace_a_data_base_with_a_history(project, site, tmp_path):
    site.intercept, before = None, published(project.db)
    update(tmp_path / "old", f"{project.db}@1")
    with pytest.raises(OutputError):
        convert(tmp_path / "old", project.url, "imw", overwrite=True, workers=ALONE)
    assert published(project.db) == before
