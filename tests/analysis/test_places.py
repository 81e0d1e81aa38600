import mgrs
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from terrain_io.geo.places import parse_place, parse_places
from terrain_io.support.errors import DataError, TerrainError, UsageError
from terrain_io.terrain import open_terrain
from tests.analysis.grounds import GEOD
from tests.makers import write_geotiff

OBSERVATORY = 45 + 57 / 60 + 19 / 3600, -(78 + 4 / 60 + 23 / 3600)


def nad27_utm(zone, easting_m, northing_m):
    lon, lat = pyproj.Proj(proj="utm", zone=zone, ellps="clrk66")(
        easting_m, northing_m, inverse=True
    )
    return pyproj.Transformer.from_pipeline("EPSG:1172").transform(lat, lon)


def position(text, terrain=None):
    place = parse_place(text, terrain)
    return pytest.approx((place.lat, place.lon), abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "45 57 19 N 78 4 23 W",
        "45 57 19 n, 78 04 23 w",
        "45°57'19\"N 78°4'23\"W",
        "45°57\u203219\u2033N,\u00a078°04\u203223\u2033W",
        "45º 57\u2019 19\u201d N 78º 4\u2019 23\u2019\u2019 O",
        "45°57'19\"N78°4'23\"W",
        "N45 57 19 W78 4 23",
        "78 4 23 W 45 57 19 N",
        "45:57:19 -78:04:23",
        "45-57-19N 078-04-23W",
        "45 57 19 -78 4 23",
        "45 57 19 78 4 23 W",
        "45 57 19 north 78 4 23 west",
        "455719N 0780423W",
        "45 57.3166667 N 78 4.3833333 W",
        "45.95527778,-78.07305556",
        "(45.95527778, \u221278.07305556)",
        "45.95527778°N 78.07305556°W",
        "45.95527778 0 0 -78.07305556 0 0",
        "45,95527778; -78,07305556",
        "45,95527778 -78,07305556",
        "45,95527778, -78,07305556",
        "45,95527778,-78,07305556",
        "lat=45.95527778 lon=-78.07305556",
        "45.95527778 281.92694444",
    ],
)
def test_one_place_in_many_hands(text):
    assert position(text) == OBSERVATORY


def test_a_minus_sign_covers_the_minutes_too():
    assert position("-0 30 0 -0 15 0") == (-0.5, -0.25)


@pytest.mark.parametrize(
    "text",
    [
        "18 445.2 5030.2",
        "18 445200 5030200",
        "18T 445200mE 5030200mN",
        "18N 445200 5030200",
        "18 445200E 5030200N",
        "18,445.2,5030.2",
        "zone 18, 445.2, 5030.2",
        "18 445,2 5030,2",
        "18T VF 452 302",
        "18tvr4520030200",
    ],
)
def test_grid_references_are_on_nad27(text):
    assert position(text) == nad27_utm(18, 445_200, 5_030_200)


def test_the_reports_military_reference_is_st_johns():
    assert position("22T CH703712") == position("22T CT703712").expected
    assert position("22T CH703712") == nad27_utm(22, 370_300, 5_271_200)


@given(st.floats(-79, 83), st.floats(-179, 179))
def test_the_present_lettering_agrees_with_the_mgrs_package(lat, lon):
    place = parse_place(f"{mgrs.MGRS().toMGRS(lat, lon)} WGS84")
    assert GEOD.inv(lon, lat, place.lon, place.lat)[2] < 2


def test_a_latitude_may_name_its_datum():
    expected = pyproj.Transformer.from_pipeline("EPSG:1172").transform(45.955, -78.073)
    assert position("45.955,-78.073 (NAD27)") == expected


def test_southern_references_on_a_dems_own_datum(tmp_path):
    """Adelaide on the Australian Geodetic Datum, some 200 m from WGS84, as on the ERL's maps."""
    heights = np.arange(10_000, dtype=np.float32).reshape(100, 100) / 10
    path = write_geotiff(tmp_path / "a.tif", heights, "EPSG:20254", 279_950, 6_140_050, 100)
    terrain = open_terrain(path)
    for text in ("54H 283500 6138700", "54S 283.5 6138.7", "54 283.5 6138.7", "83503870"):
        place = parse_place(text, terrain)
        found_m = terrain.lookup(place.lat, place.lon).elevation_m
        assert found_m == pytest.approx(heights[13, 35], abs=0.01)


def test_eight_digits_must_fit_one_square(shore, four_files):
    assert position("4520 3020", open_terrain(shore)) == nad27_utm(18, 445_200, 5_030_200)
    with pytest.raises(DataError, match="fits no places"):
        parse_place("99009900", open_terrain(shore))
    with pytest.raises(DataError, match=r"fits \d places"):
        parse_place("00005000", open_terrain(four_files))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "not a place"),
        ("Ottawa", "not a place"),
        ("45.955", "not a place"),
        ("45 61 0 N 78 0 0 W", "not a place"),
        ("45.5 30 N 78 0 W", "not a place"),
        ("-45 N 78 W", "not a place"),
        ("lon=-78 lat=45", "not a place"),
        ("nan,nan", "not a place"),
        ("45 N 78 N", "cannot be N"),
        ("-123.1,49.3", "latitude comes first"),
        ("61 445.2 5030.2", "from 1 to 60"),
        ("18 445.2 5030200", "both in km"),
        ("18X 445200 5030200", "not in band X"),
        ("22T JH703712", "no square JH"),
        ("22T CH70371", "digits"),
        ("35008700", "needs a terrain"),
        ("1 " * 200, "longer than"),
    ],
)
def test_what_is_no_place_is_refused_with_the_reason(text, reason):
    with pytest.raises(UsageError, match=reason):
        parse_place(text)


@given(st.text("0123456789 .,;-°'\"NSEWT", max_size=24))
def test_any_text_gives_a_point_on_earth_or_our_error(text):
    try:
        place = parse_place(text)
    except TerrainError:
        return
    assert abs(place.lat) <= 90 and abs(place.lon) <= 180


def test_places_need_no_quotes():
    words = "45 57 19 N 78 4 23 W 45.5, -75.5 18 445.2 5030.2 -33.9,18.4 22T CH703712 1,2 NAD27"
    assert [place.text for place in parse_places(words.split())] == [
        "45 57 19 N 78 4 23 W",
        "45.5, -75.5",
        "18 445.2 5030.2",
        "-33.9,18.4",
        "22T CH703712",
        "1,2 NAD27",
    ]
