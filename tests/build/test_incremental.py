import json
import os
import shutil

import pytest

from pipelines.build.run import build
from pipelines.runtime import ledger
from pipelines.runtime.workers import Workers
from tests.makers import build_database, data_files, hills, write_dted, write_geotiff, write_recipe

ALL = ["NL17", "NL18", "NL19"]


def snapshot(folder):
    """Every visible file, with what would show that it was rewritten."""
    paths = [path for path in folder.rglob("*") if path.is_file() and ".terrain" not in path.parts]
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes()) for path in paths
    }


def assert_equals_a_clean_build(recipe):
    clean = shutil.copytree(
        recipe.parent, recipe.parent / ".clean", ignore=shutil.ignore_patterns("db", ".clean")
    )
    build(clean / recipe.name, workers=Workers(1))
    assert data_files(recipe.parent / "db") == data_files(clean / "db")
    assert (recipe.parent / "db/terrain.json").read_bytes() == (
        clean / "db/terrain.json"
    ).read_bytes()
    shutil.rmtree(clean)


@pytest.fixture(params=["fresh", "settled"])
def built(request, recipe, monkeypatch):
    """Built once. Only settled files have their digests remembered, so both ways are tried."""
    if request.param == "settled":
        monkeypatch.setattr(ledger, "_SETTLED_NS", -(10**12))
    assert build(recipe, workers=Workers(1)).written == ALL
    return recipe


def test_a_touched_source_rebuilds_nothing(built):
    before = snapshot(built.parent / "db")
    (built.parent / "dted/w076/n45.dt0").touch()
    summary = build(built)
    assert (summary.reasons, summary.written, summary.files) == ({}, [], ALL)
    assert snapshot(built.parent / "db") == before


def test_a_change_that_keeps_size_and_time_is_seen(built):
    path = built.parent / "dted/w076/n45.dt0"
    old = path.stat()
    write_dted(built.parent / "dted", -76, 45, lambda lon, lat: hills(lon, lat) + 1)
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    untouched = (built.parent / "db/NL17").stat()
    summary = build(built)
    assert (summary.reasons, summary.written) == (
        {"NL18": "dted/w076/n45.dt0 was changed"},
        ["NL18"],
    )
    assert (built.parent / "db/NL17").stat().st_mtime_ns == untouched.st_mtime_ns
    assert_equals_a_clean_build(built)


def test_adding_and_removing_sources(built):
    write_dted(built.parent / "dted", -76, 47)  # Its northern edge is in the next band.
    assert build(built).written == ["NL18", "NM18"]
    assert_equals_a_clean_build(built)
    for name in ("w076/n47.dt0", "w070/n45.dt0"):
        (built.parent / "dted" / name).unlink()
    summary = build(built)
    assert (summary.written, summary.removed) == (["NL18"], ["NL19", "NM18"])
    assert_equals_a_clean_build(built)


def test_a_file_computed_again_but_equal_is_left_alone(built):
    write_dted(built.parent / "under", -76, 45, lambda lon, lat: 5)
    summary = build(write_recipe(built.parent, "under", "dted"))
    assert (list(summary.reasons), summary.written) == (["NL18"], [])
    assert build(write_recipe(built.parent, "dted", "under")).written == ["NL18"]


@pytest.mark.parametrize(
    "settings",
    [{"datum": "WGS84"}, {"elevation_offset": 9}, {"layout": "zone"}, {"layout": "imw-pre1992"}],
)
def test_changed_options_rebuild(built, settings):
    assert len(build(write_recipe(built.parent, "dted", **settings)).reasons) == 3
    assert_equals_a_clean_build(built)


def test_a_new_algorithm_or_full_computes_everything(built, monkeypatch):
    assert list(build(built, full=True).reasons) == ALL
    monkeypatch.setattr(ledger, "ALGORITHM_VERSION", -1)
    assert list(build(built).reasons) == ALL


def test_damaged_outputs_and_state_are_mended(built):
    folder = built.parent / "db"
    (folder / "NL17").unlink()
    (folder / "NL18").write_bytes((folder / "NL18").read_bytes()[:-2] + b"ab")
    (folder / ".terrain/ledger.json").write_text("[")
    (folder / ".terrain/receipts/NL19.json").write_text("{}")
    assert build(built).written == ["NL17", "NL18"]
    assert_equals_a_clean_build(built)


