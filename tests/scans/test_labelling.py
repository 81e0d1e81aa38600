import itertools
from dataclasses import replace

import numpy as np
import pytest

from pipelines.contours.scan.label.clicks import labels_along, line_at
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.label.labelling import State, label_lines
from pipelines.contours.scan.label.levels import best_shifts
from pipelines.contours.scan.place import from_transform
from terrain_io.support.errors import UsageError
from terrain_io.typed.clicks import Label
from tests.scans import sheets

INDEX_LABELS = [Label((column, row), level) for column, row, level in sheets.index_labels()]


def click(network, line, error=0):
    return Label(
        network.lines.middle(line), sheets.true_elevations([network.lines[line]])[0] + error
    )


def assert_true(network, labelling, offset=0):
    known = np.isfinite(labelling.elevations)
    truth = sheets.true_elevations(network.lines) + offset
    assert labelling.elevations[known].tolist() == truth[known].tolist()
    assert network.lines.lengths[known].sum() > 0.9 * network.lines.lengths.sum()


def guide_for(network, path):
    return read_guide([path], network, from_transform(sheets.TO_MAP, sheets.CRS, (640, 640)))


def test_index_labels_settle_the_lines_between(network):
    labelling = label_lines(network, INDEX_LABELS, 20)
    assert_true(network, labelling)
    assert labelling.states.count(State.GIVEN) == len(INDEX_LABELS)
    assert not labelling.conflicts


def test_one_index_label_cannot_tell_up_from_down(network):
    labelling = label_lines(network, INDEX_LABELS[:1], 20)
    assert set(labelling.states) == {State.GIVEN, State.UNDECIDED}
    assert np.isfinite(labelling.elevations).sum() == 1


def test_two_suggested_clicks_settle_the_sheet(network):
    labels = []
    for _ in range(2):
        if suggested := label_lines(network, labels, 20).suggestions:
            assert line_at(network, suggested[0].place) == suggested[0].line
            labels.append(click(network, suggested[0].line))
    assert_true(network, label_lines(network, labels, 20))


def test_levels_need_not_be_multiples_of_the_interval(network):
    labels = [Label(label.place, label.elevation - 1005) for label in INDEX_LABELS]
    assert_true(network, label_lines(network, labels, 20), offset=-1005)


@pytest.mark.parametrize("error", [20, -100, 1000, 7])
def test_a_mistyped_label_is_named_and_does_not_spread(network, error):
    line = int(np.flatnonzero(sheets.true_elevations(network.lines) == 440)[0])
    slip = click(network, line, error)
    labelling = label_lines(network, [*INDEX_LABELS, slip], 20)
    assert [conflict.label for conflict in labelling.conflicts] == [slip]
    assert labelling.states[line] is State.CONFLICT
    assert_true(network, labelling)


def test_two_heights_on_one_line_conflict(network):
    other = Label(INDEX_LABELS[0].place, 700)
    labelling = label_lines(network, [*INDEX_LABELS, other], 20)
    assert "both 300 and 700" in labelling.conflicts[0].cause


@pytest.mark.parametrize("interval", [10, 25, 50])
def test_the_wrong_interval_shows_as_conflicts(network, interval):
    assert label_lines(network, INDEX_LABELS, interval).conflicts


def test_a_guide_needs_no_clicks_and_its_bias_is_taken_out_by_the_index_lines(network, tmp_path):
    guide = guide_for(network, sheets.save_guide(tmp_path / "guide.tif", offset_m=-32))
    assert_true(network, label_lines(network, [], 20, guide))


def test_one_label_overrules_a_biased_guide(network, tmp_path):
    guide = guide_for(network, sheets.save_guide(tmp_path / "guide.tif", offset_m=110))
    assert_true(network, label_lines(network, INDEX_LABELS[:1], 20, guide))


def test_a_guide_with_next_to_no_relief_is_set_aside(network, tmp_path):
    guide = guide_for(network, sheets.save_guide(tmp_path / "guide.tif"))
    level = float(np.mean(guide.elevations))
    faint = replace(guide, elevations=level + (guide.elevations - level) / 20)
    labelling = label_lines(network, [], 20, faint)
    assert np.isnan(labelling.elevations).all()
    assert labelling.guide_relief < 0.25
    assert_true(network, label_lines(network, INDEX_LABELS, 20, faint))


def test_a_click_for_an_index_line_in_a_blot_is_not_given_to_a_thin_neighbour(network):
    thin = int(np.flatnonzero(sheets.true_elevations(network.lines) == 420)[0])
    stray = click(network, thin, error=-20)
    blotted = replace(network.strokes, clutter=np.array([stray.place]) + 2)
    labelling = label_lines(replace(network, strokes=blotted), [*INDEX_LABELS, stray], 20)
    assert (labelling.spots, labelling.elevations[thin]) == ([stray], 420)


def test_a_drag_labels_the_lines_that_it_crosses(network):
    start, stop = (220, 90), (220, 215)
    first = np.ceil(sheets.height(*start) / 20) * 20
    labels = labels_along(network, start, stop, first, 20)
    assert len(labels) == (sheets.height(*stop) - first) // 20 + 1
    assert all(abs(sheets.height(*label.place) - label.elevation) < 2 for label in labels)
    with pytest.raises(UsageError, match="ridge"):
        labels_along(network, start, (220, 400), first, 20)


@pytest.mark.parametrize("seed", range(5))
def test_shifts_are_as_good_as_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    pairs = np.array(list(itertools.combinations(range(4), 2)))
    weights, misfits = rng.integers(1, 5, 6).astype(float), rng.integers(-2, 3, 6)
    targets = rng.integers(-2, 3, 4)

    def own(shifts):
        return 2.0 * (shifts - targets) ** 2

    def total(shifts):
        return own(shifts).sum() + weights @ abs(misfits + shifts[pairs] @ (1, -1))

    best = min(total(np.array(each)) for each in itertools.product(range(-4, 5), repeat=4))
    assert total(best_shifts(pairs, weights, misfits, own, 1, 4)) == best


def test_an_area_that_is_three_steps_out_is_moved_though_no_smaller_move_pays():
    def own(shifts):
        return np.array([100.0 * (shifts[0] != 0), -10.0 * (shifts[1] == -3)])

    shifts = best_shifts(np.array([[0, 1]]), np.ones(1), np.zeros(1, int), own, 5, 2)
    assert shifts.tolist() == [0, -3]


def test_nested_rings_lean_towards_a_hill(network):
    rings = np.flatnonzero((network.lines.chords < 2) & (network.lines.lengths < 300))
    assert len(rings) >= 3
    for line in rings:
        at = np.array([network.lines.firsts[line] + 5])
        point, front = network.lines.points[at][0], network.lines.normals(at)[0]
        rise = sheets.height(*(point + 2 * front)) - sheets.height(*(point - 2 * front))
        assert rise * network.leans[line] > 0
