import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest

from pipelines.build.run import build
from pipelines.runtime.workers import Workers
from terrain_io import TerrainError, Window
from tests.handscaled.sheets import (
    FOOT_M,
    REPORT_EXAMPLE,
    assert_as_read,
    build_sheets,
    hills_ft,
    node,
    nodes,
    read_literally,
    scaled,
    write_sheets,
)
from tests.makers import write_dted, write_recipe

# These sheets lie on both sides of the rollover at 5100 km.
BLOCK = ("41H-14", "41H-13", "41I-03", "41I-04")
BLOCK_INSIDE = Window(17, 850, 10140, 995, 10235)


def write_sheet(tmp_path, text, name="41H-13"):
    (tmp_path / "sheets").mkdir(parents=True, exist_ok=True)
    (tmp_path / "sheets" / name).write_text(text)


def db_bytes(folder):
    return (folder / "db/NL17").read_bytes()


def test_the_reports_example_gives_heights_worked_by_hand(tmp_path):
    write_sheet(tmp_path, REPORT_EXAMPLE)
    build_sheets(tmp_path)
    by_hand_m = {
        (422.5, 5067.0): 236,  # This is south of the first entry, which is 775 ft.
        (422.5, 5069.0): 227,  # This is half-way from 750 ft to 739 ft.
        (422.5, 5070.0): 225,  # This is on the lake.
        (422.5, 5074.0): 233,  # 750 + 25 * 1.9 / 3.5
        (423.0, 5071.5): 227,  # 739 + 11 * 0.5 / 0.8
        (423.0, 5076.0): 239,  # 775 + 25 * 0.4 / 1.1
        (423.0, 5079.0): 231,  # 775 - 25 * 0.4 / 0.6
        (423.0, 5079.5): 200,  # This is on the entry of 655 ft.
    }
    assert {place: node(tmp_path, *place)[0] for place in by_hand_m} == by_hand_m
    assert np.isnan(node(tmp_path, 423.5, 5070)[0])


@pytest.mark.parametrize("names", [BLOCK, BLOCK[1:3], BLOCK[:1]])
def test_sheets_join_as_one_map_with_or_without_neighbours(tmp_path, names):
    folder = write_sheets(tmp_path / "sheets", *names)
    assert not build_sheets(tmp_path).warnings
    read = read_literally([folder / name for name in names], [(460, 5090)] * len(names))
    assert_as_read(tmp_path, 17, *read)


def test_each_side_of_a_zone_edge_has_its_own_overlap(tmp_path):
    folder = write_sheets(tmp_path / "sheets", "31E-16", "31F-13")
    build_sheets(tmp_path)
    for name, zone, centre_km in (("31E-16", 17, (715, 5085)), ("31F-13", 18, (285, 5085))):
        entries, codes = read_literally([folder / name], [centre_km])
        x_m, y_m = np.array(list(codes)).T
        lon, lat = pyproj.Proj(26700 + zone)(x_m, y_m, inverse=True)
        beyond_m = (lon + 78) * (1 if zone == 17 else -1) * 111_400 * np.cos(np.radians(lat))
        assert np.count_nonzero(beyond_m > 0) > 50
        for place in [p for p, m in zip(codes, beyond_m, strict=True) if m > 590]:
            if node(tmp_path, place[0] / 1000, place[1] / 1000, zone)[1] == 0:
                del codes[place]
        assert_as_read(tmp_path, zone, entries, codes)


def test_sheets_of_real_ground_build_as_read(shared, tmp_path):
    names = ["21D-03", "21D-06"]
    tool, dem = shared / "tools/make_sheets.py", shared / "data/srtm/N44W072.hgt"
    subprocess.run([sys.executable, tool, dem, tmp_path / "sheets", *names], check=True)
    summary = build_sheets(tmp_path)
    assert len(summary.warnings) == len(summary.suspects) < len(names)
    read = read_literally([tmp_path / "sheets" / name for name in names], [(320, 4900)] * 2)
    assert_as_read(tmp_path, 19, *read)


def test_neighbours_count_for_ten_kilometres(tmp_path):
    write_sheet(tmp_path, "NS LINE 40.0\n1000 90.0\nNS LINE 40.5\n1000 90.0\n")
    write_sheet(tmp_path, "NS LINE 40.0\n2000 00.0\nNS LINE 40.5\n2000 10.0\n", "41I-04")
    build_sheets(tmp_path)
    assert node(tmp_path, 440, 5092.5)[0] == 381
    assert node(tmp_path, 440.5, 5092.5)[0] == 305


@pytest.mark.parametrize("name", ["41H-14", "41H-15"])
def test_either_sheet_may_scale_the_central_meridian(tmp_path, name):
    write_sheet(tmp_path, "NS LINE 00.0\n1000 70.0\n", name)
    build_sheets(tmp_path)
    assert node(tmp_path, 500, 5080)[0] == 305


