"""The page for a terrain in a real browser, by mouse and keyboard."""

import csv
import json
import re
import shutil
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import pytest

from flows.web.terrain_app import terrain_app
from tests.makers import build_database, hills, write_dted, write_recipe
from tests.web.browsing import MARKUP, address, download, drag, expect
from tests.web.releases import two_releases

SITE, FAR_END = "45.5,-75.5", "45.6,-75.2"


def test_a_data_base_is_explored(page, database, served_database, terrain):
    page.goto(served_database.url)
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


def test_a_report_is_counted_whole_and_its_text_stays_text(page, database, serve_terrain, tmp_path):
    copy = shutil.copytree(database, tmp_path / MARKUP)
    report = copy / "report/terrain-build.json"
    suspect = {"path": "sheet", "line": 3, "message": MARKUP, "lat": 45.5, "lon": -75.5}
    findings = {"suspects": [suspect], "warnings": [f"sheet:3: {MARKUP}", MARKUP]}
    findings["seam_count"] = 745
    report.write_text(json.dumps(json.loads(report.read_text()) | findings))
    page.goto(f"{serve_terrain(copy).url}#map=x/y&tool=toString&at={MARKUP}")
    expect(page.locator("#warnings-title")).to_have_text("Warnings (2) · Seams (745)")
    page.locator("#warnings button").first.click()
    expect(page.locator(".leaflet-popup")).to_contain_text(MARKUP)
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_a_site_keeps_its_elevation_until_it_moves(page, database, served_database, terrain):
    page.goto(f"{served_database.url}#tool=haat&at=45.5,-75.5&site_elevation=700")
    expect(page.locator("#facts")).to_contain_text("ground 700.0 m")
    expect(page.locator("#facts dt").first).to_have_text("EHAAT")  # It is the line that shows.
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


def open_profile(page, served, more=""):
    page.goto(f"{served.url}#tool=profile&at={SITE}&to={FAR_END}{more}")
    expect(page.locator("#facts")).to_contain_text("line of sight")


def use_place(page, place):
    page.fill("#place", place)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Use this place").click()
    # The popup fades out, and until it has gone its button could be taken for the next one's.
    expect(page.get_by_role("button", name="Use this place")).to_have_count(0)


def test_a_download_is_for_the_values_on_the_screen(page, database, serve, serve_terrain, terrain):
    def by_the_command(height_m):
        asked = address(page)
        options = "--height", height_m, "--format", "csv"
        return terrain("profile", database, asked["at"], asked["to"], *options).out

    served = serve_terrain(database)
    open_profile(page, served, "&height=400&clutter=false")
    expect(page.locator("[name=clutter]")).not_to_be_checked()
    page.fill("[name=height]", "500 m")
    assert download(page, "profile.csv").read_text() == by_the_command(500)
    expect(page.locator("#facts")).to_contain_text("500 m and 10 m")
    pin = page.locator(".pin", has_text="B").bounding_box()
    drag(page, (pin["x"] + 10, pin["y"] + 10), (pin["x"] - 10, pin["y"] + 40))
    assert download(page, "profile.csv").read_text() == by_the_command(500)
    assert address(page)["to"] != FAR_END
    download(page, "profile-sg3.csv")
    expect(page.get_by_role("alert")).to_contain_text("Frequency (MHz): ")

    saved = []
    page.on("download", lambda file: saved.append(file))
    page.fill("[name=target_height]", "tall")
    page.get_by_role("button", name="profile.csv").click()
    expect(page.get_by_role("alert")).to_contain_text("Antenna at B (m): 'tall'")
    expect(page.locator("#busy")).to_be_hidden()
    assert saved == []

    served.stop()
    page.fill("[name=target_height]", "10,5")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    serve(terrain_app(database, None, None, "127.0.0.1"), urlsplit(served.url).port)
    page.keyboard.press("Enter")
    expect(page.locator("#result")).to_be_visible()
    expect(page.locator("#facts")).to_contain_text("500 m and 10.5 m")


