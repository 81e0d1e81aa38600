"""The scan's server, as the page uses it."""

import io
import json
import shlex
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from PIL import Image
from scipy.ndimage import map_coordinates

from pipelines.contours.scan import setting
from pipelines.workbench.scan import reading
from terrain_io import open_database
from terrain_io.typed.clicks import read_labels
from terrain_io.typed.control_points import ControlPoint
from tests.makers import write_geotiff
from tests.web.sheet import (
    CORNERS,
    CRS,
    INTERVAL,
    NORTH_M,
    RADII,
    WEST_M,
    draw_sheet,
    files_in,
    height_at,
    on_map,
    on_ring,
    write_corners,
)

HEIGHTS = [100, 120, 140, 160, 180]
SLOPE = {"start": on_ring(175), "stop": on_ring(20), "height": "100", "uphill": True}


@pytest.fixture
def served(sheet, serve_scan):
    served = serve_scan(sheet, interval=INTERVAL)
    assert served.status()["counts"]["undecided"] == len(RADII)
    return served


def place_corner(served, pixel, east_m=0):
    x, y = on_map(pixel)
    return served.change("set_control_point", place=pixel, x=str(x + east_m), y=str(y), crs="26718")


def test_two_labels_settle_a_cone(served, sheet):
    served.change("label_line", place=on_ring(162), height="100")
    status = served.change("label_line", place=on_ring(100, 90), height=" 140,0 ")
    assert status["counts"] == {"given": 2, "inferred": 3, "undecided": 0, "conflict": 0}
    assert sorted(status["heights"]) == HEIGHTS
    assert [each.elevation for each in read_labels(sheet.with_suffix(".labels.csv"))] == [100, 140]


def test_a_line_keeps_only_its_latest_label(served):
    served.change("label_line", place=on_ring(160), height="500")
    status = served.change("label_line", place=on_ring(160, 180), height="100")
    assert [label["height"] for label in status["labels"]] == [100]
    assert served.change("unlabel_line", place=on_ring(160, 90))["labels"] == []


def test_a_drag_labels_a_run_either_way(served):
    assert [each["height"] for each in served.change("label_slope", **SLOPE)["labels"]] == HEIGHTS
    down = {"start": on_ring(20, 90), "stop": on_ring(175, 90), "height": "180", "uphill": False}
    assert [each["height"] for each in served.change("label_slope", **down)["labels"]] == HEIGHTS[
        ::-1
    ]


def test_next_is_on_the_larger_hill(tmp_path, serve_scan):
    served = serve_scan(draw_sheet(tmp_path / "two.png", small_cone=True), interval=INTERVAL)
    first = served.status()["next_clicks"][0]
    assert first["col"] < 370
    assert first["settles"] >= len(RADII)


def test_undo_and_redo_restore_the_same_bytes(served, sheet):
    states = [files_in(sheet.parent)]
    for name, arguments in [
        ("label_slope", SLOPE),
        ("erase", {"place": on_ring(100, 90), "radius_px": 8}),
        ("set_control_point", {"place": [5, 5], "x": "1", "y": "2", "crs": CRS}),
        ("remove_edit", {"place": on_ring(100, 90)}),
    ]:
        served.change(name, **arguments)
        states.append(files_in(sheet.parent))
        assert states[-1] != states[-2]
    for state in states[-2::-1]:
        served.change("undo")
        assert files_in(sheet.parent) == state
    assert "nothing to undo" in served.refusal("undo")
    for state in states[1:]:
        served.change("redo")
        assert files_in(sheet.parent) == state


def test_erasing_cuts_a_line_and_joining_mends_it(served):
    served.change("erase", place=on_ring(160, 90), radius_px=8)
    status = served.change("erase", place=on_ring(160, 270), radius_px=8)
    assert len(status["states"]) == len(RADII) + 1
    status = served.change("join", start=on_ring(160, 87), stop=on_ring(160, 93))
    assert len(status["states"]) == len(RADII)
    assert any(served.get("lines").json()["bridges"])
    (problem,) = served.change("join", start=[600, 10], stop=[600, 30])["problems"]
    assert served.change(problem["removal"], place=problem["place"])["problems"] == []


