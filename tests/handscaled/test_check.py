import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.handscaled.typos import find_out_of_order
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.surface import parse_surface
from tests.handscaled.sheets import REPORT_EXAMPLE, check, hills_ft, scaled, write_sheets

HEIGHTS, LETTERS = (text.splitlines() for text in scaled("41H-13"))
HEADING = HEIGHTS.index("NS LINE 40.0")
ENTRY = HEADING + 20
HEIGHT, NORTHING = HEIGHTS[ENTRY].split()
RECORD = next(index for index, line in enumerate(LETTERS) if line.startswith("40.0"))
_, START, COVER = LETTERS[RECORD].split()


def check_lines(tmp_path, lines, name="41H-13", **options):
    (tmp_path / name).write_text("\n".join(lines))
    return check(tmp_path / name, **options)


def replace_line(lines, index, *new):
    return [*lines[:index], *new, *lines[index + 1 :]]


def test_clean_sheets_pass_with_no_warning(terrain, tmp_path):
    outcome = terrain("check", write_sheets(tmp_path, "41H-13", "41I-04", "31F-13"), "--strict")
    assert (outcome.code, outcome.out) == (
        0,
        "6 files: 0 errors, 0 warnings, 0 suspect lines\n",
    )


@pytest.mark.parametrize(
    ("index", "typed", "message"),
    [
        (ENTRY, f"{HEIGHT[:3]}O {NORTHING}", f"letter O for zero: did you mean {HEIGHT}?"),
        (ENTRY, f"{HEIGHT[:3]} {NORTHING}", f"{HEIGHT} (a dropped digit)"),
        (ENTRY, f"{HEIGHT}0 {NORTHING}", f"{HEIGHT} (an extra digit)"),
        (ENTRY, f"7{HEIGHT[1:]} {NORTHING}", f"{HEIGHT} (a wrong digit)"),
        (ENTRY, f"{HEIGHT}{NORTHING}", f"Did you mean {HEIGHT} {NORTHING}?"),
        (ENTRY, HEIGHT, "is not a height and a northing"),
        (ENTRY, f"{HEIGHT} {NORTHING[1:]}", f"{NORTHING} (a dropped digit)"),
        (ENTRY, f"{HEIGHT} {NORTHING.replace('.', '')}", f"{NORTHING} (a dropped point)"),
        (ENTRY, f"{HEIGHT} 8{NORTHING[1:]}", f"out of order. Did you mean {NORTHING}"),
        (ENTRY, f"{HEIGHT} 67.0", "out of order"),
        (ENTRY, f"{HEIGHT} 50.0", "off the sheet: 41H-13 runs from 66.3 to 94.1"),
        (HEADING + 1, f"{HEIGHTS[HEADING + 1][:4]} 90.0", "out of order"),
        (HEADING, "NS LINE 4O.0", "letter O for zero"),
        (HEADING, "NS LIME 40.0", "Did you mean NS LINE 40.0?"),
        (HEADING, "NS LINE 49.0", "Did you mean 40.0?"),
        (HEADING, "NS LINE 39.5", "Did you mean 40.0?"),
        (HEADING, "NS LINE 40.5", "Did you mean 40.0?"),
        (HEADING, "NS LINE 40.2", "not a grid line"),
        (HEADING, "NS LINE 4.0", "off the sheet"),
        (HEADING, "NS LINE", "is not a number"),
        (0, "NS LIME 22.5", "Did you mean NS LINE 22.5?"),
    ],
)
def test_one_typo_is_one_error_on_its_own_line(tmp_path, index, typed, message):
    result = check_lines(tmp_path, replace_line(HEIGHTS, index, typed))
    assert [problem.place for problem in result.problems()] == [index + 1]
    assert message in str(result.errors[0])


@pytest.mark.parametrize(
    ("typed", "message", "is_error"),
    [
        (f"40.0 {START} {COVER[:5]}Q{COVER[6:]}", "letter 6, 'Q'", True),
        (f"4O.0 {START} {COVER}", "letter O for zero", True),
        (f"47.0 {START} {COVER}", "Did you mean 40.0?", True),
        (f"40.0 66.7 {COVER}", "not at a node", True),
        (f"40.0 56.5 {COVER}", "off the sheet", True),
        (f"40.0 {START} {COVER}GGGGG", "off the sheet", True),
        (f"40.0 {START}", "is not an easting, a northing and letters", True),
        (f"40.0 {START} {COVER[:-2]}", "dropped letter", False),
    ],
)
def test_one_typo_in_a_surface_file_is_one_problem(tmp_path, typed, message, is_error):
    result = check_lines(tmp_path, replace_line(LETTERS, RECORD, typed), "X41H-13")
    assert [problem.place for problem in result.problems()] == [RECORD + 1]
    assert message in str(result.problems()[0])
    assert result.ok != is_error


