"""The thesis's error estimate, and its Appendix C."""

from itertools import combinations

import numpy as np
import pytest
import shapely

from pipelines.analysis.derive import gradient_error, redraw_contours, track_spacing
from terrain_io.support.errors import DataError, UsageError

# Table 4 is symmetric. Row v holds the cells for u = 1h to v: deviation, gradient, ratio.
TABLE_4 = """
1500 7071 2121
1352 5590 2419  0375 3536 1061
1424 5270 2702  0325 3005 1083  0167 2357 0707
1455 5154 2824  0338 2795 1209  0145 2083 0695  0094 1768 0530
1471 5099 2885  0349 2693 1296  0146 1944 0752  0082 1601 0514  0060 1414 0424
1480 5069 2919  0356 2635 1351  0150 1863 0806  0081 1502 0542  0053 1302 0409  0042 1179 0354
"""


def test_table_4():
    for v, row in enumerate(TABLE_4.strip().splitlines(), 1):
        for u, cell in enumerate(np.array(row.split(), float).reshape(-1, 3) / 1e4, 1):
            for gaps in (u * 200, v * 200), (v * 200, u * 200):
                found = gradient_error(*gaps, interval_m=100, track_spacing_m=200)
                assert found == pytest.approx(cell, abs=0.51e-4)


def test_the_test_area_needs_its_spacing_halved_for_5_percent():
    found = gradient_error(420, 392, interval_m=100, track_spacing_m=200)
    assert (found.deviation**2, found.ratio) == pytest.approx((0.0013, 0.105), rel=0.05)
    assert track_spacing(420, 392, accuracy=0.053) == pytest.approx(100, abs=1)
    assert track_spacing(300, np.inf, accuracy=0.1) == pytest.approx(100)
    with pytest.raises(UsageError, match=r"0\.05"):
        track_spacing(420, 392, accuracy=5)


def scale(ground, offsets, interval, end=100):
    """The tracks that a careful operator would scale."""
    along = np.linspace(0, end, 4001)
    tracks = {}
    for offset in offsets:
        levels = ground(offset, along) / interval
        tracks[offset] = []
        for i in np.flatnonzero(np.diff(np.floor(levels))):
            level = np.floor(levels[i : i + 2].max())
            share = (level - levels[i]) / (levels[i + 1] - levels[i])
            tracks[offset].append((along[i] + share * along[1], level * interval))
    return tracks


def assert_sound(tracks, contours, end):
    """Through every point, never across another height, and ending only at the map's edge."""
    shapes = {height: shapely.MultiLineString(lines) for height, lines in contours.items()}
    for offset, points in tracks.items():
        for position, height in points:
            assert shapes[height].distance(shapely.Point(offset, position)) == 0
    assert not any(one.intersects(other) for one, other in combinations(shapes.values(), 2))
    for line in (line for lines in contours.values() for line in lines):
        on_edge = np.isin(line[[0, -1], 0], [min(tracks), max(tracks)])
        assert (line[0] == line[-1]).all() or (on_edge | np.isin(line[[0, -1], 1], [0, end])).all()


def test_a_cone_gives_closed_circles():
    tracks = scale(lambda x, y: np.maximum(44 - np.hypot(x - 50, y - 50), 1), range(0, 101, 3), 10)
    contours = redraw_contours(tracks, 10, (0, 100))
    assert_sound(tracks, contours, 100)
    assert list(contours) == [10, 20, 30, 40]
    for height, (ring,) in contours.items():
        assert np.hypot(*(ring - 50).T) == pytest.approx(44 - height, abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_rolling_ground(seed):
    waves = np.random.default_rng(seed).normal(0, (0.08, 0.08, 3), (6, 3))

    def ground(x, y):
        return 100 + sum(12 * np.sin(a * x + b * y + c) for a, b, c in waves)

    tracks = scale(ground, range(0, 101, 4), 10)
    contours = redraw_contours(tracks, 10, (0, 100))
    assert_sound(tracks, contours, 100)
    errors = [abs(ground(*line.T) - z) for z, lines in contours.items() for line in lines]
    assert np.concatenate(errors).mean() < 1


def test_cliffs_touches_and_lakes():
    slope = [(2, 100), (4, 200), (6, 300), (8, 400)]
    cliff = [(5, 100), (5, 200), (5, 400)]
    touch = [(2, 100), (3, 137), (5, 200), (8, 100)]
    contours = redraw_contours({0: slope, 1: cliff, 2: touch}, 100, (0, 10))
    assert list(contours) == [100, 200, 300, 400]
    for height, point in (300, (1, 5)), (400, (1, 5)), (200, (2, 5)), (100, (2, 8)):
        assert shapely.MultiLineString(contours[height]).distance(shapely.Point(point)) == 0
    with pytest.raises(DataError, match="track 1"):
        redraw_contours({0: slope, 1: slope[::-1]}, 100)
