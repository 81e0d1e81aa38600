"""A reader gives the old height, the new one or an error, whatever happens to its data base."""

import itertools
import os
import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

from pipelines.build.run import build
from pipelines.maintain import reindex, verify
from pipelines.runtime.workers import Workers
from terrain_io import open_database
from terrain_io.pagefile import records
from terrain_io.support import writer
from terrain_io.support.errors import ChangedError
from tests.makers import build_database, data_files, write_dted, write_recipe

LAT, LON = [45.5, 45.5], [-81.5, -75.5]


@pytest.fixture(params=["imw", "zone"])
def project(tmp_path, request):
    """A data base of ground at 700 m, and a recipe that changes only its offset."""
    for west in (-82, -76):
        write_dted(tmp_path / "dted", west, 45, lambda lon, lat: 700, shape=(5, 5))
    folder = build_database(tmp_path, "dted", layout=request.param)
    return folder, write_recipe(tmp_path, "dted", layout=request.param, elevation_offset=500)


def fail_at_rename(patch, number, error):
    real, calls = os.replace, itertools.count()

    def replace(source, target):
        if ".terrain" not in Path(target).parts and next(calls) == number:
            raise error
        real(source, target)

    patch.setattr(os, "replace", replace)


def retrying(name, work):
    try:
        return work()
    except OSError:
        return work()


def test_a_reader_held_across_a_rebuild(project):
    folder, recipe = project
    used, unused = open_database(folder), open_database(folder)
    sent = pickle.dumps(unused)
    lazy = xr.open_dataset(folder, engine="crc", zone=18)
    used.lookup(LAT, LON)
    build(recipe, workers=Workers(1))
    assert used.lookup(LAT, LON).elevation_m == pytest.approx(700)
    for read in (
        lambda: unused.lookup(LAT, LON),
        lambda: pickle.loads(sent).lookup(LAT, LON),
        lazy.load,
    ):
        with pytest.raises(ChangedError, match="Open the data base again"):
            read()
    assert open_database(folder).lookup(LAT, LON).elevation_m == pytest.approx(700)


def test_a_touched_file_is_still_read(project):
    database = open_database(project[0])
    for file in database.files:
        os.utime(file.path, (1, 1))
    assert database.lookup(LAT, LON).elevation_m == pytest.approx(700)


def test_a_reader_after_an_interrupted_commit(project, monkeypatch, terrain):
    folder, recipe = project
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_at_rename(patch, 1, KeyboardInterrupt())
        build(recipe, workers=Workers(1))
    for command in (["elev", folder, "45.5,-81.5"], ["verify", folder]):
        outcome = terrain(*command)
        assert (outcome.code, "partly old" in outcome.out + outcome.err) == (1, True)
    assert terrain("build", recipe, "--dry-run").code == terrain("build", recipe).code == 0
    assert open_database(folder).lookup(LAT, LON).elevation_m == pytest.approx(700)


@pytest.mark.parametrize("renames", [0, 1, 4])
def test_publish_is_tried_again(project, monkeypatch, renames):
    folder, recipe = project
    fail_at_rename(monkeypatch, renames, OSError(5, "Input/output error"))
    assert len(build(recipe, workers=Workers(1), step=retrying).written) >= 2
    assert verify(folder, workers=Workers(1)).ok
    assert open_database(folder).lookup(LAT, LON).elevation_m == pytest.approx(700)


@pytest.mark.parametrize("renames", range(5))
def test_a_reindex_tried_again_keeps_the_true_originals(recipe, monkeypatch, renames):
    folder = Path(build(recipe, workers=Workers(1)).output)
    for path in (folder / "NL17", folder / "NL18"):
        data = path.read_bytes()
        path.write_bytes(data[:6142] + b"\0\0" + data[6144:])
    damaged = {name: data_files(folder)[name] for name in ("NL17", "NL18")}
    fail_at_rename(monkeypatch, renames, OSError(5, "Input/output error"))
    result = reindex(folder, workers=Workers(1), step=retrying)
    assert data_files(result.originals) == damaged
    assert verify(folder, workers=Workers(1)).ok


def test_on_windows_nothing_is_mapped_and_a_busy_file_is_waited_for(project, monkeypatch):
    folder, recipe = project
    monkeypatch.setattr(writer, "IS_WINDOWS", True)
    monkeypatch.delattr(records, "mmap")
    held = open_database(folder)
    held.lookup(LAT, LON)
    fail_at_rename(monkeypatch, 1, PermissionError(13, "Access is denied"))
    build(recipe, workers=Workers(1))
    assert reindex(folder, workers=Workers(1)).ok
    for database in (held, open_database(folder)):
        assert database.lookup(LAT, LON).elevation_m == pytest.approx(700)


def test_a_bare_copy_opens(project, tmp_path):
    bare = shutil.copytree(project[0], tmp_path / "bare", ignore=shutil.ignore_patterns("*terr*"))
    assert open_database(bare).lookup(LAT, LON).elevation_m == pytest.approx(700)
