"""Ground that was not scaled, and lines that were typed twice."""

import numpy as np
import pytest

from terrain_io import Window
from tests.findings import codes, only
from tests.handscaled.sheets import (
    FOOT_M,
    build_sheets,
    check,
    hills_ft,
    nodes,
    rewrite_lines,
    scaled,
    write_sheets,
)

OMISSIONS = {
    "bare lines": lambda lines: [x[:1] if 30 <= n < 35 else x for n, x in enumerate(lines)],
    "a bare first line": lambda lines: [lines[0][:1], lines[1][:1], *lines[2:]],
    "headings only": lambda lines: [x[:1] if n > 40 else x for n, x in enumerate(lines)],
    "the south only": lambda lines: [x[: len(x) // 2] for x in lines],
    "the north only": lambda lines: [x[:1] + x[len(x) // 2 :] for x in lines],
    "two ends": lambda lines: [x[:50] if n in (30, 31) else x for n, x in enumerate(lines)],
    "a lost page": lambda lines: [x[:20] + x[75:] if n == 30 else x for n, x in enumerate(lines)],
    "a cut": lambda lines: [*lines[:40], lines[40][:20]],
}


@pytest.mark.parametrize("omission", OMISSIONS)
def test_unscaled_ground_is_named_and_unknown(tmp_path, omission):
    folder = write_sheets(tmp_path / "sheets", "41H-13", "41I-04")
    rewrite_lines(folder / "41H-13", OMISSIONS[omission])
    assert "unfinished-line" in codes(build_sheets(tmp_path))
    x_m, y_m, heights_m, _ = nodes(tmp_path, Window(17, 840, 10130, 925, 10245))
    assert np.nanmax(np.abs(heights_m - hills_ft(x_m, y_m) * FOOT_M)) < 25
    assert np.count_nonzero(np.isfinite(heights_m)) > 6000


def test_a_file_cut_at_any_byte_is_never_passed(tmp_path):
    text = scaled("41H-13", interval=200)[0]
    start = text.index("NS LINE 40.0")
    for stop in range(start + 1, start + 60):
        (tmp_path / "41H-13").write_text(text[:stop])
        result = check(tmp_path / "41H-13")
        assert result.errors or "40.0" in only(result, "skipped-lines").cause


@pytest.mark.parametrize(
    "ground",
    [
        lambda x, y: np.maximum(hills_ft(x, y) + (5_080_000 - y) / 3, 610),
        lambda x, y: np.maximum(hills_ft(x, y) + (440_000 - x) / 3, 610),
        lambda x, y: 610 + hills_ft(x, y) * np.clip(np.abs(x - 440_000) / 5000 - 0.4, 0, 1),
    ],
    ids=["a northern shore", "an eastern shore", "a long lake"],
)
def test_water_is_not_taken_for_unscaled_ground(tmp_path, ground):
    assert not check(write_sheets(tmp_path, "41H-13", ground=ground)).warnings


def test_a_confirmed_line_is_built_as_typed(tmp_path):
    path = write_sheets(tmp_path / "sheets", "41H-13") / "41H-13"
    rewrite_lines(path, lambda x: [*x[:30], [*x[30][:50], "# Confirmed\n"], *x[31:]])
    assert not build_sheets(tmp_path).warnings
    assert np.isfinite(nodes(tmp_path, Window(17, 850, 10140, 915, 10180))[2]).all()


@pytest.mark.parametrize(("original", "kept"), [(39, None), (41, None), (30, None), (39, -3)])
def test_a_line_pasted_twice_is_found(tmp_path, original, kept):
    path = write_sheets(tmp_path, "41H-13") / "41H-13"
    rewrite_lines(path, lambda x: [*x[:40], x[40][:1] + x[original][1:kept], *x[41:]])
    only(check(path), "repeated-line")


def test_ground_that_only_slopes_north_has_no_copies(tmp_path):
    write_sheets(tmp_path, "41H-14", ground=lambda x, y: hills_ft(0, y))
    assert not check(tmp_path).findings


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        (lambda letters: letters, []),
        (lambda letters: "??" + letters[2:], []),
        (lambda letters: letters[1:], ["warning"]),
        (lambda letters: letters[5:], ["warning"]),
        (lambda letters: "G" + letters, ["error"]),
    ],
)
def test_a_second_record_must_start_at_the_next_node(tmp_path, first, expected):
    rows = scaled("41H-13")[1].splitlines()
    east, north, letters = rows[30].split()
    rows[30] = f"{east} {north} {first(letters[:20])}\n{east} {float(north) + 10} {letters[20:]}"
    (tmp_path / "X41H-13").write_text("\n".join(rows))
    found = [(each.code, each.severity, each.place) for each in check(tmp_path).findings]
    assert found == [("letter-count", severity, 31) for severity in expected]
