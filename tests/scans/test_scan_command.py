import json
import struct
import zlib

import numpy as np
import pyogrio.raw
import pyproj
import pytest
from PIL import Image, ImageColor, ImageDraw

from pipelines.contours.scan.label.labelling import State
from pipelines.contours.scan.overlay import STATE_COLOURS
from tests.scans import sheets

pytestmark = pytest.mark.usefixtures("without_margin_models")


@pytest.fixture
def scan(terrain, tmp_path):
    def run(image, *more):
        options = "--interval", 20, "--resolution", 25, "-o", tmp_path / "dem.tif"
        return terrain("scan", image, *options, *more)

    return run


def rmse(errors):
    assert np.isfinite(errors).mean() > 0.98
    return np.sqrt(np.nanmean(errors**2))


def test_a_worn_sheet_gives_a_dem_lines_and_an_overlay(scan, tmp_path):
    image = sheets.save_sheet(tmp_path, sheets.bilevel(worn=True))
    done = scan(image, "--lines", tmp_path / "l.gpkg", "--overlay", tmp_path / "o.png", "--json")
    assert done.code == 0
    assert rmse(sheets.dem_errors(tmp_path / "dem.tif")) < 0.1 * sheets.INTERVAL
    report = json.loads(done.out)
    elevations, states = pyogrio.raw.read(tmp_path / "l.gpkg")[3]
    assert {state: list(states).count(state) for state in report["lines"]} == report["lines"]
    assert set(elevations[states == "given"]) == {300, 400, 500}
    picture = Image.open(tmp_path / "o.png")
    column, row, _ = sheets.index_labels()[0]
    around = picture.crop((column - 3, row - 3, column + 3, row + 3))
    assert ImageColor.getrgb(STATE_COLOURS[State.GIVEN]) in [rgb for _, rgb in around.getcolors()]
    assert "--overwrite" in scan(image).err


def test_a_guide_alone_gives_a_dem_and_says_so(scan, tmp_path):
    image, guide = sheets.save_sheet(tmp_path, labels=[]), sheets.save_guide(tmp_path / "g.tif")
    done = scan(image, "--guide", guide)
    assert "guide alone" in done.err
    assert "relief" not in done.err
    assert rmse(sheets.dem_errors(tmp_path / "dem.tif")) < 0.1 * sheets.INTERVAL
    assert "times the relief" in scan(image, "--guide", guide, "--unit", "ft", "--overwrite").err


def test_labels_on_the_map_and_in_feet(scan, tmp_path):
    rows = [(*(sheets.TO_MAP @ (c, r)), level) for c, r, level in sheets.index_labels()]
    labels = tmp_path / "on-map.csv"
    labels.write_text("x,y,elevation\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    done = scan(
        sheets.save_sheet(tmp_path, labels=[]),
        "--labels",
        labels,
        "--unit",
        "ft",
        "--lines",
        tmp_path / "l.geojson",
    )
    assert done.code == 0
    assert np.nanmax(pyogrio.raw.read(tmp_path / "l.geojson")[3][0]) == pytest.approx(500 * 0.3048)


def test_ground_that_no_label_reaches_is_void(scan, tmp_path):
    image = Image.new("1", (640, 640), 1)
    pen = ImageDraw.Draw(image)
    for step in range(8):
        pen.line((20, 40 + 20 * step, 250, 40 + 20 * step), 0, 2)
        pen.line((400 + 20 * step, 400, 400 + 20 * step, 620), 0, 2)
    done = scan(sheets.save_sheet(tmp_path, image, labels=[(99, 40, 100), (99, 60, 120)]))
    assert "undecided lines are left out: 8" in done.err
    is_void = np.isnan(sheets.dem_errors(tmp_path / "dem.tif"))
    assert is_void[80:, 80:].all()
    assert not is_void[2:30, 2:40].any()


def test_labelling_needs_no_control_points(terrain, scan, tmp_path):
    image = sheets.save_sheet(tmp_path)
    image.with_suffix(".points").unlink()
    assert json.loads(terrain("scan", image, "--interval", 20, "--json").out)["settled_share"] > 0.9
    assert "is not georeferenced" in scan(image).err


def test_a_recipe_reads_the_files_beside_the_image_and_sees_them_change(terrain, tmp_path):
    image = sheets.save_sheet(tmp_path)
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        'output = "db"\n[[source]]\nkind = "scan"\npath = "sheet.png"\ninterval = 20\n'
    )
    to_wgs84 = pyproj.Transformer.from_crs(sheets.CRS, 4326)
    place = "{:.6f},{:.6f}".format(*to_wgs84.transform(402_500, 5_002_500))
    for raised_m in (0, 100):
        labels = [(c, r, level + raised_m) for c, r, level in sheets.index_labels()]
        sheets.save_sheet(image.parent, labels=labels)
        assert terrain("build", recipe, "--workers", 1).code == 0
        found = terrain("elev", tmp_path / "db", place, "--format", "csv").out.splitlines()[1]
        assert float(found.split(",")[2]) == pytest.approx(
            sheets.height(520, 120) + raised_m, abs=4
        )


