from dataclasses import replace

import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw, ImageOps

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.trace.facings import Facings
from pipelines.contours.scan.trace.grouping import Grouping
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.one_ink import completed_lines
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.tracing import trace_strokes
from terrain_io.typed.clicks import Erase, Join
from tests.scans import sheets

pytestmark = pytest.mark.usefixtures("without_margin_models")


def traced(image, edits=()):
    return connect(trace_strokes(np.asarray(image.convert("L"))), edits)


def ruled(*lines):
    image = Image.new("1", (300, 120), 1)
    for line in lines:
        ImageDraw.Draw(image).line(line, 0, 2)
    return image


def test_lines_lie_within_a_fraction_of_a_pixel_of_the_truth(network):
    truth = shapely.MultiLineString([line for _, line in sheets.true_lines()])
    misses_px = shapely.distance(truth, shapely.points(network.lines.points[::20]))
    assert len(network.lines) == len(sheets.true_lines())
    assert misses_px.mean() < 0.35
    assert network.index_step == 5


def test_breaks_specks_and_numbers_leave_the_same_lines(network):
    worn = traced(sheets.bilevel(worn=True))
    assert sorted(worn.lines.lengths) == pytest.approx(sorted(network.lines.lengths), rel=0.05)


def test_a_lost_line_does_not_fold_a_slope_into_a_ridge():
    """Turning the ground over at the gap would bring the index lines beyond it into step."""
    true_levels = np.array([level for level in range(31) if level != 13])
    pairs = np.column_stack([np.arange(29), np.arange(1, 30)])
    weights = np.where(np.diff(true_levels) == 1, 100.0, 60.0)
    facings = Facings(pairs, np.tile([1, -1], (29, 1)), weights, 1.8 * weights, np.zeros((29, 2)))
    grouping = Grouping(facings, np.where(true_levels % 5, -20.0, 20.0), 5)
    grouping.merge_while_sure(1)
    levels = grouping.arrays()[1]
    assert np.abs(levels - levels[0]).tolist() == true_levels.tolist()


def test_lines_that_touch_are_parted():
    image = ruled((10, 50, 290, 50), (10, 57, 290, 57), (150, 50, 150, 57))
    lines = traced(image).lines
    assert len(lines) == 2
    assert all(np.ptp(line[:, 1]) < 2.5 and np.ptp(line[:, 0]) > 270 for line in lines)


def test_a_stretch_of_neatline_does_not_join_the_contours_that_end_on_it(strokes):
    grey = np.asarray(ruled((290, 50, 20, 50, 20, 62, 290, 62)).convert("L"))
    found = [np.linspace((21, row), (290, row), 540) for row in (51, 63)]
    lines = completed_lines(grey, replace(strokes, lines=Polylines.of(found, np.zeros((2, 540)))))
    assert sorted(lines.lengths > 100) == [False, True, True]


def test_a_sheet_whose_every_contour_is_dashed_keeps_them():
    image = Image.new("RGB", (640, 640), "white")
    for level, line in sheets.true_lines():
        for at in range(0, len(line) - 8, 11):
            dash = line[at : at + 9].ravel().tolist()
            ImageDraw.Draw(image).line(dash, (150, 85, 35), 2 if level % 100 else 3)
    lines = connect(trace_strokes(np.asarray(image), read_heights=False)).lines
    true_length = sum(shapely.LineString(line).length for _, line in sheets.true_lines())
    assert lines.lengths.sum() > 0.8 * true_length


def test_an_erased_place_is_not_bridged_again():
    image = ruled((10, 50, 290, 50))
    assert len(traced(image).lines) == 1
    assert len(traced(image, [Erase((150, 50), 3)]).lines) == 2


def test_a_join_closes_a_gap_that_is_too_wide_to_guess():
    image = ruled((10, 50, 80, 50), (220, 70, 290, 70))
    assert len(traced(image).lines) == 2
    idle = Join((150, 5), (150, 110))
    network = traced(image, [Join((81, 50), (219, 70)), idle])
    assert len(network.lines) == 1
    assert network.idle_joins == [idle]


def unevenly_lit():
    light = np.linspace(0.55, 0.95, sheets.SIDE)
    return Image.fromarray(((np.asarray(sheets.drawn()) * 0.7 + 70) * light).astype("u1"))


@pytest.mark.parametrize(
    ("name", "draw", "options"),
    [
        ("g4.tif", sheets.bilevel, {"compression": "group4"}),
        ("negative.png", lambda: ImageOps.invert(sheets.bilevel()), {}),
        ("grey.jpg", unevenly_lit, {"quality": 85}),
        ("grey-negative.png", lambda: ImageOps.invert(sheets.drawn()), {}),
        ("deep.tif", lambda: Image.fromarray(np.asarray(sheets.drawn(), "u2") * 200), {}),
        (
            "clear.png",
            lambda: Image.merge(
                "LA", [Image.new("L", (640, 640)), ImageOps.invert(sheets.drawn())]
            ),
            {},
        ),
        ("colour.jpg", sheets.coloured, {"quality": 90}),
        ("palette.tif", lambda: sheets.coloured().quantize(32), {}),
        ("purple.png", lambda: sheets.coloured((150, 40, 170)), {}),
    ],
)
def test_every_kind_of_image_gives_the_true_heights(tmp_path, name, draw, options):
    scan = read_scan(sheets.save_sheet(tmp_path, draw(), name, **options), sheets.INTERVAL)
    lines = scan.network.lines
    is_right = scan.labelling.elevations == sheets.true_elevations(lines)
    true_length = sum(shapely.LineString(line).length for _, line in sheets.true_lines())
    assert lines.lengths[is_right].sum() == pytest.approx(true_length, rel=0.05)


def test_a_given_colour_picks_that_ink(tmp_path):
    path = sheets.save_sheet(tmp_path, sheets.coloured(), labels=[])
    lines = read_scan(path, 20, colour="#1e8cdc").network.lines
    river = shapely.LineString([(0, 600), (300, 420), (640, 150)])
    assert shapely.distance(river, shapely.points(lines.points)).max() < 5
    assert lines.lengths.sum() > 0.8 * river.length


@pytest.mark.parametrize("colour", ["#603010", "brown"])
def test_a_colour_that_is_named_roughly_loses_no_line(tmp_path, colour):
    path = sheets.save_sheet(tmp_path, sheets.coloured(), labels=[])
    lengths = [read_scan(path, 20, colour=c).network.lines.lengths.sum() for c in (colour, None)]
    assert lengths[0] == pytest.approx(lengths[1], rel=0.03)


def test_the_collar_is_masked_by_the_corners_or_a_polygon(tmp_path):
    image = sheets.bilevel()
    ImageDraw.Draw(image).line((20, 5, 600, 5), 0, 2)
    path = sheets.save_sheet(tmp_path, image, labels=[])
    assert read_scan(path, 20).network.lines.points[:, 1].min() >= 19
    assert read_scan(path, 20, whole_image=True).network.lines.points[:, 1].min() < 7
    corners = [sheets.TO_MAP @ corner for corner in [(20, 20), (300, 20), (300, 620), (20, 620)]]
    path.with_suffix(".mask.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in corners))
    assert 295 < read_scan(path, 20).network.lines.points[:, 0].max() <= 301
