import numpy as np
import pytest

from pipelines.contours.scan.place import fit_control_points
from terrain_io.support.errors import DataError
from terrain_io.typed.control_points import ControlPoint, ControlPoints

CORNERS = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) * 4000.0
ORIGIN = np.array([500_000, 5_000_000])


def photographed(places):
    """Give the pixels at which a pinhole camera, tilted by 20 degrees, sees the places."""
    x, y = places.T
    depth = 15_000 + y * np.sin(0.35)
    return 2000 + 5000 * np.column_stack([x, -y * np.cos(0.35)]) / depth[:, None]


def folded(places):
    return 2000 + places * (0.4, -0.4) + 25 * np.sin(places[:, ::-1] / 2500)


def fitted(see, places, fit="auto"):
    points = [
        ControlPoint(tuple(a), tuple(b)) for a, b in zip(see(places), places + ORIGIN, strict=True)
    ]
    return fit_control_points(ControlPoints(points, "EPSG:26718"), fit)


@pytest.mark.parametrize(
    ("see", "places", "fit", "miss_m"),
    [
        (photographed, CORNERS, "auto", 0.01),
        (folded, np.indices((5, 5)).reshape(2, -1).T * 2000.0 - 4000, "spline", 5),
    ],
)
def test_a_warp_places_the_points_between_the_control_points(see, places, fit, miss_m):
    placement, others = (
        fitted(see, places, fit),
        np.random.default_rng(0).uniform(-3500, 3500, (20, 2)),
    )
    assert placement.to_map(see(others)) == pytest.approx(others + ORIGIN, abs=miss_m)
    assert placement.to_pixels(others + ORIGIN) == pytest.approx(see(others), abs=miss_m)
    assert placement.frame()


def test_a_spline_needs_more_than_the_corners():
    with pytest.raises(DataError, match="too few control points for a spline"):
        fitted(folded, CORNERS, "spline")
