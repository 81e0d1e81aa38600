"""Pictures are read back as pixels, at places worked out by hand."""

import io
import shlex
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from matplotlib.colors import rgb_to_hsv, to_hex
from PIL import Image

from pipelines.analysis import horizon
from pipelines.views import Area, Fans, draw_contours, draw_map, draw_oblique, draw_perspective
from pipelines.views.drape import COVERS, VOID
from terrain_io.pagefile.words import Surface
from terrain_io.terrain import open_terrain
from tests.derive.surfaces import MIDDLE_M, place, surface
from tests.findings import codes
from tests.makers import build_database, write_dted, write_geotiff

DRAWERS = draw_map, draw_contours, draw_oblique, draw_perspective
MIDDLE_KM = np.divide(MIDDLE_M, 1000)


def cone(x, y):
    return np.maximum(950 - np.hypot(x, y) / 2, 50)


def ridge(x, y):
    """200 m above a plain, from west to east through the middle."""
    return 100 + np.maximum(200 - abs(y), 0)


def pixels(picture):
    file = io.BytesIO()
    picture.save(file)
    return np.asarray(Image.open(file).convert("RGB"))


def colour_at(picture, x, y):
    image = pixels(picture)
    column, up = picture.figure.axes[0].transData.transform((x, y))
    return to_hex(image[int(len(image) - up), int(column)] / 255)


def segments(picture):
    return [line for each in picture.figure.axes[0].collections for line in each.get_segments()]


def key_of(picture):
    return [text.get_text() for legend in picture.figure.legends for text in legend.get_texts()]


def skyline_deg(picture):
    """Return the (azimuth, angle) points of the skyline of a perspective in lines."""
    return picture.figure.axes[0].lines[0].get_xydata()


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("views") / "it's $5 a_{hill$.tif", cone)


@pytest.mark.parametrize(
    "arguments",
    [
        "map",
        "map --corner '18 499 4999' --size-km 2x1.5 --grid",
        "contour",
        "contour --fan 45.15,-75.01 --fan 45.16,-74.99 --sector 300 90 --k 1.2",
        "contour --centre 45.153,-75 --scale 15000 --interval 20 --no-grid",
        "oblique",
        "oblique --unit ft --crs EPSG:32617",
        "oblique --bounds -75.02,45.14,-74.98,45.16 --style lines --azimuth -130",
        "perspective",
        "perspective --from 45.14,-75 --field 360 --min-range-km 0.5 --k flat",
    ],
)
def test_the_heading_draws_the_same_picture_again(hill, tmp_path, terrain, arguments):
    first, second = tmp_path / "1.png", tmp_path / "2.png"
    assert terrain("view", *shlex.split(arguments), hill, "--dpi", 50, "-o", first).code == 0
    command = Image.open(first).text["Description"]
    assert terrain(*shlex.split(command)[1:], "-o", second).code == 0
    assert first.read_bytes() == second.read_bytes()


def test_the_heading_shows_that_command_as_plain_text(hill):
    picture = draw_map(hill, dpi=50)
    shown = ["".join(text.get_text().split()) for text in picture.figure.texts]
    assert "".join(picture.command.split()) in shown
    file = io.BytesIO()
    picture.save(file, format="svg")
    assert ElementTree.fromstring(file.getvalue()).tag.endswith("svg")


def test_a_map_shows_codes_and_voids_where_they_are(tmp_path):
    heights, codes = np.full((2, 41, 41), [[[300]], [[0]]], "int16")
    codes[:15, :15], codes[30:, 30:] = Surface.FRESH_WATER, Surface.URBAN
    heights[25:32, 5:12] = -32768
    corner = MIDDLE_M[0] - 10_250, MIDDLE_M[1] + 10_250
    dem = write_geotiff(
        tmp_path / "d.tif", [heights, codes], "EPSG:26718", *corner, 500, nodata=-32768
    )
    with rasterio.open(dem, "r+") as file:
        file.descriptions = "elevation_m", "surface"
    picture = draw_map(dem, dpi=60)
    assert key_of(picture) == ["Fresh water", "Urban", "Height unknown"]
    for offset_km, cover in (
        ((-6, 7), Surface.FRESH_WATER),
        ((8, -8), Surface.URBAN),
        ((-6, -4), VOID),
    ):
        assert colour_at(picture, *(MIDDLE_KM + offset_km)) == COVERS[cover][1]
    assert key_of(draw_map(dem, colouring="height", dpi=60)) == ["Fresh water", "Height unknown"]


def test_a_cones_contours_are_circles_in_the_reports_colours(hill):
    picture = draw_contours(hill, interval_m=50, dpi=50)
    hues = {}
    for lines in picture.figure.axes[0].collections:
        for line in lines.get_segments():
            heights_m = 950 - 500 * np.hypot(*(line - MIDDLE_KM).T)
            level_m = round(heights_m.mean() / 50) * 50
            assert heights_m == pytest.approx(level_m, abs=8)
            hues[level_m] = round(360 * rgb_to_hsv(lines.get_color()[0][:3])[0])
    cyan, orange, green, red, yellow, blue = 180, 30, 120, 0, 55, 225
    wanted = [orange, green, red, yellow, cyan, orange, green, red, yellow]
    assert [hues[level_m] for level_m in range(100, 1000, 100)] == pytest.approx(wanted, abs=15)
    assert [hues[level_m] for level_m in range(150, 900, 100)] == pytest.approx([blue] * 8, abs=15)