def test_a_lost_heading_is_one_error(tmp_path):
    (problem,) = check_lines(tmp_path, replace_line(HEIGHTS, HEADING)).problems()
    assert problem.place == HEADING + 1
    assert "heading missing" in str(problem)


def test_a_skipped_line_is_an_error_until_it_has_a_heading(tmp_path):
    before, after = HEIGHTS[:HEADING], HEIGHTS[HEIGHTS.index("NS LINE 40.5") :]
    (error,) = check_lines(tmp_path, before + after).errors
    assert f"41H-13:{HEADING + 1}: grid line 40.0 is skipped. Add NS LINE 40.0" in str(error)
    assert check_lines(tmp_path, [*before, "NS LINE 40.0", *after]).ok


@pytest.mark.parametrize(("first", "resumed"), [("40.0", "43.0"), ("22.5", "23.5")])
def test_a_wide_gap_or_an_unscaled_edge_is_a_warning(terrain, tmp_path, first, resumed):
    start, stop = (HEIGHTS.index(f"NS LINE {easting}") for easting in (first, resumed))
    (warning,) = check_lines(tmp_path, HEIGHTS[:start] + HEIGHTS[stop:]).warnings
    assert warning.code == "skipped-lines"
    assert [terrain("check", tmp_path, *flags).code for flags in ([], ["--strict"])] == [0, 1]


@pytest.mark.parametrize(
    ("heights", "wrong", "is_error"),
    [
        ([1000, 1050, 1400, 1000, 950], 2, False),
        ([150, 200, 25, 300, 350], 2, False),
        ([110, 1050, 1000, 950, 1000], 0, False),
        ([10050, 1000, 950, 1000, 1050], 0, True),
    ],
)
def test_on_the_prairie_one_wrong_height_is_one_problem(tmp_path, heights, wrong, is_error):
    correct = [*heights[:wrong], (heights[wrong + 1] - 50), *heights[wrong + 1 :]]
    lines = []
    for easting in np.arange(22.5, 61.5, 0.5):
        typed = heights if easting == 40 else correct
        lines += [f"NS LINE {easting}", *(f"{h} {68 + 6 * n}.0" for n, h in enumerate(typed))]
    result = check_lines(tmp_path, lines)
    assert [each.place for each in result.problems()] == [lines.index("NS LINE 40.0") + wrong + 2]
    assert result.ok != is_error


def test_every_problem_is_listed_at_once(terrain, tmp_path):
    lines = replace_line(replace_line(HEIGHTS, ENTRY, "oops"), ENTRY + 200, "1500 12.0")
    check_lines(tmp_path, lines)
    check_lines(tmp_path, replace_line(LETTERS, 3, "?"), "X41H-13")
    outcome = terrain("check", tmp_path, tmp_path / "absent")
    places = [line.split(": ")[0].removeprefix(f"{tmp_path}/") for line in outcome.out.splitlines()]
    assert places[:-1] == [f"41H-13:{ENTRY + 1}", f"41H-13:{ENTRY + 201}", "X41H-13:4", "absent"]
    assert outcome.code == 1
    assert json.loads(terrain("check", tmp_path, "--json").out)["errors"][2]["line"] == 4


def test_a_file_past_the_limits_is_refused(tmp_path):
    assert "over 5000 grid lines" in str(*check_lines(tmp_path, ["NS LINE 40.0"] * 5001).errors)
    assert "over 2000 errors" in str(check_lines(tmp_path, HEIGHTS[:1] + ["?"] * 3000).errors[-1])


@pytest.mark.parametrize("name", ["41H-12", "41H-14"])
def test_a_misnamed_file_is_one_error(tmp_path, name):
    (error,) = check_lines(tmp_path, HEIGHTS, name).errors
    assert "Check the file's name" in str(error)


def test_a_short_first_record_with_no_space_is_not_taken_for_a_title(tmp_path):
    records = parse_surface("22.5 66.5GGWWF\n", (440_000, 5_080_000), Problems("X41H-13"))
    assert [record.codes.tolist() for record in records] == [[1, 1, 2, 2, 3]]


