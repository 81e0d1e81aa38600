import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from terrain_io.geo.nts import NtsSheet, sheets_in
from terrain_io.support.errors import FormatError, UsageError
from terrain_io.typed.catalogue import read_catalogue

MAPSA = """\
MAPS OF ONTARIO
ALGONQUIN   31E-10 45.50 79.00 1701
LITTLECRRNT 41H-13 45.75 82.00 1702
OTTAWA      31G-05 45.25 76.00 1801
"""


@pytest.mark.parametrize("index", ["nts50k_bc.csv", "nts50k_arctic_sample.csv"])
def test_the_published_index_agrees_both_ways(shared, index):
    with (shared / "data/nts" / index).open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 20
    for row in rows:
        west, south, east, north = (float(row[key]) for key in ("west", "south", "east", "north"))
        sheet = NtsSheet.parse(row["sheet"])
        assert (sheet.west, sheet.south, sheet.east, sheet.north) == (west, south, east, north)
        found = NtsSheet.at((south + north) / 2, (west + east) / 2)
        assert "{:03d}{}{:02d}".format(*found.number) == row["sheet"]


def test_every_sheet_has_a_number_that_leads_back_to_it():
    sheets = sheets_in(-180, 0, 0, 90)
    assert len(sheets) == 12 * 7 * 256 + 12 * 3 * 128 + 4 * 128
    assert all(NtsSheet.parse(str(sheet)) == sheet for sheet in sheets)


@pytest.mark.parametrize("text", ["21H-05", "021H05", "21h_5", "21 H/5", " 21H5 "])
def test_each_spelling_of_a_number_gives_the_same_sheet(text):
    assert NtsSheet.parse(text) == NtsSheet(45.25, -66)


@pytest.mark.parametrize("text", ["21H-17", "21H-00", "21Q-01", "98I-01", "130A-01", "21H", ""])
def test_a_number_that_no_sheet_has_is_refused(text):
    with pytest.raises(UsageError, match="41H-13"):
        NtsSheet.parse(text)


def test_neighbours_where_the_sheets_widen():
    assert len(NtsSheet.parse("41H-13").neighbours()) == 8
    assert len(NtsSheet.at(68.1, -100.5).neighbours()) == 9
    assert len(NtsSheet.at(67.9, -100.2).neighbours()) == 7


@pytest.mark.parametrize(
    "line",
    [
        "Little Current 41H-13",
        "41h/13  Little Current  45.75 82.0 1702",
        '"Little Current";041H13;45,75',
        "041H13,Little Current,-82.0,45.75",
        "Little Current\t41H-13 # by the swing bridge",
    ],
)
def test_each_layout_of_a_catalogue_is_read(tmp_path, line):
    (tmp_path / "names").write_text(f"name, sheet\n\n{line}\n", encoding="utf-16")
    assert read_catalogue(tmp_path / "names") == [("Little Current", NtsSheet(45.75, -82))]


def test_a_name_may_begin_with_a_number(tmp_path):
    (tmp_path / "names").write_text("100 Mile House 92P-11 51.5 121.5\n")
    assert read_catalogue(tmp_path / "names") == [("100 Mile House", NtsSheet(51.5, -121.5))]


def test_a_catalogue_line_without_a_sheet_is_named(tmp_path):
    (tmp_path / "MAPSN").write_text(MAPSA + "KINGSTON 31C-21\n")
    with pytest.raises(FormatError, match="MAPSN:5: "):
        read_catalogue(tmp_path / "MAPSN")


@given(st.floats(40, 79.99), st.floats(-144, -48.01))
def test_a_point_lies_in_its_sheet(lat, lon):
    sheet = NtsSheet.at(lat, lon)
    assert sheet.south <= lat < sheet.north
    assert sheet.west <= lon < sheet.east


@pytest.mark.parametrize(
    ("order", "numbers"),
    [
        ("name", ["31E-10", "41H-13", "31G-05"]),
        ("position", ["31E-10", "41H-13", "31G-05"]),
        ("number", ["31E-10", "31G-05", "41H-13"]),
    ],
)
def test_a_catalogue_is_listed_in_order(terrain, tmp_path, order, numbers):
    (tmp_path / "MAPSA").write_text("\n".join(MAPSA.splitlines()[:0:-1]))
    listed = terrain("sheets", "--catalogue", tmp_path / "MAPSA", "--sort", order, "--format=json")
    assert [row["sheet"] for row in json.loads(listed.out)] == numbers


def test_search_by_place_name_and_area(terrain, tmp_path):
    (tmp_path / "MAPSN").write_text(MAPSA)
    asked = ["45.42,-75.70", "littlecrrnt", "49.3,-123.1", "--catalogue", tmp_path / "MAPSN"]
    assert terrain("sheets", *asked, "--format=csv").out.splitlines()[1:] == [
        "31G-05,OTTAWA,18,-76.0,45.25,-75.5,45.5",
        "41H-13,LITTLECRRNT,17,-82.0,45.75,-81.5,46.0",
        "92G-06,,10,-123.5,49.25,-123.0,49.5",
    ]
    assert len(terrain("sheets", "41H").out.splitlines()) == 17
    assert "Did you mean OTTAWA?" in terrain("sheets", "otawa", *asked[3:]).err
    assert terrain("sheets", "30,-90").code == 1
    assert "not the number of a 1:50 000 sheet" in terrain("sheets", "41Z-01").err