def speckled():
    return Image.fromarray(np.random.default_rng(0).random((640, 640)) > 0.002)


def rivers():
    image = Image.new("RGB", (640, 640), "white")
    ImageDraw.Draw(image).ellipse((100, 60, 520, 400), (205, 235, 170))
    for row in range(50, 600, 50):
        ImageDraw.Draw(image).line((0, row, 640, row + 9), (30, 140, 220), 2)
    return image


def paper():
    return Image.fromarray(np.random.default_rng(0).normal(235, 3, (640, 640)).astype("u1"))


@pytest.mark.parametrize(
    ("draw", "more", "message"),
    [
        (lambda: Image.new("1", (640, 640), 1), (), "is blank"),
        (paper, (), "is blank"),
        (rivers, (), "has no ink of the contours' colour"),
        (speckled, (), "has no lines in its ink"),
        (sheets.coloured, ("--colour", "#00ff00"), "colour"),
    ],
)
def test_an_image_without_contours_is_refused(scan, tmp_path, draw, more, message):
    done = scan(sheets.save_sheet(tmp_path, draw()), *more)
    assert (done.code, "sheet.png" in done.err, message in done.err) == (1, True, True)
    assert not (tmp_path / "dem.tif").exists()


def test_collinear_control_points_are_refused(scan, tmp_path):
    points = tmp_path / "line.csv"
    points.write_text("x,y,col,row\n0,0,0,0\n500,500,100,100\n1000,1001,200,200\n")
    done = scan(sheets.save_sheet(tmp_path), "--gcps", points, "--gcp-crs", sheets.CRS)
    assert done.code == 1
    assert "line.csv: its control points are collinear" in done.err


def test_a_click_on_nothing_is_refused_with_its_line(scan, tmp_path):
    done = scan(sheets.save_sheet(tmp_path, labels=[sheets.index_labels()[0], (4, 4, 200)]))
    assert done.code == 1
    assert "sheet.labels.csv:3: the click at column 4, row 4 is on no contour line" in done.err


@pytest.mark.parametrize("side", [13_000, 90_000])
def test_an_image_past_the_limit_is_refused_from_its_header(scan, tmp_path, side):
    image = sheets.save_sheet(tmp_path)
    data = image.read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    image.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    assert "limit of 160 megapixels" in scan(image).err


def test_damaged_images_and_far_guides_are_refused(scan, tmp_path):
    image = sheets.save_sheet(tmp_path)
    far = sheets.save_guide(
        tmp_path / "far.tif", sheets.TO_MAP @ sheets.TO_MAP.translation(9000, 0)
    )
    assert "far.tif: has no heights under the scan" in scan(image, "--guide", far).err
    image.write_bytes(image.read_bytes()[:3000])
    assert "cannot be decoded" in scan(image).err


def test_no_output_may_replace_an_input(scan, tmp_path):
    image = sheets.save_sheet(tmp_path)
    assert "is both the source and the output" in scan(image, "--overlay", image, "--overwrite").err


def test_a_click_beside_its_line_is_tested_too(scan, tmp_path):
    on_the_grid = 417, 305, 1320
    image = sheets.save_sheet(
        tmp_path, sheets.coloured(), labels=[*sheets.index_labels(), on_the_grid]
    )
    report = json.loads(scan(image, "--json").out)
    assert report["quality"] == "doubtful"
    assert "1320" in report["conflicts"][0]["cause"]
    assert np.nanmax(np.abs(sheets.dem_errors(tmp_path / "dem.tif"))) < sheets.INTERVAL


def test_a_guide_that_is_far_too_high_is_not_called_good(scan, tmp_path):
    image, guide = sheets.save_sheet(tmp_path, labels=[]), tmp_path / "guide.tif"
    done = scan(image, "--guide", sheets.save_guide(guide, offset_m=60), "--json")
    assert json.loads(done.out)["quality"] == "doubtful"


def test_ground_beyond_the_image_is_not_invented(scan, tmp_path):
    labels = [label for label in sheets.index_labels() if label[0] < 410]
    image = sheets.save_sheet(tmp_path, sheets.bilevel().crop((0, 0, 420, 640)), labels=labels)
    assert scan(image, "--colour", "#b06030").code == 0  # A grey image ignores the colour.
    assert np.nanmax(np.abs(sheets.dem_errors(tmp_path / "dem.tif"))) < sheets.INTERVAL
