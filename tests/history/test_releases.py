"""Each change of data is a release, which reads as it did when it was published."""

import contextlib
import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

from pipelines.build import HeldError
from pipelines.maintain import convert, diff, node_info, patch, reindex, rollback, update, verify
from pipelines.runtime.publish import publishing, stage
from pipelines.runtime.workers import Workers
from pipelines.store.commit import commit_database
from terrain_io import FormatError, UsageError, __version__, history, open_database
from terrain_io.pagefile.manifest import read_manifest
from tests.findings import codes, only
from tests.history.projects import ALONE, PLACE, Project, bare_copy, published, redate
from tests.makers import build_database, data_files


def height_m(name):
    return float(open_database(name).lookup(*PLACE).elevation_m)


def test_what_is_recorded_outlives_the_builds_state(project, terrain):
    shutil.rmtree(project.db / ".terrain")
    first_cell = hashlib.sha256(Project(project.folder / "first").raise_cell(-76, 0).read_bytes())
    node = json.loads(terrain("info", f"{project.db}@1", "--at", "45.5,-75.5", "--json").out)
    assert node["height_source"] == "dted/w076/n45.dt0"
    assert (node["height_source_sha256"], node["release"]) == (first_cell.hexdigest(), 1)
    summary = project.build()
    assert (summary.release, summary.is_new_release) == (3, False)
    kept = [path for path in (project.db / "history").rglob("*") if path.is_file()]
    assert summary.history_bytes == sum(path.stat().st_size for path in kept)
    releases = json.loads(terrain("history", project.db, "--json").out)["releases"]
    assert [each["changes"]["written"] for each in releases] == [
        ["NL17", "NL18"],
        ["NL18"],
        ["NL17"],
    ]
    assert releases[1]["changes"]["largest_m"] == pytest.approx(100, abs=1)
    assert releases[0]["sources"]["dted/w076/n45.dt0"] == first_cell.hexdigest()
    assert releases[0]["recipe"]["source"] == [{"kind": "raster", "path": ["dted"]}]
    assert releases[2]["program_version"] == __version__


def test_every_reader_takes_a_release(project, terrain, tmp_path):
    old, new = f"{project.db}@1", project.db
    assert height_m(new) - height_m(old) == pytest.approx(100, abs=1)
    assert height_m(f"{new}/NL18@1") == height_m(old)
    assert f"{height_m(old):.2f}" in terrain("elev", old, "45.5,-75.5", "--format", "csv").out
    assert [sheet.sheet for sheet in diff(f"{new}@2", new, workers=ALONE).sheets] == ["NL17"]
    before, after = (xr.open_dataset(each, engine="crc", zone=18) for each in (old, new))
    assert float((after.elevation - before.elevation).mean()) == pytest.approx(100, abs=0.1)
    rebuilt = build_database(tmp_path / "again", {"kind": "database", "path": old})
    assert data_files(rebuilt).items() <= project.copies[1].items()


def test_a_day_names_the_release_at_its_end(project):
    for number, time in enumerate(["03-01T02", "03-31T23", "04-01T00"], 1):
        redate(project.db, number, f"2026-{time}:00:00+00:00")
    labels = {"2026-03-30": 1, "2026-03-31": 2, "2026-03-31T12:00": 1, "2030-01-01": 3}
    for label, number in labels.items():
        assert node_info(f"{project.db}@{label}", "45.5,-75.5").release == number
    for label in ["2026-02-28", "0", "4"]:
        with pytest.raises(FormatError) as refusal:
            open_database(f"{project.db}@{label}")
        assert codes(refusal.value) == ["no-release"]
    for label in ["2026-02-30", "yesterday", "-1"]:
        with pytest.raises(UsageError):
            open_database(f"{project.db}@{label}")


def test_an_at_sign_in_an_existing_path_names_no_release(project):
    named = bare_copy(project.db, project.folder / "db@1")
    assert height_m(named) == height_m(project.db)