def test_a_skipped_line_is_unknown_rather_than_bridged_from_other_sheets(tmp_path):
    write_sheet(tmp_path, "NS LINE 40.0\nNS LINE 41.0\nNO DATA 70.0 75.0\n0500 80.0\n")
    write_sheet(tmp_path, "NS LINE 40.0\n2000 00.0\nNS LINE 40.5\n2000 00.0\n", "41I-04")
    build_sheets(tmp_path)
    heights_m = [
        node(tmp_path, *p)[0] for p in ((440, 5080), (440.5, 5080), (441, 5075), (441, 5076))
    ]
    np.testing.assert_array_equal(heights_m, [610, np.nan, np.nan, 152])


def test_quantized_is_within_half_an_interval_and_spline_beats_linear(tmp_path):
    write_sheets(tmp_path / "sheets", *BLOCK, interval=100, exact=True)
    errors_m = {}
    for method in ("linear", "spline", "quantized"):
        build_sheets(tmp_path, interpolation=method)
        x_m, y_m, heights_m, _ = nodes(tmp_path, BLOCK_INSIDE)
        errors_m[method] = np.abs(heights_m - hills_ft(x_m, y_m) * FOOT_M)
    assert errors_m["quantized"].max() <= 50 * FOOT_M + 0.5 < errors_m["linear"].max()
    assert errors_m["spline"].mean() < errors_m["linear"].mean()


def test_nad27_sheets_move_onto_a_wgs84_lattice(tmp_path):
    write_sheets(tmp_path / "sheets", *BLOCK, interval=10, exact=True)
    build_sheets(tmp_path, settings={"datum": "WGS84"})
    x_m, y_m, heights_m, codes = nodes(tmp_path, BLOCK_INSIDE)
    lon, lat = pyproj.Proj(32617)(x_m, y_m, inverse=True)
    lat, lon = pyproj.Transformer.from_pipeline("EPSG:1172").transform(
        lat, lon, direction="INVERSE"
    )
    old_x_m, old_y_m = pyproj.Proj(26717)(lon, lat)
    assert np.abs(old_y_m - y_m).min() > 200
    errors_m = np.abs(heights_m - hills_ft(old_x_m, old_y_m) * FOOT_M)
    assert errors_m.mean() < 0.5
    assert errors_m.max() < 10 * FOOT_M + 0.5
    letters = (np.round(old_y_m / 500) + 3 * np.round(old_x_m / 500)).astype(int) % 8
    np.testing.assert_array_equal(codes, np.array([1, 2, 3, 4, 5, 6, 7, 3])[letters])


def test_metres_full_coordinates_and_depths(tmp_path):
    write_sheet(tmp_path, "NS LINE 440.0\n-12 5070.0\n1233 5080000\n")
    build_sheets(tmp_path, unit="m", settings={"elevation_offset": 100})
    assert [node(tmp_path, 440, y_km)[0] for y_km in (5070, 5080)] == [-12, 1233]


TYPINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "cp1252 title": lambda text: f"Feuille 41H-13, échelle 1:50 000\n1981\n{text}".encode("cp1252"),
    "ns title": lambda text: f"NS LINES FOR LITTLE CURRENT\n\n{text}".encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "lower": lambda text: text.lower().encode(),
    "tabs": lambda text: text.replace(" ", " \t ").replace("\n", "  \n\n ").encode(),
    "commas": lambda text: text.replace(".", ",").encode(),
    "semicolons": lambda text: text.replace(".", ",").replace(" ", ";").encode(),
    "csv": lambda text: text.replace(" ", ",").encode(),
    "no zeros": lambda text: f"\n{text}".replace("\n0", "\n").replace(" 0", " ").encode(),
    "spreadsheet": lambda text: text.replace(".0", "").encode(),
    "spaced letters": lambda text: text.replace("G", " G ").rstrip().encode(),
}


@pytest.mark.parametrize("typing", TYPINGS)
def test_files_as_typed_give_the_same_bytes(tmp_path, clean_bytes, typing):
    (tmp_path / "sheets").mkdir()
    for name, text in zip(
        ("041i_4.TXT", "x41I-04.txt"), scaled("41I-04", interval=200), strict=True
    ):
        (tmp_path / "sheets" / name).write_bytes(TYPINGS[typing](text))
    assert not build_sheets(tmp_path).warnings
    assert db_bytes(tmp_path) == clean_bytes


@pytest.mark.parametrize(
    "options",
    [{}, {"catalogue": "names.csv"}, {"sheet": "41i/4", "path": "sheets/WHITEFISHFL"}],
)
def test_sheets_known_by_name(tmp_path, clean_bytes, options):
    for name, text in zip(
        ("WHITEFISHFL", "XWHITEFISHF"), scaled("41I-04", interval=200), strict=True
    ):
        write_sheet(tmp_path, text, name)
    if "sheet" not in options:
        (tmp_path / options.get("catalogue", "sheets/MAPSN")).write_text("WHITEFISHFL 41I-04\n")
    build_sheets(tmp_path, **options)
    assert db_bytes(tmp_path) == clean_bytes