def test_a_change_is_saved_while_the_lines_are_still_being_read(served, sheet, monkeypatch):
    has_begun, may_finish, connect = threading.Event(), threading.Event(), reading.apply_edits

    def slow_connect(*arguments):
        has_begun.set()
        may_finish.wait(60)
        return connect(*arguments)

    monkeypatch.setattr(reading, "apply_edits", slow_connect)
    erasure = {"place": on_ring(160, 90), "radius_px": 8}
    waiting = threading.Thread(target=lambda: served.change("erase", **erasure))
    waiting.start()
    has_begun.wait(60)
    served.client.post("/api/changes/label_slope", json=SLOPE)
    assert waiting.is_alive()
    assert len(read_labels(sheet.with_suffix(".labels.csv"))) == len(RADII)
    may_finish.set()
    waiting.join()
    assert served.status()["counts"]["given"] == len(RADII)


def test_control_points_are_saved_from_the_first_and_show_a_blunder(served, sheet):
    status = place_corner(served, CORNERS[0])
    assert sheet.with_suffix(".points").is_file()
    assert status["placement"] is None
    assert "Give three or more" in status["faults"][0]
    for pixel in CORNERS[1:]:
        status = place_corner(served, pixel)
    assert status["placement"] == pytest.approx({"pixel_m": 5, "rms_m": 0}, abs=1e-6)
    blunder = place_corner(served, (400, 100), east_m=300)["control_points"][-1]
    assert blunder["is_rejected"]
    assert blunder["residual_m"] == pytest.approx(300)
    corrected = place_corner(served, (400, 100))["control_points"]
    assert [point["is_rejected"] for point in corrected] == [False] * 5


def test_corners_may_be_typed_as_they_are_printed(served):
    typed = {"x": "121 37 30 W", "y": "47°52'30\"N", "crs": "EPSG:4267"}
    (point,) = served.change("set_control_point", place=[9, 9], **typed)["control_points"]
    assert (point["x"], point["y"]) == pytest.approx((-121.625, 47.875))


