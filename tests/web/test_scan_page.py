"""The scan page in a real browser, by mouse and keyboard."""

import csv
import math
import re
import shlex

import pytest

from pipelines.contours.scan.read.models import can_read
from terrain_io.typed.scan_settings import ScanSettings, read_settings
from tests.web.browsing import MARKUP, address, download, drag, expect
from tests.web.sheet import (
    CENTRE,
    CORNERS,
    CRS,
    draw_sheet,
    height_at,
    on_map,
    on_ring,
    write_corners,
)
from training.maps.examples import plain_sheet, rolling_ground

GIVEN_RGB, UNDECIDED_RGB = [0x00, 0x47, 0xC2], [0xE6, 0x9F, 0x00]
_STRONGEST_INK = """([x, y]) => {
  for (const canvas of document.querySelectorAll(".lines canvas")) {
    const { left, top, right, bottom } = canvas.getBoundingClientRect();
    if (x < left || x >= right || y < top || y >= bottom) continue;
    const { data } = canvas.getContext("2d").getImageData(x - left - 3, y - top - 3, 7, 7);
    const pixels = Array.from({ length: 49 }, (_, at) => [...data.slice(4 * at, 4 * at + 4)]);
    return pixels.sort((one, other) => other[3] - one[3])[0].slice(0, 3);
  }
}"""


def on_screen(page, place):
    """Find a place on the scan in the window, from the view that the URL records."""
    # A form near the edge glides the map aside, and the address follows only when it stops.
    expect(page.locator(".leaflet-pan-anim, .leaflet-zoom-anim")).to_have_count(0)
    zoom, row, column = map(float, address(page)["map"].split("/"))
    box = page.locator("#map").bounding_box()
    return (
        box["x"] + box["width"] / 2 + (place[0] - column) * 2**zoom,
        box["y"] + box["height"] / 2 + (place[1] - row) * 2**zoom,
    )


def click(page, place):
    page.mouse.click(*on_screen(page, place))


def answer(page, *texts):
    """Type into the form that has just opened, and press Enter."""
    expect(page.locator(".prompt input").first).to_be_focused()
    for box, text in zip(page.locator(".prompt input").all(), texts, strict=False):
        box.fill(str(text))
    page.keyboard.press("Enter")
    expect(page.locator(".prompt")).to_have_count(0)


def expect_counts(page, given, inferred, undecided, conflict=0):
    counts = [f"{given} given", f"{inferred} inferred", f"{undecided} undecided"]
    expect(page.locator("#counts li")).to_have_text([*counts, f"{conflict} conflict"])


def colour_at(page, place):
    return pytest.approx(page.evaluate(_STRONGEST_INK, on_screen(page, place)), abs=3)


def test_a_bare_scan_becomes_a_dem(page, sheet, serve_scan, terrain, monkeypatch):
    page.goto(serve_scan(sheet).url)
    expect(page.locator("#interval")).to_be_focused()
    page.keyboard.type("20\n")
    expect_counts(page, 0, 0, 5)
    assert colour_at(page, on_ring(100, 45)) == UNDECIDED_RGB

    # Next goes to a line. A slip is explained, and is left there to be mended.
    page.keyboard.press("n")
    expect(page.locator(".prompt")).to_contain_text("helps settle 5 lines")
    page.keyboard.type("1..0\n")
    expect(page.get_by_role("alert")).to_contain_text("'1..0' is not a number")
    expect(page.locator(".prompt input")).to_have_value("1..0")
    _, row, column = map(float, address(page)["map"].split("/"))
    answer(page, round(height_at(math.dist((column, row), CENTRE)), -1))
    expect(page.locator("#counts")).to_contain_text("1 given")
    page.keyboard.press("w")
    page.wait_for_url(re.compile("map=0/200/350"))
    click(page, on_ring(40))
    answer(page, 180)
    expect_counts(page, 2, 3, 0)
    page.mouse.move(*on_screen(page, on_ring(100, 45)))
    expect(page.locator("#pointer")).to_contain_text("140 m, inferred")

    page.keyboard.press("s")
    drag(page, on_screen(page, on_ring(175)), on_screen(page, on_ring(20)))
    expect(page.locator(".prompt input")).to_have_value("100")
    answer(page)
    expect_counts(page, 5, 0, 0)
    assert colour_at(page, on_ring(100, 45)) == GIVEN_RGB
    page.keyboard.press("Control+z")
    expect_counts(page, 2, 3, 0)
    page.keyboard.press("Control+y")
    expect_counts(page, 5, 0, 0)

    page.keyboard.press("g")
    for pixel in CORNERS:
        click(page, pixel)
        answer(page, *on_map(pixel), CRS)
    expect(page.locator("#control-points li")).to_contain_text(["residual"] * 4)
    expect(page.locator("#placement")).to_contain_text(re.compile(r"A pixel is (5\.0|4\.9)"))

    page.keyboard.press("p")
    expect(page.locator("img.preview")).to_be_visible()
    page.reload()
    expect_counts(page, 5, 0, 0)
    page.get_by_text("Make the DEM").click()
    shown = download(page, "Download it").read_bytes()
    monkeypatch.chdir(sheet.parent)
    assert terrain(*shlex.split(page.inner_text("#command"))[1:]).code == 0
    assert sheet.with_name("dem.tif").read_bytes() == shown