@pytest.mark.parametrize("kept", [0, 10])
def test_an_unfinished_line_is_a_warning_until_it_says_no_data(tmp_path, kept):
    before, after = HEIGHTS[: HEADING + 1 + kept], HEIGHTS[HEIGHTS.index("NS LINE 40.5") :]
    (problem,) = check_lines(tmp_path, before + after).problems()
    assert problem.place == len(before)
    assert "warning: NS LINE 40.0 has no entries from" in str(problem)
    no_data = str(problem).partition(" add ")[2].rstrip(".")
    assert not check_lines(tmp_path, [*before, no_data, *after]).problems()


def test_the_reports_example_and_real_cliffs_pass(tmp_path):
    assert check_lines(tmp_path, REPORT_EXAMPLE.splitlines()).ok

    def canyons(x_m, y_m):
        return 4000 + 2500 * np.tanh(20 * np.sin(y_m / 900 + x_m / 4000))

    lines = scaled("41H-13", canyons, 100)[0].splitlines()
    assert not check_lines(tmp_path, lines).warnings
    index_contours = [
        x for x in lines if not 2000 < int(x[:4].replace("NS L", "0")) < 6000 or x[1] in "05"
    ]
    result = check_lines(tmp_path, index_contours)
    assert result.ok
    assert not result.warnings


def test_one_missed_contour_is_no_ridge(tmp_path):
    assert not check_lines(
        tmp_path, [x for i, x in enumerate(HEIGHTS) if i % 97 or "NS" in x]
    ).problems()


def test_a_misread_stretch_is_named_by_its_lines(tmp_path):
    stretch = slice(ENTRY, ENTRY + 15)
    lines = list(HEIGHTS)
    lines[stretch] = [f"{int(line[:4]) - 350:04d}{line[4:]}" for line in lines[stretch]]
    (suspect,) = check_lines(tmp_path, lines).suspects
    assert f"trench: from {NORTHING}" in suspect.message
    assert f"lines {ENTRY + 1} to {ENTRY + 15} " in suspect.message
    assert suspect.lat == pytest.approx(45.82, abs=0.03)
    assert suspect.lon == pytest.approx(-81.77, abs=0.01)


@pytest.mark.parametrize("reach_m", [1500, 50_000])
def test_a_ridge_with_every_contour_in_place_is_found(tmp_path, reach_m):
    def ridged(x_m, y_m):
        return hills_ft(x_m, y_m) + 330 * (x_m == 440_000) * (np.abs(y_m - 5_080_000) < reach_m)

    (suspect,) = check_lines(tmp_path, scaled("41H-13", ridged)[0].splitlines()).suspects
    assert "ridge" in suspect.message
    assert "NS LINE 40.0 " in suspect.message


@pytest.mark.parametrize("easting_m", [440_000, 423_500])
def test_a_real_valley_that_runs_north_is_no_trench(tmp_path, easting_m):
    def valley(x_m, y_m):
        return hills_ft(x_m, y_m) + 0.8 * np.minimum(np.abs(x_m - easting_m), 3000)

    assert not check_lines(tmp_path, scaled("41H-13", valley)[0].splitlines()).suspects


@given(st.lists(st.integers(0, 9), max_size=9), st.booleans())
def test_the_fewest_values_are_found_out_of_order(values, strictly):
    def rises(sequence):
        return bool((np.diff(sequence) >= strictly).all())

    blamed = [misfit.at for misfit in find_out_of_order(values, strictly=strictly)]
    subsets = ([v for i, v in enumerate(values) if m >> i & 1] for m in range(2 ** len(values)))
    assert rises(np.delete(values, blamed))
    assert len(values) - len(blamed) == max(len(subset) for subset in subsets if rises(subset))


_NUMBERS = "22.5 23.0 40 67.5 70,0 93.9 0775 0750 9000 -5 99999 9999999 1e9 nan"
_WORDS = st.sampled_from(["NS LINE", "NO DATA", "GGW", *"O.,#٣", *_NUMBERS.split()])
_LINES = st.lists(_WORDS, max_size=4).map(" ".join) | st.sampled_from(HEIGHTS[:60] + LETTERS[:5])


@settings(max_examples=150)
@given(st.lists(_LINES, max_size=25).map(lambda lines: "\n".join(lines).encode()) | st.binary())
def test_no_input_gives_a_traceback(tmp_path_factory, content):
    # The folder holds nothing else, since a check looks through it for neighbouring sheets.
    folder = tmp_path_factory.getbasetemp() / "any input"
    folder.mkdir(exist_ok=True)
    for name in ("41H-13", "X41H-13"):
        (folder / name).write_bytes(b"NS LINE 22.5\n" * (len(content) % 2) + content)
        for problem in check(folder / name).problems():
            assert str(problem).startswith(str(folder / name))