def test_points_with_no_crs_are_given_one_in_their_file(sheet, serve_scan, terrain):
    write_corners(sheet, crs=None)
    served = serve_scan(sheet, interval=INTERVAL)
    before = served.status()
    assert "coordinate system" in before["faults"][0]
    after = served.change("set_crs", crs=CRS)
    assert (after["faults"], after["lines_version"]) == ([], before["lines_version"])
    report = json.loads(terrain("scan", sheet, "--interval", 20, "--json").out)
    assert report["georeference"]["pixel_m"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("label_line", {"place": on_ring(100), "height": "12o"}, "'12o' is not a number"),
        ("label_line", {"place": on_ring(100), "height": "nan"}, "not a number"),
        ("label_line", {"place": on_ring(100), "height": "14000"}, "must be from"),
        ("label_line", {"place": [650, 20], "height": "100"}, "no traced line"),
        ("label_line", {"place": ["nan", 0], "height": "100"}, "place"),
        ("label_line", {"height": "100"}, "place"),
        ("label_slope", SLOPE | {"stop": on_ring(175, 180)}, "one slope"),
        ("label_slope", SLOPE | {"stop": on_ring(175)}, "crosses no line"),
        ("unlabel_line", {"place": on_ring(70)}, "no label"),
        ("erase", {"place": [650, 20], "radius_px": 5}, "no traced line"),
        ("erase", {"place": on_ring(100), "radius_px": -1}, "radius"),
        ("set_control_point", {"place": [1, 1], "x": "1", "y": "", "crs": CRS}, "y is empty"),
        ("set_control_point", {"place": [1, 1], "x": "1", "y": "2", "crs": "x"}, "coordinate"),
        ("set_control_point", {"place": [1, 1], "x": "45", "y": "-123", "crs": "4267"}, "latitude"),
        ("set_interval", {"interval": "0", "unit": "m"}, "not a contour interval"),
        ("set_interval", {"interval": "20", "unit": "rods"}, "unit"),
        ("redo", {}, "nothing to redo"),
        ("rename", {}, "not a change"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(labelled_scan, name, arguments, words):
    served, sheet = labelled_scan
    status, files = served.status(), files_in(sheet.parent)
    assert words in served.refusal(name, **arguments)
    assert (served.status(), files_in(sheet.parent)) == (status, files)


def test_a_typed_file_keeps_its_form_and_a_copy(sheet, serve_scan):
    write_corners(sheet)
    x, y = on_map(on_ring(160))
    typed = f"Easting;Northing;Height;Note\r\n{x};{y};100;by the church\r\n".encode("utf-16")
    labels = sheet.with_suffix(".labels.csv")
    labels.write_bytes(typed)
    served = serve_scan(sheet, interval=INTERVAL)
    assert served.status()["counts"]["given"] == 1
    served.change("label_line", place=on_ring(40), height="180")
    assert (
        sorted(served.change("label_line", place=on_ring(70), height="160")["heights"]) == HEIGHTS
    )
    first, second, _ = read_labels(labels)
    assert (first.place, second.on_map) == ((x, y), True)
    assert second.place == pytest.approx(on_map(on_ring(40)), abs=10)
    assert [path.read_bytes() for path in sheet.parent.glob("*.orig*")] == [typed]


def test_another_programs_edits_are_shown_and_never_undone(served, sheet):
    served.change("label_line", place=on_ring(160), height="100")
    labels = sheet.with_suffix(".labels.csv")
    labels.write_text(labels.read_text() + "240,200,180\n650,20,300\n")
    status = served.status()
    assert sorted(status["heights"]) == HEIGHTS
    assert "on no line" in status["faults"][0]
    assert "another program" in served.refusal("undo")
    assert served.change("remove_label", place=[650, 20])["faults"] == []


def test_a_broken_file_is_named_and_left_alone(served, sheet):
    labels = sheet.with_suffix(".labels.csv")
    labels.write_text("col,row,elevation\n240,200,high\n")
    assert "sheet.labels.csv:2" in served.client.get("/api/status").json()["error"]
    assert "sheet.labels.csv:2" in served.refusal("label_line", place=on_ring(160), height="100")
    assert labels.read_text().endswith("high\n")


def test_a_change_that_cannot_be_saved_is_not_shown(served, sheet):
    sheet.with_suffix(".labels.csv").mkdir()
    assert "sheet.labels.csv" in served.refusal("label_slope", **SLOPE)
    assert served.status()["labels"] == []


def test_tiles_are_the_scans_own_pixels(served, sheet):
    def tile(path):
        return np.asarray(Image.open(io.BytesIO(served.get(f"tiles/{path}.png").content)))

    scan = np.asarray(Image.open(sheet))
    assert (tile("0/1/0")[..., 0] == scan[:256, 256:512]).all()
    assert (tile("-1/0/0")[..., 3] > 0).sum() == 256 * 200
    assert not tile("0/9/-1").any()


def test_the_preview_needs_labels_but_no_control_points(served):
    assert "too few heights" in served.client.get("/api/preview.png").json()["error"]
    served.change("label_slope", **SLOPE)
    preview = Image.open(io.BytesIO(served.get("preview.png").content)).resize((700, 400))
    lit, shaded = (preview.getpixel(tuple(map(round, on_ring(85, at)))) for at in (225, 45))
    assert sum(lit[:3]) > 1.3 * sum(shaded[:3])
    assert preview.getpixel((650, 20))[3] == 0


@pytest.mark.parametrize("is_guided", [False, True])
def test_the_command_and_a_build_give_what_the_page_showed(
    tmp_path, serve_scan, terrain, monkeypatch, is_guided
):
    sheet = draw_sheet(tmp_path / 'it\'s "é".png')
    rows, columns = np.indices((20, 35)) * 20 + 10
    cone_m = height_at(np.hypot(rows - 200, columns - 200)).astype("f4") * 0.3048
    guides = (write_geotiff(tmp_path / "guide.tif", cone_m, CRS, WEST_M, NORTH_M, 100),) * is_guided
    served = serve_scan(sheet, guides=guides)
    served.change("set_interval", interval="20", unit="ft")
    for pixel in CORNERS:
        place_corner(served, pixel)
    served.change("erase", place=on_ring(130, 90), radius_px=8)
    served.change("label_line", place=on_ring(160), height="100")
    if not is_guided:
        served.change("label_line", place=on_ring(70), height="160")
    status = served.status()
    assert sorted(status["heights"]) == HEIGHTS

    monkeypatch.chdir(tmp_path)
    report = json.loads(terrain(*shlex.split(status["command"])[1:], "--json").out)
    assert report["lines"] == status["counts"]
    shown = rasterio.MemoryFile(served.get("dem.tif").content).open()
    with shown, rasterio.open("dem.tif") as made:
        np.testing.assert_array_equal(made.read(), shown.read())
        # Three nodes of the lattice, between the rings.
        nodes = [(444_500, 5_030_000), (445_500, 5_029_500), (445_000, 5_030_500)]
        columns, rows = ~shown.transform @ tuple(np.transpose(nodes))
        shown_m = map_coordinates(shown.read(1), [rows - 0.5, columns - 0.5], order=1)
    radii = np.hypot(*(np.subtract(nodes, on_map((200, 200))) / 5).T)
    assert shown_m == pytest.approx(height_at(radii) * 0.3048, abs=1.5)

    (tmp_path / "recipe.toml").write_text(status["recipe"], encoding="utf-8")
    assert terrain("build", "recipe.toml", "--workers", 1).code == 0
    built_m = open_database("db").lookup_utm(18, *np.transpose(nodes)).elevation_m
    assert built_m == pytest.approx(shown_m, abs=0.5)


def test_the_quality_is_judged_on_request(served):
    assert served.get("quality").json()["expected_error_m"] is None
    served.change("label_slope", **SLOPE)
    assert served.get("quality").json()["quality"] == "good"


def test_another_ink_goes_into_the_command(served):
    assert "--colour '#a0522d'" in served.change("set_colour", colour="#a0522d")["command"]


def test_the_margins_corners_are_saved_when_one_is_corrected(sheet, serve_scan, monkeypatch):
    places = (-75.625, 45.375), (-75.5, 45.375), (-75.5, 45.326), (-75.625, 45.326)
    corners = [ControlPoint(pixel, place) for pixel, place in zip(CORNERS, places, strict=True)]
    margin = SimpleNamespace(interval=(20, "ft"), crs=None, corners=lambda is_american: corners)
    monkeypatch.setattr(setting, "can_read", lambda: True)
    monkeypatch.setattr(setting, "Margin", lambda _: margin)
    served = serve_scan(sheet)
    assert "which coordinate system" in served.status()["faults"][0]
    status = served.change("set_crs", crs="4267")
    assert (status["faults"], status["interval"], status["unit"]) == ([], 20, "ft")
    assert not sheet.with_suffix(".points").exists()
    status = served.change(
        "set_control_point", place=CORNERS[0], x="-75.6251", y="45.375", crs="4267"
    )
    assert [point["x"] for point in status["control_points"]] == [-75.6251, -75.5, -75.5, -75.625]
    assert status["margin"] == ["contour interval 20 ft"]
    served.change("undo")
    status = served.change("set_control_point", place=[50, 50], x="444000", y="5031000", crs=CRS)
    assert len(status["control_points"]) == 1


def test_the_fit_is_that_of_the_command(sheet, serve_scan):
    write_corners(sheet)
    status = serve_scan(sheet, fit="spline").status()
    assert "spline" in status["faults"][0]
    assert "--fit spline" in status["command"]
