import json

import pytest

from tests.analysis.grounds import rows_of
from tests.makers import hills, write_dted


def test_places_give_the_agreed_columns(terrain, shore):
    run = terrain("elev", shore, "18 460 5020", "18 475 5020", "--format", "csv")
    assert run.out.startswith("lat,lon,elevation_m,surface,")
    found = [(row["elevation_m"], row["surface"], row["surface_name"]) for row in rows_of(run.out)]
    assert found == [("40.0", "1", "trees"), ("150.0", "7", "urban")]


def test_a_leading_minus_is_not_an_option(terrain, tmp_path):
    run = terrain("elev", write_dted(tmp_path, 18, -34), "-33.5,18.5", "--format", "json")
    assert json.loads(run.out)[0]["elevation_m"] == round(hills(18.5, -33.5))


def test_a_mistyped_option_is_not_a_place(terrain, shore):
    run = terrain("elev", shore, "45.3,-75.5", "--fromat", "csv")
    assert (run.code, "no option --fromat" in run.err) == (2, True)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("47 30 0 78 30 0", '"west" missing'),
        ("-78.5,47.5", "longitude first"),
        ("10,10", "outside the data. The data lies within latitude 47.00"),
        ("48.6,-77.4", "void"),
    ],
)
def test_a_place_with_no_height_says_why(terrain, four_files, place, words):
    run = terrain("elev", four_files, place, "--format", "csv")
    assert run.code == 1 and words in run.err
    assert rows_of(run.out)[0]["elevation_m"] == rows_of(run.out)[0]["surface"] == ""


@pytest.mark.parametrize(
    "data",
    [
        b"site,lat,lon\n007,45.3,-75.5\n",
        "Sites\r\n\r\nsite;Latitude;Longitude\r\n007;45,300;-75,500\r\n;;\r\n".encode("utf-16"),
        "site,LONG,Lat (deg)\n007,75°30'W,45°18'N\n".encode("cp1252"),
        b"\xef\xbb\xbfX\tY\tsite\n-75.5\t45.3\t007\n",
        b"site,lat,lon,datum\n007,4.53E+01,-7.55E+01,NAD83\n",
        b'site,place\n007,"45.3,-75.5"\n',
    ],
)
def test_points_as_spreadsheets_save_them(terrain, shore, tmp_path, data):
    (tmp_path / "points.csv").write_bytes(data)
    (row,) = rows_of(
        terrain("elev", shore, "--points", tmp_path / "points.csv", "--format", "csv").out
    )
    assert [row[name] for name in ("lat", "lon", "elevation_m", "site")] == [
        "45.3",
        "-75.5",
        "40.0",
        "007",
    ]


def test_every_row_comes_back_and_text_stays_text(terrain, shore, tmp_path):
    points = tmp_path / "points.csv"
    points.write_text(
        "zone,easting,northing,surface\n18,475000,5020000,=1+1\n,,,b\n18,300,5020,c\n"
    )
    run = terrain("elev", shore, "--points", points, "--format", "csv")
    found = [(row["elevation_m"], row["input_surface"]) for row in rows_of(run.out)]
    assert (run.code, found) == (0, [("150.0", "'=1+1"), ("", "b"), ("", "c")])
    assert "points.csv:3: gives no position" in run.err and "points.csv:4: " in run.err


def test_faulty_rows_are_listed_together(terrain, shore, tmp_path):
    (tmp_path / "p.csv").write_text("lat,lon\n45.3,-75.5\n95,-75\n45.3,here\n45.3,(75.5)\n")
    run = terrain("elev", shore, "--points", tmp_path / "p.csv")
    assert (run.code, run.out) == (1, "")
    assert all(f"p.csv:{line}: " in run.err for line in (3, 4, 5))
