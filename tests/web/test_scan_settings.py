"""The settings file that the scan page saves, and that the command and recipes read."""

import json

import numpy as np
import pytest

from terrain_io import open_database
from terrain_io.typed.scan_settings import ScanSettings, read_settings
from tests.findings import codes, only
from tests.makers import write_geotiff
from tests.web.sheet import CRS, NORTH_M, PIXEL_M, WEST_M, height_at, on_ring, write_corners

SLOPE = {"start": on_ring(175), "stop": on_ring(20), "height": "100", "uphill": True}
# This node of the lattice lies 112 pixels from the cone's top, where the height is 132.
NODE = 445_000, 5_030_500


def saved(sheet):
    return read_settings(sheet.with_suffix(".settings.csv"))


def save(sheet, *rows):
    sheet.with_suffix(".settings.csv").write_text("\n".join(["setting,value", *rows]))
    sheet.with_suffix(".labels.csv").write_text("col,row,elevation\n360,200,100\n240,200,180\n")
    write_corners(sheet)


def test_after_a_restart_the_plain_command_gives_the_pages_bytes(sheet, serve_scan, terrain):
    world = PIXEL_M, 0, 0, -PIXEL_M, WEST_M + PIXEL_M / 2, NORTH_M - PIXEL_M / 2
    sheet.with_suffix(".pgw").write_text("\n".join(map(str, world)))
    rows, columns = np.indices((20, 35)) * 20 + 10
    cone_m = height_at(np.hypot(rows - 200, columns - 200)).astype("f4") * 0.3048
    guide = write_geotiff(sheet.with_name("guide.tif"), cone_m, CRS, WEST_M, NORTH_M, 100)
    first = serve_scan(sheet, unit="ft", guides=(guide,), index_every=1)
    first.change("set_interval", interval="20", unit="ft")
    first.change("set_crs", crs="26718")
    first.change("set_colour", colour="#101010")
    first.change("label_line", place=on_ring(160), height="100")
    shown = first.get("dem.tif").content
    first.stop()

    second = serve_scan(sheet)
    status = second.status()
    assert [status[key] for key in ("interval", "unit", "colour", "crs")] == [
        20,
        "ft",
        "#101010",
        CRS,
    ]
    assert second.get("dem.tif").content == shown
    done = terrain("scan", sheet, "--resolution", 25, "-o", sheet.with_name("dem.tif"), "--json")
    assert "settings-conflict" not in codes(json.loads(done.out))
    assert sheet.with_name("dem.tif").read_bytes() == shown


def test_the_first_change_saves_the_options_that_it_was_made_under(sheet, serve_scan):
    save(sheet, "interval,10", "unit,m")
    typed = sheet.with_suffix(".settings.csv").read_bytes()
    served = serve_scan(sheet, interval=20, unit="ft")
    assert len(served.status()["margin_warnings"]) == 2
    assert sheet.with_suffix(".settings.csv").read_bytes() == typed
    assert served.change("label_slope", **SLOPE)["margin_warnings"] == []
    assert saved(sheet) == ScanSettings(20, "ft")
    status = served.change("undo")
    assert (status["interval"], len(status["labels"]), len(status["margin_warnings"])) == (20, 2, 2)
    assert sheet.with_suffix(".settings.csv").read_bytes() == typed


def test_undo_covers_the_interval_the_unit_the_ink_and_the_crs(sheet, serve_scan):
    served = serve_scan(sheet, interval=20)

    def shown(status):
        return [status[key] for key in ("interval", "unit", "colour", "crs")]

    states = [
        shown(served.status()),
        shown(served.change("set_interval", interval="50", unit="ft")),
        shown(served.change("set_colour", colour="#101010")),
        shown(served.change("set_crs", crs=CRS)),
    ]
    assert states[-1] == [50, "ft", "#101010", CRS]
    assert [shown(served.change("undo")) for _ in range(3)] == states[-2::-1]
    assert [path.name for path in sheet.parent.iterdir()] == [sheet.name]
    assert [shown(served.change("redo")) for _ in range(3)] == states[1:]


def test_a_change_that_cannot_be_saved_leaves_no_settings(sheet, serve_scan):
    served = serve_scan(sheet, interval=20)
    served.status()
    sheet.with_suffix(".labels.csv").mkdir()
    served.refusal("label_slope", **SLOPE)
    assert not sheet.with_suffix(".settings.csv").exists()


def test_the_command_line_wins_with_a_warning(sheet, terrain):
    save(sheet, "interval,20", "unit,ft")
    report = json.loads(terrain("scan", sheet, "--interval", 20, "--unit", "m", "--json").out)
    assert report["unit"] == "m"
    assert "ft" in only(report, "settings-conflict").cause


def test_a_saved_crs_does_not_overrule_the_control_points_silently(sheet, terrain):
    save(sheet, "interval,20", "gcp_crs,EPSG:26918")
    assert (
        "sheet.points"
        in only(json.loads(terrain("scan", sheet, "--json").out), "settings-conflict").cause
    )


@pytest.mark.parametrize("row", ["interval,0", "colour,mauvish", "fit,bent", "index_every,99"])
def test_a_bad_setting_names_its_file(sheet, terrain, row):
    save(sheet, row)
    refusal = terrain("scan", sheet, "--interval", 20)
    assert refusal.code == 1
    assert "sheet.settings.csv" in refusal.err


def test_a_recipe_reads_the_settings_and_follows_their_changes(sheet, terrain):
    recipe = sheet.with_name("recipe.toml")
    recipe.write_text('output = "db"\n[[source]]\nkind = "scan"\npath = "sheet.png"\n')
    for unit, unit_m in (("ft", 0.3048), ("m", 1)):
        save(sheet, "interval,20", f"unit,{unit}")
        assert terrain("build", recipe, "--workers", 1).code == 0
        found_m = open_database(sheet.with_name("db")).lookup_utm(18, *NODE).elevation_m
        assert found_m == pytest.approx(132 * unit_m, abs=3)


def test_the_page_offers_no_option_of_the_command(sheet, serve_scan):
    served = serve_scan(sheet, interval=20)
    served.status()
    served.change("label_slope", **SLOPE)
    assert "control points" in (error := served.client.get("/api/dem.tif").json()["error"])
    assert "--" not in error
