"""The one table reader: units in headings, workbooks, and quotes as people type them."""

import doctest

import openpyxl
import pytest

from terrain_io.exchange.corrections import read_corrections
from terrain_io.support import arrays, units
from terrain_io.support.errors import FormatError
from terrain_io.support.tables import read_table
from terrain_io.support.text import decode_text
from terrain_io.support.units import metres_per, unit_in_name
from terrain_io.typed import sheet_title, site_headings
from terrain_io.typed.checkpoints import read_checkpoints
from terrain_io.typed.sites import read_antennas
from tests.findings import codes, only

NAMES = {"x": (), "elevation": ("elev", "height")}


def read(path):
    return read_table(path, NAMES, [NAMES])


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        (
            "ft",
            "elev_ft|Height (feet)|ELEVFT|pieds|ft AMSL|ElevFt|Hauteur (pi)|FT_ELEV|z_ft_navd88",
        ),
        ("m", "Altitude [m]|mètres|ELEV_M|elev masl|Height (m) AGL|Altitude en mètres|elevm"),
        ("us ft", "elev_ftUS|Z (US survey feet)|Elev_Foot_US"),
        (None, "shift|left|M|datum|elev|m_value|dem_10m|DEM 30 m|foot_of_mast|ft_to_metres|MHz"),
    ],
)
def test_units_in_names(unit, names):
    assert {name: unit_in_name(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), unit
    )


@pytest.mark.parametrize(
    ("length_m", "names"),
    [
        (1200 / 3937, "feet_us|US survey feet|Foot_US|ftUS|us-ft|U.S. survey foot"),
        (0.3048, "pied|Pieds|ft amsl|feet NAVD88|Feet (NGVD 29)|international foot"),
        (1, "mètre|meters above sea level|m asl|m a.s.l.|masl|M"),
        (None, "m/s|m2|degrees|m s-1||K"),
    ],
)
def test_spellings_of_units(length_m, names):
    assert {metres_per(name) for name in names.split("|")} == {length_m}


@pytest.mark.parametrize(
    "header", ["x,Height (feet)", "x,ELEVFT", "x,elev\n,ft", "x,elev_ft\n,feet", "x,elev ft AMSL"]
)
def test_a_heading_with_a_unit_finds_its_column(tmp_path, header):
    (path := tmp_path / "t.csv").write_text(f"{header}\n1,2\n")
    table = read(path)
    assert [table.number(row, "elevation") for row in table.rows] == [2]
    assert (table.unit("elevation"), table.unit("x")) == ("ft", None)


def test_a_workbook_is_known_by_content_and_its_sheet_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Spots")
    for row in (["Survey"], [], ["x", "elev"], [1, 12.345], ["2,5", 7]):
        sheet.append(row)
    book.save(path := tmp_path / "t.dat")
    table = read(path)
    found = [
        (row.line, table.number(row, "x"), table.number(row, "elevation")) for row in table.rows
    ]
    assert found == [(4, 1, 12.345), (5, 2.5, 7)]
    assert "'Spots'" in str(only(table, "assumed-layer"))


def test_a_vast_or_cut_workbook_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path := tmp_path / "t.xlsx")
    with pytest.raises(FormatError) as failure:
        read(path)
    assert "20,000,000 cells" in only(failure.value, "too-large").cause
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(FormatError) as failure:
        read(path)
    assert codes(failure.value) == ["damaged-file"]


@pytest.mark.parametrize(
    "rows",
    [
        'a,b,1,5\nc,",2,5\nd,",3,5',
        'a,b,1,5\n",",2,5\n",",3,"',
        'a,b,1,5\n"c, d",",2,5\ne,f,3,5',
        '"a,b,1,5\nc,d,2,5\ne",f,3,5',
        'a,"two\nlines",1,5\n6" dish,",",2,5\ne,"say ""f""",3,5',
    ],
)
def test_quotes_never_swallow_rows(tmp_path, rows):
    (path := tmp_path / "t.csv").write_text(f"name,owner,x,elev\n{rows}\n")
    table = read(path)
    assert [row.cells[2:] for row in table.rows] == [["1", "5"], ["2", "5"], ["3", "5"]]


def test_checkpoints_use_neither_nodata_nor_ellipsoidal_heights(tmp_path):
    rows = [
        "lat,lon,ellipsoidal_height,surveyed_m",
        "45,-75,67,100",
        "46,-75,1,n/a",
        "47,-75,1,-9999",
    ]
    (tmp_path / "c.csv").write_text("\n".join(rows))
    found = read_checkpoints(tmp_path / "c.csv")
    assert (found.lats.tolist(), found.heights_m.tolist()) == ([45], [100])
    assert "left out 2" in only(found, "left-out-features").cause


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("text", ["45°18'N,75°30'W\n", "nom\nÉÈÀÇ ÔÛÏ\n", "x,élév\n1,2\n", "1,2"])
def test_short_text_of_numbers_and_accents_is_decoded(text, encoding):
    for whole in (text, text + "\n", text * 300):
        assert decode_text(whole.encode(encoding)) == whole


def test_bytes_of_no_encoding_that_we_read_are_refused_and_not_garbled():
    for data in (b"name,lat\nM\x81nchen,48\n", b"name,lat\nM\x81nchen,48\n\n"):
        with pytest.raises(FormatError) as failure:
            decode_text(data)
        assert codes(failure.value) == ["unreadable-file"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("text", ["name,lat\nMontréal,45°30'N\n", "name,lat\n“Ávila” ᐃᖃᓗᐃᑦ,63\n"])
def test_a_line_in_windows_1252_does_not_garble_the_utf_8_above_it(text, encoding):
    for added in ("Gaspé,48°50'N", "Gaspé,48°50'N\n", "# ajouté"):
        assert decode_text(text.encode(encoding) + added.encode("cp1252")) == text + added


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
def test_padding_after_the_text_is_dropped(encoding):
    assert decode_text("Gaspé,48\r\n".encode(encoding) + bytes(500)) == "Gaspé,48\n"


@pytest.mark.parametrize(
    ("header", "cells", "height_m"),
    [
        ("elevation,accuracy,accuracy unit", "300,5,cm", 300),
        ("elevation (m),elevation error,elevation error unit", "300,5,cm", 300),
        ("elevation,vertical unit", "300,ft", 91.44),
        ("surveyed,surveyed unit", "300,ft", 91.44),
    ],
)
def test_checkpoints_take_only_their_own_column_of_units(tmp_path, header, cells, height_m):
    path = tmp_path / "points.csv"
    path.write_text(f"lat,lon,{header}\n45,-75,{cells}\n")
    assert read_checkpoints(path).heights_m.tolist() == [height_m]


def test_a_towers_unit_does_not_overrule_the_unit_of_an_antennas_heading(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("lat,lon,antenna height (m),tower height,tower height unit\n45,-75,30,200,ft\n")
    _, heights_m = read_antennas(path, None, lambda _, stated: stated.height_m)
    assert heights_m == [30]


def test_corrections_take_the_unit_from_a_column_headed_elevation_unit(tmp_path):
    path = tmp_path / "nodes.csv"
    path.write_text("lat,lon,elevation,elevation_unit\n45,-75,100,ft\n")
    found = read_corrections(path)
    ((correction, _),) = found.corrections
    assert (correction.elevation_m, found.findings) == (30.48, [])


@pytest.mark.parametrize("module", [arrays, units, sheet_title, site_headings])
def test_the_examples_in_private_modules_run(module):
    outcome = doctest.testmod(module)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
