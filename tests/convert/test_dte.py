import struct

import numpy as np
import pytest
import rasterio

from terrain_io.exchange.dte import read_dte
from tests.convert.pages import EMPTY, convert, nodes_of, tree_of
from tests.makers import write_geotiff

ROWS, COLUMNS = 21, 31
HEIGHTS = [[100 + 10 * row + column for column in range(COLUMNS)] for row in range(ROWS)]
DEFINITION = "CHRISTMAS ISLAND\nDL1:[200,1]XMAS.ROW;1\nDL1:[200,1]XMAS.COL;1\n21\n31\n100.\n"
PLACE = ["--crs", "EPSG:32748", "--origin", "560000,8840000"]


def write_set(folder, order="<", definition=DEFINITION):
    """As section 5 of the report has it: row 1 and column 1 are at the south-west corner."""
    folder.mkdir(exist_ok=True)
    for name, lines in (("XMAS.ROW", HEIGHTS), ("XMAS.COL", zip(*HEIGHTS, strict=True))):
        values = [height for line in lines for height in line]
        (folder / name).write_bytes(struct.pack(f"{order}{len(values)}h", *values))
    (folder / "XMAS.TDD").write_text(definition)
    return folder


@pytest.mark.parametrize("given", ["", "XMAS.TDD", "XMAS.COL"])
def test_a_set_becomes_a_data_base(terrain, tmp_path, given):
    source = write_set(tmp_path / "set") / given
    outcome = terrain("convert", source, tmp_path / "db", "--to", "imw", "--datum", "WGS84", *PLACE)
    assert outcome.code == 0
    wanted = {(48, 1120 + x, -2320 + y): 100 + 50 * y + 5 * x for y in range(5) for x in range(7)}
    assert nodes_of(tmp_path / "db") == wanted


def test_a_set_becomes_a_geotiff_and_a_set_again(terrain, tmp_path):
    source = write_set(tmp_path / "set")
    assert terrain("convert", source, tmp_path / "xmas.tif", *PLACE).code == 0
    with rasterio.open(tmp_path / "xmas.tif") as dem:
        assert (dem.read(1)[::-1].tolist(), dem.xy(ROWS - 1, 0)) == (HEIGHTS, (560_000, 8_840_000))
    files = convert(tmp_path / "xmas.tif", tmp_path / "again/XMAS.TDD").files
    assert files == ["XMAS.COL", "XMAS.ROW", "XMAS.TDD"]
    for name in files[:2]:
        assert (tmp_path / "again" / name).read_bytes() == (source / name).read_bytes()
    lines = (tmp_path / "again/XMAS.TDD").read_text().splitlines()
    assert lines[:6] == ["xmas", "XMAS.ROW", "XMAS.COL", "21", "31", "100"]
    assert lines[7:] == ["CRC_CRS=EPSG:32748", "CRC_SOUTH_WEST=560000.0 8840000.0"]


@pytest.mark.parametrize("name", ["sets", "ALL.TDD"])
def test_a_data_bases_heights_come_back(db, tmp_path, name):
    convert(db, tmp_path / name, "dte")
    convert(tmp_path / name, tmp_path / "back", "imw")
    heights = {at: word & EMPTY for at, word in nodes_of(db).items() if word & EMPTY != EMPTY}
    assert nodes_of(tmp_path / "back") == heights


@pytest.mark.parametrize("lost", ["XMAS.ROW", "XMAS.COL"])
def test_transpose_makes_one_file_from_the_other(tmp_path, lost):
    source = write_set(tmp_path / "set")
    wanted = (source / lost).read_bytes()
    (source / lost).unlink()
    convert(source, tmp_path / "new", "dte")
    assert (tmp_path / "new" / lost).read_bytes() == wanted


def test_the_consistency_check_names_the_first_difference(terrain, tmp_path):
    source = write_set(tmp_path / "set")
    data = bytearray((source / "XMAS.ROW").read_bytes())
    struct.pack_into("<2h", data, 2 * (2 * COLUMNS + 4), 999, 998)
    (source / "XMAS.ROW").write_bytes(data)
    before = tree_of(tmp_path)
    outcome = terrain("convert", source, tmp_path / "new", "--to", "dte")
    assert (outcome.code, tree_of(tmp_path)) == (1, before)
    assert "XMAS.ROW: row 3, column 5: has 999 m where XMAS.COL has 124 m" in outcome.err
    assert "differ at 2 of 651 points" in outcome.err


@pytest.mark.parametrize(
    "definition",
    [
        DEFINITION.replace("\n", "  \r\n"),
        "\ufeff" + DEFINITION.lower() + "\x1a",
        "Christmas Island\nXMAS.ROW\nXMAS.COL\n21, 31, 100\n",
        "\nXMAS.ROW\nXMAS.COL\n21,31,100.0\n",
        "Title\n\nXMAS.COL\nXMAS.ROW\n  21 ! rows\n  31\n100,0",
    ],
)
@pytest.mark.parametrize("order", "<>")
def test_definitions_as_people_type_them_and_either_byte_order(tmp_path, definition, order):
    source = write_set(tmp_path, order, definition)
    (source / "XMAS.COL").write_bytes((source / "XMAS.COL").read_bytes().ljust(1536, b"\0"))
    dte = read_dte(source / "XMAS.TDD")
    assert (dte.heights_m.tolist(), dte.spacing_m) == (HEIGHTS, 100)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("21\n", "22\n", "is 1,302 bytes long, but its .TDD calls for 1,364"),
        ("21\n", "2100000000\n", "past the limit"),
        ("21\n", "-21\n", "XMAS.TDD:4: gives -21 rows"),
        ("31\n", "3l\n", "XMAS.TDD:5: '3l'"),
        ("100.\n", "", "has 2 values after its file names"),
        ("21\n31\n", "31\n21\n", "they differ"),
        (DEFINITION, "", "has 0 values"),
    ],
)
def test_a_bad_definition(terrain, tmp_path, old, new, message):
    source = write_set(tmp_path / "set", definition=DEFINITION.replace(old, new))
    outcome = terrain("convert", source, tmp_path / "a.tif", *PLACE)
    assert (outcome.code, message in outcome.err) == (1, True), outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["set"]


def test_a_set_with_no_place_asks_for_one(terrain, tmp_path):
    outcome = terrain("convert", write_set(tmp_path / "set"), tmp_path / "db", "--to", "imw")
    assert (outcome.code, "Pass --crs, and --origin" in outcome.err) == (2, True)


def test_an_error_names_the_set_and_not_a_passing_file(terrain, tmp_path):
    source = write_set(tmp_path / "set") / "XMAS.TDD"
    outcome = terrain("convert", source, tmp_path / "db", "--to", "imw", *PLACE)
    assert (outcome.code, f"{source}: lies near -10.5, 105.6" in outcome.err) == (1, True)


def test_a_dem_in_degrees_is_put_on_a_metric_grid(tmp_path):
    write_geotiff(tmp_path / "dem.tif", np.full((50, 50), 77.0), "EPSG:4326", 105.6, -10.4, 0.001)
    convert(tmp_path / "dem.tif", tmp_path / "sets", "dte", resolution_m=100)
    dte = read_dte(tmp_path / "sets/dem.TDD")
    assert (dte.spacing_m, dte.notes["CRC_CRS"]) == (100, "EPSG:32748")
    assert set(dte.heights_m[2:-2, 2:-2].ravel()) == {77}
