"""The judges' lessons, on a valley whose contours are known by formula."""

import numpy as np
import pytest

from pipelines.contours.scan.trace.kinds import Kind
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.sightlines import Between
from training.maps.ground import Ground
from training.maps.relief import Contours
from training.truth import TrueLines

# The valley runs down column 100, and the contour at level n is 20 n pixels to either side of it.
VALLEY = Ground(np.abs(np.indices((200, 200))[1] + 0.5 - 100) / 20)


@pytest.fixture(scope="module")
def truth():
    thin = [line for level in (1, 2, 3) for line in VALLEY.contours(level)]
    drawn = Contours(np.zeros(VALLEY.shape, bool), thin, VALLEY.contours(4), VALLEY.contours(0.5))
    return TrueLines.of(VALLEY, drawn, zoom=1)


def traced(*stretches):
    """Make lines that run straight down or up, from a column and their first and last rows."""
    lines = [np.linspace((column, top), (column, foot), 60) for column, top, foot in stretches]
    return Polylines.of(lines, [np.ones(60)] * len(lines))


def test_a_traced_line_has_the_kind_of_the_contour_under_it(truth):
    lines = traced((120, 9, 99), (180, 99, 9), (110, 9, 99), (130, 9, 99))
    assert truth.kinds_of(lines).tolist() == [Kind.THIN, Kind.INDEX, Kind.DASHED, Kind.FALSE]


def test_only_the_facing_ends_of_one_contour_have_a_gap_between_them(truth):
    lines = traced((120, 9, 60), (120, 130, 80), (140, 80, 130))
    assert truth.are_gaps(lines, np.array([[1, 3], [1, 2], [1, 4]])).tolist() == [1, 0, 0]


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(
    ("west", "east", "between"),
    [
        (80, 120, Between.TURN),
        (120, 140, Between.STEP),
        (60, 80, Between.STEP),
        (120, 160, Between.STEPS),
        (80, 140, Between.UNKNOWN),
        (120, 130, Between.UNKNOWN),
    ],
)
def test_a_ray_across_the_valley(truth, west, east, between, is_reversed):
    lines = traced((west, 9, 99), (east, 99, 9) if is_reversed else (east, 9, 99))
    points = np.array([30, 90])
    sides = np.sign(lines.normals(points)[:, 0] * (1, -1)).astype(int)
    assert truth.between(lines, points[None], sides[None]).tolist() == [between]
