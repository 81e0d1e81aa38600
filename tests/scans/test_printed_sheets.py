"""Colour sheets: their inks, water, printed heights and margins, and the verdict on them."""

import io
import json
import socket
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
from PIL import Image

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.read import corners, models
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.strokes import trace_strokes
from terrain_io import open_database
from terrain_io.exchange.dem import write_dem
from tests.scans import sheets
from tests.scans.printed_sheets import NORTH, SIDE_DEG, WEST, Sheet

needs_ocr = pytest.mark.skipif(not models.can_read(), reason="there are no models that read print")
COAST = Sheet(rows=600, seed=1, lowest=-7, levels=24, hills=1.5)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def share_on_contours(sheet, lines):
    lon = WEST + (lines.points[:, 0] - sheet.margin) / sheet.columns * SIDE_DEG
    lat = NORTH - (lines.points[:, 1] - sheet.margin) / sheet.rows * SIDE_DEG
    levels = sheet.height(lon, lat) / sheet.interval
    return np.mean(np.abs(levels - np.rint(levels)) < 0.2)


def traced(sheet, jpeg_quality=None):
    side, image = sheet.margin + 3, sheet.image
    if jpeg_quality:
        image.save(saved := io.BytesIO(), "jpeg", quality=jpeg_quality)
        image = Image.open(saved)
    pixels = np.array(image)
    pixels[:side] = pixels[-side:] = pixels[:, :side] = pixels[:, -side:] = sheet.paper
    return connect(trace_strokes(pixels if not sheet.is_one_ink else pixels[..., 0]))


@needs_ocr
def test_the_image_alone_gives_a_good_dem_with_no_network(terrain, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("an address was tried"))
    image, dem = COAST.save(tmp_path, corners=False), tmp_path / "dem.tif"
    report = json.loads(terrain("scan", image, "--resolution", 60, "-o", dem, "--json").out)
    assert (report["interval"], report["unit"], report["quality"]) == (20, "m", "good")
    assert "datum NAD27" in report["margin"]
    found_m, true_m = COAST.sampled(dem)
    assert rms((found_m - true_m)[true_m > 0]) < 0.5 * COAST.interval
    assert np.mean(found_m[true_m == 0] == 0) > 0.8


class Crater(Sheet):
    """A cone whose rim is at 590 m, round a floor at 505 m."""

    @cached_property
    def _ground(self):
        rows, columns = np.indices(self._noise(3, 0).shape)
        away = np.hypot(rows - 100, columns - 70)
        flank = 590 - 4.5 * (away - 30).clip(0)
        flank += 1.5 * (away - 32).clip(0, 20) * (self._noise(4, 3) - 0.5)
        return np.where(away < 22, 505 + 85 * away / 22, flank).clip(110)


@needs_ocr
def test_a_craters_index_lines_keep_it_from_becoming_a_peak(tmp_path):
    heights_m = read_scan(Crater().save(tmp_path), 20).dem(50).heights_m
    assert 580 <= np.nanmax(heights_m) < 600


def test_without_the_extra_the_command_says_so(terrain, tmp_path, monkeypatch):
    monkeypatch.setattr(models, "find_spec", lambda _: None)
    image = sheets.save_sheet(tmp_path, labels=[])
    refusal = terrain("scan", image)
    assert (refusal.code, "crc-terrain[ocr]" in refusal.err, "--interval" in refusal.err) == (
        2,
        True,
        True,
    )
    done = terrain(
        "scan", image, "--interval", 20, "--guide", sheets.save_guide(tmp_path / "g.tif")
    )
    assert (done.code, "crc-terrain[ocr]" in done.err) == (0, True)


def test_orange_contours_are_chosen_over_streets_and_a_heavy_grid():
    sheet = Sheet(rows=500, hills=1.5, ink=(235, 130, 50), grid_px=3, towns=0.5, has_labels=False)
    network = traced(sheet)
    assert network.strokes.inks[0].name == "orange"
    assert share_on_contours(sheet, network.lines) > 0.9


