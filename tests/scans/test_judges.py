"""What the judges make of drawn ground whose shape is known."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.sightlines import Between
from pipelines.contours.scan.trace.tracing import trace_strokes
from terrain_io.typed.clicks import Erase
from tests.scans import sheets
from training.maps.examples import plain_sheet, rolling_ground
from training.maps.ground import at

SHEET = plain_sheet(rolling_ground(600, 4, hills=2), labels=0)


@pytest.fixture(scope="module")
def hills():
    return trace_strokes(SHEET.drawn.pixels, read_heights=False)


def true_levels(lines):
    return np.array([np.rint(np.median(at(SHEET.ground.levels, line))) for line in lines])


def mean_probabilities(network, steps):
    """Average the judge's answers over the rays whose lines are truly so many intervals apart."""
    rays = network.sightlines
    levels = true_levels(network.lines)[network.lines.owners[rays.points]]
    return rays.probabilities[np.ptp(levels, axis=1) == steps].mean(axis=0)


def test_slopes_are_told_from_ridges_and_valleys(hills):
    network = connect(hills)
    assert mean_probabilities(network, 1).argmax() == Between.STEP
    assert mean_probabilities(network, 0).argmax() == Between.TURN


def test_a_lost_line_is_seen_in_the_gap_that_it_leaves(hills):
    thinned = hills.lines.only(true_levels(hills.lines) % 5 != 2)
    assert mean_probabilities(connect(replace(hills, lines=thinned)), 2).argmax() == Between.STEPS


def test_an_erased_gap_does_not_vote_for_its_two_sides_being_level(network):
    line = int(np.flatnonzero(sheets.true_elevations(network.lines) == 280)[0])
    erased = connect(network.strokes, [Erase(network.lines.middle(line), 3)])
    assert len(erased.lines) == len(network.lines) + 1
    assert not len(erased.bridges.ends)
