"""Wrong labels, wrong joins and misread numbers, as the scan page reports and mends them."""

import json
import math

import numpy as np
import pytest
import rasterio

from pipelines.contours.scan.trace import tracing
from pipelines.contours.scan.trace.numbers import PrintedNumber
from tests.findings import only
from tests.makers import write_geotiff
from tests.web.sheet import (
    CENTRE,
    CRS,
    INTERVAL,
    NORTH_M,
    WEST_M,
    height_at,
    on_ring,
    write_corners,
)

SLOPE = {"start": on_ring(175), "stop": on_ring(20), "height": "100", "uphill": True}


def printed(radius, value):
    """A number that is printed at the bottom of a ring, where the line is horizontal."""
    return PrintedNumber(tuple(on_ring(radius, 90)), value, 0.9, is_spot=False, size_px=12)


MISREAD, NEIGHBOUR = printed(100, 740), printed(130, 120)
SUMMIT = PrintedNumber((218, 200), 18, 0.9, is_spot=True, size_px=10, mark=CENTRE)


@pytest.fixture
def served(sheet, serve_scan):
    write_corners(sheet)
    served = serve_scan(sheet, interval=INTERVAL)
    served.status()
    return served


def read_known_numbers(*_):
    return [MISREAD, NEIGHBOUR, SUMMIT, printed(160, 100), printed(40, 180)]


@pytest.fixture
def numbers(monkeypatch):
    """Stand in for the reader, so that it is known what was misread."""
    monkeypatch.setattr(tracing, "read_numbers", read_known_numbers)


def values(status):
    return [number["value"] for number in status["numbers"]]


def verdict(served):
    return served.get("quality").json()["quality"]


@pytest.mark.parametrize("height", ["145", "160", "1140"])
def test_a_wrong_label_is_the_one_conflict_and_the_verdict_follows(served, height):
    served.change("label_slope", **SLOPE)
    status = served.change("label_line", place=on_ring(100, 90), height=height)
    (problem,) = status["problems"]
    assert math.dist(problem["place"], on_ring(100, 90)) < 2 and height in problem["cause"]
    assert (status["counts"]["conflict"], verdict(served)) == (1, "doubtful")
    assert (served.change("undo")["counts"]["conflict"], verdict(served)) == (0, "good")


def test_two_labels_that_the_lines_between_do_not_fit_are_a_conflict(served):
    served.change("label_line", place=on_ring(160), height="100")
    status = served.change("label_line", place=on_ring(40), height="400")
    assert math.dist(status["problems"][0]["place"], on_ring(40)) < 2
    assert (status["counts"]["conflict"], verdict(served)) == (len(status["problems"]), "doubtful")


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_wrong_join_is_reported_where_it_was_made(served, is_labelled):
    served.change("label_line", place=on_ring(160), height="100")
    served.change("label_line", place=on_ring(40), height="180")
    if is_labelled:
        served.change("label_slope", **SLOPE)
    for radius in (100, 130):
        served.change("erase", place=on_ring(radius, 90), radius_px=8)
    start = on_ring(100, 85)
    status = served.change("join", start=start, stop=on_ring(130, 94))
    (problem,) = status["problems"]
    assert (problem["place"], status["counts"]["conflict"]) == (start, 1)
    assert verdict(served) == "doubtful"
    served.change(problem["removal"], place=problem["place"])
    assert served.change("join", start=start, stop=on_ring(100, 95))["problems"] == []
    assert verdict(served) == "good"


def test_a_corrected_label_labels_its_line_and_leaves_its_neighbour(numbers, served):
    served.change("correct_number", place=MISREAD.place, height="160")
    status = served.change("correct_number", place=MISREAD.place, height="140")
    assert values(status) == [140, 120, 18, 100, 180]
    assert status["edits"] == [{"place": list(MISREAD.place), "value": 140}]
    assert status["heights"][status["states"].index("given")] == 140
    assert sorted(status["heights"]) == [100, 120, 140, 160, 180]


def test_a_label_overrules_only_the_number_on_its_own_line(numbers, served):
    status = served.change("label_line", place=on_ring(100, 85), height="140")
    assert values(status) == [120, 18, 100, 180]


def test_a_corrected_spot_height_is_the_summit_in_the_command_too(numbers, served, sheet, terrain):
    served.change("drop_number", place=MISREAD.place)
    status = served.change("correct_number", place=SUMMIT.place, height="198")
    assert values(status)[:2] == [120, 198]
    dem = sheet.with_name("dem.tif")
    assert terrain("scan", sheet, "--resolution", 25, "-o", dem).code == 0
    assert dem.read_bytes() == served.get("dem.tif").content
    with rasterio.open(dem) as file:
        assert file.read(1, masked=True).max() == pytest.approx(198, abs=0.5)


def test_a_mistyped_correction_is_a_conflict_on_its_number(numbers, served):
    (problem,) = served.change("correct_number", place=SUMMIT.place, height="1198")["problems"]
    assert (tuple(problem["place"]), verdict(served)) == (SUMMIT.place, "doubtful")


def test_a_number_that_the_guide_sets_aside_can_be_corrected(numbers, sheet, serve_scan):
    write_corners(sheet)
    rows, columns = np.indices((20, 35)) * 20 + 10
    cone_m = height_at(np.hypot(rows - 200, columns - 200)).astype("f4")
    guide = write_geotiff(sheet.with_name("guide.tif"), cone_m, CRS, WEST_M, NORTH_M, 100)
    served = serve_scan(sheet, interval=INTERVAL, guides=(guide,))
    assert not served.status()["numbers"][0]["is_used"]
    status = served.change("correct_number", place=MISREAD.place, height="140")
    assert status["numbers"][0]["is_used"]


def test_a_correction_on_no_number_is_refused_or_warned_of(served, sheet, terrain):
    assert "no number" in served.refusal("correct_number", place=[600, 50], height="100")
    sheet.with_suffix(".edits.csv").write_text("action,col,row,value\ncorrect,600,50,100\n")
    assert only(json.loads(terrain("scan", sheet, "--interval", 20, "--json").out), "stray-click")