def test_a_data_base_with_no_history_starts_as_release_1(project):
    shutil.rmtree(project.db / "history")
    assert [each.number for each in history(project.db)] == [1]
    before_m = height_m(f"{project.db}@1")
    project.raise_cell(-76, 7)
    assert project.build().release == 2
    assert height_m(f"{project.db}@1") == before_m != height_m(project.db)
    assert history(project.db)[0].program_version is None
    assert node_info(f"{project.db}@1", "45.5,-75.5").height_source == "dted/w076/n45.dt0"


def test_an_altered_file_is_not_kept_as_the_old_one(project):
    path = project.db / "NL18"
    path.write_bytes(path.read_bytes()[:-2] + b"\0\1")
    project.raise_cell(-76, 5)
    assert only(project.build(), "damaged-history").path == "NL18"
    with pytest.raises(FormatError) as refusal:
        open_database(f"{project.db}@3")
    assert codes(refusal.value) == ["damaged-history"]
    assert height_m(f"{project.db}@1") == pytest.approx(height_m(project.db) - 5, abs=1)


def test_pruning_leaves_only_what_is_needed(project):
    (project.db / "history/notes.txt").write_text("mine")
    assert project.build(keep_releases=2).release == 3
    assert [each.number for each in history(project.db)] == [2, 3]
    assert [path.name for path in project.db.glob("history/files/*/NL??")] == ["NL17"]
    assert project.build(keep_releases=0).release is None
    assert [path.name for path in (project.db / "history").rglob("*")] == ["notes.txt"]


def test_a_record_cannot_make_pruning_delete_other_files(project):
    record = project.db / "history/releases/2/release.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"retired": ["NL17"]}))
    with pytest.raises(FormatError) as refusal:
        project.build(keep_releases=1)
    assert codes(refusal.value) == ["damaged-history"]
    assert published(project.db) == project.copies[3]


def test_a_build_does_not_undo_a_rollback_unless_accepted(project, terrain):
    assert terrain("rollback", project.db, 2, "--reason", "wrong cell").code == 0
    assert rollback(project.db, 1, "both were wrong").release == 5
    shutil.rmtree(project.db / ".terrain")
    with pytest.raises(HeldError, match="both were wrong"):
        project.build()
    assert published(project.db) == project.copies[1]
    summary = project.build(accept=True)
    assert (summary.release, summary.gate.outcome) == (6, "accepted")
    assert published(project.db) == project.copies[3]
    assert not project.build().is_new_release


def test_changed_sources_end_the_hold_and_what_returns_is_named(project):
    rollback(project.db, 1, "wrong cells")
    project.raise_cell(-76, 3)
    assert only(project.build(), "withdrawn-data").path == "NL17"


def test_a_rollback_to_a_damaged_release_changes_nothing(project):
    for path in project.db.glob("history/files/*/NL18"):
        path.write_bytes(path.read_bytes()[:-2] + b"\0\1")
    with pytest.raises(FormatError) as refusal:
        rollback(project.db, 1, "why not")
    assert codes(refusal.value) == ["checksum"]
    assert (published(project.db), len(history(project.db))) == (project.copies[3], 3)


def publish_exports(db, contents):
    previous = read_manifest(db)
    exports = {
        name: {"sha256": hashlib.sha256(data).hexdigest()} for name, data in contents.items()
    }
    with publishing(db) as publication:
        for name, data in contents.items():
            stage(publication.staging, name, data)
        commit_database(publication, replace(previous, exports=exports), previous, list(contents))
    return published(db)


def test_exports_go_with_their_release(project, tmp_path):
    first = publish_exports(project.db, {"exports/a.tif": b"one", "exports/tiles/a.tif": b"two"})
    copy = shutil.copytree(project.db, tmp_path / "copy")
    second = publish_exports(project.db, {"exports/a.tif": b"three"})
    assert not (project.db / "exports/tiles").exists()
    patch(project.db, 4, tmp_path / "p")
    assert update(copy, tmp_path / "p").removed == ["exports/tiles/a.tif"]
    assert published(copy) == second
    patch(project.db, 4, tmp_path / "pages", with_exports=False)
    update(tmp_path / "plain", f"{project.db}@4")
    update(tmp_path / "plain", tmp_path / "pages")
    assert published(tmp_path / "plain").keys() == second.keys() - {"exports/a.tif"}
    rollback(project.db, 4, "the tiles were wanted")
    assert published(project.db) == first


