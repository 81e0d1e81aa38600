from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import ndimage, sparse

from pipelines.contours import check_tracks, interpolate
from pipelines.contours.surface.planes import fill_by_planes
from pipelines.contours.surface.spline import solve
from terrain_io.exchange.contours import ContourSet, Lake
from terrain_io.support.errors import DataError, UsageError
from tests.contours.terrains import (
    CRS,
    SOUTH,
    WEST,
    contours_of,
    dome,
    height_at,
    rmse_m,
    rolling,
    slope,
    truth_m,
)
from tests.findings import codes

INNER = np.s_[25:-25, 25:-25]


def box(west, south, east, north):
    return shapely.box(WEST + west, SOUTH + south, WEST + east, SOUTH + north)


def relabelled(contours, level_m, as_m):
    return replace(
        contours, heights_m=np.where(contours.heights_m == level_m, as_m, contours.heights_m)
    )


@pytest.mark.parametrize(("method", "error_m"), [("smooth", 0.4), ("tin", 0.001), ("planes", 1.5)])
def test_a_plane_comes_back(method, error_m):
    dem = interpolate(contours_of(slope), 25, method=method)
    assert np.abs(dem.heights_m - truth_m(dem, slope))[INNER].max() < error_m
    assert (dem.interval_m, dem.warnings) == (20, [])


