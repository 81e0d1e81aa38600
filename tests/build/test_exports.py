"""A recipe's exports: equal to conversions, made only when due, and published with the build."""

import json
from hashlib import sha256

import numpy as np
import pytest
import rasterio

from pipelines import Workers
from pipelines.build import HeldError, build
from pipelines.convert import blocks
from terrain_io import OutputError, TerrainError
from tests.convert.pages import convert, tree_of
from tests.findings import codes, only
from tests.makers import data_files, hills, write_dted

SOURCE = '[[source]]\nkind = "raster"\npath = "in"\n'
CITY = '[[export]]\nto = "cog"\npath = "city.tif"\ncrs = "EPSG:32618"\nresolution_m = 1000\n'
ZONE = '[[export]]\nto = "zone"\npath = "old/zone"\n'


@pytest.fixture
def run(tmp_path):
    for west in (-77, -75):
        write_dted(tmp_path / "in", west, 45)

    def run(*tables, **options):
        (tmp_path / "recipe.toml").write_text("".join([SOURCE, *tables]))
        return build(tmp_path / "recipe.toml", **{"workers": Workers(1), **options})

    return run


@pytest.fixture
def sampled(monkeypatch):
    """The windows that have been sampled for exports."""
    windows, sample = [], blocks._sample
    monkeypatch.setattr(blocks, "BLOCK_NODES", 64)
    monkeypatch.setattr(blocks, "_sample", lambda job: windows.append(job.window) or sample(job))
    return windows


def raise_a_cell(tmp_path):
    write_dted(tmp_path / "in", -75, 45, lambda lon, lat: hills(lon, lat) + 80)


@pytest.mark.parametrize(
    ("to", "path", "keys", "options"),
    [
        (
            "cog",
            "a.tif",
            "resolution_m = 1000\nfloat = true",
            {"resolution_m": 1000, "as_float": True},
        ),
        ("geotiff", "tiles", 'bands = "elevation"', {"bands": "elevation"}),
        ("zarr", "a.zarr", "", {}),
        ("dted", "cells", "area = [-77, 45, -76, 46]", {"area": [-77, 45, -76, 46]}),
    ],
)
def test_an_export_is_what_convert_makes_of_the_recipe(run, tmp_path, to, path, keys, options):
    summary = run(f'[[export]]\nto = "{to}"\npath = "{path}"\n{keys}\n')
    convert(tmp_path / "recipe.toml", tmp_path / "converted" / path, to, **options)
    exported = tree_of(tmp_path / "db/exports")
    assert exported == tree_of(tmp_path / "converted")
    listed = json.loads((tmp_path / "db/terrain.json").read_text())["exports"]
    assert {name: each["sha256"] for name, each in listed.items()} == {
        f"exports/{name}": sha256(data).hexdigest() for name, data in exported.items()
    }
    assert sorted(summary.exports) == sorted(listed)


def test_another_layout_has_the_files_of_a_build_in_that_layout(run, tmp_path):
    run(ZONE)
    (tmp_path / "z.toml").write_text(f'output = "z"\nlayout = "zone"\n{SOURCE}')
    build(tmp_path / "z.toml", workers=Workers(1))
    assert data_files(tmp_path / "db/exports/old/zone") == data_files(tmp_path / "z")


def test_only_the_blocks_that_a_change_reaches_are_sampled_again(run, sampled, tmp_path):
    run(CITY)
    everywhere = sampled.copy()
    sampled.clear()
    assert not run(CITY).exports_written
    assert not run(CITY, dry_run=True).reasons
    assert not sampled
    raise_a_cell(tmp_path)
    assert "exports/city.tif" in run(CITY, dry_run=True).reasons
    assert run(CITY).exports_written == ["exports/city.tif"]
    assert sampled == [window for window in everywhere if window.x1 > 490] != everywhere
    incremental = tree_of(tmp_path / "db/exports")
    run(CITY, full=True, workers=Workers(1))
    assert tree_of(tmp_path / "db/exports") == incremental


