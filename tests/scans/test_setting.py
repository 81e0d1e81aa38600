"""What the user gives, against what the margin says."""

import json
from types import SimpleNamespace

import pytest

from pipelines.contours.scan import ScanFiles, setting
from terrain_io.support.default_unit import DEFAULT_UNIT
from terrain_io.support.errors import TerrainError
from terrain_io.typed.control_points import ControlPoint
from tests.findings import only
from tests.scans import sheets
from tests.web.sheet import draw_sheet

CORNERS = [
    ControlPoint((10 + 268 * east, 10 + 380 * south), (-75.625 + east / 8, 45.375 - south / 8))
    for east, south in ((0, 0), (1, 0), (1, 1), (0, 1))
]


@pytest.fixture
def margin(monkeypatch):
    printed = SimpleNamespace(interval=(40, "ft"), crs="EPSG:4267")
    printed.corners = lambda is_american: CORNERS
    monkeypatch.setattr(setting, "can_read", lambda: True)
    monkeypatch.setattr(setting, "Margin", lambda _: printed)
    return printed


@pytest.fixture
def settle(tmp_path, margin):
    files = ScanFiles.beside(draw_sheet(tmp_path / "sheet.png"))

    def run(interval=None, unit=DEFAULT_UNIT, crs=None, needs_map=True):
        found = setting.find_setting(files, interval, unit, crs, "auto", needs_map)
        found.findings.extend(setting.interval_conflicts(files, interval, unit))
        return found

    return run


@pytest.mark.parametrize(
    ("given", "taken", "is_warned"),
    [
        ((), (40, "ft"), False),
        ((40,), (40, "ft"), False),
        ((12.2,), (12.2, "m"), False),
        ((40, "ft"), (40, "ft"), False),
        ((20,), (20, "ft"), True),
        ((40, "m"), (40, "m"), True),
    ],
)
def test_the_user_wins_and_is_told_of_a_margin_that_disagrees(settle, given, taken, is_warned):
    found = settle(*given)
    assert (found.interval, found.unit) == taken
    assert [(f.code, "40 ft" in f.cause) for f in found.findings] == [
        ("margin-conflict", True)
    ] * is_warned


def test_the_margins_number_is_not_taken_in_another_unit(settle):
    with pytest.raises(TerrainError, match="40 ft, but the unit is given as m"):
        settle(None, "m")


def test_another_datum_than_the_margins_is_warned_of(settle):
    assert "NAD27" in str(only(settle(crs="EPSG:4326"), "margin-conflict"))
    assert settle(crs="EPSG:4267").findings == []


def test_an_overlay_has_the_map_area_that_the_dem_will(settle):
    assert settle(40, needs_map=False).georeference.frame().bounds == (10, 10, 278, 390)


def test_a_sheet_that_its_margin_does_not_place_says_why(settle, margin):
    with pytest.raises(TerrainError, match="longitudes and latitudes"):
        settle(crs="EPSG:26718")
    margin.crs = None
    with pytest.raises(TerrainError, match="no datum"):
        settle()
    assert settle(needs_map=False).read == ["contour interval 40 ft"]
    margin.corners = lambda is_american: []
    with pytest.raises(TerrainError, match="no corners that are sure"):
        settle()


def test_the_command_passes_on_the_warning(terrain, tmp_path, margin):
    done = terrain("scan", sheets.save_sheet(tmp_path), "--interval", 20, "--unit", "m", "--json")
    conflict = only(report := json.loads(done.out), "margin-conflict")
    assert "40 ft, but 20 m" in conflict.cause and report["warnings"][0] == str(conflict)
