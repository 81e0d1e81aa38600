"""What is new is said once: vanished sources, `hold_on`, `known` and `max_recoded_percent`."""

import json
import logging
import shutil
import zipfile

import numpy as np
import pytest

from pipelines.build import HeldError, build
from pipelines.build.gate.new_findings import new_findings
from pipelines.maintain import rollback
from pipelines.runtime.workers import Workers
from terrain_io import Finding
from terrain_io.support.errors import RecipeError
from tests.findings import codes, only
from tests.makers import data_files, hills, write_dted, write_geotiff, write_recipe
from tests.oracles import stored_nodes


def run(folder, *sources, rules=None, accept=False, dry_run=False, **settings):
    recipe = write_recipe(folder, *(sources or ["coarse", "fine"]), **settings)
    if rules:
        recipe.write_text(f"{recipe.read_text()}[gate]\n{rules}\n")
    return build(recipe, workers=Workers(1), accept=accept, dry_run=dry_run)


def held(*arguments, **options):
    with pytest.raises(HeldError) as caught:
        run(*arguments, **options)
    return caught.value


def raised(metres):
    return lambda lon, lat: hills(lon, lat) + metres


@pytest.fixture
def built(tmp_path):
    for west in (-76, -75):
        write_dted(tmp_path / "coarse", west, 45)
        write_dted(tmp_path / "fine", west, 45, raised(1))
    assert codes(run(tmp_path)) == []
    return tmp_path


def test_a_vanished_file_is_named_once_though_another_source_fills_in(built):
    (built / "fine/w075/n45.dt0").unlink()
    assert only(run(built, dry_run=True), "vanished-source").path == "fine/w075/n45.dt0"
    summary = run(built)
    assert summary.changes.lost == 0
    assert codes(summary.new_findings) == codes(summary) == ["vanished-source"]
    assert codes(run(built)) == []
    assert "fine/w075/n45.dt0" in (built / "db/report/terrain-build.html").read_text()


def test_the_release_names_a_vanished_file_when_the_state_is_lost(built):
    shutil.rmtree(built / "db/.terrain")
    (built / "fine/w075/n45.dt0").unlink()
    (built / "fine/w076").rename(built / "fine/west")
    assert only(run(built), "vanished-source").path == "fine/w075/n45.dt0"
    assert codes(run(built)) == []


def test_after_a_rollback_a_file_has_vanished_only_if_the_restored_release_had_it(built):
    (built / "fine/w075/n45.dt0").unlink()
    added = write_dted(built / "fine", -77, 45, raised(1))
    run(built)
    rollback(built / "db", 1, "the wrong cell was delivered")
    added.unlink()
    assert only(run(built), "vanished-source").path == "fine/w075/n45.dt0"


def test_a_vanished_file_that_changes_no_height_is_still_held(built):
    run(built, rules='hold_on = "new"')
    (built / "coarse/w075/n45.dt0").unlink()
    for _ in range(2):
        assert only(held(built, rules='hold_on = "new"').summary, "vanished-source")
    run(built, rules='hold_on = "new"', accept=True)
    assert run(built, rules='hold_on = "new"').gate.outcome == "unchanged"


def test_what_was_moved_or_taken_out_of_the_recipe_has_not_vanished(built):
    (built / "fine/w075").rename(built / "fine/east")
    assert codes(run(built)) == []
    assert "vanished-source" not in codes(run(built, area=[-75.8, 45.2, -75.6, 45.4]))
    shutil.rmtree(built / "fine")
    assert codes(run(built, "coarse")) == []


def test_an_archive_that_loses_a_member_is_named(built):
    def pack(*wests):
        with zipfile.ZipFile(built / "fine.zip", "w") as archive:
            for west in wests:
                archive.write(built / f"fine/w0{west}/n45.dt0", f"w0{west}/n45.dt0")

    pack(76, 75)
    assert codes(run(built, "coarse", "fine.zip")) == []
    pack(76)
    assert only(run(built, "coarse", "fine.zip"), "shrunken-source").path == "fine.zip"
    assert codes(run(built, "coarse", "fine.zip")) == []


@pytest.mark.parametrize("rules", ['hold_on = "new"', 'hold_on = ["seam"]'])
def test_a_seam_holds_a_build_unless_its_own_source_knows_of_it(built, rules):
    write_dted(built / "fine", -75, 45, raised(4))
    assert "fine/w075/n45.dt0" in held(built, rules=rules).summary.gate.broken[0]
    held(built, {"path": "coarse", "known": ["seam"]}, "fine", rules=rules)
    summary = run(built, "coarse", {"path": "fine", "known": "seam"}, rules=rules)
    assert (summary.gate.outcome, only(summary, "seam").is_known) == ("passed", True)
    assert "seams" not in dict(summary.headlines())


