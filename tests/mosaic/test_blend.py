import numpy as np
import pytest

from terrain_io.geo.lattice import Window
from terrain_io.support.errors import DataError, RecipeError
from tests.mosaic.ground import (
    BASE,
    TOP,
    depth_m,
    flat,
    heights_by_node,
    on_grid,
    raised,
    read,
    run,
    stored,
    write_dem,
)

BLENDED = {"path": "top", "blend_m": 4000}
HIGH = raised(40, flat)


def largest_step(folder):
    nodes = heights_by_node(folder)
    return max(
        abs(height - nodes.get((zone, x + dx, y + dy), height))
        for (zone, x, y), height in nodes.items()
        for dx, dy in ((1, 0), (0, 1), (1, 1), (1, -1))
    )


def assert_fades(lon, lat, heights, box, spacing_m):
    """The share of the 40 m rises evenly, from nothing at the edge to all of it 4 km inside."""
    depths_m = depth_m(lon, lat, box)
    least, most = (
        200 + np.clip((depths_m + each) / 100, 0, 40) for each in (-100, 1.1 * spacing_m)
    )
    assert (heights >= np.floor(least)).all()
    assert (heights <= np.ceil(most)).all()
    assert (heights[depths_m > 4100] == 240).all()
    assert (heights[depths_m < -10] == 200).all()


def test_a_source_fades_inside_its_outer_edge_and_not_at_its_joins(tmp_path):
    write_dem(tmp_path / "base.tif", BASE, flat)
    write_dem(tmp_path / "top/west.tif", (-75.8, 45.2, -75.5, 45.7), HIGH)
    write_dem(tmp_path / "top/east.tif", (-75.5, 45.2, -75.2, 45.7), HIGH, step=1 / 600)
    run(tmp_path, "base.tif", BLENDED)
    assert largest_step(tmp_path) <= 10
    assert_fades(*stored(tmp_path), TOP, 500)


@pytest.mark.parametrize("west", [-78.4, -78.025, -78, -77.975])
def test_neither_a_zone_nor_a_file_is_an_edge_or_hides_one(tmp_path, west):
    box = (west, 43.7, -77.6, 44.025)
    write_dem(tmp_path / "base.tif", (-78.6, 43.5, -77.4, 44.3), flat)
    write_dem(tmp_path / "top/a.tif", box, HIGH)
    assert len(run(tmp_path, "base.tif", BLENDED).files) == 4
    assert largest_step(tmp_path) <= 10
    assert_fades(*stored(tmp_path), box, 900)


def test_a_small_void_is_no_edge_but_a_collar_and_a_missing_corner_are(tmp_path):
    def ragged(lon, lat):
        is_void = np.hypot(lon + 75.65, lat - 45.35) < 0.008
        is_outside = (depth_m(lon, lat, TOP) < 0) | ((lon > -75.5) & (lat > 45.45))
        return np.where(is_outside | (is_void & has_void), np.nan, 240)

    write_dem(tmp_path / "base.tif", BASE, flat)
    results = []
    for has_void in (True, False):  # noqa: B007
        write_dem(tmp_path / "top/a.tif", BASE, ragged)
        run(tmp_path, "base.tif", BLENDED)
        results.append(stored(tmp_path)[2])
    assert largest_step(tmp_path) <= 10
    assert set(np.unique(results[1] - results[0])) == {0, 40}


def test_over_nothing_it_keeps_its_heights(tmp_path):
    write_dem(tmp_path / "top/a.tif", TOP, HIGH)
    run(tmp_path, BLENDED)
    assert set(stored(tmp_path)[2]) == {240}


def test_its_own_area_is_an_edge_and_the_recipes_is_not(tmp_path):
    write_dem(tmp_path / "base.tif", BASE, flat)
    for n in range(10):
        write_dem(tmp_path / f"top/{n}.tif", (-76 + n / 10, 45, -75.9 + n / 10, 46), HIGH)
    run(tmp_path, "base.tif", BLENDED | {"area": TOP})
    assert_fades(*stored(tmp_path), TOP, 500)
    whole = heights_by_node(tmp_path)
    run(tmp_path, "base.tif", BLENDED | {"area": TOP}, area=[-75.68, 45.22, -75.52, 45.4])
    part = heights_by_node(tmp_path)
    assert part.items() < whole.items()
    assert len(set(part.values())) > 3


@pytest.mark.parametrize("crs", ["EPSG:32618", "EPSG:4326", "EPSG:3857"])
def test_on_any_grid_the_width_is_on_the_ground_and_no_window_shows(tmp_path, crs):
    write_dem(tmp_path / "base.tif", BASE, flat)
    write_dem(tmp_path / "top/a.tif", TOP, HIGH)
    run(tmp_path, "base.tif", BLENDED)
    mosaic, window = on_grid(tmp_path, (-75.85, 45.15, -75.6, 45.75), crs, 200)
    lon, lat, heights = read(mosaic, window)
    assert_fades(lon, lat, heights, TOP, 200)
    for dx, dy in ((25, 30), (33, 290), (5, 100)):
        x, y = window.x0 + dx, window.y0 + dy
        part = Window(window.zone, x, y, x + 17, y + 23)
        assert np.array_equal(read(mosaic, part)[2], heights[part.slices_in(window)])


def test_a_shift_is_the_same_on_any_grid_and_area(tmp_path):
    write_dem(tmp_path / "base.tif", BASE, flat)
    write_dem(tmp_path / "top/a.tif", TOP, lambda lon, lat: 240 + 20 * (lon + 75.5))
    (shift,) = run(tmp_path, "base.tif", {"path": "top", "shift_m": "fit"}).shifts
    box = (-75.3, 45.3, -75.25, 45.35)
    mosaic, window = on_grid(tmp_path, box, area=box)
    lon, _, heights = read(mosaic, window)
    assert np.nanmax(np.abs(heights - (240 + 20 * (lon + 75.5) + shift.shift_m))) < 0.01
    assert shift.shift_m in mosaic.figures[1]


def test_a_blend_far_wider_than_the_posts_is_refused(tmp_path):
    write_dem(tmp_path / "top/a.tif", TOP, HIGH)
    run(tmp_path, BLENDED)
    with pytest.raises(DataError, match="1,000 times"):
        on_grid(tmp_path, TOP, resolution_m=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"blend_m": -1},
        {"blend_m": True},
        {"blend_m": 1e9},
        {"shift_m": "auto"},
        {"shift_m": "40 ft"},
        {"vertical_datum": "NAD27"},
        {"kind": "landcover", "shift_m": 3},
        {"kind": "correction", "blend_m": 1000},
    ],
)
def test_keys_that_make_no_sense_are_refused(tmp_path, keys):
    with pytest.raises(RecipeError, match=list(keys)[-1]):
        run(tmp_path, {"path": "a.tif", **keys})
