import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

from pipelines.handscaled.tracks import along_track, linear, quantized, spline


def floats(*values):
    return np.array(values, float)


def test_linear_joins_the_nearest_crossings_and_averages_on_a_cliff():
    heights = linear(floats(1, 3, 3, 3, 5), floats(10, 20, 30, 70, 80), floats(0, 2, 3, 4, 9))
    assert heights.tolist() == [10, 15, 40, 75, 80]


@pytest.mark.parametrize("method", ["linear", "spline", "quantized"])
def test_no_crossing_is_unknown_and_one_is_level(method):
    assert np.isnan(along_track(method, floats(), floats(), floats(1, 2), 10)).all()
    assert along_track(method, floats(1), floats(30), floats(0, 1, 2), 10).tolist() == [30] * 3


def test_spline_is_hermite_with_central_differences():
    x, z = floats(0, 1, 4, 5, 9), floats(0, 10, 20, 20, 10)
    curve = CubicHermiteSpline(x, z, [10, 20 / 4, 10 / 4, -10 / 5, -10 / 4])
    at = np.linspace(0, 9, 37)
    np.testing.assert_allclose(spline(x, z, at), curve(at), atol=1e-9)


def test_quantized_keeps_a_lake_level():
    heights = quantized(floats(1, 2, 4, 5), floats(750, 739, 739, 750), floats(0, 3, 6), 25)
    assert heights.tolist() == [762.5, 739, 762.5]


@given(st.lists(st.sampled_from([-1, 1]), min_size=2, max_size=40), st.sampled_from([-1, 1]))
def test_quantized_finds_the_middle_of_every_band(moves, onward):
    bands = np.cumsum([0, *moves[:1], *moves, onward])
    contours = np.maximum(bands[:-1], bands[1:]) * 20.0
    at = np.arange(len(bands)) - 0.5
    heights = quantized(np.arange(len(contours), dtype=float), contours, at, 20)
    assert heights.tolist() == (bands * 20 + 10).tolist()