def test_a_flat_top_is_ringed_and_a_flat_floor_is_not(tmp_path):
    top = surface(tmp_path / "t.tif", lambda x, y: np.where(np.hypot(x, y) < 500, 20, 17))
    floor = surface(tmp_path / "f.tif", lambda x, y: np.where(np.hypot(x, y) < 500, 20, 22))
    assert len(segments(draw_contours(top, interval_m=20, dpi=50))) == 1
    assert codes(draw_contours(floor, interval_m=20, dpi=50)) == ["no-contours"]


def test_the_scale_is_true_on_paper(hill):
    picture = draw_contours(hill, scale=50_000, dpi=100)
    axes = picture.figure.axes[0]
    one_km = axes.transData.transform(MIDDLE_KM + 1) - axes.transData.transform(MIDDLE_KM)
    assert one_km / 100 * 2.54 == pytest.approx([2, 2])
    assert np.diff(axes.get_xticks()) == pytest.approx(1)


def test_a_fan_stops_at_a_ridge_and_doubts_what_is_past_a_void(tmp_path):
    def ground(x, y):
        return np.where((x == 500) & (y == -1000), np.nan, ridge(x, y))

    fans = Fans([place(0, -1000)], range_km=2, sector_deg=(0, 90), azimuth_step_deg=90)
    picture = draw_contours(surface(tmp_path / "r.tif", ground), fans=fans, dpi=50)
    seen, doubted = (line.get_xydata() - MIDDLE_KM for line in picture.figure.axes[0].lines[:2])
    seen, doubted = (ends[np.isfinite(ends[:, 0])] for ends in (seen, doubted))
    np.testing.assert_allclose(seen, [(0, -1), (0, 0), (0, -1), (0.4, -1)], atol=0.07)
    np.testing.assert_allclose(doubted, [(0.6, -1), (2, -1)], atol=0.07)


@pytest.mark.parametrize(
    ("azimuth_deg", "across_m", "back_m"),
    [(0, 1000, 500), (90, -500, 1000), (180, -1000, -500), (300, 933, -616)],
)
def test_an_oblique_view_puts_a_void_where_the_transform_says(
    tmp_path, azimuth_deg, across_m, back_m
):
    dem = surface(
        tmp_path / "v.tif", lambda x, y: np.where(np.hypot(x - 1000, y - 500) < 250, np.nan, 80)
    )
    picture = draw_oblique(dem, azimuth_deg=azimuth_deg, dpi=60)
    up_m = back_m / 2 + 60 * np.cos(np.radians(30))  # The base is 1.2% of the side lower.
    assert colour_at(picture, across_m, up_m) == COVERS[VOID][1]
    assert colour_at(picture, -across_m, -up_m) != COVERS[VOID][1]


@pytest.mark.parametrize(("exaggeration", "hidden"), [(1, 3), (2, 6), (3, 10)])
def test_a_ridge_hides_the_lines_in_its_shadow(tmp_path, exaggeration, hidden):
    """The shadow is 200 m * V / tan 30° long, and the rows are 100 m apart."""
    dem = surface(tmp_path / "r.tif", ridge)
    picture = draw_oblique(dem, style="lines", exaggeration=exaggeration, dpi=50)
    assert len(segments(picture)) == 41 - hidden


def test_a_ridge_hides_shaded_ground_from_one_side_only(tmp_path):
    def ground(x, y):
        return np.where((abs(x) < 500) & (abs(y - 500) < 150), np.nan, ridge(x, y))

    dem, void = surface(tmp_path / "r.tif", ground), list(bytes.fromhex(COVERS[VOID][1][1:]))
    for azimuth_deg, is_shown in (0, False), (180, True):
        picture = draw_oblique(dem, azimuth_deg=azimuth_deg, exaggeration=3, dpi=50)
        image = picture.figure.axes[0].images[0].get_array()
        assert (abs(image - np.array(void)).max(axis=-1) <= 1).any() == is_shown


@pytest.mark.parametrize("k", [1, 4 / 3])
def test_the_horizon_of_a_smooth_sphere_dips(tmp_path, k):
    sea = surface(tmp_path / "s.tif", lambda x, y: 0, (121, 121), 1000)
    picture = draw_perspective(sea, place(), height_m=100, range_km=55, k=k, style="lines", dpi=50)
    dip_deg = np.degrees(np.sqrt(2 * 100 / (k * 6_371_000)))
    assert skyline_deg(picture)[:, 1] == pytest.approx(-dip_deg, abs=1e-4)


