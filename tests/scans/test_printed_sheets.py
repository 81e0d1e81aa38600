"""Colour sheets: their inks, water, printed heights and margins, and the verdict on them."""

import io
import json
import socket
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.quality import assess_quality
from pipelines.contours.scan.read import corners, models
from pipelines.contours.scan.read.neatline import find_frames
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.tracing import trace_strokes
from terrain_io import open_database
from terrain_io.exchange.dem import write_dem
from tests.scans import sheets
from training.maps.examples import plain_sheet, rolling_ground
from training.maps.ground import Ground, at
from training.maps.sheets import NORTH, SIDE_DEG, WEST, sheet_shape
from training.maps.style import Scanner

pytestmark = pytest.mark.usefixtures("without_margin_models")
MODELS_FOLDER = models.models_folder()
needs_ocr = pytest.mark.skipif(not models.can_read(), reason="there are no models that read print")
COAST = plain_sheet(rolling_ground(600, 1, lowest=-7, relief=24, hills=1.5), labels=4)
HILLS = rolling_ground(500, hills=1.5)


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def share_on_contours(sheet, lines):
    levels = at(sheet.ground.levels, lines.points - sheet.margin_px)
    return np.mean(np.abs(levels - np.rint(levels)) < 0.2)


def traced(sheet, jpeg_quality=None):
    side, image = sheet.margin_px + 3, sheet.image
    if jpeg_quality:
        image.save(saved := io.BytesIO(), "jpeg", quality=jpeg_quality)
        image = Image.open(saved)
    pixels = np.array(image)
    pixels[:side] = pixels[-side:] = pixels[:, :side] = pixels[:, -side:] = sheet.style.paper
    return connect(trace_strokes(pixels if not sheet.style.is_one_ink else pixels[..., 0]))


@needs_ocr
def test_the_image_alone_gives_a_good_dem_with_no_network(terrain, tmp_path, monkeypatch):
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(MODELS_FOLDER))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("an address was tried"))
    image, dem = COAST.save(tmp_path, has_corners=False), tmp_path / "dem.tif"
    report = json.loads(terrain("scan", image, "--resolution", 60, "-o", dem, "--json").out)
    assert (report["interval"], report["unit"], report["quality"]) == (20, "m", "good")
    assert "datum NAD27" in report["margin"]
    found_m, true_m = COAST.sampled(dem)
    assert rms((found_m - true_m)[true_m > 0]) < 0.5 * COAST.style.interval
    assert np.mean(found_m[true_m == 0] == 0) > 0.8


def crater():
    """A cone whose rim is at 590 m, round a floor at 505 m."""
    rows, columns = np.indices(sheet_shape(800))
    away = np.hypot(rows - 400, columns - 280) / 4
    flank = 590 - 4.5 * (away - 30).clip(0)
    flank += 1.5 * (away - 32).clip(0, 20) * (rolling_ground(800, lowest=-0.5, relief=1).levels)
    return Ground(np.where(away < 22, 505 + 85 * away / 22, flank).clip(110) / 20)


@pytest.mark.parametrize("style", [{}, {"has_ticks": True, "index_weight": 1}])
def test_index_lines_or_ticks_keep_a_crater_from_becoming_a_peak(tmp_path, style):
    heights_m = read_scan(plain_sheet(crater(), **style).save(tmp_path), 20).dem(50).heights_m
    assert 580 <= np.nanmax(heights_m) < 600


def test_without_the_extra_only_the_margin_is_unread(terrain, tmp_path, monkeypatch):
    monkeypatch.setattr(models, "find_spec", lambda _: None)
    monkeypatch.setenv("TERRAIN_OCR_MODELS", str(tmp_path / "none"))
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("an address was tried"))
    image = COAST.save(tmp_path)
    refusal = terrain("scan", image)
    assert refusal.code == 2
    assert "crc-terrain[ocr]" in refusal.err and "--interval" in refusal.err
    assert json.loads(terrain("scan", image, "--interval", 20, "--json").out)["quality"] == "good"


