"""What is done with the numbers read on a sheet: summits, misreadings and the verdict."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.label.labelling import label_lines
from pipelines.contours.scan.label.screening import likely_numbers, reachable_numbers
from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.summits import raise_summits
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io import Surface
from tests.scans import sheets
from training.maps.examples import plain_sheet, rolling_ground

_ROWS, _COLUMNS = np.indices((sheets.SIDE,) * 2)
_TRUE_M = sheets.height(_COLUMNS, _ROWS)
SUMMIT = tuple(map(float, np.unravel_index(_TRUE_M.argmax(), _TRUE_M.shape)[::-1]))


def spot(place, value):
    return PrintedNumber(place, value, 0.9, is_spot=True, size_px=10)


def label(place, value):
    return replace(spot(place, value), is_spot=False)


LABELS = [label((column, row), level) for column, row, level in sheets.index_labels()]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return read_scan(sheets.save_sheet(tmp_path_factory.mktemp("scan")), 20, read_heights=False)


def test_a_summit_rises_to_the_spot_height_beside_it(scan):
    printed_m = round(_TRUE_M.max()) + 12
    beside = spot((SUMMIT[0] + 22, SUMMIT[1]), printed_m)
    found_m = replace(scan, numbers=[beside]).dem(25).heights_m
    assert np.nanmax(found_m) == pytest.approx(printed_m, abs=0.01)


def test_only_a_summit_is_raised_and_only_by_a_likely_number(scan):
    dem = scan.dem(25)
    plain_m, top_m = dem.heights_m.copy(), _TRUE_M.max()
    on_a_slope = spot((120, 250), sheets.height(120, 250) + 10)
    raise_summits(
        dem, scan.georeference, scan.network.strokes, [on_a_slope, spot(SUMMIT, 1400)], 1, 20
    )
    np.testing.assert_array_equal(dem.heights_m, plain_m)
    raise_summits(dem, scan.georeference, scan.network.strokes, [spot(SUMMIT, top_m + 12)], 1, 20)
    assert plain_m[dem.heights_m > plain_m].min() > top_m - 40


def test_a_spot_height_raises_a_knoll_only_as_far_as_the_network_sees_it_rise(scan):
    def top_m(rise_per_px):
        dem, strokes = scan.dem(25), scan.network.strokes
        top = np.unravel_index(np.nanargmax(dem.heights_m), dem.heights_m.shape)
        dem.heights_m[:], dem.heights_m[top] = 300, 305
        strokes = replace(strokes, rise=np.full_like(strokes.rise, rise_per_px))
        raise_summits(dem, scan.georeference, strokes, [spot(SUMMIT, 359)], 1, 20)
        return dem.heights_m.max()

    assert (top_m(0.1), top_m(0.02)) == (359, 305)


def test_a_misread_spot_height_does_not_raise_a_plain_summit(scan):
    misread = replace(spot(SUMMIT, round(_TRUE_M.max()) + 70), confidence=0.99)
    assert np.nanmax(replace(scan, numbers=[misread]).dem(25).heights_m) < _TRUE_M.max() + 20


def test_water_round_a_raised_summit_stays_level(scan):
    dem = scan.dem(25)
    top = np.unravel_index(np.nanargmax(dem.heights_m), dem.heights_m.shape)
    dem.heights_m[:], dem.surface[:] = 300, Surface.FRESH_WATER
    dem.heights_m[top], dem.surface[top] = 305, 0
    raise_summits(dem, scan.georeference, scan.network.strokes, [spot(SUMMIT, 324)], 1, 20)
    assert np.unique(dem.heights_m).tolist() == [300, 324]


def test_a_marked_summit_rises_at_its_mark_wherever_its_figures_are(scan):
    printed_m, mark = round(_TRUE_M.max()) + 12, (SUMMIT[0] - 10, SUMMIT[1])
    far = replace(spot((SUMMIT[0] + 60, SUMMIT[1]), printed_m), mark=mark)
    dem = replace(scan, numbers=[far]).dem(25)
    column, row = ~dem.transform @ sheets.TO_MAP @ mark
    assert dem.heights_m[int(row), int(column)] == pytest.approx(printed_m, abs=1)


def test_spot_heights_far_above_the_surface_make_it_doubtful(scan):
    places = [(column, row) for column in range(100, 600, 130) for row in range(100, 600, 130)]

    def doubts(above_m):
        spots = [
            spot(place, sheets.height(*place) + above_m * (i % 2)) for i, place in enumerate(places)
        ]
        return " ".join(replace(scan, numbers=[*LABELS, *spots]).quality.doubts)

    assert "summits are too low" in doubts(200)
    assert not doubts(0)
    # The ground by the figures is higher, so most are only two intervals over it.
    assert not doubts(70)


def test_a_corrected_number_is_used_however_far_from_its_neighbours(scan):
    far, no_posts = spot(SUMMIT, 5000), Heights.of([])
    assert reachable_numbers(scan.network.strokes, [*LABELS, far], no_posts, 20) == LABELS
    numbers = [*LABELS, replace(far, is_corrected=True)]
    assert reachable_numbers(scan.network.strokes, numbers, no_posts, 20) == numbers


def test_a_number_far_from_the_guide_is_dropped_unless_most_labels_are(scan):
    places = np.indices((8, 8)).reshape(2, -1).T * 80.0 + 40
    posts = Heights(places, sheets.height(*places.T))

    def kept(numbers):
        return reachable_numbers(scan.network.strokes, numbers, posts, 20)

    lost_figure, wrong_figure = label(SUMMIT, 20), label(SUMMIT, 9500)
    assert kept([*LABELS, lost_figure, wrong_figure]) == LABELS
    spots = [replace(number, is_spot=True) for number in LABELS]
    assert kept(spots + [lost_figure] * 3) == spots
    in_other_unit = [replace(number, value=10 * number.value) for number in LABELS]
    assert kept(in_other_unit) == in_other_unit
    under_a_wrong_guide = [replace(number, value=number.value - 290) for number in LABELS[:3]]
    assert kept(under_a_wrong_guide) == under_a_wrong_guide


@pytest.mark.parametrize(
    ("readings", "is_spot", "believed"),
    [
        ({302: 0.6, 300: 0.3}, False, [300]),  # No line is at 302.
        ({302: 0.6, 300: 0.3}, True, [302]),
        ({340: 0.4, 300: 0.3}, False, [300]),  # Labels are mostly on index lines.
        ({340: 0.9, 300: 0.04}, False, [340]),
        ({300: 0.5, 800: 0.5}, False, []),
        ({34: 0.99}, False, []),
        ({300: 0.3}, True, []),
    ],
)
def test_the_interval_chooses_among_a_numbers_readings(readings, is_spot, believed):
    first, *others = readings.items()
    number = PrintedNumber((0, 0), *first, is_spot, size_px=10, alternatives=tuple(others))
    assert [each.value for each in likely_numbers([number], 20, 0, 5)] == believed


def test_numbers_that_no_slope_could_reach_do_not_spoil_an_unlabelled_sheet(tmp_path):
    places = [(column, row) for column in (120, 330, 520) for row in (120, 330, 520)]
    spots = [spot(place, round(sheets.height(*place) + 4000)) for place in places]
    labels = [replace(number, value=number.value + 4000) for number in LABELS]
    scraps = [label(place, 20) for place in [(200, 420), (420, 200), (560, 400), (60, 560)]]
    scan = read_scan(sheets.save_sheet(tmp_path, labels=[]), 20, read_heights=False)
    numbers = [*labels, *spots, *scraps]
    numbers = reachable_numbers(scan.network.strokes, numbers, Heights.of([]), 20)
    labelling = label_lines(scan.network, [], 20, numbers=numbers)
    scan = replace(scan, labelling=labelling, numbers=numbers)
    errors = scan.ground.fit.surface.ravel() * 20 - sheets.height(*scan.ground.mesh.nodes.T) - 4000
    assert np.abs(errors[scan.ground.is_land.ravel()]).max() < 20
    assert scan.quality.verdict == "good"


@pytest.mark.parametrize(("interval", "is_warned"), [(20, False), (35, True)])
def test_labels_off_the_interval_are_warned_of(tmp_path, interval, is_warned):
    sheet = plain_sheet(rolling_ground(500, hills=1.5), labels=4)
    findings = read_scan(sheet.save(tmp_path), interval).early_findings
    assert any("off the interval" in each.cause for each in findings) == is_warned