def test_an_old_warning_holds_only_by_its_code_and_acceptance_covers_no_new_one(built):
    write_dted(built / "fine", -75, 45, raised(4))
    run(built)
    write_dted(built / "coarse", -82, 45)
    assert run(built, rules='hold_on = "new"').gate.outcome == "passed"
    rules = 'hold_on = ["seam", "stray-file", "new"]'
    held(built, rules=rules)
    run(built, rules=rules, accept=True)
    assert run(built, rules=rules).gate.outcome == "unchanged"
    write_dted(built / "coarse", -75, 45, raised(2))  # It is hidden, so no height changes.
    assert only(held(built, rules=rules).summary.new_findings, "seam").path.startswith("coarse")


def test_a_known_warning_is_in_the_report_only_and_rebuilds_nothing(tmp_path, terrain):
    write_dted(tmp_path / "dted", -76, 45, lambda lon, lat: -30)
    assert codes(run(tmp_path, "dted").new_findings) == ["clamped"]
    again = run(tmp_path, "dted")
    assert (codes(again), again.new_findings) == (["clamped"], [])
    manifest = (tmp_path / "db/terrain.json").read_bytes()
    recipe = write_recipe(tmp_path, {"path": "dted", "known": ["clamped"]})
    outcome = terrain("build", recipe, "--json", "--workers", 1)
    summary = json.loads(outcome.out)
    assert (outcome.err, summary["warnings"], summary["reasons"]) == ("", [], {})
    report = json.loads((tmp_path / "db/report/terrain-build.json").read_text())
    assert only(report, "clamped").is_known
    assert (tmp_path / "db/terrain.json").read_bytes() == manifest


def test_a_finding_that_only_moved_down_its_file_is_not_new():
    def ridge(line, path="31G-04"):
        return Finding("ridge", "suspect", "stands high", path=path, place=line)

    report = {"findings": [ridge(5).as_json()]}
    found = [ridge(6), ridge(90), ridge(5, "31G-05")]
    assert new_findings(found, report) == found[1:]
    assert new_findings([ridge(5), ridge(90)], {"warnings": [str(ridge(5))]}) == [ridge(90)]


@pytest.mark.parametrize(
    ("known", "rules", "wanted"),
    [
        (["seams"], None, "Did you mean 'seam'?"),
        ([], 'hold_on = ["vanished_source"]', "Did you mean 'vanished-source'?"),
        ([], 'hold_on = "news"', "Did you mean 'new'?"),
        ([], "hold_on = true", "Give a list"),
    ],
)
def test_an_unknown_code_is_refused_with_the_nearest(tmp_path, known, rules, wanted):
    with pytest.raises(RecipeError) as caught:
        run(tmp_path, {"path": "dted", "known": known}, rules=rules)
    assert wanted in caught.value.remedy


def test_codes_that_change_or_go_count_against_the_limit_and_new_ones_do_not(built):
    def cover(*classes):
        posts = np.repeat(np.array([classes], "u1"), 20, axis=1).repeat(40, axis=0)
        write_geotiff(built / "cover.tif", posts, "EPSG:4326", -75.9, 45.8, 0.01, nodata=0)
        return built, "fine", {"kind": "landcover", "path": "cover.tif", "preset": "worldcover"}

    def coded_nodes():
        return sum(np.count_nonzero(surface) for *_, surface in stored_nodes(built / "db"))

    run(*cover(10, 10, 0, 0))
    before = coded_nodes()
    assert run(*cover(10, 10, 10, 10), rules="max_recoded_percent = 0").gate.outcome == "passed"
    assert coded_nodes() > 1.9 * before
    changes = held(*cover(10, 10, 80, 0), rules="max_recoded_percent = 45").summary.changes
    assert changes.recoded_percent == pytest.approx(50, abs=2)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_held_build_says_whether_the_published_files_are_damaged(built, is_damaged):
    write_dted(built / "coarse", -82, 45)
    run(built)
    if is_damaged:
        (built / "db/NL17").write_bytes(bytes(len(data_files(built / "db")["NL17"])))
    write_dted(built / "fine", -75, 45, raised(9))
    error = held(built, rules="max_change_m = 5")
    assert ("damaged-publication" in codes(error.summary)) == is_damaged
    assert ("NL17" in str(error)) == is_damaged


def test_the_library_logs_its_steps_below_the_level_that_python_prints(built, caplog):
    with caplog.at_level(logging.DEBUG, "pipelines"):
        run(built, "coarse")
    assert any("PUBLISH" in message for message in caplog.messages)
    assert max(record.levelno for record in caplog.records) < logging.WARNING