def test_orange_contours_are_chosen_over_streets_and_a_heavy_grid():
    sheet = plain_sheet(HILLS, ink=(235, 130, 50), grid_px=3, towns=0.5, labels=0)
    network = traced(sheet)
    assert network.strokes.inks[0].name == "orange"
    assert share_on_contours(sheet, network.lines) > 0.9


def test_contours_whose_colour_a_jpeg_washed_out_are_traced_whole():
    vivid = plain_sheet(HILLS, labels=0)
    dull = plain_sheet(HILLS, labels=0, ink=(135, 110, 90), scanner=Scanner(blur_px=0.6))
    found = traced(dull, jpeg_quality=40).lines
    assert share_on_contours(vivid, found) > 0.9
    assert found.lengths.sum() > 0.8 * traced(vivid).lines.lengths.sum()


def test_a_grid_in_the_contours_ink_is_dropped():
    sheet = plain_sheet(
        rolling_ground(600, hills=1.5),
        ink=(25, 25, 25),
        is_one_ink=True,
        tints=0,
        grid_px=1.5,
        labels=0,
    )
    assert share_on_contours(sheet, traced(sheet).lines) > 0.93


def test_dashed_half_interval_lines_are_not_counted():
    sheet = plain_sheet(rolling_ground(600, hills=1, relief=7), has_halves=True, labels=0)
    network = traced(sheet)
    assert network.strokes.dashed
    assert share_on_contours(sheet, network.lines) > 0.85


@pytest.mark.parametrize("seed", [0, 1])
def test_few_half_interval_lines_are_kept_on_a_blurred_scan(seed):
    ground = rolling_ground(500, seed, hills=1.5, relief=10)
    style = {"has_halves": True, "line_px": 1, "labels": 0, "scanner": Scanner(blur_px=0.6)}
    sheet = replace(plain_sheet(ground, **style), seed=seed)
    assert share_on_contours(sheet, traced(sheet).lines) > 0.85


@pytest.mark.parametrize("tint", [(215, 235, 205), (180, 220, 200)])
def test_a_pale_wood_with_few_contours_is_not_water(tint):
    sheet = plain_sheet(rolling_ground(600, 3, hills=0.6, relief=4), labels=0, tints=0)
    pixels = (sheet.drawn.pixels * np.divide(tint, 255)).astype(np.uint8)
    assert np.mean(trace_strokes(pixels, read_heights=False).water > 0.5) < 0.01


def test_a_lake_is_level(tmp_path):
    sheet = plain_sheet(rolling_ground(500, 2, hills=1.5, has_lake=True), labels=0)
    guides = [sheet.save_guide(tmp_path / "guide.tif")]
    write_dem(
        read_scan(sheet.save(tmp_path), 20, guides=guides, read_heights=False).dem(60),
        tmp_path / "dem.tif",
    )
    found_m, true_m = sheet.sampled(tmp_path / "dem.tif")
    lake_m = found_m[true_m == sheet.water_m]
    assert np.nanmedian(lake_m) == pytest.approx(sheet.water_m, abs=sheet.style.interval / 2)
    assert np.unique(lake_m.round(2), return_counts=True)[1].max() > 0.3 * len(lake_m)


def test_a_guide_of_other_ground_is_not_called_good(tmp_path):
    sheet = plain_sheet(HILLS, labels=0)
    guides = [plain_sheet(rolling_ground(500, 9, hills=1.5)).save_guide(tmp_path / "guide.tif")]
    scan = read_scan(sheet.save(tmp_path), 20, guides=guides, read_heights=False)
    assert scan.quality.verdict == "doubtful"


def test_a_rough_and_biased_guide_does_not_spoil_a_flat_sheet(tmp_path):
    ground = rolling_ground(700, 3, lowest=60.3, relief=14, hills=1.5)
    sheet = plain_sheet(ground, interval=2, labels=4)
    image, guide = sheet.save(tmp_path), sheet.save_guide(tmp_path / "g.tif", 18, roughness=0.2)
    write_dem(read_scan(image, 2, guides=[guide]).dem(60), tmp_path / "dem.tif")
    found_m, true_m = sheet.sampled(tmp_path / "dem.tif")
    assert np.isfinite(found_m).mean() > 0.9
    assert rms(found_m - true_m) < 1


