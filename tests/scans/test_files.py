from pathlib import Path

import pytest

from terrain_io.support.errors import FormatError
from terrain_io.typed.clicks import (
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
        (read_mask, "col,row\n0,0\n9,9\n9,0\n0,9\n", "not a polygon"),
    ],
)
def test_bad_files_are_refused(tmp_path, read, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(FormatError, match=message):
        read(tmp_path / "a.csv")