def test_a_slope_has_no_terraces():
    gradient = np.diff(interpolate(contours_of(slope), 25).heights_m, axis=1)[INNER] / 25
    assert gradient == pytest.approx(0.04, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_summits_and_hollows_are_rounded(sign):
    dem = interpolate(contours_of(lambda x, y: 200 + sign * (dome(x, y) - 200)), 25)
    profile_m = sign * np.array([height_at(dem, x, 1510) - 200 for x in range(1510, 2100, 100)])
    assert profile_m[0] == pytest.approx(12, abs=2)
    assert (np.diff(profile_m) < 0).all()


@pytest.mark.parametrize(("seed", "interval_m"), [(1, 10), (2, 25), (3, 50)])
def test_rolling_ground_beats_a_tin_and_keeps_to_its_bands(seed, interval_m):
    surface = rolling(seed)
    contours = contours_of(surface, interval_m)
    dem = interpolate(contours, 25)
    assert rmse_m(dem, surface) < 0.7 * rmse_m(interpolate(contours, 25, method="tin"), surface)
    middle_m = (truth_m(dem, surface) // interval_m + 0.5) * interval_m
    assert np.abs(dem.heights_m - middle_m)[2:-2, 2:-2].max() < 0.51 * interval_m
    assert (dem.interval_m, dem.warnings) == (interval_m, [])


def test_the_surface_passes_through_the_lines():
    contours = contours_of(rolling(4))
    dem = interpolate(contours, 25)
    columns, rows = ~dem.transform @ np.vstack(contours.lines).T
    at = [rows - 0.5, columns - 0.5]
    on_lines_m = ndimage.map_coordinates(dem.heights_m, at, order=1, cval=np.nan)
    levels_m = np.repeat(contours.heights_m, [len(line) for line in contours.lines])
    assert np.nanmax(np.abs(on_lines_m - levels_m)) < 0.05 * dem.interval_m


def test_knolls_on_a_plain_take_their_sense_from_distant_lines():
    def plain(x, y):
        knolls = 6 * np.sin(x / 100) * np.sin(y / 100)
        return 97 + knolls + np.maximum(x - 2600, 0) / 8

    dem = interpolate(contours_of(plain), 25)
    assert height_at(dem, 157, 157) > 100.2
    assert height_at(dem, 471, 157) < 99


def test_repeated_lines_change_nothing():
    once = contours_of(rolling(11))
    lines = [*once.lines, *(line[::-1] for line in once.lines)]
    twice = ContourSet(CRS, lines, np.tile(once.heights_m, 2))
    assert interpolate(twice, 25).heights_m == pytest.approx(
        interpolate(once, 25).heights_m, abs=0.05
    )


def test_tiles_leave_no_seam():
    """The whole is 480 cells wide, and so is fitted in four tiles. Its middle is fitted in one."""
    contours = contours_of(rolling(5), 10)
    whole = interpolate(contours, 6.25, outline=box(0, 0, 3000, 3000))
    middle = interpolate(contours, 6.25, outline=box(750, 750, 2250, 2250))
    difference_m = whole.heights_m[160:320, 160:320] - middle.heights_m[40:200, 40:200]
    assert np.abs(difference_m).max() < 0.2


def test_a_fit_that_does_not_converge_is_refused():
    with pytest.raises(DataError, match="did not converge"):
        solve(sparse.eye_array(9, format="csr"), np.full(9, np.nan), (3, 3), 0.01)


@pytest.mark.parametrize("resolution_m", [5, 100, 500])
def test_the_resolution_does_not_change_the_surface(resolution_m):
    surface = rolling(6)
    assert rmse_m(interpolate(contours_of(surface, 10), resolution_m), surface) < 0.8


def test_a_spot_height_lifts_its_whole_summit():
    contours = contours_of(dome)
    spotted = replace(contours, spots=np.array([[WEST + 1512.5, SOUTH + 1512.5, 219]]))
    plain, lifted = interpolate(contours, 25), interpolate(spotted, 25)
    assert height_at(lifted, 1512, 1512) == pytest.approx(219, abs=0.1)
    assert height_at(lifted, 1712, 1512) > height_at(plain, 1712, 1512) + 3
    assert height_at(lifted, 2512, 1512) == pytest.approx(height_at(plain, 2512, 1512), abs=0.3)


@pytest.mark.parametrize("method", ["smooth", "tin", "planes"])
def test_a_lake_is_level_and_its_shore_meets_it(method):
    contours = contours_of(lambda x, y: 400 - dome(x, y))
    lake = Lake(shapely.Point(WEST + 1500, SOUTH + 1500).buffer(400), 197.0)
    dem = interpolate(replace(contours, lakes=[lake]), 25, method=method)
    assert {height_at(dem, x, 1510) for x in range(1140, 1880, 25)} == {197}
    assert height_at(dem, 1912, 1510) == pytest.approx(197, abs=0.6)


def test_noisy_broken_lines_still_beat_a_tin_of_clean_ones():
    surface, random = rolling(7), np.random.default_rng(7)
    clean = contours_of(surface)
    pieces = [
        (level_m, piece[5:] + random.normal(0, 2, piece[5:].shape))
        for line, level_m in zip(clean.lines, clean.heights_m, strict=True)
        for piece in np.split(line, range(60, len(line), 60))
        if len(piece) > 7
    ]
    worn = ContourSet(CRS, [piece for _, piece in pieces], np.array([h for h, _ in pieces]))
    dem = interpolate(worn, 25)
    assert rmse_m(dem, surface) < 0.7 * rmse_m(interpolate(clean, 25, method="tin"), surface)
    assert "contour-conflict" not in codes(dem)


@pytest.mark.parametrize("wrong_m", [180, 120, 1600])
def test_a_mislabelled_line_is_named_and_left_out(wrong_m):
    contours = relabelled(contours_of(slope, 10), 160, wrong_m)
    dem = interpolate(contours, 25)
    assert codes(dem)[0] == "contour-conflict" and f"{wrong_m} m line near (401" in dem.warnings[0]
    assert np.abs(dem.heights_m - truth_m(dem, slope))[INNER].max() < 2
    trusted = interpolate(contours, 25, trust_labels=True)
    assert np.abs(trusted.heights_m - truth_m(dem, slope)).max() > 15


def test_a_line_with_its_neighbours_label_is_left_out():
    dem = interpolate(relabelled(contours_of(slope, 10), 160, 170), 25)
    assert codes(dem) == ["contour-conflict"] and "the 170 m line" in dem.warnings[0]


def test_a_missing_line_is_reported_and_no_other_is_blamed():
    contours = contours_of(slope, 10)
    kept = np.flatnonzero(contours.heights_m != 160)
    dem = interpolate(
        ContourSet(CRS, [contours.lines[i] for i in kept], contours.heights_m[kept]), 25
    )
    (warning,) = dem.findings
    assert warning.code == "missing-contour"


def test_a_map_with_two_intervals_keeps_every_line():
    surface = rolling(12)
    fine = contours_of(surface, 5)
    kept = np.flatnonzero((fine.heights_m % 20 == 0) | (fine.heights_m < 300))
    dem = interpolate(ContourSet(CRS, [fine.lines[i] for i in kept], fine.heights_m[kept]), 25)
    assert (dem.interval_m, dem.warnings) == (20, [])
    assert rmse_m(dem, surface) < rmse_m(interpolate(contours_of(surface, 20), 25), surface)


def test_unlabelled_lines_do_not_pull_the_surface():
    contours = contours_of(slope, 10)
    index_only = np.where(contours.heights_m % 50, np.nan, contours.heights_m)
    dem = interpolate(replace(contours, heights_m=index_only), 25, interval_m=10)
    assert height_at(dem, 1512, 1512) == pytest.approx(slope(1512, 1512), abs=1)


@pytest.mark.parametrize("method", ["smooth", "tin", "planes"])
def test_an_outline_is_filled_and_nothing_else(method):
    outline = box(1000, 1000, 2000, 2000) - box(1510, 1510, 2000, 2000)
    dem = interpolate(contours_of(slope, 5), 25, outline=outline, method=method)
    assert np.isfinite(dem.heights_m).sum() == 40 * 40 - 19 * 19
    assert rmse_m(dem, slope) < 1


def test_unmapped_ground_between_sheets_is_unknown():
    sheet = contours_of(rolling(8))
    moved = [line + np.array([9000, 0]) for line in sheet.lines]
    both = ContourSet(CRS, [*sheet.lines, *moved], np.r_[sheet.heights_m, sheet.heights_m + 200])
    dem = interpolate(both, 50)
    assert np.isnan(height_at(dem, 6000, 1500))
    assert height_at(dem, 10_525, 1525) == pytest.approx(200 + height_at(dem, 1525, 1525), abs=0.2)
    assert "contour-conflict" not in codes(dem)


def test_planes_equal_the_reports_column_by_column_walk():
    random = np.random.default_rng(9)
    known_m = np.where(random.random((14, 11)) < 0.15, random.uniform(0, 99, (14, 11)), np.nan)
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        known_m[edge] = random.uniform(0, 99, known_m[edge].shape)
    walked_m, known = known_m.copy(), np.argwhere(np.isfinite(known_m))
    for column, row in np.argwhere(np.isnan(known_m.T)):
        beyond = [(r + c, -r, c) for r, c in known if r >= row and c >= column]
        _, minus_row, third_column = min(beyond)
        corners = np.array([(row - 1, column), (row, column - 1), (-minus_row, third_column)])
        plane = np.linalg.solve(np.c_[corners, np.ones(3)], walked_m[tuple(corners.T)])
        walked_m[row, column] = plane @ (row, column, 1)
    assert fill_by_planes(known_m) == pytest.approx(walked_m)


def test_tracks_agree_on_whole_lines_and_disagree_through_a_gap():
    whole = check_tracks(contours_of(rolling(10)), 25).heights_m
    assert np.isfinite(whole).mean() > 0.99
    assert not np.nan_to_num(whole).any()

    contours = contours_of(dome)
    summit = contours.heights_m.argmax()
    lines = [line[30:] if i == summit else line for i, line in enumerate(contours.lines)]
    broken = check_tracks(replace(contours, lines=lines), 25)
    assert 0 < np.count_nonzero(np.nan_to_num(broken.heights_m)) < 0.1 * whole.size
    assert height_at(broken, 100, 100) == 0


@pytest.mark.parametrize(
    ("heights_m", "options", "error", "words"),
    [
        (np.nan, {}, DataError, "no contour line has a height"),
        (100, {}, DataError, "only one height"),
        (None, {"resolution_m": 0.1}, UsageError, "past the limit"),
        (None, {"resolution_m": np.nan}, UsageError, "makes no sense"),
        (None, {"interval_m": 0}, UsageError, "makes no sense"),
        (None, {"method": "kriging"}, UsageError, "not a method"),
        (None, {"outline": box(9000, 0, 9900, 900)}, DataError, "in the outline"),
    ],
)
def test_refusals(heights_m, options, error, words):
    contours = contours_of(slope)
    if heights_m:
        contours = replace(contours, heights_m=np.full(len(contours.lines), heights_m))
    with pytest.raises(error, match=words):
        interpolate(contours, **{"resolution_m": 25} | options)


def test_the_surface_does_not_run_on_past_a_cliff_at_the_edge():
    eastings_m = [0, 500, 1000, 1002, 1004, 1006, 1008, 1010]
    lines = [np.array([[WEST + x, SOUTH], [WEST + x, SOUTH + 1000.0]]) for x in eastings_m]
    cliff = ContourSet(CRS, lines, np.arange(800.0, 0, -100))
    dem = interpolate(cliff, 25, outline=box(0, -200, 2000, 1200))
    assert 0 <= np.nanmin(dem.heights_m) < 100