@pytest.mark.parametrize(
    ("name", "message"),
    [("041H13.txt", "and so is"), ("ELSEWHERE", "which sheet"), ("TWIN", "41H-14 or 41I-04")],
)
def test_a_file_whose_sheet_is_in_doubt_is_an_error(tmp_path, name, message):
    for each in ("41H-13", name):
        write_sheet(tmp_path, REPORT_EXAMPLE, each)
    write_sheet(tmp_path, "TWIN 41H-14\nTWIN 41I-04\n", "MAPSN")
    with pytest.raises(TerrainError, match=message):
        build_sheets(tmp_path)


def test_notes_and_backups_are_strays(tmp_path):
    for name, text in (("41H-13", REPORT_EXAMPLE), ("41H-13.bak", REPORT_EXAMPLE), ("notes", "hi")):
        write_sheet(tmp_path, text, name)
    assert len(build_sheets(tmp_path).stray_files) == 2


def test_a_build_with_a_bad_sheet_leaves_the_data_base_alone(tmp_path):
    write_sheets(tmp_path / "sheets", "41H-13", "41H-14")
    build_sheets(tmp_path)
    before = db_bytes(tmp_path)
    write_sheet(tmp_path, REPORT_EXAMPLE.replace("0800 76.7", "08OO 76.7"))
    with pytest.raises(TerrainError, match="41H-13:16: "):
        build_sheets(tmp_path)
    assert db_bytes(tmp_path) == before
    assert build_sheets(tmp_path, settings={"on_error": "skip"}).skipped_sources
    assert np.isnan(node(tmp_path, 440, 5080)[0])


def test_the_later_source_of_the_recipe_wins(tmp_path):
    write_sheets(tmp_path / "sheets", "41H-13")
    for west in (-82, -83):
        write_dted(tmp_path / "dted", west, 45, lambda lon, lat: 77 + 0 * lat)
    scaled_m = pytest.approx(hills_ft(440_000, 5_080_000) * FOOT_M, abs=5)
    sheets = {"kind": "nsline", "path": "sheets"}
    for sources, expected in (
        (["dted", sheets], (scaled_m, 1)),
        ([sheets, "dted"], (77, 1)),
        (["dted", sheets | {"path": "sheets/X*"}], (77, 1)),
        (["dted", sheets | {"surface": False}], (scaled_m, 0)),
    ):
        build(write_recipe(tmp_path, *sources), workers=Workers(1))
        assert node(tmp_path, 440, 5080) == expected
        assert node(tmp_path, 440, 5060) == (77, 0)


def test_a_change_redoes_one_sheet_and_its_neighbours(tmp_path):
    write_sheets(tmp_path / "sheets", "41H-13", "41I-04", "31F-13")
    recipe = write_recipe(tmp_path, {"kind": "nsline", "path": "sheets"})
    build(recipe, workers=Workers(1))
    write_sheets(tmp_path / "sheets", "41I-04", interval=200)
    counts, steps = {}, []

    def twice(name, step):
        steps.append(name)
        if name in ("HANDOUT", "SORT", "NSGRID"):
            step()
        return step()

    workers = Workers(1, progress=lambda label, done, total: counts.update({label: total}))
    assert list(build(recipe, workers=workers, step=twice).reasons) == ["NL17"]
    assert counts["NSGRID"] == 2
    assert steps[1:6] == ["CHECK", "HANDOUT", "SORT", "NSGRID", "SURFACE"]
    updated = db_bytes(tmp_path)
    shutil.rmtree(tmp_path / "db/.terrain/cache")
    assert not build(recipe, workers=Workers(1)).reasons
    build(recipe, workers=Workers(2), full=True)
    assert db_bytes(tmp_path) == updated


def test_kept_stages_hold_the_reports_records(terrain, tmp_path):
    write_sheet(tmp_path, REPORT_EXAMPLE)
    write_sheet(tmp_path, "NS LINE 22.5\n0600 60.0\n", "41H-12")
    build_sheets(tmp_path)
    assert terrain("build", tmp_path / "recipe.toml", "--keep-stages", tmp_path / "kept").code == 0
    kept = {path.name[7:]: path for path in (tmp_path / "kept").glob("41H-13.*")}
    assert json.loads(kept["parameters.json"].read_text())["origin_m"] == [420_000, 5_056_000]
    records = kept["sorted"].read_bytes()
    assert len(records) == kept["handout"].stat().st_size == 20 * 8
    # 739 ft at 422.5, 5069.1: tags 5 and 26, 148 steps less 1 ft, X 500, Y 2620.
    assert records[32:40].hex() == "051a" + "f094" + "01f4" + "0a3c"
    for sample in (Path(__file__).parents[1] / "samples/stages-v1").iterdir():
        assert kept[sample.name[7:]].read_bytes() == sample.read_bytes()
    assert "422500,5070000,225.25" in kept["nsgrid.csv"].read_text()