def test_figures_that_count_from_a_shore_with_no_sea_are_not_good_heights(tmp_path):
    rows, columns = np.indices(sheet_shape(700))
    depths = 14 - np.hypot(rows - 350, 1.4 * (columns - 250)) / 22
    chart = plain_sheet(Ground(depths.clip(0.3)), interval=5, labels=9, labels_any_line=True)
    scan = read_scan(chart.save(tmp_path), 5)
    assert any("depths" in doubt for doubt in scan.quality.doubts)

    count = replace(scan.labelling.count, given={0: scan.labelling.count.levels.levels[0]})
    labelled = assess_quality(scan.ground, replace(scan.labelling, count=count), 5, 0)
    assert any("depths" in doubt for doubt in labelled.doubts)

    # A misread sounding raises one place far above 100 m, which must not hide the doubt.
    surface = scan.ground.fit.surface.copy()
    surface[tuple(np.argwhere(scan.ground.is_land)[len(surface)])] = 60
    ground = replace(scan.ground, fit=replace(scan.ground.fit, surface=surface))
    assert any("depths" in doubt for doubt in assess_quality(ground, scan.labelling, 5, 0).doubts)


def test_numbers_are_read_at_any_angle_and_spot_heights_at_their_marks():
    sheet = plain_sheet(rolling_ground(800, 5, hills=2), labels=4, spots=5)
    numbers = trace_strokes(sheet.drawn.pixels).numbers
    printed = [each for each in sheet.drawn.prints if each.kind != "other"]
    size = sheet.drawn.pixels.shape[1::-1]
    printed = [each for each in printed if ((each.box(0) > 0) & (each.box(0) < size)).all()]
    pairs = [
        (each, number)
        for each in printed
        for number in numbers
        if abs(complex(*number.place) - each.middle) < each.height_px
        and number.value == float(each.text.replace(",", ".").rstrip("T"))
    ]
    assert len(pairs) > max(0.7 * len(printed), 0.85 * len(numbers))
    assert np.ptp([np.angle(each.direction) for each, _ in pairs]) > 2
    misses_px = [abs(complex(*n.mark) - each.mark) for each, n in pairs if each.mark and n.mark]
    assert len(misses_px) >= 5
    assert np.median(misses_px) < 2


def test_a_cliff_printed_as_one_band_is_not_one_step(tmp_path):
    rows, columns = np.indices(sheet_shape(600))
    across = rows + 25 * np.sin(columns / 45)
    levels = 10.3 + across / 22 + 13 * ((across - 300) / 14).clip(0, 1)
    sheet = plain_sheet(Ground(levels), labels=8)
    scan = read_scan(sheet.save(tmp_path), 20)
    assert len(scan.network.strokes.cliffs)
    write_dem(scan.dem(60), tmp_path / "dem.tif")
    found_m, true_m = sheet.sampled(tmp_path / "dem.tif")
    for is_side in (true_m < 440, true_m > 780):
        assert np.mean(np.abs(found_m - true_m)[is_side] < 10) > 0.85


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
    is_sea, is_high = COAST.height_m(lon, lat) == 0, COAST.height_m(lon, lat) > 100
    assert np.mean(found.surface[is_sea] == 6) > 0.6
    assert not found.surface[is_high].any()
    assert rms(found.elevation_m - COAST.height_m(lon, lat)) < COAST.style.interval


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


def test_a_thumbnail_has_no_neatline():
    assert find_frames(np.full((24, 24), 255, np.uint8)) == []


def test_a_sheet_number_gives_corners_only_if_the_frame_has_its_shape():
    numbered = corners.numbered_bounds("EDITION 2  31 G/5")
    frame = np.array([[0, 0], [3912, 0], [3912, 2778], [0, 2778]], float)
    bounds, _ = corners.choose_bounds([set()] * 4, numbered, [frame], True)
    assert bounds.corners()[::2] == [(-76, 45.5), (-75.5, 45.25)]
    assert corners.choose_bounds([set()] * 4, numbered, [frame * (1, 1.05)], True) is None
