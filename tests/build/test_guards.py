"""What a build refuses, in a dry run as in a real one."""

import ctypes
import os
import shutil
import sys
from dataclasses import replace

import pytest

from pipelines.build import build
from pipelines.recipe.reading import load_recipe, recipe_from
from pipelines.runtime import ledger
from pipelines.runtime.allocator import keep_freed_memory
from pipelines.runtime.cache import Cache
from pipelines.runtime.publish import publishing
from terrain_io import Finding
from terrain_io.support.errors import TerrainError
from tests.makers import build_database, data_files, write_dted, write_recipe


def unmark(folder):
    """Make the report as the first release wrote it."""
    path = folder / "report/terrain-build.json"
    path.write_text(path.read_text().replace('"made_by"', '"unknown"'))


def assert_refused(terrain, recipe, words):
    dry, real = terrain("build", recipe, "--dry-run"), terrain("build", recipe)
    assert (dry.code, dry.err) == (real.code, real.err)
    assert real.code
    assert words in real.err


def convert_as_a_build(folder, output):
    """Convert rasters as earlier releases did: by the build of a recipe made up for them."""
    document = {"output": str(output), "source": [{"kind": "raster", "path": folder.name}]}
    build(replace(recipe_from(document, folder.parent, "convert"), is_conversion=True))


@pytest.mark.parametrize("made", ["now", "by a build", "by the first release"])
def test_a_converted_data_base_is_not_the_builds(terrain, recipe, tmp_path, monkeypatch, made):
    monkeypatch.setattr(ledger, "_SETTLED_NS", -1)
    write_dted(tmp_path / "downloads/cells", -100, 50)
    if made == "now":
        terrain("convert", tmp_path / "downloads/cells", tmp_path / "db", "--to", "imw")
    else:
        convert_as_a_build(tmp_path / "downloads/cells", tmp_path / "db")
    if made == "by the first release":
        unmark(tmp_path / "db")
    before = data_files(tmp_path / "db")
    assert_refused(terrain, recipe, "no build made")
    assert data_files(tmp_path / "db") == before
    assert terrain("build", recipe, "--overwrite").code == terrain("build", recipe).code == 0


def test_a_build_with_a_wholly_new_source_goes_on(terrain, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_SETTLED_NS", -1)
    for name, west, sheet in (("old", -100, "NM14"), ("new", -76, "NM18")):
        write_dted(tmp_path / name, west, 50)
        assert terrain("build", write_recipe(tmp_path, name)).code == 0
        assert list(data_files(tmp_path / "db")) == [sheet]
        shutil.rmtree(tmp_path / name)
        unmark(tmp_path / "db")


def test_a_source_that_links_to_the_output(terrain, recipe, tmp_path):
    terrain("build", recipe)
    (tmp_path / "old").mkdir()
    (tmp_path / "old/NL18").symlink_to(tmp_path / "db/NL18")
    assert_refused(terrain, write_recipe(tmp_path, {"kind": "database", "path": "old"}), "both")
    (tmp_path / "old/NL18").unlink()
    (tmp_path / "old/NL18").hardlink_to(tmp_path / "db/NL18")  # A snapshot is safe.
    assert terrain("build", recipe).code == 0


def test_kept_stages_replace_no_sheet(terrain, tmp_path):
    (sheet := tmp_path / "21H-05.sorted").write_text("NS LINE 75.0\n0100 20.0\n0150 21.0\n")
    before = sheet.read_bytes()
    recipe = write_recipe(tmp_path, {"kind": "nsline", "path": sheet.name, "sheet": "21H-05"})
    assert "both the source" in terrain("build", recipe, "--keep-stages", tmp_path).err
    assert sheet.read_bytes() == before


def test_a_dry_run_meets_the_same_refusals(terrain, recipe, tmp_path):
    with publishing(tmp_path / "db"):
        assert_refused(terrain, recipe, "is locked")
    assert_refused(terrain, write_recipe(tmp_path, "dted", output="recipe.toml/db"), "is a file")
    for west in range(-100, -89):
        write_dted(tmp_path / "dted/disk", west, 45, shape=(5, 5))
    build_database(tmp_path, "dted")
    shutil.rmtree(tmp_path / "dted/disk")
    (tmp_path / "dted/disk").mkdir()
    assert_refused(terrain, recipe, "is now empty")


def test_a_cached_file_cut_short_is_made_again(tmp_path):
    warning = Finding.warning("assumed-unit", "names no unit", path="a.tif", lat=45.5, lon=-75.5)

    def make(path):
        path.write_text("whole")
        return [warning]

    path, _ = Cache(tmp_path).file(".tif", [], "key", make)
    assert Cache(tmp_path).file(".tif", [], "key", None) == (path, [warning])
    path.write_text("who")
    assert Cache(tmp_path).file(".tif", [], "key", make)[0].read_text() == "whole"


def test_without_links_or_a_c_library(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(22, "A required privilege is not held by the client")

    monkeypatch.setattr(os, "symlink", refuse)
    (tmp_path / "kept").write_text("data")
    with Cache(tmp_path).scratch_copy(empty=False) as copy:
        assert (copy.folder / "kept").read_text() == "data"
    monkeypatch.setattr(ctypes, "CDLL", refuse)
    monkeypatch.setattr(sys, "platform", "win32")
    keep_freed_memory()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a" + ".a" * 200_000 + " = 1", ":1: has a key of over 32 parts"),
        ("\n[a" + ' . "\\""' * 200_000 + "]", ":2: has a key of over 32 parts"),
        ("output = " + "9" * 100_000, "500 digits"),
        ("output = 0x" + "f" * 100_000, "500 digits"),
        ("output = " + "[" * 100_000, "nested too deeply"),
        ("".join(f"key{n} = 1\n" for n in range(5000)), "first 100 problems"),
        ("k" * 1_000_000 + " = 1", "unknown key"),
    ],
    ids=range(7),
)
def test_an_absurd_recipe_is_refused_briefly(tmp_path, text, words):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(TerrainError, match=words) as caught:
        load_recipe(tmp_path / "r.toml")
    assert len(str(caught.value)) < 50_000


def test_a_zone_files_lost_index_is_built_again(tmp_path, recipe):
    folder = build_database(tmp_path, "dted", layout="zone")
    whole = data_files(folder)
    (folder / "ZONE18.idx").unlink()
    assert data_files(build_database(tmp_path, "dted", layout="zone")) == whole
