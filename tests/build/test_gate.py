import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from pipelines.build import HeldError, build
from pipelines.build.short_names import path_shortener
from pipelines.runtime.workers import Workers
from terrain_io.support.errors import FormatError, RecipeError
from terrain_io.typed.checkpoints import read_checkpoints
from tests.findings import codes, only
from tests.makers import data_files, write_dted, write_recipe
from tests.oracles import stored_nodes


def slope(lon, lat):
    return 300 + 240 * (lat - 45) + 0 * lon  # It gives whole metres at every post.


def gated(folder, rules="", **settings):
    recipe = write_recipe(folder, "dted", **settings)
    recipe.write_text(recipe.read_text() + (f"\n[gate]\n{rules}\n" if rules else ""))
    return recipe


def run(folder, rules="", accept=False, **settings):
    return build(gated(folder, rules, **settings), workers=Workers(1), accept=accept)


def held(folder, rules, **settings):
    with pytest.raises(HeldError) as caught:
        run(folder, rules, **settings)
    return caught.value.summary


def count_nodes(folder):
    return sum(heights.size for _, _, _, heights, _ in stored_nodes(folder))


def outside_state(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and ".terrain" not in p.parts)
    return {path: path.read_bytes() for path in files}


@pytest.fixture
def built(tmp_path):
    for west in (-82, -76):
        write_dted(tmp_path / "dted", west, 45, slope)
    assert run(tmp_path).changes is None
    return tmp_path


def test_a_large_loss_is_counted_warned_of_and_drawn(built):
    before = count_nodes(built / "db")
    shutil.rmtree(built / "dted/w082")
    summary = run(built)
    lost = before - count_nodes(built / "db")
    assert (summary.changes.lost, summary.changes.gained, summary.changes.changed) == (lost, 0, 0)
    assert summary.changes.lost_percent == pytest.approx(100 * lost / before)
    assert "in NL17" in str(only(summary, "ground-lost"))
    page = (built / "db/report/terrain-build.html").read_text()
    png = base64.b64decode(re.search('base64,([^"]+)', page)[1])
    pixels = np.array(Image.open(io.BytesIO(png)))
    is_red = (pixels == (0xE4, 0, 0x3A, 255)).all(axis=-1)
    assert np.nonzero(is_red)[1].max() < pixels.shape[1] / 4
    assert is_red.sum() / (pixels[..., 3] > 0).sum() == pytest.approx(0.5, abs=0.03)
    assert (run(built).changes, (built / "db/report/terrain-build.html").read_text()) == (
        None,
        page,
    )


def test_feet_taken_for_metres_are_named(built):
    write_dted(built / "dted", -76, 45, lambda lon, lat: slope(lon, lat) / 0.3048)
    summary = run(built)
    assert "NL18" in str(only(summary, "mixed-units"))
    assert summary.changes.largest_m == pytest.approx(540 / 0.3048 - 540, abs=3)


def test_a_held_build_publishes_nothing_until_it_is_accepted(built, terrain, monkeypatch):
    write_dted(built / "dted", -76, 45, lambda lon, lat: slope(lon, lat) + 30)
    recipe, before = gated(built, "max_change_m = 29"), outside_state(built / "db")
    outcome = terrain("build", recipe, "--json", "--workers", 1)
    summary = json.loads(outcome.out)
    assert (outcome.code, summary["held"], outside_state(built / "db")) == (1, True, before)
    assert "max_change_m = 29, but a height in NL18 changes by 30 m" in outcome.err
    assert summary["changes"]["by_size"]["20 to 99 m"] == summary["changes"]["changed"] > 30_000
    assert "Held: nothing" in (built / "db/.terrain/held.html").read_text()
    staged = (built / "db/.terrain/staging/NL18").read_bytes()
    monkeypatch.delattr("pipelines.mosaic.mosaic.Mosaic.read")
    assert terrain("build", recipe, "--workers", 1).code == 1
    assert terrain("build", recipe, "--accept", "--workers", 1).code == 0
    assert data_files(built / "db")["NL18"] == staged
    assert not list((built / "db/.terrain").glob("held*"))
    assert terrain("build", recipe, "--workers", 1).code == 0


