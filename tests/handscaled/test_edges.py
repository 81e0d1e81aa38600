"""Sheets compared with their neighbours, and the units that their titles state."""

import numpy as np
import pytest

from pipelines.build.run import build
from pipelines.handscaled.scale import Scaling, scale_sheet
from pipelines.recipe.reading import load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.workers import Workers
from terrain_io import Window
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.nts import NtsSheet
from terrain_io.typed.sheet_title import stated_units_m
from tests.findings import codes, only
from tests.handscaled.sheets import (
    FOOT_M,
    build_sheets,
    check,
    hills_ft,
    nodes,
    retype,
    rewrite_lines,
    scaled,
    write_sheets,
)
from tests.makers import write_recipe

BLOCK = ("41H-13", "41H-14", "41I-03", "41I-04")


def hills_m(x_m, y_m):
    return hills_ft(x_m, y_m) * FOOT_M


def write_metric(folder, name, title=""):
    (folder / name).write_text(title + scaled(name, hills_m, 20)[0])


@pytest.mark.parametrize(
    ("wrong", "change", "cause"),
    [
        ("41H-13", lambda feet: feet + 1500, "1,500 ft too high"),
        ("41H-14", lambda feet: feet - 200, "200 ft too low"),
        ("41I-03", lambda feet: feet * FOOT_M, "in metres"),
        ("41I-04", lambda feet: feet // 10, "lost the last digit"),
    ],
)
def test_the_wrong_sheet_of_four_is_named_with_its_mistake(tmp_path, wrong, change, cause):
    retype(write_sheets(tmp_path, *BLOCK) / wrong, change)
    (finding,) = check(tmp_path).findings
    assert (finding.code, finding.path) == ("sheet-step", str(tmp_path / wrong))
    assert cause in finding.cause
    assert codes(check(tmp_path / wrong)) == ["sheet-step"]


def test_two_wrong_sheets_side_by_side_are_both_named(tmp_path):
    write_sheets(tmp_path, *BLOCK)
    for name in BLOCK[:2]:
        retype(tmp_path / name, lambda feet: feet + 500)
    assert [each.path for each in check(tmp_path).findings] == [
        str(tmp_path / n) for n in BLOCK[:2]
    ]


@pytest.mark.parametrize("places", [((45.1, -78.1), (45.1, -77.9)), ((67.9, -91.1), (68.1, -91.1))])
def test_sheets_meet_across_zones_and_where_they_widen(tmp_path, places):
    def lookup(lat, lon):
        heights_m = 600 + 200 * np.sin(50 * lat + 30 * lon)
        return Samples(heights_m, np.zeros(heights_m.shape, np.uint8))

    for sheet in (NtsSheet.at(*place) for place in places):
        (tmp_path / str(sheet)).write_text(scale_sheet(sheet, lookup, Scaling())[str(sheet)])
    assert not check(tmp_path).findings
    retype(tmp_path / str(sheet), lambda feet: feet + 200)
    assert codes(check(tmp_path)) == ["sheet-step"]


def test_a_step_between_sources_is_reported_again_from_the_cache(tmp_path):
    write_sheets(tmp_path / "south", "41H-13")
    retype(write_sheets(tmp_path / "north", "41I-04") / "41I-04", lambda feet: feet + 1000)
    sources = [{"kind": "nsline", "path": folder} for folder in ("south", "north")]
    path = write_recipe(tmp_path, *sources)
    for _ in range(2):
        assert only(build(path, workers=Workers(1)), "sheet-step").path.endswith("41I-04")
    recipe = load_recipe(path)
    context = recipe.context(Cache(tmp_path / "cache"))
    (step,) = [step for source in recipe.sources for step in source.load(context).edge_steps]
    assert step.step_m == pytest.approx(304.8, abs=5)
    assert (step.is_significant, step.lat) == (True, pytest.approx(46))


def test_a_step_within_a_lone_sheet_is_found(tmp_path):
    path = write_sheets(tmp_path, "41H-13") / "41H-13"
    west = path.read_text().partition("NS LINE 40.0")[0]
    retype(path, lambda feet: feet + 1000)
    path.write_text(west + "".join(path.read_text().partition("NS LINE 40.0")[1:]))
    assert only(check(path), "sheet-step").place == west.count("\n") + 1


def test_a_line_that_breaks_at_an_edge_is_found(tmp_path):
    path = write_sheets(tmp_path, "41H-13", "41I-04") / "41H-13"
    rewrite_lines(path, lambda lines: [*lines[:30], lines[30][:-5], *lines[31:]])
    assert only(check(tmp_path), "unfinished-line").path == str(path)


def test_a_sheet_of_headings_alone_is_found_by_its_neighbours_relief(tmp_path):
    path = write_sheets(tmp_path, "41H-13", "41I-04") / "41H-13"
    rewrite_lines(path, lambda lines: [line[:1] for line in lines])
    assert only(check(tmp_path), "unfinished-line").path == str(path)


def test_feet_and_metres_are_neighbours_in_one_source(tmp_path):
    write_metric(write_sheets(tmp_path / "sheets", *BLOCK), "41I-04", "Altitudes en mètres\n")
    assert not build_sheets(tmp_path).warnings
    x_m, y_m, heights_m, _ = nodes(tmp_path, Window(17, 850, 10140, 995, 10235))
    assert np.abs(heights_m - hills_m(x_m, y_m)).max() < 25


@pytest.mark.parametrize(
    ("title", "found"),
    [
        ("", ["assumed-unit"]),
        ("METRIC EDITION\n", []),
        ("HEIGHTS IN FEET\n", []),
        ("HEIGHTS IN FEET OR METRES\n", ["unit-conflict"]),
    ],
)
def test_a_lone_sheet_with_metric_contours_must_say_its_unit(tmp_path, title, found):
    write_metric(tmp_path, "41H-13", title)
    assert codes(check(tmp_path)) == found


@pytest.mark.parametrize("factor", [FOOT_M, 0.1])
def test_an_odd_interval_in_a_lone_sheet_gets_a_warning(tmp_path, factor):
    retype(write_sheets(tmp_path, "41H-13") / "41H-13", lambda feet: round(feet * factor))
    assert codes(check(tmp_path)) == ["assumed-unit"]


def test_a_passing_mention_of_metres_is_queried_and_not_believed(tmp_path):
    path = write_sheets(tmp_path / "sheets", "41H-13") / "41H-13"
    path.write_text(f"The lake is at 176 m\n{path.read_text()}")
    only(build_sheets(tmp_path), "unit-conflict")
    x_m, y_m, heights_m, _ = nodes(tmp_path, Window(17, 850, 10140, 915, 10180))
    assert np.abs(heights_m - hills_m(x_m, y_m)).max() < 25


@pytest.mark.parametrize(
    ("units_m", "titles"),
    [
        ({1}, "31G-04 ELEVATIONS IN METRES|31G-04 (m)|unit=m|height_m,northing_km|20 M CONTOURS"),
        ({1}, "équidistance 20 mètres|heights in metres, not feet|converted from feet to metres"),
        (
            {FOOT_M},
            "grid in metres heights in feet|elevation (ft),northing (m)|LITTLE CURRENT (FT)",
        ),
        (set(), "31M-04|92 M/4|FT. SIMPSON 95H-14|PIED DU MONT|by J. M. Smith|CROW FOOT|10 a.m."),
        (set(), "ONE THOUSAND METRE GRID|1000 m UTM grid|lines every 500 m"),
    ],
)
def test_what_titles_state(units_m, titles):
    assert {t: stated_units_m(t) for t in titles.split("|")} == dict.fromkeys(
        titles.split("|"), units_m
    )