def test_contours_whose_colour_a_jpeg_washed_out_are_traced_whole():
    vivid = Sheet(rows=500, hills=1.5, has_labels=False)
    found = traced(replace(vivid, ink=(135, 110, 90), blur_px=0.6), jpeg_quality=40).lines
    assert share_on_contours(vivid, found) > 0.9
    assert found.lengths.sum() > 0.8 * traced(vivid).lines.lengths.sum()


def test_a_grid_in_the_contours_ink_is_dropped():
    sheet = Sheet(rows=600, hills=1.5, is_one_ink=True, grid_px=1.5, has_labels=False)
    assert share_on_contours(sheet, traced(sheet).lines) > 0.93


def test_dashed_half_interval_lines_are_not_counted():
    sheet = Sheet(rows=600, hills=1, levels=7, has_halves=True, has_labels=False)
    network = traced(sheet)
    assert network.dashed
    assert share_on_contours(sheet, network.lines) > 0.85


def test_a_lake_is_level(tmp_path):
    sheet = Sheet(rows=500, seed=2, hills=1.5, has_lake=True, has_labels=False)
    guides = [sheet.save_guide(tmp_path / "guide.tif")]
    write_dem(
        read_scan(sheet.save(tmp_path), 20, guides=guides, read_heights=False).dem(60),
        tmp_path / "dem.tif",
    )
    found_m, true_m = sheet.sampled(tmp_path / "dem.tif")
    lake_m = found_m[true_m == sheet.water_m]
    assert np.nanmedian(lake_m) == pytest.approx(sheet.water_m, abs=sheet.interval / 2)
    assert np.unique(lake_m.round(2), return_counts=True)[1].max() > 0.3 * len(lake_m)


def test_a_guide_of_other_ground_is_not_called_good(tmp_path):
    sheet = Sheet(rows=500, hills=1.5, has_labels=False)
    guides = [replace(sheet, seed=9).save_guide(tmp_path / "guide.tif")]
    scan = read_scan(sheet.save(tmp_path), 20, guides=guides, read_heights=False)
    assert scan.quality.verdict == "doubtful"


def test_a_folder_of_sheets_gives_heights_and_water_codes(terrain, tmp_path):
    (tmp_path / "scans").mkdir()
    COAST.save(tmp_path / "scans")
    sheets.save_sheet(tmp_path / "scans", name="hills.gif")
    COAST.save_guide(tmp_path / "guide.tif")
    source = 'kind = "scan"\npath = "scans/{}"\ninterval = 20\nread_heights = false\n'
    (tmp_path / "recipe.toml").write_text(
        f'output = "db"\n[[source]]\n{source.format("*.gif")}'
        f'[[source]]\n{source.format("*.jpg")}guide = "guide.tif"\n'
    )
    assert terrain("build", tmp_path / "recipe.toml", "--workers", 1).code == 0
    shares = np.indices((12, 12)).reshape(2, -1) / 13 + 0.08
    lon, lat = WEST + shares[0] * SIDE_DEG, NORTH - shares[1] * SIDE_DEG
    found = open_database(tmp_path / "db").lookup(lat, lon)
    is_sea, is_high = COAST.height(lon, lat) == 0, COAST.height(lon, lat) > 100
    assert np.mean(found.surface[is_sea] == 6) > 0.6
    assert not found.surface[is_high].any()
    assert rms(found.elevation_m - COAST.height(lon, lat)) < COAST.interval


@pytest.mark.parametrize(
    ("words", "seconds"),
    [
        ("122°37'30\"", {441_450}),
        ("48°00'", {172_800}),
        ("475230", {172_350}),
        ("1390 000 FEET", set()),
    ],
)
def test_corner_figures(words, seconds):
    assert corners.seconds_in(words) == seconds


def test_a_sheet_number_gives_corners_only_if_the_frame_has_its_shape():
    numbered = corners.numbered_bounds("EDITION 2  31 G/5")
    frame = np.array([[0, 0], [3912, 0], [3912, 2778], [0, 2778]], float)
    bounds, _ = corners.choose_bounds([set()] * 4, numbered, [frame], True)
    assert bounds.corners()[::2] == [(-76, 45.5), (-75.5, 45.25)]
    assert corners.choose_bounds([set()] * 4, numbered, [frame * (1, 1.05)], True) is None
