"""Workbooks and KML mean what their programs show."""

import zipfile

import openpyxl
import pytest

from terrain_io import TerrainError
from terrain_io.typed.checkpoints import read_checkpoints
from terrain_io.typed.sites import read_paths, read_points
from tests.findings import codes, only

HEADER = ["tx_lat", "tx_lon", "rx_lat", "rx_lon", "tx_height", "rx_height", "frequency"]
ENDS = [45, -75, 45.1, -75.1]


def save(tmp_path, rows, formats=(), merged=(), header=HEADER):
    sheet = (book := openpyxl.Workbook()).active
    for row in (header, *rows):
        sheet.append(row)
    for cell, code in dict(formats).items():
        sheet[cell].number_format = code
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(old, new))
    return path


def refusal(path, read=read_paths):
    with pytest.raises(TerrainError) as failure:
        read(path)
    return only(failure.value, "bad-row")


def test_a_merged_cell_serves_all_that_it_spans(tmp_path):
    rows = [[*ENDS, 200], [None, None, 45.2, -75.2], [], [*ENDS, None, 5]]
    path = save(tmp_path, rows, {"E2": '0" ft"'}, ["A2:A4", "B2:B4", "E2:F4"])
    found = [(row.start.lat, *row.link.values()) for row in read_paths(path)]
    assert found == [(45, 60.96, 60.96), (45, 60.96, 60.96), (45, 5)]


@pytest.mark.parametrize(
    ("code", "height_m"),
    [
        *((code, 60.96) for code in ('0" ft"', r"0.0\ \f\t", r"0\'", '[Red]#,##0_) "feet"')),
        ('General" pi"', 60.96),
        ("0 [$ft-409]", 60.96),
        ("[$-409]0", 200),
        ('0 "m"', 200),
        ('0.0," km"', 200),
        ("0.00E+00", 200),
        ('"No. "0', 200),
    ],
)
def test_a_unit_in_a_number_format(tmp_path, code, height_m):
    rows = [[*ENDS, 200, 200, 5.8], [*ENDS, "200", 7, 450]]
    formats = {"E2": code, "E3": code, "F2": code, "G2": '0.0 "GHz"'}
    found = [list(row.link.values()) for row in read_paths(save(tmp_path, rows, formats))]
    assert found == [[height_m, height_m, 5800], [height_m, 7, 450]]


def test_formats_give_hemispheres_and_the_unit_of_checkpoints(tmp_path):
    formats = {"A2": '0.0"°N";0.0"°S"', "B2": '0.0"° W"', "C2": '0" ft"'}
    path = save(tmp_path, [[-45.5, 75.5, 1000]], formats, header=["lat", "lon", "elevation"])
    found = read_checkpoints(path)
    assert [*found.lats, *found.lons, *found.heights_m] == pytest.approx([-45.5, -75.5, 304.8])


@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
def test_a_formula_that_was_never_computed_is_refused(tmp_path, stored):
    path = save(tmp_path, [[*ENDS, "=200*0.3048"]])
    assert "row 2, column 5" in refusal(edited(path, b"<v />", stored)).place


def test_a_formula_is_its_value_and_one_that_is_not_used_does_not_matter(tmp_path):
    path = edited(save(tmp_path, [[*ENDS, "=2*3"]]), b"<v />", b"<v>6</v>")
    assert read_paths(path)[0].link == {"tx_height_m": 6}
    path = save(tmp_path, [[45, -75, "=2*3"]], header=["lat", "lon", "cost"])
    assert read_points(path).places[0].lat == 45


def test_a_checkpoint_is_never_the_0_of_a_formula_that_was_not_computed(tmp_path):
    path = save(tmp_path, [[45, -75, "=2*3"]], header=["lat", "lon", "elevation_m"])
    assert refusal(edited(path, b"<v />", b"<v>0</v>"), read_checkpoints).place == 2


def test_an_error_is_no_empty_cell(tmp_path):
    assert "#REF!" in refusal(save(tmp_path, [[*ENDS, "#REF!"]])).cause


def test_hidden_rows_are_said(tmp_path):
    path = save(tmp_path, [[45, -75], [46, -75]], header=["lat", "lon"])
    assert codes(read_points(path)) == []
    edited(path, b'<row r="3"', b'<row hidden="1" r="3"')
    assert only(read_points(path), "hidden-rows").place == 3


def save_ods(tmp_path, *heights):
    def number(value):
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    header = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{name}</text:p></table:table-cell>'
        for name in HEADER[:5]
    )
    rows = [header, *("".join(map(number, ENDS)) + cell for cell in heights)]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="A">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_ods_is_read_as_xlsx_is(tmp_path):
    merged = (
        '<table:table-cell table:number-rows-spanned="2" office:value-type="float"'
        ' office:value="200"><text:p>200 ft</text:p></table:table-cell>'
    )
    rows = read_paths(save_ods(tmp_path, merged, "<table:covered-table-cell/>"))
    assert [row.link for row in rows] == [{"tx_height_m": 60.96}] * 2
    formula = '<table:table-cell table:formula="of:=2*3"/>'
    assert "row 2, column 5" in refusal(save_ods(tmp_path, formula)).place


def save_kml(tmp_path, shape, coordinates):
    mark = f"<Placemark><{shape}><coordinates>{coordinates}</coordinates></{shape}></Placemark>"
    (tmp_path / "a.kml").write_text(f"<kml>{mark}</kml>")
    return tmp_path / "a.kml"


@pytest.mark.parametrize(
    "coordinates",
    [
        "-75,45,0 -75.1,45.1,9, -75.2,45.2,0",
        "-75,45, -75.1,45.1,\n-75.2,45.2,",
        "-75,45 , -75.2,45.2",
        "-75, 45, 3 -75.2, 45.2, 4",
        "-75,45,0,-75.1,45.1,0,-75.2,45.2,0",
        "-75 45 0 -75.2 45.2 0",
    ],
)
def test_a_lines_ends_whatever_parts_its_vertices(tmp_path, coordinates):
    (row,) = read_paths(save_kml(tmp_path, "LineString", coordinates))
    assert (row.start.lon, row.start.lat, row.end.lon, row.end.lat) == (-75, 45, -75.2, 45.2)


@pytest.mark.parametrize("coordinates", ["-75.5 45.5 0", "-75.5\n45.5", " -75.5 , 45.5,"])
def test_a_point_whatever_parts_its_numbers(tmp_path, coordinates):
    (place,) = read_points(save_kml(tmp_path, "Point", coordinates)).places
    assert (place.lon, place.lat) == (-75.5, 45.5)


@pytest.mark.parametrize(
    ("shape", "coordinates"),
    [
        ("Point", "-75,5,45,5"),
        ("Point", "-75,5 45,5"),
        ("Point", "-75,5 45"),
        ("LineString", "-75,45,-75.1,45.1,-75.2,45.2"),
        ("LineString", "-75,5,45,5,0 -75,6,45,6,0"),
    ],
)
def test_coordinates_in_doubt_are_refused(tmp_path, shape, coordinates):
    assert refusal(save_kml(tmp_path, shape, coordinates), read_points).place == "placemark 1"
