"""The page for a terrain in a real browser, by mouse and keyboard."""

import json
import re
import shutil

import pytest

from tests.makers import hills
from tests.web.browsing import MARKUP, address, download, drag, expect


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
