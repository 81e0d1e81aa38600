"""Both journeys in a real browser, by mouse and keyboard."""

import csv
import json
import math
import re
import shlex
import shutil
from urllib.parse import parse_qsl, urlsplit

import pytest

from pipelines.contours.scan.read.models import can_read
from tests.makers import hills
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

expect = pytest.importorskip("playwright.sync_api", reason="no browser driver: playwright").expect

MARKUP = "<img src=x onerror=alert(1)>"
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


def address(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment))


def on_screen(page, place):
    """Of a place on the scan, from the view that the address records."""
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


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()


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


def download(page, text):
    with page.expect_download() as started:
        page.get_by_role("button", name=text).click()
    return started.value.path()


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
    page.get_by_role("button", name="Correct it").click()
    expect(page.locator(".prompt input")).to_have_value("300")  # its own line's, not the next one's
    answer(page)
    expect(page.locator("#counts")).to_contain_text("1 given")
    expect(numbers).to_have_count(count - 1)
    expect(page.locator("#quality")).to_be_empty()
    numbers.first.click()
    page.get_by_role("button", name="Drop it").click()
    expect(numbers).to_have_count(count - 2)

    page.select_option("#unit", "ft")
    expect(page.locator("#margin_warnings")).to_contain_text("20 m, but 20 ft was used")
    page.locator("#inks li", has_text="black").get_by_role("button").click()
    expect(page.locator("#command")).to_contain_text("--colour")
    page.locator("#any-ink").click()
    expect(page.locator("#command")).not_to_contain_text("--colour")


def test_the_browser_remembers_a_scans_interval_for_the_next_run(page, sheet, serve_scan):
    first = serve_scan(sheet, interval=40, unit="ft")
    page.goto(first.url)
    expect(page.locator("#interval")).to_have_value("40")
    first.stop()
    serve_scan(sheet, port=urlsplit(first.url).port)
    page.reload()
    expect(page.locator("#command")).to_contain_text("--interval 40 --unit ft")


def test_a_data_base_is_explored(page, database, serve_terrain, terrain):
    page.goto(serve_terrain(database).url)
    expect(page.locator(".surface .leaflet-tile-loaded").first).to_be_visible()
    for layer in ("contours", "coverage"):
        page.check(f"[name={layer}]")
        expect(page.locator(f".{layer} .leaflet-tile-loaded").first).to_be_visible()
    page.locator("#warnings button").click()
    expect(page.locator(".leaflet-popup")).to_contain_text("differ by 40 m")

    page.fill("#place", MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    page.fill("#place", "45 30 N 75 30 W")
    page.keyboard.press("Enter")
    expect(page.locator(".prompt")).to_contain_text("45.50000,-75.50000")
    page.mouse.move(700, 600)
    expect(page.locator("#pointer")).to_contain_text("m from cells/w076/n45.dt0")
    lat, lon, height_m = map(float, re.findall(r"-?[\d.]+", page.inner_text("#pointer"))[:3])
    assert height_m == pytest.approx(hills(lon, lat), abs=10)

    page.fill("[name=height]", "30")
    page.mouse.click(700, 500)
    page.mouse.click(820, 480)
    expect(page.locator("#facts")).to_contain_text("line of sight")
    asked = address(page)
    given = terrain(
        "profile", database, asked["at"], asked["to"], "--height", 30, "--format", "csv"
    )
    assert download(page, "profile.csv").read_text() == given.out
    facts = page.inner_text("#facts")
    page.reload()
    expect(page.locator("#facts")).to_have_text(facts, use_inner_text=True)
    view = [float(each) for each in asked["map"].split("/")]
    assert [float(each) for each in address(page)["map"].split("/")] == pytest.approx(
        view, abs=0.01
    )
    expect(page.locator("[name=contours]")).to_be_checked()

    page.keyboard.press("v")
    expect(page.locator("img.viewshed")).to_be_visible()
    page.fill("[name=range_km]", "-4")
    page.keyboard.press("Tab")
    expect(page.get_by_role("alert")).to_contain_text("range")
    expect(page.locator("img.viewshed")).to_have_count(0)
    page.get_by_role("button", name="Horizon").click()
    expect(page.locator("#facts")).to_contain_text("highest")
    page.keyboard.press("e")
    expect(page.locator("#result-title")).to_have_text("Perspective view, facing 0°")

    page.keyboard.press("o")
    expect(page.locator("#result-title")).to_have_text("Oblique view, facing 0°")
    before = page.locator("#picture").screenshot()
    page.keyboard.press("[")
    expect(page.locator("#result-title")).to_have_text("Oblique view, facing 330°")
    assert page.locator("#picture").screenshot() != before
    drag(page, (900, 300), (1100, 300))
    expect(page.locator("#result-title")).to_have_text("Oblique view, facing 20°")
    assert download(page, "oblique.png").read_bytes().startswith(b"\x89PNG")
    page.keyboard.press("Escape")
    expect(page.locator("#result")).to_be_hidden()


def test_a_reports_text_stays_text(page, database, serve_terrain, tmp_path):
    copy = shutil.copytree(database, tmp_path / MARKUP)
    report = copy / "report/terrain-build.json"
    suspect = {"path": "sheet", "line": 3, "message": MARKUP, "lat": 45.5, "lon": -75.5}
    findings = {"suspects": [suspect], "warnings": [f"sheet:3: {MARKUP}", MARKUP]}
    report.write_text(json.dumps(json.loads(report.read_text()) | findings))
    page.goto(f"{serve_terrain(copy).url}#map=x/y&tool=toString&at={MARKUP}")
    page.locator("#warnings button").first.click()
    expect(page.locator(".leaflet-popup")).to_contain_text(MARKUP)
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_a_site_keeps_its_elevation_until_it_moves(page, database, serve_terrain, terrain):
    page.goto(f"{serve_terrain(database).url}#tool=haat&at=45.5,-75.5&site_elevation=700")
    expect(page.locator("#facts")).to_contain_text("ground 700.0 m")
    expect(page.locator("#facts dt").first).to_have_text("EHAAT")  # the plot leaves room for one
    options = "--height", 10, "--site-elevation", 700, "--format", "csv"
    given = terrain("haat", database, "45.5,-75.5", *options)
    assert download(page, "haat.csv").read_text() == given.out
    page.get_by_role("button", name="Viewshed", exact=False).first.click()
    page.check("[name=clutter]")
    expect(page.locator("#facts")).to_contain_text("trees 15 m")
    expect(page.locator("#facts")).to_contain_text("700 m, where the terrain has")
    page.mouse.click(600, 300)
    expect(page.locator("[name=site_elevation]")).to_have_value("")
    expect(page.locator("#facts")).not_to_contain_text("700 m, where")