def test_no_pin_or_elevation_is_lost(page, served_database):
    def expect_sites(*values):
        keys = "at", "to", "site_elevation", "target_elevation"
        assert tuple(map(address(page).get, keys)) == values
        expect(page.locator(".pin:not(.suspect)")).to_have_count(
            len(list(filter(None, values[:2])))
        )
        expect(page.locator("[name=target_elevation]")).to_have_value(values[3] or "")

    open_profile(page, served_database, "&site_elevation=700&target_elevation=650")
    page.locator("#warnings button").click()
    page.click("#enlarge")
    page.focus("[name=height]")
    for _ in ("the enlargement", "the popup", "the box"):
        page.keyboard.press("Escape")
        expect(page.locator("#result")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.locator("#result")).to_be_hidden()
    page.keyboard.press("a")
    page.keyboard.press("p")
    expect_sites(SITE, FAR_END, "700", "650")

    page.mouse.click(400, 600)
    assert address(page).keys().isdisjoint(["to", "site_elevation", "target_elevation"])
    page.keyboard.press("Control+z")
    expect_sites(SITE, FAR_END, "700", "650")

    page.fill("[name=site_elevation]", "555")
    use_place(page, "45.4,-75.6")
    expect_sites("45.40000,-75.60000", None, "555", None)
    page.keyboard.press("a")
    use_place(page, "45.3,-75.6")
    expect(page.locator("[name=site_elevation]")).to_have_value("")


def test_an_open_page_tells_of_a_held_build_and_follows_a_published_one(
    own_page, tmp_path, serve_terrain, terrain
):
    page = own_page
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 100)
    recipe = write_recipe(tmp_path, "cells")
    recipe.write_text(recipe.read_text() + "\n[gate]\nmax_change_m = 50\n")
    assert terrain("build", recipe, "--workers", 1).code == 0
    page.clock.install()
    # With the clock paused, the page polls the server only when the test advances it.
    page.clock.pause_at(datetime.now() + timedelta(minutes=1))
    open_profile(page, serve_terrain(tmp_path / "db"))
    expect(page.locator("#warnings-title")).to_have_text("No warnings")

    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 250)
    write_dted(tmp_path / "cells", -75, 45, lambda lon, lat: 290)
    assert terrain("build", recipe, "--workers", 1).code == 1
    page.clock.run_for(5000)
    with page.expect_popup() as opened:
        page.locator("#held a").click()
    expect(opened.value.locator("header.bad")).to_have_css("border-left-width", "6px")
    expect(page.locator("#changed")).to_be_hidden()

    assert terrain("build", recipe, "--workers", 1, "--accept").code == 0
    page.get_by_role("button", name="profile.csv").click()
    expect(page.get_by_role("alert")).to_contain_text("profile.csv was not saved")
    expect(page.locator("#changed")).to_be_visible()
    expect(page.locator("#held")).to_be_hidden()
    expect(page.locator("#warnings-title")).to_contain_text("Seams (1)")
    rows = csv.DictReader(download(page, "profile.csv").read_text().splitlines())
    assert {float(row["elevation_m"]) for row in rows} == {250}


def test_on_a_phone_the_map_has_the_whole_width(page, served_database):
    page.set_viewport_size({"width": 390, "height": 800})
    open_profile(page, served_database)
    assert page.locator("#map").bounding_box()["width"] == 390
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_release_is_chosen_and_compared_with_another(page, tmp_path, serve_terrain):
    def first_height_m():
        rows = csv.DictReader(download(page, "profile.csv").read_text().splitlines())
        return float(next(rows)["elevation_m"])

    open_profile(page, serve_terrain(two_releases(tmp_path)))
    page.select_option("#since", "1")
    expect(page.locator("#largest-changes")).to_contain_text("100 to 130 m")
    expect(page.locator(".changes .leaflet-tile-loaded").first).to_be_visible()
    assert first_height_m() == 130
    page.select_option("#release", "1")
    expect(page.locator("#old-release")).to_be_visible()
    expect(page.locator(".changes")).to_have_count(0)
    assert first_height_m() == 100
    page.reload()
    expect(page.locator("#release")).to_have_value("1")
    expect(page.locator("#changed")).to_be_hidden()


def test_the_line_under_the_map_tells_a_correction_and_its_reason(page, tmp_path, serve_terrain):
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 100)
    build_database(tmp_path, "cells")
    (tmp_path / "nodes.csv").write_text(
        f"lat,lon,elevation_m,author,date,reason\n{SITE},140,survey office,2026-03-31,{MARKUP}\n"
    )
    served = serve_terrain(
        build_database(tmp_path, "cells", {"kind": "correction", "path": "nodes.csv"})
    )
    assert served.get("point", at=SITE, release=1).json()["corrections"] == []
    assert served.get("point", at=FAR_END).json()["corrections"] == []
    page.goto(f"{served.url}#map=12/45.5/-75.5")
    expect(page.locator(".surface .leaflet-tile-loaded").first).to_be_visible()
    page.hover("#map")
    for words in ("140 m", "100 m", "survey office", "2026-03-31", MARKUP):
        expect(page.locator("#pointer")).to_contain_text(words)
