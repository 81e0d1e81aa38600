"""What is done with the numbers read on a sheet: summits, misreadings and the verdict."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines.contours.scan import read_scan
from pipelines.contours.scan.label.labelling import label_lines
from pipelines.contours.scan.label.printed import drop_numbers_far_from_guide
from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.summits import raise_summits
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io import Surface
from tests.scans import sheets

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
    raise_summits(dem, scan.georeference, [on_a_slope, spot(SUMMIT, 1400)], 1, 20)
    np.testing.assert_array_equal(dem.heights_m, plain_m)
    raise_summits(dem, scan.georeference, [spot(SUMMIT, top_m + 12)], 1, 20)
    assert plain_m[dem.heights_m > plain_m].min() > top_m - 40


def test_water_round_a_raised_summit_stays_level(scan):
    dem = scan.dem(25)
    top = np.unravel_index(np.nanargmax(dem.heights_m), dem.heights_m.shape)
    dem.heights_m[:], dem.surface[:] = 300, Surface.FRESH_WATER
    dem.heights_m[top], dem.surface[top] = 305, 0
    raise_summits(dem, scan.georeference, [spot(SUMMIT, 324)], 1, 20)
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
    far = spot(SUMMIT, 5000)

    def spots_tested(number):
        return len(replace(scan, numbers=[*LABELS, number]).ground.checks.spots)

    assert (spots_tested(far), spots_tested(replace(far, is_corrected=True))) == (0, 1)


def test_a_number_far_from_the_guide_is_dropped_unless_most_labels_are():
    places = np.indices((8, 8)).reshape(2, -1).T * 80.0 + 40
    posts = Heights(places, sheets.height(*places.T))
    lost_figure, wrong_figure = label(SUMMIT, 20), label(SUMMIT, 9500)
    assert drop_numbers_far_from_guide([*LABELS, lost_figure, wrong_figure], posts, 20) == LABELS
    misread = [lost_figure] * 3
    spots = [replace(number, is_spot=True) for number in LABELS]
    assert drop_numbers_far_from_guide(spots + misread, posts, 20) == spots
    in_other_unit = [replace(number, value=10 * number.value) for number in LABELS * 3]
    assert drop_numbers_far_from_guide(in_other_unit, posts, 20) == in_other_unit


def test_numbers_that_no_slope_could_reach_do_not_spoil_an_unlabelled_sheet(tmp_path):
    places = [(column, row) for column in (120, 330, 520) for row in (120, 330, 520)]
    spots = [spot(place, round(sheets.height(*place) + 4000)) for place in places]
    labels = [replace(number, value=number.value + 4000) for number in LABELS]
    scraps = [label(place, 20) for place in [(200, 420), (420, 200), (560, 400), (60, 560)]]
    scan = read_scan(sheets.save_sheet(tmp_path, labels=[]), 20, read_heights=False)
    numbers = [*labels, *spots, *scraps]
    labelling = label_lines(scan.network, [], 20, numbers=numbers)
    scan = replace(scan, labelling=labelling, numbers=numbers)
    errors = scan.ground.fit.surface.ravel() * 20 - sheets.height(*scan.ground.mesh.nodes.T) - 4000
    assert np.abs(errors[scan.ground.is_land.ravel()]).max() < 20
    assert scan.quality.verdict == "good"
