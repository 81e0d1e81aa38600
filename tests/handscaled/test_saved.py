"""Sheets as spreadsheets save them, and files that are named like sheets."""

import csv

import openpyxl
import pytest

from terrain_io import TerrainError
from terrain_io.typed.sheet_text import split_fields
from tests.findings import codes, only
from tests.handscaled.sheets import build_sheets, check, scaled, write_sheets

TEXTS = dict(zip(("41I-04", "X41I-04"), scaled("41I-04", interval=200), strict=True))


def cells(text):
    for line in text.splitlines():
        yield [line] if "NS" in line else [w if w.isalpha() else float(w) for w in line.split()]


def save_csv(path, text, mark=".", **dialect):
    with path.with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(
            [(c if isinstance(c, str) else f"{c:g}").replace(".", mark) for c in [*row, ""][:3]]
            for row in cells(text)
        )


def save_workbook(path, text, edit=lambda book: None):
    book = openpyxl.Workbook()
    for row in cells(text):
        book.active.append(row)
    edit(book)
    book.save(path.with_suffix(".xlsx"))


@pytest.mark.parametrize(
    ("save", "options"),
    [
        (save_csv, {}),
        (save_csv, {"quoting": csv.QUOTE_ALL}),
        (save_csv, {"mark": ","}),
        (save_csv, {"mark": ",", "delimiter": ";"}),
        (save_csv, {"mark": ",", "delimiter": "\t"}),
        (save_workbook, {}),
    ],
)
def test_a_spreadsheets_files_give_the_same_bytes(tmp_path, clean_bytes, save, options):
    (tmp_path / "sheets").mkdir()
    for name, text in TEXTS.items():
        save(tmp_path / "sheets" / name, text, **options)
    assert not build_sheets(tmp_path, path="sheets/41*").findings
    assert (tmp_path / "db/NL17").read_bytes() == clean_bytes


@pytest.mark.parametrize("typed", ["1450,4", '"1450",4', '"1,450",4', "1 450;4", "1450,4,,"])
def test_a_whole_northing_is_not_taken_for_a_decimal(typed):
    assert split_fields(typed) == ["1450", "4"]


def test_other_worksheets_and_valueless_formulas_are_reported(tmp_path):
    def edit(book):
        book.active["A9"], book.active["B9"] = "=A8+200", "=B8+1"
        book.create_sheet("cover", 0).append(["22.5 66.5 GGGGGG"])

    save_workbook(tmp_path / "41I-04", TEXTS["41I-04"], edit)
    result = check(tmp_path)
    assert codes(result) == ["assumed-layer", "sheet-syntax"]
    assert only(result, "sheet-syntax").place == 9


@pytest.mark.parametrize(
    ("name", "is_warned_of"),
    [
        ("41I-03.docx", True),
        ("41I-03.bak", True),
        ("Copy of 41I-04.zip", True),
        ("41I-04.bak", False),
        ("41I-04.pdf", False),
        ("notes 1981.docx", False),
    ],
)
def test_an_unread_file_named_like_a_sheet_gets_a_warning(tmp_path, name, is_warned_of):
    (write_sheets(tmp_path, "41I-04", interval=200) / name).write_bytes(b"\0\1\2")
    assert codes(check(tmp_path)) == ["stray-file", "left-out-file"][: 1 + is_warned_of]


def test_an_x_file_that_cannot_be_read_is_named(tmp_path):
    letters = write_sheets(tmp_path / "sheets", "41I-04", interval=200) / "X41I-04"
    letters.rename(letters.with_suffix(".old"))
    assert only(build_sheets(tmp_path, path="sheets/41I-04"), "left-out-file")
    assert not build_sheets(tmp_path, surface=False).warnings
    letters.symlink_to("unmounted")
    with pytest.raises(TerrainError, match="X41I-04: is a link to nothing"):
        build_sheets(tmp_path, path="sheets/41I-04")