def test_a_conversion_over_a_data_base_is_a_release(project, tmp_path):
    convert(project.db, tmp_path / "zones", "zone", workers=ALONE)
    assert not (tmp_path / "zones/history").exists()
    convert(tmp_path / "zones", project.db, "zone", overwrite=True, workers=ALONE)
    assert history(project.db)[-1].made_by == "convert"
    rollback(project.db, 3, "back to sheets")
    assert published(project.db) == project.copies[3]
    assert height_m(f"{project.db}@4") == height_m(project.db)


def test_verify_checks_releases_exports_and_history(project, terrain):
    publish_exports(project.db, {"exports/a.tif": b"one"})
    assert terrain("verify", project.db, "--history").code == 0
    (kept,) = project.db.glob("history/files/*/NL18")
    kept.write_bytes(kept.read_bytes()[:-2] + b"\0\1")
    assert verify(project.db).ok and verify(f"{project.db}@2").ok
    assert "checksum" in codes(verify(f"{project.db}@1"))
    assert only(verify(project.db, history=True), "damaged-history").path == str(kept)
    (project.db / "exports/a.tif").write_bytes(b"two")
    assert codes(verify(project.db)) == ["checksum"]
    (project.db / "exports/a.tif").unlink()
    assert codes(verify(project.db)) == ["missing-file"]
    assert verify(bare_copy(project.db, project.folder / "copy")).ok


def test_a_reindex_is_a_release_only_if_it_changes_the_data(project):
    whole = project.copies[3]["NL18"]
    (project.db / "NL18").write_bytes(whole[:4] + bytes(6140) + whole[6144:])
    reindex(project.db, recover=True, workers=ALONE)
    assert (published(project.db), len(history(project.db))) == (project.copies[3], 3)
    (project.db / "NL17").unlink()
    reindex(project.db, accept=True, workers=ALONE)
    last = history(project.db)[-1]
    assert (last.number, last.made_by, last.changes["removed"]) == (4, "reindex", ["NL17"])
    assert height_m(f"{project.db}@2") == height_m(project.db)


def test_a_stored_version_1_history_and_patch_open(tmp_path):
    sample = Path(__file__).parents[1] / "samples/history-v1"
    releases = history(sample / "db")
    assert [(each.made_by, each.restores) for each in releases] == [("build", None)] * 2 + [
        ("rollback", 1)
    ]
    assert verify(sample / "db", history=True).ok
    assert [height_m(f"{sample}/db@{number}") for number in (1, 2, 3)] == [100, 130, 100]
    assert node_info(f"{sample}/db@2", "45.5,-75.5").height_source == "dted/w076/n45.dt0"
    update(copy := bare_copy(sample / "db", tmp_path / "copy"), sample / "1-to-2.patch")
    assert height_m(copy) == 130


class WorkersElsewhere(Workers):
    """Workers that have another working folder, as a cluster's do."""

    def map(self, label, function, items, **batching):
        with contextlib.chdir("/"):
            return list(map(function, items))


@pytest.mark.parametrize("name", ["db", "db@3"])
def test_a_cluster_verifies_a_relative_path(project, monkeypatch, name):
    monkeypatch.chdir(project.folder)
    (project.db / "NL18").write_bytes(project.copies[2]["NL18"][:-2] + b"\0\1")
    found = codes(verify(name, workers=WorkersElsewhere(scheduler="unused")))
    assert "checksum" in found and "unreadable-file" not in found


def test_a_build_may_not_hide_a_release(project):
    with pytest.raises(UsageError, match="names a release"):
        build_database(project.folder, "dted", output="db@1")
    assert not (project.folder / "db@1").exists()