def test_mending_the_source_ends_a_hold(built):
    before = data_files(built / "db")
    shutil.rmtree(built / "dted/w082")
    assert held(built, "max_lost_percent = 40").removed == ["NL17"]
    write_dted(built / "dted", -82, 45, slope)
    assert run(built, "max_lost_percent = 40").gate.outcome == "passed"
    assert data_files(built / "db") == before


def test_accepting_another_build_than_the_held_one_says_so(built):
    write_dted(built / "dted", -76, 45, lambda lon, lat: 50)
    held(built, "max_change_m = 5")
    write_dted(built / "dted", -76, 45, lambda lon, lat: 60)
    assert codes(run(built, "max_change_m = 5", accept=True))[1] == "held-build-changed"


@pytest.mark.parametrize(
    ("settings", "most_m"),
    [({"elevation_offset": 100}, 0), ({"layout": "zone"}, 0), ({"datum": "WGS84"}, 1)],
)
def test_true_heights_are_compared(built, settings, most_m):
    rules = f"max_lost_percent = 0.01\nmax_change_m = {most_m}"
    assert run(built, rules, **settings).changes.largest_m <= most_m
    assert run(built, rules).changes.largest_m <= most_m


def test_equal_words_under_another_offset_are_a_change(built):
    for west in (-82, -76):
        write_dted(built / "dted", west, 45, lambda lon, lat: slope(lon, lat) - 100)
    summary = held(built, "max_change_m = 50", elevation_offset=100)
    assert summary.changes.largest_m == 100
    assert summary.changes.changed == summary.nodes


def test_a_damaged_file_is_restored_but_not_changed_unseen(built):
    (built / "db/NL18").write_bytes(b"junk")
    assert run(built, "max_change_m = 0").written == ["NL18"]
    (built / "db/NL18").unlink()
    write_dted(built / "dted", -76, 45, lambda lon, lat: 50)
    assert held(built, "max_change_m = 0").changes.not_compared == ["NL18"]


def test_checkpoints_hold_even_a_first_build_and_are_not_read_for_nothing(tmp_path, monkeypatch):
    write_dted(tmp_path / "dted", -76, 45, slope)
    rows = [f"A,45.5,-75.5,{423 / 0.3048}", f"B,45.25,-75.5,{356 / 0.3048}", "far,50,-75.5,1"]
    (tmp_path / "points.csv").write_text("\n".join(["Name,Lat,Lon,Elevation (ft)", *rows]))
    rules = 'checkpoints = "points.csv"\nmax_rmse_m = 2'
    accuracy = held(tmp_path, rules).gate.checkpoints
    assert accuracy.rmse_m == pytest.approx(12.5**0.5, abs=0.4)
    assert (accuracy.unknown, data_files(tmp_path / "db")) == (["far"], {})
    assert run(tmp_path, rules, accept=True).resumed == ["NL18"]
    with monkeypatch.context() as patch:
        patch.delattr("pipelines.build.checkpoints.read_checkpoints")
        assert run(tmp_path, rules).gate.outcome == "unchanged"
    assert held(tmp_path, rules + ".5").written == []


def test_a_stray_file_does_not_hold_what_was_accepted(built):
    (built / "points.csv").write_text("lat,lon,elev_m\n45.5,-75.5,400\n")
    rules = 'checkpoints = "points.csv"\nmax_rmse_m = 2'
    assert "the RMSE at 1 checkpoint is" in run(built, rules, accept=True).gate.broken[0]
    (built / "dted/notes.bin").write_text("x")
    summary = run(built, rules)
    assert (summary.gate.outcome, summary.stray_files) == ("accepted", ["dted/notes.bin"])
    write_dted(built / "dted", -82, 45, lambda lon, lat: 50)
    assert held(built, rules).written == ["NL17"]