def test_a_damaged_export_is_restored_and_a_dropped_one_goes(run, tmp_path):
    run(CITY, ZONE)
    sound = tree_of(tmp_path / "db/exports")
    (tmp_path / "db/exports/city.tif").write_bytes(b"II*\0")
    assert run(CITY, ZONE).exports_written == ["exports/city.tif"]
    assert tree_of(tmp_path / "db/exports") == sound
    run(CITY)
    assert [path.name for path in (tmp_path / "db/exports").iterdir()] == ["city.tif"]


def test_a_dry_run_lists_the_files_of_a_dropped_table(run):
    kept = ZONE, '[[export]]\npath = "set.TDD"\n'
    run(*kept, CITY, '[[export]]\nto = "dted"\npath = "old/cells"\n')
    cells = ["exports/old/cells/w075/n45.dt0", "exports/old/cells/w077/n45.dt0"]
    assert run(*kept, dry_run=True).removed == ["exports/city.tif", *cells] == run(*kept).removed


def test_a_held_build_holds_its_exports(run, sampled, tmp_path):
    gate = "[gate]\nmax_change_m = 10\n"
    run(CITY, ZONE, gate)
    before = tree_of(tmp_path / "db/exports")
    raise_a_cell(tmp_path)
    with pytest.raises(HeldError):
        run(CITY, ZONE, gate)
    assert tree_of(tmp_path / "db/exports") == before
    sampled.clear()
    run(CITY, ZONE, gate, accept=True)
    assert not sampled
    with (
        rasterio.open(tmp_path / "db/exports/city.tif") as new,
        rasterio.MemoryFile(before["city.tif"]) as saved,
        saved.open() as old,
    ):
        assert np.unique(new.read(1) - old.read(1)).tolist() == [0, 80]


def test_every_build_says_that_an_export_is_finer_than_its_sources(run):
    for _ in range(2):
        assert only(run(CITY.replace("1000", "400")), "coarse-source").path == "exports/city.tif"


def test_a_file_that_is_not_ours_is_spared(run, tmp_path):
    run()
    (mine := tmp_path / "db/exports/city.tif").parent.mkdir()
    mine.write_text("mine")
    with pytest.raises(OutputError):
        run(CITY)
    assert mine.read_text() == "mine"
    assert run(CITY, overwrite=True).exports_written == ["exports/city.tif"]


@pytest.mark.parametrize(
    "table",
    [
        'path = "../a.tif"',
        'path = "/a.tif"',
        'path = "tiles"',
        'path = "a.tif"\nto = "zone"',
        'path = "a.tif"\nresolution = 30',
        'path = "z"\nto = "zone"\nresolution_m = 30',
        'path = "h"\nto = "hgt"\nfloat = true',
        'path = "a.tif"\n[[export]]\npath = "A.TIF"',
    ],
)
def test_a_bad_table_is_refused_before_any_work(run, tmp_path, table):
    with pytest.raises(TerrainError) as refusal:
        run(f"[[export]]\n{table}\n")
    assert codes(refusal.value) == ["bad-recipe"]
    assert not (tmp_path / "db").exists()


def test_a_new_fitted_shift_reaches_blocks_whose_own_files_are_unchanged(run, sampled, tmp_path):
    for west in (-77, -75):
        write_dted(tmp_path / "top", west, 45, lambda lon, lat: hills(lon, lat) + 40)
    top = '[[source]]\nkind = "raster"\npath = "top"\nshift_m = "fit"\n'
    first = run(top, CITY).shifts
    write_dted(tmp_path / "in", -75, 45, lambda lon, lat: hills(lon, lat) + 6)
    assert run(top, CITY).shifts != first
    incremental = tree_of(tmp_path / "db/exports")
    run(top, CITY, full=True)
    assert tree_of(tmp_path / "db/exports") == incremental
