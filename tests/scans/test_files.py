from pathlib import Path

import pytest

from terrain_io.support.errors import FormatError
from terrain_io.typed.clicks import (
    Correction,
    Erase,
    Join,
    Label,
    read_edits,
    read_labels,
    read_mask,
    write_edits,
    write_labels,
)
from terrain_io.typed.control_points import read_control_points, write_control_points
from terrain_io.typed.scan_settings import ScanSettings, read_settings, write_settings

SAMPLES = Path(__file__).parents[1] / "samples/scan-v1"


def test_version_1_files_are_read():
    assert read_labels(SAMPLES / "sheet.labels.csv") == [
        Label((120.5, 88), 300),
        Label((410, 37.5), -20),
    ]
    assert read_edits(SAMPLES / "sheet.edits.csv") == [
        Erase((12, 30.5), 6),
        Join((100, 40), (118, 44)),
    ]
    control = read_control_points(SAMPLES / "sheet.points")
    assert (control.crs, control.points[2].pixel) == ("EPSG:26718", (20, 620))
    assert [point.enabled for point in control.points] == [True, True, True, False]
    assert read_mask(SAMPLES / "sheet.mask.csv")[0].area == 600 * 600


def test_saved_settings_and_corrections_are_read_and_written_back(tmp_path):
    assert read_settings(SAMPLES / "sheet.settings.csv") == ScanSettings(
        interval=12.5,
        unit="ft",
        guides=((SAMPLES / "dems/n45.dt0").resolve(),),
        gcp_crs="+proj=utm +zone=18 +datum=NAD27",
        colour="160,82,45",
        whole_image=True,
        index_every=4,
        fit="spline",
    )
    write_settings(read_settings(SAMPLES / "sheet.settings.csv"), tmp_path / "a.csv", SAMPLES)
    assert (tmp_path / "a.csv").read_text() == (SAMPLES / "sheet.settings.csv").read_text()
    edits = SAMPLES.with_name("scan-v2") / "sheet.edits.csv"
    assert read_edits(edits)[2:] == [Correction((70, 80.5), 1206), Correction((9, 300), None)]
    write_edits(read_edits(edits), tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == edits.read_text()


def test_settings_as_a_spreadsheet_saves_them(tmp_path):
    typed = (
        "Setting;Value;\r\nInterval;2,5;\r\nUnit; Feet;\r\nColor;#A0522D;\r\nwhole image;FALSE;\r\n"
    )
    (tmp_path / "a.csv").write_text(f"{typed}fit;;\r\n", encoding="utf-16")
    assert read_settings(tmp_path / "a.csv") == ScanSettings(2.5, "ft", colour="#A0522D")


@pytest.mark.parametrize(
    ("name", "read", "write"),
    [
        ("sheet.labels.csv", read_labels, write_labels),
        ("sheet.edits.csv", read_edits, write_edits),
        ("sheet.points", read_control_points, write_control_points),
    ],
)
def test_what_is_read_is_written_back_unchanged(tmp_path, name, read, write):
    write(read(SAMPLES / name), tmp_path / name)
    assert (tmp_path / name).read_text() == (SAMPLES / name).read_text()


@pytest.mark.parametrize(
    "text",
    [
        "mapX\tmapY\tpixelX\tpixelY\n-75.5\t45.25\t10\t-20\n",
        "Col;Row;Longitude;Latitude\r\n10;20;-75,5;45,25\r\n",
        "x,y,col,row\n-75.5,45.25,10,20\n",
    ],
)
def test_control_points_in_other_layouts(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (point,) = read_control_points(tmp_path / "a.csv").points
    assert (point.pixel, point.place) == ((10, 20), (-75.5, 45.25))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_labels, "# crc-terrain labels 2\ncol,row,elevation\n", "newer"),
        (read_labels, "col,row,elevation\n1,2,high\n", ":2: elevation 'high' is not a number"),
        (read_labels, "col,row,elevation\n1,2,1e300\n", "limit of 40,000"),
        (read_edits, "action,col,row\nrub,1,2\n", ":2: 'rub'"),
        (read_edits, "action,col,row,radius\nerase,1,2,-3\n", "radius above 0"),
        (read_edits, "# crc-terrain edits 3\naction,col,row\n", "newer"),
        (read_edits, "action,col,row,value\ncorrect,1,2,\n", ":2: value is empty"),
        (read_settings, "# crc-terrain settings 2\nsetting,value\n", "newer"),
        (read_settings, "setting,value\nintervall,20\n", ":2: 'intervall' is not a setting"),
        (read_settings, "setting,value\nunit,ft\nunit,m\n", ":3: unit is given twice"),
        (read_settings, "setting,value\nunit,km\n", ":2: the unit is 'km'"),
        (read_mask, "col,row\n0,0\n9,9\n9,0\n0,9\n", "not a polygon"),
    ],
)
def test_bad_files_are_refused(tmp_path, read, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(FormatError, match=message):
        read(tmp_path / "a.csv")