def test_a_dry_run_reads_the_checkpoints(built):
    recipe = gated(built, 'checkpoints = "points.csv"')
    (built / "points.csv").write_text("lat,lon\n45.5,-75.5\n")
    with pytest.raises(FormatError, match="no column of ground heights"):
        build(recipe, workers=Workers(1), dry_run=True)
    (built / "points.csv").write_text("place,elev_m\n61003900,420\n")
    assert build(recipe, workers=Workers(1), dry_run=True).is_dry_run


def test_files_without_a_manifest_are_not_replaced_unseen(built):
    (built / "db/terrain.json").unlink()
    write_dted(built / "dted", -76, 45, lambda lon, lat: 50)
    with pytest.raises(HeldError, match="NL18, missing, altered or not in terrain"):
        build(gated(built, "max_change_m = 5"), workers=Workers(1), overwrite=True)


def test_losing_a_checkpoint_does_not_pass_for_accuracy(built):
    (built / "points.csv").write_text("lat,lon,elev_m\n45.5,-75.5,420\n45.5,-81.5,420\n")
    shutil.rmtree(built / "dted/w082")
    (rule,) = held(built, 'checkpoints = "points.csv"\nmax_rmse_m = 2').gate.broken
    assert "line 3 is lost" in rule


@pytest.mark.parametrize(
    ("text", "height_m", "guesses"),
    [
        ("lat,lon,elevation_m\n45,-75,100.5", 100.5, 0),
        ("Latitude;Longitude;Altitude (pi)\n45;-75;100,5", 30.6324, 0),
        ("lat,lon,antenna height,ground elevation ft\n45,-75,9,100", 30.48, 0),
        ("lat,lon,elev,units\n45,-75,100,ft", 30.48, 0),
        ("lat,lon,Height (m)\n45,-75,100", 100, 1),
        ("lat,lon,z\n45,-75,100\n45,-76,", 100, 3),
    ],
)
def test_the_column_of_heights_and_its_unit(tmp_path, text, height_m, guesses):
    (tmp_path / "points.csv").write_text(text)
    points = read_checkpoints(tmp_path / "points.csv")
    assert (points.heights_m.tolist(), len(points.findings)) == ([height_m], guesses)


def test_an_antenna_is_not_the_ground(tmp_path):
    (tmp_path / "points.csv").write_text("lat,lon,mast height,height AGL\n45,-75,9,9")
    with pytest.raises(FormatError, match="no column of ground heights"):
        read_checkpoints(tmp_path / "points.csv")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("max_lost_percnt = 1", r"toml:7: \[gate\] .* Did you mean 'max_lost_percent'"),
        ("max_change_m = -1", "greater than or equal to 0"),
        ("max_change_m = false", "leave the key out"),
        ("max_rmse_m = 1", "needs checkpoints"),
        ('output = "db"', r"Move it above \[gate\]"),
        ('checkpoints = "none.csv"', "is not a file"),
    ],
)
def test_bad_rules(tmp_path, rules, message):
    with pytest.raises(RecipeError, match=message):
        run(tmp_path, rules)


def test_files_outside_the_project_are_named_from_their_source(tmp_path, terrain):
    for west in (-76, -75):
        write_dted(tmp_path / "far/dted", west, 45, lambda lon, lat, west=west: -west)
    summary = build(write_recipe(tmp_path / "project", tmp_path / "far/dted"), workers=Workers(1))
    assert summary.worst_seams[0].first == "dted/w076/n45.dt0"
    node = json.loads(terrain("info", summary.output, "--at", "45.5,-75.5", "--json").out)
    assert node["height_source"] == "dted/w076/n45.dt0"
    short = path_shortener([{"path": "/a/old/dted"}, {"path": ["../new/dted/*/*.dt0"]}])
    assert short("/a/old/dted/x and ../new/dted/y") == "old/dted/x and new/dted/y"


def test_a_published_data_base_that_cannot_be_placed_does_not_stop_the_build(built):
    manifest = built / "db/terrain.json"
    manifest.write_text(manifest.read_text().replace("EPSG:1172", "gone.gsb"))
    assert run(built, datum="WGS84").changes.not_compared == ["NL17", "NL18"]