def test_a_new_world_file_is_a_change(tmp_path):
    write_geotiff(tmp_path / "in/a.tif", [[[100] * 9] * 9], "EPSG:26718", 500_000, 5_000_000, 400)
    build_database(tmp_path, "in")
    place = "<GeoTransform>400000, 400, 0, 5000000, 0, -400</GeoTransform>"
    (tmp_path / "in/a.tif.aux.xml").write_text(f"<PAMDataset>{place}</PAMDataset>")
    assert build(tmp_path / "recipe.toml").written == ["NL18"]


def test_a_dry_run_says_why_and_writes_nothing(terrain, recipe):
    assert "would compute NL17: it is new" in terrain("build", recipe, "--dry-run").out
    assert not (recipe.parent / "db").exists()
    build(recipe)
    assert "up to date" in terrain("build", recipe, "--dry-run").out
    before = snapshot(recipe.parent / "db")
    write_dted(recipe.parent / "dted", -75, 45)
    shutil.rmtree(recipe.parent / "dted/w070")
    assert terrain("build", recipe, "--dry-run").out.splitlines() == [
        "would compute NL18: dted/w075/n45.dt0 was added",
        "would remove NL19: no source reaches it now",
    ]
    assert snapshot(recipe.parent / "db") == before


@pytest.mark.parametrize("on_error", ["fail", "skip"])
@pytest.mark.parametrize("left", [None, [], ["readme.txt"], ["bad.dt0"]])
def test_a_lost_source_folder_never_empties_the_data_base(terrain, recipe, on_error, left):
    write_dted(recipe.parent / "other", -64, 45)
    build(write_recipe(recipe.parent, {"path": ["other", "dted"]}, on_error=on_error))
    before = snapshot(recipe.parent / "db")
    shutil.rmtree(recipe.parent / "dted")
    if left is not None:
        (recipe.parent / "dted").mkdir()
        for name in left:
            (recipe.parent / "dted" / name).write_text("x")
    outcome = terrain("build", recipe)
    assert (outcome.code, "dted" in outcome.err) == (1, True)
    assert snapshot(recipe.parent / "db") == before


def test_skip_publishes_the_rest_and_says_so(terrain, recipe):
    (recipe.parent / "dted/w076/n45.dt0").write_bytes(b"UHL1")
    assert terrain("build", recipe).code == 1
    for _ in range(2):
        outcome = terrain("build", write_recipe(recipe.parent, "dted", on_error="skip"), "--json")
        assert (outcome.code, json.loads(outcome.out)["files"]) == (0, ["NL17", "NL19"])
        assert "SKIPPED dted/w076/n45.dt0: is cut short" in outcome.err


def test_files_that_are_not_ours_are_never_touched(terrain, recipe):
    folder = recipe.parent / "db"
    folder.mkdir()
    theirs = {"notes.txt": b"keep", "NL18": b"an original", "NK17": b"another"}
    for name, data in theirs.items():
        (folder / name).write_bytes(data)
    outcome = terrain("build", recipe)
    assert (outcome.code, "--overwrite" in outcome.err, data_files(folder)) == (1, True, theirs)
    outcome = terrain("build", recipe, "--overwrite")
    assert (outcome.code, "NK17: is not from this build" in outcome.err) == (0, True)
    assert [(folder / name).read_bytes() == data for name, data in theirs.items()] == [
        True,
        False,
        True,
    ]


def test_the_worker_count_never_changes_a_byte(recipe):
    for workers in (1, 2, 5):
        build(write_recipe(recipe.parent, "dted", output=f"db{workers}"), workers=Workers(workers))
    assert (
        data_files(recipe.parent / "db1")
        == data_files(recipe.parent / "db2")
        == data_files(recipe.parent / "db5")
    )


def test_an_emptied_subfolder_is_taken_for_a_lost_disk(terrain, recipe):
    disk = recipe.parent / "dted/disk"
    for west in range(-100, -88):
        write_dted(disk, west, 45, shape=(11, 11))
    build(recipe)
    shutil.rmtree(disk)
    disk.mkdir()
    outcome = terrain("build", recipe)
    assert (outcome.code, "disk: held 12 sources, and is now empty" in outcome.err) == (1, True)
    disk.rmdir()
    assert build(recipe).files == ALL


def test_each_bad_contour_file_is_listed(terrain, recipe):
    for name in ("a.geojson", "b.geojson"):
        (recipe.parent / name).write_text("{")
    outcome = terrain(
        "build", write_recipe(recipe.parent, {"kind": "contours", "path": "*.geojson"})
    )
    assert (outcome.code, "a.geojson" in outcome.err, "b.geojson" in outcome.err) == (1, True, True)
