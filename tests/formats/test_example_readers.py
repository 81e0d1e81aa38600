"""The readers in examples/, in C and in JavaScript, give the same heights as ours, or none."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from terrain_io import open_database
from tests.convert.pages import EMPTY, NM_ROW, convert, without_rim, write_imw

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests/samples/database-v1"
SAMPLE_NODE = 18, 500_000, 5_000_000
# Node takes 40 ms to start, so one process answers all the points.
MANY_POINTS_SCRIPT = """
import { readFileSync } from "node:fs";
import { readHeightM } from "./examples/read_height.mjs";
for (const point of JSON.parse(readFileSync(0, "utf8")))
  try { console.log(readHeightM(...point)); } catch (error) { console.log(error.message); }
"""


@pytest.fixture(scope="module", params=["cc", "node"])
def command(request, tmp_path_factory):
    """The command line of one reader, without its arguments."""
    if not shutil.which(request.param):
        pytest.skip(f"{request.param} is not installed")
    if request.param == "node":
        return ["node", ROOT / "examples/read_height.mjs"]
    program = tmp_path_factory.mktemp("reader") / "read_height"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    source = ROOT / "examples/read_height.c"
    subprocess.run(["cc", *strict, source, "-o", program, "-lm"], check=True)
    return [program]


def answer(command, *arguments):
    """The height that a reader prints, or else its message. A failure must print no number."""
    run = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True)
    if run.returncode == 0:
        return run.stdout.strip()
    assert (run.returncode, run.stdout) == (1, "")
    return run.stderr.strip()


def heights_m(command, folder, points):
    """A reader's height at each (zone, easting, northing), or NaN where it says "unknown"."""
    if command[0] == "node":
        answers = subprocess.check_output(
            ["node", "--input-type=module", "--eval", MANY_POINTS_SCRIPT],
            input=json.dumps([[str(folder), *point] for point in points]),
            cwd=ROOT,
            text=True,
        ).splitlines()
    else:
        answers = [answer(command, folder, *point) for point in points]
    return [np.nan if text.startswith("unknown") else float(text) for text in answers]


@pytest.mark.parametrize(
    ("zone", "first_row"),
    [(18, NM_ROW - 1), (9, -1), (60, -NM_ROW - 1)],
    ids=["NL18 and NM18", "the equator", "SM60 and SL60"],
)
def test_heights_and_voids_equal_ours_across_pages_and_files(command, tmp_path, zone, first_row):
    rng = np.random.default_rng(zone)
    shape = 2 * 31 + 1, 2 * 15 + 1
    stored_m = rng.choice([0, 8190, 8191, *rng.integers(1, 8190, 9)], shape)
    words = without_rim((stored_m | rng.integers(0, 8, shape) << 13).astype(np.uint16))
    words[31:, 15:] = EMPTY  # The north-east page is left out of its file.
    folder = write_imw(tmp_path, zone, first_row, 40, words)

    x, y = np.meshgrid([-1, 0, 7, 14, 14.5, 15, 29, 29.5, 30], [-1, 0, 9, 30, 30.5, 31, 61, 62])
    x, y = np.append(x, rng.uniform(0, 30, 60)), np.append(y, rng.uniform(0, 62, 60))
    eastings_m, northings_m = 500 * (250 + 15 * 40 + x), 500 * (31 * first_row + y)
    ours_m = open_database(folder).lookup_utm(zone, eastings_m, northings_m).elevation_m
    assert np.isnan(ours_m).sum() > 40 and np.isfinite(ours_m).sum() > 40
    points = [(zone, *point) for point in zip(eastings_m, northings_m, strict=True)]
    assert heights_m(command, folder, points) == pytest.approx(ours_m, abs=0.006, nan_ok=True)


def test_the_offset_of_the_stored_sample_is_taken_off(command):
    answers = [answer(command, SAMPLE, 18, east_m, 5e6) for east_m in (500_000, 500_250, 500_500)]
    assert answers == ["-20.00", "7.50", "35.00"]
    assert answer(command, SAMPLE, 18, 500_000, 5_000_001).startswith("unknown")
    assert answer(command, SAMPLE, 17, 500_000, 5_000_000).startswith("unknown")


def test_the_name_is_not_read_as_index_slots(command):
    first_pages = [(18, 126_000 + 7500 * column, 4_867_000) for column in range(3)]
    assert np.isnan(heights_m(command, SAMPLE, first_pages)).all()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("NL18", lambda data: data[:-2], "cut short"),
        ("NL18", lambda data: data[:-1024], "cut short"),
        ("NL18", lambda data: data[:100], "cut short"),
        ("NL18", lambda data: b"", "misnamed"),
        ("NL18", lambda data: b"NL17" + data[4:], "misnamed"),
        ("NL18", lambda data: data.replace(b"\0\7", b"\0\3", 1), "index"),
        ("NL18", lambda data: data.replace(b"\0\7", b"\0\10", 1), "index"),
        ("terrain.json", lambda data: data.replace(b'"version": 1', b'"version": 2'), "version"),
        ("terrain.json", lambda data: data.replace(b": 100", b': "100"'), "damaged"),
        ("terrain.json", lambda data: data.replace(b"elevation_offset_m", b"offset"), "damaged"),
        ("terrain.json", lambda data: data[: data.index(b": 100") + 4], "JSON"),
    ],
)
def test_a_damaged_file_gives_no_height(command, tmp_path, name, damage, message):
    path = shutil.copytree(SAMPLE, tmp_path / "db") / name
    path.write_bytes(damage(path.read_bytes()))
    assert message.lower() in answer(command, path.parent, *SAMPLE_NODE).lower()


def test_a_file_from_before_1992_is_refused(command, tmp_path):
    convert(SAMPLE, tmp_path / "db", "imw-pre1992")
    assert "predates June 1992" in answer(command, tmp_path / "db", *SAMPLE_NODE)


@pytest.mark.parametrize(
    "point",
    [(18, 500, 5000), (18, "500000,5", 5e6), (18, 500_000, ""), (18.5, 5e5, 5e6), (18, 5e5, 1e7)],
)
def test_a_mistyped_point_is_refused(command, point):
    assert answer(command, SAMPLE, *point) == "not a UTM point in metres"