def test_a_perspective_agrees_with_the_horizon(tmp_path):
    write_dted(tmp_path / "dted", -76, 45)
    database, site = build_database(tmp_path, "dted"), "45.5,-75.5"
    view = {"azimuth_deg": 180, "field_deg": 360, "range_km": 30, "height_m": 200}
    found = horizon(database, site, height_m=200, range_km=30, step_m=50)
    azimuths_deg, angles_deg = skyline_deg(
        draw_perspective(database, site, style="lines", **view)
    ).T
    assert np.interp(found.azimuth_deg, azimuths_deg, angles_deg) == pytest.approx(
        found.angle_deg, abs=0.02
    )
    axes = draw_perspective(database, site, **view).figure.axes[0]
    image = axes.images[0].get_array().astype(int)
    is_ground = (abs(image - image.max(axis=1, keepdims=True)).max(axis=-1) > 12)[:-1]
    rows_deg = np.linspace(*axes.get_ylim(), len(image))
    top = angles_deg.argmax()
    assert rows_deg[np.flatnonzero(is_ground[:, top]).max()] == pytest.approx(
        angles_deg[top], abs=2 * np.diff(rows_deg)[0]
    )


def test_near_ground_is_blank_but_still_hides(tmp_path):
    dem = surface(tmp_path / "r.tif", ridge)
    view = {"azimuth_deg": 0, "field_deg": 20, "range_km": 2.5, "style": "lines", "dpi": 50}
    assert segments(draw_perspective(dem, place(0, -1000), **view))
    assert not segments(draw_perspective(dem, place(0, -1000), min_range_km=1.2, **view))


def test_no_line_is_drawn_through_a_void(tmp_path):
    dem = surface(
        tmp_path / "v.tif", lambda x, y: np.where(np.hypot(x, y) < 250, np.nan, ridge(x, y))
    )
    picture = draw_perspective(
        dem, place(0, -1000), azimuth_deg=0, range_km=2, style="lines", dpi=50
    )
    azimuths_deg, angles_deg = skyline_deg(picture).T
    assert np.isnan(angles_deg[abs(azimuths_deg) < 5]).all()
    assert np.isfinite(angles_deg[abs(azimuths_deg) > 20]).all()
    assert codes(picture)[0] == "partial-coverage"


def test_scattered_data_shows_its_largest_patch(tmp_path):
    for west, south in (-76, 45), (-116, 51), (-117, 51):
        write_dted(tmp_path / "dted", west, south)
    picture = draw_map(build_database(tmp_path, "dted"), dpi=50)
    assert codes(picture)[0] == "not-drawn"
    assert np.ptp(picture.figure.axes[0].get_xlim()) == pytest.approx(140, abs=3)


@pytest.mark.parametrize("draw", DRAWERS)
@pytest.mark.parametrize("posts", [(2, 2), (3, 400), (30, 30)])
def test_tiny_thin_and_level_ground_can_be_drawn(tmp_path, draw, posts):
    picture = draw(surface(tmp_path / "l.tif", lambda x, y: 300, posts), dpi=40)
    axes = picture.figure.axes[0]
    if draw is draw_contours:
        assert not segments(picture)
        assert axes.get_xlim()[0] < MIDDLE_KM[0] < axes.get_xlim()[1]
    else:
        red, green, blue = np.moveaxis(axes.images[0].get_array()[..., :3].astype(int), -1, 0)
        assert (np.maximum(red, green) > blue + 10).any()  # Only land has such a colour.


def test_threads_draw_the_same_pictures(hill):
    terrain = open_terrain(hill)

    def draw(azimuth_deg):
        return pixels(draw_oblique(terrain, Area(), azimuth_deg=azimuth_deg, dpi=50)).tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, [10, 70] * 2)) == [draw(10), draw(70)] * 2


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("map --sample 0", 2, "sampling factor"),
        ("map --bounds 10,10,11,11", 1, "The data lies within"),
        ("map --centre 45.15,-75 --corner 45.15,-75", 2, "only one"),
        ("contour --interval 0.1", 2, "wider interval"),
        ("contour --scale 100", 2, "pixels"),
        ("contour --range-km 5", 2, "--fan"),
        ("contour --fan 45.15,75", 1, '"west" missing'),
        ("oblique --elevation 91", 2, "from 0 to 90"),
        ("oblique --exaggeration nan", 2, "exaggeration"),
        ("perspective --from 46,-75", 1, "outside the data"),
        ("perspective --range-km 2 --min-range-km 3", 2, "least range"),
    ],
)
def test_bad_requests_write_nothing(hill, tmp_path, terrain, arguments, code, words):
    outcome = terrain("view", *arguments.split(), hill, "-o", tmp_path / "out.png")
    assert outcome.code == code and words in outcome.err
    assert not list(tmp_path.iterdir())


def test_an_existing_picture_is_kept(hill, tmp_path, terrain):
    (tmp_path / "out.png").write_text("mine")
    assert "--overwrite" in terrain("view", "map", hill, "-o", tmp_path / "out.png").err
    assert (tmp_path / "out.png").read_text() == "mine"