def test_lines_are_repaired_and_a_conflict_is_mended(page, tmp_path, serve_scan):
    sheet = draw_sheet(tmp_path / f"{MARKUP}.png")
    write_corners(sheet)
    sheet.with_suffix(".labels.csv").write_text("col,row,elevation\n360,200,100\n240,200,185\n")
    served = serve_scan(sheet, interval=20)
    page.goto(served.url)
    expect(page.locator("h1")).to_have_text(sheet.name)
    expect(page.locator("#problems")).to_contain_text("185 is not on the interval")
    page.keyboard.press("c")
    answer(page, 180)
    expect_counts(page, 2, 3, 0)

    # The footer follows a relabel, though the pointer has not moved.
    click(page, on_ring(40))
    answer(page, 200)
    expect(page.locator("#pointer")).to_contain_text("this line is 200 m, given")
    page.keyboard.press("Control+z")
    expect(page.locator("#pointer")).to_contain_text("this line is 180 m, given")

    page.keyboard.press("e")
    click(page, on_ring(130, 90))
    click(page, on_ring(130, 270))
    expect_counts(page, 2, 4, 0)
    page.keyboard.press("j")
    click(page, on_ring(130, 85))
    click(page, on_ring(130, 95))
    expect_counts(page, 2, 3, 0)
    with sheet.with_suffix(".edits.csv").open() as file:
        assert [row[0] for row in csv.reader(file)][2:] == ["erase", "erase", "join"]
    page.keyboard.press("e")
    click(page, on_ring(130, 270))
    page.get_by_role("button", name="Remove this repair").click()
    expect(page.locator("#undo")).to_have_attribute("title", "Undo the removal of a repair")

    # A wrong join is the one conflict, and is mended where it was made.
    click(page, on_ring(100, 180))
    click(page, on_ring(70, 180))
    expect(page.locator("#busy")).to_be_hidden()
    served.change("join", start=on_ring(100, 173), stop=on_ring(70, 190))
    page.reload()
    expect(page.locator("#problems li")).to_have_text([re.compile("join ties two lines")])
    expect(page.locator("#counts li").last).to_have_text("1 conflict")
    page.keyboard.press("c")
    page.get_by_role("button", name="Remove it").click()
    expect(page.locator("#problems li")).to_have_count(0)

    # Without its server the page says so, and keeps what was typed.
    page.keyboard.press("l")
    click(page, on_ring(70))
    expect(page.locator("#busy")).to_be_hidden()
    served.stop()
    page.keyboard.type("160\n")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator("#saved")).to_have_text("The last change failed")
    expect(page.locator(".prompt input")).to_have_value("160")


@pytest.mark.skipif(not can_read(), reason="there are no models that read print")
def test_a_printed_sheet_needs_no_typing_and_each_finding_can_be_corrected(
    page, serve_scan, tmp_path
):
    coast = plain_sheet(rolling_ground(600, 1, lowest=-7, relief=24, hills=1.5), labels=4)
    image = coast.save(tmp_path, has_corners=False)
    page.goto(serve_scan(image).url)
    expect(page.locator("#margin")).to_contain_text(re.compile("20 m.*-75.625 to -75.5.*NAD27"))
    expect(page.locator("#interval")).to_have_value("20")
    expect(page.locator("#control-points li")).to_have_count(4)
    expect(page.locator("#inks li").first).to_contain_text(re.compile("brown.*contours"))
    page.keyboard.press("q")
    expect(page.locator("#quality")).to_contain_text("are good")

    numbers = page.locator(".printed-number")
    count = numbers.count()
    numbers.filter(has_text="300").first.click()
    expect(page.locator(".prompt input")).to_have_value("300")
    answer(page)
    expect(page.locator("#counts")).to_contain_text("1 given")
    expect(page.locator(".printed-number.corrected")).to_have_text("300")
    expect(numbers).to_have_count(count)
    expect(page.locator("#quality")).to_be_empty()
    numbers.first.click()
    page.get_by_role("button", name="Drop it").click()
    expect(numbers).to_have_count(count - 1)

    page.select_option("#unit", "ft")
    expect(page.locator("#margin_warnings")).to_contain_text("20 m, but 20 ft was used")
    page.locator("#inks li", has_text="black").get_by_role("button").click()
    expect(page.locator("#command")).to_contain_text("--colour")
    page.locator("#any-ink").click()
    expect(page.locator("#command")).not_to_contain_text("--colour")


def test_a_download_is_for_the_interval_on_the_screen(page, sheet, serve_scan, terrain):
    write_corners(sheet)
    sheet.with_suffix(".labels.csv").write_text("col,row,elevation\n360,200,100\n240,200,140\n")
    page.goto(serve_scan(sheet).url)
    page.get_by_text("Make the DEM").click()
    page.select_option("#unit", "ft")
    expect(page.locator("#saved")).to_have_text("Every change is saved")
    page.fill("#interval", "10")
    shown = download(page, "Download it").read_bytes()
    assert terrain("scan", sheet, "--resolution", 25, "-o", sheet.with_name("dem.tif")).code == 0
    assert sheet.with_name("dem.tif").read_bytes() == shown

    expect(page.locator("#busy")).to_be_hidden()
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.fill("#interval", "2o")
    page.get_by_role("button", name="Download it").click()
    expect(page.get_by_role("alert")).to_contain_text("'2o'")
    expect(page.locator("#busy")).to_be_hidden()
    assert [url for url in asked if "dem.tif" in url] == []


def test_an_interval_that_the_browser_kept_moves_into_the_settings(page, sheet, serve_scan):
    page.goto(serve_scan(sheet).url)
    expect(page.locator("#interval")).to_be_focused()
    kept = [f"interval of {sheet.resolve()}", '{"interval": "40", "unit": "ft"}']
    page.evaluate("([key, value]) => localStorage.setItem(key, value)", kept)
    page.reload()
    expect(page.locator("#command")).to_contain_text("--interval 40 --unit ft")
    assert read_settings(sheet.with_suffix(".settings.csv")) == ScanSettings(40, "ft")
